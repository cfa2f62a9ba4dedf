from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import stmix_jax as stmix
from stmix_jax.distribution.classes import Classes
from stmix_jax.distribution.incomes import Incomes
from stmix_jax.distribution.mixture import Mixture
from stmix_jax.distribution.open_class import OpenClass
from stmix_jax.distribution.pooled import Pooled, Pools
from stmix_jax.measures.names import resolve
from stmix_jax.model.tail import tail_shape, top_shares
from stmix_jax.summaries.counts import class_probabilities
from tests.posterior.made_up import BurrReference, PooledReference, Reference, burr_class_mean

EDGES = (10.0, 15.0)
MIXTURES = {
    "typical": ([0.3, 0.5, 0.2], [0.5, 1.4, 2.2], [0.9, 0.5, 0.4]),
    "single": ([1.0], [1.5], [0.8]),
    "narrow and far apart": ([0.45, 0.1, 0.45], [-1.0, 1.0, 2.6], [0.02, 1.5, 0.05]),
    "runaway component": ([0.97, 0.03], [1.2, 4.0], [0.6, 2.5]),
    "mostly in the open class": ([0.5, 0.5], [3.0, 3.4], [0.5, 0.5]),
}


def tailed(body, edges, tail, shift=0.0):
    previous = np.reshape(edges, (-1, 2))[:, :1]
    return replace(body, top=tail_shape(stmix.Model(tail=tail), *top_shares(body, previous)).shifted(shift))


def batch(mixtures, edges=None, shift=0.0, tail="pareto"):
    """One draw of each mixture."""
    mixture = Mixture(*(np.array(part, float).T[..., None] for part in zip(*mixtures, strict=True)))
    lower = np.pad(np.reshape(edges or EDGES, (-1, 2)), [(0, 0), (1, 0)])
    body = Incomes(Classes(mixture, lower.T[..., None]))
    return body if edges is None else tailed(body, edges, tail, shift)


def definitions(d):
    """Each measure with its value from the textbook definition."""
    m, mean = stmix.measures, d.mean()
    yield from {
        "mean": mean,
        "median": d.quantile(0.5),
        "gini": d.gini(),
        "p1": d.quantile(0.01),
        "p99.9": d.quantile(0.999),
        "p90/p10": d.quantile(0.9) / d.quantile(0.1),
        "theil": d.expect(lambda y: y / mean * np.log(y / mean)),
        "mean_log_deviation": d.expect(lambda y: np.log(mean / y)),
        "palma": (1 - d.lorenz(0.9)) / d.lorenz(0.4),
        "quintile_share_ratio": (1 - d.lorenz(0.8)) / d.lorenz(0.2),
        m.share_below(m.of_own_median(0.6)): 1 - d.sf(0.6 * d.quantile(0.5)),
        m.atkinson(0.5): 1 - d.expect(np.sqrt) ** 2 / mean,
        m.atkinson(1): 1 - np.exp(d.expect(np.log)) / mean,
        m.atkinson(2): 1 - 1 / d.expect(lambda y: 1 / y) / mean,
        m.income_share(0, 0.2): d.lorenz(0.2),
        m.income_share(0.4, 0.8): d.lorenz(0.8) - d.lorenz(0.4),
        m.income_share(0.99, 1): 1 - d.lorenz(0.99),
    }.items()
    for line in (2.0, 40.0):  # below and inside the open class
        for power, measure in enumerate((m.share_below, m.poverty_gap, m.poverty_severity)):
            yield measure(line), d.expect(lambda y, z=line, a=power: (1 - y / z) ** a, line)
        yield m.custom("density", lambda each, z=line: each.pdf(z)), d.pdf(line)


def assert_measures_match(distribution, reference, tolerance):
    for measure, expected in definitions(reference):
        (measure,) = resolve(measure)
        assert_allclose(
            measure(distribution).item(), expected, rtol=tolerance, atol=1e-10, err_msg=measure.name
        )


