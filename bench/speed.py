"""Both samplers beside NumPyro's NUTS, in effective draws per second: python -m bench.speed

Each contender runs in a new process. Its clock starts when the data are read, and so counts importing JAX,
the start, compiling and warm-up. The ESS is the least bulk ESS among beta, sigma, tau, rho and alpha.
"""

import argparse
import time
import warnings

import numpy as np

import stmix_jax as stmix
from bench.common import JAPAN_FORMULA, US_FORMULA, in_new_process, japan_2018, peak_gigabytes, us_counties
from bench.resumable import print_table

PARAMETERS = ["beta", "sigma", "tau", "rho", "alpha"]
CONTENDERS = ["collapsed", "polya_gamma", "numpyro"]
# Warm-up and draws of each of two chains. These would take too long to converge, so only a rate is measured.
LENGTHS = {"polya_gamma": (100, 700), "numpyro": (300, 500)}


def load(case):
    if case == "setting_1":
        simulation = stmix.simulate()
        return simulation.data, simulation.formula
    return (us_counties(), US_FORMULA) if case == "us_counties" else (japan_2018(), JAPAN_FORMULA)


def contend(case, contender, seed):
    data, formula = load(case)
    started = time.perf_counter()
    warnings.simplefilter("ignore", stmix.ConvergenceWarning)
    result = {"converged": ""}
    if contender == "numpyro":
        from bench import numpyro_peer

        draws = numpyro_peer.run(data, formula, 3, *LENGTHS[contender], seed)
    else:
        lengths = dict(zip(("warmup", "draws"), LENGTHS.get(contender, ()), strict=False))
        chains = 2 if lengths else 4
        fit = stmix.fit(data, formula, sampler=contender, chains=chains, seed=seed, progress=False, **lengths)
        draws, result["converged"] = {name: fit.posterior[name].values for name in PARAMETERS}, fit.converged
    result["seconds"] = time.perf_counter() - started

    from stmix_jax.result.diagnostics import bulk_ess

    result["ess"], result["slowest"] = min(
        (bulk_ess(np.asarray(draws[name])).min(), name) for name in PARAMETERS
    )
    result["draws"] = "{} x {:,}".format(*draws["beta"].shape[:2])
    if (case, contender) == ("setting_1", "collapsed"):
        result["then"] = afterwards(fit, seed)
    return result | {"gigabytes": result.get("then", {}).pop("peak", peak_gigabytes())}


def afterwards(fit, seed):
    """What a user does next, in the same process."""
    started = time.perf_counter()
    stmix.summarize(fit, periods=[*fit.data.rounds, 26])
    summarized, peak = time.perf_counter(), peak_gigabytes()
    stmix.fit(fit.data, fit.design.formula, seed=seed + 1, progress=False)
    return {
        "Mean, median and Gini for 1,700 areas and 6 periods": summarized - started,
        "A second fit": time.perf_counter() - summarized,
        "peak": peak,
    }


def gradient_times(case):
    """Microseconds, on one core or the default device, for the gradient and for bare erfc and exp calls."""
    import jax

    from stmix_jax.compilation import compiler_options
    from stmix_jax.devices import sampling_precision
    from stmix_jax.model.design import build_design
    from stmix_jax.model.likelihood import predictors, score
    from stmix_jax.model.prior import log_prior
    from stmix_jax.model.problem import build_problem, cast
    from stmix_jax.model.spatial import build_graph
    from stmix_jax.samplers.collapsed.sweep import whitened_force
    from stmix_jax.samplers.coordinates.building import build_coordinates
    from stmix_jax.samplers.coordinates.maps import to_plain
    from stmix_jax.start.search import find_start

    data, formula = load(case)
    options = build_design(data, formula), build_graph(data.adjacency), stmix.Model(), stmix.Priors(), 3
    problem, _ = build_problem(data, *options)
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
            np.zeros(coordinates.dimension),
        ),
    }

    def microseconds(function, *arguments):
        # Each result feeds the next call, so that none can be skipped.
        def repeated(*arguments):
            def nudge(_, x):
                return jax.tree.map(lambda a, b: a + 1e-12 * b, x, function(*arguments[:-1], x))

            return jax.lax.fori_loop(0, repeats, nudge, arguments[-1])

        compiled, times = jax.jit(repeated, compiler_options=compiler_options(jax.default_backend())), []
        for _ in range(6):
            started = time.perf_counter()
            jax.block_until_ready(compiled(*arguments))
            times.append(time.perf_counter() - started)
        return min(times) / repeats * 1e6

    with sampling_precision():
        return {
            dtype: [
                microseconds(function, *jax.device_put(cast(rest, dtype)))
                for function, *rest in pieces.values()
            ]
            for dtype in ("float32", "float64")
        }


def report_case(case, contenders, seed):
    results = {contender: in_new_process(contend, case, contender, seed) for contender in contenders}
    rates = {contender: result["ess"] / result["seconds"] for contender, result in results.items()}
    rows = [
        [
            *(
                contender,
                result["draws"],
                f"{result['seconds']:.1f}",
                f"{result['ess']:.0f} ({result['slowest']})",
            ),
            f"{rates[contender]:.2f}",
            f"{rates[contender] / rates['numpyro']:.2f}" if "numpyro" in rates else "",
            *(result["converged"], f"{result['gigabytes']:.2f}"),
        ]
        for contender, result in results.items()
    ]
    header = [
        "Sampler",
        "Draws",
        "Seconds",
        "Least ESS",
        "ESS a second",
        "Over NumPyro",
        "Converged",
        "Peak GB",
    ]
    print_table(case, header, rows)
    for task, seconds in results.get("collapsed", {}).get("then", {}).items():
        print(f"{task}: {seconds:.1f} s")


def main():
    cases = ["setting_1", "us_counties", "japan_2018"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=cases, default=cases)
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--skip-gradient", action="store_true")
    options = parser.parse_args()
    if not options.skip_gradient:
        rows = [
            [dtype, f"{bare:.0f}", *(f"{each:.0f} ({each / bare:.1f} x)" for each in gradients)]
            for dtype, (bare, *gradients) in in_new_process(gradient_times, "setting_1").items()
        ]
        header = ["Precision", "erfc and exp alone", "Likelihood", "Whole posterior", "With the coordinates"]
        print_table("Microseconds for a gradient, setting_1", header, rows)
    for case in options.cases:
        report_case(case, ["collapsed"] if case == "japan_2018" else options.contenders, options.seed)


if __name__ == "__main__":
    main()
