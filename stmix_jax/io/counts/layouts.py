"""The shapes that a plain table of counts comes in: long, wide, or with areas or years in its columns."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...messages import Message
from .. import limits
from ..parsing.labels import GivenLabels, Label, has_classes, parse_labels
from ..parsing.numerals import Mark, distinct, is_typed
from ..parsing.periods import When, parse_periods
from ..parsing.tables import AREA, NAME, PERIOD, Table, heading_key, read_periods
from ..vocabulary import HEADINGS, PATTERNS
from .entries import MOE_PER_SE, Entries, Rows, margin_column, margins_in
from .exports import refuse_export
from .grouped import EXTRAS, Grouped
from .incomes import income_columns
from .interpretation import interpret

_MOST_LABELS_TRIED = 300


def is_counts_header(row: list[str], given: GivenLabels | None = None) -> bool:
    named = any(
        heading_key(cell) in (*AREA, *HEADINGS.label, *HEADINGS.lower, "地域識別コード") for cell in row
    )
    return named or has_classes(parse_labels(_without_negatives(row), given))


def _without_negatives(texts: list[str]) -> list[str]:
    """Among other classes '-300' means up to 300, but it is no sign of them."""
    return [text for text in texts if not re.fullmatch(r"-[\d\s.,]+", text)]


def holds_counts(table: Table) -> bool:
    has_edges = table.find("lower") is not None and table.find("upper") is not None
    has_values = table.find(*HEADINGS.count, *HEADINGS.percent) is not None
    return (
        has_edges
        or has_classes(parse_labels(table.headings))
        or (has_values and label_column(table) is not None)
    )


def has_own_classes(table: Table, given: GivenLabels) -> bool:
    is_wide = has_classes(parse_labels(table.headings, given))
    return is_wide or table.find(*HEADINGS.lower) is not None or label_column(table, given) is not None


def counts_of(
    table: Table,
    *,
    period: When | None = None,
    area: str | None = None,
    dash: str | None = None,
    given: GivenLabels | None = None,
) -> Grouped:
    table = _totals_of_data_pack(table)
    labels = parse_labels(table.headings, given)
    check_class_columns(table, labels)
    wide, has_edges = has_classes(labels), table.find(*HEADINGS.lower) is not None
    refuse_export(table, has_own_classes=True)
    class_column = None if wide or has_edges else label_column(table, given)
    if not wide and not has_edges and class_column is None:
        refuse_export(table, has_own_classes=False)
        raise _no_classes(table, given)
    if class_column is not None and (long := _melted(table, class_column, area)) is not None:
        return counts_of(long, period=period, dash=dash, given=given)
    written = table.headings if class_column is None else table.text(class_column).categories
    if any(re.search(r"[$£]\s?\d+,\d{3}|万円", text) for text in written):
        table.usual_decimal = "."

    known = {"period": table.find(*PERIOD), "name": table.find(*NAME), "class": class_column}
    known |= {name: table.find(name) for name in (*EXTRAS, "span")}
    if not wide:
        known |= {
            "lower": table.find(*HEADINGS.lower),
            "upper": table.find(*HEADINGS.upper),
            "moe": margin_column(table, *HEADINGS.margin),
        }
        known |= {
            "count": table.require(*HEADINGS.count, *HEADINGS.percent, *HEADINGS.other_count, "total"),
            "se": table.find("se"),
        }
        total = table.find(*HEADINGS.total)
        known["total"] = None if total == known["count"] else total
    columns = {role: column for role, column in known.items() if column is not None}
    figures = [c for c, label in enumerate(labels) if wide and label.kind not in ("other", "aside")]
    # A column that is to be left out need not hold counts.
    figures = [
        c for c in figures if labels[c].kind != "not stated" or not (table.marked_numbers(c)[0] < 0).any()
    ]
    spare = [c for c in range(len(labels)) if c not in columns.values() and c not in figures]
    columns["area"] = _area_column(table, area, spare, columns.get("name"), min(figures, default=len(labels)))
    table = table.without_totals(columns["area"])
    if not wide and (better := _better_count_column(table, columns)) is not None:
        spare.append(columns["count"])
        columns = {role: column for role, column in columns.items() if column != better} | {"count": better}
    spare = [column for column in spare if column not in columns.values()]
    unknown = [c for c in spare if wide and labels[c].kind == "other" and may_hold_counts(table, c, figures)]
    of_classes = [columns["mean"]] if "mean" in columns and _varies(table, columns["mean"], columns) else []
    incomes = [] if wide else income_columns(table, spare + of_classes)
    if wide and any(key in ("classincome", "classmean") for key in table.keys):
        raise table.error("class-incomes-not-long")
    if ignored := [table.headings[c] for c in spare if table.headings[c] and c not in unknown + incomes]:
        table.note("columns-not-used", ignored=ignored)
    if class_column is not None:
        table = without_asides(table, class_column, given)

    about: dict[str, Any] = {name: table.numbers(columns[name]) for name in EXTRAS if name in columns}
    if "name" in columns:
        about["name"] = table.text(columns["name"])
    first, last = _periods(table, columns.get("period"), period)
    rows = Rows(
        table, _ids_within_states(table, columns["area"], last), last, about, table.spans(first, last)
    )
    if wide:
        return interpret(Entries.wide(rows, {c: labels[c] for c in sorted(figures + unknown)}), dash)
    return interpret(replace(_long_entries(rows, columns, given), income_columns=incomes), dash)


def _better_count_column(table: Table, columns: dict[str, int]) -> int | None:
    """Counts by class go before their percentages, and taxpayers before a 'value', which may be money."""
    if (own := table.keys[columns["count"]]) in (
        *HEADINGS.percent,
        "value",
        "valor",
        "valeur",
        "wert",
        "obsvalue",
    ):
        for column, key in enumerate(table.keys):
            is_count = PATTERNS.named_count.fullmatch(key) or (key == "estimate" and own in HEADINGS.percent)
            if is_count and _varies(table, column, columns):
                table.note("count-column-chosen", column=table.headings[column])
                return column
    return None


def _varies(table: Table, column: int, columns: dict[str, int]) -> bool:
    """Whether a column differs between the classes of some area-round."""
    cell = [table.text(columns[role]).codes for role in ("area", "period", "span") if role in columns]
    return table.column(column).groupby(cell).nunique().max() > 1


def _ids_within_states(table: Table, column: int, period: np.ndarray) -> pd.Categorical:
    """Ids that recur in several states get the state's in front: a county's 001 in 06 is 06001."""
    ids = table.ids(column)
    outer = next((c for c, key in enumerate(table.keys) if re.fullmatch("state(fips|fp|code)?", key)), column)
    state = ids if outer == column else table.ids(outer, allow_blank=True)
    if outer == column or pd.Series(state.codes).groupby([ids.codes, period]).nunique().max() == 1:
        return ids
    table.note("ids-within-states", column=table.headings[column], state=table.headings[outer])
    own, its = pd.Series(ids, dtype=object), pd.Series(state, dtype=object)
    if own.str.fullmatch(r"\d{1,3}").all() and its.str.fullmatch(r"\d\d?").all():
        return pd.Categorical(its.str.zfill(2) + own.str.zfill(3))
    return pd.Categorical(own.mask(its.groupby(own).transform("nunique") > 1, its + " " + own))


def check_class_columns(table: Table, labels: list[Label]) -> None:
    size = sum(label.kind == "class" for label in labels)
    limits.check_limit(
        size, limits.MAX_LABELS, "too-many-class-columns", source=table.name, most=limits.MAX_CLASSES
    )


def may_hold_counts(table: Table, column: int, classes: list[int]) -> bool:
    """Whether a column of a wide table could be a class under a heading that is not understood."""
    if (not table.headings[column] and column < min(classes)) or PATTERNS.descriptive.fullmatch(
        table.keys[column]
    ):
        return False
    if not table.is_numeric(column):
        return False

    def has_fractions(position: int) -> bool:
        return bool((np.nan_to_num(table.marked_numbers(position, siblings=classes)[0], posinf=0) % 1).any())

    if (table.marked_numbers(column, siblings=classes)[0] < 0).any():
        return False
    return not has_fractions(column) or any(map(has_fractions, classes))


def without_asides(table: Table, column: int, given: GivenLabels | None) -> Table:
    """Without the rows of medians, subtotals and the like."""
    texts = table.text(column)
    is_aside = np.array([label.kind == "aside" for label in parse_labels(texts.categories, given)])
    if not is_aside.any():
        return table
    table.note("rows-not-used", labels=texts.categories[is_aside])
    return table.rows(~is_aside[texts.codes])


def label_column(table: Table, given: GivenLabels | None = None) -> int | None:
    """The column that holds class labels, known by its most frequent cells."""
    shares = {}
    for column, key in enumerate(table.keys):
        if key in (*AREA, *PERIOD) or (is_typed(table.column(column)) and not given):
            continue
        codes, cells = distinct(table.column(column))
        times = np.bincount(codes % len(cells), minlength=len(cells))
        frequent = np.argsort(-times, kind="stable")[:_MOST_LABELS_TRIED]
        texts = [str(cell) for cell in cells[frequent]]
        labels = parse_labels(texts, given)
        # 2015-2019 reads like a class, whatever its column is called.
        if (
            has_classes(labels)
            and any(label.lower > 0 for label in labels)
            and (key in HEADINGS.label or not all(parse_periods([text for text in texts if text])))
        ):
            shares[column] = times[frequent][[label.kind != "other" for label in labels]].sum() / len(table)
    if len(shares) > 1:
        named = [column for column in shares if table.keys[column] in HEADINGS.label]
        best = [column for column, share in shares.items() if share == max(shares.values())]
        return best[0] if len(best) == 1 and not named else table.require(*HEADINGS.label)
    return next(iter(shares), None)


def _no_classes(table: Table, given: GivenLabels | None) -> InputError:
    column = table.find(*HEADINGS.label)
    texts = table.headings if column is None else list(table.text(column).categories)
    labels = parse_labels(texts, given)
    unknown = [text for text, label in zip(texts, labels, strict=True) if label.kind == "other" and text]
    if column is None:
        # The labels may be headings, or the cells of any column of words.
        others = [c for c, key in enumerate(table.keys) if key not in (*AREA, *PERIOD, *NAME)]
        places = [unknown, *(table.text(c).categories for c in others if not table.is_numeric(c))]
        with_digits = ([text for text in place if re.search(r"\d", text)] for place in places)
        unknown = next(filter(None, with_digits), [])
    if unknown:
        return table.error(
            "classes-not-understood", unknown=unknown, advice=Message("how-to-map", label=unknown[0])
        )
    return table.error("no-income-classes", columns=table.headings)


def _periods(table: Table, column: int | None, period: When | None) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first and last year."""
    if column is None or (period is not None and table.keys[column] == "date"):
        if period is None:
            raise table.error("no-period-column")
        return np.full(len(table), float(period.first)), np.full(len(table), float(period.last))
    first, last, _ = read_periods(table, column)
    if period is not None:
        table.refuse(last != period.last, column, "cell-of-other-period", period=period.last)
        first = np.minimum(first, period.first)
    return first, last


