"""One float32 gradient, beside the erfc and exp calls that it cannot do without: python -m bench.gradient"""

import time

import jax
import numpy as np

import stmix_jax as stmix
from bench.cases import load
from bench.resumable import print_table
from stmix_jax.chains.job import prepare
from stmix_jax.compilation import jit_for
from stmix_jax.devices import sampling_precision
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.likelihood import predictors, score
from stmix_jax.model.options import PRESETS
from stmix_jax.model.prior import log_prior
from stmix_jax.model.problem import cast
from stmix_jax.result.settings import Settings
from stmix_jax.samplers.collapsed.sweep import whitened_force
from stmix_jax.samplers.coordinates.building import build_coordinates
from stmix_jax.samplers.coordinates.maps import as_white, to_plain
from stmix_jax.start.search import find_start

CASES = {"setting_1": "standard", "us_counties": "extended"}


def gradient_times(case, model):
    """Microseconds, on one core or the default device, for the gradient and for bare erfc and exp calls."""

    data, formula = load(case)
    design = model_design(data, build_design(data, formula), PRESETS[model])
    problem = prepare(data, design, PRESETS[model], stmix.Priors(), Settings()).parts[0][0]
    rng = np.random.default_rng(0)
    laplace = find_start(problem, rng)
    coordinates, point, repeats = build_coordinates(laplace), laplace.point, 200

    def gradient(problem, point):
        (values, prior), pull_back = jax.vjp(
            lambda at: (predictors(problem, at), log_prior(problem, at)), point
        )
        return pull_back((score(problem, values), jax.numpy.ones_like(prior)))[0]

    pieces = {
        "bare": (
            lambda x: jax.lax.erfc(x) + jax.numpy.exp(-x * x),
            rng.standard_normal((3, *problem.log_edges.shape)),
        ),
        "likelihood": (score, problem, predictors(problem, point)),
        "posterior": (gradient, problem, point),
        "force": (
            whitened_force,
            problem,
            coordinates,
            to_plain(problem, coordinates, point)[0],
            as_white(coordinates, np.zeros(coordinates.dimension)),
        ),
    }

    def microseconds(function, *arguments):
        # Each result feeds the next call, so that none can be skipped.
        def repeated(*arguments):
            def nudge(_, x):
                return jax.tree.map(lambda a, b: a + 1e-12 * b, x, function(*arguments[:-1], x))

            return jax.lax.fori_loop(0, repeats, nudge, arguments[-1])

        compiled, times = jit_for(jax.default_backend(), repeated), []
        for _ in range(6):
            started = time.perf_counter()
            jax.block_until_ready(compiled(*arguments))
            times.append(time.perf_counter() - started)
        return min(times) / repeats * 1e6

    with sampling_precision():
        return [
            microseconds(function, *jax.device_put(cast(rest, "float32")))
            for function, *rest in pieces.values()
        ]


def main():
    rows = []
    for case, model in CASES.items():
        bare, *gradients = gradient_times(case, model)
        rows.append(
            [case, model, f"{bare:.0f}", *(f"{each:.0f} ({each / bare:.1f} x)" for each in gradients)]
        )
    header = ["Data", "Model", "erfc and exp alone", "Likelihood", "Whole posterior", "With the coordinates"]
    print_table("Microseconds", header, rows)


if __name__ == "__main__":
    main()
