from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import special

import stmix_jax as stmix
from stmix_jax.plots.labels import area_label, measure_label
from stmix_jax.plots.style import Plain
from tests.assessment import windows
from tests.posterior.made_up import made_up_fit


@pytest.fixture(scope="module")
def table(fit):
    return stmix.summarize(fit, ["median", "gini"], periods=[2000, 2002, 2005, 2008])


def labeled(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    return handles[labels.index(label)]


def bars(collection):
    """The x, bottom and top of vertical lines."""
    ends = np.array(collection.get_segments())
    return ends[:, 0, 0], ends[:, 0, 1], ends[:, 1, 1]


def test_intervals_are_ranked_within_status_in_the_last_round(table):
    ax = stmix.plot.intervals(table, "median", unit="euros")
    rows = table.query("measure == 'median' and period == 2005")
    rows = rows.sort_values(["status", "estimate"], ascending=[False, True])
    drawn = np.hstack([bars(each) for each in ax.collections])
    np.testing.assert_allclose(drawn, [range(1, 7), rows["low"], rows["high"]])
    assert ax.get_legend_handles_labels()[1] == ["With counts (4)", "Without counts (2)"]
    assert (ax.get_title(), ax.get_ylabel()) == ("Median income, 2005", "Median income (euros)")


def test_a_trend_marks_observed_periods_and_shades_the_forecast(table):
    ax = stmix.plot.trend(table.sample(frac=1, random_state=0), "gini", areas=[4], names={"04": "A$ & B$"})
    rows = table.query("measure == 'gini' and area == '04'")
    np.testing.assert_allclose(labeled(ax, r"A\$ & B\$").get_xydata(), rows[["period", "estimate"]])
    assert list(ax.lines[1].get_xdata()) == [2000]
    assert labeled(ax, "Forecast").get_x() == 2006.5
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*rows["low"], *rows["high"]}


def test_spread_shows_the_quantiles_of_the_areas(table):
    ax = stmix.plot.spread(table, "median")
    values = table.query("measure == 'median'").pivot(index="area", columns="period", values="estimate")
    low, lower, upper, high = np.quantile(values, [0.05, 0.25, 0.75, 0.95], axis=0)
    np.testing.assert_allclose(bars(labeled(ax, "Middle 90% of areas")), [values.columns, low, high])
    boxes = [box.get_bbox().intervaly for box in labeled(ax, "Middle 50%")]
    np.testing.assert_allclose(boxes, np.c_[lower, upper])


def test_density_and_classes_share_base_prices_and_one_scale(fit):
    ax = stmix.plot.density(fit, "01", period=2000)
    classes = labeled(ax, "Observed classes")
    # The counts are 6 : 5 : 4 : 3 with edges 2, 4 and 8, and prices rose by a quarter.
    np.testing.assert_allclose([bar.get_x() for bar in classes], [0, 2.5, 5])
    percent = [bar.get_width() * bar.get_height() for bar in classes]
    np.testing.assert_allclose(percent, 100 * np.array([6, 5, 4]) / 18)
    assert "16.7% observed" in ax.texts[0].get_text()
    x, height = labeled(ax, "Estimate").get_data()
    below = stmix.summarize(fit, stmix.measures.share_below(14), areas="01", periods=2000)["estimate"].item()
    assert np.trapezoid(height, x) == pytest.approx(100 * below, rel=1e-3)
    assert not stmix.plot.density(fit, "05").containers


def test_the_lorenz_curve_of_one_log_normal_has_its_closed_form():
    single = made_up_fit(locations=[1.0], scales=[0.5])
    ax = stmix.plot.lorenz(single, "N", regions={"01": "N"}, tail="mixture")
    x, share = np.divide(labeled(ax, "N").get_data(), 100)
    sigma = single.posterior["sigma"].values.reshape(-1, 1)
    np.testing.assert_allclose(share, special.ndtr(special.ndtri(x) - sigma).mean(0), atol=1e-6)
    assert (x[0], x[-1], ax.get_title()) == (0, 1, "Lorenz curve, 2005")


