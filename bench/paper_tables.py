"""The paper's two simulation tables and its choice of K, with ours beside its figures.

    python -m bench.paper_tables             fit what is missing, then print
    python -m bench.paper_tables --report    print what is there
    python -m bench.paper_tables --only "1-low-*-standard" "choice-*"

Results are kept in bench/results/paper_tables. Delete a file to fit it again.
"""

import argparse
from fnmatch import fnmatch
from functools import partial
from itertools import product

import numpy as np

import stmix_jax as stmix
from bench.paper_figures import COUNTS, MEAN_INCOME
from bench.resumable import compute_once, print_table, stored
from stmix_jax.assessment.comparison import SHORT_RUN, TOLERANCE, elbow
from stmix_jax.assessment.validation import score_counts

GROUP = "paper_tables"
SETTINGS, SEEDS, COMPONENTS = (1, 2), range(4), range(2, 7)
CHOICE_FREQUENCIES = ("low", "medium")
STATUSES = ("observed", "interpolated", "forecast")
COUNT_DRAWS = 400
# A single round of Setting 2 puts rho at about 0.997, where tau needs thousands of long trajectories.
BOUNDS = {(2, "spatial_only"): SHORT_RUN}
# The paper gives 0.5 as the components' standard deviation. These fits take it for their variance.
WIDER_CELLS = list(product(SETTINGS, ("standard", "two_way", "small_area", "lognormal")))


def seeds(frequency):
    return SEEDS if frequency == "low" else SEEDS[:1]


def score_means(estimates, simulation):
    table = estimates.merge(simulation.truth, on=["area", "period", "measure"], validate="one_to_one")
    assert len(table) == len(estimates)
    return {
        status: {
            "rmse": float(np.sqrt(np.mean((rows["estimate"] - rows["value"]).to_numpy() ** 2))),
            "coverage": float(rows["value"].between(rows["low"], rows["high"]).mean()),
        }
        for status, rows in table.groupby("status")
    }


def convergence(fit):
    shared = fit.diagnostics[~fit.diagnostics["parameter"].str.startswith("u[")]
    return {
        "converged": fit.converged,
        "draws": fit.posterior.sizes["draw"],
        "least_ess": float(shared["ess"].min()),
        "largest_r_hat": float(shared["r_hat"].max()),
    }


def run_model(setting, frequency, seed, model, sigma=0.5):
    simulation = stmix.simulate(setting, frequency, seed=seed, sigma=sigma)
    data, formula = simulation.data, simulation.formula
    periods = list(data.rounds) if model == "spatial_only" else [*data.rounds, simulation.forecast_period]
    if model in ("lognormal", "small_area"):
        if model == "lognormal":
            estimates = stmix.baselines.lognormal(data, "mean")
        elif setting == 1:
            estimates = stmix.baselines.space_time(data, formula, periods=periods, unit=1)
        else:
            estimates = stmix.baselines.two_fold(data, simulation.locations, formula, unit=1)
        return {"mean": score_means(estimates, simulation), "converged": None}

    fit = stmix.fit(data, formula, model=model, seed=seed, progress=False, **BOUNDS.get((setting, model), {}))
    estimates = stmix.summarize(fit, "mean", periods=periods, tail="mixture")
    counts = simulation.counts[simulation.counts["period"].isin(periods)]
    predicted = stmix.predict_counts(fit, counts, tail="mixture", draws=COUNT_DRAWS)
    by_status = predicted.merge(estimates[["area", "period", "status"]]).groupby("status")
    scores = {status: score_counts(rows) for status, rows in by_status}
    return {"mean": score_means(estimates, simulation), "counts": scores, **convergence(fit)}


def run_choice(setting, frequency, components):
    """One row of `choose_components`, which fits every K in this way."""
    simulation = stmix.simulate(setting, frequency)
    fit = stmix.fit(simulation.data, simulation.formula, components=components, progress=False, **SHORT_RUN)
    row = stmix.compare([fit]).iloc[0]
    return {name: float(row[name]) for name in ("log_ppl", "elpd_loo", "high_pareto_k")} | convergence(fit)


def name_of(*parts):
    return "-".join(map(str, parts))


def all_fits():
    """Name and function of every fit, the most telling first."""
    cells = [
        (setting, frequency, seed, model)
        for (setting, frequency), models in MEAN_INCOME.items()
        for seed, model in product(seeds(frequency), models)
    ]
    cells.sort(key=lambda cell: (cell[2] > 0, cell[3] == "spatial_only", cell[1] != "low"))
    first = [(1, "low", seed, "standard") for seed in SEEDS]
    models = {name_of(*cell): partial(run_model, *cell) for cell in first + cells}
    choices = {
        name_of("choice", setting, frequency, k): partial(run_choice, setting, frequency, k)
        for frequency, setting, k in product(CHOICE_FREQUENCIES, SETTINGS, COMPONENTS)
    }
    wider = {
        name_of("wider", setting, model): partial(run_model, setting, "low", 0, model, sigma=0.5**0.5)
        for setting, model in WIDER_CELLS
    }
    return models | choices | wider


