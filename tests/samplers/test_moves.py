"""The two moves of the collapsed sweep leave their targets as they are."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stmix_jax.samplers.collapsed import hmc
from stmix_jax.samplers.sar_draw import draw_fields
from tests.model.dense import weight_matrix
from tests.model.world import job_of

MANY = 40_000
TAU, RHO = np.array([0.5, 1.3]), np.array([0.3, 0.97])
FREE = np.array([0, 1, 1, 1, 1, 0, 1], bool)


def assert_standard_normal(white):
    assert np.abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(len(white))
    assert np.abs(np.cov(white.T) - np.eye(white.shape[1])).max() < 4.5 * np.sqrt(2 / len(white))


@jax.jit
def redraw(current, precision, linear, iterations):
    graph = jax.tree.map(jnp.asarray, job_of("standard").parts[0][0].graph)
    keys = jax.random.split(jax.random.key(0), MANY)
    tau, rho, free = map(jnp.asarray, (TAU, RHO, FREE))
    return jax.vmap(lambda key, u: draw_fields(key, graph, tau, rho, u, free, precision, linear, iterations))(
        keys, current
    )


@pytest.mark.parametrize("iterations", [500, 2])
def test_fields_are_drawn_from_the_dense_conditional_however_early_the_solver_stops(iterations):
    rng = np.random.default_rng(0)
    precision, linear, given = rng.uniform(0, 2, (2, 7)) * (np.arange(7) != 3), *rng.normal(size=(2, 2, 7))
    current, laws = np.tile(given, (MANY, 1, 1)), []
    for field in range(2):
        root = (np.eye(7) - RHO[field] * weight_matrix()) / TAU[field]
        joint = root.T @ root + np.diag(precision[field])
        covariance = np.linalg.inv(joint[FREE][:, FREE])
        mean = covariance @ (linear[field, FREE] - joint[FREE][:, ~FREE] @ given[field, ~FREE])
        laws.append((mean, np.linalg.cholesky(covariance)))
        # A draw that runs to the end forgets its start; one that stops early must keep the law.
        current[:, field, FREE] = 3 if iterations == 500 else rng.multivariate_normal(mean, covariance, MANY)
    with jax.enable_x64(True):
        drawn = np.asarray(redraw(current, precision, linear, iterations))
    np.testing.assert_array_equal(drawn[..., ~FREE], current[..., ~FREE])
    moved = (drawn != current).any(axis=2)
    for field, (mean, root) in enumerate(laws):
        rows = moved[:, field] if iterations == 500 else slice(None)
        assert_standard_normal(np.linalg.solve(root, (drawn[rows, field][:, FREE] - mean).T).T)
    assert moved.mean() > 0.98 if iterations == 500 else 0.2 < moved.mean() < 0.9


def energy(position):
    return (position**4 / 4 + jnp.cos(position)).sum() + position[0] * position[1]


@jax.jit
def trajectory(start, momentum, step_size, steps):
    change, momentum, _ = hmc.integrate(lambda x: -jax.grad(energy)(start + x), momentum, step_size, steps)
    return start + change, momentum


START, MOMENTUM = np.array([0.3, -1.1, 0.8]), np.array([1.0, 0.4, -0.6])


def test_the_integrator_is_reversible_and_keeps_volume():
    with jax.enable_x64(True):
        end, momentum = trajectory(START, MOMENTUM, 0.5, 7)
        back = trajectory(end, -momentum, 0.5, 7)
        flat = jax.jacfwd(lambda z: jnp.concatenate(trajectory(z[:3], z[3:], 0.5, 7)))
        jacobian = np.asarray(flat(np.concatenate([START, MOMENTUM])))
    assert np.abs(np.asarray(end) - START).max() > 0.5
    np.testing.assert_allclose(back, [START, -MOMENTUM], atol=1e-12)
    assert np.linalg.det(jacobian) == pytest.approx(1, abs=1e-10)


def test_the_energy_error_falls_with_the_square_of_the_step():
    def error(steps):
        end, momentum = trajectory(START, MOMENTUM, 2 / steps, steps)
        return float(energy(end) - energy(START) + (momentum @ momentum - MOMENTUM @ MOMENTUM) / 2)

    with jax.enable_x64(True):
        assert error(40) / error(80) == pytest.approx(4, rel=0.02)


def test_a_transition_keeps_its_target_even_with_a_wrong_float32_force():
    def step(key, start):
        def propose(change):
            return start + change, (start @ start - (start + change) @ (start + change)) / 2

        def force(change):
            return 0.5 - 1.5 * (start.astype("float32") + change)

        like = jax.ShapeDtypeStruct((3,), "float32")
        proposal, move = hmc.transition(key, force, propose, like, jnp.array(0.6), jnp.array(2))
        return jnp.where(move.accepted, proposal, start), move.accepted

    start = np.random.default_rng(0).standard_normal((MANY, 3))
    with jax.enable_x64(True):
        end, accepted = jax.device_get(
            jax.jit(jax.vmap(step))(jax.random.split(jax.random.key(0), MANY), start)
        )
    assert 0.3 < accepted.mean() < 0.9
    assert_standard_normal(end)