def test_only_the_counts_are_called_observed(fit, table):
    figures = [
        stmix.plot.trend(table, "gini"),
        stmix.plot.intervals(table, "gini"),
        stmix.plot.weights(fit)[0],
    ]
    figures.append(stmix.plot.density(fit, "01"))
    texts = {text.get_text() for ax in figures for text in ax.figure.findobj(matplotlib.text.Text)}
    assert {text for text in texts if "observed" in text.lower()} == {
        "Observed classes",
        "Open class:\n10.0% observed",
    }


@pytest.mark.parametrize("draw", [stmix.plot.intervals, stmix.plot.trend, stmix.plot.spread])
def test_figures_of_an_approximate_table_say_so(table, draw):
    preview = table.assign(approximate=True)
    assert draw(table, "gini").figure.get_supxlabel() == ""
    assert draw(preview, "gini").figure.get_supxlabel().startswith("Approximate")
    figure, given = pyplot.subplots()
    assert draw(preview, "gini", ax=given).texts[-1].get_text().startswith("Approximate")
    assert figure.get_supxlabel() == ""


def test_figures_of_a_fit_say_what_has_not_converged(fit, monkeypatch):
    def captions(shown):
        figures = (
            stmix.plot.density(shown, "01"),
            stmix.plot.lorenz(shown, "01"),
            stmix.plot.weights(shown)[0],
            stmix.plot.time_effects(shown),
            stmix.plot.traces(shown, "sigma")[0],
            stmix.plot.posteriors(shown, "sigma")[0],
        )
        return [ax.figure.get_supxlabel() for ax in figures]

    preview = replace(fit, settings=replace(fit.settings, sampler="variational"))
    assert set(captions(preview)) == {"Approximate fit: a preview, not for publication"}
    assert set(captions(fit)) == {"The fit has not converged"}
    monkeypatch.setattr(stmix.Fit, "converged", True)
    assert captions(fit) == ["", "", *["The estimates have converged, but these parameters have not"] * 4]


def test_densities_on_a_shared_axis_all_fit_into_it(fit):
    _, axes = pyplot.subplots(1, 2, sharey=True)
    for area, ax in zip(["NA", "01"], axes, strict=True):
        stmix.plot.density(fit, area, ax=ax)
    flatter, steeper = (labeled(ax, "Estimate").get_ydata().max() for ax in axes)
    assert axes[0].get_ylim()[0] == 0 and 1.1 * flatter < steeper < axes[0].get_ylim()[1]


def test_components_add_up_to_the_average_density(fit):
    ax = stmix.plot.components(fit)
    # Below 6, the lowest edge of an open class, the Pareto tail plays no part.
    lines = ax.get_legend_handles_labels()[0][:3]
    x = lines[0].get_xdata()[:80]
    expected = stmix.curves(fit, periods=2005, grid=x).groupby("x")["estimate"].mean()
    np.testing.assert_allclose(sum(line.get_ydata()[:80] for line in lines), 100 * expected, rtol=1e-6)


def test_weights_are_the_softmax_of_the_effects(fit):
    at = fit.posterior.sel(period=2005)
    logits = (at["mu"] + at["eta"] + fit.effects["u"]).transpose("contrast", "area", ...).values
    expected = special.softmax(np.concatenate([0 * logits[:1], logits]), axis=0).mean(axis=(2, 3))
    for ax, own in zip(stmix.plot.weights(fit), expected, strict=True):
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        np.testing.assert_allclose(drawn, [*sorted(own[[0, 1, 2, 5]]), *sorted(own[[3, 4]])], rtol=1e-6)


def test_time_effects_and_traces_show_the_draws(fit):
    eta = fit.posterior["eta"].sel(contrast=3)
    ax = stmix.plot.time_effects(fit, level=0.5)
    np.testing.assert_allclose(labeled(ax, "Component 3").get_ydata(), eta.mean(["chain", "draw"]))
    np.testing.assert_allclose(bars(ax.collections[1])[1:], eta.quantile([0.25, 0.75], ["chain", "draw"]))
    last = stmix.plot.traces(fit, "eta")[-1]
    assert last.get_ylabel() == "eta[3, 2005]"
    np.testing.assert_array_equal([line.get_ydata() for line in last.lines], eta.sel(period=2005))


