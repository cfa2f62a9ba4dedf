"""Each map has the inverse and the log-determinant that it states."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from stmix_jax.samplers.coordinates.building import build_coordinates
from stmix_jax.samplers.coordinates.maps import MAPS, Given
from stmix_jax.start.laplace import Laplace
from tests.model.world import job_of, random_point


@pytest.mark.parametrize("each", MAPS, ids=lambda each: type(each).__name__)
def test_against_autodiff(each):
    problem, rng = job_of("extended").parts[0][0], np.random.default_rng(0)
    coordinates = build_coordinates(Laplace(problem, random_point(problem, rng)))
    point = random_point(problem, rng)
    given = Given(problem, coordinates, point)
    moved = each.forward(given, point)
    assert not np.allclose(np.concatenate(moved, axis=None), np.concatenate(point, axis=None))
    back = each.inverse(Given(problem, coordinates, moved), moved)
    np.testing.assert_allclose(np.concatenate(back, axis=None), np.concatenate(point, axis=None), atol=1e-12)

    with jax.enable_x64(True):
        flat, unravel = ravel_pytree(point)

        def forward(problem, coordinates, flat):
            return ravel_pytree(each.forward(Given(problem, coordinates, unravel(flat)), unravel(flat)))[0]

        jacobian = np.asarray(jax.jit(jax.jacrev(forward, 2))(problem, coordinates, flat))
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(each.log_det(given), abs=1e-9)
