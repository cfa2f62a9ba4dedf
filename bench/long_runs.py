"""Default fits and previews against a run ten times as long, from another seed: python -m bench.long_runs

It takes the fits of bench.timing, and runs those that are missing. The estimates are the mean, median, Gini
index and 10% quantile of every tenth area. Errors are in the long run's posterior standard deviations.
"""

import argparse

import numpy as np
import pandas as pd

import stmix_jax as stmix
from bench.resumable import all_stored, compute_once, print_table
from bench.timing import timed

GROUP = "long_runs"
PERIODS = {"la_tracts": [2019], "us_counties": [2010, 2018, 2020, 2023], "georgia_tracts": [2010, 2015, 2018]}
LONG_SEED, LONG_AREA_DRAWS = 100, 700


def estimates(fit, case):
    measures, areas = ["mean", "median", "gini", "p10"], fit.data.areas[::10]
    return stmix.summarize(fit, measures, periods=PERIODS[case], areas=areas, draws=None)


def compare(case, seeds):
    tables, draws = {}, 0
    for sampler in ("collapsed", "variational"):
        for seed in seeds:
            fit = stmix.load(timed(case, seed, sampler=sampler))
            tables[sampler, seed], draws = estimates(fit, case), max(draws, fit.posterior.sizes["draw"])
    options = {"draws": 10 * draws, "area_draws": LONG_AREA_DRAWS, "seed": LONG_SEED, "progress": False}
    long = estimates(stmix.fit(fit.data, fit.design.formula, model="extended", **options), case)
    rows = []
    for (sampler, seed), table in tables.items():
        error = (table["estimate"] - long["estimate"]) / long["sd"]
        width = 100 * np.log((table["high"] - table["low"]) / (long["high"] - long["low"]))
        squares = pd.DataFrame({"error": error, "width": width}) ** 2
        for status, row in (squares.groupby(long["status"]).mean() ** 0.5).iterrows():
            rows.append({"case": case, "sampler": sampler, "seed": seed, "status": status, **row})
    return {"rows": rows, "long_draws": options["draws"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=PERIODS, default=list(PERIODS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options = parser.parse_args()
    for case in options.cases:
        compute_once(GROUP, case, lambda case=case: compare(case, options.seeds))
    found = pd.DataFrame([row for result in all_stored(GROUP) for row in result["rows"]])
    rows = [
        [
            *key,
            ", ".join(f"{each:.3f}" for each in own["error"]),
            ", ".join(f"{each:.1f}" for each in own["width"]),
        ]
        for key, own in found.groupby(["sampler", "case", "status"])
    ]
    header = ["Sampler", "Data", "Status", "RMS error, sd", "RMS difference in width, %"]
    print_table("By seed. Targets: 0.1 sd and 5%; for the preview 0.35 sd and 15%", header, rows)


if __name__ == "__main__":
    main()