def test_posteriors_are_densities_beside_their_priors(fit):
    first, _ = stmix.plot.posteriors({"One": fit, "Other": fit}, "tau")
    x, prior = first.lines[0].get_data()
    np.testing.assert_allclose(prior, 5 * np.exp(-5 * x))
    assert 0.9 < np.trapezoid(labeled(first, "Other").get_ydata(), x) < 1


def test_loss_marks_the_choice_and_unconverged_fits():
    rows = {"components": [4, 2, 3], "log_ppl": [1.9, 3, 2], "converged": [False, True, True]}
    ax = stmix.plot.loss({"Standard": pd.DataFrame(rows | {"chosen": [False, False, True]})})
    assert labeled(ax, "Standard").get_xydata().tolist() == [[2, 3], [3, 2], [4, 1.9]]
    assert labeled(ax, "Chosen").get_xydata().tolist() == [[3, 2]]
    assert labeled(ax, "Not converged").get_xydata().tolist() == [[4, 1.9]]


def test_scatter_plots_put_the_model_or_the_alternative_upward(fit, table):
    gain = stmix.compare_with_crude(fit)
    for ax, columns in zip(stmix.plot.crude(gain), [["crude", "estimate"], ["crude_sd", "sd"]], strict=True):
        np.testing.assert_allclose(ax.collections[0].get_offsets(), gain[columns])
        assert ax.get_xlim() == ax.get_ylim()
    moved = table.assign(alternative_estimate=2 * table["estimate"], alternative_sd=3 * table["sd"])
    axes = stmix.plot.sensitivity(moved, unit="euros")
    assert [ax.get_title() for ax in axes[1:3]] == ["Gini index", "Median income, SD (euros)"]
    for ax, factor in zip(axes, [2, 2, 3, 3], strict=True):
        x, y = np.vstack([each.get_offsets() for each in ax.collections]).T
        assert len(x) == 24 and np.allclose(y, factor * x)


def test_the_predictive_check_singles_out_counts_outside_their_interval(fit):
    check = stmix.predictive_check(fit).query("period == 2000")
    check = check.assign(estimate=100.0, low=90.0, high=110.0, count=[95.0, 120, 100, 50])
    top, bottom = stmix.plot.predictive_check(check)
    np.testing.assert_allclose(labeled(top, "Observed, outside it").get_xydata(), [[1, 20], [3, -50]])
    np.testing.assert_allclose([bar.get_height() for bar in bottom.patches], check["chi_square"])
    assert [text.get_text() for text in bottom.get_xticklabels()] == ["0", "2", "4", "8+"]


def test_one_component_and_one_period_can_be_drawn_and_no_setting_changes():
    before = dict(matplotlib.rcParams)
    single = made_up_fit(locations=[1.0], scales=[0.5])
    table = stmix.summarize(single, "mean", periods=2005, areas="01")
    for draw in (stmix.plot.intervals, stmix.plot.trend, stmix.plot.spread):
        low, high = draw(table).get_ylim()
        assert low < table["estimate"].item() < high
    assert len(stmix.plot.weights(single)) == 1
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("measure", "label"),
    [
        ("p10", "Income at percentile 10 (yen)"),
        ("p90/p10", "P90/P10 ratio"),
        (stmix.measures.share_below(25000).name, "Share of households below 25,000 (yen)"),
        ("poverty_gap_0.6_median", "Poverty gap at 60% of the national median"),
        (stmix.measures.income_share(0.9, 1).name, "Income share of percentiles 90 to 100"),
        ("share_below_0.6_own_median", "Share of households below 60% of the local median"),
        ("poverty_gap_area_line", "Poverty gap at the local poverty line"),
        ("my_own", "my_own"),
    ],
)
def test_only_amounts_get_the_unit(measure, label):
    assert measure_label(measure, "yen") == label


def test_a_name_that_the_font_lacks_gives_way_to_the_id():
    with matplotlib.rc_context({"font.family": "DejaVu Sans"}):
        assert [area_label(area, {"1": "千代田区", "2": "Doña Ana"}) for area in "123"] == [
            "1",
            "Doña Ana",
            "3",
        ]


