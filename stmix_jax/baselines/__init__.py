"""The paper's competitors, and the usual interpolation. Each returns a table in the layout of `summarize`."""

from .cubic import monotone_cubic
from .direct import crude
from .parametric import dagum, singh_maddala
from .separate import lognormal
from .small_area import space_time, two_fold

__all__ = ["crude", "dagum", "lognormal", "monotone_cubic", "singh_maddala", "space_time", "two_fold"]
