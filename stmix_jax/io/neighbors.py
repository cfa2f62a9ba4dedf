"""Which areas adjoin, from any of the forms in which people have it."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from .areas import clean_ids, common_spellings, doubt_spellings, respell, spelled_as
from .boundaries import SUFFIXES, is_geo_frame, load_boundaries, touching
from .graph import adjacency_matrix, areas_in, describe_graph, links_among
from .parsing.edge_lists import with_lists_split, without_zero_links
from .parsing.geoda import read_geoda
from .parsing.grids import choose_grid, head, header_position
from .parsing.sources import File, Grid, as_pandas, decode, existing_path, open_file, parse_json, read_grids
from .parsing.tables import AREA, Table, from_grid, heading_key, read_table
from .report import Report
from .vocabulary import HEADINGS, PATTERNS

_FOCAL = (*AREA, "focal", "countygeoid", "fipscounty")


def read_neighbors(
    source: Any,
    *,
    area: str | None = None,
    layer: str | None = None,
    contiguity: Literal["queen", "rook"] = "queen",
    tolerance: float = 0,
    ids: Sequence[Any] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read which areas are neighbors. `IncomeData(neighbors=...)` takes the same sources directly.

    A link counts in both directions, and links of an area to itself are dropped. Weights are not used,
    but a pair of weight 0 is no link.

    Args:
        source: An edge list (area, neighbor) or a matrix labeled with ids, as a DataFrame or a file; a dict
            from each area to its neighbors; a list of pairs; a GAL or GWT file; the US Census Bureau's county
            adjacency file; a libpysal `W` or `Graph`; or polygons, as for `read_boundaries`.
        area: For polygons, the column of area ids.
        layer: For polygons, the layer of the file.
        contiguity: For polygons: "queen" if a shared point is enough, "rook" if it takes a stretch of border.
        tolerance: For polygons with slivers between them, the widest gap to bridge, in their own units.
        ids: The area ids in record order, for a source that only numbers its areas from 0 or 1.
        encoding: The encoding of a text file, if it is not recognized.

    Returns:
        Columns area and neighbor, sorted, with each pair once. An island has a row with a missing neighbor.
        `.attrs["notes"]` lists the islands and the connected components.
    """
    if contiguity not in ("queen", "rook"):
        raise InputError.of("unusable-contiguity", contiguity=contiguity)
    if not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf) or (tolerance and contiguity == "rook"):
        raise InputError.of("unusable-gap-width", tolerance=tolerance)
    report = Report()
    if ids is not None and (isinstance(source, np.ndarray) or sparse.issparse(source)):
        source = _numbered_matrix(source)
    pairs = load_neighbors(
        source, report, area=area, layer=layer, contiguity=contiguity, tolerance=tolerance, encoding=encoding
    )
    if ids is not None:
        pairs = _name_records(pairs, clean_ids(ids, "ids"))
    return report.attach(tidy_pairs(pairs, report))


def tidy_pairs(pairs: pd.DataFrame, report: Report) -> pd.DataFrame:
    renamed = common_spellings([("neighbors", pairs[name].unique()) for name in pairs])
    pairs = pd.DataFrame({name: respell(pairs[name], renamed) for name in pairs}, dtype=object)
    areas = np.array(sorted(areas_in(pairs)), dtype=object)
    doubt_spellings({"neighbors": set(areas)}, report)
    links = links_among(pairs, areas)
    adjacency = adjacency_matrix(links, len(areas))
    report.note("neighbors-outline", areas=len(areas), graph=describe_graph(adjacency, areas))
    islands = pd.DataFrame({"area": areas[np.diff(adjacency.indptr) == 0], "neighbor": None}, dtype=object)
    table = pd.concat([pd.DataFrame(areas[links], columns=["area", "neighbor"], dtype=object), islands])
    return table.sort_values("area", kind="stable", ignore_index=True).infer_objects()