@pytest.mark.parametrize(
    ("edges", "shift"), [(None, 0), (EDGES, 0), (EDGES, 0.4)], ids=["mixture", "pareto", "shifted"]
)
@pytest.mark.parametrize("name", MIXTURES)
def test_measures_equal_quadrature(name, edges, shift):
    assert_measures_match(
        batch([MIXTURES[name]], edges, shift), Reference(*MIXTURES[name], edges, shift), 1e-7
    )


@pytest.mark.parametrize("shift", [0, 0.7])
@pytest.mark.parametrize("name", MIXTURES)
def test_measures_with_the_burr_tail_equal_quadrature(name, shift):
    expected = BurrReference(Reference(*MIXTURES[name]), EDGES, shift)
    assert_measures_match(batch([MIXTURES[name]], EDGES, shift, "burr"), expected, 3e-6)


def test_the_burr_tail_is_the_upper_part_of_scipys():
    whole = BurrReference(Reference(*MIXTURES["typical"]), EDGES).scipy_tail()
    d = batch([MIXTURES["typical"]], EDGES, tail="burr")
    assert_allclose(
        [d.sf(15), d.sf(40), d.pdf(40)], np.reshape([*whole.sf([15, 40]), whole.pdf(40)], (3, 1, 1))
    )


@given(st.floats(1.01, 30), st.floats(1e-6, 0.85), st.floats(0.05, 20))
def test_any_burr_has_the_beta_functions_mean_and_can_take_another(index, bend, excess):
    top = OpenClass(np.array([index - 1]), np.array([bend]))
    assert_allclose(top.moment(1), burr_class_mean(index, bend), rtol=1e-6)
    assert_allclose(top.with_mean_excess(np.array([excess])).mean_excess(), excess, rtol=1e-6)


@pytest.mark.parametrize("order", [-3, 2, 2.5, 3, 5])
def test_a_burrs_partial_moments_hold_where_the_whole_ones_do_not(order):
    top, whole = OpenClass(np.ones(1), np.array([0.5])), stats.burr12(1, 2)
    expected = whole.expect(lambda x: x**order, lb=1, ub=4) / whole.sf(1)
    assert_allclose(top.moment_below(order, np.log(4)), expected, rtol=1e-6)
    assert np.isinf(top.moment(order)).item() == (order >= 2)


@pytest.mark.parametrize("pareto", [True, False])
def test_pooled_measures_equal_quadrature(pareto):
    mixtures = [MIXTURES["typical"], ([0.1, 0.2, 0.7], [1.0, 2.0, 2.7], [0.5, 0.1, 0.7])]
    edges = [EDGES, (6.0, 9.0)]
    pool = Pooled(
        batch(mixtures, edges if pareto else None), Pools(np.zeros(2, int), np.array([0.8, 0.2]), 1)
    )
    members = [Reference(*each, own if pareto else None) for each, own in zip(mixtures, edges, strict=True)]
    expected = PooledReference(members, [4, 1])
    expected.breaks += [1.5, 2.0, 2.5]
    assert_measures_match(pool, expected, 1e-6)


def test_a_single_component_has_the_log_normal_closed_forms():
    single = batch([MIXTURES["single"]])
    assert_allclose(single.gini(), 2 * stats.norm.cdf(0.8 / np.sqrt(2)) - 1)
    assert_allclose(single.quantile(1e-12), stats.lognorm(0.8, scale=np.exp(1.5)).ppf(1e-12))
    assert_allclose(single.lorenz(0.3), stats.norm.cdf(stats.norm.ppf(0.3) - 0.8))


def test_everything_in_the_open_class_is_a_pareto_distribution():
    top = batch([([1.0], [12.0], [0.1])], EDGES)
    assert_allclose(
        [top.mean(), top.gini(), top.quantile(0.5)], np.reshape([45, 0.5, 15 * 2 ** (2 / 3)], (3, 1, 1))
    )
    assert top.moment(2).item() == np.inf


