"""Climbing to a mode of the Laplace evidence."""

from operator import call, itemgetter

import numpy as np

from ..cores import in_threads
from ..model.layout import Parameters
from ..model.problem import Problem
from .field_solvers import ROUGH
from .laplace import Laplace, log_posterior
from .prior_root import displace

_SETBACK, _PATIENCE = 30.0, 6
_LARGEST_HYPER = 9.0
_WORTH_THREADS = 20_000


def climb(
    problem: Problem, point: Parameters, iterations: int, tolerance: float = 0.3, rival: float = -np.inf
) -> Laplace:
    """Raise the Laplace evidence by damped Gauss-Newton steps on the latent values and the hyperparameters.

    Gives up once the evidence `rival` is clearly out of reach.
    """
    length, reach, moved = 1.0, np.ones_like(point.hyper), np.zeros_like(point.hyper)
    laplace = best = Laplace(problem, point).settled(1)
    count, last_gain = laplace.coefficient_count, 0
    # The way up a flat ridge has dips, which are deeper the more effects there are.
    setback, idle = max(_SETBACK, len(laplace.latent) / 100), 0
    for iteration in range(iterations):
        point = laplace.point
        gradient = laplace.gradient_at(point)
        direction, tilt = laplace.solve(gradient), np.zeros(count)
        # Far from their mode the effects say little about their own scale, or about their volume.
        if near := gradient @ direction < max(20, gradient.size) * (1 + iteration) / 4:
            tasks = (
                laplace.hyper_precision,
                laplace.hyper_gradient,
                laplace.volume_gradient,
                laplace.hyper_forces,
            )
            each = in_threads(call, tasks) if gradient.size > _WORTH_THREADS else map(call, tasks)
            precision, hyper_gradient, volume, forces = each
            # The hyperparameters answer to the effects' mean. That is not their mode, nor are they there yet.
            to_mean = laplace.local.solve((gradient + volume)[count:], tolerance=ROUGH)
            hyper_gradient += to_mean @ forces[count:]
            tilt = volume[:count] + laplace.shear.T @ volume[count:]
            gradient[:count] += tilt
            direction += laplace.solve(np.pad(tilt, (0, len(to_mean))))
            step = np.linalg.solve(precision, hyper_gradient)
            reach = np.where(step * moved < 0, reach / 2, np.minimum(1.3 * reach, 1))
            limit = reach * np.maximum(1, point.hyper / 3)
            target = np.clip(point.hyper + np.clip(step, -limit, limit), -_LARGEST_HYPER, _ceiling(problem))
            moved = target - point.hyper
            promised = (gradient @ direction + abs(hyper_gradient @ moved)) / 2
            if promised < tolerance or (
                iteration > 1 and best.log_evidence + 4 * promised + _SETBACK < rival
            ):
                break
            point = point._replace(hyper=target)
            direction += laplace.solve(forces @ moved, ROUGH)

        length = min(1, max(2 * length, 0.05), 1 / np.abs(direction[:count]).max(initial=1))
        point, length = _line_search(laplace, point, direction, tilt, length)
        # Effects that lag behind their new scale would spoil the evidence, and the next step.
        laplace = Laplace(problem, point, laplace).settled(1)
        idle = idle + 1 if near and abs(laplace.log_evidence - best.log_evidence) < 2 * tolerance else 0
        if laplace.log_evidence > best.log_evidence:
            best, last_gain = laplace, iteration
        elif laplace.log_evidence < best.log_evidence - setback:
            laplace, length, reach = best, length / 6, reach / 3
        if idle == 2 or iteration - last_gain == _PATIENCE:
            break
    return best


def _line_search(
    laplace: Laplace, point: Parameters, direction: np.ndarray, tilt: np.ndarray, length: float
) -> tuple[Parameters, float]:
    def height(each: Parameters) -> float:
        return log_posterior(laplace.problem, each) + float(tilt @ each.coefficients)

    current = height(point)
    for _ in range(6):
        trial = displace(point, np.clip(length * direction, -1, 1))
        # The effects' best values curve with the coefficients, so they get a chance to catch up.
        heights = [(height(each), each) for each in (trial, laplace.settle(trial))]
        top, trial = max(heights, key=itemgetter(0))
        if top > current:
            return trial, length
        length /= 3
    return point, length


def _ceiling(problem: Problem) -> np.ndarray:
    ceiling = np.full(problem.layout.hyper.size, np.inf)
    problem.layout.hyper.get(ceiling, "rho")[:] = _LARGEST_HYPER / 2
    return ceiling
