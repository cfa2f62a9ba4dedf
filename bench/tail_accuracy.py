"""The open top class and large samples on real data, through whole fits of the extended model.

    python -m bench.tail_accuracy                                  # everything
    python -m bench.tail_accuracy --cases counties_100 la_tracts --warmup 200 --draws 250
    python -m bench.tail_accuracy --fits FOLDER --tails burr pareto  # keep the fits there, or reuse them
    python -m bench.tail_accuracy --tails                          # the baselines alone
    python -m bench.tail_accuracy --report                         # print what has been run

Results are kept in bench/results/tail_accuracy. Delete a file to score it again. No published figure is an
input of a fit. The tail's constants were chosen on the odd-numbered states and tracts, so "even" rows and the
other countries are a test of them.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import stmix_jax as stmix
from bench.common import US_FORMULA, data_folder
from bench.resumable import all_stored, compute_once, print_table
from stmix_jax.assessment.expected import map_shares

GROUP = "tail_accuracy"
KEY, MEASURES = ["area", "period"], ["mean", "median", "gini"]
CASES = ["counties_200", "counties_150", "counties_100", "counties_75", "la_tracts", "other_countries"]
LARGE, LARGEST = 3000, 5000
STATE_EDGES = [10_000, 25_000, 50_000, 100_000, 200_000]
RICHEST = 0.4
"""Of a tract's households, in the open class."""
OPEN_SHARES = (0.045, 0.255)
"""Those of other countries that round to 5% to 25%."""
# In %, by case, scored rows and measure: the largest RMSE and the largest bias.
TARGETS = {
    **{
        (f"counties_{edge}", f"over {LARGE}", "mean"): (rmse, rmse / 2)
        for edge, rmse in {200: 2.0, 150: 3.0, 100: 5.5, 75: 8.0}.items()
    },
    ("counties_200", f"over {LARGEST}", "mean"): (2.0, np.inf),
    ("counties_200", f"over {LARGEST}", "median"): (0.75, np.inf),
    ("counties_200", f"over {LARGE}", "gini"): (np.inf, 0.6),
    ("la_tracts", "all", "mean"): (8.5, 2.0),
    ("la_tracts", "richest", "mean"): (np.inf, 6.0),
    ("other_countries", "all", "mean"): (5.0, np.inf),
}
COVERAGE_TARGET = (0.90, 0.99)


def read(path):
    if not (data_folder() / path).exists():
        raise SystemExit(f"Skipped: {data_folder() / path} is absent. Set STMIX_DATA to the data's folder.")
    return pd.read_csv(data_folder() / path, dtype={"area": str, "neighbor": str})


def merged_from(counts, edge):
    """With one open class from this edge on."""
    upper = counts["upper"].where(counts["lower"] < edge, np.inf)
    merged = counts.assign(lower=counts["lower"].clip(upper=edge), upper=upper)
    return merged.groupby([*KEY, "lower", "upper"], as_index=False)["count"].sum()


@cache
def surveys():
    """For each survey and top edge in other countries: its tables, and its own mean and Gini."""
    found = {}
    for survey, rows in read("other_countries.csv").groupby("area"):
        above = rows["count"][::-1].cumsum() / rows["count"].sum()
        for edge, share in zip(rows["lower"][::-1], above, strict=True):
            if OPEN_SHARES[0] <= share <= OPEN_SHARES[1]:
                own = rows.iloc[:1][[*KEY, "mean", "gini"]].assign(moe_mean=1e-4 * rows["mean"], moe_gini=0.0)
                found[f"{survey}_{100 * share:.0f}"] = {"counts": merged_from(rows, edge)}, own
    return found


def inputs(name):
    """The arguments of `IncomeData`, the published figures, and the formula."""
    if name in surveys():
        return *surveys()[name], "1"
    if name == "la_tracts":
        tables = {each: read(f"{name}/{each}.csv") for each in ("counts", "neighbors", "sample_size")}
        return tables, read(f"{name}/published.csv"), "1"
    names = ("counts", "neighbors", "sample_size", "covariates", "prices")
    tables = {each: read(f"us_counties/{each}.csv") for each in names}
    tables["counts"] = merged_from(tables["counts"], 1000 * int(name.removeprefix("counties_")))
    return tables, read("us_counties/published.csv"), US_FORMULA