def _area_column(table: Table, given: str | None, spare: list[int], name: int | None, before: int) -> int:
    if given is not None:
        return table.require(given)
    if (found := table.find(*AREA)) is not None:
        return found
    headed = [column for column in spare if table.headings[column]]
    candidates = (
        [column for column in headed if column < before] or headed or ([name] if name is not None else spare)
    )
    if len(codes := [c for c in candidates if re.fullmatch(r"\w+code\d{4}", table.keys[c])]) == 1:
        return codes[0]
    if len(candidates) != 1 or (name is not None and candidates[0] > name):
        raise table.error("no-area-column", columns=table.headings)
    return candidates[0]


def _totals_of_data_pack(table: Table) -> Table:
    """The Australian census heads each class and type of household like HI_150_299_Tot."""
    pack_class = re.compile(r"(?:[HF]I_|P_)?(\d+)_(\d+|(?:or_)?more)_Tot(?:al)?")
    if sum(bool(pack_class.fullmatch(heading)) for heading in table.headings) < 2:
        return table
    headings = {}
    for column, heading in enumerate(table.headings):
        if found := pack_class.fullmatch(heading):
            headings[column] = f"${found[1]}" + (f"-${found[2]}" if found[2].isdigit() else " or more")
        elif (
            column == 0
            or table.keys[column] in (*PERIOD, *NAME, *EXTRAS)
            or re.match("(?![MF]_).*_Tot(al)?$", heading)
        ):
            headings[column] = re.sub("^P_|_Tot(al)?$", "", heading).replace("PI_NS_ns", "Not stated")
    table.note("data-pack-totals")
    return replace(table, cells=table.cells.iloc[:, list(headings)], headings=list(headings.values()))


