"""`stmix demo`, `stmix fit` and `stmix summarize`."""

import shlex
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..chains import fitting
from ..data.income_data import IncomeData
from ..data.island import island
from ..errors import InputError
from ..files import replacing
from ..io.boundaries import is_geo_frame
from ..io.report import Report
from ..measures.definitions import Measure
from ..measures.names import resolve
from ..measures.poverty_lines import RelativeLine
from ..messages.phrases import listing
from ..model.formula.design import Design, build_design
from ..posterior.regions import Households
from ..posterior.selection import read
from ..result import storage
from ..result.fit import Fit
from ..summaries import estimates as summaries
from ..updating.covariates import with_covariates
from . import inputs, outputs
from .console import Console
from .outputs import CHECKPOINT, CSV, FIT, GEOPACKAGE, REPORT, SUMMARIES, WORKBOOK
from .report import Contents, render
from .workbook import write_workbook

_DEMO_TABLES = [
    f"inputs/{name}.csv"
    for name in ("counts", "neighbors", "covariates", "locations", "names", "regions", "households")
]
_DEMO_POLYGONS = "inputs/boundaries.geojson"


@dataclass
class Request:
    """What to make of a fit."""

    summary: dict[str, Any]
    """The arguments of `summarize`."""
    shapes: pd.DataFrame | None
    names: pd.Series | None = None
    unit: str | None = None
    files: list[tuple[str, Path]] = field(default_factory=list)


