"""The data and formula of each case. Only released names are used, so that an earlier release can run it."""

import numpy as np
import pandas as pd

import stmix_jax as stmix
from bench import common
from bench.us_splits import make_split, table


def states():
    """The counties merged into states: few areas, and samples of up to a million households."""

    def by_state(name, columns):
        return table(name).assign(**{column: table(name)[column].str[:2] for column in columns})

    sizes = by_state("sample_size", ["area"]).groupby(["area", "period"], as_index=False).sum()
    counts = by_state("counts", ["area"]).groupby(["area", "period", "lower", "upper"], dropna=False).sum()
    links = pd.read_csv(common.data_folder() / "us_counties" / "neighbors.csv", dtype=str).dropna()
    links = links.map(lambda area: area[:2]).query("area != neighbor").drop_duplicates()
    listed = np.setdiff1d(sizes["area"], links["area"])
    return stmix.IncomeData(
        counts.reset_index(),
        neighbors=pd.concat([links, pd.DataFrame({"area": listed})]),
        sample_size=sizes,
        prices=table("prices"),
    )


def load(case, seed=0):
    """The seed picks the split of `small_samples` and `held_out`."""
    if case == "setting_1":
        simulation = stmix.simulate()
        return simulation.data, simulation.formula
    if split := {"small_samples": "small", "held_out": "holdout"}.get(case):
        return make_split(split, seed).data, common.US_FORMULA
    formula = {"us_counties": common.US_FORMULA, "japan_2018": common.JAPAN_FORMULA}.get(case, "1")
    return states() if case == "states" else getattr(common, case)(), formula
