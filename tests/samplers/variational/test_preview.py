import numpy as np

import stmix_jax as stmix
from tests.chains import tiny

PREVIEW = {"sampler": "variational", "warmup": None, "draws": None, "chains": 4}


def test_a_preview_is_close_to_the_exact_fit():
    found, exact = (stmix.summarize(each) for each in (tiny.shared_fit(**PREVIEW), tiny.converged_fit()))
    assert np.sqrt(np.mean(((found["estimate"] - exact["estimate"]) / exact["sd"]) ** 2)) < 0.35
    assert np.sqrt(np.mean(np.log(found["sd"] / exact["sd"]) ** 2)) < 0.15


def test_it_is_labeled_and_can_be_saved_and_extended(tmp_path):
    stmix.save(tiny.shared_fit(**PREVIEW), tmp_path / "fit.nc")
    fit = stmix.load(tmp_path / "fit.nc")
    assert (fit.approximate, fit.converged, fit.posterior.sizes["draw"]) == (True, False, 100)
    assert "APPROXIMATE" in repr(fit)
    assert "APPROXIMATE" in fit._repr_html_()
    tiny.assert_same_draws(tiny.extend(fit, 10), tiny.fit(**PREVIEW | {"draws": 110}))


def test_validate_scores_previews_as_such():
    table = stmix.validate(tiny.data(), "x1 + x2", components=2, sampler="variational", progress=False)
    assert table["approximate"].all()
    assert table["coverage"].item() > 0.85
