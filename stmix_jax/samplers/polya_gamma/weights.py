"""The steps for the mixing weights: given Pólya-gamma variables, each log odds is a normal regression."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ...model.problem import Problem
from ...model.spatial import Graph, decorrelate
from ..sar_draw import draw_fields
from .components import draw_regression
from .variates import open_uniform, to_normal

Generator = Callable[[PRNGKeyArray, Array, Array], Array]

_MOST_ITERATIONS = 2000


class Effects(NamedTuple):
    """What makes up each log odds."""

    shared: Float[Array, "*contrast shared"]
    """mu + eta_0, then the steps of eta."""
    u: Float[Array, "*contrast area"]


class EffectPriors(NamedTuple):
    shared_sd: Float[Array, "*contrast shared"]
    tau: Float[Array, "*contrast"]
    rho: Float[Array, "*contrast"]


def _shared_terms(problem: Problem) -> Float[Array, "shared cell"]:
    return jnp.concatenate([problem.basis[:1], problem.basis[problem.layout.basis.slices["period"]]])


def logits_of(problem: Problem, effects: Effects) -> Float[Array, "component cell"]:
    return jnp.pad(effects.shared @ _shared_terms(problem) + effects.u[:, problem.area], ((1, 0), (0, 0)))


def draw_effects(
    key: PRNGKeyArray,
    problem: Problem,
    allocated: Float[Array, "component cell"],
    effects: Effects,
    priors: EffectPriors,
    generator: Generator,
) -> tuple[Effects, Bool[Array, " contrast"]]:
    """Update each contrast in turn given the others. Also says which draws of u were accepted."""
    terms, households = _shared_terms(problem), allocated.sum(axis=0)
    components, areas = problem.layout.components, effects.u.shape[1]

    def update(logits: Array, inputs: tuple[Array, Effects, EffectPriors]) -> tuple[Array, tuple]:
        component, (shared, u), prior = inputs
        omega_key, field_key, noise_key = jax.random.split(jax.random.fold_in(key, component), 3)
        shared_noise, shift_noise = jnp.split(
            to_normal(open_uniform(noise_key, (len(terms) + 1,))), [len(terms)]
        )

        rivals = jax.nn.logsumexp(logits, axis=0, where=(jnp.arange(components) != component)[:, None])
        omega = generator(omega_key, households, logits[component] - rivals)
        response = allocated[component] - households / 2 + omega * rivals

        totals = jax.ops.segment_sum(
            jnp.stack([omega, response - omega * (shared @ terms)], axis=1), problem.area, areas
        )
        precision, linear = totals.T[:, None]
        tau, rho, everywhere = prior.tau[None], prior.rho[None], jnp.ones(areas, bool)
        (drawn,) = draw_fields(
            field_key, problem.graph, tau, rho, u[None], everywhere, precision, linear, _MOST_ITERATIONS
        )
        u, accepted = drawn, (drawn != u).any()
        shared = draw_regression(
            shared_noise, terms, omega, response - omega * u[problem.area], prior.shared_sd
        )
        shared, u = _trade_level(shift_noise[0], problem.graph, Effects(shared, u), prior)
        return logits.at[component].set(shared @ terms + u[problem.area]), (Effects(shared, u), accepted)

    return lax.scan(update, logits_of(problem, effects), (jnp.arange(1, components), effects, priors))[1]


def _trade_level(normal: Float[Array, ""], graph: Graph, effects: Effects, prior: EffectPriors) -> Effects:
    """A Gibbs step along the direction that raises mu and lowers every u alike, which only the priors see.

    It does the job of the paper's re-centering, and leaves the posterior as it is.
    """
    shared, u = effects
    pair = jnp.stack([jnp.ones_like(u), u])
    flat, white = decorrelate(graph, prior.rho[None], pair) / prior.tau
    precision = flat @ flat + prior.shared_sd[0] ** -2
    shift = (flat @ white - shared[0] / prior.shared_sd[0] ** 2) / precision + normal * lax.rsqrt(precision)
    return Effects(shared.at[0].add(shift), u - shift)
