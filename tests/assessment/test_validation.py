import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.assessment import comparison
from stmix_jax.assessment.validation import score_counts
from tests.assessment.fits import near_truth, simulation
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
