"""Class totals, overall means and the lowest class, on tax tables made from known household records."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import stmix_jax as stmix
from stmix_jax.distribution.classes import Classes
from stmix_jax.distribution.incomes import Incomes
from stmix_jax.distribution.mixture import Mixture
from stmix_jax.distribution.pieces import Pieces
from stmix_jax.model.observations.base import CellIndex
from stmix_jax.model.observations.class_totals import ClassTotals
from stmix_jax.model.options import PRESETS
from stmix_jax.posterior.batches import Batches
from stmix_jax.posterior.effects import FitDraws
from stmix_jax.posterior.regional import regional_factors
from tests.posterior.made_up import burr_class_mean, burr_rule
from tests.result.saved_formats import load_sample

AREAS, PRICES = [f"z{each:02}" for each in range(16)], {2010: 80.0, 2013: 90.0, 2016: 100.0}
EDGES = np.array([0, 25, 50, 75, 100, 200, np.inf])
WITH_TOTALS = AREAS[:12]


@cache
def records():
    """In prices of 2016. One household in 25 has a far higher income than any survey would find."""
    rng, parts = np.random.default_rng(0), []
    for area in AREAS:
        level, riches = rng.normal(4, 0.2), rng.normal(2, 0.15)
        for period in PRICES:
            rich = rng.random(40_000) < 0.04
            logs = np.where(
                rich, rng.normal(level + riches, 1.0, len(rich)), rng.normal(level, 0.8, len(rich))
            )
            parts.append(pd.DataFrame({"area": area, "period": period, "income": np.exp(logs)}))
    return pd.concat(parts, ignore_index=True)


@cache
def truth():
    def gini(incomes):
        ranks = (np.arange(len(incomes)) + 0.5) / len(incomes)
        return 2 * np.sort(incomes) @ ranks / incomes.sum() - 1

    wide = records().groupby(["area", "period"])["income"].agg(mean="mean", median="median", gini=gini)
    return wide.reset_index().melt(["area", "period"], var_name="measure", value_name="truth")


@cache
def tax_data(given="totals"):
    """Twelve areas have totals, in 2010 and 2016. Or else only the mean of all areas is known."""
    nominal = records()["income"] * records()["period"].map(PRICES) / 100
    index, means = np.searchsorted(EDGES[1:], nominal, "right"), None
    rows = records().assign(lower=EDGES[index], upper=EDGES[index + 1], income=nominal)
    counts = rows.groupby(["area", "period", "lower", "upper"], as_index=False)["income"].agg(
        count="size", class_income="sum"
    )
    counts["class_income"] = counts["class_income"].where(
        counts["area"].isin(WITH_TOTALS) & (counts["period"] != 2013)
    )
    if given == "overall":
        counts, means = counts.drop(columns="class_income"), counts[["area", "period"]].drop_duplicates()
        overall = means["period"].map(rows.groupby("period")["income"].mean())
        means = means.assign(group="all", weight=1 / len(AREAS), mean=overall, se=overall / 1000)
    with warnings.catch_warnings(action="ignore"):  # there are no neighbors
        return stmix.IncomeData(counts, prices=PRICES, sampling_fraction=1, known_means=means)


@cache
def tax_fit(given="totals"):
    options = {"components": 2, "sampler": "variational", "chains": 1, "progress": False}
    return stmix.fit(tax_data(given), model="extended", **options)


def errors(fit, **options):
    rows = stmix.summarize(fit, **options).merge(truth())
    return rows.assign(error=np.log(rows["estimate"] / rows["truth"]))


def test_totals_fix_the_mean_and_the_gini_and_are_lent_to_other_years_and_areas(tmp_path):
    rows = errors(tax_fit())
    own = rows["area"].isin(WITH_TOTALS)
    worst = (
        rows[own & (rows["period"] != 2013)].groupby("measure")["error"].agg(lambda each: each.abs().max())
    )
    # The classes' shares keep the error of a sample of 40,000, which is 0.5% of a mean.
    assert worst["mean"] < 0.015
    assert worst["gini"] < 0.015
    means = rows[rows["measure"] == "mean"]
    other_years, other_areas = means[own[means.index] & (means["period"] == 2013)], means[~own[means.index]]
    assert other_years["error"].abs().max() < 0.04
    assert abs(other_areas["error"].mean()) < 0.05
    assert ((other_areas["estimate"] - other_areas["truth"]).abs() < 4 * other_areas["sd"]).all()
    assert float(tax_fit().posterior["tail_mu"].mean()) > 0.3
    assert (other_years["sd"] / other_years["estimate"]).max() < (
        other_areas["sd"] / other_areas["estimate"]
    ).max()
    assert "tail" not in dict(tax_fit()._facts())
    assert "household survey" in repr(load_sample("extended"))
    stmix.save(tax_fit(), tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(errors(stmix.load(tmp_path / "fit.nc")), rows)


def test_only_areas_without_totals_in_any_round_are_warned_of_an_assumed_tail(monkeypatch):
    monkeypatch.setattr("stmix_jax.summaries.doubts.MOST_OF_THE_INCOME", 0)
    with pytest.warns(stmix.StmixWarning, match=f"most of the income in {4 * 3} of {16 * 3} "):
        stmix.summarize(tax_fit(), "mean", periods=[2010, 2013, 2017], draws=20)


def test_every_draw_has_the_published_class_means():
    data, incomes = tax_data(), Batches(FitDraws(tax_fit(), [2010], 5)).of_areas(2010, np.arange(3))
    inner = data.cells.edges[0, 1:-1]
    totals = np.diff([*(incomes.moment(1, edge) for edge in inner), incomes.mean()], axis=0, prepend=0)
    means = totals / np.diff([incomes.cdf(edge) for edge in inner], axis=0, prepend=0, append=1)
    assert_allclose(
        means.T, [data.class_means[(data.cells.round == 0) & (data.cells.area < 3)]] * 5, rtol=1e-3
    )


@pytest.mark.slow
def test_one_overall_mean_tells_the_level_of_the_tail():
    fit = tax_fit("overall")
    assert "tail_u" not in fit.effects
    rows = errors(fit, measures="mean")
    assert abs(np.log(rows["estimate"].sum() / rows["truth"].sum())) < 0.01
    assert rows["truth"].between(rows["low"], rows["high"]).mean() > 0.85


def test_the_chains_see_the_shift_that_gives_the_open_class_its_mean():
    data, model = tax_data(), replace(PRESETS["extended"], tail_by_richness=False)
    cells = data.cells
    seen = ClassTotals.of(
        data, model, CellIndex(len(AREAS), data.rounds, cells.area, cells.round, data.spans), 0
    )
    assert len(seen.cell) == 2 * len(WITH_TOTALS)
    for cell, shift in list(zip(seen.cell, seen.log_value, strict=True))[::5]:
        area, period = AREAS[cells.area[cell]], data.rounds[cells.round[cell]]
        incomes = records()["income"][(records()["area"] == area) & (records()["period"] == period)]
        incomes = incomes * PRICES[period] / 100

        def miss(shift, incomes=incomes):
            rule = burr_rule((incomes >= 100).mean(), (incomes >= 200).mean(), np.log(2), shift)
            return 200 * burr_class_mean(*rule) - incomes[incomes >= 200].mean()

        assert shift == pytest.approx(optimize.brentq(miss, -3, 3), abs=1e-4)


def in_pieces(lowest=(1.0, 0.0)):
    pieces, mixture = Pieces(6, 4), Mixture(*(np.full((1, 1, 1), each) for each in (1.0, 4.0, 0.8)))
    classes = Classes(mixture, pieces.edges(EDGES[:-1, None, None]))
    shares = np.array([0.2, 0.3, 0.2, 0.1, 0.15, 0.05])[:, None, None]
    return (
        pieces,
        shares,
        Incomes(classes, pieces.spread(shares, classes, np.reshape(lowest, (2, 1, 1)), None)),
    )


def class_means(incomes):
    moments = np.array([0, *(incomes.moment(1, edge).item() for edge in EDGES[1:-1])])
    return np.diff(moments) / np.diff([0, *(incomes.cdf(edge).item() for edge in EDGES[1:-1])])


@given(st.lists(st.floats(0.3, 0.7), min_size=5, max_size=5))
def test_classes_take_any_likely_means_and_keep_their_households(places):
    pieces, shares, incomes = in_pieces()
    moved = pieces.with_positions(incomes, np.reshape(places, (5, 1, 1)))
    assert_allclose(pieces.totals(moved.probability), shares)
    assert_allclose(class_means(moved), EDGES[:-2] + places * np.diff(EDGES[:-1]), rtol=1e-3)


def test_households_with_no_income_bring_the_lowest_class_to_its_mean_if_they_may():
    plain, enough, capped = (in_pieces(each)[2] for each in [(1.0, 0.5), (0.6, 0.5), (0.6, 0.05)])
    assert plain.cdf(1.0).item() < 1e-5
    assert class_means(enough)[0] == pytest.approx(0.6 * 25, rel=1e-6)
    assert capped.cdf(1.0).item() == pytest.approx(0.05 * 0.2, rel=1e-3)


@pytest.mark.parametrize("shared_sd", [0.0, 0.05])
def test_regional_factors_find_what_neighbors_share_and_nothing_else(shared_sd):
    rng, groups, size, precision = np.random.default_rng(0), 400, 10, 400.0
    adjacency = sparse.csr_array(sparse.kron(sparse.eye_array(groups), 1 - np.eye(size)))
    shared = np.repeat(shared_sd * rng.standard_normal(groups), size)
    departure = (shared + rng.standard_normal(len(shared)) / precision**0.5)[None, None]
    found = regional_factors(adjacency, departure, np.full_like(departure, precision))
    # The normal posterior of each group's mean.
    gain = shared_sd**2 / (shared_sd**2 + 1 / (size * precision))
    expected = gain * np.repeat(departure.reshape(groups, size).mean(axis=1), size)
    assert np.sqrt(np.mean((found.mean[0, 0] - expected) ** 2)) < 0.003
    assert (found.center // size == np.arange(len(shared)) // size).all()
