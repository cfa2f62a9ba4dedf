"""Income class labels, such as '$10,000 to $14,999', '[2,3)' and '300～500万円未満'."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from ..vocabulary import LABELS, SCALES


class Label(NamedTuple):
    kind: Literal["class", "nil", "total", "not stated", "aside", "other"]
    """'nil' is no income or a loss, 'aside' a figure such as a median, and 'other' is not understood."""
    lower: float = float("nan")
    upper: float = float("nan")
    inclusive: bool = False
    """Whether the upper end may be the last amount inside the class, as in '10 to 14'."""
    two_units: bool = False
    """Whether the class is given again in brackets, as in '$1-$149 ($1-$7,799)'."""


GivenLabels: TypeAlias = Mapping[str, Label]
"""What the user has said that labels mean, by their `label_key`."""

_DIGITS = r"\d{1,3}(?:[ '’]\d{3})+(?!\d)|\d+(?:[.,]\d+)*(?:e\+\d+)?|\.\d+"
_AMOUNT = re.compile(rf"({_DIGITS}) ?(?:({'|'.join(SCALES)})(?![a-z])\.?)?")
_SHAPES = ("lowest", "open", "half_open", "range")
_CODE = re.compile(r"^(\w{1,3}|v ca\w+ \d+)[:.)] ")


def label_key(label: object) -> str:
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", text)


def parse_labels(labels: Iterable[str], given: GivenLabels | None = None) -> list[Label]:
    """Parse a table's labels together, so that '1.5' in one settles what '1.125' means in another."""
    labels = list(labels)
    texts = [_normalized(label) for label in labels]
    if any(
        re.search(r"\b(to|under|over|less|more|below|above)\b.*mil\b|mil (or|and) ", text) for text in texts
    ):
        texts = [re.sub(r"(?<![a-z])mil\b", "million", text) for text in texts]  # in Spanish it is a thousand
    decimals = frozenset(mark for mark in ".," if any(_shows_decimal(text, mark) for text in texts))
    parsed = [_parse(text, decimals) for text in texts]
    if not given:
        return parsed
    return [given.get(label_key(text), label) for text, label in zip(labels, parsed, strict=True)]


def has_classes(labels: Iterable[Label]) -> bool:
    return sum(label.kind == "class" for label in labels) > 1


def between(lower: float, upper: float, inclusive: bool = False) -> Label:
    """The class with these ends. Losses count as no income."""
    if upper <= 0 and lower <= upper:
        return Label("nil", 0.0, 0.0)
    return Label("class", max(lower, 0.0), upper, inclusive)


@lru_cache(maxsize=1 << 15)
def _normalized(label: str) -> str:
    text = unicodedata.normalize("NFKC", label[:300]).casefold().replace("_", " ")
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text)))
    text = re.sub("[〜∼]", "~", re.sub("[‐‑‒–—―−]", "-", text))
    text = re.sub(r"\((%|percent)\)|%|【.*】", "", text)
    return LABELS.filler.sub("", " ".join(LABELS.currency.sub("", text).split()).rstrip(":. "))


def _shows_decimal(text: str, mark: str) -> bool:
    if mark == "," and text.startswith(("[", "(", "]")) and ";" not in text:
        return False
    return bool(re.search(rf"\d[{mark}](\d{{1,2}}|\d{{4,}})(?![\d.,]?\d)|(?<![\d.,])0[{mark}]\d", text))


@lru_cache(maxsize=1 << 15)
def _parse(text: str, decimals: frozenset[str]) -> Label:
    if LABELS.total.fullmatch(text):
        return Label("total")
    if LABELS.not_stated.fullmatch(text):
        return Label("not stated")
    if LABELS.nil.fullmatch(text):
        return between(0, 0)
    try:
        interval = re.fullmatch(r"[\[(\]](.+)[\])\[]", text)
        label = _interval(interval[1], decimals) if interval else _phrase(text, decimals)
    except (ArithmeticError, ValueError):
        return Label("other")
    if label.kind != "other":
        return label
    if both := re.fullmatch(r"([^()]+?) ?\(([^()]+)\)", text):
        first, second = (_parse(_normalized(part), decimals) for part in both.groups())
        if first.kind == second.kind == "class":
            return first._replace(two_units=True)
        if first.kind == "nil":
            return first
    if _CODE.match(text):
        return _parse(_CODE.sub("", text), decimals)
    return Label("aside" if LABELS.aside.fullmatch(text) else "other")


def _amount(digits: str, decimals: frozenset[str]) -> Decimal:
    digits = re.sub("[ '’]", "", digits)
    for mark, other in [(",", "."), (".", ",")]:
        if mark not in decimals and re.fullmatch(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?", digits):
            digits = digits.replace(mark, "")
            break
    return Decimal(digits.replace(",", "."))


def _interval(inside: str, decimals: frozenset[str]) -> Label:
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
        if lower < upper or lower == upper == 0:
            readings.append(between(lower, upper))
    return readings[0] if len(readings) == 1 else Label("other")


def _phrase(text: str, decimals: frozenset[str]) -> Label:
    text = re.sub(
        r"(\d+)[億억] ?(\d[\d,]*)[万만]",
        lambda parts: f"{int(parts[1]) * 10**4 + int(parts[2].replace(',', ''))}万",
        text,
    )
    found = _AMOUNT.findall(text)
    if not found or "#" in text:
        return Label("other")
    # Before a lone amount a hyphen means 'up to'. After a word or another hyphen it is a minus sign.
    shape = re.sub(" ?# ?", "#", _AMOUNT.sub("#", text))
    shape = re.sub(r"^-#(?=.)|(?:(?<=[a-z<=≤~-]) ?)-#", "⊖", shape)
    signs = [-1 if mark == "⊖" else 1 for mark in re.findall("[#⊖]", shape)]
    shape = shape.replace("⊖", "#")
    form = next((form for form in _SHAPES if getattr(LABELS, form).fullmatch(shape)), None)
    if form is None:
        return Label("other")
    amounts = [
        sign * _amount(digits, decimals | ({"."} if scale else set())) * SCALES.get(scale, 1)
        for sign, (digits, scale) in zip(signs, found, strict=True)
    ]
    if form == "lowest":
        return between(-float("inf"), float(amounts[0]), inclusive=True)
    if form == "open":
        return between(float(amounts[0]), float("inf"))
    lower, upper = amounts
    # In '300～500万円' the unit is written once for both ends.
    if not found[0][1] and (scaled := lower * SCALES.get(found[1][1], 1)) < upper:
        lower = scaled
    return between(float(lower), float(upper), inclusive=form == "range")