def scored_rows(name, tables, published):
    """By label, the rows of `published` that are scored together."""
    if name in surveys():
        return {"all": published}
    if name == "la_tracts":
        counts = tables["counts"].groupby("area")["count"]
        rich = published["area"].map(counts.last() / counts.sum()) > RICHEST
        even = published["area"].str[-4:-2].astype(int) % 2 == 0
        return {"all": published, "even": published[even], "richest": published[rich]}
    rows = published.merge(tables["sample_size"])
    large = rows[rows["sample_size"] > LARGE]
    found = {f"over {LARGE}": large, "the same, even": large[large["area"].str[:2].astype(int) % 2 == 0]}
    return found | (
        {f"over {LARGEST}": rows[rows["sample_size"] > LARGEST]} if name == "counties_200" else {}
    )


def score(estimates, published, data):
    """Sums by measure, so that cases can be added up. Errors are log ratios in %.

    `inside` counts the published figures in the 95% interval. `within` also allows for their own standard
    error, as bench.us_accuracy does; since they share the counts' sample, that counts its noise twice.
    """
    sums = {}
    for measure in (each for each in MEASURES if each in published):
        rows = published.dropna(subset=measure).merge(estimates[estimates["measure"] == measure], on=KEY)
        prices = 1 if measure == "gini" else rows["period"].map(data.price_factor)
        truth, se = rows[measure] * prices, rows[f"moe_{measure}"].fillna(0) * prices / stats.norm.ppf(0.95)
        error = 100 * np.log(rows["estimate"] / truth)
        near = (rows["estimate"] - truth).abs() <= stats.norm.ppf(0.975) * np.hypot(rows["sd"], se)
        sums[measure] = {
            "rows": len(rows),
            "error": float(error.sum(skipna=False)),
            "square": float((error**2).sum(skipna=False)),
            "inside": int(truth.between(rows["low"], rows["high"]).sum()),
            "within": int(near.sum()),
        }
    return sums


def class_totals_inside(fit, least_sample):
    """How many totals of a class and round, over samples this large, lie in their 95% predictive interval."""
    cells = fit.data.cells
    sizes = cells.counts.sum(1)
    adding = (cells.round == np.arange(len(fit.data.rounds))[:, None]) & (sizes > least_sample)

    def replicate(chunk, shares):
        counts = np.random.default_rng(chunk[0]).binomial(
            np.rint(sizes[chunk, None, None]).astype(int), shares
        )
        return np.tensordot(adding[:, chunk], counts, 1)

    low, high = np.quantile(sum(map_shares(fit, 1000, replicate)), [0.025, 0.975], axis=-1)
    totals = adding @ cells.counts
    return f"{np.sum((low <= totals) & (totals <= high))} of {totals.size}"


def states_inside(fit, counts):
    """By class edge, the part of the states and rounds whose own share below it lies in their interval."""
    rows = counts[counts["area"].isin(fit.data.areas)]
    rows, inside = rows.assign(state=rows["area"].str[:2]), []
    for period, own in rows.groupby("period"):
        amounts = np.array(STATE_EDGES) * fit.data.price_factor(period)
        regions = own[["area", "state"]].drop_duplicates().rename(columns={"state": "region"})
        found = stmix.curves(fit, "cdf", grid=amounts, periods=period, regions=regions, draws=400)
        below = own.pivot_table("count", "state", "upper", "sum").cumsum(axis=1)
        shares = below.div(below[np.inf], axis=0)[STATE_EDGES].to_numpy().ravel()
        inside.append(
            ((found["low"] <= shares) & (shares <= found["high"])).to_numpy().reshape(-1, len(amounts))
        )
    return dict(zip(STATE_EDGES, np.concatenate(inside).mean(axis=0).round(3).tolist(), strict=True))


@cache
def fit_of(name, label, folder, **settings):
    fit_of.cache_clear()  # one fit in memory at a time
    path = folder and folder / f"{name}-{label}.nc"
    if path and path.exists():
        return stmix.load(path)
    tables, _, formula = inputs(name)
    fit = stmix.fit(stmix.IncomeData(**tables), formula, model="extended", progress=False, **settings)
    if path:
        folder.mkdir(parents=True, exist_ok=True)
        stmix.save(fit, path)
    return fit


def score_model(name, get_fit, tail):
    (tables, published, _), fit = inputs(name), get_fit()
    groups = scored_rows(name, tables, published)
    areas = pd.concat(groups.values())["area"].unique()
    estimates = stmix.summarize(fit, MEASURES, areas=areas[np.isin(areas, fit.data.areas)], tail=tail)
    result = {
        "scores": {label: score(estimates, rows, fit.data) for label, rows in groups.items()},
        "converged": fit.converged,
    }
    if name == "counties_200":
        result["class_totals"] = [class_totals_inside(fit, least) for least in (LARGEST, 0)]
        result["states"] = states_inside(fit, tables["counts"])
    return result


