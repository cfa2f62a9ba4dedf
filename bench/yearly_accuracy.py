"""Estimates between and after the rounds, and of single years, against the Census Bureau's yearly figures.

    python -m bench.yearly_accuracy                            # every test, with one seed
    python -m bench.yearly_accuracy --tests between --seeds 0 1 2
    python -m bench.yearly_accuracy --tests between --previews # also a preview, and its widths
    python -m bench.yearly_accuracy --report --chosen          # the states on which constants were chosen

Fits are kept in bench/results/yearly_accuracy. Delete a JSON file to score again, and the fit to refit.
"""

import argparse
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import stmix_jax as stmix
from bench.common import US_FORMULA, results_folder
from bench.resumable import all_stored, compute_once, kept_fit, print_table
from bench.us_splits import KEY, MEASURES
from bench.us_years import LARGEST, TESTS, is_reported, make_split, published, size_class, table

GROUP = "yearly_accuracy"
BOOMS = {"38105": "Williams", "38089": "Stark"}


def _path(test, seed, sampler):
    return results_folder() / GROUP / f"{test}-{seed}-{sampler}.pkl"


def scored_rows(fit, truth, **options):
    """The truth with the estimates, and with the ruler: a line through those of the rounds, level after."""
    rounds, areas = fit.data.rounds, np.intersect1d(truth["area"], fit.data.areas)
    periods = np.union1d(truth["period"], [] if fit.data.single_years else rounds[-3:])
    rows = stmix.summarize(fit, MEASURES, periods=periods, areas=areas, **options)
    values = rows["estimate"].to_numpy().reshape(len(areas), len(periods), len(MEASURES))
    known = np.isin(periods, rounds)
    weights = np.array([np.interp(periods, periods[known], unit) for unit in np.eye(known.sum())])
    rows["ruler"] = np.einsum("arm,rp->apm", values[:, known], weights).ravel()
    rows["in_round"] = rows["period"].isin(rounds) & (not fit.data.single_years)
    return rows.merge(truth)[[*truth, "estimate", "sd", "low", "high", "ruler", "in_round"]]


def run(test, seed, sampler):
    split = make_split(test, seed)
    fit, cost = kept_fit(
        GROUP, f"{test}-{seed}-{sampler}", split.data, US_FORMULA, seed=seed, sampler=sampler
    )
    scored_rows(fit, split.truth).to_pickle(_path(test, seed, sampler))
    learned = {name: np.round(value, 2).tolist() for name, value in fit.posterior.attrs.items()}
    facts = {"cells": len(fit.data.spans), "converged": fit.converged} | cost
    return {"test": test, "seed": seed, "sampler": sampler} | facts | learned


def _error(rows, column="estimate"):
    errors = 100 * np.log(rows[column] / rows["published"]).dropna()
    return f"{np.sqrt(np.mean(errors**2)):.2f} ({errors.mean():+.1f})" if len(errors) else ""


def _line(label, rows, rivals):
    """The coverage allows for the published figure's standard error. "Inside" does not."""
    by_measure = {measure: rows[rows["measure"] == measure] for measure in MEASURES}
    medians = by_measure["median"]
    z = (medians["estimate"] - medians["published"]) / np.hypot(medians["sd"], medians["se"])
    inside = medians["published"].between(medians["low"], medians["high"]).mean()
    return [
        label,
        *(_error(medians, column) for column in ("estimate", *rivals)),
        f"{(z.dropna().abs() < 1.96).mean():.3f}",
        f"{inside:.3f}",
        f"{100 * (medians['sd'] / medians['estimate']).mean():.1f}",
        *(
            _error(by_measure[measure], column)
            for measure in ("mean", "gini")
            for column in ("estimate", rivals[0])
        ),
    ]


