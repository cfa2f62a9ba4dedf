"""The normal approximation of the posterior at a point: Fisher information plus prior precision.

All in NumPy and SciPy. "Latent" is the flat vector of coefficients, fields and cell effects; "local" is its
part after the coefficients. Given the hyperparameters, the prior of the latent vector x is R x ~ N(0, I).
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ..model.information import cell_information, cell_scores, coupled_slopes
from ..model.known_means import coupled_groups, group_rows
from ..model.layout import Parameters
from ..model.likelihood import log_likelihood, predictors
from ..model.prior import coefficient_sds, correlations, log_prior, scales, spread_over_latent
from ..model.problem import Problem
from ..model.spatial import factorize, weight_matrix
from .local_factor import LocalFactor

Latent = Float[np.ndarray, "latent *column"]
_PROBES = 6
_SETTLING_STEPS = 3
_LARGEST_SPREAD = 0.7
_LOGISTIC_PRECISION = 3 / np.pi**2


def flatten(coefficients: Any, fields: Any, cell_effects: Any) -> Latent:
    return np.concatenate([coefficients, fields.ravel(), cell_effects.ravel()])


def displace(point: Parameters, latent: Latent, hyper: Any = 0.0) -> Parameters:
    coefficients, fields, cell_effects = np.split(
        latent, np.cumsum([point.coefficients.size, point.fields.size])
    )
    steps = (
        coefficients,
        hyper,
        fields.reshape(point.fields.shape),
        cell_effects.reshape(point.cell_effects.shape),
    )
    return Parameters(*(value + step for value, step in zip(point, steps, strict=True)))


def log_posterior(problem: Problem, point: Parameters) -> float:
    with np.errstate(all="ignore"):
        value = float(log_likelihood(problem, predictors(problem, point)) + log_prior(problem, point))
    return value if np.isfinite(value) else -np.inf


class Laplace:
    def __init__(self, problem: Problem, point: Parameters) -> None:
        self.problem, self.point = problem, point
        layout, (fields, areas), (effects, cells) = (
            problem.layout,
            point.fields.shape,
            point.cell_effects.shape,
        )
        self.latent = flatten(point.coefficients, point.fields, point.cell_effects)
        self.coefficient_count = shared = layout.coefficients.size
        local = len(self.latent) - shared
        self.root = self._prior_root(point)
        self.prior_precision = sparse.csr_array(self.root.T @ self.root)

        values = predictors(problem, point)
        information = cell_information(problem, values)
        by_basis = layout.coefficient_loading.transpose(2, 1, 0)
        design = (problem.basis.T @ by_basis.reshape(len(by_basis), -1)).reshape(cells, -1, shared)
        weighted = information @ design
        self._design = design = design.reshape(-1, shared)
        self._loading = loading = problem.local_factors.T[:, :, None] * layout.local_loading
        # Each cell touches one entry of each field and of each area-by-round effect.
        self.touched = touched = np.concatenate(
            [
                np.asarray(problem.area)[:, None] + areas * np.arange(fields),
                np.arange(cells)[:, None] + fields * areas + cells * np.arange(effects),
            ],
            axis=1,
        )
        self._gather = gather = sparse.csr_array(
            (np.ones(touched.size), touched.ravel(), np.arange(touched.size + 1)), shape=(touched.size, local)
        )
        self.local_information = loading @ information @ loading.transpose(0, 2, 1)
        rows, columns = (each.ravel() for each in np.broadcast_arrays(touched[:, :, None], touched[:, None]))
        precision = sparse.csr_array((self.local_information.ravel(), (rows, columns)), shape=(local, local))
        precision += self.prior_precision[shared:, shared:]
        self._cross = gather.T @ (loading @ weighted).reshape(-1, shared)
        schur = design.T @ weighted.reshape(-1, shared)

        if groups := coupled_groups(problem.known_means):
            by_shared, by_local = self._group_slopes(values, groups)
            self._cross += by_local.T @ by_shared
            schur += by_shared.T @ by_shared
            # A row for each group keeps the matrix sparse; eliminating them adds the groups' information.
            precision = sparse.block_array([[precision, by_local.T], [by_local, -sparse.eye_array(groups)]])
        self._factor = LocalFactor(problem, precision)

        self.shear = -self.solve_local(self._cross)
        """How the local effects' conditional mean moves with the coefficients."""
        schur += self._cross.T @ self.shear
        # The subtraction cancels many digits; the ridge keeps rounding from breaking definiteness.
        ridge = 1e-11 * np.abs(np.diag(schur)).max() + self.prior_precision.diagonal()[:shared]
        self._schur = cho_factor(schur + np.diag(ridge), lower=True)

    def _group_slopes(
        self, values: Any, groups: int
    ) -> tuple[Float[np.ndarray, "group coefficient"], sparse.csr_array]:
        """The derivatives of the coupled groups' means in the coefficients and in the local effects."""
        known: Any = self.problem.known_means
        slopes = coupled_slopes(self.problem, values)
        self.member_slopes = np.einsum("mlr,mr->ml", self._loading[known.cell], slopes)
        """How the local effects of each member move its group's known mean; see `coupled_slopes`."""
        channels = known.cell[:, None] * len(values) + np.arange(len(values))
        by_channel = group_rows(known, slopes, channels, (groups, len(self._design)))
        shape = groups, self._gather.shape[1]
        return by_channel @ self._design, group_rows(
            known, self.member_slopes, self.touched[known.cell], shape
        )

    def _pull_back(self, score: Float[np.ndarray, "cell channel"]) -> Latent:
        local = self._gather.T @ np.einsum("nlr,nr->nl", self._loading, score).ravel()
        return np.concatenate([self._design.T @ score.ravel(), local])

    def gradient_at(self, point: Parameters) -> Latent:
        """The gradient of the log posterior in the latent values."""
        problem, latent = self.problem, flatten(point.coefficients, point.fields, point.cell_effects)
        root = self.root if point.hyper is self.point.hyper else self._prior_root(point)
        with np.errstate(all="ignore"):
            gradient = self._pull_back(cell_scores(problem, predictors(problem, point))) - root.T @ (
                root @ latent
            )
        # R gives log sigma a standard normal prior, which is swapped here for its own.
        at = problem.layout.coefficients.slices["log_sigma"]
        gradient[at] += latent[at] + 1 - problem.sigma_rate * np.exp(latent[at])
        return gradient

    def volume_gradient(self) -> Float[np.ndarray, " coefficient"]:
        """What integrating the local effects out adds to the coefficients' gradient.

        The joint mode favors components under which the effects can be small, and lies far from the posterior
        mean. The correction is the mean change in the score as the effects vary, from one fixed random draw.
        """
        problem, information = self.problem, self.local_information
        rng = np.random.default_rng(0)
        ridge = 1e-9 * (1 + np.trace(information, axis1=1, axis2=2))[:, None, None]
        root = np.linalg.cholesky(information + ridge * np.eye(information.shape[1]))
        from_data = (root @ rng.choice([-1.0, 1.0], (*root.shape[:2], 1))).ravel()
        from_prior = (self.root.T @ rng.choice([-1.0, 1.0], len(self.latent)))[self.coefficient_count :]
        draw = self._gather @ self.solve_local(self._gather.T @ from_data + from_prior)
        # A cell whose effects are vague counts as if they varied by at most about _LARGEST_SPREAD.
        draw = np.clip(draw, -_LARGEST_SPREAD, _LARGEST_SPREAD).reshape(root.shape[:2])
        values, spread = predictors(problem, self.point), np.einsum("nl,nlr->rn", draw, self._loading)
        middle, above, below = (cell_scores(problem, values + sign * spread) for sign in (0, 1, -1))
        gradient = self._pull_back((above + below) / 2 - middle)
        return gradient[: self.coefficient_count] + self.shear.T @ gradient[self.coefficient_count :]

    def _prior_root(self, point: Parameters) -> sparse.csr_array:
        problem = self.problem
        _, tau, cell_sd = spread_over_latent(problem, scales(problem, point.hyper), 1)
        sds = self._by_latent(coefficient_sds(problem, point.hyper), tau, cell_sd)
        rho = self._by_latent(0, correlations(problem, point.hyper)[:, None], 0)
        whitening = sparse.eye_array(len(sds)) - sparse.diags_array(rho) @ self._neighbors
        return sparse.csr_array(sparse.diags_array(1 / sds) @ whitening)

    def _by_latent(self, *values: Any) -> Latent:
        shapes = self.point.coefficients.shape, self.point.fields.shape, self.point.cell_effects.shape
        return flatten(*(np.broadcast_to(each, shape) for each, shape in zip(values, shapes, strict=True)))

    @cached_property
    def _neighbors(self) -> sparse.csr_array:
        """W on each field, as an operator on the latent vector."""
        before, after = (
            sparse.csr_array((size, size)) for size in (self.coefficient_count, self.point.cell_effects.size)
        )
        blocks = [weight_matrix(self.problem.graph)] * len(self.point.fields)
        return sparse.csr_array(sparse.block_diag([before, *blocks, after]))

    def solve_local(self, right: Float[np.ndarray, "local *column"]) -> Float[np.ndarray, "local *column"]:
        return self._factor.solve(right)

    def settle(self, point: Parameters) -> Parameters:
        """Move the local effects of a nearby point toward their conditional mode, reusing the factor."""
        step = self.solve_local(self.gradient_at(point)[self.coefficient_count :])
        return displace(point, np.concatenate([np.zeros(self.coefficient_count), np.clip(step, -1, 1)]))

    def settled(self) -> "Laplace":
        """This approximation, centered where the local effects are at their conditional mode."""
        point = self.point
        for _ in range(_SETTLING_STEPS):
            trial = self.settle(point)
            if not log_posterior(self.problem, trial) > log_posterior(self.problem, point):
                break
            point = trial
        moved = copy(self)
        vars(moved).pop("log_evidence", None)
        moved.point, moved.latent = point, flatten(point.coefficients, point.fields, point.cell_effects)
        return moved

    def solve(self, right: Latent) -> Latent:
        """The inverse of the posterior precision times `right`."""
        shared, local = right[: self.coefficient_count], right[self.coefficient_count :]
        coefficients = cho_solve(self._schur, shared + self.shear.T @ local)
        return np.concatenate([coefficients, self.solve_local(local) + self.shear @ coefficients])

    @cached_property
    def coefficient_covariance(self) -> Float[np.ndarray, "coefficient coefficient"]:
        return cho_solve(self._schur, np.eye(self.coefficient_count))

    @cached_property
    def log_evidence(self) -> float:
        """With the hyperparameters at this point. Comparable between labelings and modes of one problem."""
        local = self._factor.log_det()
        return log_posterior(self.problem, self.point) - local / 2 - np.log(np.diag(self._schur[0])).sum()

    @cached_property
    def log_scale_slopes(self) -> Float[np.ndarray, "latent hyper"]:
        """The derivative of the log of each latent value's prior scale in each hyperparameter."""
        problem, hyper, step = self.problem, self.point.hyper, 1e-5
        slope = np.log(scales(problem, hyper + step) / scales(problem, hyper - step)) / (2 * step)
        owner = self._by_latent(*spread_over_latent(problem, np.arange(len(hyper)), -1))
        return (owner[:, None] == np.arange(len(hyper))) * slope

    @cached_property
    def _rho_slopes(self) -> Float[np.ndarray, "latent hyper"]:
        """The derivative of rho / tau on the rows of each field."""
        problem, hyper = self.problem, self.point.hyper
        blocks = problem.layout.hyper
        rho, tau = correlations(problem, hyper), blocks.get(scales(problem, hyper), "tau")
        slopes = np.zeros((len(self.latent), len(hyper)))
        for place, index in enumerate(blocks.indices("rho")):
            by_field = (problem.layout.rho_of_field == place) * rho * (1 - rho) / tau
            slopes[:, index] = self._by_latent(0, by_field[:, None], 0)
        return slopes

    def _root_slopes(self, vector: Latent) -> Float[np.ndarray, "latent hyper"]:
        """The derivative of R in each hyperparameter, times `vector`."""
        by_scale = self.log_scale_slopes * (self.root @ vector)[:, None]
        return -by_scale - self._rho_slopes * (self._neighbors @ vector)[:, None]

    def hyper_forces(self) -> Float[np.ndarray, "latent hyper"]:
        """The derivative of the gradient in each hyperparameter."""
        white = (self.root @ self.latent)[:, None]
        transposed = self.root.T @ (self.log_scale_slopes * white) + self._neighbors.T @ (
            self._rho_slopes * white
        )
        return transposed - self.root.T @ self._root_slopes(self.latent)

    def hyper_precision(self) -> Float[np.ndarray, "hyper hyper"]:
        """The average information about the hyperparameters (latent values integrated out) plus prior."""
        slopes = self._root_slopes(self.latent)
        pulled = self.root.T @ slopes
        information = 2 * (slopes.T @ slopes - pulled.T @ self.solve(pulled))
        return (information + information.T) / 2 + _LOGISTIC_PRECISION * np.eye(len(information))

    def hyper_gradient(self) -> Float[np.ndarray, " hyper"]:
        """The gradient of the log evidence. Its trace term uses fixed random probes."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.latent), _PROBES))
        # Prior minus posterior covariance: exactly zero, not just on average, where the data say nothing.
        gaps = factorize(self.root).solve(probes) - self.solve(self.root.T @ probes)
        trace = np.mean(
            [probe @ self._root_slopes(gap) for probe, gap in zip(probes.T, gaps.T, strict=True)], 0
        )
        return (
            trace - (self.root @ self.latent) @ self._root_slopes(self.latent) - np.tanh(self.point.hyper / 2)
        )
