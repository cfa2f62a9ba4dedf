"""Score and Fisher information of each cell in its linear predictors, in NumPy."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .known_means import coupled_groups, group_means, member_means
from .likelihood import across_classes, cdf_slopes, concentration, counts_score, mixture_terms, sample_worth
from .problem import NO_EDGE, Problem

Score = Float[np.ndarray, "cell channel"]
Information = Float[np.ndarray, "cell channel channel"]


def _known_mean_terms(problem: Problem, values: Any) -> tuple[Score, np.ndarray, np.ndarray]:
    """For each member of a group: the slopes of its log mean, its share of the precision, the residual."""
    known: Any = problem.known_means
    values, step = values[:, known.cell], 1e-6
    means = member_means(problem.layout, known, values)
    shifted = [
        member_means(problem.layout, known, values + step * unit[:, None]) for unit in np.eye(len(values))
    ]
    totals = group_means(known, means)
    precision = known.weight * means / (totals * known.relative_se**2)[known.group]
    return (
        (np.log(shifted) - np.log(means)).T / step,
        precision,
        (known.log_mean - np.log(totals))[known.group],
    )


def cell_scores(problem: Problem, values: Any) -> Score:
    def over_edges(weight: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        return [np.einsum("ken,en->kn", each, weight)[:, None] for each in arrays]

    score = counts_score(problem, values, over_edges).T
    if problem.known_means is not None:
        slopes, precision, residual = _known_mean_terms(problem, values)
        np.add.at(score, problem.known_means.cell, slopes * (precision * residual)[:, None])
    return score


def cell_information(problem: Problem, values: Any) -> Information:
    terms, kappa = mixture_terms(problem, values), concentration(problem, values)
    probability, households = np.maximum(terms.probability, 1e-200), problem.counts.sum(axis=0)
    # An observed class that the model all but rules out curves the likelihood more than it expects.
    expected = households * sample_worth(households, kappa) * probability
    expected = np.maximum(expected, np.minimum(problem.counts, 1) / 100)
    slopes = across_classes(cdf_slopes(terms)) * (np.sqrt(expected) / probability)
    slopes = np.ascontiguousarray(slopes.transpose(2, 0, 1))
    information = np.pad(slopes @ slopes.mT, [(0, 0)] + 2 * [(0, len(values) - slopes.shape[1])])
    if kappa is not None:
        # As for the variance of normal residuals, one for each class but the last.
        free, at = (
            (problem.log_edges < NO_EDGE).sum(axis=0),
            problem.layout.channels.slices["concentration"].start,
        )
        information[:, at, at] = free / 2 * (households / (households + kappa[0])) ** 2
    if problem.known_means is not None:
        # Exact for a group of one. Members of the small groups that `coupled_slopes` leaves over each take
        # their share of the precision, an upper bound on the whole.
        slopes, precision, _ = _known_mean_terms(problem, values)
        precision = precision * (problem.known_means.group >= coupled_groups(problem.known_means))
        outer = precision[:, None, None] * slopes[:, :, None] * slopes[:, None]
        np.add.at(information, problem.known_means.cell, outer)
    return information


def coupled_slopes(problem: Problem, values: Any) -> Float[np.ndarray, "member channel"]:
    """How each member moves the log of its group's mean, in standard errors; for the coupled groups only."""
    known: Any = problem.known_means
    slopes, precision, _ = _known_mean_terms(problem, values)
    factor = precision * known.relative_se[known.group] * (known.group < coupled_groups(known))
    return slopes * factor[:, None]
