"""Both models against the Gibbs samplers of the paper's supplement, written densely."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stmix_jax as stmix
from stmix_jax.baselines.latent_gaussian import lattice
from stmix_jax.result.diagnostics import bulk_ess
from tests.baselines.tables import in_other_currency

SWEEPS, BURN_IN = 6000, 300


@pytest.fixture(scope="module")
def simulation():
    return stmix.simulate(2, areas=24, observed=16, seed=2)


@pytest.fixture(scope="module")
def blocks(simulation):
    return simulation.locations.assign(block=lambda table: table["block"] // 10)[["area", "block"]]


def design(data, period):
    rows = data.covariates[data.covariates["period"] == period]
    return np.column_stack([np.ones(len(rows)), rows[["x1", "x2"]]])


def crude_at(data, period):
    rows = stmix.baselines.crude(data).query("period == @period")
    return rows["estimate"].to_numpy(), rows["sd"].to_numpy() ** -2


def normal(rng, precision, pull):
    root = np.linalg.cholesky(precision)
    return np.linalg.solve(root.T, np.linalg.solve(root, pull) + rng.standard_normal(len(pull)))


def inverse_gamma(rng, residuals):
    return (1 + residuals @ residuals / 2) / rng.gamma(1 + len(residuals) / 2)


def assert_same_posterior(table, draws):
    draws = np.array(draws)[BURN_IN:]
    error = np.sqrt(1 / bulk_ess(draws[None]) + 1 / 2000)
    assert (np.abs(table["estimate"] - draws.mean(0)) < 4.5 * error * draws.std(0)).all()
    assert (np.abs(table["sd"] / draws.std(0) - 1) < 4.5 * error).all()


def test_lattice_integrates_a_skewed_correlated_density():
    nodes, weights = lattice(
        lambda x: stats.loggamma.logpdf(x[0], 3) + stats.norm.logpdf(x[1], 4 + 0.05 * x[0], 0.02), np.zeros(2)
    )
    mean, variance = stats.loggamma.stats(3)
    np.testing.assert_allclose(weights @ nodes, [mean, 4 + 0.05 * mean], atol=2e-3)
    np.testing.assert_allclose(weights @ (nodes[:, 0] - mean) ** 2, variance, rtol=5e-3)


def test_space_time_matches_gibbs(simulation):
    data, rng, size = simulation.data, np.random.default_rng(0), 24
    weights = data.adjacency.toarray() / data.adjacency.sum(1).clip(1)[:, None]
    rhos = np.linspace(0.005, 0.995, 100)
    roots = np.eye(size) - rhos[:, None, None] * weights
    log_dets = np.linalg.slogdet(roots)[1]
    value, precision = (
        np.concatenate(each) for each in zip(*(crude_at(data, t) for t in data.rounds), strict=True)
    )
    # The effects are beta (3), u (24) and eta_0 to eta_5.
    loading = np.vstack(
        [
            np.hstack([design(data, t), np.eye(size), np.eye(6)[[1 + index] * size]])[:16]
            for index, t in enumerate(data.rounds)
        ]
    )
    x = {t: design(data, t) for t in (3, 11, 23)}
    steps, tau2, alpha2, rho, draws = np.diff(np.eye(6), axis=0), 1.0, 1.0, 50, []
    for _ in range(SWEEPS):
        prior = 1e-8 * np.eye(33)
        prior[3:27, 3:27], prior[27:, 27:] = roots[rho].T @ roots[rho] / tau2, steps.T @ steps / alpha2
        prior[27, 27] += 1 / 10
        effects = normal(rng, prior + loading.T * precision @ loading, loading.T @ (precision * value))
        beta, u, eta = np.split(effects, [3, 27])
        tau2, alpha2 = inverse_gamma(rng, roots[rho] @ u), inverse_gamma(rng, steps @ eta)
        rho = np.argmax(log_dets - ((roots @ u) ** 2).sum(1) / (2 * tau2) + rng.gumbel(size=100))
        # Rounds are 5 apart: period 3 is 0.4 of the way from round 1 to 6, and 23 as far past 21.
        bridge = rng.normal(0.6 * eta[1] + 0.4 * eta[2], np.sqrt(0.24 * alpha2))
        at = {3: bridge, 11: eta[3], 23: rng.normal(eta[5], np.sqrt(0.4 * alpha2))}
        draws.append(np.column_stack([x[t] @ beta + u + at[t] for t in at]).ravel())

    table = stmix.baselines.space_time(data, "x1 + x2", periods=[23, 3, 11], unit=1)
    assert_same_posterior(table, draws)
    assert list(table["status"][:3]) == ["interpolated", "observed", "forecast"]


def test_two_fold_matches_gibbs(simulation, blocks):
    data, rng = simulation.data.without(rounds=[1, 6, 11]), np.random.default_rng(0)
    member = pd.get_dummies(blocks["block"]).to_numpy(float)
    loading = np.hstack([design(data, 21), member, np.eye(24)])
    (value, precision), seen, sizes = crude_at(data, 21), loading[:16], [3, member.shape[1], 24]
    variances, draws = [1.0, 1.0], []
    for _ in range(SWEEPS):
        prior = np.diag(1 / np.repeat([1e8, *variances], sizes))
        effects = normal(rng, prior + seen.T * precision @ seen, seen.T @ (precision * value))
        variances = [inverse_gamma(rng, each) for each in np.split(effects, np.cumsum(sizes[:2]))[1:]]
        draws.append(loading @ effects)

    table = stmix.baselines.two_fold(data, blocks.sample(frac=1, random_state=0), "x1 + x2", unit=1)
    assert_same_posterior(table[table["period"] == 21], draws)


def test_currency_does_not_matter(simulation, blocks):
    data = simulation.data.without(rounds=[1, 6, 11, 16])
    dollars = stmix.IncomeData(in_other_currency(data.counts, 2e4), covariates=data.covariates)
    mapping = dict(blocks.to_numpy())
    base, other = (stmix.baselines.two_fold(each, mapping, "x1") for each in (data, dollars))
    np.testing.assert_allclose(other["estimate"], 2e4 * base["estimate"], rtol=1e-4)
    with pytest.raises(stmix.InputError, match="far from the scale"):
        stmix.baselines.space_time(dollars, unit=1)


def test_every_area_needs_one_block(simulation, blocks):
    with pytest.raises(stmix.InputError, match="'A01' in 0 blocks"):
        stmix.baselines.two_fold(simulation.data, blocks[1:])
    with pytest.raises(stmix.InputError, match="'A01' in 2 blocks"):
        stmix.baselines.two_fold(simulation.data, pd.concat([blocks, blocks[:1].assign(block=9)]))


def test_a_term_that_a_round_cannot_determine_is_refused(simulation, blocks):
    data = simulation.data
    rare = (data.covariates["area"] == "A24") | (
        (data.covariates["area"] == "A01") & (data.covariates["period"] > 1)
    )
    data = stmix.IncomeData(data.counts, covariates=data.covariates.assign(rare=rare.astype(float)))
    with pytest.raises(stmix.InputError, match="do not determine"):
        stmix.baselines.two_fold(data, blocks, "rare")
