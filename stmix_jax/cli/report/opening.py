"""The first part of the report, in plain words: what was estimated, what changed, and how far to trust it."""

import numpy as np

from ...messages.phrases import counted
from ...plots.labels import in_sentence, period_title
from ...result.fit import Fit
from ..wording import Wording, standing
from .contents import Contents, Grid
from .extras import Comparisons, Interval, Whole
from .markup import Markup, joined, tag

_MOST_TOLD = 6
POOR_FIT = 1.25


def _series(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _when(period: float) -> str:
    return in_sentence(period_title(period))


def _periods(periods: np.ndarray) -> str:
    if len(periods) > 4:
        return f"{len(periods)} periods from {periods[0]:.10g} to {periods[-1]:.10g}"
    prefix = "period" + "s" * (len(periods) > 1) + " " if _when(periods[0]).startswith("period") else ""
    return prefix + _series([f"{period:.10g}" for period in periods])


def _span(grid: Grid, start: int, end: int) -> str:
    return f"{_when(grid.periods[start])} to {grid.periods[end]:.10g}"


def subtitle(contents: Contents, grid: Grid) -> str:
    facts = [counted(len(grid.areas), contents.noun), _periods(grid.periods), contents.unit]
    return " · ".join(filter(None, facts))


def alert(fit: Fit) -> Markup:
    return joined(*(tag("p.alert", text, role="note") for text in standing(fit)))


def summary(contents: Contents, grid: Grid, whole: Whole | None, misfit: float) -> Markup:
    subjects = [measure.subject for measure in grid.measures[:_MOST_TOLD]]
    subjects += [counted(len(grid.measures) - _MOST_TOLD, "other measure")] * (
        len(grid.measures) > _MOST_TOLD
    )
    rounds = contents.fit.data.rounds
    surveys = "" if np.array_equal(rounds, grid.periods) else f" in {_periods(rounds)}"
    lead = (
        f"This report estimates {_series(subjects)} for {counted(len(grid.areas), contents.noun)} in "
        f"{_periods(grid.periods)}. It rests on counts of households by income class{surveys}."
    )
    parts = [tag("p.lead", lead, " ", _extremes(grid))]
    if whole is not None:
        total, when = len(contents.fit.data.areas), _when(grid.periods[grid.headline])
        basis = "counts" if contents.households is None else "a number of households"
        scope = f"All {total:,} areas" if whole.areas == total else f"The {whole.areas:,} areas with {basis}"
        status = " (forecast)" * bool((grid.status[grid.headline] == 2).all())
        cards = [
            _card(measure, _one(whole.levels[grid.headline], position), contents.level)
            for position, measure in enumerate(grid.measures[:_MOST_TOLD])
        ]
        parts += [tag("h3", f"{scope} together, {when}{status}"), tag("div.cards", *cards, id="whole")]
    if misfit > POOR_FIT:
        doubt = "The intervals in this report are too narrow: the model does not follow the counts closely. "
        parts.append(tag("p.flag", doubt, tag("a.screen", "How far to trust it", href="#trust")))
    return joined(*parts)


def _one(interval: Interval, measure: int) -> list[float]:
    return [float(column[measure, 0]) for column in interval]


def _extremes(grid: Grid) -> str:
    measure, values = grid.measures[0], grid["estimate"][0, grid.headline]
    if np.isfinite(values).sum() < 2:
        return ""
    ends = (
        f"{measure.text(values[at])} in {grid.label(int(at))}"
        for at in (np.nanargmin(values), np.nanargmax(values))
    )
    return f"In {_when(grid.periods[grid.headline])}, {measure.subject} ranged from {' to '.join(ends)}."


def _outward(values: list[float], decimals: int) -> tuple[float, float, float]:
    """So that a narrow interval is not printed as none."""
    (estimate, low, high), scale = values, 10**decimals
    return estimate, np.floor(low * scale) / scale, np.ceil(high * scale) / scale


def _card(measure: Wording, values: list[float], level: float) -> Markup:
    estimate, low, high = map(measure.text, _outward(values, measure.decimals + 2 * measure.is_share))
    return tag(
        "div.card",
        tag("p.label", measure.label),
        tag("p.figure", tag("strong", estimate), " ", tag("span.unit", measure.unit and f"({measure.unit})")),
        tag("p.interval", f"{100 * level:g}% interval {low} to {high}"),
        tag("p.note", measure.meaning),
    )


def changes(contents: Contents, grid: Grid, whole: Whole | None, compared: Comparisons) -> Markup:
    if not grid.spans:
        return joined()
    parts = [tag("h2", "What changed")]
    for start, end in grid.spans:
        ahead = bool((grid.status[end] == 2).all())
        rows = [
            tag(
                "div.change",
                tag("p", *_moved(measure, whole and _one(whole.changes[start, end], position), ahead)),
                _tally(compared.changes[start, end], position, contents.noun),
            )
            for position, measure in enumerate(grid.measures[: 3 if parts[1:] else _MOST_TOLD])
        ]
        parts += [tag("h3", f"{'Forecast, from' if ahead else 'From'} {_span(grid, start, end)}"), *rows]
    note = f"A change counts as clear if its {100 * contents.level:g}% interval excludes zero."
    data = contents.fit.data
    if len(data.rounds) > 1 and any(measure.is_money for measure in grid.measures):
        note += (
            " Inflation has been taken out."
            if any(data.price_factor(period) != 1 for period in data.rounds)
            else " Any inflation that is in the counts is in the changes too: no price index has removed it."
        )
    model = contents.fit.model
    shared = (
        "This model gives areas no change of their own: it is a common trend, plus the effect of any "
        "covariates. A single area may have fared quite differently."
    )
    own = model.area_round or model.area_trend or model.class_departures or model.temporal == "separate"
    return tag("section", *parts, tag("p.note", note), "" if own else tag("p.flag", shared), id="changes")


def _moved(measure: Wording, values: list[float] | None, ahead: bool) -> list[str]:
    name = tag("strong", measure.label)
    if values is None or not np.isfinite(values).all():
        return [name]
    estimate, low, high = values
    _, start, end = _outward(values, 3 if measure.is_money else measure.decimals + 2 * measure.is_share)
    if low <= 0 <= high:
        verb = f"shows no clear change overall: {measure.change_text(estimate)}"
    else:
        words = ("is expected to fall", "is expected to rise") if ahead else ("fell", "rose")
        verb = f"{words[estimate > 0]} by {measure.change_text(abs(estimate), sign='')} overall"
    return [
        name,
        f" {verb} ",
        tag("span.interval", f"({measure.change_text(start)} to {measure.change_text(end)})"),
    ]


def _tally(change: Interval, measure: int, noun: str) -> Markup:
    down, up = int((change.high[measure] < 0).sum()), int((change.low[measure] > 0).sum())
    unclear = change.low.shape[1] - up - down
    parts = {"down": down, "unclear": unclear, "up": up}
    bar = [tag(f"span.{name}", style=f"flex-grow:{count}") for name, count in parts.items() if count]
    texts = f"Down in {counted(down, noun)}", f"Unclear in {unclear:,}", f"Up in {up:,}"
    keys = [tag(f"span.key.{name}", text) for name, text in zip(parts, texts, strict=True)]
    return tag(
        "div.tally", tag("div.bar", *bar, aria_hidden="true"), tag("p", keys[0], " ", keys[1], " ", keys[2])
    )


def trust(contents: Contents, grid: Grid, whole: Whole | None, misfit: float) -> Markup:
    points = {
        "Precision": _precision(contents, grid),
        "Coverage": _coverage(contents, grid, whole),
        "Top incomes": _top_incomes(contents, grid),
        "Fit to the counts": (
            "The counts differ from the model's by more than sampling explains, so the intervals are too "
            "narrow."
            if misfit > POOR_FIT
            else "The model follows the counts about as closely as sampling allows."
        ),
        "What intervals leave out": (
            "They assume that the model is right and the survey unbiased. That matters most for the overall "
            "figures, whose intervals are the narrowest."
        ),
    }
    if np.isnan(misfit):
        del points["Fit to the counts"]
    doubt = {"Fit to the counts": ".doubt" * (misfit > POOR_FIT)}
    rows = [
        tag(f"div{doubt.get(term, '')}", tag("dt", term), tag("dd", text)) for term, text in points.items()
    ]
    return tag("dl.points", *rows)


def _precision(contents: Contents, grid: Grid) -> str:
    measure, at = grid.measures[0], (0, grid.headline)
    with np.errstate(invalid="ignore", divide="ignore"):
        margins = (grid["high"][at] - grid["low"][at]) / 2
        margins = margins / np.abs(grid["estimate"][at]) if measure.is_money else margins
    text = (
        f"Each figure has an interval that holds the true value with {100 * contents.level:g}% probability."
    )
    if np.isfinite(margins).any():
        usual, wide = (
            measure.change_text(each, "") for each in np.quantile(margins[np.isfinite(margins)], [0.5, 0.9])
        )
        text += f" For {measure.subject} of a typical {contents.noun} it reaches {usual} to either side"
        text += f"; in one {contents.noun} out of ten, over {wide}." if len(margins) >= 10 else "."
    if flagged := int(grid["unreliable"].sum()):
        text += (
            f" Marked as too uncertain to quote alone: "
            f"{flagged:,} of the {grid['unreliable'].size:,} estimates."
        )
    return text


def _coverage(contents: Contents, grid: Grid, whole: Whole | None) -> str:
    own, total = int((grid.status[grid.latest] == 0).sum()), len(grid.areas)
    when, noun = _when(grid.periods[grid.latest]), contents.noun
    counts = "counts of their own" if noun == "area" else "counts for all their areas"
    text = f"In {when}, {'all' if own == total else f'{own:,} of the'} {total:,} {noun}s have {counts}."
    if total == 1:
        text = f"In {when}, the {noun} {'has' if own else 'lacks'} {counts.replace('their', 'its')}."
    if own < total:
        text += " Where counts are missing, the model draws on neighbors, other periods and any covariates."
    if len(ahead := grid.periods[(grid.status == 2).all(axis=1)]):
        text += f" The figures for {_periods(ahead)} lie outside the surveys, and are forecasts."
    if whole is not None and whole.by_sample:
        text += (
            " The overall figures weight areas by their sample counts, which is right only if all were "
            "sampled at the same rate."
        )
    return text


def _top_incomes(contents: Contents, grid: Grid) -> str:
    data, cells = contents.fit.data, contents.fit.data.cells
    last = np.flatnonzero(cells.round == cells.round.max())
    top = cells.counts[last, np.isfinite(cells.edges[last]).sum(1) - 1] / cells.counts[last].sum(1)
    share = np.average(top, weights=cells.households[last])
    text = (
        f"In {_when(data.rounds[-1])}, {'under 0.1%' if share < 0.001 else f'{share:.1%}'} of the households "
        "counted are in the top class, which has no upper limit. Their incomes are assumed. "
        "That affects means and inequality"
    )
    median = [position for position, measure in enumerate(grid.measures) if measure.name == "median"]
    text += ", but not the median." if median and not grid["in_open_class"][median].any() else "."
    if mostly := int((grid["open_class_share"][:, grid.latest] > 0.5).any(axis=0).sum()):
        text += f" That class has most of the income in {counted(mostly, contents.noun)}."
    return text
