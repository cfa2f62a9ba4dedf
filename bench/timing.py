"""Default calls, beside the same calls of the last release: python -m bench.timing

    python -m bench.timing --cases us_tracts --seeds 0 --no-release

Each runs in a new process with no compiled code kept, and its clock counts imports and reading the tables.
Install with pip, or with uv --compile-bytecode: without bytecode, imports take three times as long.
Results and fits are kept in bench/results/timing; delete a JSON file to run it again.
"""

import argparse
import json
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
import psutil

import stmix_jax as stmix
from bench import speed
from bench.cases import load
from bench.common import data_folder, peak_gigabytes, results_folder
from bench.release import LAST_RELEASE, checkout, run_module
from bench.resumable import all_stored, compute_once, print_table

GROUP = "timing"
CASES = [*speed.CASES, "georgia_tracts", "census_command", "one_state_command", "us_tracts"]
PREVIEWED = ["us_counties", "la_tracts", "us_tracts"]
SUMMARIZED = {"us_counties": list(range(2010, 2021)), "us_tracts": None}
"""The periods of the mean, median and Gini index that are timed after the fit."""
PRICES = ["--prices", "2010=218.056", "2015=237.017", "2020=258.811"]


def fit_once(case, sampler, seed, path):
    warnings.simplefilter("ignore", stmix.StmixWarning)
    model = speed.CASES.get(case, "extended")
    fit = stmix.fit(*load(case, int(seed)), model=model, sampler=sampler, seed=int(seed), progress=False)
    result = {"seconds": time.time() - psutil.Process().create_time(), "CPU seconds": time.process_time()}
    if model == "standard":
        table = fit.diagnostics
        ess = table["ess"][table["parameter"].str.startswith(tuple(speed.PARAMETERS))].min()
        result["seconds for 1,000 effective draws"] = 1000 * result["seconds"] / ess
    if case in SUMMARIZED:
        started, cpu = time.perf_counter(), time.process_time()
        stmix.summarize(fit, periods=SUMMARIZED[case])
        result["summaries, seconds"] = time.perf_counter() - started
        result["summaries, CPU seconds"] = time.process_time() - cpu
    result["peak GB"] = peak_gigabytes()
    stmix.save(fit, path)
    result["file, MB"] = Path(path).stat().st_size / 1e6
    print(json.dumps({"figures": result, "converged": fit.converged or fit.approximate}))


def _census_inputs(_):
    """The README's."""
    exports = sorted(data_folder().resolve().glob("exports/ACSST5Y*.S1901-Data.csv"))
    boundaries = data_folder().resolve() / "us_counties" / "counties.topojson"
    crosswalk, measures = (
        ["02270=02158", "46113=46102", "02063=02261", "02066=02261"],
        ["median", "mean", "gini", "share_below_25000"],
    )
    return (
        *exports,
        "--boundaries",
        boundaries,
        "--crosswalk",
        *crosswalk,
        "--surveyed-only",
        "--measures",
        *measures,
    )


def _one_state_inputs(folder):
    """Georgia's counties."""
    for name in ("counts", "neighbors", "sample_size"):
        table = pd.read_csv(data_folder() / "us_counties" / f"{name}.csv", dtype=str)
        ids = table.filter(["area", "neighbor"]).fillna("")
        table[ids.map(lambda area: area[:2] == "13").all(axis=1)].to_csv(folder / f"{name}.csv", index=False)
    return (
        folder / "counts.csv",
        "--neighbors",
        folder / "neighbors.csv",
        "--sample-size",
        folder / "sample_size.csv",
    )


def command(case, seed, commit):
    """With its tables and report. The small one runs twice."""
    inputs, runs = (
        (_census_inputs, ["seconds"])
        if case == "census_command"
        else (_one_state_inputs, ["seconds", "seconds, again"])
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, figures = Path(scratch), {}
        options = (
            *inputs(folder),
            *PRICES,
            "--model",
            "extended",
            "--seed",
            seed,
            "--overwrite",
            "--out",
            folder / "out",
        )
        kept = {} if commit else {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
        for name in runs:
            started = time.perf_counter()
            run_module("stmix_jax.cli", "fit", *options, commit=commit, **kept)
            figures[name] = time.perf_counter() - started
        return {"figures": figures, "converged": stmix.load(folder / "out" / "fit.nc").converged}


def timed(case, seed, sampler="collapsed", commit=None):
    """Run a fit unless its result is stored, and return the path of the saved fit."""
    key = {"case": case, "sampler": sampler, "commit": commit or "now", "seed": seed}
    name = "-".join(map(str, key.values()))
    path = results_folder() / GROUP / f"{name}.nc"

    def compute():
        checkout(commit)  # before any clock starts
        if case.endswith("_command"):
            return key | command(case, seed, commit)
        return key | json.loads(run_module("bench.timing", "--one", case, sampler, seed, path, commit=commit))

    compute_once(GROUP, name, compute)
    return path


def report():
    results = all_stored(GROUP)
    rows = pd.DataFrame(
        run | {"figure": figure, "value": value}
        for run in results
        for figure, value in run["figures"].items()
    )
    lines = []
    for key, own in rows.groupby(["case", "sampler", "figure"], sort=False):
        now, then = (own[own["commit"] == each]["value"] for each in ("now", LAST_RELEASE))
        ratio = f"{now.max() / then.max():.2f}" if len(then) else ""
        lines.append([*key, *(", ".join(f"{value:.1f}" for value in each) for each in (now, then)), ratio])
    print_table("By seed", ["Data", "Sampler", "", "Now", LAST_RELEASE, "Ratio of the largest"], lines)
    for run in (run for run in results if not run["converged"]):
        print(f"Not converged: {run['case']}, {run['commit']}, seed {run['seed']}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="*", choices=CASES, default=CASES[:-1])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--no-release", action="store_true")
    parser.add_argument("--one", nargs=4, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        return fit_once(*options.one)
    for case in options.cases:
        for seed in options.seeds:
            if case in PREVIEWED:
                timed(case, seed, "variational")
            for commit in [None, LAST_RELEASE][: 2 - options.no_release]:
                timed(case, seed, commit=commit)
    report()


if __name__ == "__main__":
    main()
