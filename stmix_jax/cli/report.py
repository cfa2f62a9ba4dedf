"""report.html: one page that needs no other file and no network."""

import json
from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
import pandas as pd

from .. import __version__
from ..assessment.checks import predictive_check
from ..data.parsing.report import counted, listing
from ..result.fit import Fit
from . import figures
from .console import reworded
from .outputs import CSV

_MOST_ROWS = 300_000
_POOR_FIT = 1.25


@dataclass(frozen=True, kw_only=True)
class Contents:
    fit: Fit
    table: pd.DataFrame
    shapes: pd.DataFrame | None
    unit: str | None
    level: float
    tail: str
    files: list[tuple[str, str]]
    """Role and name of each input."""
    warnings: list[str]
    """Read last, since drawing may add to it."""


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _rows(pairs: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"<dt>{escape(term.capitalize())}</dt><dd>{escape(text)}</dd>" for term, text in pairs)


def _figures(images: Iterable[figures.Image]) -> str:
    return "\n".join(
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{b64encode(png).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for caption, png in images
    )


def _what_was_read(contents: Contents) -> str:
    # A printed IncomeData has a heading, and then a line for each fact with its name in 12 columns.
    heading, *lines = repr(contents.fit.data).splitlines()
    facts = [("data", heading.partition(": ")[2]), *((line[:14].strip(), line[14:]) for line in lines)]
    if contents.shapes is not None:
        facts += [("note", note) for note in contents.shapes.attrs.get("notes", [])]
    named = [(f"{role} file", name) for role, name in contents.files]
    return _rows([*named, *((name, reworded(text)) for name, text in facts)])


def _maps(contents: Contents) -> str:
    if contents.shapes is None:
        return _paragraph("There are no maps, since no --boundaries were given.")
    table = contents.table
    cut = (
        table["period"].nunique() > figures.MOST_PERIODS or table["measure"].nunique() > figures.MOST_MEASURES
    )
    note = f"Maps show at most {figures.MOST_PERIODS} periods and {figures.MOST_MEASURES} measures."
    return _paragraph(note) * cut + _figures(figures.map_images(table, contents.shapes, contents.unit))


def _model_check(fit: Fit) -> tuple[str, str]:
    """The section, and a warning for the top of the page if the model fits poorly."""
    check = predictive_check(fit, draws=100)
    misfit = np.average(check["chi_square"], weights=check["areas"])
    text = f"The mean squared Pearson residual of the counts is {misfit:.2f}; about 1 is a good fit."
    remedy = "Check the sample sizes" + ("." if fit.model.area_round else ", and try --model extended.")
    doubt = f"{text} Areas differ by more than the model allows, so its intervals are too narrow. {remedy}"
    return _paragraph(text) + _figures([figures.check_image(check)]), doubt if misfit > _POOR_FIT else ""


def _table_data(table: pd.DataFrame) -> str:
    """JSON with each text stored once. `<` is escaped, so that no name can end the element that holds it."""
    table = table.iloc[:_MOST_ROWS]
    columns: dict[str, object] = {}
    for name in ("area", "name", "period", "measure", "status"):
        if name in table:
            codes, labels = pd.factorize(table[name])
            columns[name] = {"labels": labels.tolist(), "codes": codes.tolist()}
    for name in ("estimate", "sd", "low", "high"):
        columns[name] = [float(f"{value:.6g}") if np.isfinite(value) else None for value in table[name]]
    columns["in_open_class"] = table["in_open_class"].astype(int).tolist()
    return json.dumps(columns, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def render(contents: Contents) -> str:
    fit, table, script = contents.fit, contents.table, _asset("report.js")
    model, sampler, verdict = repr(fit).splitlines()[:3]
    tails = {"pareto": "a Pareto tail", "mixture": "the log-normal mixture's own tail"}
    check, doubt = _model_check(fit)
    figure_sections = {
        "maps": _maps(contents),
        "intervals": _figures(figures.interval_images(table, contents.unit)),
    }
    # The latest come first, since doubts about the fit matter more than notes on reading.
    doubts = [*filter(None, [doubt]), *(line.removeprefix(verdict) for line in reversed(contents.warnings))]
    formats = {"mean": "{:.4g}", "sd": "{:.2g}", "ess": "{:,.0f}", "r_hat": "{:.3f}"}
    return Template(_asset("report.html")).substitute(
        figure_sections,
        version=__version__,
        style=_asset("report.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        subject=escape(
            f"{listing(table['measure'].unique())} for {counted(table['area'].nunique(), 'area')} in "
            f"{counted(table['period'].nunique(), 'period')}"
        ),
        verdict=escape(verdict),
        verdict_class="good" if fit.converged else "bad",
        warnings=f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in doubts)}</ul>" if doubts else "",
        read=_what_was_read(contents),
        model=_rows(
            [
                ("model", model),
                ("sampler", f"{sampler}, seed {fit.settings.seed}"),
                ("top class", f"Incomes in the open class follow {tails[contents.tail]}."),
            ]
        ),
        check=check,
        diagnostics=fit.diagnostics.to_html(
            index=False, border=0, formatters={name: form.format for name, form in formats.items()}
        ),
        level=f"{100 * contents.level:g}",
        unit=escape(contents.unit or "the unit of the class edges"),
        cut=f"Only the first {_MOST_ROWS:,} rows are here; {CSV} has all." if len(table) > _MOST_ROWS else "",
        data=_table_data(table),
    )
