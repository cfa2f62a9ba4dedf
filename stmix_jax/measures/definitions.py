"""The record of a measure, and the functions that make one."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..about import with_currency
from ..distribution.base import Batch, Distribution
from ..errors import InputError
from ..io.parsing.sources import is_frame
from ..messages import Message
from ..messages.phrases import capitalized
from ..numerics import namespace
from ..posterior.regions import ByArea
from .poverty_lines import AreaLines, OwnMedianLine, RelativeLine

__all__ = [
    "Distribution",
    "atkinson",
    "custom",
    "income_share",
    "of_national_median",
    "of_own_median",
    "poverty_gap",
    "poverty_severity",
    "quantile",
    "quantile_ratio",
    "share_below",
]


Line = float | RelativeLine | OwnMedianLine | ByArea


@dataclass(frozen=True)
class Measure:
    """A named function of a distribution."""

    name: str
    function: Callable[..., Batch] = field(repr=False)
    """Takes the distribution, and then the poverty line if there is one."""
    line: float | RelativeLine | OwnMedianLine | AreaLines | None = None
    highest_quantile: float = 0.0
    """The probability of the highest quantile that it uses, which may lie in the open class."""
    uses_top_incomes: bool = False
    """Whether it depends on the incomes within the open class, however few households are there."""
    kind: Literal["money", "share", "index"] = field(default="index", repr=False)
    family: str = field(default="custom", repr=False)
    """Whose words it has in messages/measures.toml. They are filled in with the `parameters`."""
    parameters: tuple[float | Message, ...] = field(default=(), repr=False)

    @property
    def compiles(self) -> bool:
        """A user's function may need NumPy, and the moments of a high aversion need float64."""
        return self.family != "custom" and not (self.family == "atkinson" and self.parameters > (2,))

    def phrase(self, unit: str | None = None, currency: str = "", universe: str = "households") -> str:
        """What it is called within a sentence. A fixed line gets the currency's sign, or else the unit."""
        is_fixed = isinstance(self.line, float)
        at = [with_currency(str(self.parameters[0]), currency)] if is_fixed else self.parameters
        words = Message(f"{self.family}.phrase", name=self.name, at=at, universe=universe)
        return f"{words} ({unit})" if unit and is_fixed and not currency else words

    def label(self, unit: str | None = None, currency: str = "", universe: str = "households") -> str:
        return self.name if self.family == "custom" else capitalized(self.phrase(unit, currency, universe))

    def meaning(self, universe: str = "households") -> str:
        return Message(f"{self.family}.meaning", universe=universe)

    def amount(self, distribution: Distribution, given: Batch | None = None) -> Batch | None:
        """Of its line. `given` is the national median for a line relative to it, or the lines by area."""
        if isinstance(self.line, OwnMedianLine):
            return self.line.fraction * distribution.quantile(0.5)
        if isinstance(self.line, RelativeLine):
            assert given is not None
            return self.line.fraction * given
        return given if isinstance(self.line, AreaLines) else self.line

    def __call__(self, distribution: Distribution, given: Batch | None = None) -> Batch:
        amount = self.amount(distribution, given)
        return self.function(distribution) if amount is None else self.function(distribution, amount)


MeasureLike = str | Measure | Callable[[Distribution], Batch]


