"""The cost of a Pólya-gamma sweep, and the memory of the paper's run: python -m bench.polya_gamma_sweep

Times are for one chain on one core at the paper's size (Setting 1), and with 100 times the households.
--full instead makes the paper's run (4 chains, 40,000 sweeps, 2,000 kept) and reports its peak memory, in
about two hours of CPU time. --memory measures that peak quickly: a few real sweeps of the 4 chains give
the working memory, and then a stand-in for the sweep fills the 2,000 draws through the same `fit`.
"""

import argparse
import json
import time
import warnings
from dataclasses import replace
from functools import partial
from unittest import mock

import jax
import numpy as np

import stmix_jax as stmix
from bench.common import peak_gigabytes, results_folder
from stmix_jax.compilation import jit_for
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.problem import build_problem
from stmix_jax.model.spatial import build_graph
from stmix_jax.samplers.base import State
from stmix_jax.samplers.polya_gamma.sampler import PolyaGamma
from stmix_jax.start.search import find_start

SWEEPS, REPEATS = 20, 5


def sweeps(key, state, problem):
    def sweep(index, state):
        return PolyaGamma().step(jax.random.fold_in(key, index), state, problem, None, index)[0]

    return jax.lax.fori_loop(0, SWEEPS, sweep, state)


def sweep_times(simulation):
    data = simulation.data
    design, graph = build_design(data, simulation.formula), build_graph(data.adjacency)
    problem, _ = build_problem(data, design, graph, stmix.Model(), stmix.Priors(), 3)
    problems = jax.device_put([problem, replace(problem, counts=100 * problem.counts)])
    states = [jax.device_put(State(find_start(problem, np.random.default_rng(0)).point, np.zeros(())))] * 2
    jitted = jit_for(jax.default_backend(), sweeps)
    begun = time.perf_counter()
    compiled = jitted.lower(jax.random.key(0), states[0], problems[0]).compile()
    compile_seconds, times = time.perf_counter() - begun, np.zeros((1 + REPEATS, 2))
    for repeat, size in np.ndindex(times.shape):
        begun = time.perf_counter()
        states[size] = jax.block_until_ready(compiled(jax.random.key(repeat), states[size], problems[size]))
        times[repeat, size] = 1000 * (time.perf_counter() - begun) / SWEEPS
    usual, hundredfold = np.median(times[1:], axis=0)
    return {
        "households": problem.counts.sum(),
        "compile_seconds": compile_seconds,
        "sweep_ms": usual,
        "sweep_ms_100_times_the_households": hundredfold,
        "ratio": hundredfold / usual,
    }


class StandIn(PolyaGamma):
    """Jitters the parameters, which costs nothing and stores as much as a sweep does."""

    def step(self, key, state, problem, tuning, sweep):
        parameters = jax.tree.map(lambda x: x + 1e-4 * jax.random.normal(key, x.shape), state.parameters)
        return state._replace(parameters=parameters), {"acceptance_rate": jax.numpy.ones(())}


def run_memory(simulation, full):
    fit = partial(stmix.fit, simulation.data, simulation.formula, sampler="polya_gamma", progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stmix.ConvergenceWarning)
        if full:
            result = fit(warmup=10_000, draws=2000, thin=15)
        else:
            fit(warmup=5, draws=10, thin=2)
            with mock.patch.dict("stmix_jax.samplers.choice._SAMPLERS", polya_gamma=StandIn):
                result = fit(warmup=10, draws=2000, thin=2)
    return {"peak_gb": peak_gigabytes(), "area_draws": result.effects.sizes["draw"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--full", action="store_true")
    options, simulation = parser.parse_args(), stmix.simulate()
    if options.memory or options.full:
        name, figures = "memory", run_memory(simulation, options.full)
    else:
        with jax.enable_x64(True):
            name, figures = "sweep", sweep_times(simulation)
    text = json.dumps({key: round(float(value), 3) for key, value in figures.items()}, indent=2)
    (results_folder() / f"polya_gamma_{name}.json").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