@given(st.integers(-40, 40), st.sampled_from([1, 2, 2.5, 5]), st.integers(-6, 7))
def test_tick_labels_are_exact(first, step, exponent):
    ticks, formatter = (first + np.arange(5)) * step * 10.0**exponent, Plain()
    texts = [text.replace(",", "").replace("−", "-") for text in formatter.format_ticks(ticks)]
    np.testing.assert_allclose(list(map(float, texts)), ticks, rtol=1e-9)


def test_what_cannot_be_drawn_is_explained(fit, table):
    many = pd.concat(table.assign(area=table["area"] + letter) for letter in "ab")
    refusals = {
        "1 to 8 areas, not 12": lambda: stmix.plot.trend(many, "gini"),
        "no area 77": lambda: stmix.plot.density(fit, "77"),
        "no covariates for period 2001": lambda: stmix.plot.components(fit, period=2001),
        "Expected a fit": lambda: stmix.plot.weights(table),
        "no column crude, crude_sd.*compare_with_crude": lambda: stmix.plot.crude(table),
        "has the variables beta": lambda: stmix.plot.traces(fit, "gamma"),
        "no period effects": lambda: stmix.plot.time_effects(made_up_fit(fit.data.without(rounds=2000))),
    }
    for message, draw in refusals.items():
        with pytest.raises(stmix.InputError, match=message):
            draw()


def test_polars_tables_are_drawn_and_taken(fit, table):
    polars = pytest.importorskip("polars")
    ours, theirs = (stmix.plot.trend(each, "gini") for each in (table, polars.from_pandas(table)))
    np.testing.assert_array_equal(theirs.lines[0].get_xydata(), ours.lines[0].get_xydata())
    lines = polars.DataFrame({"area": list(fit.data.areas), "line": 2.0})
    by_area, common = (stmix.summarize(fit, stmix.measures.share_below(each)) for each in (lines, 2.0))
    np.testing.assert_allclose(by_area["estimate"], common["estimate"])
    backward = fit.data.counts[::-1]
    assert list(stmix.predict_counts(fit, polars.from_pandas(backward))["lower"]) == list(backward["lower"])


def test_a_windows_classes_are_drawn_with_the_window_and_not_with_its_last_year():
    fit = windows.true_fit()
    assert not stmix.plot.density(fit, "small").patches
    ax = stmix.plot.density(fit, "small", period="2015-2019")
    assert ax.get_title() == "Incomes in small, 2015-2019"
    bars = np.array([bar.get_height() * bar.get_width() for bar in ax.patches])
    np.testing.assert_allclose(bars / bars.sum(), (own := windows.shares("2015-2019")[:-1]) / own.sum())
    x, height = next(line for line in ax.lines if line.get_label() == "Estimate").get_data()
    assert x[height.argmax()] == pytest.approx(np.exp(windows.location("2015-2019") - 0.7**2), abs=0.05)


def test_tables_with_windows_are_drawn_by_window_or_refused_on_a_time_axis():
    fit = windows.true_fit()
    table = stmix.summarize(fit, "median", periods=[2018, 2019, "2015-2019"])
    points = pd.DataFrame({"area": list(windows.TABLES), "x": [0, 1, 2], "y": [0, 1, 0]})
    assert [ax.get_title() for ax in stmix.plot.maps(table, points)] == ["2018", "2019", "2015-2019"]
    (moved,) = stmix.plot.maps(stmix.change(fit, "median", "2010-2014", "2015-2019"), points)
    assert moved.get_title().endswith("2010-2014 to 2015-2019")
    for period in (2019, "2015-2019"):
        ax = stmix.plot.intervals(table, period=period)
        assert ax.get_title().endswith(f", {period}")
        np.testing.assert_allclose(ax.lines[0].get_ydata(), np.exp(windows.location(period)), rtol=0.01)
    axes = stmix.plot.predictive_check(stmix.predictive_check(fit), periods=["2010-2014", 2013])
    assert [ax.get_title() for ax in axes[:2]] == ["2013", "2010-2014"]
    assert len(stmix.plot.spread(table, periods=[2018, 2019]).patches) == 2
    for draw in (stmix.plot.trend, stmix.plot.spread):
        with pytest.raises(stmix.InputError, match="has the windows 2015-2019"):
            draw(table)
