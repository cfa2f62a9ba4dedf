"""The compiled summaries, against quadrature and against the same functions in NumPy and float64."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax import measures
from stmix_jax.compilation import jit_for
from stmix_jax.model.problem import cast
from stmix_jax.posterior import engine
from stmix_jax.summaries.measuring import Measuring
from tests.chains.test_runner import assert_lowers_for_cuda
from tests.posterior.made_up import HOUSEHOLDS, made_up_fit, reference, with_certain_tail
from tests.posterior.test_within_classes import tax_fit
from tests.samplers.compiling import compilations

pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr(engine, "WORTH_COMPILING", 1)


def test_draws_equal_quadrature_and_other_areas_and_periods_need_no_compiling(compiled):
    fit = with_certain_tail(made_up_fit())
    draws = stmix.measure_draws(fit, draws=7)
    for area, period, sample in [("01", 2000, 0), ("03", 2005, 3), ("05", 2005, 6)]:
        found = draws.sel(area=area, period=period).isel(sample=sample)
        d = reference(fit, area, period, int(found.chain), int(found.draw), "burr")
        assert_allclose(found, [d.mean(), d.quantile(0.5), d.gini()], rtol=1e-4)
    assert engine._compiled.cache_info().currsize
    with compilations() as events:
        stmix.measure_draws(fit, draws=7, areas=["02", "NA"], periods=[2002, 2005, 2008])
    assert not events


def regional(fit):
    regions = pd.DataFrame(
        {"area": list(HOUSEHOLDS), "region": list("aabbbb"), "households": HOUSEHOLDS.values()}
    )
    return stmix.summarize(fit, ["mean", "median", "gini", "share_below_3"], regions=regions)


CASES = {
    "regions": (made_up_fit, regional),
    "curves": (made_up_fit, lambda fit: stmix.curves(fit, grid=[1, 4, 12])),
    "class_totals": (
        tax_fit,
        lambda fit: stmix.summarize(
            fit, ["mean", "p90", "gini", "income_share_p0_p20"], periods=[2010, 2013]
        ),
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(each, marks=[pytest.mark.slow] * (each == "class_totals")) for each in CASES]
)
def test_their_error_is_far_below_the_monte_carlo_error(case, monkeypatch):
    make, summary = CASES[case]
    exact = summary(fit := make())
    monkeypatch.setattr(engine, "WORTH_COMPILING", 1)
    found = summary(fit)
    assert (found["estimate"] != exact["estimate"]).any()
    # A thousand independent draws err by 0.03 sd.
    for column in ("estimate", "sd"):
        assert ((found[column] - exact[column]).abs() <= 0.01 * exact["sd"] + 2e-5 * exact["estimate"]).all()


def test_a_measure_in_numpy_still_works(compiled):
    own = measures.custom("log_median", lambda d: np.log(np.asarray(d.quantile(0.5))))
    draws = stmix.measure_draws(made_up_fit(), [own, "median"]).values
    assert_allclose(np.exp(draws[0]), draws[1])


@pytest.mark.parametrize("summary", [stmix.summarize, regional])
def test_they_lower_for_cuda(summary, monkeypatch):
    calls, call = [], engine.Engine.__call__
    monkeypatch.setattr(engine.Engine, "__call__", lambda *each: calls.append(each[1:]) or call(*each))
    summary(made_up_fit())
    function, *arguments = next(each for each in calls if isinstance(each[0], Measuring))
    with jax.enable_x64(False):
        assert_lowers_for_cuda(jit_for("gpu", function), *cast(arguments, "float32"))
