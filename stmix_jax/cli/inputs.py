"""From the files and words on the command line to data, shapes, names and measures."""

import glob
import re
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.income_data import IncomeData
from ..errors import InputError, StmixWarning, warn
from ..io.boundaries import is_geo_frame
from ..io.census.reader import read_census
from ..io.counts.exports import export_format
from ..io.counts.reader import read_counts
from ..io.crosswalk import merge_areas
from ..io.estat.reader import read_estat
from ..io.names import load_names
from ..io.neighbors import load_neighbors
from ..io.parsing.tables import read_table
from ..io.report import Report, as_note
from ..measures.definitions import Measure
from ..measures.names import resolve
from ..messages.phrases import counted, listing
from ..plots.geometry import in_degrees, read_shapes, spelled_as

# Each format's reader, and the options that it takes under the reader's own names.
_READERS: dict[str, tuple[Any, dict[str, str]]] = {
    "table": (
        read_counts,
        {"area_column": "area", "dash": "dash", "decimal": "decimal", "sheet": "sheet", "classes": "classes"},
    ),
    "census": (read_census, {"geography": "level", "universe": "universe"}),
    "estat": (read_estat, {"geography": "level", "select": "select", "classes": "classes"}),
}
_FILE_OPTIONS = "neighbors covariates sample_size known_means boundaries names regions households".split()  # noqa: SIM905


def count_files(options: Namespace) -> list[Path]:
    """With patterns expanded, which Windows leaves to the program."""
    return [
        found
        for path in options.counts
        for found in ([] if path.exists() else sorted(map(Path, glob.glob(str(path))))) or [path]
    ]


def files_read(options: Namespace) -> list[tuple[str, Path]]:
    """Each input file with its role."""
    given = vars(options)
    files = [("counts", path) for path in count_files(options)] if "counts" in given else []
    files += [
        (name.replace("_", " "), given[name]) for name in _FILE_OPTIONS if isinstance(given.get(name), Path)
    ]
    for name in ("prices", "crosswalk", "sampling_fraction"):
        words = given.get(name)
        if isinstance(words, list) and isinstance(source := _file_or_pairs(words, name), Path):
            files.append((name.replace("_", " "), source))
    if given.get("classes") and isinstance(source := _classes(given["classes"]), Path):
        files.append(("classes", source))
    return files


def _file_or_pairs(words: list[str] | None, option: str) -> Path | dict[str, str] | None:
    if not words:
        return None
    if len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file()):
        return Path(words[0]).expanduser()
    return _pairs(words, option)


def _pairs(words: list[str], option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, _, value = (part.strip() for part in word.partition("="))
        if not key or not value or key in pairs:
            problem = "repeats an earlier one" if key in pairs else "is not of the form KEY=VALUE"
            raise InputError(f"--{option}: {word!r} {problem}. Correct it; COUNTS go before the options.")
        pairs[key] = value
    return pairs


def _prices(words: list[str] | None) -> Path | dict[float, float] | None:
    source = _file_or_pairs(words, "prices")
    if not isinstance(source, dict):
        return source
    try:
        return {float(period): float(index) for period, index in source.items()}
    except ValueError:
        raise InputError("--prices takes a file, or numbers such as 2015=237.017 2020=258.811.") from None


def _fractions(given: float | list[str] | None) -> Any:
    return _file_or_pairs(given, "sampling-fraction") if isinstance(given, list) else given


def _read_as(kind: str, options: Namespace) -> pd.DataFrame:
    reader, taken = _READERS[kind]
    given = {name: value for name, value in vars(options).items() if value is not None}
    if "select" in given:
        given["select"] = _pairs(given["select"], "select")
    if "classes" in given:
        given["classes"] = _classes(given["classes"])
    periods, files = options.count_periods, count_files(options)
    if periods and len(files) == 1 and len(periods) > 1 and periods[-1] - periods[0] == len(periods) - 1:
        periods = [f"{periods[0]:g}-{periods[-1]:g}"]
    counts = reader(
        files,
        period=periods[0] if periods and len(periods) == 1 else periods,
        **{theirs: given[ours] for ours, theirs in taken.items() if ours in given},
    )
    if idle := sorted(
        {name for _, names in _READERS.values() for name in names} & set(given) - {*taken, "decimal"}
    ):
        raise InputError(
            f"--{idle[0].replace('_', '-')} does not apply to the format '{kind}'. Leave it out."
        )
    return counts


def read_any_counts(options: Namespace) -> tuple[pd.DataFrame, str]:
    """The counts and their format. The reader of plain tables knows an export, and names its reader."""
    if options.format:
        return _read_as(options.format, options), options.format
    try:
        return _read_as("table", options), "table"
    except InputError as refusal:
        if named := refusal.message.options.get("format"):
            return _read_as(str(named), options), str(named)
        # An e-Stat table that has been trimmed by hand is known only by trying.
        with suppress(InputError):
            counts = _read_as("estat", options)
            if not "".join(counts["name"]).isascii():
                return counts, "estat"
        raise


def _classes(words: list[str]) -> Any:
    if len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file()):
        return Path(words[0]).expanduser()
    classes: dict[str, Any] = {}
    for word in words:
        label, _, meaning = (part.strip() for part in word.rpartition("="))
        try:
            if meaning.lower() in ("none", "total"):
                classes[label] = None if meaning.lower() == "none" else "total"
            else:
                lower, upper = (float(end) if end.strip() else None for end in meaning.split(":"))
                classes[label] = lower, upper
        except ValueError:
            raise InputError(
                f'--classes: {word!r} is not of the form "LABEL=0:100", "LABEL=100:inf" or "LABEL=none". '
                "Correct it; COUNTS go before the options."
            ) from None
    return classes