def _number(value: object, allowed: Callable[[float], bool], fault: str, **facts: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not allowed(float(value)):
        raise InputError.of(fault, value=value, **facts)
    return float(value)


def _probability(value: object) -> float:
    return _number(value, lambda p: 0 < p < 1, "unusable-quantile")


def _percentile(probability: float) -> str:
    return f"p{100 * probability:.10g}"


def quantile(probability: float) -> Measure:
    """The income that a share `probability` of households is below. `quantile(0.1)` is named `p10`."""
    p = _probability(probability)
    measure = Measure(_percentile(p), lambda d: d.quantile(p), highest_quantile=p)
    return replace(measure, kind="money", family="quantile", parameters=(100 * p,))


def quantile_ratio(upper: float, lower: float) -> Measure:
    """One quantile over another. `quantile_ratio(0.9, 0.1)` is named `p90/p10`."""
    p, q = _probability(upper), _probability(lower)
    name = f"{_percentile(p)}/{_percentile(q)}"
    measure = Measure(name, lambda d: d.quantile(p) / d.quantile(q), highest_quantile=max(p, q))
    return replace(measure, family="quantile_ratio", parameters=(100 * p, 100 * q))


def income_share(lower: float, upper: float) -> Measure:
    """The share of all income that goes to the households between two quantiles.

    `income_share(0.9, 1)` is the top tenth's, named `income_share_p90_p100`.
    """
    p = _number(lower, lambda p: 0 <= p < 1, "unusable-lower-share")
    q = _number(upper, lambda q: p < q <= 1, "unusable-upper-share", lower=p)
    return Measure(
        f"income_share_{_percentile(p)}_{_percentile(q)}",
        lambda d: (d.lorenz(q) if q < 1 else 1 + 0 * d.mean()) - (d.lorenz(p) if p > 0 else 0.0),
        highest_quantile=q if q < 1 else p,
        uses_top_incomes=True,
        kind="share",
        family="income_share",
        parameters=(100 * p, 100 * q),
    )


def of_national_median(fraction: float) -> RelativeLine:
    """A poverty line at a fraction of the median of all areas pooled, in each period and posterior draw.

    Pass it to `share_below`, `poverty_gap` or `poverty_severity`. It needs the number of households in every
    area: see `households` in `summarize`.
    """
    return RelativeLine(_number(fraction, lambda f: 0 < f <= 10, "unusable-line-fraction", whose="national"))


def of_own_median(fraction: float) -> OwnMedianLine:
    """A poverty line at a fraction of each area's or region's own median, in each period and posterior draw.

    Pass it to `share_below`, `poverty_gap` or `poverty_severity`.
    """
    return OwnMedianLine(_number(fraction, lambda f: 0 < f <= 10, "unusable-line-fraction", whose="own"))


def _with_line(family: str, function: Callable[[Distribution, Batch], Batch], line: Line) -> Measure:
    def at(checked: Any, ending: str, words: Message) -> Measure:
        name = f"{family}_{ending}"
        median = 0.5 * isinstance(checked, OwnMedianLine)
        return Measure(name, function, checked, median, kind="share", family=family, parameters=(words,))

    if isinstance(line, RelativeLine):
        return at(line, f"{line.fraction:.10g}_median", Message("national-line", percent=100 * line.fraction))
    if isinstance(line, OwnMedianLine):
        return at(line, f"{line.fraction:.10g}_own_median", Message("own-line", percent=100 * line.fraction))
    names_a_file = isinstance(line, str) and re.search(r"\.[A-Za-z]+$", line)
    if names_a_file or is_frame(line) or isinstance(line, pd.Series | Mapping | PathLike):
        return at(AreaLines(line), "area_line", Message("area-line"))  # type: ignore[arg-type]
    amount = _number(line, lambda z: 0 < z < math.inf, "unusable-poverty-line", measure=family)
    return at(amount, f"{amount:.12g}", Message("fixed-line", amount=amount))


def share_below(line: Line) -> Measure:
    """The share of households below a line, whatever their size.

    Args:
        line: An income, in prices of the base period; a line from `of_national_median` or `of_own_median`; or
            an income for each area, as a mapping or a table with `area`, `line` and optionally `period`. In a
            region, each household is then compared with its own area's line. The measure is named like
            `share_below_25000`, `share_below_0.6_median`, `share_below_0.6_own_median` or
            `share_below_area_line`.
    """
    return _with_line("share_below", lambda d, z: d.cdf(z), line)


def poverty_gap(line: Line) -> Measure:
    """The mean over all households of max(1 - income / line, 0). The line is as in `share_below`."""
    return _with_line("poverty_gap", lambda d, z: d.cdf(z) - d.moment(1, z) / z, line)


def poverty_severity(line: Line) -> Measure:
    """The mean over all households of max(1 - income / line, 0) squared. The line is as in `share_below`."""
    return _with_line(
        "poverty_severity", lambda d, z: d.cdf(z) - 2 * d.moment(1, z) / z + d.moment(2, z) / z**2, line
    )


def atkinson(aversion: float = 0.5) -> Measure:
    """The Atkinson index with a positive aversion to inequality, named like `atkinson_0.5`."""
    e = _number(aversion, lambda e: 0 < e < math.inf, "unusable-aversion")

    def index(d: Distribution) -> Batch:
        equivalent = np.e ** d.log_moment(0) if abs(e - 1) < 1e-8 else d.moment(1 - e) ** (1 / (1 - e))
        return 1 - equivalent / d.mean()

    return Measure(f"atkinson_{e:.10g}", index, uses_top_incomes=True, family="atkinson", parameters=(e,))


def custom(name: str, function: Callable[[Distribution], Batch]) -> Measure:
    """Your own measure. A plain function also serves as a measure, under its own name.

    Args:
        name: What the `measure` column calls it.
        function: Takes a `Distribution`, which is a batch of them, and returns an array of its `shape`, for
            example `lambda d: d.cdf(2 * d.quantile(0.5))`. It is called on many batches, from several
            threads, and must treat each element on its own.
    """
    if not isinstance(name, str) or not name or not callable(function):
        raise InputError.of("unusable-custom-measure")

    def checked(d: Distribution) -> Batch:
        values = np.asarray(function(d), dtype=float)
        if values.shape != d.shape:
            raise InputError.of("custom-measure-shape", measure=name, returned=values.shape, wanted=d.shape)
        return values

    return Measure(name, checked, uses_top_incomes=True)


def _log_mean(distribution: Distribution) -> Batch:
    mean = distribution.mean()
    return namespace(mean).log(mean)


def _plain(name: str, function: Callable[[Distribution], Batch], **others: Any) -> Measure:
    return replace(Measure(name, function, uses_top_incomes=True, family=name), **others)


WITHOUT_PARAMETERS = (
    _plain("mean", lambda d: d.mean(), kind="money"),
    _plain("median", lambda d: d.quantile(0.5), kind="money", highest_quantile=0.5, uses_top_incomes=False),
    _plain("gini", lambda d: d.gini()),
    _plain("theil", lambda d: d.log_moment(1) / d.mean() - _log_mean(d)),
    _plain("mean_log_deviation", lambda d: _log_mean(d) - d.log_moment(0)),
    _plain("palma", lambda d: (1 - d.lorenz(0.9)) / d.lorenz(0.4), highest_quantile=0.9),
    _plain("quintile_share_ratio", lambda d: (1 - d.lorenz(0.8)) / d.lorenz(0.2), highest_quantile=0.8),
)
