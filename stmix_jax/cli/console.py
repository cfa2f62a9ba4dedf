"""What the command says. The options in the library's messages are worded as flags."""

import re
import sys

from ..messages import Message, as_message, lines_of


def reworded(message: object) -> str:
    return as_message(message).with_flags()


def _write(text: str) -> None:
    # Names come from the user's files, and a control character in one must not reach the terminal.
    print(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), file=sys.stderr, flush=True)


class Console:
    """Writes to standard error, and keeps the warnings for the report."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.warnings: list[Message] = []
        self.after_failure = ""
        """What the user can still do if the command stops now."""

    @property
    def shows_bar(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    def say(self, text: object) -> None:
        """Lines that were given as warnings are not repeated."""
        for line in [] if self.quiet else reworded(text).splitlines():
            if not line.endswith(tuple(map(reworded, self.warnings))):
                _write(line)

    def warn(self, message: object) -> None:
        for line in lines_of(message):
            if line not in self.warnings:
                self.warnings.append(line)
                _write(f"warning: {line.with_flags()}")

    def error(self, error: BaseException) -> None:
        text = reworded(error)
        if isinstance(error, OSError) and error.strerror:
            code = "file-fault" if error.filename else "disk-fault"
            text = Message(code, path=error.filename, cause=error.strerror)
        elif isinstance(error, MemoryError):
            text = Message("out-of-memory")
        _write(" ".join(f"stmix: error: {text} {self.after_failure}".split()))

    def interrupted(self) -> None:
        _write(f"stmix: interrupted. {self.after_failure}".strip())
