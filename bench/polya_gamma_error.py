"""The error of the Pólya-gamma generators by regime: python -m bench.polya_gamma_error

"Worst z" is the largest error, in Monte Carlo standard errors, of the mean, the variance and three values of
the Laplace transform. Up to about 3.5 is chance. "CDF error" needs no draws: it inverts the difference
between the characteristic functions of PG(b, c) and of the approximation.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bench.common import results_folder
from stmix_jax.samplers.polya_gamma import generator
from stmix_jax.samplers.polya_gamma.host import host_polya_gamma
from tests.samplers.polya_gamma.closed_forms import cumulant, errors_in_standard_errors

DRAWS, HOST_DRAWS = 1_000_000, 20_000
SHAPES = [0.001, 0.3, 1, 3, 20, 32, 45, 105, 320, 1000, 10_200, 1e5, 1e7]
TILTS = [0, 1.1, 3, 10, 30, 200, 1000]


def cdf_error(b, c):
    s, rate = generator._tilt_and_rate(jnp.array([b]), jnp.array([c]))
    if rate[0] <= generator._EXACT_RATE:
        return 0.0
    s, shift, shape, scale = (float(x[0]) for x in (s, *generator._shifted_gamma(s, rate)))
    mean, sd = cumulant(1, b, c), np.sqrt(cumulant(2, b, c))
    step = 0.01
    frequency = step * (np.arange(3000) + 0.5)
    t = frequency / sd
    root = np.sqrt(c**2 / 4 - 0.5j * t)
    true = b * (0.5j * t / (root + c / 2) + np.log1p(np.exp(-c)) - np.log1p(np.exp(-2 * root)))
    inverse_gaussian = b * 0.5j * t / (np.sqrt(s**2 / 4 - 0.5j * t) + s / 2)
    ours = inverse_gaussian + 1j * t * shift - shape * np.log1p(-1j * t * scale)
    gap = (np.exp(ours - 1j * t * mean) - np.exp(true - 1j * t * mean)) / frequency
    return (
        np.abs((np.exp(-1j * np.outer(np.linspace(-5, 5, 101), frequency)) @ gap).imag).max() * step / np.pi
    )


def regime(b, c):
    ratio = b / np.hypot(c, np.pi)
    return "1: exact" if ratio <= 10.1 else "2: up to 10 times the limit" if ratio <= 101 else "3: beyond"


def worst_z(draw, seed, size, b, c):
    draws = draw(jax.random.key(seed), np.full(size, float(b)), np.full(size, float(c)))
    return np.abs(errors_in_standard_errors(draws, b, c)).max()


def main():
    rows = []
    for seed, (b, c) in enumerate(itertools.product(SHAPES, TILTS)):
        row = {"b": b, "c": c, "regime": regime(b, c)}
        with jax.enable_x64(True):
            row["CDF error"] = cdf_error(float(b), float(c))
            row["worst z, float64"] = worst_z(generator.random_polya_gamma, seed, DRAWS, b, c)
            if b >= 0.01:  # the sweep, its only user, has whole b
                row["worst z, host"] = worst_z(host_polya_gamma, seed, HOST_DRAWS, b, c)
        row["worst z, float32"] = worst_z(generator.random_polya_gamma, seed, DRAWS, b, c)
        rows.append(row)
    table = pd.DataFrame(rows)
    table.to_csv(results_folder() / "polya_gamma_error.csv", index=False)
    print(table.drop(columns=["b", "c"]).groupby("regime").max().to_string(float_format="{:.2g}".format))


if __name__ == "__main__":
    main()
