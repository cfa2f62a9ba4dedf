"""report.html: one page that needs no other file and no network."""

from .contents import Contents
from .page import render

__all__ = ["Contents", "render"]
