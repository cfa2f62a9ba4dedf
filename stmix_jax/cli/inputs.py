"""From the files and words on the command line to data, shapes, names and measures."""

import glob
import re
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..about import About
from ..data.income_data import IncomeData
from ..errors import InputError, StmixWarning
from ..io import formats
from ..io.areas import spelled_as
from ..io.boundaries import is_geo_frame
from ..io.census.reader import read_census
from ..io.counts.exports import export_format
from ..io.crosswalk import merge_areas
from ..io.parsing.periods import parse_periods
from ..io.parsing.tables import read_table
from ..io.report import Report, warn_again
from ..measures.definitions import Measure
from ..measures.names import resolve
from ..plots.geometry import read_shapes

_FILE_OPTIONS = "neighbors covariates sample_size known_means boundaries names regions households".split()  # noqa: SIM905
_FILE_OR_PAIRS = ("prices", "crosswalk", "sampling_fraction", "classes")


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
    named = {name: given.get(name) for name in _FILE_OPTIONS}
    named |= {name: _file_among(given.get(name)) for name in _FILE_OR_PAIRS}
    return files + [(name.replace("_", " "), path) for name, path in named.items() if isinstance(path, Path)]


def _file_among(words: Any) -> Path | None:
    is_file = (
        isinstance(words, list) and len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file())
    )
    return Path(words[0]).expanduser() if is_file else None


def _file_or_pairs(words: Any, option: str) -> Any:
    return (_file_among(words) or _pairs(words, option)) if isinstance(words, list) else words


def _pairs(words: list[str], option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, _, value = (part.strip() for part in word.partition("="))
        if not key or not value or key in pairs:
            raise InputError.of("repeated-pair" if key in pairs else "not-a-pair", option=option, word=word)
        pairs[key] = value
    return pairs


def _prices(words: list[str] | None) -> Path | dict[float, float] | None:
    source = _file_or_pairs(words, "prices")
    if not isinstance(source, dict):
        return source
    try:
        return {float(period): float(index) for period, index in source.items()}
    except ValueError:
        raise InputError.of("unusable-price-words") from None


def _count_periods(options: Namespace) -> list[Any] | None:
    """2015-2019 is the span of one file, or the years of five."""
    given, size = options.count_periods, len(count_files(options))
    if not given or len(given) == size:
        return given
    years: list[float] = []
    for each in given:
        when = parse_periods([each])[0] if isinstance(each, str) else None
        years += range(int(when.first), int(when.last) + 1) if when else [each]
    is_run = size == 1 and all(
        not isinstance(year, str) and year == years[0] + n for n, year in enumerate(years)
    )
    return [f"{years[0]:g}-{years[-1]:g}"] if is_run else years


def _read_counts(options: Namespace) -> pd.DataFrame:
    given = {name: value for name in formats.OPTIONS if (value := getattr(options, name)) is not None}
    if "select" in given:
        given["select"] = _pairs(given["select"], "select")
    if "classes" in given:
        given["classes"] = _file_among(given["classes"]) or _classes(given["classes"])
    periods, files = _count_periods(options), count_files(options)
    period = periods[0] if periods and len(periods) == 1 else periods
    return formats.read_any(files, options.format, period, **given)[0]


def _classes(words: list[str]) -> Any:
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
            raise InputError.of("unusable-class-word", word=word) from None
    return classes


def _on_new_areas(options: Namespace, counts: pd.DataFrame) -> pd.DataFrame:
    crosswalk = _file_or_pairs(options.crosswalk, "crosswalk")
    if crosswalk:
        return merge_areas(
            counts, crosswalk, periods=options.crosswalk_periods, steps=options.crosswalk_steps
        )
    if options.crosswalk_periods or options.crosswalk_steps:
        raise InputError.of("crosswalk-option-alone")
    return counts


def _known_means(options: Namespace, counts: pd.DataFrame) -> Any:
    """A table of means, or those that the counts or another Census export have published."""
    source, files = options.known_means, count_files(options)
    if source is None:
        return None
    if source is not True:
        table = read_table(source, "known_means", Report())
        if export_format(table, has_own_classes="mean" in table.keys) != "census":
            return source
    if source is not True and files != [source]:
        period = dict(zip(files, _count_periods(options) or [], strict=False)).get(source)
        universe = options.universe or "households"
        counts = read_census(source, period=period, level=options.geography, universe=universe)
        # A crosswalk may be about other rounds alone.
        with suppress(InputError):
            counts = _on_new_areas(options, counts)
    if "mean" not in counts or "moe_mean" not in counts:
        raise InputError.of("no-published-means", source=(files[0] if source is True else source).name)
    return counts


def read_about(options: Namespace) -> About:
    return About()._updated(_pairs(options.about or [], "about"))._updated({"source": options.source})


def read_data(options: Namespace) -> tuple[IncomeData, pd.DataFrame | None]:
    """The data and the shapes."""
    # The readers' doubts are raised below, as far as they still hold for the areas of the fit.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StmixWarning)
        counts = _on_new_areas(options, _read_counts(options))
        known_means = _known_means(options, counts)
    surveyed = set(counts["area"].unique())
    of_shapes, id_and_layer = Report(), (options.boundary_id, options.boundary_layer)
    shapes = options.boundaries and read_shapes(options.boundaries, surveyed, of_shapes, *id_and_layer)
    neighbors = options.neighbors or (shapes if is_geo_frame(shapes) else None)
    data = IncomeData(
        counts,
        neighbors=neighbors,
        covariates=options.covariates,
        sampling_fraction=_file_or_pairs(options.sampling_fraction, "sampling-fraction"),
        sample_size=options.sample_size,
        prices=_prices(options.prices),
        base_period=options.base_period,
        known_means=known_means,
        drop_unmatched=options.drop_unmatched,
        surveyed_only=options.surveyed_only,
        names=options.names,
        unit=options.unit,
        about=read_about(options),
        single_years=options.single_years,
    )
    warn_again(data.notes, has_scale=bool(options.sampling_fraction or options.sample_size))
    if shapes is not None:
        shapes = shapes.assign(area=spelled_as(data.areas, shapes["area"], "boundaries"))
    return data._with_default_names(of_shapes.names), shapes


def parse_measures(words: list[str]) -> tuple[Measure, ...]:
    """Measures from the names that they have in a table of results."""
    # A comma before a digit is a thousands separator, as in share_below_25,000.
    names = [name.replace(",", "") for word in words for name in re.split(r",(?!\d)", word.lower()) if name]
    return resolve(list(dict.fromkeys(names)))
