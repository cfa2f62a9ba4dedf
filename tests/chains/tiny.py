"""Fits of one small shape, which is that of the stored sample files, so that the sampler compiles once."""

import warnings
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import jax
import numpy as np
import xarray as xr

import stmix_jax as stmix
from stmix_jax.chains import run
from stmix_jax.result.diagnostics import bulk_ess
from stmix_jax.start.search import find_start

OPTIONS = {"components": 2, "chains": 2, "warmup": 40, "draws": 25, "progress": False}
_STARTS = {}


@cache
def data():
    return stmix.simulate(areas=16, observed=10, seed=0).data


@contextmanager
def unconverged():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stmix.ConvergenceWarning)
        yield


def _remembered_start(problem, rng, device):
    key = problem.layout, str(rng.bit_generator.state), *(leaf.tobytes() for leaf in jax.tree.leaves(problem))
    if key not in _STARTS:
        _STARTS[key] = find_start(problem, rng, device)
    return _STARTS[key]


def fit(other_data=None, formula="x1 + x2", search_anew=False, **options):
    """The search for a start takes most of a short fit's time, so its result is reused."""
    with unconverged(), patch.object(run, "find_start", find_start if search_anew else _remembered_start):
        return stmix.fit(other_data or data(), formula, **OPTIONS | options)


@cache
def shared_fit(**options):
    return fit(**options)


def converged_fit():
    return shared_fit(warmup=None, draws=None)


def extend(earlier, draws=None, **options):
    with unconverged():
        return stmix.extend(earlier, draws, progress=False, **options)


def assert_same_draws(found, expected):
    for group in ("posterior", "effects", "sample_stats"):
        xr.testing.assert_identical(getattr(found, group), getattr(expected, group))
    assert found.sampler_state.keys() == expected.sampler_state.keys()
    for name, array in expected.sampler_state.items():
        np.testing.assert_array_equal(found.sampler_state[name], array, err_msg=name, strict=True)


def assert_same_posterior(first, second, errors=4.5):
    """The means and variances of two datasets of draws agree within Monte Carlo error."""
    for name in first.data_vars:
        draws = [each[name].values.astype(float) for each in (first, second)]
        squares = [(each - each.mean(axis=(0, 1))) ** 2 for each in draws]
        for one, other in (draws, squares):
            variance = sum(each.var(axis=(0, 1)) / bulk_ess(each) for each in (one, other))
            distance = np.abs(one.mean(axis=(0, 1)) - other.mean(axis=(0, 1))) / np.sqrt(variance)
            assert distance.max() < errors, (name, distance.max())
