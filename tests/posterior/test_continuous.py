"""The extended model between and beyond its rounds, and in the years of windows."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.area_traits import volatility
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.likelihood import predictors
from stmix_jax.model.options import PRESETS
from stmix_jax.posterior.batches import Batches
from stmix_jax.posterior.block import Block
from stmix_jax.posterior.effects import FitDraws
from stmix_jax.posterior.persistence import with_persistence
from stmix_jax.posterior.slots import Slots
from stmix_jax.posterior.timeline import Timeline
from stmix_jax.result.settings import Settings
from stmix_jax.windows import Window
from tests.calibration.world import PRIORS, WorldWithWindows
from tests.model.world import KNOWN_MEANS, data_of, random_point
from tests.posterior.made_up import Reference, made_up_fit, with_classes, with_one_draw_repeated
from tests.posterior.test_effects import fit_of

COLUMNS = ["area", "period", "lower", "upper", "count"]
IN_TIME = stmix.Model(continuous_time=True, class_departures=True)
rounds = st.lists(st.integers(0, 30), min_size=1, max_size=6, unique=True).map(lambda x: np.sort(x) + 2000.0)


def covariance(timeline, periods, reach):
    blends = [timeline.blend(period, reach) for period in periods]
    times = sorted({time for each in blends for time in each.noise})
    noise = np.array([[each.noise.get(time, 0) for time in times] for each in blends])
    return np.array([each.rounds for each in blends]), noise @ noise.T


@given(rounds, st.floats(1990, 2060), st.sampled_from([3.0, 20.0, np.inf]))
def test_paths_are_continuous_and_pass_through_the_rounds(rounds, period, reach):
    timeline = Timeline(rounds, True)
    for at in (period, *rounds):
        weights, noise = covariance(timeline, [at - 1e-6, at + 1e-6], reach)
        assert np.abs(weights[0] - weights[1]).max() < 1e-4
        assert noise[0, 0] + noise[1, 1] - 2 * noise[0, 1] < 1e-8
    assert_allclose(covariance(timeline, rounds, reach)[0], np.eye(len(rounds)))


@given(rounds, st.floats(1990, 2060))
def test_a_line_is_kept_between_the_rounds_and_level_beyond(rounds, period):
    assert Timeline(rounds, True).lasting(period) @ rounds == pytest.approx(np.clip(period, *rounds[[0, -1]]))


def test_beyond_the_rounds_a_walk_and_a_fading_process_have_their_own_laws():
    timeline, ahead = Timeline(np.array([2010.0, 2015.0]), True), np.array([1.0, 2, 7])
    assert_allclose(covariance(timeline, 2015 + ahead, np.inf)[1], np.minimum.outer(ahead, ahead) / 5)
    weights, noise = covariance(timeline, 2010 - ahead, 4.0)
    assert_allclose(weights[:, 0], np.exp(-ahead / 4))
    assert_allclose(noise + np.outer(*[weights[:, 0]] * 2), np.exp(-np.abs(ahead[:, None] - ahead) / 4))


@cache
def awkward(known=False, draws=6):
    """Classes change in number and in their top edge, and some areas miss rounds."""
    data, model = data_of(covariates=None, known_means=KNOWN_MEANS if known else None), PRESETS["extended"]
    job = prepare(data, build_design(data, "1"), model, PRIORS, Settings(components=2, chains=1))
    fit = fit_of(job, [random_point(job.parts[0][0], np.random.default_rng(0), 1, draws)])
    factors = np.random.default_rng(1).normal(0, 0.1, (1, draws, 3, 6))
    return replace(
        fit, posterior=fit.posterior.assign(class_factor=(("chain", "draw", "period", "c"), factors))
    )


@pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("options", [{}, {"tail": "pareto"}, {"regions": dict.fromkeys("abcef", "all")}])
def test_every_draw_of_every_measure_is_continuous_in_the_period(known, options):
    measures = ["mean", "median", "gini", "p95", "share_below_4"]
    for period in (2000, 2001, 2002, 2005, 2008):
        # Separate calls, since a path must not depend on what else is asked for.
        before, at, after = (
            stmix.measure_draws(awkward(known), measures, periods=period + step, **options).values
            for step in (-1e-6, 0, 1e-6)
        )
        assert_allclose(before, at, rtol=1e-3)
        assert_allclose(after, at, rtol=1e-3)


def test_intervals_widen_with_the_distance_from_a_round():
    fit = with_one_draw_repeated(awkward(draws=2000))
    periods = [2002, 2002.5, 2003.5, 2005, 2008, 2008.5, 2010, 2014]
    sd = (
        np.log(stmix.measure_draws(fit, "median", periods=periods, areas="a", draws=None))
        .std("sample")
        .values.ravel()
    )
    assert (np.diff(sd[:4]) > 0).all()
    assert (np.diff(sd[4:]) > 0).all()


def test_slots_hold_every_table_and_match_nominal_edges():
    edges = {2010: [0, 10, 20, 25, 30, 50, 100], 2020: [0, 20, 30, 100]}
    rows = [("a", period, *each, 1) for period, own in edges.items() for each in pairwise([*own, np.inf])]
    slots = Slots(stmix.IncomeData(pd.DataFrame(rows, columns=COLUMNS), prices={2010: 80, 2020: 100}))
    assert slots.member.tolist() == [[0, 1, 2, 3, 4, 5, 6], [0, 0, 1, 1, 2, 2, 3]]
    assert_allclose(slots.lower(2020)[:, 0], edges[2010])
    assert_allclose(slots.lower(2015)[:, 0], 1.125 * np.array(edges[2010]))


def steady_fit(counts, draws, concentration, **options):
    """One log-normal, the same in all areas and periods, with departures from it."""
    data = stmix.IncomeData(pd.DataFrame(counts, columns=COLUMNS), sampling_fraction=1, **options)
    fit = with_one_draw_repeated(made_up_fit(data, "1", draws=draws, locations=[1.2], scales=[0.7]))
    mixture = Reference([1.0], fit.posterior["beta"].values[0, 0, 0], fit.posterior["sigma"].values[0, 0])
    return replace(with_classes(fit, concentration, None), model=IN_TIME), -np.diff(
        [1, *map(mixture.sf, EDGES[1:-1]), 0]
    )


EDGES = [0, 2, 3, 4.5, 7, np.inf]


def table_rows(area, period, counts):
    return [(area, period, *edges, count) for edges, count in zip(pairwise(EDGES), counts, strict=True)]


def test_one_table_gives_the_dirichlet_of_its_counts():
    counts, samples = np.array([30, 0, 25, 40, 5]), 8000
    fit, shares = steady_fit(table_rows("a", 2010, counts), samples // 2, 60)
    expected = stats.dirichlet(60 * shares + counts)
    found = Batches(FitDraws(fit, [2010], None)).of_areas(2010, np.arange(1)).probability[:, 0]
    assert (np.abs(found.mean(1) - expected.mean()) < 4 * np.sqrt(expected.var() / samples)).all()
    assert_allclose(found.var(1), expected.var(), rtol=4 * np.sqrt(3 / samples))


def lasting_departures(rng, areas, reach, kappa, sample, tables):
    """Gaussian departures that last, their tables, and the truth in each year from 2010 to 2020."""
    shares, years = steady_fit(table_rows("a", 2010, np.ones(5)), 2, 1)[1], np.arange(2010, 2021)
    root = np.linalg.cholesky(np.exp(-np.abs(years[:, None] - years) / reach))
    truth = shares + np.sqrt(shares / kappa) * (root @ rng.standard_normal((areas, len(years), 5)))
    truth /= truth.sum(axis=2, keepdims=True)
    rows = []
    for area, own in enumerate(truth):
        for first, last in tables:
            counts = rng.multinomial(sample, own[first - 2010 : last - 2009].mean(axis=0))
            rows += table_rows(f"{area:03}", f"{first}-{last}" if first < last else last, counts)
    return rows, truth


@pytest.mark.parametrize(
    "tables",
    [[(2010, 2010), (2013, 2013), (2017, 2017)], [(2010, 2014), (2015, 2015), (2016, 2018)]],
    ids=["rounds", "windows"],
)
def test_the_reach_is_learned_and_true_shares_rank_uniformly_among_the_draws(tables):
    areas, reach, kappa = 400, 4.0, 2000
    rows, truth = lasting_departures(np.random.default_rng(0), areas, reach, kappa, 6000, tables)
    fit = with_persistence(steady_fit(rows, 100, kappa, single_years=tables[0] != (2010, 2010))[0])
    # The prior's median is 10, and the standard error of the log about 0.08.
    assert abs(np.log(fit.posterior.attrs["departure_reach"] / reach)) < 0.32
    batches = Batches(FitDraws(fit, periods := [2010, 2013, 2017, 2020], None))
    for period in periods:
        drawn = batches.of_areas(period, np.arange(areas)).probability
        scores = (truth[:, period - 2010].T - drawn.mean(axis=2)) / drawn.std(axis=2)
        assert abs(scores.mean()) < 4 / np.sqrt(scores.size)
        assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * 4 * areas))


@cache
def windowed(draws):
    data, model = WorldWithWindows.data(WorldWithWindows), PRESETS["extended"]
    job = prepare(data, build_design(data, "x"), model, PRIORS, Settings(components=2, chains=1))
    problem, rng = job.parts[0][0], np.random.default_rng(0)
    point = jax.tree.map(lambda zeros: rng.normal(0, 0.2, zeros.shape), problem.origin())
    repeated = jax.tree.map(lambda x: np.broadcast_to(x, (1, draws, *x.shape)), point)
    return job, point, fit_of(job, [repeated])


def test_a_windows_years_average_to_what_was_sampled_and_differ_by_their_prior():
    job, point, fit = windowed(4000)
    (problem, scaling), window = job.parts[0], Window(2002, 3)
    cell = int(np.flatnonzero((problem.area == 1) & (problem.round == 2))[0])
    block = Block(FitDraws(fit, [window]), np.array([1]))
    years = np.array([block.mixture(year).location[0, 0] for year in (2000.0, 2001.0, 2002.0)])
    sampled = predictors(problem, point)[0, cell] + scaling.income_center
    assert_allclose(years.mean(axis=0), sampled, atol=1e-6)
    assert_allclose(block.mixture(window).location[0, 0], sampled, atol=1e-6)
    scale = fit.posterior["area_round_sd"].values[0, 0, 0]
    assert_allclose(np.cov(years) / scale**2, np.eye(3) - 1 / 3, atol=4 * np.sqrt(1 / 4000))


@pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")
def test_summaries_give_single_years_and_a_window_on_request():
    fit = windowed(20)[2]
    assert stmix.summarize(fit, "median", areas="b")["period"].tolist() == list(range(2000, 2006))
    table = stmix.summarize(fit, "median", areas="b", periods=[2002, "2000-2002"])
    assert table[["period", "status"]].values.tolist() == [
        ["2002", "interpolated"],
        ["2000-2002", "observed"],
    ]
    moved = stmix.change(fit, "median", "2003-2005", "2000-2002", areas="b").iloc[0]
    both = stmix.summarize(fit, "median", areas="b", periods=["2000-2002", "2003-2005"])["estimate"]
    assert (moved["start"], moved["estimate"]) == ("2003-2005", pytest.approx(both[0] - both[1]))
    keys = ["area", "period", "lower", "count"]
    assert (
        stmix.predict_counts(fit, fit.data.counts)[keys].values.tolist()
        == fit.data.counts[keys].values.tolist()
    )
    with pytest.raises(stmix.InputError, match="2000-2002 is a window of years"):
        stmix.summarize(awkward(), periods="2000-2002")
    with pytest.raises(stmix.InputError, match="hold in one round only"):
        stmix.fit(fit.data, "x", model=stmix.Model(area_round=True))


def test_a_mixture_of_mean_predictors_is_near_the_mean_of_the_mixtures():
    """Even where incomes rise by 5% a year."""
    weight, location, scale = [0.5, 0.3, 0.2], np.array([0.0, -0.4, 0.6]), [0.75, 1.2, 0.45]
    years = [Reference(weight, location + 0.05 * step, scale) for step in range(-2, 3)]
    for income in (0.2, 0.7, 1.0, 2.0, 4.0):
        pooled = np.mean([each.sf(income) for each in years])
        assert years[2].sf(income) == pytest.approx(pooled, abs=1.2e-3)


def test_volatility_is_high_where_neighbors_boom_together_and_not_for_a_small_sample_alone():
    rng, rows = np.random.default_rng(0), []
    for area in range(60):
        for period in (2010, 2015, 2020):
            boom = 0.25 * (period == 2015) * (10 <= area < 15 or area == 40)
            shares = np.diff(stats.lognorm.cdf(EDGES, 0.8, scale=np.exp(1.2 + boom + rng.normal(0, 0.02))))
            rows += table_rows(f"{area:02}", period, rng.multinomial(30 if area == 40 else 1000, shares))
    links = pd.DataFrame(pairwise(f"{area:02}" for area in range(60)), columns=["area", "neighbor"])
    found = volatility(
        stmix.IncomeData(pd.DataFrame(rows, columns=COLUMNS), neighbors=links), PRESETS["extended"]
    )
    assert found[11:14].min() > 2
    assert found[20:].max() < 1.1


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_forecasts_take_the_part_of_common_growth_that_the_rounds_have_shown(share):
    rng, years, areas = np.random.default_rng(0), np.arange(2000, 2013), list("abcdef")
    growth = rng.uniform(0.1, 0.5, len(years)).cumsum()
    table = pd.DataFrame(
        [(a, y, n + g) for n, a in enumerate(areas) for y, g in zip(years, growth, strict=True)]
    )
    counts = [row for area in areas for year in years[:-1] for row in table_rows(area, year, np.ones(5))]
    data = stmix.IncomeData(
        pd.DataFrame(counts, columns=COLUMNS), covariates=table.set_axis(["area", "period", "x"], axis=1)
    )
    fit = with_one_draw_repeated(made_up_fit(data, draws=500, locations=[0.0], scales=[0.7]))
    slope, model = fit.posterior["beta"].values[0, 0, 0, 1], stmix.Model(level=True, damped_growth=True)
    level = np.tile((share - 1) * slope * growth[:-1], (2, 500, 1))
    posterior = fit.posterior.assign(
        level_eta=(("chain", "draw", "period"), level),
        level_alpha=0 * fit.posterior["beta"][..., 0, 0].drop_vars(["component", "term"]),
    )
    fit = with_persistence(
        replace(fit, model=model, design=model_design(data, fit.design, model), posterior=posterior)
    )
    logs = np.log(stmix.measure_draws(fit, "median", periods=[2011, 2012], areas="a")).values.squeeze()
    assert np.diff(logs, axis=0).mean() / (slope * np.diff(growth)[-1]) == pytest.approx(share, abs=0.15)
