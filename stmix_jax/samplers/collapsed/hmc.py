"""Hamiltonian Monte Carlo on a PyTree of arrays whose target is about standard normal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

# The three-stage integrator of Blanes, Casas and Sanz-Serna (2014). In thousands of dimensions it takes
# steps, per gradient, over twice as long as leapfrog's at the same acceptance.
STAGES = 3
_KICK, _DRIFT = 0.11888010966548, 0.29619504261126
_DIVERGENT_ENERGY = 1000.0
_CAUTIOUS_SHARE, _CAUTIOUS_FACTOR = 0.08, 0.3

Vector = Any
"""An array or a PyTree of them. XLA does not vectorize what is computed into a joined array."""


class Transition(NamedTuple):
    accepted: Bool[Array, ""]
    acceptance_rate: Float[Array, ""]
    diverging: Bool[Array, ""]
    force: Vector
    """At the proposal."""


def _moved(start: Vector, length: Float[Array, ""], direction: Vector) -> Vector:
    return jax.tree.map(lambda x, change: x + length * change, start, direction)


def integrate(
    force: Callable[[Vector], Vector], momentum: Vector, step_size: Float[Array, ""], steps: Int[Array, ""]
) -> tuple[Vector, ...]:
    """Move from the origin for `steps` steps; return the displacement, the momentum and the force there."""
    dtype = jax.tree.leaves(momentum)[0].dtype
    step_size = step_size.astype(dtype)
    kicks = step_size * jnp.array([2 * _KICK, 0.5 - _KICK, 0.5 - _KICK], dtype)
    drifts = step_size * jnp.array([_DRIFT, 1 - 2 * _DRIFT, _DRIFT], dtype)
    last = STAGES * steps

    # One loop over all stages, so that the force is compiled once.
    def stage(index: Int[Array, ""], carry: tuple[Vector, ...]) -> tuple[Vector, ...]:
        position, momentum, _ = carry
        kick, pull = kicks[index % STAGES], force(position)
        momentum = _moved(momentum, jnp.where((index == 0) | (index == last), kick / 2, kick), pull)
        return _moved(position, jnp.where(index == last, 0, drifts[index % STAGES]), momentum), momentum, pull

    origin = jax.tree.map(jnp.zeros_like, momentum)
    return jax.lax.fori_loop(0, last + 1, stage, (origin, momentum, origin))


def transition(
    key: PRNGKeyArray,
    force: Callable[[Vector], Vector],
    propose: Callable[[Vector], tuple[Any, Float[Array, ""]]],
    like: Vector,
    step_size: Float[Array, ""],
    steps: Int[Array, ""],
) -> tuple[Any, Transition]:
    """One trajectory and its Metropolis test. Returns the proposal, whether or not it was accepted.

    The step size is jittered. `force` and `propose` take the displacement from the current point,
    shaped and typed as `like`. `propose` returns the new point and its gain in log density.
    Only that gain has to be exact.
    """
    # One call for all random numbers: each call costs as much to compile as the force does.
    flat, unravel = ravel_pytree(jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), like))
    normals = jax.random.normal(key, (len(flat) + 2,), flat.dtype)
    momentum, (luck, threshold) = unravel(normals[2:]), jax.lax.erfc(normals[:2] * 0.5**0.5) / 2
    # An occasional short step frees a chain from a spot that is too stiff for the usual one.
    step_size = step_size * jnp.where(luck < _CAUTIOUS_SHARE, _CAUTIOUS_FACTOR, 0.8 + 0.3 * luck)
    displacement, final, pull = integrate(force, momentum, step_size, steps)
    proposal, gain = propose(displacement)
    gain += (normals[2:].astype(gain.dtype) ** 2 - ravel_pytree(final)[0].astype(gain.dtype) ** 2).sum() / 2
    gain = jnp.where(jnp.isfinite(gain), gain, -jnp.inf)
    rate = jnp.exp(jnp.minimum(gain, 0))
    accepted = threshold < rate
    return proposal, Transition(accepted, rate, gain < -_DIVERGENT_ENERGY, pull)
