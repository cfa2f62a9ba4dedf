"""How the report and the workbook name a measure, explain it and print its numbers."""

import re
from dataclasses import dataclass

import numpy as np

from ..plots.labels import in_sentence, income_unit, measure_name
from ..posterior.selection import Tail, chosen_tail
from ..result.fit import Fit

_MEANINGS = {
    "median": "Half of the households have less, and half have more.",
    "mean": "All income, divided by the number of households.",
    "gini": "Inequality, from 0 (all incomes equal) to 1 (one household has everything).",
    "theil|mean_log_deviation|atkinson_.*": "Inequality, from 0 (all incomes equal) upward.",
    "palma": "The income of the richest tenth, divided by that of the poorest 40%.",
    "quintile_share_ratio": "The income of the richest fifth, divided by that of the poorest fifth.",
    r"p[\d.]+": "That percentage of the households have less.",
    r"p[\d.]+/p[\d.]+": "The income at one percentile, divided by that at the other.",
    "share_below_.*": "The poverty rate at that line.",
    "poverty_gap_.*": "The shortfall from the line as a share of it, averaged over all households.",
    "poverty_severity_.*": "Like the poverty gap, with more weight on the poorest.",
    "income_share_.*": "The share of all income that goes to those households.",
}


@dataclass(frozen=True)
class Wording:
    name: str
    label: str
    meaning: str
    unit: str
    is_money: bool
    """Its changes are told in percent of the earlier value."""
    is_share: bool
    """It is printed in percent, and its changes in percentage points."""
    decimals: int

    @property
    def subject(self) -> str:
        """As it stands within a sentence."""
        return (
            in_sentence(self.label) if self.name in ("mean", "median") else f"the {in_sentence(self.label)}"
        )

    def text(self, value: float) -> str:
        return f"{value:,.{self.decimals}{'%' if self.is_share else 'f'}}" if np.isfinite(value) else "–"

    def change_text(self, value: float, sign: str = "+") -> str:
        if not np.isfinite(value):
            return "–"
        if self.is_money:
            text = f"{value:{sign}z,.1%}"
        else:
            text = (
                f"{value * (100 if self.is_share else 1):{sign}z,.{self.decimals}f}"
                + " points" * self.is_share
            )
        return text.replace("-", "−")


def wording(name: str, unit: str | None, estimates: np.ndarray) -> Wording:
    is_share = name.startswith(("share_below_", "poverty_gap_", "poverty_severity_", "income_share_"))
    is_money = income_unit(name, "any") is not None
    sizes = np.abs(estimates[np.isfinite(estimates)]) * (100 if is_share else 1)
    usual = (np.median(sizes) if len(sizes) else 1) or 1
    # All numbers of a measure get the same decimals, so that they line up.
    decimals = int(np.clip(2 - np.floor(np.log10(usual)) - (is_share and usual < 10), 0, 8))
    return Wording(
        name=name,
        label=measure_name(name, unit).replace(r"\$", "$"),
        meaning=next((text for pattern, text in _MEANINGS.items() if re.fullmatch(pattern, name)), ""),
        unit=(unit or "") if is_money else "",
        is_money=is_money,
        is_share=is_share,
        decimals=decimals,
    )


def is_scenario(fit: Fit) -> bool:
    return fit.design.origin is not None and bool(fit.design.origin.changed_rounds.size)


def standing(fit: Fit) -> list[str]:
    """Why the results cannot be published as estimates, in plain words."""
    reasons = []
    if fit.approximate:
        reasons.append(
            "Approximate preview: do not publish. These figures come from a quick approximation, so "
            "estimates may be off and intervals too narrow."
        )
    elif not fit.converged:
        reasons.append(
            "Not ready to publish. The computation has not converged, so estimates and intervals may be off."
        )
    if is_scenario(fit):
        reasons.append(
            "A scenario, not an estimate of what was. The covariates of survey rounds were changed after "
            "the fit."
        )
    return reasons


def is_technical(warning: str) -> bool:
    """Whether the opening says it in plain words already."""
    return bool(re.search(r"converge|R-hat|open_class_share|squared residual|APPROXIMATE", warning))


def tail_sentence(fit: Fit, tail: Tail | None) -> str:
    tails = {"burr": "a Burr tail", "pareto": "a Pareto tail", "mixture": "the log-normal mixture's own tail"}
    return f"Incomes in the open top class follow {tails[chosen_tail(fit.model, tail)]}."
