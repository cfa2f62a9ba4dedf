"""A draw of the SAR fields from their normal full conditional, by conjugate gradients.

The draw solves a linear system with a perturbed right side. A Metropolis test on the residual keeps it
exact however early the iteration stops (Gilavert, Moussaoui and Idier 2015).
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..model.layout import Parameters
from ..model.prior import correlations, local_scales
from ..model.problem import Problem
from ..model.spatial import Graph, decorrelate, decorrelate_transposed

Fields = Float[Array, "field area"]
_LOG_RATIO_TOLERANCE = 0.01


def draw_fields(
    key: PRNGKeyArray,
    graph: Graph,
    tau: Float[Array, " field"],
    rho: Float[Array, " field"],
    current: Fields,
    free: Bool[Array, " area"],
    precision: Fields,
    linear: Fields,
    most_iterations: int = 500,
) -> Fields:
    """Redraw the `free` areas of each field from its prior times exp(linear u - precision u^2 / 2)."""
    tau, free = tau[:, None], free[None]

    def whiten(fields: Fields) -> Fields:
        return decorrelate(graph, rho, fields) / tau

    def whiten_transposed(fields: Fields) -> Fields:
        return decorrelate_transposed(graph, rho, fields) / tau

    def dot(left: Fields, right: Fields) -> Float[Array, "field 1"]:
        return (left * right).sum(axis=1, keepdims=True)

    normals = jax.random.normal(key, (2, len(current), current.shape[1] + 1), current.dtype)
    (prior_noise, data_noise), exponential = normals[..., 1:], (normals[..., :1] ** 2).sum(axis=0) / 2
    # The unknown is the sum of the current and the new value, so the system is the same from either end.
    fixed = jnp.where(free, 0, current)
    right = whiten_transposed(prior_noise - whiten(2 * fixed - current)) + jnp.sqrt(precision) * data_noise
    right = jnp.where(free, right + linear + precision * current, 0)
    diagonal = (1 + rho[:, None] ** 2 * graph.column_squares[None]) / tau**2 + precision

    def unfinished(carry: tuple[Array, ...]) -> Bool[Array, ""]:
        _, _, _, size, iteration = carry
        # The likely size of the log acceptance ratio, judged without a look at the current value.
        return (iteration < most_iterations) & (size.max(initial=0) > _LOG_RATIO_TOLERANCE**2)

    def iterate(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, direction, size, iteration = carry
        image = jnp.where(free, whiten_transposed(whiten(direction)) + precision * direction, 0)
        length = size / jnp.maximum(dot(direction, image), 1e-300)
        residual = residual - length * image
        new_size = dot(residual, residual / diagonal)
        turned = residual / diagonal + new_size / jnp.maximum(size, 1e-300) * direction
        return solution + length * direction, residual, turned, new_size, iteration + 1

    start: tuple[Array, ...] = (
        jnp.zeros_like(right),
        right,
        right / diagonal,
        dot(right, right / diagonal),
        jnp.array(0),
    )
    solution, residual, *_ = jax.lax.while_loop(unfinished, iterate, start)
    proposal = jnp.where(free, solution - current, current)
    return jnp.where(dot(residual, proposal - current) > -exponential, proposal, current)


def refresh_unobserved(key: PRNGKeyArray, problem: Problem, point: Parameters) -> Parameters:
    """Redraw the fields of areas without data, given those of the others."""
    tau = local_scales(problem, point.hyper)[0][:, 0]
    rho, none = correlations(problem, point.hyper), jnp.zeros_like(point.fields)
    return point._replace(
        fields=draw_fields(key, problem.graph, tau, rho, point.fields, ~problem.observed, none, none)
    )
