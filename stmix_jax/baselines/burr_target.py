"""The posterior of one round's spatial Dagum or Singh-Maddala model, in coordinates that suit HMC."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse
from scipy.special import expit

from ..model.spatial import Graph, factorize, rho_log_density
from .burr import class_log_shares

MEDIAN_VARIANCE, SHAPE_MEAN, SHAPE_VARIANCE, TAU_RATE = 100.0, float(np.log(2)), 1.0, 5.0
HYPERPARAMETERS = 4
"""The log of each of the three taus, and the logit of rho."""

Numbers = Any
"""NumPy arrays while the metric is built, and JAX arrays inside a transition."""


class Problem(NamedTuple):
    """One round's data. Cells are padded with empty ones."""

    sign: Float[Numbers, ""]
    area: Int[Numbers, " cell"]
    inner_log_edges: Float[Numbers, "edge cell"]
    counts: Float[Numbers, "group cell"]
    loading: Float[Numbers, "coefficient 3 area"]
    """What each coefficient adds to each area's theta. The last two are the shapes' intercepts."""
    prior_mean: Float[Numbers, " coefficient"]
    prior_precision: Float[Numbers, " coefficient"]
    graph: Graph


class Point(NamedTuple):
    coefficients: Float[Numbers, " coefficient"]
    hyperparameters: Float[Numbers, " 4"]
    u: Float[Numbers, "3 area"]


class Metric(NamedTuple):
    """A map from a flat vector that is roughly standard normal to a `Point`."""

    center: Point
    coefficient_root: Float[Numbers, "coefficient coefficient"]
    hyperparameter_scale: Float[Numbers, " 4"]
    area_root: Float[Numbers, "3 3 area"]
    shear: Float[Numbers, "coefficient 3 area"]
    """The regression of u on the coefficients."""
    group: Int[Numbers, " area"]
    """Which connected part of the map each area is in."""
    group_scale: Float[Numbers, "3 group"]
    """Redundant coordinates shift each part as a whole, which moves by single areas would take long to do."""
    prior_share: Float[Numbers, "3 area"]
    """The prior's part in each effect's precision. An effect follows its tau as far as the prior rules it."""


def stretch(
    metric: Metric, hyperparameters: Float[Array, " 4"], xp: ModuleType = jnp
) -> Float[Array, "3 area"]:
    """The precision of each effect over its precision at the center."""
    moved = hyperparameters - metric.center.hyperparameters
    return 1 + metric.prior_share * xp.expm1(-2 * moved[:3, None])


def to_point(metric: Metric, flat: Float[Array, " dimension"]) -> Point:
    count = len(metric.coefficient_root)
    shift = metric.coefficient_root @ flat[:count]
    hyperparameters = metric.center.hyperparameters
    hyperparameters += metric.hyperparameter_scale * flat[count : count + HYPERPARAMETERS]
    noise, together = jnp.split(flat[count + HYPERPARAMETERS :], [metric.center.u.size])
    noise, together = noise.reshape(3, -1), metric.group_scale * together.reshape(3, -1)
    u = metric.center.u + jnp.tensordot(shift, metric.shear, 1) + (metric.area_root * noise[None]).sum(1)
    u = (u + together[:, metric.group]) * jax.lax.rsqrt(stretch(metric, hyperparameters))
    return Point(metric.center.coefficients + shift, hyperparameters, u)


def to_flat(metric: Metric, point: Point) -> Float[np.ndarray, " dimension"]:
    """A vector that `to_point` maps to `point`."""
    shift, moved = (mine - center for mine, center in zip(point[:2], metric.center[:2], strict=True))
    u = point.u * np.sqrt(stretch(metric, point.hyperparameters, np))
    u = u - metric.center.u - np.tensordot(shift, metric.shear, 1)
    noise = np.linalg.solve(np.moveaxis(metric.area_root, -1, 0), u.T[..., None])[..., 0].T
    parts = (
        np.linalg.solve(metric.coefficient_root, shift),
        moved / metric.hyperparameter_scale,
        noise.ravel(),
    )
    return np.concatenate([*parts, np.zeros(metric.group_scale.size)])


