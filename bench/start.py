"""The search for a start, beside the first release's: python -m bench.start

Both run in a new process, on the same model: the standard one for Japan, and otherwise the extended one as it
was released. Their modes are then scored alike, by the Laplace evidence, where a few units are a tie.
"""

import argparse
import json
import time
from functools import partial
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

import stmix_jax as stmix
from bench.cases import load
from bench.release import FIRST_RELEASE, run_module
from bench.resumable import compute_once, print_table, stored
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.layout import Parameters
from stmix_jax.model.problem import build_problem
from stmix_jax.model.spatial import build_graph, model_adjacency

GROUP = "start"
CASES = ["japan_2018", "la_tracts", "us_counties"]
RELEASED_OPTIONS = "wide_neighbors level area_trend area_round area_means neighbor_means weight_covariates"


def problem_of(case):
    data, formula = load(case)
    model = stmix.Model(**dict.fromkeys(RELEASED_OPTIONS.split(), case != "japan_2018"))
    design = model_design(data, build_design(data, formula), model)
    return build_problem(
        data, design, build_graph(model_adjacency(data.adjacency, model)), model, stmix.Priors(), 3
    )[0]


def search_once(case, seed, module):
    problem, find_start = problem_of(case), import_module(module).find_start
    started = time.process_time()
    with threadpool_limits(1, "blas"):
        point = find_start(problem, np.random.default_rng(int(seed))).point
    print(json.dumps({"seconds": time.process_time() - started, "point": [each.tolist() for each in point]}))


def scored(case, seed, commit):
    from stmix_jax.start.laplace import Laplace

    module = "stmix_jax.sampling.start" if commit else "stmix_jax.start.search"
    result, problem = (
        json.loads(run_module("bench.start", "--one", case, seed, module, commit=commit)),
        problem_of(case),
    )
    values = zip(result.pop("point"), problem.origin(), strict=True)
    point = Parameters(*(np.reshape(each, like.shape) for each, like in values))
    return result | {"evidence": Laplace(problem, point).settled().log_evidence}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    options, rows = parser.parse_args(), []
    if options.one:
        return search_once(*options.one)
    for case in options.cases:
        runs = {None: [], FIRST_RELEASE: []}
        for commit, own in runs.items():
            for seed in options.seeds:
                name = f"{case}-{commit or 'now'}-{seed}"
                compute_once(GROUP, name, partial(scored, case, seed, commit))
                own.append(stored(GROUP, name))
        best = max(run["evidence"] for run in runs[FIRST_RELEASE])
        rows += [
            [
                case,
                commit or "now",
                ", ".join(f"{run['seconds']:.0f}" for run in own),
                ", ".join(f"{run['evidence'] - best:+.0f}" for run in own),
            ]
            for commit, own in runs.items()
        ]
    print_table("By seed", ["Data", "Search", "CPU seconds", "Log evidence over the release's best"], rows)


if __name__ == "__main__":
    main()
