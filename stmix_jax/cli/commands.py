"""`stmix demo`, `stmix check`, `stmix fit` and `stmix summarize`."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..chains import fitting
from ..data.income_data import IncomeData
from ..data.island import island
from ..errors import InputError
from ..measures.definitions import Measure
from ..measures.names import resolve
from ..messages import Message
from ..model.formula.design import Design, build_design
from ..publishing.api import on_map
from ..publishing.contents import Contents, check_households, periods_after_update
from ..publishing.folder import RESULTS, check_folder, make_folder, remove_results, write_results
from ..publishing.tables import write_csv, write_geojson
from ..result import storage
from ..result.fit import Fit
from ..updating.covariates import with_covariates
from . import inputs
from .console import Console, reworded

FIT, CHECKPOINT = "fit.nc", "checkpoint.npz"
_DEMO_TABLES = [
    f"inputs/{name}.csv"
    for name in ("counts", "neighbors", "covariates", "locations", "names", "regions", "households")
]
_DEMO_POLYGONS = "inputs/boundaries.geojson"


def demo(options: Namespace, console: Console) -> None:
    check_folder(options.out, [FIT, *RESULTS, *_DEMO_TABLES, _DEMO_POLYGONS], options.overwrite)
    if not 10 <= options.areas <= 100_000:
        raise InputError.of("unusable-demo-size", areas=options.areas)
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
        write_csv(table, options.out / name)
    write_geojson(districts, options.out / _DEMO_POLYGONS)
    periods = [*data.rounds, simulation.forecast_period]
    asked = {"measures": resolve(["mean", "median", "gini"]), "periods": periods, "households": tables[-1]}
    _publish(options, console, fit=fitted, shapes=districts, **asked)


def check(options: Namespace, console: Console) -> None:
    measures = inputs.parse_measures(options.measures)
    data, _ = inputs.read_data(options)
    console.say(data)
    factors = [f"{data.price_factor(period):.4g}" for period in data.counts["period"].unique()]
    first = data.counts.head(np.isfinite(data.cells.edges[0]).sum()).to_string(index=False)
    console.say(Message("lines", messages=[Message("as-read", factors=factors), first]))
    _checked_design(options, data, measures)
    console.say(Message("nothing-fitted", warnings=len(console.warnings)))


def fit(options: Namespace, console: Console) -> None:
    files = inputs.files_read(options)
    check_folder(options.out, [FIT, *RESULTS], options.overwrite, [path for _, path in files])
    summary = _summary_arguments(options)
    data, shapes = inputs.read_data(options)
    console.say(data)

    covariates = data.covariates
    if options.formula is None and covariates is not None and len(columns := covariates.columns[2:]):
        raise InputError.of("formula-needed", columns=list(columns))
    design = _checked_design(options, data, summary["measures"])
    names = ("components", "model", "sampler", "chains", "warmup", "draws", "until", "seed", "device")
    fitted = _fit_into(options, console, data, design, **{name: getattr(options, name) for name in names})
    _publish(options, console, fit=fitted, shapes=shapes, files=files, **summary)


def summarize(options: Namespace, console: Console) -> None:
    path = options.fit / FIT if options.fit.is_dir() else options.fit
    files = [("fit", path), *inputs.files_read(options)]
    check_folder(options.out, RESULTS, options.overwrite, [path for _, path in files])
    summary = _summary_arguments(options) | {"areas": options.areas, "regions": options.regions}
    if not path.is_file():
        raise InputError.of("no-saved-fit", path=path, name=FIT)
    fitted = storage.load(path)
    if options.covariates:
        before, fitted = fitted, with_covariates(fitted, options.covariates, formula=options.formula)
        summary["periods"] = options.periods or periods_after_update(before.design, fitted)
    elif options.formula:
        raise InputError.of("formula-without-covariates")
    boundaries = options.boundaries, options.boundary_id, options.boundary_layer
    summary |= on_map(fitted, options.regions, options.names, *boundaries)
    _publish(options, console, files=files, unit=options.unit, **summary)


def _checked_design(options: Namespace, data: IncomeData, measures: Sequence[Measure]) -> Design:
    """What would stop the summary is found now, and not after a long fit."""
    design = build_design(data, options.formula or "1")
    for period in [*(options.periods or []), *(options.changes or [])]:
        design.at(period)
        if options.model == "spatial_only" and period not in data.rounds:
            raise InputError.of("only-rounds-estimated", rounds=data.rounds)
    check_households(data, options.households, measures)
    return design


def _summary_arguments(options: Namespace) -> dict[str, Any]:
    names = ("periods", "level", "tail", "households", "title", "note", "ranks", "changes")
    given = {name: getattr(options, name) for name in names}
    return given | {"measures": inputs.parse_measures(options.measures), "given": inputs.read_about(options)}


def _fit_into(options: Namespace, console: Console, data: IncomeData, formula: Any, **settings: Any) -> Fit:
    """Fit with a checkpoint in the output folder, and save the fit there."""
    make_folder(options.out)
    checkpoint, saved = options.out / CHECKPOINT, options.out / FIT

    def run() -> Fit:
        console.say(f"Resuming from {checkpoint}" if checkpoint.exists() else "Fitting")
        return fitting.fit(data, formula, checkpoint=checkpoint, progress=console.shows_bar, **settings)

    try:
        try:
            fitted = run()
        except InputError as error:
            if not (options.overwrite and error.code.startswith("checkpoint-")):
                raise
            checkpoint.unlink()
            fitted = run()
        storage.save(fitted, saved)
    except KeyboardInterrupt:
        console.after_failure = Message("repeat-to-resume") if checkpoint.exists() else ""
        raise
    remove_results(options.out)
    if fitted.converged or fitted.approximate:
        checkpoint.unlink(missing_ok=True)
    for name, fact in fitted._facts():
        # The verdict on a fit that has not converged is given as a warning.
        if name != "convergence" or fitted.converged:
            console.say(fact)
    if fitted.approximate:
        console.warn(fitted.verdict)
    console.say(f"Saved the fit as {saved}")
    console.after_failure = Message("go-on-from-fit", path=shlex.quote(str(saved)))
    return fitted


def _publish(options: Namespace, console: Console, **given: Any) -> None:
    write_results(Contents(warnings=console.warnings, worded=reworded, **given), options.out, console.say)
