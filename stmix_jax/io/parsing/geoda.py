"""GeoDa's weights files, GAL and GWT."""

from ...errors import InputError
from ..report import Report


def read_geoda(text: str, name: str, suffix: str, report: Report) -> list[tuple[str, str]]:
    """Pairs of ids; an area without neighbors is paired with ''."""
    lines = [(row, line.split()) for row, line in enumerate(text.split("\n"), 1) if line.strip()]
    header = lines[0][1]
    # The header is the number of areas, or '0', that number, the layer and the id column.
    size = header[1] if len(header) > 1 and header[0] == "0" else header[0] if len(header) == 1 else ""
    if not size.isdecimal():
        raise InputError.of("weights-without-header", source=name, row=lines[0][0])
    if len(header) < 4:
        report.note("weights-without-ids", source=name)
    pairs = _gal(lines[1:], name) if suffix == ".gal" else _gwt(lines[1:], name, report)
    found = len({area for pair in pairs for area in (pair[:1] if suffix == ".gal" else pair)})
    if found != int(size):
        if suffix == ".gal" or found > int(size):
            raise InputError.of("weights-cut-short", source=name, size=size, found=found)
        report.doubt("weights-omit-areas", source=name, size=size, found=found)
    return pairs


def _gal(lines: list[tuple[int, list[str]]], name: str) -> list[tuple[str, str]]:
    pairs = []
    remaining = iter(lines)
    for row, words in remaining:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError.of("bad-gal-row", source=name, row=row)
        area, size = words[0], int(words[1])
        neighbors = next(remaining, (row, []))[1] if size else []
        if len(neighbors) != size:
            raise InputError.of(
                "bad-gal-count", source=name, row=row, area=area, size=size, found=len(neighbors)
            )
        pairs += [(area, neighbor) for neighbor in neighbors or [""]]
    return pairs


def _gwt(lines: list[tuple[int, list[str]]], name: str, report: Report) -> list[tuple[str, str]]:
    pairs, zeros = [], []
    for row, words in lines:
        try:
            area, neighbor, weight = words
            if float(weight.replace(",", ".")) == 0 and area != neighbor:
                zeros.append((area, neighbor))
        except ValueError:
            raise InputError.of("bad-gwt-row", source=name, row=row) from None
        # The third value is often a distance, so that even 0 marks a link.
        pairs.append((area, neighbor))
    if zeros:
        report.doubt("zero-links-kept", source=name, size=len(zeros), pair=zeros[0])
    return pairs
