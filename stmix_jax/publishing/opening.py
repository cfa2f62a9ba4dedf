"""The first part of the report, in plain words: what was estimated, what changed, and how far to trust it."""

import numpy as np

from ..messages import Message
from ..messages.phrases import counted
from ..plots.labels import is_year, period_phrase
from ..result.fit import Fit
from .contents import Contents, Grid
from .extras import Comparisons, Interval, Whole
from .markup import Markup, joined, tag
from .wording import Wording, standing

_MOST_TOLD = 6
POOR_FIT = 1.25


def _series(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _periods(periods: np.ndarray) -> str:
    if len(periods) > 4:
        return f"{len(periods)} periods from {periods[0]:.10g} to {periods[-1]:.10g}"
    prefix = "" if is_year(periods[0]) else "periods " if len(periods) > 1 else "period "
    return prefix + _series([f"{period:.10g}" for period in periods])


def subtitle(contents: Contents, grid: Grid) -> str:
    facts = [counted(len(grid.areas), contents.noun), _periods(grid.periods), contents.unit]
    return " · ".join(filter(None, facts))


def alert(fit: Fit) -> Markup:
    return joined(*(tag("p.alert", text, role="note") for text in standing(fit).values()))


def summary(contents: Contents, grid: Grid, whole: Whole | None, misfit: float) -> Markup:
    subjects = [measure.subject for measure in grid.measures[:_MOST_TOLD]]
    if untold := len(grid.measures[_MOST_TOLD:]):
        subjects.append(counted(untold, "other measure"))
    data, areas = contents.fit.data, counted(len(grid.areas), contents.noun)
    lead = Message("page-lead", subjects=_series(subjects), areas=areas, periods=_periods(grid.periods))
    same = np.array_equal(data.rounds, grid.periods)
    basis = Message("page-basis" if same else "page-basis-rounds", rounds=_periods(data.rounds))
    parts = [tag("p.lead", lead, " ", basis, " ", _extremes(grid))]
    if whole is not None:
        part = "page-pool-counted" if contents.households is None else "page-pool-weighted"
        when = period_phrase(grid.periods[grid.headline], "forecast" * bool(grid.is_forecast[grid.headline]))
        scope = Message("page-pool-all" if whole.areas == len(data.areas) else part, size=whole.areas)
        cards = [
            _card(measure, _one(whole.levels[grid.headline], position), contents.percent)
            for position, measure in enumerate(grid.measures[:_MOST_TOLD])
        ]
        parts += [tag("h3", f"{scope}, {when}"), tag("div.cards", *cards, id="whole")]
    if misfit > POOR_FIT:
        link = tag("a.screen", "How far to trust it", href="#trust")
        parts.append(tag("p.flag", Message("page-misfit-flag"), " ", link))
    return joined(*parts)


def _one(interval: Interval, measure: int) -> list[float]:
    return [float(column[measure, 0]) for column in interval]


def _extremes(grid: Grid) -> str:
    measure, values = grid.measures[0], grid["estimate"][0, grid.headline]
    if np.isfinite(values).sum() < 2:
        return ""
    places = int(np.nanargmin(values)), int(np.nanargmax(values))
    ends = [(measure.text(values[at]), grid.label(at)) for at in places]
    when = period_phrase(grid.periods[grid.headline])
    return Message("page-extremes", when=when, subject=measure.subject, ends=ends)


def _outward(values: list[float], decimals: int) -> tuple[float, float, float]:
    """So that a narrow interval is not printed as none."""
    (estimate, low, high), scale = values, 10**decimals
    return estimate, np.floor(low * scale) / scale, np.ceil(high * scale) / scale


def _card(measure: Wording, values: list[float], level: str) -> Markup:
    estimate, low, high = map(measure.text, _outward(values, measure.decimals + 2 * measure.is_share))
    return tag(
        "div.card",
        tag("p.label", measure.label),
        tag("p.figure", tag("strong", estimate), " ", tag("span.unit", measure.unit and f"({measure.unit})")),
        tag("p.interval", f"{level} interval {low} to {high}"),
        tag("p.note", measure.measure.meaning),
    )


def changes(contents: Contents, grid: Grid, whole: Whole | None, compared: Comparisons) -> Markup:
    if not grid.spans:
        return joined()
    parts = [tag("h2", "What changed")]
    for start, end in grid.spans:
        ahead = bool(grid.is_forecast[end])
        rows = [
            tag(
                "div.change",
                tag("p", *_moved(measure, whole and _one(whole.changes[start, end], position), ahead)),
                _tally(compared.changes[start, end], position, contents.noun),
            )
            for position, measure in enumerate(grid.measures[: 3 if parts[1:] else _MOST_TOLD])
        ]
        span = f"{period_phrase(grid.periods[start])} to {grid.periods[end]:.10g}"
        parts += [tag("h3", f"{'Forecast, from' if ahead else 'From'} {span}"), *rows]
    data, model = contents.fit.data, contents.fit.model
    notes = [Message("page-clear-change", level=contents.percent)]
    if len(data.rounds) > 1 and any(measure.is_money for measure in grid.measures):
        deflated = any(data.price_factor(period) != 1 for period in data.rounds)
        notes.append(Message("page-real-prices" if deflated else "page-nominal-prices"))
    parts.append(tag("p.note", " ".join(notes)))
    if not (model.area_round or model.area_trend or model.class_departures or model.temporal == "separate"):
        parts.append(tag("p.flag", Message("page-common-trend")))
    return tag("section", *parts, id="changes")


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
    interval = f"({measure.change_text(start)} to {measure.change_text(end)})"
    return [name, f" {verb} ", tag("span.interval", interval)]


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
    def point(term: str, text: str, is_doubt: bool = False) -> Markup:
        return tag("div.doubt" if is_doubt else "div", tag("dt", term), tag("dd", text))

    poor = misfit > POOR_FIT
    agreement = Message("page-poor-fit" if poor else "page-good-fit")
    return tag(
        "dl.points",
        point("Precision", _precision(contents, grid)),
        point("Coverage", _coverage(contents, grid, whole)),
        point("Top incomes", _top_incomes(contents, grid)),
        "" if np.isnan(misfit) else point("Fit to the counts", agreement, poor),
        point("What intervals leave out", Message("page-assumptions")),
    )


def _precision(contents: Contents, grid: Grid) -> str:
    measure, at = grid.measures[0], (0, grid.headline)
    with np.errstate(invalid="ignore", divide="ignore"):
        margins = (grid["high"][at] - grid["low"][at]) / 2
        margins = margins / np.abs(grid["estimate"][at]) if measure.is_money else margins
    told = [Message("page-intervals", level=contents.percent)]
    if len(finite := margins[np.isfinite(margins)]):
        usual, wide = (measure.change_text(each, "") for each in np.quantile(finite, [0.5, 0.9]))
        code = "page-margins" if len(margins) >= 10 else "page-usual-margin"
        told.append(Message(code, subject=measure.subject, noun=contents.noun, usual=usual, wide=wide))
    if flagged := int(grid["unreliable"].sum()):
        told.append(Message("page-unreliable", flagged=flagged, total=grid["unreliable"].size))
    return " ".join(told)


def _coverage(contents: Contents, grid: Grid, whole: Whole | None) -> str:
    own, total = int((grid.status[grid.latest] == 0).sum()), len(grid.areas)
    when, noun = period_phrase(grid.periods[grid.latest]), contents.noun
    basis = "page-own-counts" if noun == "area" else "page-member-counts"
    counts = Message(basis, whose="its" if total == 1 else "their")
    if total == 1:
        code = "page-one-counted" if own else "page-one-uncounted"
    else:
        code = "page-all-counted" if own == total else "page-some-counted"
    told = [Message(code, when=when, own=own, total=total, noun=noun, counts=counts)]
    if own < total:
        told.append(Message("page-borrowing"))
    if grid.is_forecast.any():
        told.append(Message("page-forecasts", periods=_periods(grid.periods[grid.is_forecast])))
    if whole is not None and whole.by_sample:
        told.append(Message("page-sample-weights"))
    return " ".join(told)


def _top_incomes(contents: Contents, grid: Grid) -> str:
    data, cells = contents.fit.data, contents.fit.data.cells
    last = np.flatnonzero(cells.round == cells.round.max())
    top = cells.counts[last, np.isfinite(cells.edges[last]).sum(1) - 1] / cells.counts[last].sum(1)
    share = np.average(top, weights=cells.households[last])
    percent = "under 0.1%" if share < 0.001 else f"{share:.1%}"
    spared = grid.measures[0].measure.family == "median" and not grid["in_open_class"][0].any()
    told = [
        Message("page-top-class", when=period_phrase(data.rounds[-1]), share=percent),
        Message("page-median-spared" if spared else "page-top-matters"),
    ]
    if mostly := int((grid["open_class_share"][:, grid.latest] > 0.5).any(axis=0).sum()):
        told.append(Message("page-top-dominates", areas=counted(mostly, contents.noun)))
    return " ".join(told)
