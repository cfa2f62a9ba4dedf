"""The steps for the components: allocation of households, their latent incomes, and beta."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from ...model.problem import Problem
from .allocation import allocate
from .truncated import interval, log_mass, truncated_sums


class Households(NamedTuple):
    """All that the other steps need to know of the latent households."""

    number: Float[Array, "component cell"]
    """s"""
    total: Float[Array, "component cell"]
    """The sum of their log incomes' deviations from the current location."""
    squares: Float[Array, "component cell"]
    """The sum of the squares of those deviations."""


def draw_households(
    key: PRNGKeyArray,
    problem: Problem,
    beta: Float[Array, "component term"],
    sigma: Float[Array, " component"],
    logits: Float[Array, "component cell"],
    *,
    exact: bool,
) -> Households:
    allocation_key, income_key = jax.random.split(key)
    location = beta @ problem.basis[: problem.layout.terms]
    edges = jnp.pad(problem.log_edges, ((1, 1), (0, 0)), constant_values=((-jnp.inf, jnp.inf), (0, 0)))
    z = (edges[None] - location[:, None]) / sigma[:, None, None]
    classes = interval(z[:, :-1], z[:, 1:])
    counts = allocate(allocation_key, problem.counts, logits[:, None] + log_mass(classes))
    total, squares = truncated_sums(income_key, classes, counts, exact=exact)
    return Households(counts.sum(axis=1), sigma[:, None] * total, sigma[:, None] ** 2 * squares)


def draw_regression(
    normal: Float[Array, " term"],
    terms: Float[Array, "term cell"],
    precision: Float[Array, " cell"],
    weighted_response: Float[Array, " cell"],
    prior_sd: Float[Array, " term"],
) -> Float[Array, " term"]:
    """The coefficients of a normal regression with independent priors centered at zero."""
    factor = jnp.linalg.cholesky((terms * precision[None]) @ terms.T + jnp.diag(prior_sd**-2))
    whitened_mean = solve_triangular(factor, terms @ weighted_response, lower=True)
    return solve_triangular(factor, whitened_mean + normal, lower=True, trans="T")


def draw_beta(
    normal: Float[Array, "component term"],
    problem: Problem,
    households: Households,
    beta: Float[Array, "component term"],
    sigma: Float[Array, " component"],
    prior_sd: Float[Array, "component term"],
) -> tuple[Float[Array, "component term"], Float[Array, " component"]]:
    """The new beta, and each component's residual sum of squares about it."""
    terms = problem.basis[: problem.layout.terms]
    count, total, squares = households
    variance = sigma[:, None] ** 2
    new = jax.vmap(draw_regression, (0, None, 0, 0, 0))(
        normal, terms, count / variance, (total + count * (beta @ terms)) / variance, prior_sd
    )
    shift = (beta - new) @ terms
    return new, (squares + shift * (2 * total + count * shift)).sum(axis=1)
