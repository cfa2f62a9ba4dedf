"""Time and memory as the map grows: python -m bench.scale

Setting 1 at 1,700 and 17,000 areas, then 85,000 areas with 16 classes. Each size runs the same number of
sweeps in a new process, so the whole time, set-up included, compares as the time of a sweep does.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

import stmix_jax as stmix
from bench.common import in_new_process, peak_gigabytes
from bench.resumable import print_table

SIZES = {1700: 9, 17000: 9, 85000: 16}


def write_tables(areas, classes, folder):
    """Setting 1 with its counts drawn anew in this many classes."""
    simulation = stmix.simulate(areas=areas, observed=areas * 8 // 17)
    data, truth = simulation.data, simulation.parameters
    cells, edges = data.cells, np.concatenate([[0], np.geomspace(1, 15, classes - 1), [np.inf]])
    covariates = data.covariates.query("period in @data.rounds")
    x = covariates[["x1", "x2"]].to_numpy().reshape(len(data.rounds), areas, 2)[cells.round, cells.area]
    logits = truth["u"][:, cells.area] + truth["eta"][:, data.rounds[cells.round].astype(int) - 1]
    location = truth["beta"][:, :1] + truth["beta"][:, 1:] @ x.T
    z = (np.log(edges[1:])[:, None, None] - location) / truth["sigma"][:, None]
    below = (softmax(np.pad(logits, ((1, 0), (0, 0))), axis=0) * ndtr(z)).sum(axis=1).T
    shares = np.diff(below, prepend=0).clip(0, 1)
    counts = pd.DataFrame(
        {
            "area": np.repeat(data.areas[cells.area], classes),
            "period": np.repeat(data.rounds[cells.round], classes),
            "lower": np.tile(edges[:-1], len(shares)),
            "upper": np.tile(edges[1:], len(shares)),
            "count": np.random.default_rng(0).multinomial(cells.households.astype(int), shares).ravel(),
        }
    )
    area, neighbor = data.areas[np.array(data.adjacency.nonzero())]
    neighbors = pd.DataFrame({"area": area, "neighbor": neighbor})
    for name, table in {"counts": counts, "covariates": covariates, "neighbors": neighbors}.items():
        table.to_parquet(folder / f"{name}.parquet")


def measure(folder, sweeps):
    warnings.simplefilter("ignore", stmix.ConvergenceWarning)
    started = time.perf_counter()
    data = stmix.IncomeData(**{path.stem: path for path in folder.iterdir()})
    fit = stmix.fit(data, "x1 + x2", warmup=sweeps, draws=sweeps, progress=False)
    seconds = time.perf_counter() - started
    return {
        "seconds": seconds,
        "gigabytes": peak_gigabytes(),
        "gradients": float(fit.sample_stats["n_steps"].mean()),
        "ess": fit.diagnostics["ess"].iloc[:-1].min(),
        "sweep": sweep_seconds(fit, max(1, sweeps // 5)),
    }


def sweep_seconds(fit, sweeps):
    """For one sweep of all chains, without set-up."""
    from stmix_jax.chains.driver import runs_of
    from stmix_jax.chains.job import prepare
    from stmix_jax.chains.run import draw_chunk
    from stmix_jax.chains.runner import Runner

    job = prepare(fit.data, fit.design, fit.model, fit.priors, fit.settings)
    (run,) = runs_of(job, fit)
    with Runner(job.sampler, job.settings.chains) as runner:
        started, target = time.perf_counter(), run.draws + sweeps
        while run.draws < target:
            run = draw_chunk(run, *job.parts[0], job.settings, runner, target, keep_sums=False)
    return (time.perf_counter() - started) / sweeps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", nargs="+", type=int, choices=SIZES, default=list(SIZES))
    parser.add_argument("--sweeps", type=int, default=100, help="of warm-up, and as many draws")
    options, rows, first = parser.parse_args(), [], None
    for areas in options.areas:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(write_tables, areas, SIZES[areas], Path(folder))
            result = in_new_process(measure, Path(folder), options.sweeps)
        first = first or result
        ratios = [
            f"{result[key]:.3g} ({result[key] / first[key]:.1f} x)"
            for key in ("seconds", "sweep", "gigabytes")
        ]
        rows.append(
            [f"{areas:,}", SIZES[areas], *ratios, f"{result['gradients']:.1f}", f"{result['ess']:.0f}"]
        )
    header = [
        "Areas",
        "Classes",
        "Seconds in all",
        "Seconds a sweep",
        "Peak GB",
        "Gradients a sweep",
        "Least ESS",
    ]
    print_table(f"4 chains of {options.sweeps} + {options.sweeps} sweeps", header, rows)


if __name__ == "__main__":
    main()
