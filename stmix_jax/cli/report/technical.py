"""The last part of the report: what was read, the model and its checks."""

from base64 import b64encode
from collections.abc import Iterable
from io import BytesIO

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...assessment.checks import predictive_check
from ...errors import warn
from ...plots import checks
from ...result.fit import Fit
from ..console import reworded
from ..wording import is_scenario, tail_sentence
from .contents import Contents
from .markup import Markup, joined, tag
from .opening import POOR_FIT

_MOST_ROUNDS = 3


def _facts(pairs: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl.facts", *(joined(tag("dt", term.capitalize()), tag("dd", text)) for term, text in pairs))


def what_was_read(contents: Contents) -> Markup:
    # A printed IncomeData has a heading, and then a line for each fact with its name in 12 columns.
    heading, *lines = reworded(repr(contents.fit.data)).splitlines()
    facts = [("data", heading.partition(": ")[2]), *((line[:14].strip(), line[14:]) for line in lines)]
    if contents.shapes is not None:
        facts += [("note", note) for note in contents.shapes.attrs.get("notes", [])]
    named = [(f"{role} file", name) for role, name in contents.files]
    return _facts([*named, *facts])


def model(contents: Contents) -> Markup:
    fit = contents.fit
    description, sampler = repr(fit).splitlines()[:2]
    return _facts(
        [
            ("model", description),
            ("sampler", f"{sampler}, seed {fit.settings.seed}"),
            ("convergence", reworded(fit.verdict)),
            ("top class", tail_sentence(fit, contents.summary.get("tail"))),
        ]
    )


def diagnostics(fit: Fit) -> Markup:
    formats = {"mean": "{:.4g}", "sd": "{:.2g}", "ess": "{:,.0f}", "r_hat": "{:.3f}"}
    formatters = {name: form.format for name, form in formats.items()}
    table = tag(
        "div.scroll",
        Markup(fit.diagnostics.to_html(index=False, border=0, formatters=formatters)),
        tabindex="0",
    )
    note = "The estimates have converged, but not all of these parameters have. Do not quote the parameters."
    unsettled = fit.converged and not fit.parameters_converged
    return joined(tag("p", note) if unsettled else "", table)


def model_check(fit: Fit) -> tuple[Markup, float]:
    """The section, and the mean squared residual."""
    if is_scenario(fit):
        return tag("p", "A scenario is not meant to agree with the counts. See the fit's own report."), np.nan
    check = predictive_check(fit, draws=int(np.clip(300_000 // len(fit.data.cells.area), 30, 400)))
    misfit = float(np.average(check["chi_square"], weights=check["areas"]))
    text = f"The mean squared Pearson residual of the counts is {misfit:.2f}; about 1 is a good fit."
    if misfit > POOR_FIT:
        remedy = "Check the sample sizes" + ("." if fit.model.area_round else ", and try --model extended.")
        warn(f"Intervals are too narrow: the counts' mean squared residual is {misfit:.2f}, not 1. {remedy}")
    return joined(tag("p", text), _check_figure(check)), misfit


def _check_figure(check: pd.DataFrame) -> Markup:
    periods = np.unique(check["period"])[-_MOST_ROUNDS:]
    # A bare Figure needs no display, whatever back end the user's settings name.
    figure, png = Figure((max(3.2 * len(periods), 6), 5.2), layout="constrained"), BytesIO()
    axes = figure.subplots(2, len(periods), sharey="row", squeeze=False)
    checks.predictive_check(check, periods=periods, ax=axes)
    first = axes[0, 0]
    first.get_legend().remove()
    figure.legend(*first.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    caption = "Top: each class's count, summed over areas, against its prediction. Bottom: the areas' misfit."
    image = tag("img", alt=caption, src=f"data:image/png;base64,{b64encode(png.getvalue()).decode()}")
    return tag("figure", tag("div.scroll", image, tabindex="0"), tag("figcaption", caption))
