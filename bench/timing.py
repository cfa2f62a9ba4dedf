"""Default fits of real data, beside those of the first release: python -m bench.timing

Each runs in a new process, and its clock counts the imports and reading the tables. The release runs with the
first seed only. Results and fits are kept in bench/results/timing; delete a file to run it again.
"""

import argparse
import json
import tempfile
import time
import warnings

import psutil

import stmix_jax as stmix
from bench.cases import load
from bench.common import data_folder, results_folder
from bench.release import FIRST_RELEASE, run_module
from bench.resumable import all_stored, compute_once, print_table

GROUP = "timing"
TARGET_SECONDS = {
    "us_counties": 90,
    "small_samples": 120,
    "la_tracts": 60,
    "georgia_tracts": 60,
    "census_command": 90,
    "states": 120,
}
PRESETS = ["extended", "standard", "two_way", "spatial_only"]
CENSUS_OPTIONS = (
    "--prices 2010=218.056 2015=237.017 2020=258.811 --crosswalk 02270=02158 46113=46102 --surveyed-only"
)


def fit_once(case, model, sampler, seed, path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", stmix.StmixWarning)
        fit = stmix.fit(*load(case, int(seed)), model=model, sampler=sampler, seed=int(seed), progress=False)
    seconds = time.time() - psutil.Process().create_time()
    stmix.save(fit, path)
    doubts = [str(each.message) for each in caught]
    print(json.dumps({"seconds": seconds, "converged": fit.converged, "doubts": doubts}))


def census_command(seed, **limits):
    """The README's, with its tables and report."""
    exports = sorted(data_folder().resolve().glob("exports/ACSST5Y*.S1901-Data.csv"))
    boundaries = data_folder().resolve() / "us_counties" / "counties.topojson"
    with tempfile.TemporaryDirectory() as out:
        options = *CENSUS_OPTIONS.split(), "--model", "extended", "--seed", seed, "--out", out
        started = time.perf_counter()
        if (
            run_module("stmix_jax.cli", "fit", *exports, "--boundaries", boundaries, *options, **limits)
            is None
        ):
            return None
        return {"seconds": time.perf_counter() - started, "converged": stmix.load(f"{out}/fit.nc").converged}


def timed(case, seed, model="extended", sampler="collapsed", commit=None, cap=None):
    """Run a fit unless its result is stored, and return the path of the saved fit."""
    key = {"case": case, "model": model, "sampler": sampler, "commit": commit, "seed": seed}
    name = "-".join(str(value) for value in key.values() if value is not None)
    path = results_folder() / GROUP / f"{name}.nc"

    def compute():
        if case == "census_command":
            result = census_command(seed, commit=commit, cap=cap)
        else:
            printed = run_module(
                "bench.timing", "--one", case, model, sampler, seed, path, commit=commit, cap=cap
            )
            result = printed and json.loads(printed)
        return key | (result or {"seconds": cap, "converged": None})

    compute_once(GROUP, name, compute)
    return path


def _seconds(runs):
    forms = {None: "stopped at {:.0f}", False: "{:.0f} *", True: "{:.0f}"}
    return ", ".join(
        forms[run["sampler"] == "variational" or run["converged"]].format(run["seconds"]) for run in runs
    )


def report():
    rows, results = [], all_stored(GROUP)
    for case, target in TARGET_SECONDS.items():
        for model in PRESETS:
            runs = [run for run in results if (run["case"], run["model"]) == (case, model)]
            previews = [run for run in runs if run["sampler"] == "variational"]
            released = [run for run in runs if run["commit"]]
            if exact := [run for run in runs if run not in previews + released]:
                met = max(run["seconds"] for run in exact) <= target
                rows.append(
                    [case, model, _seconds(exact), target, met, _seconds(released), _seconds(previews)]
                )
    header = ["Data", "Model", "By seed", "Target", "Met", "First release", "Preview"]
    print_table("Seconds (* ended with a warning that it had not converged)", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=TARGET_SECONDS, default=list(TARGET_SECONDS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--cap", type=float, default=600, help="seconds for the release; 0 leaves it out")
    parser.add_argument("--one", nargs=5, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        return fit_once(*options.one)
    for case in options.cases:
        for seed in options.seeds:
            for model in PRESETS if case == "states" else PRESETS[:1]:
                timed(case, seed, model)
            if case in ("us_counties", "la_tracts"):
                timed(case, seed, sampler="variational")
        if options.cap and case != "states":
            timed(case, options.seeds[0], commit=FIRST_RELEASE, cap=options.cap)
    report()


if __name__ == "__main__":
    main()
