"""The prior density of the parameters as the samplers hold them.

Each hyperparameter is held as the logit of its prior CDF, so its prior is standard logistic and has no steep
tail. For a scale with an exponential prior that is about its log; for rho it is the logit.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..numerics import Array, namespace, softplus
from .effects import LogLogistic
from .layout import Parameters
from .problem import Problem
from .spatial import decorrelate, log_determinant


def _is_phi(problem: Problem) -> np.ndarray:
    hyper = problem.layout.hyper
    return np.isin(np.arange(hyper.size), hyper.indices("phi"))


def scales(problem: Problem, hyper: Float[Array, " hyper"]) -> Float[Array, " hyper"]:
    """tau, alpha and the other standard deviations. The entries of rho mean nothing."""
    xp, faint = namespace(hyper), problem.layout.log_logistic
    values = softplus(hyper)
    if faint.any():
        values = xp.where(faint, xp.exp(hyper / LogLogistic.SHAPE) / 2, values)
    values = values / problem.hyper_rate
    if problem.layout.splines:
        values = xp.where(_is_phi(problem), xp.sqrt(problem.hyper_rate / softplus(-hyper)), values)
    return values


def hyper_of_scales(problem: Problem, values: Float[Array, " hyper"]) -> Float[Array, " hyper"]:
    """The inverse of `scales`."""
    xp, is_phi = namespace(values), _is_phi(problem)
    hazard = xp.where(is_phi, problem.hyper_rate / values**2, problem.hyper_rate * values)
    logit = hazard + xp.log(-xp.expm1(-hazard))
    logit = xp.where(problem.layout.log_logistic, LogLogistic.SHAPE * xp.log(2 * hazard), logit)
    return xp.where(is_phi, -logit, logit)


def correlations(problem: Problem, hyper: Float[Array, " hyper"]) -> Float[Array, " field"]:
    """rho of each field; zero where the area effects are independent."""
    xp, layout = namespace(hyper), problem.layout
    if layout.model.spatial == "independent":
        return xp.zeros(layout.fields.size, hyper.dtype)
    return xp.exp(-softplus(-layout.hyper.get(hyper, "rho")))[layout.rho_of_field]


def spread_over_latent(problem: Problem, by_hyper: Any, elsewhere: float) -> tuple[Any, Any, Any]:
    """For coefficients, fields and cell effects, the entry of `by_hyper` for the scale of each."""
    xp, layout = namespace(by_hyper), problem.layout
    padded = xp.concatenate([by_hyper, xp.full(1, elsewhere, by_hyper.dtype)])
    tau, cell_sd = (layout.hyper.get(by_hyper, name)[:, None] for name in ("tau", "cell_sd"))
    return padded[problem.scale_index], tau[layout.tau_of_field], cell_sd


def local_scales(problem: Problem, hyper: Float[Array, " hyper"]) -> tuple[Any, Any]:
    """Of the fields and of the cell effects, as columns."""
    return spread_over_latent(problem, scales(problem, hyper), 1)[1:]


def coefficient_sds(problem: Problem, hyper: Float[Array, " hyper"]) -> Float[Array, " coefficient"]:
    """The standard deviation of each coefficient's normal prior. The entries of log sigma mean nothing."""
    return problem.coefficient_sd * spread_over_latent(problem, scales(problem, hyper), 1)[0]


def log_prior(problem: Problem, parameters: Parameters) -> Float[Array, ""]:
    """Up to a constant that depends on no parameter."""
    layout = problem.layout
    coefficients, hyper, fields, cell_effects = parameters
    xp = namespace(coefficients)
    factor, tau, cell_sd = spread_over_latent(problem, scales(problem, hyper), 1)
    total = -(softplus(hyper) + softplus(-hyper)).sum()

    is_sigma = np.isin(np.arange(len(coefficients)), layout.coefficients.indices("log_sigma"))
    normal = (coefficients / (problem.coefficient_sd * factor)) ** 2 / 2 + xp.log(factor)
    log_sigma = layout.coefficients.get(coefficients, "log_sigma")
    total += (log_sigma - problem.sigma_rate * xp.exp(log_sigma)).sum() - xp.where(is_sigma, 0, normal).sum()

    if layout.hyper.shapes["rho"] != (0,):
        total += log_determinant(problem.graph, layout.hyper.get(hyper, "rho"))[layout.rho_of_field].sum()
        fields = decorrelate(problem.graph, correlations(problem, hyper), fields)
    for white, scale in ((fields, tau[:, 0]), (cell_effects, cell_sd[:, 0])):
        total -= ((white**2).sum(axis=1) / (2 * scale**2) + white.shape[1] * xp.log(scale)).sum()
    return total