def results(setting, frequency, model):
    found = (stored(GROUP, name_of(setting, frequency, seed, model)) for seed in seeds(frequency))
    return [each for each in found if each is not None]


def report_table(title, quantity, paper):
    rows = []
    for (setting, frequency), models in paper.items():
        for model, figures in models.items():
            found = results(setting, frequency, model)
            row = [f"{setting}, {frequency}", model, len(found)]
            for score, theirs in zip(("rmse", "coverage"), figures, strict=True):
                for status, figure in zip(STATUSES, theirs, strict=False):
                    ours = (
                        f"{np.mean([each[quantity][status][score] for each in found]):.3f}"
                        if found
                        else "not run"
                    )
                    row.append(f"{ours} ({figure:.3f})")
                row += [""] * (len(STATUSES) - len(theirs))
            rows.append(row)
    scores = [f"{score}, {status}" for score, status in product(("RMSE", "Coverage"), STATUSES)]
    print_table(f"{title}: ours (the paper's)", ["Setting", "Model", "Seeds", *scores], rows)


def report_spread():
    rows = []
    for quantity, paper in {"mean": MEAN_INCOME, "counts": COUNTS}.items():
        for setting in SETTINGS:
            for model in paper[setting, "low"]:
                if len(found := results(setting, "low", model)) > 1:
                    row = [quantity, setting, model]
                    for score, status in product(("rmse", "coverage"), STATUSES):
                        values = [each[quantity][status][score] for each in found if status in each[quantity]]
                        row.append(f"{min(values):.3f} to {max(values):.3f}" if values else "")
                    rows.append(row)
    scores = [f"{score}, {status}" for score, status in product(("RMSE", "Coverage"), STATUSES)]
    print_table("Range over seeds, low frequency", ["Of", "Setting", "Model", *scores], rows)


def report_wider():
    rows = []
    for setting, model in WIDER_CELLS:
        if found := stored(GROUP, name_of("wider", setting, model)):
            row = [setting, model]
            for quantity, paper in {"mean": MEAN_INCOME, "counts": COUNTS}.items():
                figures = paper[setting, "low"].get(model, [()])[0]
                cells = zip(STATUSES, figures, strict=False)
                row += [f"{found[quantity][status]['rmse']:.3f} ({figure:.3f})" for status, figure in cells]
                row += [""] * (len(STATUSES) - len(figures))
            rows.append(row)
    scores = [f"{quantity}, {status}" for quantity, status in product(("Mean", "Counts"), STATUSES)]
    print_table("RMSE with a variance of 0.5: ours (the paper's)", ["Setting", "Model", *scores], rows)


def report_choice():
    rows = []
    for frequency, setting in product(CHOICE_FREQUENCIES, SETTINGS):
        found = [stored(GROUP, name_of("choice", setting, frequency, k)) for k in COMPONENTS]
        cells = [
            f"{each['log_ppl']:.3f}, {each['elpd_loo']:,.0f}{'' if each['converged'] else ' *'}"
            if each
            else "not run"
            for each in found
        ]
        losses = {k: each["log_ppl"] for k, each in zip(COMPONENTS, found, strict=True) if each}
        chosen = elbow(np.array(list(losses)), np.array(list(losses.values())), TOLERANCE) if losses else ""
        rows.append([f"{setting}, {frequency}", *cells, chosen])
    header = ["Setting", *(f"K = {k}" for k in COMPONENTS), "Chosen"]
    print_table("Choice of K: log PPL, elpd (* has not converged)", header, rows)


def report_cost():
    rows = []
    for (setting, frequency), models in MEAN_INCOME.items():
        row = [f"{setting}, {frequency}"]
        for model in MEAN_INCOME[1, "low"]:
            found = results(setting, frequency, model) if model in models else []
            cell = f"{np.mean([each['cpu_seconds'] for each in found]):.0f} s" if found else ""
            if found and found[0]["converged"] is not None:
                cell += f", {sum(each['converged'] for each in found)} of {len(found)}"
            row.append(cell)
        rows.append(row)
    print_table(
        "CPU time to fit and score, and fits that converged", ["Setting", *MEAN_INCOME[1, "low"]], rows
    )
    done = [each for name in all_fits() if (each := stored(GROUP, name))]
    minutes = sum(each["cpu_seconds"] for each in done) / 60
    print(f"\n{len(done)} of {len(all_fits())} fits are done, in {minutes:.0f} CPU minutes.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--report", action="store_true", help="fit nothing")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns of setting-frequency-seed-model")
    arguments = parser.parse_args()
    for pattern, (name, run) in product([] if arguments.report else arguments.only, all_fits().items()):
        if fnmatch(name, pattern):
            compute_once(GROUP, name, run)
    report_table("Mean income", "mean", MEAN_INCOME)
    report_table("Counts", "counts", COUNTS)
    report_spread()
    report_wider()
    report_choice()
    report_cost()


if __name__ == "__main__":
    main()
