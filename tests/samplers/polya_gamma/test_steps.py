"""Single steps against dense algebra, in regimes that the small calibration map does not reach."""

import jax
import numpy as np
import pytest
from scipy import sparse, special, stats

from stmix_jax.model.spatial import build_graph
from stmix_jax.samplers.polya_gamma.hyperparameters import draw_logit_rho
from stmix_jax.samplers.sar_draw import draw_fields

SIZE = 4000


def path(areas):
    """A row of areas, as a graph and as a dense W."""
    adjacency = np.eye(areas, k=1) + np.eye(areas, k=-1)
    return build_graph(sparse.csr_array(adjacency)), adjacency / adjacency.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(("iterations", "least", "most"), [(2000, 0.98, 1), (7, 0.2, 0.9)])
def test_the_field_draw_is_exact_wherever_the_solver_stops(iterations, least, most, float64):
    rng, (graph, dense), tau, rho = np.random.default_rng(0), path(30), 0.4, 0.8
    precision = 5.0 * (np.arange(30) % 3 == 0)
    response = precision * rng.normal(size=30)
    whiten = (np.eye(30) - rho * dense) / tau
    full = whiten.T @ whiten + np.diag(precision)
    mean, root = np.linalg.solve(full, response), np.linalg.cholesky(full)
    u = mean + np.linalg.solve(root.T, rng.normal(size=(30, SIZE))).T
    given = jax.tree.map(jax.numpy.asarray, (np.array([tau]), np.array([rho]), np.ones(30, bool)))

    def step(key, u):
        return draw_fields(
            key, graph, *given[:2], u[None], given[2], precision[None], response[None], iterations
        )[0]

    graph, draw = jax.tree.map(jax.numpy.asarray, graph), jax.jit(jax.vmap(step))
    for keys in jax.random.split(jax.random.key(0), (5, SIZE)):
        u, before = draw(keys, u), u
    accepted = (u != before).any(axis=1)
    assert least <= np.mean(accepted) <= most
    white = (np.asarray(u) - mean) @ root
    assert np.abs(white.mean(axis=0)).max() < 4 / np.sqrt(SIZE)
    assert stats.kstest((white**2).sum(axis=1), stats.chi2(30).cdf).pvalue > 1e-3


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.9995])
def test_rho_follows_its_conditional_beyond_the_papers_grid(rho, float64):
    rng, (graph, dense) = np.random.default_rng(1), path(200)
    u = np.linalg.solve(np.eye(200) - rho * dense, 0.3 * rng.normal(size=200))
    draw, logits = jax.jit(jax.vmap(draw_logit_rho, (0, None, 0, None, None))), np.full(1000, -20.0)
    for _ in range(4):
        logits, accepted = draw(rng.random((1000, 3)), graph, logits, u, 0.3)
    assert np.mean(accepted) > 0.9

    grid = np.linspace(-16, 16, 6000)
    values = special.expit(grid)[:, None]
    log_density = np.log1p(-values * np.linalg.eigvals(dense).real).sum(axis=1) + stats.logistic.logpdf(grid)
    log_density -= ((u - values * (dense @ u)) ** 2).sum(axis=1) / (2 * 0.3**2)
    mass = special.softmax(log_density)
    assert stats.kstest(logits, lambda x: np.interp(x, grid, mass.cumsum() - mass / 2)).pvalue > 1e-3
