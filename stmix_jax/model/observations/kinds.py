"""The kinds of observation that data may have beside their counts."""

from .base import Observation
from .known_means import KnownMeans

KINDS: list[type[Observation]] = [KnownMeans]
