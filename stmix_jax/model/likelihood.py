"""From the parameters to the cells' linear predictors, and from those to the likelihood."""

from itertools import compress

from jaxtyping import Float

from ..numerics import Array, materialized, namespace, wide_product
from .layout import Parameters, Predictors
from .problem import Problem


def _local_part(problem: Problem, rows: slice, values: Float[Array, "row cell"]) -> Predictors:
    layout, xp = problem.layout, namespace(values)
    by_row = [
        value * factor if effect.factor or (layout.windows and effect.varies_by == "cell") else value
        for value, factor, effect in zip(
            values, problem.local_factors[rows], layout.local_effects[rows], strict=True
        )
    ]
    # A product with so small a matrix of zeros and ones costs more than these sums.
    zero = xp.zeros(values.shape[1], values.dtype)
    return xp.stack([sum(compress(by_row, column), zero) for column in layout.local_loading[rows].T])


def area_predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """`predictors` without the cell effects."""
    xp, layout = namespace(parameters.coefficients), problem.layout
    slopes = xp.tensordot(
        parameters.coefficients, layout.coefficient_loading.astype(problem.basis.dtype), axes=1
    )
    fields = materialized(materialized(parameters.fields.T)[problem.area]).T
    return materialized(
        wide_product(slopes, problem.basis) + _local_part(problem, slice(len(fields)), fields)
    )


def cell_predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """What the cell effects add."""
    return _local_part(problem, slice(len(parameters.fields), None), parameters.cell_effects)


def predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """The channels of every cell; see `Layout.channels`."""
    return area_predictors(problem, parameters) + cell_predictors(problem, parameters)


def log_likelihood(problem: Problem, values: Predictors) -> Float[Array, ""]:
    """Up to a constant, in NumPy or JAX."""
    return sum(each.log_density(problem.layout, values) for each in problem.observations)


def score(problem: Problem, values: Predictors) -> Predictors:
    """The gradient of `log_likelihood` in JAX, in the precision of `values`."""
    return materialized(sum(each.score(problem.layout, values) for each in problem.observations))
