"""A folder with all the results of a fit."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import InputError
from ..io.boundaries import is_geo_frame
from .contents import CSV, Contents
from .page import write_report
from .tables import change_table, rank_table, write_csv, write_geopackage
from .workbook import write_workbook

WORKBOOK, GEOPACKAGE, REPORT = "estimates.xlsx", "estimates.gpkg", "report.html"
RANKS, CHANGES = "estimates_ranks.csv", "estimates_changes.csv"
RESULTS = (CSV, RANKS, CHANGES, WORKBOOK, GEOPACKAGE, REPORT)
WRITERS: dict[str, Callable[[Contents, Path], None]] = {
    ".csv": lambda contents, path: write_csv(contents.table, path),
    ".gpkg": write_geopackage,
    ".html": write_report,
    ".xlsx": write_workbook,
}
"""In the order of writing. The workbook comes last, so that it has every warning."""


def check_folder(folder: Path, names: Iterable[str], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, to replace what was not asked to be replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError.of("folder-is-file", folder=folder)
    present = [name for name in names if (folder / name).exists()]
    for path in inputs:
        if path.exists() and any(path.samefile(folder / name) for name in present):
            raise InputError.of("input-among-results", path=path)
    if present and not overwrite:
        raise InputError.of("folder-has-results", folder=folder, present=present)


def make_folder(folder: Path) -> None:
    """Create it and try it, so that a folder that cannot be written is found before the fit."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError.of("unwritable-folder", folder=folder, cause=error.strerror) from error


def remove_results(folder: Path, kept: str | None = None) -> None:
    """Those of an earlier run must not be taken for this one's, should the next steps fail."""
    for name in set(RESULTS) - {kept}:
        (folder / name).unlink(missing_ok=True)


def write_results(contents: Contents, folder: Path, say: Callable[[str], None]) -> None:
    say("Summarizing")
    table = contents.table
    make_folder(folder)
    write_csv(table, folder / CSV)
    remove_results(folder, kept=CSV)
    if contents.ranks:
        write_csv(rank_table(contents), folder / RANKS)
    if contents.changes:
        write_csv(change_table(contents, *contents.changes), folder / CHANGES)
    if is_geo_frame(contents.shapes):
        write_geopackage(contents, folder / GEOPACKAGE)
    say("Drawing the report")
    write_report(contents, folder / REPORT)
    write_workbook(contents, folder / WORKBOOK)
    written = [name for name in RESULTS if (folder / name).exists()]
    say(f"Wrote {', '.join(written)} in {folder}. Open {folder / REPORT} in a browser.")
