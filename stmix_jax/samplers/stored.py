"""Records as named arrays. The names are the file format, so a table maps them to a record's fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]


def stored_arrays(record: object, names: Mapping[str, str]) -> Arrays:
    return {stored: np.asarray(getattr(record, field)) for stored, field in names.items()}


def stored_fields(arrays: Mapping[str, np.ndarray], names: Mapping[str, str]) -> dict[str, Any]:
    """The inverse of `stored_arrays`, as the record's arguments."""
    return {field: arrays[stored] for stored, field in names.items()}
