"""The ids, names and summary levels of an export's rows."""

import re
import unicodedata
from collections import Counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..parsing.tables import Table
from ..vocabulary import CENSUS, HEADINGS, PATTERNS

_KINDS: dict[str, Any] = {key: SimpleNamespace(**{"within": []} | kind) for key, kind in CENSUS.kinds.items()}
_LEVELS = {kind.name: kind.level for kind in _KINDS.values()}
KINDS_IN_WORDS = {level: name for name, level in _LEVELS.items()} | CENSUS.in_words
_WIDTHS = {
    kind.level: kind.digits + sum(_KINDS[key].digits for key in kind.within) for kind in _KINDS.values()
}
# Each lies within the one before.
_NESTED = ["010", "020", "030", "040", "050", "140", "150"]


class Geographies(NamedTuple):
    areas: np.ndarray
    names: np.ndarray
    levels: np.ndarray
    """Summary levels; 'part' for a subtotal such as a state's rural part."""


def place_columns(table: Table) -> list[int]:
    """All the columns that say where a row is."""
    keys = (*HEADINGS.census_id, *HEADINGS.census_name, *_KINDS)
    return [
        column for column, key in enumerate(table.keys) if key in keys or PATTERNS.census_place.search(key)
    ]


def plain_text(table: Table, column: int) -> pd.Series:
    ids = table.ids(column, allow_blank=True)
    plain = np.array([unicodedata.normalize("NFKC", each) for each in ids.categories], dtype=object)
    return pd.Series(plain[ids.codes], dtype=object)


def geographies(table: Table) -> Geographies:
    def texts(*keys: str) -> list[tuple[int, pd.Series]]:
        columns = [column for wanted in keys for column, key in enumerate(table.keys) if key == wanted]
        return [(c, plain_text(table, c)) for c in columns]

    listed = [(column, ids.str.upper()) for column, ids in texts(*HEADINGS.census_id) if (ids != "").any()]
    named = [
        cells for _, cells in texts(*HEADINGS.census_name) if not cells.str.match(r"\d{3}\w{2,4}US").any()
    ]
    names = named[0].to_numpy(object) if named else np.full(len(table), "", dtype=object)
    for column, ids in listed:
        parts = ids.str.extract(r"^(\d{3})(?:\w\w)?(\w\w)US(\w*)$")
        if parts[0].notna().any():
            table.refuse(parts[0].isna().to_numpy(), column, "cell-not-a-long-id")
            levels = parts[0].where(parts[1] == "00", "part")
            return Geographies(parts[2].replace("", "US").to_numpy(object), names, levels.to_numpy(object))
    for column, ids in listed:
        if table.keys[column] == "gisjoin":
            return _from_bare_ids(_without_padding(table, column, ids), names, complete=True)
        # Beside the API's own columns, 'fips' may be that of a larger area.
        if table.keys[column] not in ("id", "geography", *(["fips"] if "tract" in table.keys else [])):
            table.refuse(~ids.str.fullmatch(r"\d[\dA-Z-]*").to_numpy(bool), column, "cell-not-a-geoid")
            return _from_bare_ids(ids, names, complete=bool(ids.str.startswith("0").any()))
    return _from_api_columns(table, names)


def _without_padding(table: Table, column: int, joins: pd.Series) -> pd.Series:
    """NHGIS writes a zero after the state and after the county: G0100010 is 01001."""
    parts = joins.str.extract(r"^G(?:(\d\d)0(?:(\d{3})0(\d{5,7})?|(\d{5}))?|(\d{5}))$")
    table.refuse(parts.isna().all(axis=1).to_numpy(), column, "cell-not-a-gisjoin")
    return parts.fillna("").astype(object).sum(axis=1)


