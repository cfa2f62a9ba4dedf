"""Area ids: cleaning them, and matching them between tables that spell them differently."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from ..errors import InputError
from ..messages import Message
from ..windows import spans_in
from .report import Note, Report

_SPREADSHEET_TEXT = re.compile(r"""^(?:="(.*)"|'(\d+))$""")
_WHOLE_FLOAT = re.compile(r"\d+[.,]0")
_DECIMAL = re.compile(r"\d+[.,]\d+")
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d+")
AT_THRESHOLD = 10_000, 40_000
"""The households of 65,000 people, the fewest for which the US Census Bureau publishes single years."""


def clean_ids(cells: Iterable[Any], source: str) -> list[str]:
    """Ids as trimmed text, with 1001.0 as '1001' and missing ones as ''."""
    ids = [_as_text(cell, source) for cell in cells]
    dotted = [each for each in ids if ("." in each or "," in each) and each[0].isdigit()]
    if rounded := [each for each in dotted if _ROUNDED.fullmatch(each)]:
        raise InputError.of("rounded-id", source=source, text=rounded[0])
    # Beside '1.1' and '1.2', the id '1.0' is a code and no float.
    if dotted and all(_WHOLE_FLOAT.fullmatch(each) for each in dotted if _DECIMAL.fullmatch(each)):
        return [each[:-2] if _WHOLE_FLOAT.fullmatch(each) else each for each in ids]
    return ids


def _as_text(cell: Any, source: str) -> str:
    if isinstance(cell, str):
        if cell.isascii() and cell.isalnum():
            return str(cell)
        text = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
        return _SPREADSHEET_TEXT.sub(r"\1\2", text)
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, Real) and not isinstance(cell, int | np.integer) and float(cell).is_integer():
        if abs(float(cell)) > 2**53:
            raise InputError.of("rounded-id", source=source, text=str(cell))
        return str(int(float(cell)))
    return str(cell)


def _match_key(area: str) -> str:
    """What is left of an id after a spreadsheet or a typist has been at it."""
    text = area if area.isascii() else unicodedata.normalize("NFKC", area)
    return text.lstrip("0") or "0" if text.isdigit() else text.casefold()


def outline(area: str) -> str:
    """An id without its accents, spaces and punctuation, or the zeros after its decimal mark."""
    if number := re.fullmatch(r"(\d+)[.,](\d+)", area):
        return f"{number[1]}.{number[2]}".strip("0").rstrip(".")
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", area).casefold()).lstrip("0")


def doubt_spellings(ids: dict[str, set[str]], report: Report) -> None:
    """Ids that are much alike, by table. In one table they are two areas, unless it is a map of names."""
    spellings = defaultdict(set)
    for area in set().union(*ids.values()) - {""}:
        spellings[outline(area)].add(area)
    pairs = []
    for alike in sorted(sorted(each) for each in spellings.values() if len(each) > 1):
        roles = [role for role in ids if ids[role].issuperset(alike)]
        if not roles or (roles == ["neighbors"] and not re.search(r"\d", alike[0])):
            pairs.append([f"{each!r} in {next(role for role in ids if each in ids[role])}" for each in alike])
    if pairs:
        report.doubt("ids-nearly-match", pairs=[Message("id-spellings", spellings=each) for each in pairs])


def common_spellings(groups: Sequence[tuple[str, Iterable[str]]]) -> dict[str, str]:
    """Map ids that differ only in leading zeros, case or width to one spelling, the fullest.

    Each group is a name and ids that stand side by side, such as one round of one table. Two spellings in one
    group are two areas, and every other group must then say exactly which of them it means.
    """
    members = [(name, set(ids)) for name, ids in groups]
    spellings = defaultdict(list)
    for area in set().union(*(ids for _, ids in members)):
        spellings[_match_key(area)].append(area)
    varied = [sorted(variants) for variants in spellings.values() if len(variants) > 1]
    keeps_zeros = (
        [any(area[:1] == "0" and area != "0" for area in ids) for _, ids in members] if varied else []
    )
    renamed = {}
    for variants in sorted(varied):
        used = [[area for area in variants if area in ids] for _, ids in members]
        apart = {area for found in used if len(found) > 1 for area in found}
        if not apart:
            fullest = max((found[0] for found in used if found), key=len)
            renamed.update({area: fullest for area in variants if area != fullest})
            continue
        for (name, _), found, zeros in zip(members, used, keeps_zeros, strict=True):
            if len(found) == 1 and (found[0] not in apart or (found[0].isdigit() and not zeros)):
                raise InputError.of("ambiguous-id", source=name, area=found[0], ids=sorted(apart))
    return renamed


