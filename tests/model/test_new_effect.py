"""A new effect of an existing kind is one option and one record: here an area effect on every log sigma."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model import effects
from stmix_jax.model.effects import Effect, Exponential, Target, scale_prior
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.relabeling import relabel
from stmix_jax.result.settings import Settings
from stmix_jax.start.laplace import log_posterior
from tests.model.dense import Dense
from tests.model.world import AREAS, PRIORS, ROUNDS, data_of, random_point
from tests.posterior.made_up import Mixtures
from tests.posterior.test_effects import fit_of


@dataclass(frozen=True, kw_only=True)
class WithSpread(stmix.Model):
    spread: bool = True


SPREAD = Effect(
    "spread",
    "area",
    Target("log_sigma", None),
    Exponential("a_level"),
    "spread_u",
    "spread_tau",
    "spread_rho",
    option="spread",
)


class DenseWithSpread(Dense):
    def mixture(self, point, area, period):
        weight, location, sigma, *rest = super().mixture(point, area, period)
        return weight, location, sigma * np.exp(point.fields[-1, AREAS.index(area)]), *rest

    def tau_rates(self):
        return [*super().tau_rates(), PRIORS.a_level]

    def log_logistic_taus(self):
        return slice(0)


@pytest.fixture
def job():
    effects.EFFECTS.append(SPREAD)
    data = data_of()
    yield prepare(data, build_design(data, "x"), WithSpread(), PRIORS, Settings(chains=1))
    effects.EFFECTS.remove(SPREAD)


def test_its_density_is_the_dense_one(job):
    problem, dense, rng = job.parts[0][0], DenseWithSpread(job), np.random.default_rng(0)
    points = [random_point(problem, rng) for _ in range(3)]
    assert (len(points[0].fields), problem.layout.hyper.shapes["rho"]) == (3, (3,))
    assert np.ptp([log_posterior(problem, point) - dense.log_posterior(point) for point in points]) < 1e-6
    swapped = relabel(problem.layout, points[0], np.array([2, 0, 1]))
    assert dense.log_likelihood(swapped) == pytest.approx(dense.log_likelihood(points[0]), rel=1e-12)


def test_it_is_reported_and_predicted(job):
    point = random_point(job.parts[0][0], np.random.default_rng(1))
    fit = fit_of(job, [jax.tree.map(lambda x: x[None, None], point)])
    assert fit.effects["spread_u"].dims == ("chain", "draw", "area")
    assert {"spread_tau", "spread_rho"} <= set(fit.posterior)
    assert scale_prior("spread_tau") == SPREAD.prior
    found = Mixtures(fit, ROUNDS).at(ROUNDS[1], np.arange(len(AREAS))).scale[..., 0].T
    expected = [DenseWithSpread(job).mixture(point, area, ROUNDS[1])[2] for area in AREAS]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
