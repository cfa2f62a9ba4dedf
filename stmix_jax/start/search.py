"""Where the chains start: the best of several modes, with the reference component chosen by evidence.

Adam takes many guesses toward their modes on a sample of the areas, with independent effects. Gauss-Newton
steps finish the best. Close rivals are compared on the whole map or, where that is dear, on a larger sample.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

from ..distribution.mixture import FARTHEST
from ..model.area_traits import class_centers
from ..model.layout import Parameters
from ..model.problem import VAST_AREAS, Problem
from ..model.relabeling import relabel
from ..model.spatial import padded_size
from .ascent import climb
from .laplace import Laplace
from .mean_field import rough_modes
from .submaps import patches, scattered_sample

_STARTS_PER_BATCH, _MOST_BATCHES = 12, 3
_CLEAR_MAJORITY = 0.6
# Steps times the effects in a cell. Effects on the level make a step dearer, and the ascent easier.
_ADAM_WORK, _MOST_ADAM_STEPS = 7200, 2400
_SEARCH_CELLS, _WHOLE_MAP_CELLS = 900, 1500
_MOST_CANDIDATES = 4
# In links times fields cubed.
_DEAR_COMPARISON = 400_000
_COMPARISON_CELLS = 4000
_LAST_STEPS = 24
# Patches of a vast map tell its modes and shared parameters nearly as well as all of it.
_PATCH_AREAS, _VAST_STEPS = 5000, 4
# In log evidence: about what the spatial prior or the choice of reference can make up.
_RIVAL_MARGIN = 50.0
_USUAL_SIGMA = 1.5


def _is_too_wide(mode: Laplace) -> bool:
    """A component wider than all edges' span only fills the two end classes, with incomes far from both."""
    edges = np.asarray(mode.problem.log_edges)
    log_sigma = mode.problem.layout.coefficients.get(mode.point.coefficients, "log_sigma")
    return bool(np.exp(log_sigma.max()) > max(np.ptp(edges[edges < FARTHEST]), _USUAL_SIGMA))


def _merit(mode: Laplace) -> float:
    return mode.log_evidence - _RIVAL_MARGIN * _is_too_wide(mode)


def _at_rest(problem: Problem, coefficients: Any, hyper: Any) -> Parameters:
    return problem.origin()._replace(coefficients=coefficients, hyper=hyper)


def _carried_over(problem: Problem, point: Parameters) -> Parameters:
    """A start for `problem` from a mode that was found with independent effects on other areas."""
    hyper = np.array(point.hyper)
    problem.layout.hyper.get(hyper, "rho")[:] = 1
    return Laplace(problem, _at_rest(problem, point.coefficients, hyper)).settled().point


