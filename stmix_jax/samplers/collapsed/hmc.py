"""Hamiltonian Monte Carlo on a flat vector whose target is about standard normal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

# The three-stage integrator of Blanes, Casas and Sanz-Serna (2014). In thousands of dimensions it takes
# steps, per gradient, over twice as long as leapfrog's at the same acceptance.
STAGES = 3
_KICK, _DRIFT = 0.11888010966548, 0.29619504261126
_DIVERGENT_ENERGY = 1000.0
_CAUTIOUS_SHARE, _CAUTIOUS_FACTOR = 0.08, 0.3

Vector = Float[Array, " dimension"]


class Transition(NamedTuple):
    accepted: Bool[Array, ""]
    acceptance_rate: Float[Array, ""]
    diverging: Bool[Array, ""]
    force: Vector
    """At the proposal."""


def integrate(
    force: Callable[[Vector], Vector], momentum: Vector, step_size: Float[Array, ""], steps: Int[Array, ""]
) -> tuple[Vector, ...]:
    """Move from the origin for `steps` steps; return the displacement, the momentum and the force there."""
    dtype = momentum.dtype
    step_size = step_size.astype(dtype)
    kicks = step_size * jnp.array([2 * _KICK, 0.5 - _KICK, 0.5 - _KICK], dtype)
    drifts = step_size * jnp.array([_DRIFT, 1 - 2 * _DRIFT, _DRIFT], dtype)
    last = STAGES * steps

    # One loop over all stages, so that the force is compiled once.
    def stage(index: Int[Array, ""], carry: tuple[Vector, ...]) -> tuple[Vector, ...]:
        position, momentum, _ = carry
        kick, pull = kicks[index % STAGES], force(position)
        momentum = momentum + jnp.where((index == 0) | (index == last), kick / 2, kick) * pull
        return position + jnp.where(index == last, 0, drifts[index % STAGES]) * momentum, momentum, pull

    origin = jnp.zeros_like(momentum)
    return jax.lax.fori_loop(0, last + 1, stage, (origin, momentum, origin))


def transition(
    key: PRNGKeyArray,
    force: Callable[[Vector], Vector],
    propose: Callable[[Vector], tuple[Any, Float[Array, ""]]],
    like: jax.ShapeDtypeStruct,
    step_size: Float[Array, ""],
    steps: Int[Array, ""],
) -> tuple[Any, Transition]:
    """One trajectory and its Metropolis test. Returns the proposal, whether or not it was accepted.

    The step size is jittered. `force` and `propose` take the displacement from the current point,
    shaped and typed as `like`. `propose` returns the new point and its gain in log density.
    Only that gain has to be exact.
    """
    # One call for all random numbers: each call costs as much to compile as the force does.
    normals = jax.random.normal(key, (like.shape[0] + 2,), like.dtype)
    momentum, (luck, threshold) = normals[2:], jax.lax.erfc(normals[:2] * 0.5**0.5) / 2
    # An occasional short step frees a chain from a spot that is too stiff for the usual one.
    step_size = step_size * jnp.where(luck < _CAUTIOUS_SHARE, _CAUTIOUS_FACTOR, 0.8 + 0.3 * luck)
    displacement, final, pull = integrate(force, momentum, step_size, steps)
    proposal, gain = propose(displacement)
    gain += (momentum.astype(gain.dtype) ** 2 - final.astype(gain.dtype) ** 2).sum() / 2
    gain = jnp.where(jnp.isfinite(gain), gain, -jnp.inf)
    rate = jnp.exp(jnp.minimum(gain, 0))
    accepted = threshold < rate
    return proposal, Transition(accepted, rate, gain < -_DIVERGENT_ENERGY, pull)
