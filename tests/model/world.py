"""A small, awkward data set, the models fitted to it, and random points of their parameter spaces."""

from functools import cache

import numpy as np
import pandas as pd

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.layout import Parameters
from stmix_jax.model.options import PRESETS
from stmix_jax.result.reporting import local_effects, shared_parameters, without_padding
from stmix_jax.result.settings import Settings

# d is never observed and alone links c to e; b and f miss a round; g is an island.
AREAS = list("abcdefg")
LINKS = [("a", "b"), ("a", "c"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "f")]
EDGES = {2000: [2, 4, 8], 2002: [1.5, 3, 5, 7, 11], 2008: [3, 6, 9, 14]}
ROUNDS = list(EDGES)
PRICES = {1997: 70.0, 2000: 80.0, 2002: 85.0, 2003: 87.0, 2006: 95.0, 2008: 100.0, 2010: 104.0, 2016: 120.0}
PRIORS = stmix.Priors(
    c_beta=7,
    a_sigma=1.5,
    c_mu=3,
    a_tau=2.5,
    c_eta=2,
    a_alpha=4,
    b_spline=0.02,
    a_level=6,
    c_weight=0.7,
    c_tail=0.09,
    c_tail_area=0.01,
)
KNOWN_MEANS = pd.DataFrame(
    [
        ("one", "a", 2000, 1.0, 6.0, 0.5),
        ("pair", "c", 2002, 0.3, 7.5, 0.4),
        ("pair", "d", 2002, 0.7, 7.5, 0.4),
        ("three", "a", 2008, 0.5, 9.5, 0.1),
        ("three", "c", 2008, 0.2, 9.5, 0.1),
        ("three", "e", 2008, 0.3, 9.5, 0.1),
        ("last", "g", 2008, 1.0, 9.0, 0.9),
    ],
    columns=["group", "area", "period", "weight", "mean", "se"],
)
# formula, model, components, whether means are known
CASES = {
    "standard": ("x + z", PRESETS["standard"], 3, False),
    "one_component": ("1", PRESETS["standard"], 1, False),
    "two_way": ("x", PRESETS["two_way"], 3, False),
    "spatial_only": ("x", PRESETS["spatial_only"], 2, False),
    "spline": ("z + pspline(x, df=5)", PRESETS["standard"], 2, False),
    "extended": ("x", PRESETS["extended"], 3, True),
    "pareto_means": ("x", stmix.Model(tail="pareto", tail_pooling=True), 2, True),
    "departures": ("x", stmix.Model(class_departures=True), 2, False),
    "independent_level": (
        "x",
        stmix.Model(spatial="independent", temporal="independent", level=True),
        2,
        False,
    ),
    "trend_alone": ("x", stmix.Model(area_trend=True), 2, False),
    "separate_extended": (
        "x",
        stmix.Model(temporal="separate", level=True, area_trend=True, area_round=True),
        2,
        True,
    ),
}


@cache
def tables():
    rng, rows = np.random.default_rng(0), []
    for period, shared in EDGES.items():
        for area in AREAS:
            edges = [0, *([2.5, 10] if (area, period) == ("e", 2002) else shared), np.inf]
            if area != "d" and (area, period) not in [("b", 2000), ("f", 2008)]:
                counts = rng.integers(0, 60, len(edges) - 1) / 2
                rows += [(area, period, *each) for each in zip(edges, edges[1:], counts, strict=False)]
    covariates = pd.MultiIndex.from_product([AREAS, PRICES], names=["area", "period"]).to_frame(index=False)
    return {
        "counts": pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"]),
        "neighbors": pd.DataFrame(LINKS, columns=["area", "neighbor"]),
        "covariates": covariates.assign(
            x=rng.normal(50, 10, len(covariates)), z=rng.uniform(size=len(covariates))
        ),
        "prices": pd.DataFrame({"period": list(PRICES), "index": list(PRICES.values())}),
    }


def data_of(**replaced):
    return stmix.IncomeData(**tables() | replaced, sampling_fraction=1, surveyed_only=False)


@cache
def job_of(case, chains=1):
    formula, model, components, known = CASES[case]
    data = data_of(known_means=KNOWN_MEANS if known else None)
    settings = Settings(components=components, chains=chains)
    return prepare(data, model_design(data, build_design(data, formula), model), model, PRIORS, settings)


def random_point(problem, rng, *leading):
    layout = problem.layout
    shapes = [
        (layout.coefficients.size,),
        (layout.hyper.size,),
        (layout.fields.size, len(AREAS)),
        (layout.cell_effects.size, len(problem.area)),
    ]
    spreads = 0.3, 1, 0.3, 0.1
    return Parameters(
        *(rng.normal(0, sd, (*leading, *shape)) for sd, shape in zip(spreads, shapes, strict=True))
    )


def report(problem, scaling, draws):
    """The shared parameters and the local effects, as a fit has them."""
    effects, means = local_effects(problem, draws)
    shared = shared_parameters(problem, scaling, *draws[:2], means)
    return shared, without_padding(effects, problem.layout, scaling)
