"""Accuracy and coverage on US counties, against the Census Bureau's figures from household records.

    python -m bench.us_accuracy                              # everything; takes over an hour
    python -m bench.us_accuracy --tests small holdout --splits 0 --models extended
    python -m bench.us_accuracy --tests full --components 2 3 4 5 --models extended
    python -m bench.us_accuracy --models                     # the baselines alone
    python -m bench.us_accuracy --report                     # print what has been run

Results are kept in bench/results/us_accuracy. Delete a JSON file to score again, and the fit to refit.
A split's number seeds its fit.
"""

import argparse
from functools import partial
from itertools import product

import pandas as pd

import stmix_jax as stmix
from bench.common import US_FORMULA
from bench.resumable import all_stored, compute_once, kept_fit, markdown_table
from bench.us_baselines import BASELINES
from bench.us_splits import MEASURES, TESTS, make_split, national_mean_errors, score
from stmix_jax.cores import usable_cores

GROUP = "us_accuracy"
ERROR_RATIO_TARGETS = {
    "small": ("alone", {"mean": 0.60, "median": 0.58, "gini": 0.55}),
    "holdout": ("kriging", {"mean": 1.0, "median": 1.0, "gini": 0.97}),
}
# The errors in % that the small-sample ratios are meant to amount to, so that a weak baseline is no help.
SMALL_SAMPLE_ERROR_TARGETS = {"mean": 5.7, "median": 6.1, "gini": 5.4}
COVERAGE_TARGET = (0.93, 0.975)
NATIONAL_TARGET = 5.0
SECONDS_TARGET = 120


def run(compute, test, split, method, components=0):
    key = {"test": test, "split": split, "method": method, "components": components}
    compute_once(GROUP, "-".join(map(str, key.values())), lambda: key | compute(make_split(test, split)))


def score_baseline(baseline, split):
    return {"scores": score(baseline(split.data), split)}


def score_model(name, split, **options):
    fit, cost = kept_fit(GROUP, name, split.data, US_FORMULA, **options)
    estimates = stmix.summarize(fit, MEASURES, periods=split.scored["period"].unique())
    return {
        "scores": score(estimates, split),
        "national": national_mean_errors(estimates),
        "converged": fit.converged,
        "seconds": cost["fit_seconds"],
        "cores": usable_cores(),
        "draws": fit.posterior.sizes["draw"],
        "least_ess": float(fit.diagnostics["ess"].min()),
        "largest_r_hat": float(fit.diagnostics["r_hat"].max()),
    }


def _markdown(rows):
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return markdown_table(columns, [[row.get(name, "") for name in columns] for row in rows])


def _by_method(results):
    groups = {}
    for result in sorted(results, key=lambda each: (each["components"], each["method"])):
        name = result["method"] + (f", K = {result['components']}" if result["components"] else "")
        groups.setdefault(name, []).append(result)
    return groups


def _average(runs, statistic):
    return pd.DataFrame([{m: run["scores"][m][statistic] for m in MEASURES} for run in runs]).mean()


def _triple(values, digits):
    return " / ".join(f"{values[measure]:.{digits}f}" for measure in MEASURES)


def _accuracy_row(test, name, runs, results):
    """Averages over a method's splits. Error ratios compare with the baseline on those same splits."""
    errors = _average(runs, "rmse")
    row = {"Method": name, "Splits": len(runs), "RMSE %": _triple(errors, 2)}
    row["Bias %"] = _triple(_average(runs, "bias"), 1)
    if "converged" not in runs[0]:
        return row
    coverage, seconds = _average(runs, "coverage"), max(run["seconds"] for run in runs)
    converged = sum(run["converged"] for run in runs)
    row |= {"Coverage": _triple(coverage, 3), "Converged": converged, "Longest fit, s": f"{seconds:.0f}"}
    if test in ERROR_RATIO_TARGETS:
        baseline, limits = ERROR_RATIO_TARGETS[test]
        references = {each["split"]: each for each in results if each["method"] == baseline}
        if all(run["split"] in references for run in runs):
            ratios = errors / _average([references[run["split"]] for run in runs], "rmse")
            missed = [f"{m} ratio" for m in MEASURES if ratios[m] > limits[m]]
            if test == "small":
                missed += [
                    f"{m} {most}%" for m, most in SMALL_SAMPLE_ERROR_TARGETS.items() if errors[m] > most
                ]
            missed += [
                f"{m} coverage"
                for m in MEASURES
                if not COVERAGE_TARGET[0] <= coverage[m] <= COVERAGE_TARGET[1]
            ]
            missed += ["convergence"] * (converged < len(runs)) + ["time"] * (seconds > SECONDS_TARGET)
            row[f"RMSE over {baseline} (target {_triple(limits, 2)})"] = _triple(ratios, 3)
            row["Targets missed"] = ", ".join(missed) or "none"
    return row


def report():
    """Markdown tables of every result on disk."""
    everything = all_stored(GROUP)
    sections, national = ["Figures are for mean / median / Gini."], []
    for test, title in TESTS.items():
        results = [result for result in everything if result["test"] == test]
        groups = _by_method(results)
        if groups:
            rows = [_accuracy_row(test, name, runs, results) for name, runs in groups.items()]
            sections += [f"## {title}", _markdown(rows)]
        for name, runs in groups.items():
            if errors := [error for run in runs for error in run.get("national", {}).values()]:
                national.append(
                    {
                        "Test": test,
                        "Method": name,
                        "Seeds": len(runs),
                        "Error %, least to most": f"{min(errors):+.1f} to {max(errors):+.1f}",
                        f"Within {NATIONAL_TARGET:g}%": all(
                            abs(error) <= NATIONAL_TARGET for error in errors
                        ),
                    }
                )
    if national:
        sections += ["## The national mean, over seeds and rounds", _markdown(national)]
    return "\n\n".join(sections)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument("--splits", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument(
        "--models", nargs="*", default=["standard", "extended"], help="presets; none for no fits"
    )
    parser.add_argument(
        "--components", nargs="+", type=int, help="default: 3, and 2 to 5 for the test 'full'"
    )
    parser.add_argument("--draws", type=int, help="a fixed number for each chain; default: until converged")
    parser.add_argument("--warmup", type=int, help="likewise; default: as long as it takes")
    parser.add_argument("--report", action="store_true", help="run nothing")
    options = parser.parse_args()
    for split, test in [] if options.report else product(options.splits, options.tests):
        for name, baseline in BASELINES.get(test, {}).items():
            run(partial(score_baseline, baseline), test, split, name)
        for model, components in product(
            options.models, options.components or ([2, 3, 4, 5] if test == "full" else [3])
        ):
            if test.endswith("_means") and model != "extended":
                continue
            label = model if options.draws is None else f"{model}_{options.draws}_draws"
            settings = {"seed": split, "warmup": options.warmup, "draws": options.draws}
            run(
                partial(
                    score_model,
                    f"{test}-{split}-{label}-{components}",
                    model=model,
                    components=components,
                    **settings,
                ),
                test,
                split,
                label,
                components,
            )
    print(report())


if __name__ == "__main__":
    main()
