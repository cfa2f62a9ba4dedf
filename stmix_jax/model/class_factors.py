"""A factor for each income class and round, for the misfit that all areas have in common.

It is drawn given the mixture and does not act back on it. Sampled jointly, the factors trade off against the
components and grow tenfold, and the shape within each class gets worse.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float, PRNGKeyArray

from .layout import Parameters
from .likelihood import concentration, mixture_terms, predictors, sample_worth
from .numerics import Array
from .problem import Problem

_PRIOR_HOUSEHOLDS = 400.0
"""The shape and rate of a factor's gamma prior, whose standard deviation is then 5%."""


def draw_log_factors(
    key: PRNGKeyArray, problem: Problem, point: Parameters
) -> Float[Array, "round income_class"]:
    """From the normal approximation of the gamma posterior, given observed and expected class totals."""
    values, households = predictors(problem, point), problem.counts.sum(axis=0)[None]
    weight = problem.usual_classes * sample_worth(households, concentration(problem, values))
    observed, expected = (
        weight @ each.T + _PRIOR_HOUSEHOLDS
        for each in (problem.counts, households * mixture_terms(problem, values).probability)
    )
    return jnp.log(observed / expected) + jax.random.normal(key, observed.shape, values.dtype) / jnp.sqrt(
        observed
    )