def load_neighbors(
    source: Any,
    report: Report,
    *,
    known: Collection[str] = (),
    area: str | None = None,
    layer: str | None = None,
    contiguity: str = "queen",
    tolerance: float = 0,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Columns area and neighbor, in which '' marks an area that is listed without a neighbor."""
    source = as_pandas(source)
    if isinstance(source, np.ndarray) and source.dtype.kind in "OU" and source.shape[1:] == (2,):
        source = source.tolist()
    if isinstance(source, np.ndarray) or sparse.issparse(source):
        raise InputError.of("array-without-ids")
    if isinstance(source, pd.DataFrame) and not is_geo_frame(source):
        return _from_frame(source, report)
    if not isinstance(source, pd.Series) and isinstance(getattr(source, "neighbors", None), Mapping):
        # libpysal's W and Graph
        weights = getattr(source, "weights", {})
        source = {
            area: dict(zip(others, weights[area], strict=True)) if area in weights else others
            for area, others in source.neighbors.items()
        }
    if isinstance(source, Mapping | pd.Series) and not is_geo_frame(source):
        return _from_mapping(source, report)
    if isinstance(source, list | tuple | set):
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in source):
            raise InputError.of("not-pairs-of-ids")
        return _from_pairs(source, "neighbors")
    if not is_geo_frame(source) and (pairs := _from_file(source, encoding, report)) is not None:
        return pairs
    shapes = load_boundaries(source, area, layer, report, known)
    if len(blank := shapes.loc[shapes.is_empty | pd.isna(shapes.geometry.to_numpy()), "area"]):
        own = pd.Index(spelled_as(known, blank, "boundaries")).isin(known).sum() if known else len(blank)
        report.doubt_unless_rare(
            own, len(known) or len(shapes), "no-polygon-no-links", about=blank.to_frame()
        )
    linked = zip(*touching(shapes, contiguity, tolerance), strict=True)
    return _from_pairs([*linked, *((each, "") for each in shapes["area"])], "neighbors")


def _from_file(source: Any, encoding: str | None, report: Report) -> pd.DataFrame | None:
    """None for a file of polygons."""
    suffix = existing_path(source, "neighbors").suffix.lower()
    if suffix in SUFFIXES and suffix != ".json":
        return None
    file = open_file(source, "neighbors")
    if file.suffix in (".gal", ".gwt"):
        return _from_pairs(
            read_geoda(decode(file, encoding, report), file.name, file.suffix, report), file.name
        )
    if file.suffix == ".json" and isinstance(
        content := parse_json(decode(file, encoding, report), file.name), dict
    ):
        return None if isinstance(content.get("type"), str) else _from_mapping(content, report)
    return pairs_of(_read_table(file, encoding, report))


def is_neighbors_header(row: list[str]) -> bool:
    keys = {heading_key(cell) for cell in row}
    return bool(keys & set(HEADINGS.neighbor)) or any(keys >= set(pair) for pair in HEADINGS.link_ends)


def _read_table(file: File, encoding: str | None, report: Report) -> Table:
    if file.is_parquet:
        return read_table(file, "neighbors", report)
    grid = choose_grid(read_grids(file, encoding, report), is_neighbors_header, None, file.name)
    position = header_position(grid, is_neighbors_header)
    first = head(grid)[position]
    if is_neighbors_header(first):
        return from_grid(grid, position, report)
    filled = [column for column, cell in enumerate(first) if cell]
    body = grid.cells.iloc[position:]
    if filled == [0, 1, 2, 3] and re.fullmatch(r".*,.*\t\d{4,5}\t.*\t\d{4,5}", "\t".join(first[:4])):
        # The Census Bureau's 2010 layout: a county is named in the first of its rows only.
        table = _under(["name", "area", "neighbor name", "neighbor"], body, grid, report)
        county = table.column(1).map(str).str.strip()
        table.cells = table.cells.copy()
        table.cells.isetitem(1, county.mask(county == "").ffill().astype(object))
        return table
    if filled == [0, 1]:
        later = set(body.iloc[1:, :2].map(lambda cell: str(cell).strip()).to_numpy().ravel())
        if any(cell.isdigit() or cell in later for cell in first[:2]):
            return _under(["area", "neighbor"], body, grid, report)
        raise InputError.of("link-or-header", source=file.name, one=first[0], other=first[1])
    return from_grid(grid, position, report)


def _under(headings: list[str], body: pd.DataFrame, grid: Grid, report: Report) -> Table:
    header = pd.DataFrame([headings + [""] * (body.shape[1] - len(headings))], dtype=object)
    return from_grid(Grid(pd.concat([header, body]), grid.name, grid.separator), 0, report)


def _from_frame(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    if frame.empty:
        return _from_pairs([], "neighbors")
    headings = [str(each) for each in frame.columns]
    is_named = is_neighbors_header([*headings, *map(str, frame.index.names)])
    if not is_named and frame.shape[0] == frame.shape[1]:
        numbered = [isinstance(axis, pd.RangeIndex) for axis in frame.axes]
        if all(numbered) and len(frame) > 2:
            raise InputError.of("frame-without-ids")
        if not numbered[0]:
            cells = frame.set_axis(range(1, len(frame) + 1), axis=1)
            cells.insert(0, 0, frame.index)
            return _from_matrix(Table(cells, ["area", *headings], "neighbors", report=report))
    if len(headings) == 2 and not is_named:
        frame = frame.set_axis(["area", "neighbor"], axis=1).reset_index(drop=True)
    return pairs_of(read_table(frame, "neighbors", report))


def pairs_of(table: Table) -> pd.DataFrame:
    """The links in an edge list or a labeled matrix."""
    if not is_neighbors_header(table.headings):
        if len(table.headings) == len(table) + 1:
            return _from_matrix(table)
        raise table.error("not-neighbors", columns=table.headings, rows=len(table))
    if (neighbor := table.find(*HEADINGS.neighbor)) is not None:
        ends = [table.require(*_FOCAL), neighbor]
    else:
        names = next(
            pair for pair in HEADINGS.link_ends if all(table.find(name) is not None for name in pair)
        )
        ends = [table.require(name) for name in names]
    table = table.without_totals(ends[0])
    cells = table.column(ends[1])
    if cells.dtype == object and any(
        isinstance(cell, list | tuple | set | np.ndarray) for cell in cells.iloc[:100]
    ):
        return _from_mapping(
            pd.Series(cells.to_numpy(), index=table.ids(ends[0]).to_numpy(object)), table.report
        )
    return with_lists_split(without_zero_links(_ends(table, *ends), table, ends), table.name, table.report)


def _from_matrix(table: Table) -> pd.DataFrame:
    table = table.without_totals(0)
    places = [at for at, text in enumerate(table.headings) if at and not PATTERNS.total_row.fullmatch(text)]
    rows = table.ids(0).to_numpy(object)
    columns = np.array(clean_ids([table.headings[each] for each in places], table.name), dtype=object)
    renamed = common_spellings([(table.name, rows), (table.name, columns)])
    rows, columns = respell(rows, renamed), respell(columns, renamed)
    table.refuse_repeats(pd.DataFrame({"area": rows}))
    if odd := sorted(set(rows) ^ set(columns)):
        raise table.error("matrix-ids-differ", odd=odd)
    pairs, linked = [(area, "") for area in rows], 0
    for column, neighbor in zip(places, columns, strict=True):
        cells = table.column(column)
        # Most cells of a text matrix are '0', and a matrix has thousands of columns.
        plain = cells.dtype == object and cells.isin(["0", "1", ""]).all()
        weights = (cells == "1").to_numpy(float) if plain else table.numbers(column)
        table.refuse(weights < 0, column, "cell-negative-link")
        pairs += [(area, neighbor) for area in rows[weights > 0]]
        linked += int((weights > 0).sum())
    if len(rows) > 5 and linked >= len(rows) * (len(rows) - 1):
        table.doubt("all-areas-linked")
    return _from_pairs(pairs, table.name)


def _from_mapping(mapping: Mapping[Any, Any] | pd.Series, report: Report) -> pd.DataFrame:
    pairs = []
    for area, neighbors in mapping.items():
        many = isinstance(neighbors, Iterable) and not isinstance(neighbors, str)
        if isinstance(neighbors, Mapping):
            neighbors = [each for each, weight in neighbors.items() if weight != 0]
        pairs += [(area, each) for each in ([*neighbors, ""] if many else [neighbors])]
    return with_lists_split(_from_pairs(pairs, "neighbors"), "neighbors", report)


def _from_pairs(pairs: Iterable[Sequence[Any]], name: str) -> pd.DataFrame:
    table = Table(pd.DataFrame(list(pairs), columns=[0, 1], dtype=object), ["area", "neighbor"], name)
    return _ends(table, 0, 1)


def _ends(table: Table, area: int, neighbor: int) -> pd.DataFrame:
    ends = {"area": table.ids(area), "neighbor": table.ids(neighbor, allow_blank=True)}
    return pd.DataFrame(ends).astype(object)


def _numbered_matrix(matrix: Any) -> dict[int, np.ndarray]:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError.of("matrix-not-square", shape=matrix.shape)
    links = sparse.csr_array(matrix) > 0
    return dict(enumerate(np.split(links.indices, links.indptr[1:-1])))


def _name_records(pairs: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    if len(set(ids) - {""}) != len(ids):
        raise InputError.of("unusable-record-ids")
    found = areas_in(pairs)
    starts = [start for start in (0, 1) if found <= {str(record + start) for record in range(len(ids))}]
    if len(starts) != 1:
        raise InputError.of("not-record-numbers", size=len(found), found=sorted(found), ids=len(ids))
    names = {str(record): area for record, area in enumerate(ids, starts[0])}
    named = zip(*(respell(pairs[name], names) for name in pairs), strict=True)
    return _from_pairs([*named, *((area, "") for area in ids)], "neighbors")
