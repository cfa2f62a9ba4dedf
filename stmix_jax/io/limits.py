"""Sizes beyond which input is refused. Each lies above real use: the US has 240,000 block groups."""

from typing import Any

from ..errors import InputError

MAX_AREAS = 500_000
MAX_ROUNDS = 1_000
MAX_CLASSES = 200
MAX_LABELS = 1_000
"""Classes that are listed for an area, with subtotals and those of other rounds."""
MAX_COLUMNS = 100_000
MAX_COUNTS = 100_000_000
MAX_FILE_BYTES = 2 * 1024**3


def check_limit(size: int, limit: int, code: str, /, **facts: Any) -> None:
    if size > limit:
        raise InputError.of(code, size=size, limit=limit, **facts)