def _melted(table: Table, class_column: int, area: str | None) -> Table | None:
    """A table with a column for each year or for each area, as a long one. None if it is long already."""
    if table.find(*HEADINGS.count, *HEADINGS.percent, *HEADINGS.other_count) is not None:
        return None
    period = table.find(*PERIOD)
    others = [c for c, heading in enumerate(table.headings) if heading and c not in (class_column, period)]
    fixed = {"class": class_column} | ({} if period is None else {"period": period})
    has_areas = area is not None or table.find(*AREA) is not None
    # An id that differs for each class only numbers the rows.
    if area is None and has_areas and table.column(numbers := table.require(*AREA)).is_unique:
        has_areas, others = False, [column for column in others if column != numbers]
    if (
        not has_areas
        and not table.cells.iloc[:, list(fixed.values())].astype(str).duplicated().any()
        and (others and table.is_numeric(others[0]))
    ):
        role, melted = "area", others
    else:
        role = "period"
        melted = [
            c
            for c, when in zip(others, parse_periods([table.headings[c] for c in others]), strict=True)
            if when
        ]
        if period is not None or not melted:
            return None
        name = table.find(*NAME)
        spare = [column for column in others if column not in (*melted, name)]
        fixed |= {"area": _area_column(table, area, spare, name, len(table.headings))}
        fixed |= {} if name is None else {"name": name}
    cells = {
        key: np.tile(table.column(column).to_numpy(object), len(melted)) for key, column in fixed.items()
    }
    cells[role] = np.repeat(np.array(table.headings, dtype=object)[melted], len(table))
    cells["count"] = table.cells.iloc[:, melted].to_numpy(object).ravel("F")
    frame = pd.DataFrame(cells, index=np.tile(table.cells.index, len(melted)), dtype=object)
    return replace(table, cells=frame, headings=list(cells))


