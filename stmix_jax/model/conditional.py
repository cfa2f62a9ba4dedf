"""Variables that are drawn with each kept draw, given the mixture, and do not act back on it."""

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int, PRNGKeyArray

from ..numerics import Array
from ..streams import draw_key
from .layout import Parameters
from .likelihood import predictors
from .problem import Problem, cast

_PRIOR_HOUSEHOLDS = 400.0
"""The shape and rate of a factor's gamma prior, whose standard deviation is then 5%."""


def draw_log_factors(
    key: PRNGKeyArray, problem: Problem, point: Parameters
) -> Float[Array, "round income_class"]:
    """A factor for each class and round, for the misfit that all areas have in common.

    It comes from the normal approximation of its gamma posterior. Sampled jointly, the factors trade off
    against the components and grow tenfold, and the shape within each class gets worse.
    """
    layout, counted, values = problem.layout, problem.counted, predictors(problem, point)
    weight = problem.usual_classes * counted.worth(layout, values)
    observed, expected = (
        weight @ each.T + _PRIOR_HOUSEHOLDS
        for each in (counted.counts, counted.households * counted.probability(layout, values))
    )
    noise = jax.random.normal(key, observed.shape, values.dtype)
    return jnp.log(observed / expected) + noise / jnp.sqrt(observed)


def conditional_draws(
    chain_key: PRNGKeyArray, sweep: Int[Array, ""], problem: Problem, point: Parameters
) -> dict[str, Array]:
    """By their names in a fit."""
    if not problem.layout.model.class_factors:
        return {}
    factors = draw_log_factors(draw_key(chain_key, "class_factor", sweep), *cast((problem, point), "float32"))
    # Rounds that are fitted separately get their period axis when they are joined.
    return {"class_factor": factors if problem.layout.periods else factors[0]}
