"""What the package tells its user: a code and facts, and the words that are made from them.

The TOML files here hold a template for each code. A template is a format string, with the extra formats of
`phrases.FORMATS`, in which an option stands in double brackets so that a command can word it as a flag:

| Template | In Python | In a command |
|---|---|---|
| `[[model='extended']]` | `model='extended'` | `--model extended` |
| `[[drop_unmatched=True]]`, `[[regions=]]`, `[[periods]]` | as written | the bare flag |
| `[[stmix.extend(fit)||a larger --draws]]` | the first part | the second part |
"""

import re
import tomllib
from functools import cache
from importlib.resources import files
from string import Formatter
from typing import Any, Self

from .phrases import FORMATS

_OPTION = re.compile(r"\[\[(.*?)\]\]")


@cache
def templates() -> dict[str, str]:
    """By code. The line breaks within a template are only those of its file."""
    return {
        code: re.sub(r" *\n *", " ", text.strip("\n"))
        for file in files(__package__).iterdir()
        if file.name.endswith(".toml")
        for code, text in tomllib.loads(file.read_text(encoding="utf-8")).items()
    }


def _option(text: str, as_flag: bool) -> str:
    if "||" in text or not as_flag:
        return text.split("||")[as_flag]
    name, _, value = text.partition("=")
    value = "" if value == "True" else value.strip("'\"").replace("!r}", "}")
    return f"--{name.replace('_', '-')} {value}".rstrip()


class _Words(Formatter):
    def __init__(self, flags: bool) -> None:
        self.flags = flags

    def of(self, code: str, facts: dict[str, Any]) -> str:
        # Options are worded before the facts go in, so that no text of the user's is taken for one.
        template = _OPTION.sub(lambda found: _option(found[1], self.flags), templates()[code])
        return self.vformat(template, (), facts)

    def format_field(self, value: Any, format_spec: str) -> str:
        name, _, argument = format_spec.partition(" ")
        if name == "join":
            return argument.replace("\\n", "\n").join(self.format_field(each, "") for each in value)
        if name == "more":
            return "".join(" " + self.format_field(each, "") for each in value)
        if name in FORMATS:
            return FORMATS[name](
                value, *([int(argument) if argument.isdigit() else argument] * bool(argument))
            )
        if self.flags and hasattr(value, "with_flags"):
            value = value.with_flags()
        return format(value, format_spec)


class Message(str):
    """The words of `code`, as Python has them. A fact may be another message; an f-string flattens it."""

    code: str
    facts: dict[str, Any]

    def __new__(cls, code: str, /, **facts: Any) -> Self:
        message = super().__new__(cls, _Words(flags=False).of(code, facts))
        message.code, message.facts = code, facts
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.code,), self.facts

    def __deepcopy__(self, memo: Any) -> Self:
        # pandas copies a table's attrs at every step.
        return self

    def __str__(self) -> str:
        # So the code and the facts outlast `str(error)` and `str(warning)`.
        return self

    def with_flags(self) -> str:
        """In the command line's wording."""
        return _Words(flags=True).of(self.code, self.facts)


def as_message(text: object) -> Message:
    """Words from elsewhere, such as another library's error, have the code "text"."""
    words = str(text)
    return words if isinstance(words, Message) else Message("text", text=words)


def lines_of(warning: object) -> list[Message]:
    """One warning may hold several doubts, and another library's several lines."""
    message = as_message(warning)
    if message.code == "lines":
        return [line for each in message.facts["messages"] for line in lines_of(each)]
    if message.code == "text":
        return [as_message(line) for line in message.with_flags().splitlines() if line]
    return [message]
