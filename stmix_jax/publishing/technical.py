"""The last part of the report: what was read, the model and its checks."""

from base64 import b64encode
from collections.abc import Iterable
from io import BytesIO

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..assessment.checks import predictive_check
from ..errors import warn
from ..messages import Message
from ..plots import checks
from ..plots.style import panels
from ..result.fit import Fit
from .contents import Contents
from .markup import Markup, joined, tag
from .opening import POOR_FIT
from .wording import is_scenario, tail_sentence

_MOST_ROUNDS = 3


def _facts(contents: Contents, pairs: Iterable[tuple[str, str]]) -> Markup:
    rows = (joined(tag("dt", term.capitalize()), tag("dd", contents.worded(text))) for term, text in pairs)
    return tag("dl.facts", *rows)


def what_was_read(contents: Contents) -> Markup:
    facts = contents.fit.data._facts()
    if contents.shapes is not None:
        facts += [("note", note) for note in contents.shapes.attrs.get("notes", [])]
    named = [(f"{role} file", path.name) for role, path in contents.files]
    return _facts(contents, [*named, *facts])


def model(contents: Contents) -> Markup:
    fit = contents.fit
    facts: dict[str, str] = dict(fit._facts())
    facts["sampler"] += f", seed {fit.settings.seed}"
    facts.pop("tail", None)
    return _facts(contents, [*facts.items(), ("top class", tail_sentence(fit, contents.tail))])


def warnings(contents: Contents) -> Markup:
    """The latest come first, since doubts about the results matter more than notes on reading."""
    items = [tag("li", contents.worded(line)) for line in reversed(contents.warnings)]
    return tag("div.warnings", tag("h3", "Warnings"), tag("ul", *items)) if items else joined()


def diagnostics(fit: Fit) -> Markup:
    table = Markup(fit._table().to_html(border=0))
    unsettled = fit.converged and not fit.parameters_converged
    note = tag("p", Message("page-unsettled-parameters")) if unsettled else ""
    return joined(note, tag("div.scroll", table, tabindex="0"))


def model_check(fit: Fit) -> tuple[Markup, float]:
    """The section, and the mean squared residual."""
    if is_scenario(fit):
        return tag("p", Message("page-scenario-unchecked")), np.nan
    check = predictive_check(fit, draws=int(np.clip(300_000 // len(fit.data.cells.area), 30, 400)))
    misfit = float(np.average(check["chi_square"], weights=check["areas"]))
    if misfit > POOR_FIT:
        remedy = Message("check-sample-sizes" if fit.model.area_round else "check-sizes-or-extend")
        warn("narrow-intervals", misfit=misfit, remedy=remedy)
    return joined(tag("p", Message("page-residual", misfit=misfit)), _check_figure(check)), misfit


def _check_figure(check: pd.DataFrame) -> Markup:
    periods = check["period"].unique()[-_MOST_ROUNDS:]
    # A bare Figure needs no display, whatever back end the user's settings name.
    figure, png, count = Figure(), BytesIO(), len(periods)
    axes = panels(
        None, 2 * count, columns=count, size=(max(3.2, 6 / count), 2.6), share_y="row", figure=figure
    )
    checks.predictive_check(check, periods=periods, ax=axes)
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    caption = Message("page-check-caption")
    image = tag("img", alt=caption, src=f"data:image/png;base64,{b64encode(png.getvalue()).decode()}")
    return tag("figure", tag("div.scroll", image, tabindex="0"), tag("figcaption", caption))
