import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax import measures
from stmix_jax.summaries import evaluation
from stmix_jax.summaries.tables import interval_columns
from tests.posterior.made_up import AREAS, made_up_fit, reference, with_certain_tail

INTERVAL = ["estimate", "sd", "low", "high"]


@pytest.fixture(scope="module")
def fit():
    return with_certain_tail(made_up_fit())


@pytest.mark.parametrize("tail", ["burr", "pareto", "mixture"])
@pytest.mark.filterwarnings("ignore:The mixture.s mean income")  # area 03 has a very low open class
def test_draws_equal_quadrature_on_the_record(fit, tail):
    draws = stmix.measure_draws(fit, tail=tail, draws=7)
    assert draws.sizes == {"measure": 3, "period": 2, "area": 6, "sample": 7}
    for area, period, sample in [("01", 2000, 0), ("03", 2005, 3), ("05", 2005, 6), ("NA", 2000, 5)]:
        found = draws.sel(area=area, period=period).isel(sample=sample)
        d = reference(fit, area, period, int(found.chain), int(found.draw), tail)
        assert_allclose(found, [d.mean(), d.quantile(0.5), d.gini()], rtol=1e-6)


def test_the_table_summarizes_the_draws(fit):
    asked = {"measures": ["gini", measures.quantile(0.1)], "periods": [2008, 2000], "areas": ["NA", "02"]}
    table, draws = stmix.summarize(fit, level=0.8, **asked), stmix.measure_draws(fit, **asked)
    assert list(table) == [
        "area",
        "period",
        "measure",
        *INTERVAL,
        "status",
        "in_open_class",
        "open_class_share",
        "cv",
        "unreliable",
    ]
    assert len(table) == 8
    for row in table.itertuples():
        own = draws.sel(area=row.area, period=row.period, measure=row.measure).values
        expected = [own.mean(), own.std(ddof=1), *np.quantile(own, [0.1, 0.9])]
        assert_allclose([row.estimate, row.sd, row.low, row.high], expected)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0.01, 0.99))
def test_intervals_equal_numpy_quantiles(values, level):
    columns = interval_columns(np.array(values), level)
    expected = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
    assert_allclose([columns["low"], columns["high"]], expected, atol=1e-6)


def test_status(fit):
    table = stmix.summarize(fit, "mean", periods=[2000, 2002, 2005, 2008])
    status = table.groupby("area")["status"].agg(list)
    assert status["01"] == ["observed", "interpolated", "observed", "forecast"]
    assert status["04"] == ["observed", "interpolated", "interpolated", "forecast"]
    assert status["05"] == ["interpolated"] * 3 + ["forecast"]


def test_chunks_and_the_choice_of_areas_change_nothing(fit, monkeypatch):
    whole = stmix.summarize(fit, periods=[2002, 2008])
    pd.testing.assert_frame_equal(stmix.summarize(fit, periods=[2002, 2008]), whole, check_exact=True)
    one = stmix.summarize(fit, periods=[2002, 2008], areas="03")
    assert_allclose(one[INTERVAL], whole.loc[whole["area"] == "03", INTERVAL], rtol=1e-10)
    monkeypatch.setattr(evaluation, "BATCH", 1)
    pd.testing.assert_frame_equal(stmix.summarize(fit, periods=[2002, 2008]), whole, rtol=1e-10)


def test_memory_stays_far_below_that_of_all_draws(monkeypatch):
    simulation = stmix.simulate(areas=400, observed=100, seed=0)
    fit = made_up_fit(simulation.data, simulation.formula, draws=250)
    monkeypatch.setattr(evaluation, "BATCH", 2000)
    monkeypatch.setattr("stmix_jax.cores.usable_cores", lambda: 1)
    # The tracer sees NumPy's arrays, and not XLA's.
    monkeypatch.setattr("stmix_jax.posterior.engine.WORTH_COMPILING", np.inf)
    tracemalloc.start()
    table = stmix.summarize(fit, "mean")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(table) * 500 / 3


def test_a_custom_measure(fit):
    def share_below_half_the_median(d):
        return d.cdf(d.quantile(0.5) / 2)

    found = stmix.measure_draws(fit, share_below_half_the_median, periods=2005, areas="02")[0, 0, 0, 0]
    d = reference(fit, "02", 2005, 0, 0)
    assert found.measure == "share_below_half_the_median"
    assert_allclose(found, 1 - d.sf(d.quantile(0.5) / 2), rtol=1e-6)


def test_draws_that_are_not_finite_are_reported(fit):
    with pytest.warns(stmix.StmixWarning, match="not finite, such as high_moment of '01' in 2000"):
        table = stmix.summarize(fit, measures.custom("high_moment", lambda d: d.moment(25)))
    assert not np.isfinite(table["estimate"]).any()


def test_a_runaway_component_warns_with_the_mixture_tail_only():
    fit = made_up_fit(locations=(1.0, 1.5, 3.0), scales=(0.5, 0.5, 2.5))
    with pytest.warns(
        stmix.StmixWarning, match="far from the Burr one.*Use tail='burr', which cannot run away.$"
    ):
        mixture = stmix.summarize(fit, "mean", tail="mixture")
    assert (mixture["estimate"] > 3 * stmix.summarize(fit, "mean")["estimate"]).all()


def test_quantiles_inside_the_open_class_are_flagged(fit):
    flags = stmix.summarize(fit, ["mean", "median", "p99", "p99/p50"], periods=2005, areas="05")
    assert flags["in_open_class"].tolist() == [False, False, True, True]


