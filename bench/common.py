"""The real data sets and the results folder that the benchmarks share."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import stmix_jax as stmix

ROOT = Path(__file__).parent.parent
US_FORMULA = "log(income_per_head) + I(log(income_per_head)**2)"
JAPAN_FORMULA = "tax + I(tax**2)"


def data_folder():
    """The folder of the real data sets: $STMIX_DATA, or ../shared/data."""
    return Path(os.environ.get("STMIX_DATA", ROOT.parent / "shared" / "data"))


def results_folder():
    folder = Path(os.environ.get("STMIX_RESULTS", ROOT / "bench" / "results"))
    folder.mkdir(exist_ok=True)
    return folder


def _tables(name, tables):
    folder = data_folder() / name
    if not folder.is_dir():
        raise SystemExit(f"Skipped: {folder} is absent. Set STMIX_DATA to the folder that holds {name}.")
    return {table: folder / f"{table}.csv" for table in tables}


def us_counties(**replaced):
    tables = _tables("us_counties", ["counts", "neighbors", "covariates", "sample_size", "prices"])
    return stmix.IncomeData(**tables | replaced)


def japan_2018():
    return stmix.IncomeData(
        **_tables("japan_2018", ["counts", "neighbors", "covariates"]), sampling_fraction=0.01
    )


def la_tracts():
    return stmix.IncomeData(**_tables("la_tracts", ["counts", "neighbors", "sample_size"]))


def georgia_tracts():
    tables = _tables("georgia_tracts", ["counts", "neighbors", "sample_size"])
    return stmix.IncomeData(**tables, **_tables("us_counties", ["prices"]))


def us_tracts():
    """They have no margins, so a tract's sample is taken to be 100 households, or all if it has fewer."""
    tables = _tables("us_tracts_2023", ["counts", "neighbors"])
    counts = pd.read_csv(f"{tables['counts']}.gz", dtype={"area": str})
    sizes = counts.groupby(["area", "period"])["count"].sum().clip(upper=100).rename("sample_size")
    return stmix.IncomeData(counts, neighbors=f"{tables['neighbors']}.gz", sample_size=sizes.reset_index())


def peak_gigabytes():
    """Of this process so far."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_new_process(function, *arguments):
    """Call a bench module's function in a fresh interpreter, so that nothing is imported or compiled yet."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
