"""The commands and their options."""

import argparse
import math
import re
import sys
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..messages import Message

_MOST_PERIODS = 1000
_HELP = tomllib.loads(files(__package__).joinpath("help.toml").read_text(encoding="utf-8"))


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


def _periods_or_span(text: str) -> list[Any]:
    """As `_periods`, but 2015-2019 stays as it is."""
    items = text.split(",")
    return [
        each
        for item in items
        for each in ([item] if re.fullmatch(r"\d{4}[-/](\d\d){1,2}", item) else _periods(item))
    ]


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


def _group(parser: argparse.ArgumentParser, title: str) -> Callable[..., Any]:
    """A function that adds an option to a new group, with its words from help.toml."""
    group = parser.add_argument_group(title)
    return lambda name, **options: group.add_argument(name, help=_HELP[title][name], **options)


def _add_output(parser: argparse.ArgumentParser, default: str | None = None, writes: bool = True) -> None:
    add = _group(parser, "output")
    out = add("--out", type=_path, metavar="DIR", required=writes and default is None, default=default)
    out.help += f" (default: {default})" if default else "" if writes else " (not used)"
    add("--overwrite", action="store_true")
    add("--quiet", action="store_true")


def _add_results(parser: argparse.ArgumentParser) -> Any:
    add = _group(parser, "what to estimate")
    add("--measures", nargs="+", default=["mean", "median", "gini"], metavar="NAME")
    add("--periods", **_PERIODS)
    add("--level", type=_probability, default=0.95)
    add("--tail", choices=["pareto", "burr", "mixture"])
    add("--households", **_FILE)
    add("--ranks", action="store_true")
    add("--changes", type=float, nargs=2, metavar=("START", "END"))

    show = _group(parser, "maps and labels")
    show("--boundaries", **_FILE)
    show("--boundary-id", metavar="COLUMN")
    show("--boundary-layer", metavar="NAME")
    show("--names", **_FILE)
    for name in ("--unit", "--title", "--source", "--note"):
        show(name, metavar="TEXT")
    show("--about", **_PAIRS, metavar="FIELD=TEXT")
    return add


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "data")
    add("counts", nargs="+", type=_path, metavar="COUNTS")
    add("--neighbors", **_FILE)
    add("--covariates", **_FILE)
    add("--prices", **_PAIRS, metavar="FILE|PERIOD=INDEX")
    add("--base-period", type=float, metavar="PERIOD")
    add("--sampling-fraction", type=_fraction, metavar="F|FILE|PERIOD=F")
    add("--sample-size", **_FILE)
    add("--known-means", **_FILE, nargs="?", const=True)
    add("--crosswalk", **_PAIRS, metavar="FILE|OLD=NEW")
    add("--crosswalk-periods", **_PERIODS)
    add("--crosswalk-steps", choices=["one", "successive"])
    add("--drop-unmatched", action="store_true")
    add("--surveyed-only", action=argparse.BooleanOptionalAction)
    add("--single-years", action="store_true")

    add = _group(parser, "reading the counts")
    add("--format", choices=["table", "census", "estat"])
    add("--count-periods", **_PERIODS | {"type": _periods_or_span})
    add("--geography", metavar="LEVEL")
    add("--universe", metavar="NAME")
    add("--margin-level", type=_probability, metavar="LEVEL")
    add("--select", **_PAIRS, metavar="HEADING=CATEGORY")
    add("--area-column", metavar="COLUMN")
    add("--dash", choices=["zero", "missing"])
    add("--classes", **_PAIRS, metavar="FILE|LABEL=LOWER:UPPER")
    add("--sheet", metavar="NAME")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "reading every table")
    add("--decimal", choices=[".", ","], metavar="MARK")
    add("--encoding", metavar="NAME")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = _group(parser, "model")
    add("--formula")
    add("--components", **_COUNT, default=3)
    add("--model", choices=["standard", "extended", "two_way", "spatial_only"], default="standard")
    add("--sampler", choices=["collapsed", "polya_gamma", "variational"], default="collapsed")
    add("--until", choices=["estimates", "parameters"])
    add("--chains", **_COUNT, default=4)
    add("--warmup", **_COUNT)
    add("--draws", **_COUNT)
    add("--seed", **_COUNT, default=0)
    add("--device", choices=["cpu", "gpu"])


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="stmix", **_HELP["commands"]["stmix"])
    parser.add_argument("--version", action="version", version=f"stmix {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", **_HELP["commands"]["demo"])
    _add_output(demo, "demo")
    add = _group(demo, "size")
    add("--areas", **_COUNT, default=300)
    add("--draws", **_COUNT)

    for name in ("fit", "check"):
        command = commands.add_parser(name, **_HELP["commands"][name])
        _add_output(command, writes=name == "fit")
        _add_inputs(command)
        _add_file_options(command)
        _add_model(command)
        _add_results(command)

    summarize = commands.add_parser("summarize", **_HELP["commands"]["summarize"])
    summarize.add_argument("fit", type=_path, metavar="FIT", help=_HELP["positional arguments"]["fit"])
    _add_output(summarize)
    add = _add_results(summarize)
    add("--areas", nargs="+", metavar="ID")
    add("--regions", **_FILE)
    add("--covariates", **_FILE)
    add("--formula")
    _add_file_options(summarize)
    return parser
