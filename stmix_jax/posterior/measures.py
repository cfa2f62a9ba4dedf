"""Measures of an income distribution, for `summarize` and its relatives.

Any measure can be asked for by the name that tables give it, in any letter case: `"mean"`, `"median"`,
`"gini"`, `"theil"`, `"mean_log_deviation"`, `"palma"`, `"quintile_share_ratio"`, a percentile such as
`"p10"`, a ratio of two such as `"p90/p10"`, or one such as `"share_below_25000"` that a function here makes.
Amounts are in prices of the base period.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.parsing.sources import is_frame
from .distributions import Distribution
from .numerics import Batch
from .poverty_lines import AreaLines, OwnMedianLine, RelativeLine
from .regions import ByArea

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

    def __call__(self, distribution: Distribution, given: Batch | None = None) -> Batch:
        """`given` is the national median for a line relative to it, or the amounts of lines by area."""
        if self.line is None:
            return self.function(distribution)
        if isinstance(self.line, OwnMedianLine):
            return self.function(distribution, self.line.fraction * distribution.quantile(0.5))
        if isinstance(self.line, RelativeLine):
            assert given is not None
            return self.function(distribution, self.line.fraction * given)
        return self.function(distribution, given if isinstance(self.line, AreaLines) else self.line)


MeasureLike = str | Measure | Callable[[Distribution], Batch]


def _number(value: object, allowed: Callable[[float], bool], need: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not allowed(float(value)):
        raise InputError(f"{need}; got {value!r}.")
    return float(value)


def _probability(value: object) -> float:
    return _number(value, lambda p: 0 < p < 1, "Give a probability between 0 and 1, such as 0.9 for p90")


def _percentile(probability: float) -> str:
    return f"p{100 * probability:.10g}"


def quantile(probability: float) -> Measure:
    """The income that a share `probability` of households is below. `quantile(0.1)` is named `p10`."""
    p = _probability(probability)
    return Measure(_percentile(p), lambda d: d.quantile(p), highest_quantile=p)


def quantile_ratio(upper: float, lower: float) -> Measure:
    """One quantile over another. `quantile_ratio(0.9, 0.1)` is named `p90/p10`."""
    p, q = _probability(upper), _probability(lower)
    name = f"{_percentile(p)}/{_percentile(q)}"
    return Measure(name, lambda d: d.quantile(p) / d.quantile(q), highest_quantile=max(p, q))


def income_share(lower: float, upper: float) -> Measure:
    """The share of all income that goes to the households between two quantiles.

    `income_share(0.9, 1)` is the top tenth's, named `income_share_p90_p100`.
    """
    p = _number(lower, lambda p: 0 <= p < 1, "income_share needs a lower probability from 0 to under 1")
    q = _number(upper, lambda q: p < q <= 1, f"income_share needs an upper probability over {p:g}, at most 1")
    return Measure(
        f"income_share_{_percentile(p)}_{_percentile(q)}",
        lambda d: (d.lorenz(q) if q < 1 else np.ones(d.shape)) - (d.lorenz(p) if p > 0 else 0.0),
        highest_quantile=q if q < 1 else p,
        uses_top_incomes=True,
    )


def of_national_median(fraction: float) -> RelativeLine:
    """A poverty line at a fraction of the median of all areas pooled, in each period and posterior draw.

    Pass it to `share_below`, `poverty_gap` or `poverty_severity`. It needs the number of households in every
    area: see `households` in `summarize`.
    """
    need = "of_national_median needs a fraction above 0 and at most 10, such as 0.6 for 60%"
    return RelativeLine(_number(fraction, lambda f: 0 < f <= 10, need))


def of_own_median(fraction: float) -> OwnMedianLine:
    """A poverty line at a fraction of each area's or region's own median, in each period and posterior draw.

    Pass it to `share_below`, `poverty_gap` or `poverty_severity`.
    """
    need = "of_own_median needs a fraction above 0 and at most 10, such as 0.6 for 60%"
    return OwnMedianLine(_number(fraction, lambda f: 0 < f <= 10, need))


def _with_line(name: str, function: Callable[[Distribution, Batch], Batch], line: Line) -> Measure:
    if isinstance(line, RelativeLine):
        return Measure(f"{name}_{line.fraction:.10g}_median", function, line)
    if isinstance(line, OwnMedianLine):
        return Measure(f"{name}_{line.fraction:.10g}_own_median", function, line)
    names_a_file = isinstance(line, str) and re.search(r"\.[A-Za-z]+$", line)
    if names_a_file or is_frame(line) or isinstance(line, pd.Series | Mapping | PathLike):
        return Measure(f"{name}_area_line", function, AreaLines(line))  # type: ignore[arg-type]
    need = (
        f"{name} needs a positive income, a table of them by area, or a line such as of_national_median(0.6)"
    )
    amount = _number(line, lambda z: 0 < z < math.inf, need)
    return Measure(f"{name}_{amount:.12g}", function, amount)


def share_below(line: Line) -> Measure:
    """The share of households below a line: the poverty rate.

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
    e = _number(
        aversion, lambda e: 0 < e < math.inf, "atkinson needs a positive aversion, such as 0.5, 1 or 2"
    )

    def index(d: Distribution) -> Batch:
        equivalent = np.exp(d.log_moment(0)) if abs(e - 1) < 1e-8 else d.moment(1 - e) ** (1 / (1 - e))
        return 1 - equivalent / d.mean()

    return Measure(f"atkinson_{e:.10g}", index, uses_top_incomes=True)


