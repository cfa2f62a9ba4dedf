"""The kinds of observation that data may have beside their counts."""

from ...data.income_data import IncomeData
from .base import Observation
from .known_means import KnownMeans

KINDS: list[type[Observation]] = [KnownMeans]


def kinds_in(data: IncomeData) -> list[type[Observation]]:
    return [kind for kind in KINDS if getattr(data, kind.name) is not None]
