"""The first part of the report, in plain words: what was estimated, what changed, and how far to trust it."""

import numpy as np

from ..about import with_currency
from ..messages import Message, as_message, templates
from ..messages.phrases import counted
from ..plots.labels import is_year
from ..result.fit import Fit
from ..windows import period_of
from .contents import ENDED, IN_WINDOW, WITH_COUNTS, Contents, Grid
from .extras import Comparisons, Interval, Whole
from .markup import Markup, joined, tag
from .wording import Wording, standing, tail_basis

_MOST_TOLD = 6
POOR_FIT = 1.25


def _series(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _periods(contents: Contents, periods: np.ndarray) -> str:
    labels = [contents.when(period).removeprefix("period ") for period in periods]
    if len(periods) > 4:
        return f"{len(periods)} periods from {labels[0]} to {labels[-1]}"
    return ("" if is_year(periods[0]) else "periods " if len(periods) > 1 else "period ") + _series(labels)


def subtitle(contents: Contents, grid: Grid) -> Markup:
    facts = [counted(len(grid.areas), contents.kind), _periods(contents, grid.periods), contents.unit]
    return joined(
        tag("p.subtitle", " · ".join(filter(None, facts))),
        contents.about.source and tag("p.source", Message("page-source", source=contents.about.source)),
        tag("p.remark", str(contents.note)) if contents.note else "",
    )


def alert(fit: Fit, misfit: float) -> Markup:
    reasons = [*standing(fit).values(), *[Message("page-misfit-flag")] * (misfit > POOR_FIT)]
    return joined(*(tag("p.alert", text, role="note") for text in reasons))


def summary(contents: Contents, grid: Grid, whole: Whole | None) -> Markup:
    subjects = [measure.subject for measure in grid.measures[:_MOST_TOLD]]
    if untold := len(grid.measures[_MOST_TOLD:]):
        subjects.append(counted(untold, "other measure"))
    data, areas = contents.fit.data, counted(len(grid.areas), contents.kind)
    periods = _periods(contents, grid.periods)
    lead = Message("page-lead", subjects=_series(subjects), areas=areas, periods=periods)
    code = "page-basis" if np.array_equal(data.rounds, grid.periods) else "page-basis-rounds"
    basis = Message(code, rounds=_periods(contents, data.rounds), universe=contents.universe)
    parts = [tag("p.lead", lead, " ", basis, " ", _extremes(grid))]
    if whole is not None:
        part = "page-pool-counted" if contents.households is None else "page-pool-weighted"
        when = grid.labels[grid.headline] + " (forecast)" * bool(grid.is_forecast[grid.headline])
        code = "page-pool-all" if whole.is_all else part
        scope = Message(code, size=whole.areas, areas=contents.members)
        levels, period = np.hstack(whole.levels[grid.headline]).tolist(), grid.periods[grid.headline]
        cards = [_card(contents, *each, period) for each in zip(grid.measures, levels, strict=True)]
        parts += [tag("h3", f"{scope}, {when}"), tag("div.cards", *cards[:_MOST_TOLD], id="whole")]
    return joined(*parts)


def _extremes(grid: Grid) -> str:
    measure = grid.measures[0]
    values = np.stack([grid[column][0, grid.headline] for column in ("estimate", "low", "high")], axis=1)
    if np.isfinite(values[:, 0]).sum() < 2:
        return ""
    places = int(np.nanargmin(values[:, 0])), int(np.nanargmax(values[:, 0]))
    ends = [(measure.texts(values[at])[0], grid.label(at)) for at in places]
    return Message("page-extremes", when=grid.labels[grid.headline], subject=measure.subject, ends=ends)


def _top_edge(contents: Contents, period: float) -> str:
    """Where the open class begins in most areas."""
    edge = np.quantile(contents.fit.data.tail_edges(period)[:, 1], 0.5, method="lower")
    text = with_currency(f"{float(f'{edge:.4g}'):,.12g}", contents.about.currency)
    return f"{text} ({contents.unit})" if contents.unit and not contents.about.currency else text


def _card(contents: Contents, measure: Wording, values: list[float], period: float) -> Markup:
    estimate, low, high = measure.texts(values)
    unit = f"({measure.unit})" if measure.unit and "{}" not in measure.currency else ""
    limit = Message("page-top-limit", edge=_top_edge(contents, period))
    return tag(
        "div.card",
        tag("p.label", measure.label),
        tag("p.figure", tag("strong", estimate), " ", tag("span.unit", unit)),
        tag("p.interval", f"{contents.percent} interval {low} to {high}"),
        tag("p.note", measure.meaning, f" {limit}" * measure.measure.uses_top_incomes),
    )


def changes(contents: Contents, grid: Grid, whole: Whole | None, compared: Comparisons) -> Markup:
    if not grid.spans:
        return joined()
    parts = [tag("h2", "What changed")]
    for start, end in grid.spans:
        ahead, overall = bool(grid.is_forecast[end]), whole and np.hstack(whole.changes[start, end]).tolist()
        rows = [
            tag(
                "div.change",
                tag("p", *_moved(measure, overall and overall[position], ahead)),
                _tally(contents, compared.changes[start, end], position),
            )
            for position, measure in enumerate(grid.measures[: 3 if parts[1:] else _MOST_TOLD])
        ]
        span = f"{grid.labels[start]} to {grid.labels[end].removeprefix('period ')}"
        parts += [tag("h3", f"{'Forecast, from' if ahead else 'From'} {span}"), *rows]
    data, model = contents.fit.data, contents.fit.model
    notes = [Message("page-clear-change", level=contents.percent)]
    if len(data.rounds) > 1 and any(measure.is_money for measure in grid.measures):
        deflated = any(data.price_factor(period) != 1 for period in data.rounds[np.unique(data.cells.round)])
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
    (middle, start, end), (size, *_) = measure.change_texts(values), measure.change_texts(values, sign="")
    if low <= 0 <= high:
        verb = f"shows no clear change overall: {middle}"
    else:
        words = ("is expected to fall", "is expected to rise") if ahead else ("fell", "rose")
        verb = f"{words[estimate > 0]} by {size.lstrip('−')} overall"
    return [name, f" {verb} ", tag("span.interval", f"({start} to {end})")]


def _tally(contents: Contents, change: Interval, measure: int) -> Markup:
    down, up = int((change.high[measure] < 0).sum()), int((change.low[measure] > 0).sum())
    unclear = int(np.isfinite(change.estimate[measure]).sum()) - up - down
    parts = {"down": down, "unclear": unclear, "up": up}
    bar = [tag(f"span.{name}", style=f"flex-grow:{count}") for name, count in parts.items() if count]
    texts = f"Down in {counted(down, contents.kind)}", f"Unclear in {unclear:,}", f"Up in {up:,}"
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
        point("Limits of the data", limits, True) if (limits := _limits(contents)) else "",
        point("What intervals leave out", Message("page-assumptions")),
    )


