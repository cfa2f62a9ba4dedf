import numpy as np
import pytest

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.spatial import weight_matrix
from stmix_jax.result.settings import Settings
from stmix_jax.start import search
from stmix_jax.start.submaps import patches, scattered_sample


def problem_of(data):
    return prepare(data, build_design(data, "x1 + x2"), stmix.Model(), stmix.Priors(), Settings()).parts[0][0]


@pytest.fixture(scope="module")
def data():
    return stmix.simulate(areas=900, observed=600, seed=0).data


def test_parts_keep_the_cells_of_their_areas_and_patches_their_links(data):
    problem, rng = problem_of(data), np.random.default_rng(0)
    area_of = dict(zip(problem.basis[1, ::-1], problem.area[::-1], strict=True))
    sample, part = scattered_sample(problem, rng, 1000), patches(problem, rng, 200)
    for each in (sample, part):
        assert (each.observed.sum(), len(each.area)) == (200, 1000)
        original = np.array([area_of[value] for value in each.basis[1]])
        assert len(set(zip(each.area, original, strict=True))) == 200
    weights, whole = weight_matrix(part.graph), weight_matrix(problem.graph)
    np.testing.assert_allclose(weights.sum(axis=1)[weights.sum(axis=1) > 0], 1)
    assert (weights[part.area][:, part.area] > 0).toarray().tolist() == (
        whole[original][:, original] > 0
    ).toarray().tolist()
    assert weights.nnz / weights.shape[0] > 0.6 * whole.nnz / whole.shape[0]
    assert not weight_matrix(sample.graph).nnz


@pytest.mark.slow
def test_a_start_by_way_of_patches_is_as_good(data, monkeypatch):
    problem = problem_of(data)
    whole = search.find_start(problem, np.random.default_rng(0))
    for name, value in {"_DEAR_COMPARISON": 0, "VAST_AREAS": 0, "_PATCH_AREAS": 200}.items():
        monkeypatch.setattr(search, name, value)
    assert search.find_start(problem, np.random.default_rng(0)).log_evidence > whole.log_evidence - 3
