"""How the report and the workbook name a measure, explain it and print its numbers."""

from collections.abc import Sequence

import numpy as np

from ..about import with_currency
from ..measures.definitions import Measure
from ..messages import Message
from ..model.observations.kinds import kinds_in
from ..posterior.selection import Tail, chosen_tail
from ..result.fit import Fit

_TAILS = {"burr": "burr-tail-used", "pareto": "pareto-tail-used", "mixture": "mixture-tail-used"}


class Wording:
    def __init__(
        self, measure: Measure, unit: str | None, currency: str, universe: str, estimates: np.ndarray
    ) -> None:
        self.measure, self.meaning = measure, measure.meaning(universe)
        self.label, self.phrase = (each(unit, currency, universe) for each in (measure.label, measure.phrase))
        self.subject = self.phrase if measure.family in ("mean", "median") else f"the {self.phrase}"
        self.is_money = measure.kind == "money"
        """Its changes are told in percent of the earlier value."""
        self.is_share = measure.kind == "share"
        """It is printed in percent, and its changes in percentage points."""
        self.unit = (unit or "") if self.is_money else ""
        self.currency = currency if self.is_money else ""
        self._scale = 100 if self.is_share else 1
        sizes = np.abs(estimates[np.isfinite(estimates)]) * self._scale
        usual = (np.median(sizes) if len(sizes) else 1) or 1
        self.decimals = int(np.clip(2 - np.floor(np.log10(usual)) - (self.is_share and usual < 10), 0, 8))
        """The most that any of its numbers gets."""

    def texts(self, interval: Sequence[float]) -> list[str]:
        """Of an estimate and the ends of its interval."""
        pattern = "{}%" if self.is_share else self.currency
        return _rounded(np.multiply(interval, self._scale), self.decimals, "", pattern)

    def change_texts(self, interval: Sequence[float], sign: str = "+") -> list[str]:
        if self.is_money:
            return _rounded(np.multiply(interval, 100), 1, sign, "{}%")
        return _rounded(np.multiply(interval, self._scale), self.decimals, sign, "{} points" * self.is_share)


def _rounded(interval: np.ndarray, most: int, sign: str, pattern: str) -> list[str]:
    """To the first digit of a quarter of the interval, as in the page's script."""
    estimate, low, high = values = interval.tolist()
    step = min((high - low) / 4, abs(estimate) or np.inf)
    digits = -int(np.floor(np.log10(step))) if 0 < step < np.inf else most
    if digits > most:  # outward, so that a narrow interval is not printed as none
        digits, scale = most, 10**most
        values = [estimate, np.floor(low * scale) / scale, np.ceil(high * scale) / scale]
    texts = {each: f"{round(each, digits):{sign}z,.{max(digits, 0)}f}".replace("-", "−") for each in values}
    return [with_currency(texts[each], pattern) if np.isfinite(each) else "–" for each in values]


def is_scenario(fit: Fit) -> bool:
    return fit.design.origin is not None and bool(fit.design.origin.changed_rounds.size)


def standing(fit: Fit) -> dict[Message, Message]:
    """Why the results cannot be published as estimates: each reason in plain words, by its heading."""
    few = bool(fit._slow_areas)
    reasons = [
        (fit.approximate, "preview-heading", "preview-reason"),
        (not (fit.approximate or fit.converged or few), "unconverged-heading", "unconverged-reason"),
        (few, "slow-areas-heading", "slow-areas-reason"),
        (is_scenario(fit), "scenario-heading", "scenario-reason"),
    ]
    return {Message(head): Message(why, heading=Message(head)) for holds, head, why in reasons if holds}


def tail_sentence(fit: Fit, tail: Tail | None) -> str:
    return f"{Message(_TAILS[chosen_tail(fit.model, tail)])} {tail_basis(fit, tail)}"


def tail_basis(fit: Fit, tail: Tail | None) -> Message:
    """What tells the income of the open class. The mixture's own tail heeds no published figure."""
    data, tail = fit.data, chosen_tail(fit.model, tail)
    used = [kind.name for kind in kinds_in(data, fit.model) if tail != "mixture"]
    is_top = np.isinf(data.cells.edges[:, 1:])
    if "class_means" in used and np.isfinite(np.asarray(data.class_means)[is_top]).any():
        return Message("top-from-totals")
    if "known_means" in used:
        return Message("top-from-means")
    return Message("top-assumed", how=Message("top-as-in-surveys" if tail == "burr" else "top-extrapolated"))
