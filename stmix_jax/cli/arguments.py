"""The parser of the commands and options that options.toml declares."""

import argparse
import math
import re
import sys
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..messages import Message

_MOST_PERIODS = 1000
_OPTIONS = tomllib.loads(files(__package__).joinpath("options.toml").read_text(encoding="utf-8"))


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


def _spans(text: str) -> list[Any]:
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


_TYPES = int, float, _path, _periods, _spans, _probability, _fraction
_NAMED: dict[str, dict[str, Any]] = {
    "type": {each.__name__.lstrip("_"): each for each in _TYPES},
    "action": {"flatten": _Flatten, "on_or_off": argparse.BooleanOptionalAction},
    "metavar": {"START END": ("START", "END")},
}


def _add_command(commands: Any, name: str, groups: list[str], changed: Any = None, **words: str) -> None:
    command = commands.add_parser(name, **words)
    for title in groups:
        group = command.add_argument_group(title)
        for flag, declared in _OPTIONS[title].items():
            option = declared | (changed or {}).get(flag, {})
            named = {key: its.get(option[key], option[key]) for key, its in _NAMED.items() if key in option}
            group.add_argument(flag, **option | named)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="stmix", **_OPTIONS["stmix"])
    parser.add_argument("--version", action="version", version=f"stmix {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, declared in _OPTIONS["commands"].items():
        _add_command(commands, name, **declared)
    return parser
