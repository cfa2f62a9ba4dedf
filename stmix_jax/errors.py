"""The package's error and its warnings, and the options that they are about."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Self

from . import messages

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
        return "".join(
            part.as_flag()
            if isinstance(part, Option)
            else part.with_flags()
            if hasattr(part, "with_flags")
            else part
            for part in self.parts
        )


class _Coded(Exception):
    """An error or a warning that keeps its message's code and facts."""

    def __init__(self, *parts: Any) -> None:
        self.message: Any = (
            parts[0] if len(parts) == 1 and isinstance(parts[0], messages.Message) else Message(*parts)
        )
        super().__init__(self.message)

    @classmethod
    def of(cls, code: str, /, **facts: Any) -> Self:
        return cls(messages.Message(code, **facts))

    @property
    def code(self) -> str:
        return messages.as_message(self.message).code

    @property
    def facts(self) -> dict[str, Any]:
        return messages.as_message(self.message).facts


class InputError(_Coded, ValueError):
    """Input that cannot be used. The message names the place and the remedy.

    `code` says which fault it is, such as "unknown-measure", and `facts` holds what the message is made from.
    """


class StmixWarning(_Coded, UserWarning):
    """A result or an input that deserves a second look. It has `code` and `facts`, like an `InputError`."""


class ConvergenceWarning(StmixWarning):
    """The chains have not converged, so estimates and intervals may be off."""


def warn(message: str, category: type[StmixWarning] = StmixWarning, /, **facts: Any) -> None:
    """Warn with a `Message`, or a code and its facts, at the caller's own line however deep the cause was."""
    if not isinstance(message, messages.Message) and message in messages.templates():
        message = messages.Message(message, **facts)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