def _guess(problem: Problem, rng: np.random.Generator, disorder: float) -> Parameters:
    """Components spread over the pooled distribution, around a regression of the cells' mean log incomes."""
    layout, arrays = problem.layout, vars(problem)
    filled = arrays["counts"].any(axis=0)
    counts, terms = arrays["counts"][:, filled], arrays["basis"][: layout.terms, filled].T
    centers = class_centers(arrays["log_edges"][:, filled])
    means = (centers * counts).sum(axis=0) / counts.sum(axis=0)
    slopes = np.linalg.solve(terms.T @ terms + 0.01 * len(terms) * np.eye(layout.terms), terms.T @ means)
    spread = max(0.3, np.sqrt(np.average((centers - terms @ slopes) ** 2, weights=counts)))

    count = layout.components
    coefficients = np.zeros(layout.coefficients.size)
    beta = layout.coefficients.get(coefficients, "beta")
    beta[:] = slopes + disorder * spread / (3 * layout.terms) * rng.standard_normal(beta.shape)
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    beta[:, 0] += spread * (0.8 * quantiles + 0.3 * disorder * rng.standard_normal(count))
    log_sigma = np.log(0.7 * spread) + 0.3 * disorder * rng.standard_normal(count)
    layout.coefficients.get(coefficients, "log_sigma")[:] = log_sigma
    hyper = np.ones(layout.hyper.size)
    order = np.roll(np.arange(count), -(count // 2))
    return relabel(problem.layout, _at_rest(problem, coefficients, hyper), order)


def _with_equal_sigmas(problem: Problem, point: Parameters) -> Parameters:
    coefficients = np.array(point.coefficients)
    log_sigma = problem.layout.coefficients.get(coefficients, "log_sigma")
    log_sigma[:] = np.median(log_sigma)
    return Laplace(problem, point._replace(coefficients=coefficients)).settled().point


def _order(problem: Problem, point: Parameters, reference: int) -> np.ndarray:
    by_location = np.argsort(problem.layout.coefficients.get(point.coefficients, "beta")[:, 0])
    return np.concatenate([[reference], by_location[by_location != reference]])


def _same_mode(first: Laplace, second: Laplace) -> bool:
    # Slopes count by what they do to the cells, since those of correlated terms trade off.
    terms = first.problem.basis[1 : first.problem.layout.terms]
    variances, vectors = np.linalg.eigh(terms @ terms.T / terms.shape[1])
    root = vectors * np.sqrt(np.maximum(variances, 0)) @ vectors.T

    def components(laplace: Laplace) -> np.ndarray:
        block = laplace.problem.layout.coefficients.get
        values = laplace.point.coefficients
        beta = block(values, "beta").copy()
        # A level effect can take over any part of the intercepts.
        beta[:, 0] -= beta[:, 0].mean() * laplace.problem.layout.model.level
        return np.column_stack([beta[:, 0], block(values, "log_sigma"), beta[:, 1:] @ root])

    distances = np.abs(components(first)[:, None] - components(second)).max(axis=2)
    return bool(max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 0.25)


def _best_labeling(mode: Laplace, references: Iterable[int]) -> tuple[Laplace, list[int]]:
    """Try these components as the reference. Also returns the runners-up, by their place in the winner."""
    problem = mode.problem
    tried = {0: (mode, np.arange(problem.layout.components))}
    for reference in references:
        order, rival = (
            _order(problem, mode.point, reference),
            max(_merit(each) for each, _ in tried.values()),
        )
        tried[reference] = climb(problem, relabel(problem.layout, mode.point, order), 12, 1, rival), order
    best, order = max(tried.values(), key=lambda pair: _merit(pair[0]))
    close = [k for k, (each, _) in tried.items() if _merit(each) > _merit(best) - _RIVAL_MARGIN]
    return best, [place for place, k in enumerate(order) if place and k in close]


def _contenders(modes: list[Laplace], margin: float = _RIVAL_MARGIN) -> list[Laplace]:
    """The distinct modes near the best, best first."""
    kept: list[Laplace] = []
    for mode in sorted(modes, key=_merit, reverse=True):
        near = not kept or _merit(mode) > _merit(kept[0]) - margin
        if near and not any(_same_mode(mode, other) for other in kept):
            kept.append(mode)
    return kept[:_MOST_CANDIDATES]


def _search(problem: Problem, rng: np.random.Generator, device: jax.Device) -> list[Laplace]:
    """Try batches of guesses until the best mode stands alone and most end in it."""
    if problem.layout.components == 1:
        return [climb(problem, _guess(problem, rng, 0), 20)]
    steps = min(_MOST_ADAM_STEPS, _ADAM_WORK // (1 + len(problem.layout.local_effects)))
    modes: list[Laplace] = []
    for batch in range(_MOST_BATCHES):
        disorders = [1.0 if batch else min(start, 2) / 2 for start in range(_STARTS_PER_BATCH)]
        # A long ascent herds the guesses into few modes, so further batches leave more to Gauss-Newton.
        guesses = [_guess(problem, rng, each) for each in disorders]
        ends = rough_modes(problem, guesses, steps // 4**batch, rng, device)
        rough = [Laplace(problem, end).settled() for end in ends]
        modes += [
            climb(problem, mode.point, 16, 1) for mode in _contenders(rough, 2 * _RIVAL_MARGIN * 4**batch)
        ]
        best, *rivals = _contenders(modes)
        if not rivals and (batch or np.mean([_same_mode(mode, best) for mode in rough]) > _CLEAR_MAJORITY):
            break
    if batch:
        # Adam is drawn to modes in which one narrow component patches the others.
        modes.append(climb(problem, _with_equal_sigmas(problem, best.point), 24, 1))
    return _contenders(modes)


def _on_whole_map(problem: Problem, point: Parameters, dear: bool, vast: bool) -> Laplace:
    if vast:
        point = Laplace(problem, _at_rest(problem, point.coefficients, point.hyper)).settled().point
        return climb(problem, point, _VAST_STEPS, 0.5)
    if dear:
        return climb(problem, _carried_over(problem, point), _LAST_STEPS, 0.5)
    return climb(problem, point, _LAST_STEPS)


def find_start(problem: Problem, rng: np.random.Generator, device: jax.Device | None = None) -> Laplace:
    """The mode with the best Laplace evidence; components after the reference are in order of location."""
    # The prior is symmetric in two labels.
    others = range(1, problem.layout.components) if problem.layout.components > 2 else []
    links = padded_size(int(np.count_nonzero(problem.graph.weight[0])))
    dear = links * problem.layout.fields.size**3 > _DEAR_COMPARISON
    small = (
        len(problem.area) <= _WHOLE_MAP_CELLS and len(problem.observed) <= 2 * _WHOLE_MAP_CELLS and not dear
    )
    sample = replace(problem, others=()) if small else scattered_sample(problem, rng, _SEARCH_CELLS)
    labeled = dict(
        _best_labeling(mode, others) for mode in _search(sample, rng, device or jax.local_devices()[0])
    )
    vast = dear and problem.observed.sum() > VAST_AREAS
    if vast:
        arena = patches(problem, rng, _PATCH_AREAS)
    else:
        arena = scattered_sample(problem, rng, _COMPARISON_CELLS) if dear else problem
    rivals = _contenders(list(labeled))
    finalists = rivals[:1]
    if not (small and not problem.others) and (len(rivals) > 1 or labeled[rivals[0]] or vast or not dear):
        compared: dict[Laplace, list[int]] = {}
        for mode in rivals:
            rival = max(map(_merit, compared), default=-np.inf) - _RIVAL_MARGIN
            compared[climb(arena, _carried_over(arena, mode.point), 16, 1, rival)] = labeled[mode]
        finalists = [_best_labeling(mode, compared[mode])[0] for mode in _contenders(list(compared))[:2]]
    ends: list[Laplace] = []
    for finalist in sorted(finalists, key=_merit, reverse=True):
        if all(map(_is_too_wide, ends)):
            ends.append(_on_whole_map(problem, finalist.point, dear, vast))
    point = max(ends, key=_merit).point
    intercepts = problem.layout.coefficients.get(point.coefficients, "beta")[:, 0]
    reference = 0 if len(intercepts) > 2 else int(np.argmin(intercepts))
    return Laplace(problem, relabel(problem.layout, point, _order(problem, point, reference)))
