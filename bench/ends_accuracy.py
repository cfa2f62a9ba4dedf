"""The two ends of the distribution, against household records and tax tables.

    python -m bench.ends_accuracy                             # every case, with one seed
    python -m bench.ends_accuracy --cases records-usual-totals --seeds 0 1 2
    python -m bench.ends_accuracy --report --half chosen      # the states on which constants were chosen

Fits are kept in bench/results/ends_accuracy. Delete a case's JSON file to score it again, and its fit to fit
it again.
"""

import argparse
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import stmix_jax as stmix
from bench.resumable import all_stored, compute_once, kept_fit, print_table
from bench.tax_and_records import MEASURES, YEARS_WITH_TOTALS, record_data, record_truth, tax_data, tax_truth

GROUP = "ends_accuracy"
CASES = [
    *(f"records-{edges}-totals" for edges in ("usual", "coarse", "census")),
    *(f"records-usual-{given}" for given in ("counts", "means", "counts-kish", "means-kish")),
    *(f"tax-{given}" for given in ("counts", "state_mean", "some_totals")),
]


def _scores(rows):
    errors = 100 * np.log(rows["estimate"] / rows["truth"])
    inside = rows["truth"].between(rows["low"], rows["high"])
    sums = pd.DataFrame({"square": errors**2, "bias": errors, "coverage": inside})
    return sums.groupby(rows["measure"]).mean().to_dict("index")


def run(case, seed):
    source, *options = case.split("-")
    data = (record_data if source == "records" else tax_data)(*options)
    fit, cost = kept_fit(GROUP, f"{case}-{seed}", data, "1", seed=seed)
    truth = record_truth() if source == "records" else tax_truth(data)
    rows = stmix.summarize(fit, list(truth["measure"].unique())).merge(truth)
    if source == "records":
        states = rows["area"].str[:2]
        reported = states.isin(np.unique(states)[1::2])
        parts = {"reported": rows[reported], "chosen": rows[~reported], "all": rows}
    else:
        parts = {"all": rows[~rows["period"].isin(YEARS_WITH_TOTALS) | (options != ["some_totals"])]}
    scores = {half: _scores(own) for half, own in parts.items()}
    return {"case": case, "scores": scores, "converged": fit.converged} | cost


def report(half):
    lines = []
    for case in CASES:
        if runs := [each for each in all_stored(GROUP) if each["case"] == case]:
            scores = [pd.DataFrame(each["scores"].get(half) or each["scores"]["all"]) for each in runs]
            cells = {
                measure: f"{own['square'] ** 0.5:.2f} ({own['bias']:+.1f}), {own['coverage']:.2f}"
                for measure, own in (sum(scores) / len(runs)).items()
            }
            seconds = ", ".join(f"{each['fit_cpu']:.0f}{'' if each['converged'] else ' *'}" for each in runs)
            lines.append([case, *(cells.get(measure, "") for measure in MEASURES), seconds])
    header = ["", *MEASURES, "CPU s by seed (* not converged)"]
    print_table(f"Error (bias) in %, and coverage; {half} states", header, lines)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--report", action="store_true", help="run nothing")
    parser.add_argument("--half", choices=["reported", "chosen", "all"], default="reported")
    options = parser.parse_args()
    for case, seed in [] if options.report else product(options.cases, options.seeds):
        compute_once(GROUP, f"{case}-{seed}", partial(run, case, seed))
    report(options.half)


if __name__ == "__main__":
    main()
