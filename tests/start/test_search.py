from unittest.mock import Mock

import numpy as np
import pytest

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.layout import Parameters
from stmix_jax.model.likelihood import log_likelihood, predictors
from stmix_jax.model.relabeling import relabel
from stmix_jax.result.settings import Settings
from stmix_jax.start.search import _contenders, find_start
from tests.model.world import job_of, random_point, report


@pytest.mark.parametrize("order", [[1, 0, 2], [2, 0, 1], [0, 2, 1]])
def test_relabeling_keeps_the_mixtures(order):
    problem = job_of("extended").parts[0][0]
    point = random_point(problem, np.random.default_rng(0))
    other = relabel(problem.layout, point, np.array(order))
    assert not np.allclose(other.coefficients, point.coefficients)
    before, after = (log_likelihood(problem, predictors(problem, each)) for each in (point, other))
    assert after == pytest.approx(before, rel=1e-12)


@pytest.mark.parametrize(
    ("areas", "seed"), [(150, 0), *(pytest.param(1700, seed, marks=pytest.mark.slow) for seed in range(3))]
)
def test_the_start_finds_the_true_components_with_the_middle_one_as_reference(areas, seed):
    simulation = stmix.simulate(areas=areas, observed=areas * 8 // 17, seed=seed)
    design = build_design(simulation.data, simulation.formula)
    problem, scaling = prepare(simulation.data, design, stmix.Model(), stmix.Priors(), Settings()).parts[0]
    point = find_start(problem, np.random.default_rng(seed)).point
    found = report(problem, scaling, Parameters(*(each[None, None] for each in point)))[0]
    np.testing.assert_allclose(found["beta"][0, 0], simulation.parameters["beta"], atol=0.1)
    np.testing.assert_allclose(found["sigma"][0, 0], 0.5, atol=0.05)


def test_a_component_wider_than_the_classes_wins_only_by_a_clear_margin():
    problem = job_of("standard").parts[0][0]

    def mode(sigma, log_evidence):
        point = random_point(problem, np.random.default_rng(0))
        problem.layout.coefficients.get(point.coefficients, "log_sigma")[:] = np.log([0.5, 0.5, sigma])
        return Mock(problem=problem, point=point, log_evidence=log_evidence)

    usual = mode(0.9, 0)
    assert _contenders([mode(6, 20), usual])[0] is usual
    assert _contenders([mode(6, 80), usual])[0] is not usual
    assert _contenders([mode(1.4, 20), usual])[0] is not usual
