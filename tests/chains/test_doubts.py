"""No wrong default in silence."""

import warnings

import pytest

import stmix_jax as stmix
from stmix_jax.chains.doubts import MisfitWarning
from tests.chains import tiny
from tests.chains.test_fitting import tables


def test_counts_that_are_not_the_sample_that_they_claim_to_be():
    given = tables()
    given["counts"]["count"] *= 4
    # Four times the counts have about four times the squared residuals.
    words = r"contradict this model.* [34]\.\d times.*model='extended'.*sample_size"
    with pytest.warns(MisfitWarning, match=words), tiny.unconverged():
        stmix.fit(stmix.IncomeData(**given), "x1 + x2", **tiny.OPTIONS | {"components": 3})


def test_counts_from_the_model_raise_no_such_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MisfitWarning)
        tiny.fit(components=3)
    assert not caught


def test_covariates_without_a_formula(monkeypatch):
    monkeypatch.setattr("stmix_jax.chains.fitting._sampled", lambda job, *_: job.design.terms)
    with pytest.warns(stmix.StmixWarning, match=r"covariates \(x1.*x2\), but no formula.*'1' to use none"):
        assert stmix.fit(tiny.data()) == ("Intercept",)
    assert stmix.fit(tiny.data(), "1") == stmix.fit(stmix.IncomeData(tables()["counts"])) == ("Intercept",)


@pytest.mark.parametrize("function", [stmix.choose_components, stmix.validate])
def test_functions_that_fit_for_the_user_say_so_too(function):
    with pytest.raises(stmix.StmixWarning, match="no formula"):
        function(tiny.data())
