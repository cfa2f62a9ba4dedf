"""Predict the counts of a quarter of Japan's observed municipalities in 2018 from the others.

    python -m bench.japan_holdout

It also shows how far seeds differ, since six classes leave three components several modes.
Results are kept in bench/results/japan_holdout. Delete a file to fit it again.
"""

from functools import partial
from itertools import product

import stmix_jax as stmix
from bench.common import JAPAN_FORMULA, japan_2018
from bench.paper_figures import JAPAN
from bench.resumable import compute_once, print_table, stored

GROUP = "japan_holdout"
SCORES = ("coverage", "rae_50", "rae_90", "rae_99")
MEASURES = ["median", "mean", "gini", "p10"]


def run(model):
    table = stmix.validate(japan_2018(), JAPAN_FORMULA, models=model, fraction=0.25, seed=0, progress=False)
    return table.to_dict("records")[0]


def all_areas(components, seed):
    """The areas' mean estimate and posterior sd of each measure."""
    options = {"components": components, "seed": seed, "draws": 400, "progress": False}
    fit = stmix.fit(japan_2018(), JAPAN_FORMULA, model="extended", **options)
    table = stmix.summarize(fit, MEASURES, areas=fit.data.areas[::5])
    return table.groupby("measure")[["estimate", "sd"]].mean().to_dict("index")


def report_seeds():
    rows = []
    for components, seed in product((2, 3), range(4)):
        compute_once(GROUP, name := f"extended-{components}-{seed}", partial(all_areas, components, seed))
        cells = ("{estimate:.3f} ({sd:.3f})".format(**stored(GROUP, name)[each]) for each in MEASURES)
        rows.append([components, seed, *cells])
    print_table("The extended model: mean estimate (sd) of every fifth area", ["K", "Seed", *MEASURES], rows)


def main():
    rows = []
    for model, paper in JAPAN.items():
        compute_once(GROUP, model, partial(run, model))
        ours = stored(GROUP, model)
        scores = [f"{ours[score]:.3f} ({figure:.3f})" for score, figure in zip(SCORES, paper, strict=True)]
        state = "yes" if ours["converged"] else "no"
        rows.append([model, *scores, f"{ours['rmse']:.2f}", state, f"{ours['cpu_seconds']:.0f}"])
    header = ["Model", "Coverage", "RAE 0.5", "RAE 0.9", "RAE 0.99", "RMSE", "Converged", "CPU s"]
    print_table(f"{ours['areas']} municipalities held out: ours (the paper's, on other data)", header, rows)
    report_seeds()


if __name__ == "__main__":
    main()