def _from_bare_ids(ids: pd.Series, names: np.ndarray, complete: bool) -> Geographies:
    """Ids of one length are of one level, which most of their names show. Lost zeros are put back."""
    areas, levels = ids.to_numpy(object).copy(), np.empty(len(ids), dtype=object)
    lengths = ids.str.len().to_numpy()
    for length in np.unique(lengths):
        rows = lengths == length
        if (names[rows] != "").all():
            level = Counter(levels_of(list(names[rows]))).most_common(1)[0][0]
            if not complete and 0 < _WIDTHS.get(level, 0) - length <= (2 if level == "860" else 1):
                areas[rows] = ids[rows].str.zfill(_WIDTHS[level])
        else:
            # One digit short of others is a lost zero, unless those others lie within these.
            longer = ids[lengths == length + 1]
            lost = not complete and len(longer) > 0 and not longer.str[:-1].isin(ids[rows]).any()
            areas[rows] = ids[rows].str.zfill(length + lost)
            usual = {1: "040", 2: "040", 4: "050", 5: "050", 7: "160", 11: "140", 12: "150"}
            level = usual.get(length + lost, f"{length + lost} digits")
        levels[rows] = level
    return Geographies(areas, names, levels)


def _from_api_columns(table: Table, names: np.ndarray) -> Geographies:
    present = {key: table.keys.index(key) for key in _KINDS if key in table.keys}
    if not present:
        raise table.error("no-geo-id")
    finest = list(present)[-1]
    kind = _KINDS[finest]
    needed = [*kind.within, finest]
    # These codes are national, whatever wider area is listed.
    wider = {"us", "region", "division", "state", "combinedstatisticalarea"}
    strange = [
        heading
        for heading, key in zip(table.headings, table.keys, strict=True)
        if key not in (*needed, *wider, *HEADINGS.census_name, *HEADINGS.census_id)
        and (key in _KINDS or PATTERNS.census_place.search(key))
        and not re.search("!!|;", heading)
    ]
    if strange or not set(needed) <= set(present):
        shown = dict.fromkeys([*(table.headings[each] for each in present.values()), *strange])
        raise table.error("unclear-geography", columns=list(shown))
    areas = np.full(len(table), "", dtype=object)
    for key in needed:
        codes, digits = pd.Series(table.ids(present[key]).to_numpy(object), dtype=object), _KINDS[key].digits
        is_code = codes.str.fullmatch(
            rf"\d{{1,{digits}}}" if key in ("state", "county") else rf"[\dA-Z-]{{1,{digits}}}"
        )
        table.refuse(~is_code.to_numpy(bool), present[key], "cell-not-a-code", digits=digits)
        areas = areas + codes.str.zfill(digits).to_numpy(object)
    return Geographies(areas, names, np.full(len(table), kind.level, dtype=object))


def level_name(code: str) -> str:
    return next((name for name, known in _LEVELS.items() if known == code), code)


def choose_level(found: set[str], level: Any) -> str:
    found = {code for code in found if code != "part"}
    choices = [level_name(code) for code in sorted(found)]
    if level is not None:
        code = _LEVELS.get(str(level).lower(), str(level).zfill(3))
        if code not in found:
            raise InputError.of("no-such-level", level=level, choices=choices)
        return code
    if len(found) == 1:
        return found.pop()
    local = found - set(_NESTED[:4])
    if found and found <= set(_NESTED):
        return max(found, key=_NESTED.index)
    if len(local) == 1:
        return local.pop()
    raise InputError.of("overlapping-levels", choices=choices)


def levels_of(names: list[str]) -> np.ndarray:
    levels = np.array([_level_of(name) for name in names], dtype=object)
    among_counties = np.array([bool(PATTERNS.independent_city.fullmatch(name)) for name in names]) & (
        levels == "160"
    )
    if (levels == "050").any() and (among_counties == (levels == "160")).all():
        levels[among_counties] = "050"
    return levels


def _level_of(name: str) -> str:
    """The summary level that a name such as 'Autauga County, Alabama' implies."""
    return next(level for level, form in CENSUS.names.items() if re.fullmatch(form, name, re.IGNORECASE))