def by_period(name: str, area: Any, period: Any) -> list[tuple[str, Iterable[str]]]:
    """A table's ids as groups for `common_spellings`."""
    codes, ids = pd.factorize(area)
    ids = np.asarray(ids, dtype=object)
    if len({_match_key(each) for each in ids}) == len(ids):
        return [(name, ids)]
    return [(name, ids[rows.unique()]) for _, rows in pd.Series(codes).groupby(np.asarray(period))]


def respell(area: Any, renamed: dict[str, str]) -> np.ndarray:
    codes, ids = pd.factorize(area)
    return np.array([renamed.get(each, each) for each in ids], dtype=object)[codes]


def locate(wanted: Iterable[Any], areas: np.ndarray, role: str) -> Int[np.ndarray, " wanted"]:
    """Positions in `areas` of ids that the user has typed, in any unambiguous spelling."""
    ids = clean_ids([wanted] if isinstance(wanted, str | Real) else wanted, role)
    index = pd.Index(areas, dtype=object)
    positions = index.get_indexer(pd.Index(ids, dtype=object))
    if (positions < 0).any():
        known = pd.Series([_match_key(area) for area in areas]).drop_duplicates(keep=False)
        by_key = dict(zip(known, known.index, strict=True))
        positions = np.where(positions < 0, [by_key.get(_match_key(each), -1) for each in ids], positions)
    if unknown := sorted({ids[row] for row in np.flatnonzero(positions < 0)}):
        raise InputError.of("no-such-areas", role=role, unknown=unknown, ids=areas[:3])
    return positions


def spelled_as(known: Collection[str], ids: pd.Series, source: str) -> np.ndarray:
    """`ids`, with the leading zeros and the case of the `known` ones."""
    fullest = common_spellings([("the areas", known), (source, ids)])
    return respell(respell(ids, fullest), {fullest.get(each, each): each for each in known})


def is_about_codes(note: Note) -> bool:
    return note.code in ("codes-replaced", "codes-changed")


def report_code_changes(keys: pd.DataFrame, report: Report, on_map: Collection[str] = ()) -> None:
    """Codes that are on one map together are areas that were not surveyed, and no change of boundaries."""
    for change in _code_changes(keys):
        gone, new = set(change.facts["gone"]), set(change.facts["new"])
        together = not gone.isdisjoint(on_map) and not new.isdisjoint(on_map)
        is_doubt = change.code == "codes-replaced" and not together
        (report.doubt if is_doubt else report.note)(change.code, **change.facts)


def replaced_codes(keys: pd.DataFrame) -> list[Message]:
    """The steps between rounds at which some codes end and others begin."""
    return [change for change in _code_changes(keys) if change.code == "codes-replaced"]


def _code_changes(keys: pd.DataFrame) -> Iterator[Message]:
    """For each step between rounds, the codes never seen again and those not seen before."""
    # Shorter tables are published for fewer areas.
    keys = keys[keys["span"] == keys["span"].max()] if "span" in keys else keys
    span = keys.groupby("area", observed=True)["period"].agg(["min", "max"])
    # Where only large areas are published, the smallest come and go as they cross the threshold.
    crossing = set()
    if "households" in keys and keys["households"].min() > AT_THRESHOLD[0] and spans_in(keys).max() == 1:
        crossing = set(keys["area"]) - set(keys.loc[keys["households"] > AT_THRESHOLD[1], "area"])
    for before, after in pairwise(np.unique(keys["period"])):
        gone, new = sorted(span.index[span["max"] == before]), sorted(span.index[span["min"] == after])
        changes = [
            Message(code, size=len(ids), ids=ids, s="s" * (len(ids) == 1))
            for ids, code in [(gone, "codes-end"), (new, "codes-begin")]
            if ids
        ]
        if changes:
            code = (
                "codes-replaced" if gone and new and not crossing.issuperset(gone + new) else "codes-changed"
            )
            yield Message(code, before=before, after=after, changes=changes, gone=gone, new=new)
