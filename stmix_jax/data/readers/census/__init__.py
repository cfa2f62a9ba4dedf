"""Income tables of the US Census Bureau's American Community Survey."""

from .reader import read_census

__all__ = ["read_census"]
