"""The package's error and its warnings."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_stack
from typing import Any, Self

from .messages import Message, as_message

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


class _Coded(Exception):
    """An error or a warning that keeps its message's code and facts."""

    def __init__(self, *parts: object) -> None:
        """From a `Message`, or from a program's own words, which get the code "text"."""
        self.message = as_message(parts[0] if len(parts) == 1 else "".join(map(str, parts)))
        super().__init__(self.message)

    @classmethod
    def of(cls, code: str, /, **facts: Any) -> Self:
        return cls(Message(code, **facts))

    @property
    def code(self) -> str:
        return self.message.code

    @property
    def facts(self) -> dict[str, Any]:
        return self.message.facts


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
    message = message if isinstance(message, Message) else Message(message, **facts)
    # Other libraries' frames, such as a decorator's, may lie between ours.
    ours = [frame.f_code.co_filename.startswith(_PACKAGE) for frame, _ in walk_stack(inspect.currentframe())]
    warnings.warn(message, category, stacklevel=len(ours) - ours[::-1].index(True) + 1)


@contextmanager
def passing_warnings(take: Callable[[object], None]) -> Iterator[None]:
    """Hand each warning to `take` instead of showing it, and the package's whatever the filters say."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", StmixWarning)
        warnings.showwarning = lambda message, *_, **__: take(message)
        yield
