import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.assessment import comparison
from stmix_jax.assessment.validation import score_counts
from tests.assessment import windows
from tests.assessment.fits import near_truth, shares_by_hand, simulation
from tests.baselines.tables import counts_table

pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.ConvergenceWarning")


@pytest.fixture
def fitted(monkeypatch):
    """The data and options of every fit. The fits themselves are the truth, shifted unless K is 3."""
    calls = []

    def fit(data, formula, **options):
        calls.append((data, options))
        return near_truth(data, shift=0.3 * (options.get("components", 3) != 3))

    monkeypatch.setattr(comparison.fitting, "fit", fit)
    return calls


def test_scores_by_hand():
    predicted = pd.DataFrame({"count": [0, 3, 9], "estimate": [1, 5, 9], "low": [0, 4, 5], "high": [2, 6, 9]})
    expected = {"rmse": np.sqrt(5 / 3), "coverage": 2 / 3, "rae_50": 0.5, "rae_90": 0.9, "rae_99": 0.99}
    assert score_counts(predicted) == pytest.approx(expected)


def test_models_share_the_hidden_areas_and_never_see_them(fitted):
    data = simulation().data
    table = stmix.validate(
        data, "x1 + x2", models={"right": "standard", "wrong": {"components": 2}}, chains=2
    )
    (first, options), (second, _) = fitted
    assert first.fingerprint() == second.fingerprint()
    assert options["chains"] == 2
    hidden = data.counts[~data.counts["area"].isin(first.counts["area"])]
    assert table[["areas", "counts"]].to_numpy().tolist() == [[5, 225]] * 2
    expected = score_counts(stmix.predict_counts(near_truth(first), hidden))
    assert table.iloc[0][list(expected)].to_dict() == expected
    assert table["coverage"][0] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 225) > table["coverage"][1]


def test_last_round_and_named_areas(fitted):
    assert stmix.validate(simulation().data, "1", hold_out="last_round")["counts"][0] == 20 * 9
    assert stmix.validate(simulation().data, "1", hold_out=["A03", "A03", "A07"])["counts"][0] == 2 * 5 * 9
    assert fitted[0][0].rounds.tolist() == [1, 6, 11, 16]
    assert np.flatnonzero(~fitted[1][0].observed[:20, 0]).tolist() == [2, 6]


@pytest.mark.parametrize(
    ("hold_out", "line"), [(1, [1, 0, 0, 0]), (11, [0, 0.5, 0.5, 0]), (21, [0, 0, 0, 1])]
)
def test_any_round_is_hidden_and_the_ruler_is_a_line_through_the_others(fitted, hold_out, line):
    data = simulation().data
    table = stmix.validate(data, "x1 + x2", hold_out=hold_out)
    training = fitted[0][0]
    assert sorted([*training.rounds, hold_out]) == data.rounds.tolist()
    shares = np.tensordot(line, shares_by_hand(near_truth(training)).mean(0).reshape(4, 20, 9), 1)
    counts = data.cells.counts[data.rounds[data.cells.round] == hold_out]
    error = shares * counts.sum(1, keepdims=True) - counts
    assert table["ruler_rmse"].item() == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-4)
    assert table["ruler_rae_50"].item() == pytest.approx(np.median(abs(error) / (counts + 1)), rel=1e-4)
    assert "ruler_rmse" not in stmix.validate(data, "x1 + x2")


@pytest.mark.parametrize(
    ("hold_out", "tables"),
    [
        (2016, ["2016", "2016", "2015-2019"]),
        ("last_round", ["2019", "2018-2019", "2015-2019"]),
        ("2010-2014", ["2011", "2013", "2010-2014", "2010-2014"]),
        (["small"], ["2010-2014", "2015-2019"]),
    ],
)
def test_a_hidden_window_is_scored_as_a_window(monkeypatch, hold_out, tables):
    kept = []
    monkeypatch.setattr(
        comparison.fitting, "fit", lambda data, *_, **__: kept.append(data) or windows.true_fit(data)
    )
    scores = stmix.validate(windows.windowed_data(), "x", hold_out=hold_out).iloc[0]
    assert scores["counts"] == 5 * len(tables) == 5 * (12 - len(kept[0].spans))
    # A window that is taken for its last year is off by tens of households in each class.
    assert scores["rmse"] < 1
    if "ruler_rmse" in scores:
        rounds = kept[0].rounds
        by_round = np.array([windows.shares(int(year)) for year in rounds]).T
        errors = []
        for table in tables:
            years = np.arange(int(table[:4]), int(table[-4:]) + 1)
            errors += [[np.interp(years, rounds, each).mean() for each in by_round] - windows.shares(table)]
        assert scores["ruler_rmse"] == pytest.approx(2000 * np.sqrt(np.mean(np.square(errors))), abs=0.3)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"models": ["standard", "dagum"]}, "baseline-of-windows"),
        ({"hold_out": "2010-2019"}, "no-round-to-hide"),
    ],
)
def test_what_windows_rule_out_fails_before_any_fit(fitted, options, code):
    with pytest.raises(stmix.InputError) as caught:
        stmix.validate(windows.windowed_data(), "x", **options)
    assert caught.value.code == code and not fitted


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": ["standard", "dagum"], "hold_out": "last_round"}, "cannot predict 21"),
        ({"models": ["standard", "spatial_only"], "hold_out": "last_round"}, "cannot predict 21"),
        ({"models": ["standard", "gb2"]}, "singh_maddala"),
        ({"models": {"a": "standard", "b": {"formula": "x3"}}}, "x3"),
        ({"models": {"a": {"model": "dagum", "components": 2}}}, "no option 'components'"),
        ({"models": []}, "empty"),
        ({"model": "two_way"}, "models="),
        ({"hold_out": ["A30"]}, "no counts to hide"),
        ({"hold_out": "rounds"}, "last_round"),
        ({"hold_out": 12}, "12"),
        ({"hold_out": True}, "a round such as"),
        ({"models": "spatial_only", "hold_out": 11}, "cannot predict 11"),
        ({"fraction": 25}, "between 0 and 1"),
        ({"fraction": 0.001}, "hides 0 of the 20"),
    ],
)
def test_bad_plans_fail_before_any_fit(fitted, arguments, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.validate(simulation().data, "1", **arguments)
    assert not fitted


def test_dagum_predicts_a_hidden_area_in_its_own_classes():
    # Every area has the log-logistic distribution with median 3 and index 2, which both families contain.
    def counts(areas, edges):
        shares = -np.diff(1 / (1 + (np.array(edges) / 3) ** 2))
        return counts_table(dict.fromkeys(areas, 1500 * shares), edges)

    table = pd.concat([counts("abc", [0, 1, 2, 4, 8, np.inf]), counts("d", [0, 3, 5, np.inf])])
    data = stmix.IncomeData(table, neighbors=pd.DataFrame({"area": list("abc"), "neighbor": list("bcd")}))
    scores = stmix.validate(data, models=["dagum", "singh_maddala"], hold_out=["d"], draws=100)
    assert scores["counts"].tolist() == [3, 3]
    assert scores["coverage"].tolist() == [1, 1]
    # The 4,500 households seen give each share a relative standard error of 2 to 3%.
    assert (scores["rae_99"] < 0.05).all()


@pytest.mark.slow
def test_a_real_fit_covers_hidden_counts(small_simulation):
    table = stmix.validate(
        small_simulation.data, small_simulation.formula, fraction=0.1, draws=250, progress=False
    )
    # The 180 counts of four areas are correlated, and count as about 40.
    assert table["coverage"][0] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 40)
    assert table["rae_50"][0] < 0.25