def score_cubic(name, match_means):
    tables, published, _ = inputs(name)
    groups = scored_rows(name, tables, published)
    scored = pd.concat(groups.values()).drop_duplicates(KEY).dropna(subset=["mean", "moe_mean"])
    data = stmix.IncomeData(
        tables["counts"].merge(scored[KEY]),
        sample_size=tables["sample_size"].merge(scored[KEY]) if "sample_size" in tables else None,
        prices=tables.get("prices"),
        known_means=scored[[*KEY, "mean"]].assign(moe=scored["moe_mean"]) if match_means else None,
    )
    estimates = stmix.baselines.monotone_cubic(data, match_means=match_means)
    return {"scores": {label: score(estimates, rows, data) for label, rows in groups.items()}}


def _row(case, label, measure, method, sums):
    rmse, bias = np.sqrt(sums["square"] / sums["rows"]), sums["error"] / sums["rows"]
    coverage = {"coverage": sums["inside"] / sums["rows"], "coverage with se": sums["within"] / sums["rows"]}
    target = missed = ""
    if (limits := TARGETS.get((case, label, measure))) and method.startswith("extended"):
        misses = ["RMSE"] * (not rmse <= limits[0]) + ["bias"] * (not abs(bias) <= limits[1])
        if label == f"over {LARGE}":
            misses += [k for k, v in coverage.items() if not COVERAGE_TARGET[0] <= v <= COVERAGE_TARGET[1]]
        target, missed = f"{limits[0]:g}", ", ".join(misses) or "none"
    shares = (f"{value:.3f}" for value in coverage.values())
    return [label, measure, method, sums["rows"], f"{rmse:.2f}", f"{bias:+.2f}", *shares, target, missed]


def report():
    header = [
        "Scored",
        "Measure",
        "Method",
        "Rows",
        "RMSE %",
        "Bias %",
        "Coverage",
        "With se",
        "Target",
        "Missed",
    ]
    for case in CASES:
        results = [each for each in all_stored(GROUP) if each["case"] == case]
        sums = pd.DataFrame(
            {"label": label, "measure": measure, "method": each["method"]} | values
            for each in results
            for label, by_measure in each["scores"].items()
            for measure, values in by_measure.items()
        )
        if results:
            totals = sums.groupby(["label", "measure", "method"]).sum(skipna=False).to_dict("index")
            print_table(case, header, [_row(case, *key, values) for key, values in totals.items()])
        for each in results:
            if each.get("converged") is False:
                print(f"\n{each['name']}, {each['method']}: not converged.")
            if totals := each.get("class_totals"):
                print(
                    f"\n{each['method']}: class totals in their 95% predictive intervals: {totals[0]} over "
                    f"samples above {LARGEST}, {totals[1]} over all. States' own shares inside their "
                    f"intervals, by edge: {each['states']}."
                )


def run(case, name, method, compute):
    key = {"case": case, "name": name, "method": method}
    compute_once(GROUP, f"{name}-{method}", lambda: key | compute())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--tails", nargs="*", choices=["burr", "pareto", "mixture"], default=["burr"])
    parser.add_argument("--draws", type=int, help="a fixed number for each chain; default: until converged")
    parser.add_argument("--warmup", type=int, help="likewise; default: as long as it takes")
    parser.add_argument("--fits", type=Path, help="a folder in which fits are kept, and found again")
    parser.add_argument("--report", action="store_true", help="run nothing")
    options = parser.parse_args()
    settings = {"warmup": options.warmup, "draws": options.draws}
    label = "_".join(
        ["extended", *(f"{value}_{key}" for key, value in settings.items() if value is not None)]
    )
    for case in [] if options.report else options.cases:
        for name in surveys() if case == "other_countries" else [case]:
            run(case, name, "cubic", partial(score_cubic, name, False))
            run(case, name, "cubic_given_the_mean", partial(score_cubic, name, True))
            get_fit = partial(fit_of, name, label, options.fits, **settings)
            for tail in options.tails:
                run(case, name, f"{label}_{tail}", partial(score_model, name, get_fit, tail))
    report()


if __name__ == "__main__":
    main()
