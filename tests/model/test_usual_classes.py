from itertools import pairwise

import numpy as np
import pandas as pd

import stmix_jax as stmix
from stmix_jax.model.usual_classes import has_usual_edges, nearest_round, usual_edges

CLASSES = {
    ("a", 2008): [0, 1, 5],
    ("b", 2008): [0, 2, 4, 5],
    ("c", 2008): [0, 2, 4, 5],
    ("a", 2018): [0, 3],
    ("b", 2018): [0, 3],
}


def data():
    rows = [(*cell, *ends, 10) for cell, edges in CLASSES.items() for ends in pairwise([*edges, np.inf])]
    counts = pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"])
    return stmix.IncomeData(counts, prices={2008: 50, 2018: 100})


def test_usual_edges_are_the_most_common_in_base_prices():
    assert usual_edges(data()).tolist() == [[0, 4, 8, 10, np.inf], [0, 3, np.inf, np.inf, np.inf]]
    assert has_usual_edges(data()).tolist() == [False, True, True, True, True]


def test_a_period_midway_takes_the_later_round():
    assert [nearest_round(data(), period) for period in (1990, 2012, 2013, 2030)] == [0, 0, 1, 1]