def groups_of(test, rows):
    if test in ("single", "clean"):
        sample = table("one_year_sample_size").groupby("area")["sample_size"].mean()
        largest = sample[rows["area"].unique()].nlargest(LARGEST).index
        return {"All": rows, f"The largest {LARGEST}": rows[rows["area"].isin(largest)]}
    rows = rows[~rows["in_round"]]
    sizes = size_class(rows["area"])
    if "forecast" not in test:
        return {"All": rows} | {f"Samples {size}": own for size, own in rows.groupby(sizes, observed=True)}
    kinds = {"all": rows, "large": rows[sizes == "over 5,000"]}
    return {f"{year}, {kind}": own for kind, each in kinds.items() for year, own in each.groupby("period")}


def print_scores(test, rows):
    rivals = ["ruler"]
    if test in ("single", "clean"):
        rivals = ["5-year figure", "SAIPE"]
        for rival, name in zip(rivals, ("five_year_published", "saipe"), strict=True):
            theirs = published(name).drop(columns="se").rename(columns={"published": rival})
            rows = rows.merge(theirs, how="left")
    header = ["", "Median", *rivals, "Coverage", "Inside", "sd", "Mean", rivals[0], "Gini", rivals[0]]
    lines = [_line(label, own, rivals) for label, own in groups_of(test, rows).items()]
    print_table(f"{TESTS[test]}: error (bias) in %", header, lines)


def print_shapes(rows, reported):
    medians = rows[rows["measure"] == "median"]
    large = medians[reported[medians.index] & (size_class(medians["area"]) == "over 5,000")]
    logs = np.log(large.pivot_table("estimate", ["seed", "area"], "period"))
    kink = 100 * np.sqrt(np.mean((logs[2015] - (logs[2014] + logs[2016]) / 2) ** 2))
    print(f"\nIn large counties 2015 lies {kink:.2f}% from the line between 2014 and 2016.")
    for area, name in BOOMS.items():
        own = medians[(medians["area"] == area) & medians["in_round"]]
        misses = ((own["estimate"] - own["published"]) / own["se"]).groupby(own["period"]).mean()
        print(f"{name} County, in published standard errors: {misses.round(1).to_dict()}")


def print_widths(exact, preview):
    rows = exact.merge(preview, on=[*KEY, "measure", "seed", "in_round"], suffixes=("", "_preview"))
    ratio = (rows["high_preview"] - rows["low_preview"]) / (rows["high"] - rows["low"])
    widths = ratio.groupby([rows["period"], rows["measure"]]).median().unstack().round(2)
    print_table("The preview's widths over the exact ones", ["", *widths], widths.itertuples())


def report(chosen):
    results = all_stored(GROUP)

    def rows_of(test, sampler):
        seeds = [each["seed"] for each in results if (each["test"], each["sampler"]) == (test, sampler)]
        parts = [pd.read_pickle(_path(test, seed, sampler)).assign(seed=seed) for seed in seeds]
        return pd.concat(parts, ignore_index=True) if parts else None

    for test in TESTS:
        if (rows := rows_of(test, "collapsed")) is not None:
            reported = (is_reported(rows["area"]) != chosen) | (test in ("single", "clean"))
            print_scores(test, rows[reported])
            if test == "between":
                print_shapes(rows, reported)
            if (preview := rows_of(test, "variational")) is not None:
                print_widths(rows, preview)
    runs = pd.DataFrame(results).drop(columns="warnings").round()
    print_table("The fits", list(runs), runs.itertuples(index=False))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--previews", action="store_true")
    parser.add_argument("--report", action="store_true", help="run nothing")
    parser.add_argument("--chosen", action="store_true", help="score the other half of the states")
    options = parser.parse_args()
    samplers = ["collapsed", "variational"][: 1 + options.previews]
    for task in [] if options.report else product(options.tests, options.seeds, samplers):
        compute_once(GROUP, "-".join(map(str, task)), partial(run, *task))
    report(options.chosen)


if __name__ == "__main__":
    main()
