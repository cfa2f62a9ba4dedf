import os
import warnings

import jax
import pytest
from hypothesis import settings

import stmix_jax as stmix
from bench.common import data_folder

pytest_plugins = ["tests.results"]

os.environ.setdefault("MPLBACKEND", "Agg")
# Commands that tests start leave the user's cache alone.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Small made-up tables have low top classes. The tests of this warning ask for it.
    config.addinivalue_line("filterwarnings", "ignore:The open top class holds most of the income")


@pytest.fixture(scope="session")
def real_data():
    if not data_folder().is_dir():
        pytest.skip("the real data are absent; set STMIX_DATA to their folder")
    return data_folder()


@pytest.fixture(scope="session")
def small_simulation():
    return stmix.simulate(areas=60, observed=40, seed=1)


@pytest.fixture(scope="session")
def small_fit(small_simulation):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stmix.ConvergenceWarning)
        return stmix.fit(small_simulation.data, small_simulation.formula, draws=250, progress=False)
