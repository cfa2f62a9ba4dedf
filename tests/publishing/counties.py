"""Two Census exports of a few counties, of which one was split in between, and a made-up fit of them."""

from functools import cache

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import stmix_jax as stmix
from tests.posterior.made_up import made_up_fit

COUNTIES = {
    "02020": "Anchorage Municipality, Alaska",
    "02063": "Chugach Census Area, Alaska",
    "02261": "Valdez-Cordova Census Area, Alaska",
    "05001": "Arkansas County, Arkansas",
    "05049": "Fulton County, Arkansas",
    "11001": "District of Columbia, District of Columbia",
    "13121": "Fulton County, Georgia",
    "20001": "Allen County, Kansas",
    "29189": "St. Louis County, Missouri",
    "53033": "King County, Washington",
}


def export(codes, withheld=()):
    classes = ["Less than $10,000", "$10,000 to $49,999", "$50,000 to $99,999", "$100,000 or more"]
    labels = ["Estimate!!Total:", *(f"Estimate!!Total:!!{each}" for each in classes)]
    rows = [["Geography", "Geographic Area Name", *labels]]
    for code in codes:
        counts = ["-"] * 5 if code in withheld else [6000, 500, 2500, 2000, 1000]
        rows.append([f"0500000US{code}", COUNTIES.get(code, f"No. {code} County, Ohio"), *counts])
    return pd.DataFrame(rows, columns=["GEO_ID", "NAME", *(f"B19001_00{n}E" for n in range(1, 6))])


def read(*exports):
    with pytest.warns(stmix.StmixWarning, match="no margins"):
        return stmix.read_census(list(exports), period=["2011-2015", "2016-2020"])


@cache
def census_fit():
    counts = read(export(sorted(set(COUNTIES) - {"02063"})), export(sorted(set(COUNTIES) - {"02261"})))
    data = stmix.IncomeData(counts, sampling_fraction=0.02, prices={2015: 90, 2020: 100})
    return made_up_fit(data, "1", locations=np.log([25_000, 50_000, 90_000]))


def county_shapes():
    boxes = [shapely.box(x, 40, x + 1, 41) for x in range(len(COUNTIES))]
    return geopandas.GeoDataFrame({"GEOID": list(COUNTIES)}, geometry=boxes, crs=4326)
