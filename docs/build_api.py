"""Write docs/api.md from the docstrings: `python docs/build_api.py`."""

import inspect
import re
import textwrap
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

import stmix_jax as stmix

PAGE = Path(__file__).with_name("api.md")
HEADER = """# API reference

Every public name of `import stmix_jax as stmix`. The page is made from the docstrings by
`python docs/build_api.py`."""
# A top-level name is listed under the folder that defines it.
TOPICS = {
    "data": "Data",
    "model": "Model options",
    "chains": "Fitting",
    "samplers": "Fitting",
    "result": "Results",
    "posterior": "Results",
    "assessment": "Assessment",
    "errors": "Errors and warnings",
}
# Users are handed these, and do not construct them.
RECORDS = ("Fit", "Distribution")


def signature(name: str, item: Any) -> str:
    """Without annotations, which differ between versions of Python."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(item).parameters.values()
        if each.name not in ("self", "cls")
    ]
    lines = textwrap.wrap(
        f"{name}{inspect.Signature(parameters)}", 100, subsequent_indent="    ", break_long_words=False
    )
    return "\n".join(["```text", *lines, "```"])


def markdown(docstring: str) -> str:
    """Google-style sections become lists and labeled paragraphs."""
    text, *sections = re.split(r"^(Args|Attributes|Returns|Raises):\n", docstring, flags=re.MULTILINE)
    parts = [text.strip()]
    for title, section in zip(sections[::2], sections[1::2], strict=True):
        body, *after = re.split(r"^(?=\S)", section, maxsplit=1, flags=re.MULTILINE)
        body = textwrap.dedent(body).strip()
        if title == "Returns":
            parts.append(f"**Returns.** {body}")
        else:
            items = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", body, flags=re.MULTILINE).replace("\n    ", "\n  ")
            parts.append(f"**{'Arguments' if title == 'Args' else title}**\n\n{items}")
        parts += [each.strip() for each in after]
    return "\n\n".join(parts)


def methods(record: type) -> Iterator[str]:
    for name, member in vars(record).items():
        if not name.startswith("_") and (isinstance(member, property) or inspect.isfunction(member)):
            call = name if isinstance(member, property) else signature(name, member).split("\n")[1]
            if summary := inspect.getdoc(member):
                yield f"- `{call}`: {' '.join(summary.split())}"


def entry(name: str, item: Any) -> str:
    if not item.__doc__:
        raise SystemExit(f"{name} is public and has no docstring.")
    parts = [f"### {name}"]
    is_error = inspect.isclass(item) and issubclass(item, BaseException)
    if is_error:
        parts.append(f"A subclass of `{item.__base__.__name__}`.")
    elif item.__name__ not in RECORDS:
        parts.append(signature(name, item))
    parts.append(markdown(inspect.cleandoc(item.__doc__)))
    if inspect.isclass(item) and not is_error and (listed := list(methods(item))):
        parts.append("**Methods and properties**\n\n" + "\n".join(listed))
    return "\n\n".join(parts)


def anchor(name: str, others: Container[str]) -> str:
    """Anchors have no case, so that of `Fit`, which follows `fit`, is numbered."""
    return name.replace(".", "").lower() + "-1" * (name != name.lower() and name.lower() in others)


def render() -> str:
    sections: dict[str, dict[str, Any]] = {title: {} for title in TOPICS.values()}
    introductions = {}
    for name in sorted(stmix.__all__, key=lambda name: (name.lower(), name.swapcase())):
        item = getattr(stmix, name)
        if inspect.ismodule(item):
            title = f"stmix.{name}"
            introductions[title] = inspect.cleandoc(item.__doc__ or "")
            sections[title] = {f"{name}.{each}": getattr(item, each) for each in sorted(item.__all__)}
        elif callable(item):
            sections[TOPICS[item.__module__.split(".")[1]]][name] = item
    contents = ["| Topic | Names |", "|---|---|"]
    parts = []
    for title, items in sections.items():
        links = [f"[{name.split('.')[-1]}](#{anchor(name, items)})" for name in items]
        contents.append(f"| {title} | {', '.join(links)} |")
        parts += [f"## {title}", introductions.get(title), *(entry(*each) for each in items.items())]
    return "\n\n".join([HEADER, "\n".join(contents), *filter(None, parts)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