def _limits(contents: Contents) -> str:
    """What warnings mean for the reader, without their advice."""
    codes = [f"{as_message(each).code}.plain" for each in (*contents.warnings, *contents.fit.data.notes)]
    return " ".join(dict.fromkeys(Message(code) for code in codes if code in templates()))


def _precision(contents: Contents, grid: Grid) -> str:
    measure, at = grid.measures[0], (0, grid.headline)
    with np.errstate(invalid="ignore", divide="ignore"):
        margins = (grid["high"][at] - grid["low"][at]) / 2
        margins = margins / np.abs(grid["estimate"][at]) if measure.is_money else margins
    told = [Message("page-intervals", level=contents.percent)]
    if len(finite := margins[np.isfinite(margins)]):
        usual, wide = (measure.change_texts([each] * 3, "")[0] for each in np.quantile(finite, [0.5, 0.9]))
        code = "page-margins" if len(margins) >= 10 else "page-usual-margin"
        told.append(Message(code, subject=measure.subject, noun=contents.noun, usual=usual, wide=wide))
    if flagged := int(grid["unreliable"].sum()):
        told.append(Message("page-unreliable", flagged=flagged, total=grid["unreliable"].size))
    return " ".join(told)


def _coverage(contents: Contents, grid: Grid, whole: Whole | None) -> str:
    status, when, noun = grid.status[grid.latest], grid.labels[grid.latest], contents.noun
    own, total = int(np.isin(status, [WITH_COUNTS, IN_WINDOW]).sum()), int((status != ENDED).sum())
    basis = "page-own-counts" if contents.regions is None else "page-member-counts"
    counts = Message(basis, whose="its" if total == 1 else "their", areas=contents.members)
    if total == 1:
        code = "page-one-counted" if own else "page-one-uncounted"
    else:
        code = "page-all-counted" if own == total else "page-some-counted"
    told: list[str] = [
        Message(code, when=when, own=own, total=total, noun=noun, nouns=contents.nouns, counts=counts)
    ]
    if own < total:
        told.append(Message("page-borrowing"))
    if gone := [grid.label(int(at)) for at in np.flatnonzero(grid.status[-1] == ENDED)]:
        told.append(Message("page-ended", names="; ".join(gone[:5]) + "; …" * (len(gone) > 5)))
    if "Tables" in contents.credits:
        told.append(contents.credits["Tables"])
    elif contents.span(grid.periods[grid.latest]) > 1:
        told.append(Message("page-windows", when=when))
    if grid.is_forecast.any():
        told.append(Message("page-forecasts", periods=_periods(contents, grid.periods[grid.is_forecast])))
    cells = contents.fit.data.cells
    if whole and contents.households is None and cells.are_unscaled:
        told.append(Message("page-sample-weights"))
    return " ".join(told)


def _top_incomes(contents: Contents, grid: Grid) -> str:
    data, cells = contents.fit.data, contents.fit.data.cells
    last = np.flatnonzero(cells.round == cells.round.max())
    top = cells.counts[last, np.isfinite(cells.edges[last]).sum(1) - 1] / cells.counts[last].sum(1)
    share = np.average(top, weights=cells.households[last])
    percent = "under 0.1%" if share < 0.001 else f"{share:.1%}"
    spared = grid.measures[0].measure.family == "median" and not grid["in_open_class"][0].any()
    latest = period_of(data.rounds[-1], data.spans[last].max())
    when, edge = contents.when(latest), _top_edge(contents, latest)
    told = [
        Message("page-top-class", when=when, share=percent, universe=contents.universe, edge=edge),
        tail_basis(contents.fit, contents.tail),
        Message("page-median-spared" if spared else "page-top-matters"),
    ]
    if mostly := int((grid["open_class_share"][:, grid.latest] > 0.5).any(axis=0).sum()):
        told.append(Message("page-top-dominates", areas=counted(mostly, contents.kind)))
    return " ".join(told)