def demo(options: Namespace, console: Console) -> None:
    outputs.check_folder(options.out, [FIT, *SUMMARIES, *_DEMO_TABLES, _DEMO_POLYGONS], options.overwrite)
    if not 10 <= options.areas <= 100_000:
        raise InputError(f"--areas {options.areas} is not usable. Give 10 to 100,000.")
    simulation, districts = island(options.areas, observed=2 * options.areas // 3)
    areas, pairs = simulation.data.areas, simulation.data.adjacency.nonzero()
    links = pd.DataFrame(areas[np.transpose(pairs)], columns=["area", "neighbor"])
    data = IncomeData(
        simulation.data.counts,
        neighbors=links,
        covariates=simulation.data.covariates,
        names=districts[["area", "name"]],
        unit="simulated units",
    )
    console.say(f"Simulated {data}")
    fitted = _fit_into(options, console, data, simulation.formula, draws=options.draws)

    own = (districts[["area", *columns]] for columns in (["x", "y"], ["name"], ["region"], ["households"]))
    tables = data.counts, links, data.covariates, *own
    (options.out / "inputs").mkdir(exist_ok=True)
    for name, table in zip(_DEMO_TABLES, tables, strict=True):
        outputs.write_csv(table, options.out / name)
    outputs.write_geojson(districts, options.out / _DEMO_POLYGONS)
    summary = {
        "measures": resolve(["mean", "median", "gini"]),
        "periods": [*data.rounds, simulation.forecast_period],
        "households": tables[-1],
    }
    _write_results(fitted, Request(summary, districts), options.out, console)


def fit(options: Namespace, console: Console) -> None:
    files = inputs.files_read(options)
    outputs.check_folder(options.out, [FIT, *SUMMARIES], options.overwrite, [path for _, path in files])
    summary = _summary_arguments(options)
    data, shapes = inputs.read_data(options)
    console.say(data)
    request = Request(summary, shapes, files=files)

    covariates = data.covariates
    if options.formula is None and covariates is not None and len(columns := covariates.columns[2:]):
        raise InputError(
            f'Say how to use the covariates ({listing(columns)}), as in --formula "{columns[0]}", or give '
            "--formula 1 to use none."
        )
    design = build_design(data, options.formula or "1")
    _check_summary(options, data, design, summary["measures"])

    names = ("components", "model", "sampler", "chains", "warmup", "draws", "until", "seed", "device")
    fitted = _fit_into(options, console, data, design, **{name: getattr(options, name) for name in names})
    _write_results(fitted, request, options.out, console)


def summarize(options: Namespace, console: Console) -> None:
    path = options.fit / FIT if options.fit.is_dir() else options.fit
    files = [("fit", path), *inputs.files_read(options)]
    outputs.check_folder(options.out, SUMMARIES, options.overwrite, [path for _, path in files])
    summary = _summary_arguments(options) | {"areas": options.areas, "regions": options.regions}
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the {FIT} that `stmix fit` wrote.")
    fitted = storage.load(path)
    if options.covariates:
        before, fitted = fitted, with_covariates(fitted, options.covariates, formula=options.formula)
        summary["periods"] = options.periods or [
            *fitted.data.rounds,
            *_updated_periods(before.design, fitted.design),
        ]
    elif options.formula:
        raise InputError("--formula only serves --covariates here. Leave it out, or use `stmix fit`.")
    units = fitted.data.areas
    if options.regions:
        units = read(options.regions, "regions", ["area", "region"])["region"].dropna().unique()
    shapes = inputs.read_boundaries(options, units, of_shapes := Report())
    if not options.regions:
        fitted = replace(fitted, data=fitted.data._with_default_names(of_shapes.names))
    names = inputs.read_names(options, units)
    if fitted.approximate:
        console.warn(fitted.verdict)
    elif not fitted.converged:
        console.warn("The fit has NOT converged, so estimates and intervals may be off.")
    _write_results(fitted, Request(summary, shapes, names, options.unit, files), options.out, console)


def _updated_periods(before: Design, after: Design) -> list[float]:
    """Those that can be estimated, and are new or have other values."""
    known = dict(zip(before.periods, before.values, strict=True))
    return [
        period
        for period, values in zip(after.periods, after.values, strict=True)
        if np.isfinite(values).all() and not np.array_equal(values, known.get(period, []))
    ]


def _summary_arguments(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in ("periods", "level", "tail", "households")}
    return given | {"measures": inputs.parse_measures(options.measures)}


def _check_summary(options: Namespace, data: IncomeData, design: Design, measures: Iterable[Measure]) -> None:
    """What would stop the summary is found now, and not after a long fit."""
    for period in options.periods or []:
        design.at(period)
        if options.model == "spatial_only" and period not in data.rounds:
            raise InputError(f"--model spatial_only estimates only the rounds. Give {listing(data.rounds)}.")
    if _has_relative_line(measures):
        Households(data, options.households).at(data.rounds[-1], np.arange(len(data.areas)))
    elif options.households:
        Households(data, options.households)


def _has_relative_line(measures: Iterable[Measure]) -> bool:
    return any(isinstance(measure.line, RelativeLine) for measure in measures)


def _fit_into(options: Namespace, console: Console, data: IncomeData, formula: Any, **settings: Any) -> Fit:
    """Fit with a checkpoint in the output folder, and save the fit there."""
    outputs.make_folder(options.out)
    checkpoint, saved = options.out / CHECKPOINT, options.out / FIT

    def run() -> Fit:
        console.say(f"Resuming from {checkpoint}" if checkpoint.exists() else "Fitting")
        return fitting.fit(data, formula, checkpoint=checkpoint, progress=console.shows_bar, **settings)

    try:
        try:
            fitted = run()
        except InputError as error:
            if not str(error).startswith(str(checkpoint)):
                raise
            if not options.overwrite:
                problem = str(error).split(". ")[0]
                raise InputError(
                    f"{problem}. Repeat its command, or add --overwrite to start anew."
                ) from error
            checkpoint.unlink()
            fitted = run()
        storage.save(fitted, saved)
    except KeyboardInterrupt:
        console.after_failure = "Repeat the command to resume." if checkpoint.exists() else ""
        raise
    # Summaries of an earlier fit must not be taken for this one's, should the next steps fail.
    for name in SUMMARIES:
        (options.out / name).unlink(missing_ok=True)
    if fitted.converged or fitted.approximate:
        checkpoint.unlink(missing_ok=True)
    # The verdict on a fit that has not converged has just been given as a warning.
    console.say("\n".join(repr(fitted).splitlines()[: 2 + fitted.converged]))
    if fitted.approximate:
        console.warn(fitted.verdict)
    console.say(f"Saved the fit as {saved}")
    console.after_failure = f"The fit is saved: go on with `stmix summarize {shlex.quote(str(saved))}`."
    return fitted


def _write_results(fitted: Fit, request: Request, folder: Path, console: Console) -> None:
    console.say("Summarizing")
    summary, households = dict(request.summary), request.summary["households"]
    pooled = summary.get("regions") is not None
    if households is not None and not pooled and not _has_relative_line(summary["measures"]):
        # They weight only the report's figures of the whole map. A bad file is still found first.
        Households(fitted.data, summary.pop("households"))
    table = summaries.summarize(fitted, **summary)
    names = pd.Series(dtype=object) if pooled else fitted.data.names
    if request.names is not None:
        names = request.names.combine_first(names)
    named = {area: name for area, name in names.items() if name != area}
    if table["area"].isin(list(named)).any():
        table["name"] = [named.get(area, "") for area in table["area"]]

    outputs.make_folder(folder)
    outputs.write_csv(table, folder / CSV)
    for stale in (WORKBOOK, GEOPACKAGE, REPORT):
        (folder / stale).unlink(missing_ok=True)
    if has_polygons := is_geo_frame(request.shapes):
        outputs.write_geopackage(table, request.shapes, folder / GEOPACKAGE)

    console.say("Drawing the report")
    contents = Contents(
        fit=fitted,
        table=table,
        summary=summary,
        households=households,
        shapes=request.shapes,
        unit=request.unit or fitted.data.unit,
        files=[(role, path.name) for role, path in request.files],
        warnings=console.warnings,
    )
    page = render(contents)
    with replacing(folder / REPORT) as scratch:
        scratch.write_text(page, encoding="utf-8")
    # The workbook comes last, so that it has every warning.
    has_workbook = write_workbook(contents, folder / WORKBOOK)
    written = [CSV, *[WORKBOOK] * has_workbook, *[GEOPACKAGE] * has_polygons, REPORT]
    console.say(f"Wrote {listing(written)} in {folder}. Open {folder / REPORT} in a browser.")
