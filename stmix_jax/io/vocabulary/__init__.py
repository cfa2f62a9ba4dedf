"""The words by which columns, class labels, periods and geographies are known, from the TOML files here."""

import re
import tomllib
from importlib.resources import files
from types import SimpleNamespace
from typing import Any


def _load(name: str) -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath(f"{name}.toml").read_text(encoding="utf-8"))


def _compiled(written: dict[str, Any]) -> SimpleNamespace:
    """A list holds alternatives, {name} stands for another pattern, and line breaks do not count."""

    def whole(name: str) -> str:
        text = "|".join(written[name]) if isinstance(written[name], list) else written[name]
        return re.sub(r"\{([a-z_]+)\}", lambda part: whole(part[1]), re.sub(r"\n *", "", text))

    return SimpleNamespace(**{name: re.compile(whole(name)) for name in written})


HEADINGS, CENSUS = SimpleNamespace(**_load("headings")), SimpleNamespace(**_load("census"))
PATTERNS, LABELS, PERIODS = (_compiled(_load(name)) for name in ("patterns", "labels", "periods"))
SCALES, DECORATIONS = _load("scales"), _load("decorations")
