"""The warnings about a finished fit, each with what to try."""

from itertools import islice

import numpy as np

from ..errors import ConvergenceWarning, StmixWarning, warn
from ..messages import Message
from ..model.layout import Parameters
from ..model.likelihood import predictors
from ..result.convergence import advice
from ..result.fit import Fit
from .job import Job
from .run import Run

MOST_DIVERGING = 0.05
_LEAST_EXPECTED = 2.0
_MOST_DISPERSION, _STANDARD_ERRORS = 1.25, 6
_CHAINS_USED = 4


class MisfitWarning(StmixWarning):
    """The counts contradict the model. Functions that compare models leave it out."""


def diverging_share(fit: Fit) -> float:
    return float(fit.sample_stats["diverging"].mean()) if "diverging" in fit.sample_stats else 0.0


def dispersion(job: Job, runs: list[Run]) -> tuple[float, float]:
    """The mean squared Pearson residual at the last draws, which is 1 if the model holds, and its se."""
    totals = []
    for (problem, _), run in zip(job.parts, runs, strict=True):
        households = problem.counts.sum(axis=0)
        points = [
            Parameters(*point) for point in islice(zip(*run.state.parameters, strict=True), _CHAINS_USED)
        ]
        for point in points:
            values = predictors(problem, point)
            shares = problem.counted.probability(problem.layout, values)
            variance = households * shares * (1 - shares) / problem.counted.worth(problem.layout, values)
            used = households * np.minimum(shares, 1 - shares) > _LEAST_EXPECTED
            squares = (problem.counts - households * shares)[used] ** 2 / variance[used]
            totals.append(np.array([squares.sum(), used.sum()]) / len(points))
    total, count = np.sum(totals, axis=0)
    return (total / count, np.sqrt(2.5 / count)) if count else (1.0, np.inf)


def warn_of_doubts(fit: Fit, job: Job, runs: list[Run]) -> None:
    ratio, error = dispersion(job, runs)
    # An approximate draw fits a large sample worse than the model does.
    if not fit.approximate and ratio > max(_MOST_DISPERSION, 1 + _STANDARD_ERRORS * error):
        remedy = Message("try-more-components" if fit.model.class_departures else "try-extended-model")
        warn("counts-contradict-model", MisfitWarning, ratio=ratio, remedy=remedy)
    if fit._slow_areas:
        warn("slow-areas", ConvergenceWarning, verdict=fit.verdict, remedy=Message("try-longer-run"))
    elif not fit.converged and not fit.approximate:
        warn(advice(fit.verdict, fit._diagnostics, fit.settings), ConvergenceWarning)
    if (share := diverging_share(fit)) > MOST_DIVERGING:
        warn("trajectories-diverged", ConvergenceWarning, share=share)
