"""`stmix.report`: the command line's files, from Python."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..about import About, AboutLike
from ..errors import ConvergenceWarning, InputError, passing_warnings, warn
from ..files import check_target
from ..io.boundaries import is_geo_frame
from ..io.names import load_names
from ..io.report import Report
from ..measures.definitions import MeasureLike
from ..measures.names import resolve
from ..messages import Message, lines_of
from ..plots.geometry import read_shapes
from ..posterior.batches import DEFAULT_DRAWS
from ..posterior.regions import ByArea, read_by_area
from ..posterior.selection import Areas, Periods, Tail, as_list
from ..result.fit import Fit, check_fit
from .contents import Contents, periods_after_update
from .folder import WRITERS, check_folder


def report(
    fit: Fit,
    path: str | PathLike[str] | Iterable[str | PathLike[str]],
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    boundaries: Any = None,
    title: str | None = None,
    source: str | None = None,
    note: str | None = None,
    about: AboutLike = None,
    names: ByArea | None = None,
    unit: str | None = None,
    periods: Periods = None,
    areas: Areas = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> None:
    """Write the report, the workbook, the GeoPackage or the table of a fit, as the command line does.

    The arguments not listed here are those of `summarize`. After `with_covariates`, the periods that it has
    added or changed are among the default ones.

    Args:
        path: A file that ends in .html, .xlsx, .gpkg or .csv; or a list of them, which share one summary.
            A file of that name is replaced.
        boundaries: Polygons, or a table of points with `area`, `x` and `y`, as a file or a (Geo)DataFrame.
            With `regions`, they are those of the regions. A GeoPackage needs polygons.
        title: In place of one such as "Household income by county".
        source: Who published the counts, in place of what the data say.
        note: A paragraph under the title. Like all the words that are given, it is text and never markup.
        about: Other fields of `About`, in place of the data's. With `regions`, `kind` is that of the regions.
        names: Columns `area` and `name`, or a mapping. By default those of the data or the boundaries.
        unit: The unit of income, such as "2020 euros". By default that of the data.
        households: As in `summarize`. They also weight the figures of all areas together.
    """
    check_fit(fit)
    inputs = {"boundaries": boundaries, "names": names, "regions": regions, "households": households}
    files = [(role, Path(each)) for role, each in inputs.items() if isinstance(each, str | PathLike)]
    targets = [_target(each, [file.expanduser() for _, file in files]) for each in as_list(path)]
    if periods is None and fit.design.origin is not None:
        periods = periods_after_update(fit.design.origin, fit)
    doubts: dict[Message, Any] = {}
    asked: dict[str, Any] = {"periods": periods, "areas": areas, "level": level, "tail": tail, "draws": draws}
    asked |= {"regions": regions, "households": households, "unit": unit, "title": title, "note": note}
    asked |= {"measures": resolve(measures), "given": About()._updated(about)._updated({"source": source})}
    with passing_warnings(lambda new: doubts.update(dict.fromkeys(lines_of(new), type(new)))):
        contents = Contents(files=files, warnings=doubts, **on_map(fit, regions, names, boundaries), **asked)
        if any(each.suffix.lower() == ".gpkg" for each in targets) and not is_geo_frame(contents.shapes):
            raise InputError.of("geopackage-needs-polygons")
        for target in sorted(targets, key=lambda each: list(WRITERS).index(each.suffix.lower())):
            WRITERS[target.suffix.lower()](contents, target)
    for doubt, category in doubts.items():
        warn(doubt, category)


def _target(path: Any, inputs: list[Path]) -> Path:
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in WRITERS:
        raise InputError.of("unknown-report-file", path=path, suffixes=list(WRITERS))
    check_folder(check_target(path).parent, [check_target(path).name], True, inputs)
    return Path(path)


def on_map(fit: Fit, regions: Any, names: Any, boundaries: Any, *id_and_layer: str | None) -> dict[str, Any]:
    """The `fit`, `shapes` and `names` of `Contents`. The boundaries name the areas that have no name."""
    units, of_shapes, of_names = fit.data.areas, Report(), Report()
    if regions is not None:
        units = read_by_area(regions, "regions", "region")["region"].dropna().unique()
    shapes = None if boundaries is None else read_shapes(boundaries, units, of_shapes, *id_and_layer)
    if regions is None:
        fit = replace(fit, data=fit.data._with_default_names(of_shapes.names))
    names = None if names is None else pd.Series(load_names(names, units, of_names), dtype=object)
    of_names.finish()
    if not fit.converged:
        is_plain = fit.approximate or fit._slow_areas
        warn(fit.verdict if is_plain else Message("saved-fit-not-converged"), ConvergenceWarning)
    return {"fit": fit, "shapes": shapes, "names": names}
