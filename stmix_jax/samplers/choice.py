"""The one place that knows all samplers by name."""

from ..result.settings import Settings
from .base import Sampler
from .collapsed.sampler import Collapsed
from .polya_gamma.sampler import PolyaGamma

_SAMPLERS: dict[str, type[Sampler]] = {"collapsed": Collapsed, "polya_gamma": PolyaGamma}


def sampler_of(settings: Settings) -> Sampler:
    return _SAMPLERS[settings.sampler].of(settings)
