"""report.html: one page that needs no other file and no network."""

import warnings
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from .. import __version__
from ..errors import StmixWarning
from ..files import replacing
from ..messages import Message
from ..messages.phrases import capitalized
from . import extras, opening, technical
from .contents import CSV, Contents, Grid
from .markup import joined, tag
from .payload import payload

_SCRIPTS = ("data", "states", "scale", "map", "charts", "area", "search", "table", "explorer")


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def write_report(contents: Contents, path: Path) -> None:
    page = render(contents)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def render(contents: Contents) -> str:
    grid = Grid(contents)
    # The table has given these warnings already.
    with warnings.catch_warnings(action="ignore", category=StmixWarning), np.errstate(all="ignore"):
        whole, compared = extras.whole_map(contents, grid), extras.comparisons(contents, grid)
        densities = extras.densities(contents, grid)
    check, misfit = technical.model_check(contents.fit)
    data = payload(contents, grid, compared, densities)
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    sizes = {"measures": len(grid.measures), "periods": len(grid.periods), "rows": len(contents.table)}
    parts = {
        "title": contents.heading,
        "subtitle": opening.subtitle(contents, grid),
        "alert": opening.alert(contents.fit, misfit),
        "summary": opening.summary(contents, grid, whole),
        "changes": opening.changes(contents, grid, whole, compared),
        "trust": opening.trust(contents, grid, whole, misfit),
        "warnings": technical.warnings(contents),
        "explorer": "Map" if contents.shapes is not None else capitalized(contents.nouns),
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
