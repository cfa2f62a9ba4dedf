"""A new kind of observation is one record and one entry in `KINDS`: here published shares under a line."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.likelihood import log_likelihood, predictors, score
from stmix_jax.model.observations.averages import Averages
from stmix_jax.model.observations.kinds import KINDS
from stmix_jax.result.settings import Settings
from stmix_jax.samplers.coordinates.building import build_coordinates
from stmix_jax.samplers.coordinates.maps import from_plain, linear_step, to_plain
from stmix_jax.start.laplace import Laplace, cell_scores
from tests.model.dense import Dense, slope
from tests.model.world import KNOWN_MEANS, PRIORS, data_of, job_of, random_point

LINE = 4.0
# Area d has no counts, so its cell in 2008 is new.
SHARES = pd.DataFrame(
    [(0, "b", 2002, 1.0, 0.3, 0.01), (1, "c", 2008, 0.4, 0.25, 0.002), (1, "d", 2008, 0.6, 0.25, 0.002)],
    columns=["group", "area", "period", "weight", "share", "se"],
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnownShares(Averages):
    log_line: np.ndarray

    name = "known_shares"

    @classmethod
    def of(cls, data, model, cells, income_center):
        return cls(**cls.fields_of(SHARES, "share", data, cells), log_line=np.log([LINE]) - income_center)

    def of_members(self, layout, values):
        return layout.mixture(values).below(self.log_line)


class DenseWithShares(Dense):
    def log_likelihood(self, point):
        total = super().log_likelihood(point)
        for _, rows in SHARES.groupby("group"):
            mixtures = [self.mixture(point, row.area, row.period) for row in rows.itertuples()]
            shares = [weight @ stats.norm.cdf(np.log(LINE), mu, sigma) for weight, mu, sigma, _ in mixtures]
            share, se = rows[["share", "se"]].iloc[0]
            total += stats.norm.logpdf(np.log(share), np.log(rows["weight"] @ shares), se / share)
        return total


@pytest.fixture
def job():
    KINDS.append(KnownShares)
    data = data_of(known_means=KNOWN_MEANS)
    yield prepare(data, build_design(data, "x"), stmix.Model(area_round=True), PRIORS, Settings(chains=1))
    KINDS.remove(KnownShares)


def test_its_density_and_both_scores_are_the_dense_ones(job):
    problem, dense, rng = job.parts[0][0], DenseWithShares(job), np.random.default_rng(0)
    points = [random_point(problem, rng) for _ in range(3)]
    assert (
        np.ptp([log_likelihood(problem, predictors(problem, p)) - dense.log_likelihood(p) for p in points])
        < 1e-2
    )
    values = predictors(problem, points[0])
    direction = rng.standard_normal(values.shape)
    expected = slope(lambda t: log_likelihood(problem, values + t * direction))
    with jax.enable_x64(True):
        assert (np.asarray(jax.jit(score)(problem, values)) * direction).sum() == pytest.approx(
            expected, rel=1e-6
        )
    assert (cell_scores(problem, values).T * direction).sum() == pytest.approx(expected, rel=1e-4)


def test_the_coordinates_hold_its_group_beside_those_of_the_known_means(job):
    problem, rng = job.parts[0][0], np.random.default_rng(1)
    assert problem.ties().groups == 3
    center = random_point(problem, rng)
    coordinates = build_coordinates(Laplace(problem, center))
    plain, shares = to_plain(problem, coordinates, center)[0], problem.others[1]

    def moved(white):
        values = from_plain(problem, coordinates, plain, linear_step(coordinates, white)).predictors
        return shares.expected_logs(problem.layout, values)[0] / shares.relative_se[0]

    slopes = [slope(lambda t, unit=unit: moved(t * unit)) for unit in np.eye(coordinates.dimension)]
    # White noise moves the group's share by about its standard error.
    assert 0.5 < np.linalg.norm(slopes) < 2


@pytest.mark.parametrize(("case", "kind"), [("standard", 0), ("departures", 0), ("pareto_means", 1)])
def test_the_scores_of_predictive_draws_have_no_mean_and_vary_by_the_information(case, kind):
    problem, rng, many = job_of(case).parts[0][0], np.random.default_rng(2), 600
    layout, observation = problem.layout, problem.observations[kind]
    values = predictors(problem, random_point(problem, rng))
    # The first cell has counts, and a known mean of its own.
    scores = np.array(
        [observation.replicated(rng, layout, values).host_score(layout, values)[0, 0] for _ in range(many)]
    )
    assert abs(scores.mean()) < 4 * stats.sem(scores)
    assert abs(scores.var() - observation.information(layout, values)[0, 0, 0]) < 4 * stats.sem(scores**2)
