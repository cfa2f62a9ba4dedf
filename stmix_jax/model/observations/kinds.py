"""The kinds of observation that data may have beside their counts."""

from ...data.income_data import IncomeData
from ..options import Model
from .base import Observation
from .class_totals import ClassTotals
from .known_means import KnownMeans

KINDS: list[type[Observation]] = [ClassTotals, KnownMeans]


def kinds_in(data: IncomeData, model: Model) -> list[type[Observation]]:
    return [kind for kind in KINDS if kind.serves(model) and getattr(data, kind.name) is not None]
