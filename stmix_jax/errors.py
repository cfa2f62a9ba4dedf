"""The package's error and its warnings, and the options that they are about."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Self

_PACKAGE = str(Path(__file__).parent)


@dataclass(frozen=True)
class Option:
    """An option within a message: `sampler='collapsed'` in Python, `--sampler collapsed` in a command."""

    name: str
    """The flag's name, with underscores."""
    value: object = None
    _: KW_ONLY
    python: str | None = None
    """Python's wording, where it is not `name=value`."""
    command: str | None = None
    """The command line's wording, where it is not `--name value`."""

    def __str__(self) -> str:
        return self.python or (self.name if self.value is None else f"{self.name}={self.value!r}")

    def as_flag(self) -> str:
        flag = "--" + self.name.replace("_", "-")
        return self.command or (flag if self.value is None or self.value is True else f"{flag} {self.value}")


class Message(str):
    """Text in Python's wording that keeps its options. Nest it in another Message: an f-string drops them."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        return message

    def __str__(self) -> str:
        # So the options outlast `str(error)` and `str(warning)`.
        return self

    @classmethod
    def joined(cls, separator: str, items: Iterable[str | Option]) -> Self:
        return cls(*[part for item in items for part in (separator, item)][1:])

    @property
    def options(self) -> dict[str, object]:
        return {part.name: part.value for part in self.parts if isinstance(part, Option)}

    def with_flags(self) -> str:
        return "".join(part.as_flag() if isinstance(part, Option) else part for part in self.parts)


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the remedy."""

    def __init__(self, *parts: str | Option) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)


class StmixWarning(UserWarning):
    """A result or an input that deserves a second look."""


class ConvergenceWarning(StmixWarning):
    """The chains have not converged, so estimates and intervals may be off."""


def warn(message: str, category: type[StmixWarning] = StmixWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
