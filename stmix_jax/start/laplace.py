"""The normal approximation of the posterior at a point: Fisher information plus prior precision.

All in NumPy and SciPy. `prior_root.py` defines the latent vector, whose part after the coefficients is local.
"""

from copy import copy
from functools import cached_property, reduce

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ..model.layout import Parameters, Predictors
from ..model.likelihood import log_likelihood, predictors
from ..model.prior import log_prior
from ..model.problem import Problem
from ..model.spatial import weight_matrix
from .field_solvers import ROUGH, TOLERANCE
from .local_system import LocalSystem
from .prior_root import Latent, PriorRoot, displace, flatten

_PROBES = 6
_SETTLING_STEPS = 3
_LARGEST_SPREAD = 0.7
_LOGISTIC_PRECISION = 3 / np.pi**2


def log_posterior(problem: Problem, point: Parameters) -> float:
    with np.errstate(all="ignore"):
        value = float(log_likelihood(problem, predictors(problem, point)) + log_prior(problem, point))
    return value if np.isfinite(value) else -np.inf


def cell_scores(problem: Problem, values: Predictors) -> Float[np.ndarray, "cell channel"]:
    return reduce(np.add, (each.host_score(problem.layout, values) for each in problem.observations)).T


class Laplace:
    shear: Float[np.ndarray, "local coefficient"]
    _links: sparse.csr_array

    def __init__(self, problem: Problem, point: Parameters, near: "Laplace | None" = None) -> None:
        """An approximation `near` this point speeds up the solver."""
        self.problem, self.point, layout = problem, point, problem.layout
        self.latent = flatten(point.coefficients, point.fields, point.cell_effects)
        self.coefficient_count = count = layout.coefficients.size
        self._links = weight_matrix(problem.graph) if near is None else near._links
        self.root = PriorRoot(problem, point.hyper, self._links)
        # Each coefficient multiplies one row of the basis, in one combination of channels.
        self._channels = layout.coefficient_loading.sum(axis=2)
        self._basis = layout.coefficient_loading.any(axis=1) @ problem.basis
        self._loading = problem.local_factors.T[:, :, None] * layout.local_loading
        (fields, areas), (effects, cells) = point.fields.shape, point.cell_effects.shape
        self.touched = touched = np.concatenate(
            [
                np.asarray(problem.area)[:, None] + areas * np.arange(fields),
                np.arange(cells)[:, None] + fields * areas + cells * np.arange(effects),
            ],
            axis=1,
        )
        """The local values that enter each cell."""
        shape = touched.size, len(self.latent) - count
        self._gather = sparse.csr_array(
            (np.ones(touched.size), touched.ravel(), np.arange(touched.size + 1)), shape
        )

        values = predictors(problem, point)
        information = reduce(np.add, (each.information(layout, values) for each in problem.observations))
        self.local_by_channel = self._loading @ information
        """The information between each cell's local effects and its channels."""
        self.local_information = self.local_by_channel @ self._loading.mT
        cross = (self.local_by_channel.reshape(-1, len(values)) @ self._channels.T).reshape(cells, -1, count)
        cross *= self._basis.T[:, None]
        cross = self._gather.T @ cross.reshape(-1, count)
        schur = self._coefficient_information(information)

        by_local = None
        if problem.ties().groups:
            by_coefficient, by_local = self._group_slopes(values)
            cross += by_local.T @ by_coefficient
            schur += by_coefficient.T @ by_coefficient
        self.local = LocalSystem(problem, point.hyper, self._links, self.local_information, by_local)
        self.shear = self.local.solve(-cross, None if near is None else near.shear)
        """How the local effects' conditional mean moves with the coefficients."""
        # With the solver's residual, an inexact shear errs only to second order, and keeps this definite.
        schur += cross.T @ self.shear
        schur += self.shear[: point.fields.size].T @ self.local.field_residual(-cross, self.shear)
        # The subtraction cancels many digits; the ridge keeps rounding from breaking definiteness.
        ridge = 1e-11 * np.abs(np.diag(schur)).max() + self.root.sds[:count] ** -2
        self._schur = cho_factor((schur + schur.T) / 2 + np.diag(ridge), lower=True)

    def _coefficient_information(
        self, information: Float[np.ndarray, "cell channel channel"]
    ) -> Float[np.ndarray, "coefficient coefficient"]:
        basis, loading = self.problem.basis, self.problem.layout.coefficient_loading
        products = (basis[:, None] * basis).reshape(-1, len(information))
        sums = (products @ information.reshape(len(information), -1)).reshape(
            2 * basis.shape[:1] + information.shape[1:]
        )
        loading = loading.reshape(len(loading), -1)
        return loading @ sums.transpose(2, 0, 3, 1).reshape(2 * loading.shape[1:]) @ loading.T

    def _group_slopes(
        self, values: Predictors
    ) -> tuple[Float[np.ndarray, "group coefficient"], sparse.csr_array]:
        """The derivatives of the tied groups' observations in the coefficients and in the local effects."""
        layout, ties = self.problem.layout, self.problem.ties()
        slopes = np.concatenate(
            [each.tie_slopes(layout, values) for each in self.problem.others if each.ties()]
        )
        self.member_slopes = np.einsum("mlr,mr->ml", self._loading[ties.cell], slopes)
        """How the local effects of each member move its group's observation, in standard errors."""
        by_coefficient = np.zeros((ties.groups + 1, self.coefficient_count))
        np.add.at(by_coefficient, ties.group, slopes @ self._channels.T * self._basis.T[ties.cell])
        return by_coefficient[:-1], ties.rows(
            self.member_slopes, self.touched[ties.cell], self._gather.shape[1]
        )

    def _pull_back(self, score: Float[np.ndarray, "cell channel"]) -> Latent:
        layout, basis = self.problem.layout, self.problem.basis
        local = self._gather.T @ (score @ layout.local_loading.T * self.problem.local_factors.T).ravel()
        return np.concatenate([np.tensordot(layout.coefficient_loading, (basis @ score).T), local])

    def gradient_at(self, point: Parameters) -> Latent:
        """The gradient of the log posterior in the latent values."""
        problem, latent = self.problem, flatten(point.coefficients, point.fields, point.cell_effects)
        root = self.root if point.hyper is self.point.hyper else PriorRoot(problem, point.hyper, self._links)
        with np.errstate(all="ignore"):
            gradient = self._pull_back(cell_scores(problem, predictors(problem, point)))
        gradient -= root.transposed_times(root.times(latent))
        # R gives log sigma a standard normal prior, which is swapped here for its own.
        at = problem.layout.coefficients.slices["log_sigma"]
        gradient[at] += latent[at] + 1 - problem.sigma_rate * np.exp(latent[at])
        return gradient

    def local_force(self, rng: np.random.Generator) -> Float[np.ndarray, " local"]:
        """A random one whose covariance is the local effects' precision, but for any groups."""
        information = self.local_information
        ridge = 1e-9 * (1 + np.trace(information, axis1=1, axis2=2))[:, None, None]
        root = np.linalg.cholesky(information + ridge * np.eye(information.shape[1]))
        from_data = (root @ rng.choice([-1.0, 1.0], (*root.shape[:2], 1))).ravel()
        from_prior = self.root.transposed_times(rng.choice([-1.0, 1.0], len(self.latent)))
        return self._gather.T @ from_data + from_prior[self.coefficient_count :]

    def volume_gradient(self) -> Latent:
        """What integrating the local effects out adds to the gradient.

        The joint mode favors components under which the effects can be small, and lies far from the posterior
        mean. The correction is the mean change in the score as the effects vary, from one fixed random draw.
        """
        problem, force = self.problem, self.local_force(np.random.default_rng(0))
        draw = self._gather @ self.local.solve(force, tolerance=ROUGH)
        # A cell whose effects are vague counts as if they varied by at most about _LARGEST_SPREAD.
        draw = np.clip(draw, -_LARGEST_SPREAD, _LARGEST_SPREAD).reshape(self.touched.shape)
        values, spread = predictors(problem, self.point), np.einsum("nl,nlr->rn", draw, self._loading)
        middle, above, below = (cell_scores(problem, values + sign * spread) for sign in (0, 1, -1))
        return self._pull_back((above + below) / 2 - middle)

    def settle(self, point: Parameters) -> Parameters:
        """Move the local effects of a nearby point toward their conditional mode, reusing the factor."""
        step = self.local.solve(self.gradient_at(point)[self.coefficient_count :], tolerance=ROUGH)
        return displace(point, np.concatenate([np.zeros(self.coefficient_count), np.clip(step, -1, 1)]))

    @cached_property
    def height(self) -> float:
        return log_posterior(self.problem, self.point)

    def settled(self, steps: int = _SETTLING_STEPS) -> "Laplace":
        """This approximation, centered where the local effects are at their conditional mode."""
        moved = copy(self)
        vars(moved).pop("log_evidence", None)
        for _ in range(steps):
            trial = self.settle(moved.point)
            if not (height := log_posterior(self.problem, trial)) > moved.height:
                break
            moved.point, moved.height = trial, height
        moved.latent = flatten(moved.point.coefficients, *moved.point[2:])
        return moved

    def solve(self, right: Latent, tolerance: float = TOLERANCE) -> Latent:
        """The inverse of the posterior precision times `right`."""
        shared, local = right[: self.coefficient_count], right[self.coefficient_count :]
        coefficients = cho_solve(self._schur, shared + self.shear.T @ local)
        local = self.local.solve(local, tolerance=tolerance)
        return np.concatenate([coefficients, local + self.shear @ coefficients])

    @cached_property
    def coefficient_covariance(self) -> Float[np.ndarray, "coefficient coefficient"]:
        return cho_solve(self._schur, np.eye(self.coefficient_count))

    @cached_property
    def log_evidence(self) -> float:
        """With the hyperparameters at this point. Comparable between labelings and modes of one problem."""
        local = self.local.log_det()
        return self.height - local / 2 - np.log(np.diag(self._schur[0])).sum()

    def hyper_forces(self) -> Float[np.ndarray, "latent hyper"]:
        """The derivative of the gradient in each hyperparameter."""
        root = self.root
        return -root.transposed_slopes(root.times(self.latent)) - root.transposed_times(
            root.slopes(self.latent)
        )

    def hyper_precision(self) -> Float[np.ndarray, "hyper hyper"]:
        """The average information about the hyperparameters (latent values integrated out) plus prior."""
        slopes = self.root.slopes(self.latent)
        pulled = self.root.transposed_times(slopes)
        information = slopes.T @ slopes - pulled.T @ self.solve(pulled, ROUGH)
        values, vectors = np.linalg.eigh(information + information.T)
        return vectors * (np.maximum(values, 0) + _LOGISTIC_PRECISION) @ vectors.T

    def hyper_gradient(self) -> Float[np.ndarray, " hyper"]:
        """The gradient of the log evidence. Its trace term uses fixed random probes."""
        root, probes = self.root, np.random.default_rng(0).choice([-1.0, 1.0], (len(self.latent), _PROBES))
        # Prior minus posterior covariance: exactly zero, not just on average, where the data say nothing.
        gaps = root.solve(probes) - self.solve(root.transposed_times(probes))
        trace = np.mean([probe @ root.slopes(gap) for probe, gap in zip(probes.T, gaps.T, strict=True)], 0)
        return trace - root.times(self.latent) @ root.slopes(self.latent) - np.tanh(self.point.hyper / 2)
