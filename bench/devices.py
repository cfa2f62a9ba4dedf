"""A fit and its summaries on an accelerator, checked against the CPU's and timed: python -m bench.devices

    python -m bench.devices --case us_counties     # real data; the default is a simulated map of 2,000 areas
    python -m bench.devices --device cpu           # try the command without an accelerator

The two fits have different seeds, so they differ by Monte Carlo error: about 0.07 sd. It fails if they differ
by over 0.2 sd, or if the same draws give other summaries on the two devices.
"""

import argparse
import time
from dataclasses import replace

import jax
import numpy as np

import stmix_jax as stmix
from bench.cases import load
from bench.resumable import print_table

LIMITS = {"Estimates of the two fits": 0.2, "Summaries of the same draws": 0.01}


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def distance(table, reference):
    return np.sqrt((((table["estimate"] - reference["estimate"]) / reference["sd"]) ** 2).mean())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--device", default="gpu")
    parser.add_argument("--case", help="one of bench/cases.py")
    parser.add_argument("--areas", type=int, default=2000)
    options = parser.parse_args()
    simulation = stmix.simulate(areas=options.areas, observed=options.areas)
    data, formula = load(options.case) if options.case else (simulation.data, simulation.formula)
    fits, tables, seconds = [], [], []
    for seed, device in enumerate([options.device, "cpu"]):
        fit, fitting = timed(stmix.fit, data, formula, model="extended", device=device, seed=seed)
        table, summarizing = timed(stmix.summarize, fit)
        fits, tables, seconds = [*fits, fit], [*tables, table], [*seconds, (fitting, summarizing)]
    rows = [
        [name, f"{own:.1f}", f"{cpu:.1f}", f"{cpu / own:.2f}"]
        for name, own, cpu in zip(["Fit", "Summaries"], *seconds, strict=True)
    ]
    print_table("Seconds, with compiling", ["", fits[0].device, "CPU", "Ratio"], rows)
    on_cpu = stmix.summarize(replace(fits[0], device=jax.devices("cpu")[0]))
    found = dict(zip(LIMITS, [distance(*tables), distance(tables[0], on_cpu)], strict=True))
    rows = [[name, f"{found[name]:.4f}", limit] for name, limit in LIMITS.items()]
    print_table("Root mean square differences, in posterior sds", ["", "Found", "Limit"], rows)
    if not all(found[name] <= limit for name, limit in LIMITS.items()):
        raise SystemExit("The device's results differ from the CPU's.")


if __name__ == "__main__":
    main()
