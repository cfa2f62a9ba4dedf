"""Income class labels, such as '$10,000 to $14,999', '[2,3)' and '300～500万円未満'."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Literal, NamedTuple


class Label(NamedTuple):
    kind: Literal["class", "total", "not stated", "other"]
    lower: float = float("nan")
    upper: float = float("nan")
    inclusive: bool = False
    """Whether the upper end may be the last amount inside the class, as in '10 to 14'."""


_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?( (number of )?(households|families|count))?"
    r"|all( (households|families|incomes|classes))?"
    r"|(number of )?households|sum|n|insgesamt|gesamt|総数|合計|総計|小計|計|世帯数|総世帯数"
)
_NOT_STATED = re.compile(
    r"(.* )?(not (stated|reported|known|specified|available|applicable)"
    r"|unknown|unstated|unreported|unspecified"
    r"|missing|no (answer|response)|non-?response|refused|don'?t know)|n/a|.*(不詳|不明|無回答)"
)
_SCALES = {
    "thousand": 10**3, "million": 10**6, "mio": 10**6, "k": 10**3, "m": 10**6,
    "千万": 10**7, "百万": 10**6, "千": 10**3, "万": 10**4, "億": 10**8,
}  # fmt: skip
_DIGITS = r"\d{1,3}(?:[ '’]\d{3})+(?!\d)|\d+(?:[.,]\d+)*(?:e\+\d+)?|\.\d+"
_AMOUNT = re.compile(rf"({_DIGITS}) ?(?:({'|'.join(_SCALES)})(?![a-z]))?")
_CURRENCY = re.compile(r"us\$|[$€£¥円]|(?<![a-z])(usd|eur|gbp|jpy|dollars?|euros?|pounds?|yen)(?![a-z])")
_FILLER = re.compile(r"^((annual|household|family) )*income:? | (a|per) (year|month|week)$")
_BELOW = "less than|under|below|unter|<"
# Each amount has been replaced by '#'.
_SHAPES = {
    "lowest": rf"({_BELOW}|up to|bis|<=|≤|-|~)#|#((or|and) (less|under|below)|以下|未満)|~#未満",
    "open": r"(more than|over|above|at least|from|über|ab|>=?|≥)#"
    r"|#(\+|plus|(or|and|&) (more|over|above|up|higher|greater)|und mehr|以上~?|超|~|-)",
    "half-open": rf"(from)?#(to|-|~|bis|but|and|up to) ?({_BELOW})#|#(以上)?[~-]?#未満",
    "range": r"(from|between|over)?#(to|-|~|bis|and|through|up to)#|#(以上|超)?[~-]?#以下",
}


def parse_labels(labels: Sequence[str]) -> list[Label]:
    """Parse a table's labels together, so that '1.5' in one settles what '1.125' means in another."""
    texts = [_normalized(label) for label in labels]
    decimals = {mark for mark in ".," if any(_shows_decimal(text, mark) for text in texts)}
    return [_parse(text, decimals) for text in texts]


def _normalized(label: str) -> str:
    text = unicodedata.normalize("NFKC", label).casefold().replace("_", " ")
    text = re.sub("[〜∼]", "~", re.sub("[‐‑‒–—―−]", "-", text))
    text = re.sub(r"\((%|percent)\)|%|【.*】", "", text)
    return _FILLER.sub("", " ".join(_CURRENCY.sub("", text).split()).rstrip(":. "))


def _shows_decimal(text: str, mark: str) -> bool:
    if mark == "," and text.startswith(("[", "(", "]")) and ";" not in text:
        return False
    return bool(re.search(rf"\d[{mark}](\d{{1,2}}|\d{{4,}})(?![\d.,]?\d)|(?<![\d.,])0[{mark}]\d", text))


def _parse(text: str, decimals: set[str]) -> Label:
    if _TOTAL.fullmatch(text):
        return Label("total")
    if _NOT_STATED.fullmatch(text):
        return Label("not stated")
    try:
        if interval := re.fullmatch(r"[\[(\]](.+)[\])\[]", text):
            return _interval(interval[1], decimals)
        return _phrase(text, decimals)
    except (ArithmeticError, ValueError):
        return Label("other")


def _amount(digits: str, decimals: set[str]) -> Decimal:
    digits = re.sub("[ '’]", "", digits)
    for mark, other in [(",", "."), (".", ",")]:
        if mark not in decimals and re.fullmatch(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?", digits):
            digits = digits.replace(mark, "")
            break
    return Decimal(digits.replace(",", "."))


def _interval(inside: str, decimals: set[str]) -> Label:
    """Mathematical notation, where a comma may part the two ends or group thousands."""
    separators = list(re.finditer(";", inside)) or list(re.finditer(", ", inside)) or re.finditer(",", inside)
    readings = []
    for separator in separators:
        ends = [inside[: separator.start()].strip(), inside[separator.end() :].strip() or "inf"]
        if separator[0] == "," and any(re.match(r"0\d", end) for end in ends):
            continue
        try:
            # Programs write this notation, and they use decimal points.
            lower, upper = (float(_amount(end.replace("∞", "inf"), decimals | {"."})) for end in ends)
        except ArithmeticError:
            continue
        if lower < upper:
            readings.append(Label("class", max(lower, 0.0), upper))
    return readings[0] if len(readings) == 1 else Label("other")


def _phrase(text: str, decimals: set[str]) -> Label:
    text = re.sub(
        r"(\d+)億(\d[\d,]*)万",
        lambda parts: f"{int(parts[1]) * 10**4 + int(parts[2].replace(',', ''))}万",
        text,
    )
    found = _AMOUNT.findall(text)
    shape = re.sub(" ?# ?", "#", _AMOUNT.sub("#", text))
    form = next((form for form, pattern in _SHAPES.items() if re.fullmatch(pattern, shape)), None)
    if form is None or "#" in text:
        return Label("other")
    amounts = [
        _amount(digits, decimals | ({"."} if scale else set())) * _SCALES.get(scale, 1)
        for digits, scale in found
    ]
    if form == "lowest":
        return Label("class", 0.0, float(amounts[0]), inclusive=True)
    if form == "open":
        return Label("class", float(amounts[0]), float("inf"))
    lower, upper = amounts
    # In '300～500万円' the unit is written once for both ends.
    if not found[0][1] and (scaled := lower * _SCALES.get(found[1][1], 1)) < upper:
        lower = scaled
    return Label("class", float(lower), float(upper), inclusive=form == "range")
