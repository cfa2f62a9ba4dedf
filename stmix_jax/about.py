"""What the data are of, in the words that a report uses."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .errors import InputError

_SIGNS = {"dollars": "$", "euros": "€", "pounds": "£", "yen": "¥"}


@dataclass(frozen=True, kw_only=True)
class About:
    """What the counts are of. It changes the words of a report, and no estimate.

    `read_census` and `read_estat` fill it in. `IncomeData` and `report` take one, or a dict of its fields,
    as `about`; a field that is given replaces the reader's.

    Attributes:
        source: Who published the counts, such as "IRS Statistics of Income".
        universe: What was counted, in the plural, such as "tax returns". By default households.
        kind: The kind of area, such as "county", or with its plural as in "Gemeinde/Gemeinden".
        currency: The sign before an amount, or a pattern such as "{} kr". By default that of the unit, if
            this is in dollars, euros, pounds or yen.
        span: How many years each round covers, up to its period: one number, or one for each round. With 5,
            the round 2020 is called 2016–2020.
        ended: The ids of areas that ceased to exist after their last counts.
    """

    source: str = ""
    universe: str = ""
    kind: str = ""
    currency: str = ""
    span: int | Mapping[float, int] = 0
    ended: Sequence[str] = ()

    def __post_init__(self) -> None:
        spans = self.span if isinstance(self.span, Mapping) else {0: self.span}
        if not all(re.fullmatch(r"[\d.]+ \d\d?", f"{period} {years}") for period, years in spans.items()):
            raise InputError.of("unusable-about-span", span=self.span)
        by_round = {float(period): int(years) for period, years in spans.items()}
        ended = self.ended.split(",") if isinstance(self.ended, str) else self.ended
        texts = {name: str(getattr(self, name) or "") for name in ("source", "universe", "kind", "currency")}
        span = by_round if spans is self.span else by_round[0]
        vars(self).update(texts, span=span, ended=tuple(map(str, ended)))

    def _updated(self, given: "AboutLike") -> "About":
        """With the fields that `given` fills."""
        given = vars(given) if isinstance(given, About) else given or {}
        if not isinstance(given, Mapping) or not given.keys() <= vars(self).keys():
            raise InputError.of("unusable-about", given=given, names=list(vars(self)))
        checked = About(**{name: value for name, value in given.items() if value is not None})
        return replace(self, **{name: value for name, value in vars(checked).items() if value})


AboutLike = About | Mapping[str, Any] | None


def currency_of(unit: str | None) -> str:
    """Only of a unit that says nothing else, since a sign would be wrong in "100 euros"."""
    pattern = rf"(?:(?:19|20)\d\d |current )?(thousand |million )?({'|'.join(_SIGNS)})(?:, \d{{4}} prices)?"
    found = re.fullmatch(pattern, unit or "")
    return _SIGNS[found[2]] + (f"{{}} {found[1].strip()}" if found[1] else "") if found else ""


def with_currency(amount: str, currency: str) -> str:
    before, _, after = currency.partition("{}")
    return before + amount + after