def log_density(problem: Problem, metric: Metric, flat: Float[Array, " dimension"]) -> Float[Array, ""]:
    coefficients, hyperparameters, u = to_point(metric, flat)
    log_tau, logit_rho = hyperparameters[:3], hyperparameters[3]
    theta = (jnp.tensordot(coefficients, problem.loading, 1) + u)[:, problem.area]
    shares = class_log_shares(theta, problem.inner_log_edges, problem.sign, jnp)
    return (
        jnp.where(problem.counts > 0, problem.counts * shares, 0).sum()
        - jnp.log(stretch(metric, hyperparameters)).sum() / 2
        + rho_log_density(problem.graph, u * jnp.exp(-log_tau)[:, None], logit_rho)
        + ((1 - u.shape[1]) * log_tau - TAU_RATE * jnp.exp(log_tau)).sum()
        - (problem.prior_precision * (coefficients - problem.prior_mean) ** 2).sum() / 2
    )


def _score_and_information(
    problem: Problem, theta: Float[np.ndarray, "3 area"]
) -> tuple[Float[np.ndarray, "3 area"], Float[np.ndarray, "area 3 3"]]:
    def logs(offset: Float[np.ndarray, " 3"]) -> Float[Numbers, "group cell"]:
        return class_log_shares(
            theta[:, problem.area] + offset[:, None], problem.inner_log_edges, problem.sign
        )

    slope = np.stack([(logs(step) - logs(-step)) / 2e-5 for step in 1e-5 * np.eye(3)])
    expected = problem.counts.sum(0) * np.exp(logs(np.zeros(3)))
    score, information = np.zeros(theta.T.shape), np.zeros((theta.shape[1], 3, 3))
    np.add.at(score, problem.area, np.einsum("gc,igc->ci", problem.counts, slope))
    np.add.at(information, problem.area, np.einsum("gc,igc,jgc->cij", expected, slope, slope))
    return score.T, information


def approximate(problem: Problem, weights: sparse.csr_array, point: Point) -> tuple[Metric, Point]:
    """The metric from the Fisher information at `point`, and the scoring step toward the conditional mode."""
    size, count = weights.shape[0], len(point.coefficients)
    score, local = _score_and_information(
        problem, np.tensordot(point.coefficients, problem.loading, 1) + point.u
    )
    whitening = sparse.eye_array(size) - expit(point.hyperparameters[3]) * weights
    prior = sparse.kron(np.diag(np.exp(-2 * point.hyperparameters[:3])), whitening.T @ whitening, "csr")
    information = sparse.block_array(
        [[sparse.diags_array(local[:, i, j]) for j in range(3)] for i in range(3)]
    )
    factor = factorize(information + prior)

    loading = problem.loading.reshape(count, -1).T
    cross = information @ loading
    shear = -factor.solve(cross)
    covariance = np.linalg.inv(np.diag(problem.prior_precision) + cross.T @ (loading + shear))
    u_pull = score.ravel() - prior @ point.u.ravel()
    pull = loading.T @ score.ravel() - problem.prior_precision * (point.coefficients - problem.prior_mean)
    shift = covariance @ (pull + shear.T @ u_pull)
    step = Point(shift, np.zeros(HYPERPARAMETERS), (factor.solve(u_pull) + shear @ shift).reshape(3, size))

    prior_diagonal = prior.diagonal().reshape(3, size)
    precision = local + prior_diagonal.T[:, :, None] * np.eye(3)
    group = sparse.csgraph.connected_components(weights, directed=False)[1]
    # No prior links two parts, so a part's precision is the sum of its rows.
    rows = prior.sum(axis=1).reshape(3, size) + np.einsum("aii->ia", local)
    group_precision = np.array([np.bincount(group, each) for each in rows])
    metric = Metric(
        center=point,
        coefficient_root=np.linalg.cholesky((covariance + covariance.T) / 2),
        hyperparameter_scale=np.full(HYPERPARAMETERS, (4 + size) ** -0.5),
        area_root=np.moveaxis(np.linalg.cholesky(np.linalg.inv(precision)), 0, -1).copy(),
        shear=shear.T.reshape(count, 3, size),
        group=group,
        group_scale=(np.bincount(group) > 1) / np.sqrt(2 * group_precision),
        prior_share=prior_diagonal / np.einsum("aii->ia", precision),
    )
    return metric, step
