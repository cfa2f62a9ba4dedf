"""Rows of an edge list that are not one link each: pairs of weight zero, and lists in a cell."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ..areas import outline
from ..graph import areas_in, links_among
from ..report import Report
from ..vocabulary import HEADINGS
from .tables import Table

_ZERO = re.compile(r"false|no|-?0([.,]0*)?(e[-+]0+)?", re.IGNORECASE)


def without_zero_links(pairs: pd.DataFrame, table: Table, ends: list[int]) -> pd.DataFrame:
    """`pairs` are the columns `ends` of the table. What its other columns may mean is used or doubted."""
    others = [column for column, heading in enumerate(table.headings) if heading and column not in ends]
    distinct = ((pairs["area"] != pairs["neighbor"]) & (pairs["neighbor"] != "")).to_numpy()
    zeros = {column: found for column in others if (found := _zeros(table, column) & distinct).any()}
    ids = np.array(sorted(areas_in(pairs)), dtype=object)
    # A matrix in long form has a row for every pair, so that the rows alone say nothing.
    has_all_pairs = len(links_among(pairs, ids)) == len(ids) * (len(ids) - 1) / 2
    weight = table.find(*HEADINGS.link_weight)
    if weight is None and has_all_pairs and len(ids) > 3 and len(zeros) == 1:
        (weight,) = zeros
    for column in others:
        heading = table.headings[column]
        # A border of length 0 is a corner, at which areas do touch.
        if weight is None and column in zeros and "length" not in table.keys[column]:
            table.doubt("link-column-not-used", column=heading, size=zeros[column].sum())
        elif re.fullmatch(r"(neighbou?r|nb)\d+", table.keys[column]):
            table.doubt("neighbor-column-not-used", column=heading)
    if ignored := [table.headings[column] for column in others if column != weight]:
        table.note("columns-not-used", ignored=ignored)
    if weight not in zeros:
        if has_all_pairs and len(ids) > 5 and others:
            table.doubt("all-areas-linked")
        return pairs
    unlinked = zeros[weight]
    table.note("zero-links-left-out", column=table.headings[weight], size=unlinked.sum())
    listed = pd.DataFrame({"area": pairs[unlinked].to_numpy().ravel(), "neighbor": ""}, dtype=object)
    return pd.concat([pairs[~unlinked], listed.drop_duplicates()], ignore_index=True)


def _zeros(table: Table, column: int) -> Bool[np.ndarray, " row"]:
    texts = table.text(column)
    return np.array([bool(_ZERO.fullmatch(text)) for text in texts.categories])[texts.codes]


def with_lists_split(pairs: pd.DataFrame, source: str, report: Report) -> pd.DataFrame:
    """A cell that is no area, but is made of areas, lists them. 'Ash County, AL' is not made of areas."""
    if pairs["area"].duplicated().any():
        return pairs
    ids, areas = set(pairs["area"]), set(map(outline, pairs["area"]))
    cells = [cell for cell in pairs["neighbor"].unique() if cell and cell not in ids]
    for separator in ";|,/ ":
        lists = {cell: _items(cell, separator) for cell in cells}
        items = [item for found in lists.values() if len(found) > 1 for item in found]
        if items and np.mean([outline(item) in areas for item in items]) > (0.8 if separator == " " else 0.5):
            report.note("neighbor-lists-split", source=source, cell=max(lists, key=len))
            split = pairs.assign(neighbor=[lists.get(cell, [cell]) or [""] for cell in pairs["neighbor"]])
            return split.explode("neighbor", ignore_index=True).astype(object)
    return pairs


def _items(cell: str, separator: str) -> list[str]:
    """Also of a list as Python or R prints it."""
    bare = re.sub(r"^(?:\[|\{|c?\()(.*)[\]})]$", r"\1", cell)
    return [item for part in bare.split(separator) if (item := part.strip(" '\""))]
