import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stmix_jax as stmix
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.formula.evaluated import Evaluated
from stmix_jax.model.formula.transforms import is_closed
from tests.model.world import AREAS, data_of

YEARS = range(1997, 2011)


def yearly(years=YEARS):
    table = pd.MultiIndex.from_product([AREAS, years], names=["area", "period"]).to_frame(index=False)
    x, z = np.random.default_rng(0).uniform(1, 2, (2, len(table)))
    return table.assign(x=x, z=z, kind=np.where(x > 1.5, "town", "rural"), **{"land use": z})


def design_of(formula, table=None):
    return build_design(data_of(covariates=yearly() if table is None else table), formula)


@pytest.mark.parametrize(
    ("formula", "term", "expected"),
    [
        ("lag(x)", "lag(x)", lambda at: at("x", 2001)),
        ("lag(x, 2)", "lag(x, 2)", lambda at: at("x", 2000)),
        ("lag(x, offset=-1)", "lag(x, offset=-1)", lambda at: at("x", 2003)),
        ("lag(lag(log(x)))", "lag(lag(log(x)))", lambda at: np.log(at("x", 2000))),
        ("I(x - lag(x * z))", "I(x - lag(x * z))", lambda at: at("x", 2002) - at("x", 2001) * at("z", 2001)),
        ("lag(`land use`)", "lag(`land use`)", lambda at: at("z", 2001)),
        ("lag(Q('land use'))", "lag(Q('land use'))", lambda at: at("z", 2001)),
        ("C(lag(kind))", "C(lag(kind))[T.town]", lambda at: at("x", 2001) > 1.5),
        ("center(lag(x))", "center(lag(x))", lambda at: at("x", 2001) - at("x", YEARS[:-1]).mean()),
    ],
)
def test_lag_is_the_same_areas_earlier_value(formula, term, expected):
    wide = yearly().pivot(index="area", columns="period")
    design = design_of(formula, yearly().sample(frac=1, random_state=0))
    assert design.terms == ("Intercept", term)
    np.testing.assert_allclose(
        design.at(2002)[:, 1], expected(lambda name, when: wide[name][when].to_numpy())
    )


@given(
    st.sets(st.integers(0, 7 * len(YEARS) - 1), max_size=40),
    st.integers(1, 3),
    st.sampled_from([1, 5, 1 / 12]),
)
def test_lag_never_skips_a_missing_row(dropped, steps, step):
    table = yearly().drop(index=list(dropped))
    values = table.set_index(["area", "period"])["x"].to_dict()
    expected = [values.get((area, year - steps), np.nan) for area, year in values]
    found = Evaluated(f"lag(x, {steps})", table.assign(period=(table["period"] * step).round(3))).rows[:, 1]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("formula", ["z + lag(x)", "z + I(lag(x) > 1.5)", "z + C(lag(kind))"])
def test_the_first_period_has_no_lag(formula):
    with pytest.raises(stmix.InputError, match=r"term \S*lag.* area a in period 1997.*k steps earlier"):
        design_of(formula).at(1997)


def test_a_lag_needs_only_the_earlier_value():
    table = yearly()
    table.loc[table["period"] == 2010, "x"] = table.loc[table["period"] == 1999, "z"] = np.nan
    design = design_of("z + lag(x)", table)
    for year in (2000, 2010):
        np.testing.assert_array_equal(design.at(year)[:, 2], table.loc[table["period"] == year - 1, "x"])


@pytest.mark.parametrize(
    "term",
    [
        "x.shift(1)",
        "x.diff()",
        "x.cumsum()",
        "I(x.rolling(2, min_periods=1).mean())",
        "np.roll(x, 1)",
        "np.gradient(x)",
        "np.sort(x)",
        "I(x / x[0])",
        "I(x.index * x)",
        "I(x.groupby(area).shift(1))",
        "x.pipe(lag)",
    ],
)
def test_what_depends_on_row_order_is_refused(term):
    with pytest.raises(stmix.InputError, match=r"depends on the order.*lag\(x\)"):
        design_of(f"z + {term}")


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("x + x**2", "I(x**2)"),
        ("x + x^2", "I(x**2)"),
        ("(x)^3", "I(x**3)"),
        ("log(x) + log(x)**2", "I(log(x)**2)"),
        ("z:x**2", "I(x**2)"),
        ("(x:z)**2", "I((x * z)**2)"),
        ("`land use`^2", "I(`land use`**2)"),
        ("x**0.5", "I(x**0.5)"),
        ("(x + z)**0.5", "I((x + z)**0.5)"),
        ("x**z", "I(x**z)"),
        ("x + x*x", "I(x**2)"),
        ("x + x:x", "I(x**2)"),
        ("x:z:x", "I(x**2)"),
        ("x * (x + z)", "I(x**2)"),
        ("x + I(x^2)", "I(x**2)"),
        ("x - z", "I(x - z)"),
        ("lag(x, 0.5)", "lag(x, 2)"),
    ],
)
def test_arithmetic_outside_i_names_the_remedy(formula, remedy):
    with pytest.raises(stmix.InputError) as error:
        design_of(formula)
    assert remedy in str(error.value)


def test_a_slash_between_numbers_is_no_ratio():
    with pytest.warns(stmix.StmixWarning, match=r"I\(x / z\)"):
        assert design_of("x / z").terms == ("Intercept", "x", "x:z")


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("(x + z)**2", ["x", "z", "x:z"]),
        ("(x + z)^3", ["x", "z", "x:z"]),
        ("(x + z)*(x + z)", ["x", "z", "x:z"]),
        ("~ x*z - x:z", ["x", "z"]),
        ("x + I(x**2)", ["x", "I(x ** 2)"]),
        ("kind / z", ["kind[T.town]", "kind[rural]:z", "kind[town]:z"]),
        ("I(x - x.mean()) + x.rank()", ["I(x - x.mean())", "x.rank()"]),
        ("I(z.groupby(area).transform('mean'))", ["I(z.groupby(area).transform('mean'))"]),
    ],
)
def test_what_means_what_it_says_is_kept(formula, terms):
    assert list(design_of(formula).terms[1:]) == terms


@pytest.mark.parametrize(
    "formula",
    [
        "log(x) + I(log(x)**2) + x:z",
        "pspline(x, df=5) + bs(z, knots=[1.5]) + poly(lag(x, -1), 2)",
        "C(kind, contr.treatment('town')) + C(kind, Sum) + I(kind == 'town')",
        "np.where(`land use` > 1, np.sqrt(x), 0) + Q('land use') + {x / 1e3} + period",
    ],
)
def test_the_usual_transforms_are_closed(formula):
    assert is_closed(formula, list(yearly()))


@pytest.mark.parametrize(
    "formula",
    [
        "print(x)",
        "I(print)",
        "np.load('file')",
        "x.to_csv('file')",
        "I(x.__class__)",
        "I(np.log.at)",
        "I(np)",
        "log(x)(z)",
        "I(x[0])",
        "{[each for each in x]}",
        "{(lambda: x)()}",
        "{(log := x)}",
        "I(f'{x}')",
        "center(x, _state=z)",
        "center(**x)",
        "Q('a\"b')",
        'center(`a"b`)',
        "print(x) ~ z",
        "log(`print`)",
        "I(x",
    ],
)
def test_nothing_else_is_closed(formula):
    assert not is_closed(formula, [*yearly(), 'a"b'])