@pytest.mark.parametrize("kind", ["density", "cdf", "lorenz"])
def test_curves_equal_quadrature(kind):
    fit, grid = with_certain_tail(made_up_fit(draws=2)), [0.25, 0.9] if kind == "lorenz" else [2.0, 12.0]
    table = stmix.curves(fit, kind, areas="02", periods=2005, grid=grid)
    assert list(table) == ["area", "period", "x", *INTERVAL, "status"]
    draws = [reference(fit, "02", 2005, chain, draw) for chain in (0, 1) for draw in (0, 1)]
    value = {
        "density": lambda d, x: d.pdf(x),
        "cdf": lambda d, x: 1 - d.sf(x),
        "lorenz": lambda d, x: d.lorenz(x),
    }
    expected = [np.mean([value[kind](d, x) for d in draws]) for x in grid]
    assert_allclose(table["estimate"], expected, rtol=1e-6)


def test_default_curves_agree_with_each_other(fit):
    density, cdf, lorenz = (
        stmix.curves(fit, k, areas="01", periods=2000) for k in ("density", "cdf", "lorenz")
    )
    assert_allclose(np.trapezoid(density["estimate"], density["x"]), cdf["estimate"].iloc[-1], atol=2e-3)
    gini = stmix.summarize(fit, "gini", areas="01", periods=2000)["estimate"].item()
    assert_allclose(1 - 2 * np.trapezoid(lorenz["estimate"], lorenz["x"]), gini, atol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periods": [2005, 2031]}, "2031"),
        ({"periods": ["last year"]}, "must be numbers"),
        ({"periods": []}, "periods is empty"),
        ({"areas": ["01", "99"]}, "99"),
        ({"areas": []}, "areas is empty"),
        ({"measures": "average"}, "Unknown measure 'average'"),
        ({"measures": []}, "No measure"),
        ({"measures": ["p10", measures.quantile(0.1)]}, "Two measures are named 'p10'"),
        ({"measures": measures.atkinson}, "Call it with its parameter"),
        ({"measures": lambda d: d.mean().mean()}, "one value for each"),
        ({"level": 95}, "such as 0.95"),
        ({"tail": "normal"}, "pareto"),
        ({"draws": 0}, "at least 2"),
    ],
)
def test_bad_requests_are_refused(fit, arguments, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.summarize(fit, **arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: measures.quantile(90),
        lambda: measures.share_below(-1),
        lambda: measures.poverty_gap("median"),
        lambda: measures.atkinson(0),
        lambda: measures.income_share(0.9, 0.1),
        lambda: measures.of_national_median(60),
        lambda: stmix.curves(made_up_fit(), "lorenz", grid=[50]),
        lambda: stmix.curves(made_up_fit(), "pdf"),
        lambda: stmix.summarize("fit.nc"),
    ],
)
def test_bad_parameters_are_refused(make):
    with pytest.raises(stmix.InputError):
        make()


@pytest.mark.slow
def test_extreme_counts_give_finite_results_and_a_flag():
    """Fitted for real: an empty top class, everything in one class, and a median inside the open class."""
    counts = [
        [30, 40, 20, 10],
        [50, 40, 10, 0],
        [0, 100, 0, 0],
        [5, 10, 15, 70],
        [0, 0, 0, 100],
        [100, 0, 0, 0],
    ]
    edges = [0, 2, 4, 8, np.inf]
    rows = [(a, 2000, *edges[g : g + 2], n[g]) for a, n in zip(AREAS, counts, strict=True) for g in range(4)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stmix.StmixWarning)  # six areas with no map, and a short run
        data = stmix.IncomeData(pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"]))
        fit = stmix.fit(data, chains=2, warmup=150, draws=100, progress=False)
    table = stmix.summarize(fit, ["mean", "median", "gini", "theil"])
    assert np.isfinite(table[INTERVAL]).all(axis=None)
    assert table.loc[table["measure"] == "gini", "estimate"].between(0, 1).all()
    assert table.loc[table["in_open_class"], ["area", "measure"]].values.tolist() == [
        ["04", "median"],
        ["05", "median"],
    ]


@pytest.mark.parametrize("sampler", ["collapsed", "variational"])
def test_only_an_approximate_fits_results_say_so(fit, sampler):
    fit, approximate = replace(fit, settings=replace(fit.settings, sampler=sampler)), sampler == "variational"
    for table in (
        stmix.summarize(fit),
        stmix.curves(fit, grid=[1]),
        stmix.exceedance(fit, "mean", 5),
        stmix.rank(fit, "mean"),
        stmix.change(fit, "mean", 2000, 2005),
        stmix.predict_counts(fit, fit.data.counts),
    ):
        assert table["approximate"].all() if approximate else "approximate" not in table
    for labeled in (stmix.measure_draws(fit), stmix.to_arviz(fit)["posterior"]):
        assert labeled.attrs.get("approximate", False) == approximate


def test_measures_that_rest_on_a_wide_lowest_class_get_a_warning():
    counts = pd.DataFrame({"area": AREAS, "period": 2000, "0-2": 42, "2-4": 30, "4-9": 25, "9+": 3})
    wide = made_up_fit(stmix.IncomeData(counts), "1")
    stmix.summarize(wide, ["mean", "median", "share_below_2"])
    with pytest.warns(stmix.StmixWarning, match="lowest class holds 42% .* So gini, p10 can change"):
        stmix.summarize(wide, ["median", "gini", "p10"])