def custom(name: str, function: Callable[[Distribution], Batch]) -> Measure:
    """Your own measure. A plain function also serves as a measure, under its own name.

    Args:
        name: What the `measure` column calls it.
        function: Takes a `Distribution`, which is a batch of them, and returns an array of its `shape`, for
            example `lambda d: d.cdf(2 * d.quantile(0.5))`. It is called on many batches, from several
            threads, and must treat each element on its own.
    """
    if not isinstance(name, str) or not name or not callable(function):
        raise InputError(
            'custom needs a name and a function, as in custom("spread", lambda d: d.moment(0.5)).'
        )

    def checked(d: Distribution) -> Batch:
        values = np.asarray(function(d), dtype=float)
        if values.shape != d.shape:
            raise InputError(
                f"The measure {name!r} returned shape {values.shape} for distributions of shape {d.shape}. "
                "Return one value for each; do not average over them."
            )
        return values

    return Measure(name, checked, uses_top_incomes=True)


def _of_all_incomes(name: str, function: Callable[[Distribution], Batch], quantile: float = 0.0) -> Measure:
    return Measure(name, function, highest_quantile=quantile, uses_top_incomes=True)


_NAMED = {
    measure.name: measure
    for measure in (
        _of_all_incomes("mean", lambda d: d.mean()),
        Measure("median", lambda d: d.quantile(0.5), highest_quantile=0.5),
        _of_all_incomes("gini", lambda d: d.gini()),
        _of_all_incomes("theil", lambda d: d.log_moment(1) / d.mean() - np.log(d.mean())),
        _of_all_incomes("mean_log_deviation", lambda d: np.log(d.mean()) - d.log_moment(0)),
        _of_all_incomes("palma", lambda d: (1 - d.lorenz(0.9)) / d.lorenz(0.4), 0.9),
        _of_all_incomes("quintile_share_ratio", lambda d: (1 - d.lorenz(0.8)) / d.lorenz(0.2), 0.8),
    )
}
_ALIASES = {"qsr": "quintile_share_ratio", "s80/s20": "quintile_share_ratio"}
_POVERTY = {each.__name__: each for each in (share_below, poverty_gap, poverty_severity)}
_AMOUNT = r"(\d+(?:\.\d+)?(?:e[+-]\d+)?)"


def _parse(name: str) -> Measure | None:
    """The measure that has this name in a table."""
    name = _ALIASES.get(name, name)
    if found := re.fullmatch(rf"p{_AMOUNT}(?:/p{_AMOUNT})?", name):
        shares = [float(percent) / 100 for percent in found.groups() if percent]
        return quantile(*shares) if len(shares) == 1 else quantile_ratio(*shares)
    if found := re.fullmatch(rf"({'|'.join(_POVERTY)})_(?:{_AMOUNT}(_median|_own_median)?|area_line)", name):
        if found[2] is None:
            raise InputError(f"{name} needs the lines. In Python, pass measures.{found[1]}(table).")
        line = {None: float, "_median": of_national_median, "_own_median": of_own_median}[found[3]]
        return _POVERTY[found[1]](line(float(found[2])))  # type: ignore[operator]
    if found := re.fullmatch(rf"income_share_p{_AMOUNT}_p{_AMOUNT}", name):
        return income_share(float(found[1]) / 100, float(found[2]) / 100)
    if found := re.fullmatch(rf"atkinson_{_AMOUNT}", name):
        return atkinson(float(found[1]))
    return _NAMED.get(name)


def _resolve(measure: MeasureLike) -> Measure:
    if isinstance(measure, Measure):
        return measure
    if isinstance(measure, str):
        if parsed := _parse(measure.strip().lower()):
            return parsed
    elif callable(measure):
        name = getattr(measure, "__name__", "custom").strip("<>")
        if getattr(measure, "__module__", None) == __name__ and name in __all__:
            raise InputError(
                f"measures.{name} makes a measure. Call it with its parameter: measures.{name}(...)."
            )
        return custom(name, measure)
    raise InputError(
        f"Unknown measure {measure!r}. Use one of {', '.join(_NAMED)}, a percentile such as p10, a ratio "
        "such as p90/p10, or a name like share_below_25000, income_share_p90_p100 or atkinson_0.5."
    )


def resolve(measures: MeasureLike | Iterable[MeasureLike]) -> tuple[Measure, ...]:
    """One or several names, measures and functions, as measures with distinct names."""
    several = isinstance(measures, Iterable) and not isinstance(measures, str)
    resolved = tuple(map(_resolve, measures if several else [measures]))  # type: ignore[arg-type]
    names = [measure.name for measure in resolved]
    if not names:
        raise InputError('No measure was asked for. Name at least one, such as "mean".')
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two measures are named {repeated[0]!r}. Drop one, or name it with measures.custom."
        )
    return resolved
