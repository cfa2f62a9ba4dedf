"""From a measure's name to the measure. No other place takes a name apart.

Any measure can be asked for by the name that tables give it, in any letter case: `"mean"`, `"median"`,
`"gini"`, `"theil"`, `"mean_log_deviation"`, `"palma"`, `"quintile_share_ratio"`, a percentile such as
`"p10"`, a ratio of two such as `"p90/p10"`, or one such as `"share_below_25000"` that a function makes.
Amounts are in prices of the base period.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from ..errors import InputError
from ..messages import Message
from . import definitions as make
from .definitions import Measure, MeasureLike

_NAMED = {measure.name: measure for measure in make.WITHOUT_PARAMETERS}
_ALIASES = {"qsr": "quintile_share_ratio", "s80/s20": "quintile_share_ratio"}
_POVERTY = {each.__name__: each for each in (make.share_below, make.poverty_gap, make.poverty_severity)}
_LINES = {None: float, "_median": make.of_national_median, "_own_median": make.of_own_median}
_AMOUNT = r"(\d+(?:\.\d+)?(?:e[+-]\d+)?)"


def _parse(name: str) -> Measure | None:
    if found := re.fullmatch(rf"p{_AMOUNT}(?:/p{_AMOUNT})?", name):
        shares = [float(percent) / 100 for percent in found.groups() if percent]
        return make.quantile(*shares) if len(shares) == 1 else make.quantile_ratio(*shares)
    if found := re.fullmatch(rf"({'|'.join(_POVERTY)})_(?:{_AMOUNT}(_median|_own_median)?|area_line)", name):
        if found[2] is None:  # the name does not hold the lines
            return replace(_POVERTY[found[1]](1), name=name, line=None, parameters=(Message("area-line"),))
        return _POVERTY[found[1]](_LINES[found[3]](float(found[2])))  # type: ignore[operator]
    if found := re.fullmatch(rf"income_share_p{_AMOUNT}_p{_AMOUNT}", name):
        return make.income_share(float(found[1]) / 100, float(found[2]) / 100)
    if found := re.fullmatch(rf"atkinson_{_AMOUNT}", name):
        return make.atkinson(float(found[1]))
    return _NAMED.get(name)


def described(name: str) -> Measure:
    """What is known of a name in a table, which may be the user's own. For its words, not for evaluating."""
    with suppress(InputError):
        if parsed := _parse(name):
            return parsed
    return Measure(name, lambda _: NotImplemented)


def _resolve(measure: MeasureLike) -> Measure:
    if isinstance(measure, Measure):
        return measure
    if isinstance(measure, str):
        name = measure.strip().lower()
        if parsed := _parse(_ALIASES.get(name, name)):
            if parsed.family in _POVERTY and parsed.line is None:
                raise InputError.of("measure-lacks-lines", measure=name, maker=parsed.family)
            return parsed
    elif callable(measure):
        name = getattr(measure, "__name__", "custom").strip("<>")
        if getattr(measure, "__module__", None) == make.__name__ and name in make.__all__:
            raise InputError.of("measure-not-made", maker=name)
        return make.custom(name, measure)
    raise InputError.of("unknown-measure", measure=measure, known=list(_NAMED))


def resolve(measures: MeasureLike | Iterable[MeasureLike]) -> tuple[Measure, ...]:
    """One or several names, measures and functions, as measures with distinct names."""
    several = isinstance(measures, Iterable) and not isinstance(measures, str)
    resolved = tuple(map(_resolve, measures if several else [measures]))  # type: ignore[arg-type]
    names = [measure.name for measure in resolved]
    if not names:
        raise InputError.of("no-measure")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError.of("repeated-measure", measure=repeated[0])
    return resolved
