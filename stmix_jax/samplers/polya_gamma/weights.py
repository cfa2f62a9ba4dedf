"""The steps for the mixing weights: given Pólya-gamma variables, each log odds is a normal regression."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ...model.problem import Problem
from ...model.spatial import Graph, neighbor_mean, neighbor_mean_transposed
from .components import draw_regression
from .variates import open_uniform, to_normal

Generator = Callable[[PRNGKeyArray, Array, Array], Array]

_RESIDUAL = 1e-4  # squared and preconditioned; about 1 draw in 100 is then rejected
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
    return jnp.concatenate([problem.basis[:1], problem.basis[problem.layout.terms :]])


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
        omega_key, noise_key = jax.random.split(jax.random.fold_in(key, component))
        uniforms = open_uniform(noise_key, (2 * areas + len(terms) + 2,))
        field_noise, shared_noise, shift_noise = jnp.split(
            to_normal(uniforms[1:]), [2 * areas, 2 * areas + len(terms)]
        )

        rivals = jax.nn.logsumexp(logits, axis=0, where=(jnp.arange(components) != component)[:, None])
        omega = generator(omega_key, households, logits[component] - rivals)
        response = allocated[component] - households / 2 + omega * rivals

        totals = jax.ops.segment_sum(
            jnp.stack([omega, response - omega * (shared @ terms)], axis=1), problem.area, areas
        )
        precision, weighted = totals.T
        u, accepted = draw_field(
            field_noise.reshape(2, areas),
            uniforms[0],
            problem.graph,
            u,
            precision,
            weighted,
            prior.tau,
            prior.rho,
        )
        shared = draw_regression(
            shared_noise, terms, omega, response - omega * u[problem.area], prior.shared_sd
        )
        shared, u = _trade_level(shift_noise[0], problem.graph, Effects(shared, u), prior)
        return logits.at[component].set(shared @ terms + u[problem.area]), (Effects(shared, u), accepted)

    return lax.scan(update, logits_of(problem, effects), (jnp.arange(1, components), effects, priors))[1]


def _whiten(graph: Graph, rho: Float[Array, ""], u: Float[Array, " area"]) -> Float[Array, " area"]:
    return u - rho * neighbor_mean(graph, u[None])[0]


def _trade_level(normal: Float[Array, ""], graph: Graph, effects: Effects, prior: EffectPriors) -> Effects:
    """A Gibbs step along the direction that raises mu and lowers every u alike, which only the priors see.

    It does the job of the paper's re-centering, and leaves the posterior as it is.
    """
    shared, u = effects
    pair = jnp.stack([jnp.ones_like(u), u])
    flat, white = (pair - prior.rho * neighbor_mean(graph, pair)) / prior.tau
    precision = flat @ flat + prior.shared_sd[0] ** -2
    shift = (flat @ white - shared[0] / prior.shared_sd[0] ** 2) / precision + normal * lax.rsqrt(precision)
    return Effects(shared.at[0].add(shift), u - shift)


def draw_field(
    normals: Float[Array, "2 area"],
    uniform: Float[Array, ""],
    graph: Graph,
    u: Float[Array, " area"],
    precision: Float[Array, " area"],
    weighted_response: Float[Array, " area"],
    tau: Float[Array, ""],
    rho: Float[Array, ""],
) -> tuple[Float[Array, " area"], Bool[Array, ""]]:
    """A SAR field given normal data, by solving a randomly perturbed system with conjugate gradients.

    Solving for the sum of the old and the new field makes the move its own inverse, so a Metropolis check
    on the residual keeps it exact wherever the solver stops (reversible-jump perturbation-optimization).
    """

    def prior_part(white: Array) -> Array:
        return (white - rho * neighbor_mean_transposed(graph, white[None])[0]) / tau

    diagonal = precision + (1 + rho**2 * graph.column_squares) / tau**2
    target = weighted_response + precision * u + jnp.sqrt(precision) * normals[0]
    target += prior_part(_whiten(graph, rho, u) / tau + normals[1])

    def iterate(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, size, solution, residual, direction = carry
        image = precision * direction + prior_part(_whiten(graph, rho, direction) / tau)
        length = size / (direction @ image)
        residual = residual - length * image
        scaled = residual / diagonal
        new_size = residual @ scaled
        return (
            count + 1,
            new_size,
            solution + length * direction,
            residual,
            scaled + new_size / size * direction,
        )

    start: tuple[Array, ...] = jnp.int32(0), target @ (target / diagonal), 0 * u, target, target / diagonal
    _, _, both, residual, _ = lax.while_loop(
        lambda carry: (carry[0] < _MOST_ITERATIONS) & (carry[1] > _RESIDUAL), iterate, start
    )
    proposal = both - u
    accepted = jnp.log(uniform) < residual @ (proposal - u)
    return jnp.where(accepted, proposal, u), accepted
