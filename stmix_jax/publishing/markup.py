"""HTML in which all text is escaped, unless it was made here."""

from html import escape


class Markup(str):
    """Finished HTML."""


def joined(*parts: str) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """`name` may carry classes, as in `p.note`."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    start = "".join(
        [name, *(f' {key.replace("_", "-")}="{escape(text)}"' for key, text in attributes.items())]
    )
    return Markup(f"<{start}>" if name == "img" else f"<{start}>{joined(*children)}</{name}>")
