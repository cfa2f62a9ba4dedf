from dataclasses import replace

import jax
import numpy as np
import pytest

from stmix_jax.model import likelihood
from stmix_jax.model.observations import counts
from tests.model.world import job_of, random_point


@pytest.mark.parametrize("blocks", [2, 3, 1000])
def test_the_gradient_in_blocks_of_cells_is_that_of_the_likelihood(blocks, monkeypatch):
    rng, problem = np.random.default_rng(0), job_of("extended").parts[0][0]
    cells = rng.choice(np.flatnonzero(problem.counts.any(axis=0)), 150)
    values = likelihood.predictors(problem, random_point(problem, rng))[:, cells]
    values += 0.1 * rng.standard_normal(values.shape)
    problem = replace(
        problem, log_edges=problem.log_edges[:, cells], counts=problem.counts[:, cells], others=()
    )
    terms = problem.log_edges.size * problem.layout.components
    monkeypatch.setattr(counts, "_CACHED_TERMS", max(terms // blocks, 1))
    direction = rng.standard_normal(values.shape)
    above, below = (likelihood.log_likelihood(problem, values + step * direction) for step in (1e-6, -1e-6))
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(lambda *each: likelihood.score(*each))(problem, values))
    assert (found * direction).sum() == pytest.approx((above - below) / 2e-6, rel=1e-6)
