"""How the report and the workbook name a measure, explain it and print its numbers."""

import numpy as np

from ..measures.definitions import Measure
from ..messages import Message, as_message
from ..posterior.selection import Tail, chosen_tail
from ..result.fit import Fit

_TAILS = {"burr": "burr-tail-used", "pareto": "pareto-tail-used", "mixture": "mixture-tail-used"}


class Wording:
    def __init__(self, measure: Measure, unit: str | None, estimates: np.ndarray) -> None:
        self.measure, self.label, self.phrase = measure, measure.label(unit), measure.phrase(unit)
        self.subject = self.phrase if measure.family in ("mean", "median") else f"the {self.phrase}"
        self.is_money = measure.kind == "money"
        """Its changes are told in percent of the earlier value."""
        self.is_share = measure.kind == "share"
        """It is printed in percent, and its changes in percentage points."""
        self.unit = (unit or "") if self.is_money else ""
        self._scale = 100 if self.is_share else 1
        sizes = np.abs(estimates[np.isfinite(estimates)]) * self._scale
        usual = (np.median(sizes) if len(sizes) else 1) or 1
        # All numbers of a measure get the same decimals, so that they line up.
        self.decimals = int(np.clip(2 - np.floor(np.log10(usual)) - (self.is_share and usual < 10), 0, 8))

    def text(self, value: float) -> str:
        return f"{value:,.{self.decimals}{'%' if self.is_share else 'f'}}" if np.isfinite(value) else "–"

    def change_text(self, value: float, sign: str = "+") -> str:
        if not np.isfinite(value):
            return "–"
        size = f"{value * self._scale:{sign}z,.{self.decimals}f}" + " points" * self.is_share
        text = f"{value:{sign}z,.1%}" if self.is_money else size
        return text.replace("-", "−")


def worded(text: object) -> str:
    """With options as flags, since the files are written by a command."""
    return as_message(text).with_flags()


def is_scenario(fit: Fit) -> bool:
    return fit.design.origin is not None and bool(fit.design.origin.changed_rounds.size)


def standing(fit: Fit) -> dict[Message, Message]:
    """Why the results cannot be published as estimates: each reason in plain words, by its heading."""
    reasons = [
        (fit.approximate, "preview-heading", "preview-reason"),
        (not fit.approximate and not fit.converged, "unconverged-heading", "unconverged-reason"),
        (is_scenario(fit), "scenario-heading", "scenario-reason"),
    ]
    return {Message(head): Message(why, heading=Message(head)) for holds, head, why in reasons if holds}


def tail_sentence(fit: Fit, tail: Tail | None) -> Message:
    return Message(_TAILS[chosen_tail(fit.model, tail)])
