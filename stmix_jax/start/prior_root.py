"""R, for which R x ~ N(0, I) is the prior of the latent vector x given the hyperparameters.

The latent vector is the coefficients, the fields and the cell effects, flattened.
"""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ..model.layout import Parameters
from ..model.prior import coefficient_sds, correlations, scales, spread_over_latent
from ..model.problem import Problem
from ..model.spatial import factorize

Latent = Float[np.ndarray, "latent *column"]
ByHyper = Float[np.ndarray, "latent hyper"]


def flatten(coefficients: Any, fields: Any, cell_effects: Any) -> Latent:
    return np.concatenate([coefficients, fields.ravel(), cell_effects.ravel()])


def displace(point: Parameters, latent: Latent, hyper: Any = 0.0) -> Parameters:
    coefficients, fields, cells = np.split(latent, np.cumsum([point.coefficients.size, point.fields.size]))
    steps = coefficients, hyper, fields.reshape(point.fields.shape), cells.reshape(point.cell_effects.shape)
    return Parameters(*(value + step for value, step in zip(point, steps, strict=True)))


class PriorRoot:
    """It gives log sigma a standard normal prior, in place of its own."""

    def __init__(self, problem: Problem, hyper: Float[np.ndarray, " hyper"], links: sparse.csr_array) -> None:
        self._problem, self._hyper, self._links = problem, hyper, links
        _, tau, cell_sd = spread_over_latent(problem, scales(problem, hyper), 1)
        self.sds = self._by_latent(coefficient_sds(problem, hyper), tau, cell_sd)
        self._tau, self._rho = tau[:, 0], correlations(problem, hyper)
        first, areas = problem.layout.coefficients.size, len(problem.observed)
        starts = first + areas * np.arange(len(tau) if links.nnz else 0)
        self._linked = [slice(start, start + areas) for start in starts]

    def _by_latent(self, *values: Any) -> Latent:
        coefficients, _, *local = self._problem.origin()
        return flatten(*(zeros + each for zeros, each in zip((coefficients, *local), values, strict=True)))

    def _decorrelated(self, links: sparse.sparray, vectors: Latent) -> Latent:
        result = vectors.copy()
        for rows, rho in zip(self._linked, self._rho, strict=False):
            result[rows] -= rho * (links @ vectors[rows])
        return result

    def times(self, vectors: Latent) -> Latent:
        return (self._decorrelated(self._links, vectors).T / self.sds).T

    def transposed_times(self, vectors: Latent) -> Latent:
        return self._decorrelated(self._links.T, (vectors.T / self.sds).T)

    def solve(self, white: Latent) -> Latent:
        result, identity = (white.T * self.sds).T, sparse.eye_array(self._links.shape[0])
        factors = {
            rho: factorize(identity - rho * self._links) for rho in set(self._rho[: len(self._linked)])
        }
        for rows, rho in zip(self._linked, self._rho, strict=False):
            result[rows] = factors[rho].solve(result[rows])
        return result

    @cached_property
    def log_scale_slopes(self) -> ByHyper:
        """The derivative of the log of each latent value's prior scale in each hyperparameter."""
        problem, hyper, step = self._problem, self._hyper, 1e-5
        slope = np.log(scales(problem, hyper + step) / scales(problem, hyper - step)) / (2 * step)
        owner = self._by_latent(*spread_over_latent(problem, np.arange(len(hyper)), -1))
        return (owner[:, None] == np.arange(len(hyper))) * slope

    def _with_rho_slopes(self, slopes: ByHyper, links: sparse.sparray, vector: Latent) -> ByHyper:
        layout, rates = self._problem.layout, self._rho * (1 - self._rho) / self._tau
        for rows, rate, own in zip(self._linked, rates, layout.rho_of_field, strict=False):
            slopes[rows, layout.hyper.indices("rho")[own]] -= rate * (links @ vector[rows])
        return slopes

    def slopes(self, vector: Latent) -> ByHyper:
        """The derivative of R in each hyperparameter, times `vector`."""
        return self._with_rho_slopes(
            -self.log_scale_slopes * self.times(vector)[:, None], self._links, vector
        )

    def transposed_slopes(self, white: Latent) -> ByHyper:
        by_scale = -self.transposed_times(self.log_scale_slopes * white[:, None])
        return self._with_rho_slopes(by_scale, self._links.T, white)
