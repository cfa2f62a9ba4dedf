"""The commands and their options."""

import argparse
import math
import re
import sys
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..messages import Message

_MOST_PERIODS = 1000
_FIT_EXAMPLES = """examples:
  from US Census exports and a boundary file to maps:
    stmix fit ACSST5Y*.S1901-Data.csv --boundaries counties.topojson \\
        --prices 2010=218.056 2015=237.017 2020=258.811 --model extended --out results

  from your own tables, with the years between rounds and a forecast:
    stmix fit counts.csv --neighbors neighbors.csv --covariates covariates.csv \\
        --formula "tax + I(tax**2)" --sampling-fraction 0.01 --periods 2008:2020 --out results

An interrupted fit resumes when the command is repeated. `stmix demo` writes example input files."""
_SUMMARIZE_EXAMPLES = """examples:
  stmix summarize results/fit.nc --measures p10 share_below_25000 --boundaries counties.topojson --out poverty
  stmix summarize results/fit.nc --regions states.csv --out states"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # --sampling-fraction takes one word, so that COUNTS may follow it. Its pairs are joined into one.
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if (
                words[-2:-1] == ["--sampling-fraction"]
                and "=" in words[-1]
                and re.match(r"[\d./-]*\d=", word)
            ):
                words[-1] += f"\n{word}"
            else:
                words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"stmix: error: {message}. See `{self.prog} --help`.\n")


def _periods(text: str) -> list[float]:
    """2020, a list such as 2010,2015, or a range such as 2010:2020 or 2010:2020:5 with both ends."""
    periods: list[float] = []
    for item in filter(None, text.split(",")):
        try:
            numbers = [float(part) for part in re.split(r":|(?<=\d)-", item)]
        except ValueError:
            numbers = [math.nan]
        first, last, step = numbers[0], numbers[min(1, len(numbers) - 1)], (numbers[2:] or [1])[0]
        usable = len(numbers) <= 3 and all(map(math.isfinite, numbers)) and step > 0
        if not usable or not 0 <= (last - first) / step < _MOST_PERIODS:
            raise argparse.ArgumentTypeError(Message("unusable-period-word", word=item))
        periods += [round(first + step * n, 9) for n in range(int((last - first) / step + 1e-9) + 1)]
    return periods


class _Flatten(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: Any = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        setattr(namespace, self.dest, [*earlier, *(item for items in values for item in items)])


def _probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(Message("unusable-level-word", word=text))


def _fraction(text: str) -> float | list[str]:
    """A number, or else a file or pairs."""
    try:
        return float(text)
    except ValueError:
        if re.fullmatch(r"[\d.,%]+", text):
            raise argparse.ArgumentTypeError(Message("unusable-fraction-word", word=text)) from None
        return text.split("\n")


def _path(text: str) -> Path:
    return Path(text).expanduser()


_FILE: dict[str, Any] = {"type": _path, "metavar": "FILE"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_PERIODS: dict[str, Any] = {"type": _periods, "nargs": "+", "action": _Flatten, "metavar": "PERIOD"}
_PAIRS: dict[str, Any] = {"nargs": "+", "action": "extend"}


def _add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    add = parser.add_argument_group("output").add_argument
    about = "the folder to write to" + (f" (default: {default})" if default else "")
    add("--out", type=_path, metavar="DIR", required=default is None, default=default, help=about)
    add("--overwrite", action="store_true", help="replace the results of an earlier run in that folder")
    add("--quiet", action="store_true", help="print only warnings and errors")


def _add_results(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("what to estimate").add_argument
    add(
        "--measures",
        nargs="+",
        default=["mean", "median", "gini"],
        metavar="NAME",
        help="mean, median and gini by default; also theil, palma, quintile_share_ratio, mean_log_deviation, "
        "and names like p10, p90/p10, share_below_25000, share_below_0.6_median, share_below_0.6_own_median, "
        "poverty_gap_25000, atkinson_0.5 and income_share_p90_p100",
    )
    add("--periods", **_PERIODS, help="such as 2015 2020, or 2010:2023 (default: the survey rounds)")
    add("--level", type=_probability, default=0.95, help="probability within the intervals (default: 0.95)")
    about = "incomes inside the open top class (default: burr, or what known means were fitted with)"
    add("--tail", choices=["pareto", "burr", "mixture"], help=about)
    about = "area, households: weights for regions and the national median (default: the counts' totals)"
    add("--households", **_FILE, help=about)

    show = parser.add_argument_group("maps and labels").add_argument
    show(
        "--boundaries",
        **_FILE,
        help="polygons in GeoJSON, TopoJSON, GeoPackage or a shapefile (needs the geo extra), or a table of "
        "points with area, x and y",
    )
    show("--boundary-id", metavar="COLUMN", help="its column of area ids, if that is not found")
    show("--boundary-layer", metavar="NAME", help="its layer (default: the one with the most features)")
    show("--names", **_FILE, help="area, name (default: the names in the counts or the boundaries)")
    show("--unit", metavar="TEXT", help='the unit of income for labels, such as "2020 dollars"')
    return add


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add(
        "counts",
        nargs="+",
        type=_path,
        metavar="COUNTS",
        help="households by income class: a table with area, period, lower, upper and count, a wide table, "
        "or exports from data.census.gov or e-Stat as downloaded",
    )
    add("--neighbors", **_FILE, help="area, neighbor; or GAL, GWT (default: polygons that touch)")
    add("--covariates", **_FILE, help="area, period and a column for each covariate")
    add("--prices", **_PAIRS, metavar="FILE|PERIOD=INDEX", help="a price index: period, index")
    add("--base-period", type=float, metavar="PERIOD", help="the prices of results (default: the last round)")
    about = (
        "the share sampled, if counts are of the population; or one for each round, as 2013=0.02 2018=0.01"
    )
    add("--sampling-fraction", type=_fraction, metavar="F|FILE|PERIOD=F", help=about)
    add("--sample-size", **_FILE, help="area, period, sample_size (Census margins give it by themselves)")
    about = (
        "published mean incomes: area, period, mean, and se or moe; without FILE, those in a Census export"
    )
    add("--known-means", **_FILE, nargs="?", const=True, help=about)
    add("--crosswalk", **_PAIRS, metavar="FILE|OLD=NEW", help="put the counts of old codes on new areas")
    add("--drop-unmatched", action="store_true", help="leave out areas that lack covariates")
    add("--surveyed-only", action="store_true", help="leave out areas that have counts in no round")

    add = parser.add_argument_group("reading the counts").add_argument
    add("--format", choices=["table", "census", "estat"], help="default: told from each file's content")
    add("--count-periods", **_PERIODS, help="the period of each file, where the file does not say")
    add("--geography", metavar="LEVEL", help="exports: the level to keep, such as county, tract or city")
    add("--universe", metavar="NAME", help="Census: households (default), families, ...")
    add("--select", **_PAIRS, metavar="HEADING=CATEGORY", help="e-Stat: a category in place of the total")
    add("--area-column", metavar="COLUMN", help="tables: the column of area ids")
    add("--dash", choices=["zero", "missing"], help="tables: what '-' among counts means")
    about = 'edges of labels that are not understood, as "low=0:100" "high=100:inf" "other=none"'
    add("--classes", **_PAIRS, metavar="FILE|LABEL=LOWER:UPPER", help=about)
    add("--sheet", metavar="NAME", help="tables: the sheet of a workbook")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading every table").add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or , where it is unclear")
    add(
        "--encoding", metavar="NAME", help="the encoding of files that are not UTF-8, if it is not recognized"
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--formula", help='terms of log income, such as "tax + I(tax**2)"; needed with --covariates')
    add("--components", **_COUNT, default=3, help="log-normals in the mixture (default: 3)")
    models = ["standard", "extended", "two_way", "spatial_only"]
    add("--model", choices=models, default="standard", help="default: standard, the paper's")
    samplers = ["collapsed", "polya_gamma", "variational"]
    add("--sampler", choices=samplers, default="collapsed", help="default: collapsed")
    about = "sample until the estimates have converged, or all parameters"
    add("--until", choices=["estimates", "parameters"], help=about)
    add("--chains", **_COUNT, default=4, help="default: 4")
    add("--warmup", **_COUNT, help="sweeps dropped from each chain (default: as many as needed)")
    add("--draws", **_COUNT, help="draws kept from each chain (default: until converged)")
    add("--seed", **_COUNT, default=0, help="the same seed gives the same results (default: 0)")
    add("--device", choices=["cpu", "gpu"], help="default: JAX's choice")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stmix",
        description="Income distributions for every area and year, from household counts by income class.",
        epilog="Start with `stmix demo --out demo`, and open demo/report.html. Each command has a --help.",
    )
    parser.add_argument("--version", action="version", version=f"stmix {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser(
        "demo",
        help="fit simulated data and write a report",
        description="Fit simulated data. Writes estimates.csv, estimates.xlsx, fit.nc and report.html, and\n"
        "the input tables as examples for `stmix fit`.",
    )
    _add_output(demo, "demo")
    add = demo.add_argument_group("size").add_argument
    add("--areas", **_COUNT, default=300, help="areas, of which two thirds are observed (default: 300)")
    add("--draws", **_COUNT, help="draws kept from each chain (default: until converged)")

    fit = commands.add_parser(
        "fit",
        usage="stmix fit COUNTS [COUNTS ...] --out DIR [options]",
        help="fit your files and write estimates, maps and a report",
        description="Fit counts by income class. Writes estimates.csv, estimates.xlsx, fit.nc, report.html\n"
        "and, with polygons, estimates.gpkg. Tables are CSV, TSV, xlsx or Parquet.",
        epilog=_FIT_EXAMPLES,
    )
    _add_output(fit)
    _add_inputs(fit)
    _add_file_options(fit)
    _add_model(fit)
    _add_results(fit)

    summarize = commands.add_parser(
        "summarize",
        usage="stmix summarize FIT --out DIR [options]",
        help="write other measures, periods or regions from a saved fit",
        description="Write the estimates and the report of a saved fit, without fitting again.",
        epilog=_SUMMARIZE_EXAMPLES,
    )
    summarize.add_argument("fit", type=_path, metavar="FIT", help="a fit.nc, or the folder that holds it")
    _add_output(summarize)
    add = _add_results(summarize)
    add("--areas", nargs="+", metavar="ID", help="only these areas or regions")
    add("--regions", **_FILE, help="area, region: estimate each region's pooled distribution instead")
    add(
        "--covariates", **_FILE, help="new periods or changed values: an update or scenario, without sampling"
    )
    add("--formula", help="the fit's formula, if --covariates asks for it")
    _add_file_options(summarize)
    return parser