@pytest.mark.parametrize("tail", ["burr", "pareto"])
def test_an_open_class_without_probability_changes_nothing(tail):
    mixture = [([0.5, 0.5], [-3.0, -2.0], [0.1, 0.05])]
    ruled, plain = batch(mixture, EDGES, tail=tail), batch(mixture)
    assert ruled.probability[-1].item() == 0
    for measure in resolve(["mean", "median", "gini", "theil", "palma"]):
        assert_allclose(measure(ruled), measure(plain), rtol=1e-7)


def test_a_partial_moment_is_exact_where_its_order_is_the_index():
    top = batch([([1.0], [12.0], [0.1])], EDGES)
    assert_allclose(top.moment(1.5, 60), 1.5 * 15**1.5 * np.log(4))


@pytest.mark.parametrize(("edges", "tail"), [(None, None), (EDGES, "pareto"), (EDGES, "burr")])
def test_the_ends_of_the_range(edges, tail):
    d = batch([MIXTURES["typical"]], edges, tail=tail)
    values = [
        d.pdf(0),
        d.cdf(-1),
        d.sf(0),
        d.cdf(np.inf),
        d.quantile(0),
        d.quantile(1),
        d.lorenz(0),
        d.lorenz(1),
    ]
    assert_allclose(np.ravel(values), [0, 0, 1, 1, 0, np.inf, 0, 1])
    with pytest.raises(stmix.InputError, match="from 0 to 1"):
        d.quantile(90)


def test_class_probabilities_keep_their_precision_in_both_tails():
    shares = class_probabilities(
        batch([([1.0], [0.0], [0.1])]), np.exp([[-np.inf, -2, 0, 2, np.inf, np.inf]])
    )
    assert_allclose(shares.ravel(), [stats.norm.cdf(-20), 0.5, 0.5, stats.norm.sf(20), 0])


components = st.lists(
    st.tuples(st.floats(1e-4, 1), st.floats(-2, 5), st.floats(0.01, 3)), min_size=1, max_size=5
)


@given(components, st.floats(1e-6, 1 - 1e-6), st.booleans())
def test_any_mixture_has_the_right_quantiles_and_gini(parts, probability, pareto):
    weight, location, scale = np.transpose(parts)
    mixture, edges = (weight / weight.sum(), location, scale), EDGES if pareto else None
    distribution, expected = batch([mixture], edges), Reference(*mixture, edges)
    assert_allclose(1 - expected.sf(distribution.quantile(probability).item()), probability, rtol=1e-6)
    assert_allclose(distribution.gini(), expected.gini(), atol=1e-7)
    assert_allclose(
        Pooled(distribution, Pools(np.zeros(1, int), np.ones(1), 1)).gini(), expected.gini(), atol=1e-4
    )


def test_a_batch_gives_what_its_members_give_alone():
    """Which component is the wider one differs between the members."""
    mixtures = [MIXTURES["typical"], MIXTURES["narrow and far apart"]]
    for measure in resolve(["gini", "median", "p99"]):
        alone = [measure(batch([mixture], EDGES)).item() for mixture in mixtures]
        assert_allclose(measure(batch(mixtures, [EDGES] * 2)).ravel(), alone, rtol=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 3e-5)])
def test_it_can_be_jitted_and_vmapped(dtype, tolerance):
    body = batch([MIXTURES["typical"], MIXTURES["narrow and far apart"]], [EDGES] * 2)
    tilted = body.probability * np.array([0.9, 1.2, 1.1])[:, None, None]
    whole = tailed(replace(body, departed=tilted / tilted.sum(axis=0)), [EDGES] * 2, "burr")

    def figures(d):
        return d.mean(), d.gini(), d.quantile(0.999), d.lorenz(0.5), d.cdf(3), d.pdf(20), d.log_moment(1)

    with jax.enable_x64(True):
        by_area = jax.tree.map(lambda x: np.moveaxis(x, -2, 0)[..., 0].astype(dtype), whole)
        found = jax.jit(jax.vmap(figures))(by_area)
    assert {each.dtype for each in found} == {np.dtype(dtype)}
    assert_allclose(found, np.array(figures(whole))[..., 0], rtol=tolerance)
