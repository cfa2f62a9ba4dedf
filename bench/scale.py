"""Time and memory as the map grows to the size of all US tracts: python -m bench.scale

The maps are simulated: one round, 16 classes and 100 households in every area. Each size gets a preview of
the extended model in a new process, and then one gradient of the exact sampler is timed on one core.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

import stmix_jax as stmix
from bench.common import in_new_process, peak_gigabytes
from bench.resumable import print_table

EDGES = np.array([0, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 75, 100, 125, 150, 200, np.inf])
# About what the tracts of Georgia give.
LOCATIONS, SIGMAS, LOGITS = np.array([[3.7, 2.9, 4.4], [0.78, 1.37, 0.49], [0, -1.4, -0.5]])[..., None]
CONCENTRATION = 330


def tracts(areas):
    """Areas are numbered along strips of the map, so that most neighbors have near ids, as real ones do."""
    simulation, rng = stmix.simulate(areas=areas, observed=1), np.random.default_rng(0)
    adjacency = simulation.data.adjacency
    place = simulation.locations.set_index("area").loc[simulation.data.areas, ["x", "y"]].to_numpy()
    place = (place - place.min(axis=0)) / np.ptp(place, axis=0) * np.sqrt(areas)
    ids = np.char.zfill(np.argsort(np.lexsort((place[:, 0], place[:, 1] // 8))).astype(str), 6)
    waves = np.cos(place @ rng.normal(0, 0.25, (2, 90)) + rng.uniform(0, 7, 90)).T.reshape(3, 30, -1)
    level, *odds = waves.sum(axis=1) / 15**0.5 + 0.6 * rng.standard_normal((3, areas))
    weights = softmax(LOGITS + 0.6 * np.array([0 * level, *odds]), axis=0)
    below = (weights * ndtr((np.log(EDGES[1:])[:, None, None] - LOCATIONS - 0.3 * level) / SIGMAS)).sum(
        axis=1
    )
    shares = rng.gamma(CONCENTRATION * np.diff(below.T, prepend=0))
    counts = pd.DataFrame(
        {
            "area": np.repeat(ids, len(EDGES) - 1),
            "period": 2020,
            "lower": np.tile(EDGES[:-1], areas),
            "upper": np.tile(EDGES[1:], areas),
            "count": rng.multinomial(100, shares / shares.sum(axis=1, keepdims=True)).ravel(),
        }
    )
    area, neighbor = ids[np.array(adjacency.nonzero())]
    return stmix.IncomeData(counts, neighbors=pd.DataFrame({"area": area, "neighbor": neighbor}))


def trajectory(problem, coordinates, plain, momentum, steps):
    import jax.numpy as jnp

    from stmix_jax.samplers.collapsed import hmc
    from stmix_jax.samplers.collapsed.sweep import whitened_force

    def force(white):
        return whitened_force(problem, coordinates, plain, white)

    return hmc.integrate(force, momentum, jnp.array(0.1), steps)


def gradient_seconds(problem, coordinates):
    import jax

    from stmix_jax.compilation import compiler_options
    from stmix_jax.devices import sampling_precision
    from stmix_jax.model.problem import cast
    from stmix_jax.samplers.coordinates.maps import as_white

    momentum = as_white(coordinates, np.random.default_rng(0).standard_normal(coordinates.dimension))
    with sampling_precision():
        arguments = jax.device_put(
            cast((problem, coordinates, coordinates.plain_center(), momentum), "float32")
        )
        compiled, times = jax.jit(trajectory, compiler_options=compiler_options(jax.default_backend())), []
        for _ in range(6):
            started = time.perf_counter()
            jax.block_until_ready(compiled(*arguments, 10))
            times.append(time.perf_counter() - started)
    return min(times) / 31


def measure(areas):
    from stmix_jax.chains.driver import Driver

    data, run, drivers = tracts(areas), Driver.run, []
    Driver.run = lambda self, *arguments: drivers.append(self) or run(self, *arguments)
    started = time.perf_counter()
    stmix.fit(data, model="extended", sampler="variational", progress=False)
    seconds, gigabytes = time.perf_counter() - started, peak_gigabytes()
    (driver,) = drivers
    return (
        seconds,
        gigabytes,
        gradient_seconds(driver.job.parts[0][0], driver.runs[0].adaptation.tuning) / areas,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", nargs="+", type=int, default=[8500, 85_000])
    sizes = parser.parse_args().areas
    results = [in_new_process(measure, areas) for areas in sizes]
    rows = [
        [f"{areas:,}", f"{seconds:.0f}", f"{peak:.1f}", f"{1e9 * cost:.0f} ({cost / results[0][2]:.2f} x)"]
        for areas, (seconds, peak, cost) in zip(sizes, results, strict=True)
    ]
    print_table("The extended model", ["Areas", "Preview, s", "Peak GB", "Gradient, ns for each area"], rows)


if __name__ == "__main__":
    main()
