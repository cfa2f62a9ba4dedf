"""Measures of a distribution, as `stmix.measures`."""

from .definitions import *  # noqa: F403
from .definitions import __all__ as __all__
