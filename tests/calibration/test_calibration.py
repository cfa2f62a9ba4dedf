"""Both samplers leave the posterior invariant and explore it, for every model that they serve."""

from copy import copy
from dataclasses import replace
from functools import cache
from operator import itemgetter

import jax
import numpy as np
import pytest

from stmix_jax import Model
from stmix_jax.model.likelihood import log_likelihood, predictors
from stmix_jax.samplers.collapsed.sampler import Collapsed
from stmix_jax.samplers.polya_gamma.sampler import PolyaGamma
from tests.calibration.checks import REPLICATES, Chains, calibration, failures, geweke
from tests.calibration.world import World, WorldWithMeans, WorldWithWindows

SPLINE = "pspline(x, df=4)"
TWO_WAY = Model(spatial="independent", temporal="independent")
EXTENDED = Model(
    level=True,
    area_trend=True,
    area_swings=True,
    area_round=True,
    weight_covariates=True,
    class_departures=True,
    departures_by_size=True,
)
# Compiling costs more than sampling here, so the quick cases hold as many features as one model can.
CASES = {
    "polya_gamma spline": (PolyaGamma(), Model(), SPLINE, 3),
    "collapsed extended spline windows": (Collapsed(), EXTENDED, SPLINE, 3),
    "collapsed extended": (Collapsed(), EXTENDED, "x", 2),
    "collapsed area_swings": (Collapsed(), Model(area_swings=True), "x", 2),
    "polya_gamma windows": (PolyaGamma(), Model(), "x", 2),
    "polya_gamma two_way exact": (PolyaGamma(exact_incomes=True), TWO_WAY, "x", 3),
    "polya_gamma spatial_only": (PolyaGamma(), Model(temporal="separate"), "x", 2),
    "collapsed standard": (Collapsed(), Model(), "x", 3),
    "collapsed two_way": (Collapsed(), TWO_WAY, "x", 3),
    "collapsed spatial_only": (Collapsed(), Model(temporal="separate"), "x", 2),
    "collapsed wide_neighbors": (Collapsed(), Model(wide_neighbors=True, anchored_islands=True), "x", 2),
    "collapsed level": (Collapsed(), Model(level=True), "x", 2),
    "collapsed area_trend": (Collapsed(), Model(area_trend=True), "x", 2),
    "collapsed neighbor_means": (Collapsed(), Model(neighbor_means=True), "x", 2),
    "collapsed known_means": (Collapsed(), Model(area_round=True), "x", 2),
    "collapsed class_departures": (Collapsed(), Model(class_departures=True), "x", 2),
    "collapsed area_round": (Collapsed(), Model(area_round=True), "x", 2),
    "collapsed weight_covariates area_means": (
        Collapsed(),
        Model(weight_covariates=True, area_means=True),
        "x",
        2,
    ),
}
QUICK = list(CASES)[:2]


@cache
def chains_for(case):
    kernel, *world = CASES[case]
    kind = WorldWithMeans if "known_means" in case else WorldWithWindows if "windows" in case else World
    return Chains(kind(*world), kernel)


@pytest.mark.parametrize("case", QUICK)
def test_geweke(case):
    assert not failures(geweke(chains_for(case), seed=1, rounds=60))


@pytest.mark.parametrize("case", QUICK)
def test_simulation_based_calibration(case):
    # Draws that are still correlated bend the ranks, and the Gibbs sampler moves sigma slowly.
    thin = 120 if "polya_gamma" in case else 40
    assert not failures(calibration(chains_for(case), seed=2, thin=thin, draws=3))


def test_windows_have_the_dense_likelihood():
    world, rng = chains_for(QUICK[1]).world, np.random.default_rng(7)
    points = jax.tree.map(lambda each: each / 2, world.draw_prior(rng, 3))
    counts = world.draw_counts(rng, points, 50)
    for index, expected in enumerate(world.log_likelihood(points, counts)):
        problem, point = world.observe(world.problem, counts[index]), jax.tree.map(itemgetter(index), points)
        assert log_likelihood(problem, predictors(problem, point)) == pytest.approx(expected, rel=1e-9)


def test_the_uncorrected_sigma_proposal_is_caught():
    mutant = copy(chains_for(QUICK[0]))
    mutant.residual_factor = 2.0
    assert "location of log_sigma[0]" in failures(geweke(mutant, seed=1, rounds=10))
    assert "tilt of log_sigma[0]" in failures(calibration(mutant, seed=2, thin=5, draws=3))


@pytest.mark.parametrize("case", QUICK)
def test_a_dropped_log_determinant_is_caught(case):
    mutant = copy(chains_for(case))
    graph = mutant.problem.graph
    graph = graph._replace(log_det_pieces=0 * graph.log_det_pieces, log_det_slope=0 * graph.log_det_slope)
    mutant.problem = replace(mutant.problem, graph=graph)
    assert "location of rho[0]" in failures(geweke(mutant, seed=1, rounds=20))
    assert "tilt of rho[0]" in failures(calibration(mutant, seed=2, thin=15, draws=3))


def test_the_gibbs_sweep_recovers_from_far_tails_and_empty_components():
    chains, rng = chains_for(QUICK[0]), np.random.default_rng(6)
    world, block = chains.world, chains.world.layout.coefficients.get
    point = world.draw_prior(rng, REPLICATES)
    counts = world.draw_counts(rng, point, 1000)
    counts[:10] = 0
    at_truth = world.log_likelihood(point, counts)[10:]
    block(point.coefficients, "beta")[..., 0] = rng.choice([-60, 0, 60], (REPLICATES, 3))
    block(point.coefficients, "log_sigma")[:] = rng.choice([-6, 0, 3], (REPLICATES, 3))
    block(point.coefficients, "base")[:] = rng.choice([-800, 0, 800], (REPLICATES, 2))
    moved = chains.advance(rng, point, counts, 10)
    assert all(np.isfinite(each).all() for each in moved)
    before, after = (world.log_likelihood(each, counts)[10:] for each in (point, moved))
    assert np.median((at_truth - after) / (at_truth - before)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_at_length(case):
    chains = chains_for(case)
    assert not failures(geweke(chains, seed=3, rounds=50, batches=4))
    assert not failures(calibration(chains, seed=4, thin=100, draws=3, batches=2))


@pytest.mark.slow
def test_geweke_with_counts_large_enough_for_the_approximations():
    assert not failures(geweke(chains_for(QUICK[0]), seed=5, rounds=40, batches=8, households=150))


@pytest.mark.slow
def test_known_means_that_are_trusted_too_much_are_caught():
    mutant = copy(chains_for("collapsed known_means"))
    known = mutant.problem.others[0]
    mutant.problem = replace(mutant.problem, others=(replace(known, relative_se=known.relative_se / 3),))
    assert failures(geweke(mutant, seed=1, rounds=50, batches=2))