def _long_entries(rows: Rows, columns: dict[str, int], given: GivenLabels | None) -> Entries:
    table = rows.table
    if "class" in columns:
        texts = table.text(columns["class"])
        names = list(texts.categories)
        labels = parse_labels(names, given)
        # Tax statistics put an area's total in a row without a label. The classes must then add up to it.
        is_total = np.array([label.kind == "total" for label in labels])[texts.codes]
        place = rows.area.codes + 1j * rows.period
        if names[0] == "" and not np.isin(place[texts.codes == 0], place[is_total]).any():
            labels[0] = Label("total")
        entries = Entries.long(rows, columns["count"], labels, texts.codes, names)
    else:
        lower, upper = table.numbers(columns["lower"]), table.numbers(table.require(*HEADINGS.upper))
        table.refuse(np.isnan(lower) & np.isnan(upper), columns["lower"], "cell-without-edges")
        entries = Entries.long(rows, columns["count"], [Label("class")], np.zeros(len(table), int), [])
        entries.upper = np.where(np.isnan(upper), np.inf, upper)
        lower = np.where(np.isnan(lower), -np.inf, lower)
        entries.lower = np.where(entries.upper > 0, lower.clip(min=0), lower)
    # Each column of figures may have its own flags after it.
    if flags := [column for column, key in enumerate(table.keys) if key in HEADINGS.status]:
        status = next((column for column in flags if column > columns["count"]), flags[0])
        entries.mark[(entries.mark == Mark.BLANK) & np.asarray(table.text(status) != "")] = Mark.WITHHELD
    heading = table.headings[columns["count"]]
    entries.percent |= heading_key(heading) in HEADINGS.percent or "%" in heading
    if "total" in columns:
        rows.about["total"] = table.numbers(columns["total"])
        entries.total_heading = table.headings[columns["total"]]
    if "moe" in columns:
        entries.moe = margins_in(table, columns["moe"], in_percent=entries.percent)
    elif "se" in columns:
        entries.moe = MOE_PER_SE * margins_in(table, columns["se"], in_percent=entries.percent)
    if entries.moe is not None and entries.percent:
        table.note("margins-in-points")
    return entries
