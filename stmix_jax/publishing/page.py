"""report.html: one page that needs no other file and no network."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template

from .. import __version__
from ..files import replacing
from ..messages import Message
from . import extras, opening, technical
from .contents import CSV, Contents, Grid
from .markup import Markup, joined, tag
from .payload import payload
from .wording import worded

_SCRIPTS = ("data", "scale", "map", "charts", "area", "search", "table", "explorer")
_TECHNICAL = {
    "not-converged",
    "saved-fit-not-converged",
    "verdict-preview",
    "counts-contradict-model",
    "narrow-intervals",
    "open-class-holds-most",
}
"""The warnings that the opening gives in plain words already."""


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _notes(title: str, lines: list[Message]) -> Markup:
    items = (tag("li", worded(line)) for line in lines)
    return tag("div.warnings", tag("h3", title), tag("ul", *items)) if lines else joined()


def write_report(contents: Contents, path: Path) -> None:
    page = render(contents)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def render(contents: Contents) -> str:
    grid = Grid(contents)
    whole, compared = extras.whole_map(contents, grid), extras.comparisons(contents, grid)
    check, misfit = technical.model_check(contents.fit)
    data = payload(contents, grid, compared, extras.densities(contents, grid))
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    sizes = {"measures": len(grid.measures), "periods": len(grid.periods), "rows": len(contents.table)}
    # The latest come first, since doubts about the results matter more than notes on reading.
    warnings = contents.warnings[::-1]
    parts = {
        "subtitle": opening.subtitle(contents, grid),
        "alert": opening.alert(contents.fit),
        "summary": opening.summary(contents, grid, whole, misfit),
        "changes": opening.changes(contents, grid, whole, compared),
        "trust": opening.trust(contents, grid, whole, misfit),
        "warnings": _notes(
            "Warnings about the data", [line for line in warnings if line.code not in _TECHNICAL]
        ),
        "technical": _notes("Technical warnings", [line for line in warnings if line.code in _TECHNICAL]),
        "explorer": "Map" if contents.shapes is not None else f"{contents.noun.capitalize()}s",
        "noun": contents.noun,
        "cut": tag("p.note", Message("page-is-cut", table=CSV, **sizes), id="cut") if grid.is_cut else "",
        "level": contents.percent,
        "unit": contents.unit or "the unit of the class edges",
        "read": technical.what_was_read(contents),
        "model": technical.model(contents),
        "check": check,
        "diagnostics": technical.diagnostics(contents.fit),
        "version": __version__,
    }
    return Template(_asset("page.html")).substitute(
        {name: joined(part) for name, part in parts.items()},
        style=_asset("page.css"),
        data=data,
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )
