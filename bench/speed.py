"""Both samplers beside NumPyro and nutpie, in effective draws a second: python -m bench.speed

Each contender runs in a new process. Its clock starts when the data are read, and so counts importing JAX,
the start, compiling and warm-up. The draws after warm-up are also timed alone, which gives the rate of an
endless run. For the standard model the ESS is the least bulk ESS among beta, sigma, tau, rho and alpha. For
the extended one it is that which 95% of the quantiles and class shares of every twentieth area reach, in
the last round.

Results are kept in bench/results/speed. Delete a file to run it again.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np

import stmix_jax as stmix
from bench.cases import load
from bench.common import in_new_process, peak_gigabytes
from bench.resumable import compute_once, print_table, stored

GROUP = "speed"
CASES = {"setting_1": "standard", "us_counties": "extended", "la_tracts": "extended"}
PARAMETERS = ["beta", "sigma", "tau", "rho", "alpha"]
PEERS = ["numpyro", "nutpie"]
CONTENDERS = ["collapsed", "polya_gamma", *PEERS]
# Warm-up and draws of each of two chains. These would take too long to converge, so only a rate is measured.
LENGTHS = {"polya_gamma": (100, 700), "numpyro": (300, 500), "nutpie": (300, 500)}
# A peer's draw of the counties takes seconds.
FEWER_DRAWS = {"us_counties": 200}


def by_peer(data, formula, case, contender, seed):
    from bench import peer_targets, peers

    peers.configure()
    target = peer_targets.target(data, formula, CASES[case], seed)
    warmup, draws = LENGTHS[contender]
    white, sampling = getattr(peers, contender)(target, warmup, FEWER_DRAWS.get(case, draws), seed)
    return partial(target.scored, white), sampling


def scored(fit):
    from bench.peer_targets import EVERY_CELL
    from stmix_jax.chains.estimates import monitored
    from stmix_jax.posterior.block import Block
    from stmix_jax.posterior.effects import FitDraws

    if not fit.model.level:
        return {name: fit.posterior[name].values for name in PARAMETERS}
    cells, period = fit.data.cells, fit.data.rounds[-1]
    chosen = np.flatnonzero(cells.round == cells.round.max())[::EVERY_CELL]
    mixture = Block(FitDraws(fit, [period]), cells.area[chosen]).mixture(period)
    series = monitored(mixture, np.log(cells.edges[chosen[0], 1:-1]))
    return {"estimates": series.reshape(fit.settings.chains, fit.effects.sizes["draw"], -1)}


def by_library(data, formula, case, contender, seed):
    from stmix_jax.chains.driver import Driver

    draw, spans = Driver._draw, []

    def timed_draw(driver, target):
        started = time.perf_counter()
        draw(driver, target)
        spans.append(time.perf_counter() - started)

    Driver._draw = timed_draw
    lengths = dict(zip(("warmup", "draws"), LENGTHS.get(contender, ()), strict=False))
    options = {"sampler": contender, "chains": 2 if lengths else 4, "seed": seed, "progress": False}
    return partial(scored, stmix.fit(data, formula, model=CASES[case], **options, **lengths)), sum(spans)


def contend(case, contender, seed):
    data, formula = load(case)
    started = time.perf_counter()
    warnings.simplefilter("ignore", stmix.StmixWarning)
    get_draws, sampling = (by_peer if contender in PEERS else by_library)(
        data, formula, case, contender, seed
    )
    result = {"seconds": time.perf_counter() - started, "sampling": sampling, "gigabytes": peak_gigabytes()}

    from stmix_jax.result.diagnostics import bulk_ess

    draws = get_draws()
    ess, name = min(
        (np.quantile(bulk_ess(np.asarray(each)), 0.05 * (name == "estimates")), name)
        for name, each in draws.items()
    )
    return result | {"ess": float(ess), "slowest": name, "draws": "{} x {:,}".format(*draws[name].shape[:2])}


def report(case, results):
    rates = {
        name: each["ess"] / np.array([each["seconds"], each["sampling"]]) for name, each in results.items()
    }
    fastest = np.max([rates[name] for name in PEERS if name in rates] or [[np.nan] * 2], axis=0)
    rows = [
        [
            name,
            each["draws"],
            f"{each['seconds']:.0f} ({each['sampling']:.0f})",
            f"{each['ess']:.0f} ({each['slowest']})",
            "{:.2f} ({:.2f})".format(*rates[name]),
            "{:.2f} ({:.2f})".format(*rates[name] / fastest),
            f"{each['gigabytes']:.1f}",
        ]
        for name, each in results.items()
    ]
    header = ["Sampler", "Draws", "Seconds", "ESS", "ESS a second", "Over the faster peer", "Peak GB"]
    print_table(f"{case}, {CASES[case]} model; in parentheses after warm-up alone", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for case in options.cases:
        results = {}
        for contender in options.contenders:
            if contender != "polya_gamma" or CASES[case] == "standard":
                name = f"{case}-{contender}-{options.seed}"
                compute_once(GROUP, name, partial(in_new_process, contend, case, contender, options.seed))
                results[contender] = stored(GROUP, name)
        report(case, results)


if __name__ == "__main__":
    main()
