"""Putting the page together."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from string import Template

from ... import __version__
from ...messages.phrases import counted
from ..outputs import CSV
from ..wording import is_technical
from . import extras, opening, technical
from .contents import Contents, Grid
from .markup import Markup, joined, tag
from .payload import payload

_SCRIPTS = ("data", "scale", "map", "charts", "area", "search", "table", "explorer")


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _notes(title: str, lines: list[str]) -> Markup:
    items = (tag("li", line) for line in lines)
    return tag("div.warnings", tag("h3", title), tag("ul", *items)) if lines else joined()


def render(contents: Contents) -> str:
    grid = Grid(contents)
    whole, compared = extras.whole_map(contents, grid), extras.comparisons(contents, grid)
    check, misfit = technical.model_check(contents.fit)
    data = payload(contents, grid, compared, extras.densities(contents, grid))
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    cut = (
        f"To keep this page small, it holds {counted(len(grid.measures), 'measure')} in "
        f"{counted(len(grid.periods), 'period')}. {CSV} has all {len(contents.table):,} rows."
    )
    # The latest come first, since doubts about the results matter more than notes on reading.
    warnings = contents.warnings[::-1]
    parts = {
        "subtitle": opening.subtitle(contents, grid),
        "alert": opening.alert(contents.fit),
        "summary": opening.summary(contents, grid, whole, misfit),
        "changes": opening.changes(contents, grid, whole, compared),
        "trust": opening.trust(contents, grid, whole, misfit),
        "warnings": _notes("Warnings about the data", [line for line in warnings if not is_technical(line)]),
        "technical": _notes("Technical warnings", list(filter(is_technical, warnings))),
        "explorer": "Map" if contents.shapes is not None else f"{contents.noun.capitalize()}s",
        "noun": contents.noun,
        "cut": tag("p.note", cut, id="cut") if grid.is_cut else "",
        "level": f"{100 * contents.level:g}%",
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
