"""The one place that knows all samplers by name."""

from ..result.settings import Settings
from .base import Sampler
from .collapsed.sampler import Collapsed
from .polya_gamma.sampler import PolyaGamma
from .variational.sampler import Variational

_SAMPLERS: dict[str, type[Sampler]] = {
    "collapsed": Collapsed,
    "polya_gamma": PolyaGamma,
    "variational": Variational,
}


def sampler_of(settings: Settings) -> Sampler:
    return _SAMPLERS[settings.sampler].of(settings)
