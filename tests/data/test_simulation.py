import numpy as np
import pytest
from scipy import integrate, special, stats

from stmix_jax import InputError, simulate


@pytest.fixture(scope="module")
def full_size():
    return simulate(seed=3)


def mixture_cdf(simulation, area, period):
    """The generating distribution, rebuilt from the reported parameters."""
    given = simulation.parameters
    covariates = simulation.data.covariates.query("period == @period").iloc[area]
    logits = given["mu"] + given["u"][:, area] + given["eta"][:, int(period) - 1]
    if "block_effect" in given:
        logits = logits + given["block_effect"][:, simulation.locations["block"][area]]
    components = stats.lognorm(
        given["sigma"], scale=np.exp(given["beta"] @ [1, covariates["x1"], covariates["x2"]])
    )
    return lambda income: components.cdf(np.asarray(income)[..., None]) @ special.softmax([0, *logits])


@pytest.mark.parametrize(
    ("frequency", "rounds", "forecast"),
    [("low", range(1, 22, 5), 26), ("medium", range(1, 29, 3), 31), ("high", range(1, 21), 21)],
)
def test_schedules(frequency, rounds, forecast):
    simulation = simulate(2, frequency, areas=12, observed=5)
    assert (list(simulation.data.rounds), simulation.forecast_period) == (list(rounds), forecast)
    assert list(simulation.data.observed.sum(axis=1)) == [len(rounds)] * 5 + [0] * 7
    assert set(simulation.truth["period"]) == set(simulation.counts["period"]) == {*rounds, forecast}
    assert len(simulation.data.counts.merge(simulation.counts)) == 5 * 9 * len(rounds)


@pytest.mark.parametrize(("setting", "sigma"), [(1, 0.5), (2, 0.7)])
def test_truth_equals_quadrature(setting, sigma):
    simulation = simulate(setting, areas=20, observed=10, sigma=sigma)
    cdf, income = mixture_cdf(simulation, 13, 26), np.geomspace(1e-8, 1e4, 20_001)
    truth = simulation.truth.query("area == 'A14' and period == 26").set_index("measure")["value"]
    below = cdf(income)
    mean = integrate.simpson(1 - below, x=income)
    assert truth["mean"] == pytest.approx(mean, rel=1e-6)
    assert cdf(truth["median"]) == pytest.approx(0.5, abs=1e-10)
    assert truth["gini"] == pytest.approx(integrate.simpson(below * (1 - below), x=income) / mean, rel=1e-6)


@pytest.mark.parametrize(("setting", "sigma"), [(1, 0.5), (2, 0.7)])
def test_counts_follow_the_mixture(setting, sigma):
    simulation = simulate(setting, areas=100, observed=10, sigma=sigma)
    counts = simulation.counts.query("period == 11")["count"].to_numpy().reshape(100, 9)
    edges = [0, 1, 2, 3, 4, 5, 7, 10, 15, np.inf]
    shares = np.array([np.diff(mixture_cdf(simulation, area, 11)(edges)) for area in range(100)])
    # The top classes are pooled so that Pearson's statistic has its usual distribution.
    found, expected = (
        np.add.reduceat(each, range(5), axis=1) for each in (counts, shares * counts.sum(axis=1)[:, None])
    )
    assert abs(((found - expected) ** 2 / expected).sum() - 400) < 4 * np.sqrt(2 * 400)


def test_the_design_is_the_papers(full_size):
    data = full_size.data
    assert data.observed.shape == (1700, 5)
    assert data.cells.households.min() == 100 and data.cells.households.max() == 500
    assert data.adjacency.nnz / 1700 == pytest.approx(5.3, abs=0.4)


def test_spatial_effects_are_autoregressive(full_size):
    adjacency, u = full_size.data.adjacency, full_size.parameters["u"].T
    noise = u - [0.7, 0.9] * (adjacency @ u) / np.maximum(adjacency.sum(axis=1), 1)[:, None]
    np.testing.assert_allclose(noise.std(axis=0), 0.3, atol=4 * 0.3 / np.sqrt(2 * 1700))
    one, other = adjacency.nonzero()
    assert abs(np.corrcoef(noise[one, 1], noise[other, 1])[0, 1]) < 4 / np.sqrt(len(one) / 2)


def test_a_seed_reproduces_the_data():
    first, again, other = (simulate(areas=9, observed=9, seed=seed).data.fingerprint() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "options",
    [{"setting": 3}, {"frequency": "weekly"}, {"areas": 50}, {"observed": 0}, {"seed": -1}, {"sigma": 0}],
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate(**options)