def _known_means(options: Namespace, counts: pd.DataFrame, crosswalk: Any) -> Any:
    """A table of means, or those that the counts or another Census export have published."""
    source, files = options.known_means, count_files(options)
    if source is None or (source is not True and not _is_census_export(source)):
        return source
    if source is not True and files != [source]:
        period = dict(zip(files, options.count_periods or [], strict=False)).get(source)
        counts = read_census(
            source, period=period, level=options.geography, universe=options.universe or "households"
        )
        # A crosswalk may be about other rounds alone.
        with suppress(InputError):
            counts = merge_areas(counts, crosswalk) if crosswalk else counts
    if "mean" not in counts or "moe_mean" not in counts:
        raise InputError(
            f"{files[0].name if source is True else source.name} has no published means with margins, as "
            "Census tables S1901 and DP03 do. Give --known-means a file with area, period, mean, and "
            "se or moe."
        )
    return counts


def _is_census_export(path: Path) -> bool:
    table = read_table(path, "known_means", Report())
    return export_format(table, has_own_classes="mean" in table.keys) == "census"


def read_boundaries(options: Namespace, areas: Any, report: Report | None = None) -> pd.DataFrame | None:
    if options.boundaries is None:
        return None
    report = report or Report()
    shapes = read_shapes(options.boundaries, areas, report, options.boundary_id, options.boundary_layer)
    if is_geo_frame(shapes) and shapes.crs is None and in_degrees(shapes):
        shapes = shapes.set_crs("EPSG:4326")
        report.note(f"{options.boundaries.name} names no coordinate system; taken as longitude and latitude.")
    return report.attach(shapes)


def read_data(options: Namespace) -> tuple[IncomeData, pd.DataFrame | None]:
    """The data, the shapes, and the unit of income as far as the format tells it."""
    crosswalk = _file_or_pairs(options.crosswalk, "crosswalk")
    # The readers' doubts are raised below, as far as they still hold for the areas of the fit.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StmixWarning)
        counts, kind = read_any_counts(options)
        counts = merge_areas(counts, crosswalk) if crosswalk else counts
        known_means = _known_means(options, counts, crosswalk)
    surveyed = set(counts["area"].unique())
    shapes = read_boundaries(options, surveyed, of_shapes := Report())
    neighbors = options.neighbors or (shapes if is_geo_frame(shapes) else None)
    if neighbors is None:
        warn("There are no neighbors, so no area borrows from those around it. Give --neighbors or polygons.")
    if options.surveyed_only:
        if options.covariates:
            raise InputError("--covariates decides the areas. Drop --surveyed-only, and the unwanted rows.")
        neighbors = None if neighbors is None else _links_within(neighbors, surveyed)
    prices = _prices(options.prices)
    data = IncomeData(
        counts,
        neighbors=neighbors,
        covariates=options.covariates,
        sampling_fraction=_fractions(options.sampling_fraction),
        sample_size=options.sample_size,
        prices=prices,
        base_period=options.base_period,
        known_means=known_means,
        drop_unmatched=options.drop_unmatched,
        names=options.names,
        unit=options.unit,
    )
    has_scale = options.sampling_fraction or options.sample_size
    for note in map(as_note, data.notes):
        if note.is_doubt and not (has_scale and "sampling_fraction" in note.options):
            warn(note)
    if kind == "census" and prices is None and len(data.rounds) > 1:
        warn("Each round is in its own year's dollars, so inflation will look like growth. Give --prices.")
    never = data.areas[~data.observed.any(axis=1)]
    if len(never) and not options.covariates:
        warn(
            f"{counted(len(never), 'area')} of the map or the neighbors ({listing(never, 5)}) with no counts "
            "and no covariates will be estimated from other areas alone. To leave them out, give "
            "--surveyed-only."
        )
    if shapes is not None:
        shapes = shapes.assign(area=spelled_as(data.areas, shapes["area"], "boundaries"))
    return data._with_default_names(of_shapes.names), shapes


def _links_within(neighbors: Any, areas: set[str]) -> pd.DataFrame:
    report = Report()
    pairs = load_neighbors(neighbors, report, known=areas)
    report.finish(areas=areas)
    pairs = pairs.assign(**{column: spelled_as(areas, pairs[column], "neighbors") for column in pairs})
    listed = pd.DataFrame({"area": sorted(areas & {*pairs["area"], *pairs["neighbor"]}), "neighbor": ""})
    return pd.concat([pairs[pairs.isin(areas).all(axis=1)], listed], ignore_index=True)


def read_names(options: Namespace, areas: Any) -> pd.Series | None:
    if options.names is None:
        return None
    report = Report()
    names = load_names(options.names, areas, report)
    report.finish()
    return pd.Series(names, dtype=object)


def parse_measures(words: list[str]) -> tuple[Measure, ...]:
    """Measures from the names that they have in a table of results."""
    # A comma before a digit is a thousands separator, as in share_below_25,000.
    names = [name.replace(",", "") for word in words for name in re.split(r",(?!\d)", word.lower()) if name]
    return resolve(list(dict.fromkeys(names)))
