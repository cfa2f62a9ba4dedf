import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import softmax

import stmix_jax as stmix
from stmix_jax.baselines import burr
from tests.baselines.tables import counts_table, weighted_moments

EDGES = np.array([0, 1, 2, 4, 8, np.inf])
COUNTS = {"a": [5, 6, 6, 2, 1], "b": [2, 6, 7, 4, 1], "c": [1, 2, 8, 6, 3]}
NEIGHBORS = pd.DataFrame({"area": list("abc"), "neighbor": list("bcd")})


def distribution(family, theta):
    """SciPy's Burr III is Dagum's distribution, and its Burr XII is Singh and Maddala's."""
    lower, upper = np.exp(theta[1]), 1 + np.exp(theta[2])
    kind, shapes = (
        (stats.burr, (upper, lower / upper)) if family == "dagum" else (stats.burr12, (lower, upper / lower))
    )
    return kind(*shapes, scale=np.exp(theta[0]) / kind.median(*shapes))


@pytest.mark.parametrize("family", burr.SIGNS)
@given(st.floats(-1, 2), st.floats(-0.3, 1.5), st.floats(-0.3, 2))
def test_shares_and_measures_match_scipy(family, log_median, log_lower, log_upper):
    theta, sign = np.array([log_median, log_lower, log_upper]), burr.SIGNS[family]
    reference, padded = distribution(family, theta), np.array([*EDGES, np.inf])
    shares = np.exp(burr.class_log_shares(theta[:, None], np.log(padded[1:-1, None]), sign))[:, 0]
    np.testing.assert_allclose(shares, [*np.diff(reference.cdf(EDGES)), 0], atol=1e-12)
    logs = np.linspace(-25, 30, 4001)
    below = reference.cdf(np.exp(logs))
    gini = integrate.trapezoid(below * (1 - below) * np.exp(logs), logs) / reference.mean()
    found = [burr.measure(name, theta, sign) for name in ("mean", "median", "gini")]
    np.testing.assert_allclose(found, [reference.mean(), reference.median(), gini], rtol=1e-4)


@pytest.mark.parametrize("family", burr.SIGNS)
def test_posterior_matches_importance_sampling_from_the_prior(family):
    rng, size = np.random.default_rng(0), 150_000
    weights = np.array([[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0]])
    tau, rho = rng.exponential(0.2, (size, 1, 3)), rng.uniform(size=(size, 1, 1))
    u = np.linalg.solve(np.eye(4) - rho * weights, tau * rng.standard_normal((size, 4, 3)))
    # The intercepts are proposed so that theta, averaged over the observed areas, is near the counts.
    proposal = stats.t(6, [1.0, 0.6, 0.5], [0.15, 0.3, 0.8])
    average = proposal.rvs((size, 3), random_state=rng)
    intercepts = average - u[:, :3].mean(1)
    theta, counts = (intercepts[:, None] + u).T, np.array(list(COUNTS.values()))
    typical = np.average(np.log([0.5, 1.5, 3, 6, 10]), weights=counts.sum(0))
    prior = stats.norm([typical, np.log(2), np.log(2)], [10, 1, 1])
    with np.errstate(all="ignore"):
        below = distribution(family, theta[:, :3]).cdf(EDGES[:, None, None])
        log_weight = np.einsum("ag,gas->s", counts, np.log(np.diff(below, axis=0)))
    log_weight += (prior.logpdf(intercepts) - proposal.logpdf(average)).sum(1)
    weight = softmax(np.nan_to_num(log_weight, nan=-np.inf))
    likely = weight > 1e-9

    data = stmix.IncomeData(counts_table(COUNTS, EDGES), neighbors=NEIGHBORS, surveyed_only=False)
    table = getattr(stmix.baselines, family)(data, measures=["median", "gini"], level=0.95)
    assert list(table["status"]) == ["observed"] * 6 + ["interpolated"] * 2
    error = np.sqrt(1 / 400 + (weight**2).sum())
    for row in table.itertuples():
        values = burr.measure(row.measure, theta[:, "abcd".index(row.area), likely], burr.SIGNS[family])
        mean, sd = weighted_moments(values, weight[likely])
        assert abs(row.estimate - mean) < 4 * error * sd
        inside = weight[likely] @ ((row.low < values) & (values < row.high))
        assert abs(inside - 0.95) < 4 * error * np.sqrt(0.95 * 0.05)


def test_a_short_run_warns_and_repeats_itself():
    data = stmix.IncomeData(counts_table(COUNTS, EDGES), neighbors=NEIGHBORS, surveyed_only=False)
    with pytest.warns(stmix.ConvergenceWarning, match="dagum in 1: NOT converged"):
        first, second = (stmix.baselines.dagum(data, draws=20, seed=3) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)


def test_too_few_classes_warn():
    data = stmix.IncomeData(counts_table({"a": [5, 6, 2]}, [0, 2, 4, np.inf]))
    with pytest.raises(stmix.StmixWarning, match="fewer than four classes"):  # the tests make warnings errors
        stmix.baselines.singh_maddala(data)


@pytest.mark.slow
@pytest.mark.parametrize("family", burr.SIGNS)
def test_intervals_cover_a_simulated_truth(family):
    rng, frame = np.random.default_rng(1), stmix.simulate(areas=500, observed=300).data
    weights = frame.adjacency.toarray() / frame.adjacency.sum(1).clip(1)[:, None]
    x = frame.covariates.query("period == 1")["x1"].to_numpy()
    theta = np.linalg.solve(np.eye(500) - 0.8 * weights, rng.normal(0, 0.08, (500, 3))).T
    truth = distribution(family, theta + np.array([0.7 + 0.6 * x, np.full(500, 0.6), np.full(500, 0.8)]))
    counts = rng.multinomial(400, np.diff(truth.cdf(EDGES[:, None]), axis=0).T)
    data = stmix.IncomeData(
        counts_table(dict(zip(frame.areas[:300], counts[:300], strict=True)), EDGES),
        neighbors=pd.DataFrame(frame.areas[np.argwhere(weights)], columns=["area", "neighbor"]),
        covariates=frame.covariates,
    )
    table = getattr(stmix.baselines, family)(data, "x1", "mean")
    covered = (table["low"] < truth.mean()) & (truth.mean() < table["high"])
    # Neighbors' errors are correlated, so the 500 areas count as about 250.
    assert abs(covered.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 250)
