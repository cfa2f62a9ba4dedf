"""Any valid table, in any layout and row order, reads back the same."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stmix_jax import IncomeData, merge_areas, read_census, read_counts, read_estat
from tests.data.samples import counts_table, covariates_table, edge_list, rows

# Random areas may well be sums of others, and rounds may overlap.
pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")

# The nil class, and the lowest, a middle and the top class.
WORDINGS = {
    "census": ("No income", "Less than ${high:,}", "${low:,} to ${last:,}", "${low:,} or more"),
    "tax": ("Under $1", "$1 under ${high:,}", "${low:,} under ${high:,}", "${low:,} or more"),
    "interval": ("(-inf,0)", "[0,{high})", "[{low}, {high})", "[{low},inf)"),
    "german": ("Ohne Einkommen", "unter {high} €", "{low} bis unter {high} €", "{low} € und mehr"),
    "french": ("Sans revenu", "Moins de {high}", "De {low} à moins de {high}", "{low} ou plus"),
    "japanese": ("収入なし", "{high}円未満", "{low}～{high}円未満", "{low}円以上"),
}


@st.composite
def tables(draw):
    """Tidy counts in which each round has its own classes, and any area may miss a round."""
    cells = []
    for period in sorted(draw(st.sets(st.integers(2005, 2024), min_size=1, max_size=3))):
        edges = [
            0,
            *sorted(1000 * each for each in draw(st.sets(st.integers(1, 12), min_size=1, max_size=5))),
            np.inf,
        ]
        for area in sorted(draw(st.sets(st.sampled_from(["01201", "01202", "13203", "48204"]), min_size=1))):
            counts = draw(st.lists(st.integers(0, 50_000), min_size=len(edges) - 1, max_size=len(edges) - 1))
            counts[0] += 1
            cells += [
                (area, period, *ends, count) for ends, count in zip(pairwise(edges), counts, strict=True)
            ]
    return pd.DataFrame(cells, columns=["area", "period", "lower", "upper", "count"])


def labeled(table, wording, extras):
    """With labels for edges, and perhaps a nil class, a subtotal of the top classes and a total."""
    nil, lowest, middle, top = WORDINGS[wording]
    lines = []
    for key, cell in table.groupby(["area", "period"]):
        classes = {}
        for low, high, count in rows(cell, "lower", "upper", "count"):
            ends = {"low": int(low)} | ({} if np.isinf(high) else {"high": int(high), "last": int(high) - 1})
            classes[(top if np.isinf(high) else middle if low else lowest).format(**ends)] = int(count)
        if "nil" in extras:
            first = next(iter(classes))
            classes[nil] = classes[first] // 3
            classes[first] -= classes[nil]
        if "subtotal" in extras and len(cell) > 2:
            classes[top.format(low=int(cell["lower"].iloc[-2]))] = cell["count"].iloc[-2:].sum()
        if "total" in extras:
            classes["Total"] = cell["count"].sum()
        lines += [(*key, *each) for each in classes.items()]
    return pd.DataFrame(lines, columns=["area", "period", "class", "count"]).astype({"count": object})


def spread(long, column):
    others = [name for name in ("area", "period", "class") if name != column]
    return long.pivot(index=others, columns=column, values="count").reset_index().rename(columns=str)


def saved(table, folder, form):
    if form in ("frame", "arrow"):
        return table if form == "frame" else pa.Table.from_pandas(table.infer_objects(), preserve_index=False)
    if form == "xlsx":
        table.to_excel(folder / "t.xlsx", index=False)
        return folder / "t.xlsx"
    table.to_csv(folder / "t.csv", index=False, sep=form, encoding="utf-16" if form == "\t" else "utf-8")
    return folder / "t.csv"


@settings(max_examples=50)
@given(
    tables(),
    st.sampled_from(["edges", "long", "class", "area", "period", "estat long", "estat wide"]),
    st.sampled_from(list(WORDINGS)),
    st.sets(st.sampled_from(["nil", "subtotal", "total"])),
    st.sampled_from(["frame", "arrow", "xlsx", ",", ";", "\t"]),
    st.integers(0, 1000),
)
def test_any_layout_reads_back_the_same(table, layout, wording, extras, form, seed):
    is_estat = layout.startswith("estat")
    written = table if layout == "edges" else labeled(table, "japanese" if is_estat else wording, extras)
    if layout in ("class", "area", "period", "estat wide"):
        written = spread(written, layout.replace("estat wide", "class"))
    if is_estat:
        written = written.rename(columns={"area": "地域 コード", "period": "時間軸", "count": "世帯数"})
    with tempfile.TemporaryDirectory() as folder:
        source = saved(written.sample(frac=1, random_state=seed), Path(folder), form)
        found = read_estat(source, unit=1) if is_estat else read_counts(source)
    assert rows(found) == rows(table)
    assert found["count"].sum() == table["count"].sum()


@settings(max_examples=12)
@given(
    st.lists(st.lists(st.integers(0, 9000), min_size=16, max_size=16), min_size=1, max_size=4),
    st.sampled_from(
        ["B19001_{line:03}{kind}", "B19001_{kind}{line:03}", "b19001{kind}{line}", "tidy", "records"]
    ),
    st.integers(0, 1000),
)
def test_any_census_layout_reads_back_the_same(counts, layout, seed):
    areas = [f"0100{number}" for number in range(len(counts))]
    lines = [
        (area, line, count, 12)
        for area, own in zip(areas, counts, strict=True)
        for line, count in enumerate([sum(own), *own], 1)
    ]
    long = pd.DataFrame(lines, columns=["GEOID", "line", "E", "M"]).sample(frac=1, random_state=seed)
    if layout == "tidy":
        source = long.assign(variable=long.pop("line").map("B19001_{:03}".format)).rename(
            columns={"E": "estimate", "M": "moe"}
        )
    else:
        source = long.pivot(index="GEOID", columns="line").sample(frac=1, axis=1, random_state=seed)
        code = layout.replace("records", "B19001_{line:03}{kind}")
        source = source.set_axis([code.format(kind=kind, line=line) for kind, line in source.columns], axis=1)
        if layout == "records":
            source = source.assign(state="01", county=source.index.str[2:]).to_dict("records")
    found = read_census(source, period=2020)
    assert rows(found, "area", "count") == [[area, count] for area, line, count, _ in lines if line > 1]


def test_polars_and_arrow_tables_are_taken_for_every_table():
    polars = pytest.importorskip("polars")
    frames = {
        "counts": counts_table().astype({"area": "category"}),
        "covariates": covariates_table(),
        "neighbors": edge_list(("a", "b"), ("c", None)),
        "prices": pd.DataFrame({"date": pd.to_datetime(["2010-01-01", "2020-01-01"]), "cpi": [80, 100]}),
        "sample_size": covariates_table().rename(columns={"x": "sample_size"}),
    }
    for convert in (polars.from_pandas, pa.Table.from_pandas):
        converted = {role: convert(frame) for role, frame in frames.items()}
        assert IncomeData(**converted).fingerprint() == IncomeData(**frames).fingerprint()
        assert list(merge_areas(converted["counts"], {"a": "b", "c": "b"})["count"][:3]) == [90, 150, 60]
