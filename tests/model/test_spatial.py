import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special

from stmix_jax import Model
from stmix_jax.compilation import jit_for
from stmix_jax.model.spatial import (
    build_graph,
    log_determinant,
    model_graph,
    neighbor_mean,
    padded_size,
    weight_matrix,
)


def random_adjacency(size, density, seed):
    upper = np.triu(np.random.default_rng(seed).random((size, size)) < density, 1)
    return (upper | upper.T).astype(float)


def standardized(adjacency):
    return adjacency / np.maximum(adjacency.sum(axis=1, keepdims=True), 1)


def assert_log_determinant(adjacency, tolerance):
    logits = np.linspace(-12, 22, 35)
    expected = [
        np.linalg.slogdet(np.eye(len(adjacency)) - rho * standardized(adjacency))[1]
        for rho in special.expit(logits)
    ]
    found = log_determinant(build_graph(sparse.csr_array(adjacency)), logits)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@settings(max_examples=12)
@given(size=st.integers(1, 30), density=st.sampled_from([0, 0.03, 0.1, 0.5, 1]), seed=st.integers(0, 99))
def test_log_determinant_of_any_graph_equals_the_dense_one(size, density, seed):
    assert_log_determinant(random_adjacency(size, density, seed), 1e-4)


def test_log_determinant_of_a_long_chain_whose_eigenvalues_crowd_near_one():
    assert_log_determinant(np.eye(300, k=1) + np.eye(300, k=-1), 1e-3)


def test_an_anchored_pair_of_islands_keeps_a_modest_prior_at_any_rho():
    adjacency = sparse.block_diag([np.ones((2, 2)) - np.eye(2), np.eye(30, k=1) + np.eye(30, k=-1), [[0]]])
    graph, logits = model_graph(adjacency, Model(anchored_islands=True)), np.linspace(-12, 25, 38)
    roots = np.eye(33) - special.expit(logits)[:, None, None] * weight_matrix(graph).toarray()
    np.testing.assert_allclose(log_determinant(graph, logits), np.linalg.slogdet(roots)[1], atol=1e-4)
    assert np.linalg.norm(np.linalg.inv(roots[-1])[:2].mean(axis=0)) == pytest.approx(2**0.5)


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_products_equal_the_dense_ones(platform):
    adjacency = random_adjacency(25, 0.5, 1)
    adjacency[3] = adjacency[:, 3] = 0
    graph, weights = build_graph(sparse.csr_array(adjacency)), standardized(adjacency)
    fields = np.random.default_rng(0).standard_normal((2, 25))

    def both(graph, fields):
        forward, pull_back = jax.vjp(lambda each: neighbor_mean(graph, each), fields)
        return forward, pull_back(fields)[0]

    with jax.enable_x64(True):
        forward, backward = jit_for(platform, both)(graph, fields)
    np.testing.assert_allclose(neighbor_mean(graph, fields), fields @ weights.T, atol=1e-14)
    np.testing.assert_allclose(forward, fields @ weights.T, atol=1e-14)
    np.testing.assert_allclose(backward, fields @ weights, atol=1e-14)
    assert graph.column_squares == pytest.approx(np.diag(weights.T @ weights))


@given(st.integers(0, 10**7))
def test_padding_adds_at_most_a_sixteenth(size):
    assert size <= padded_size(size) <= size + max(32, size / 16)
