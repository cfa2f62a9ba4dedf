"""What a careful analyst would do for US counties without this package."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from bench.common import US_FORMULA, data_folder
from bench.us_splits import KEY, MEASURES, full_data, published, table
from stmix_jax import Model
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design

EARTH_RADIUS_KM = 6371
BLOCK = 150


def direct_measures(edges, counts, shared_index=False):
    """Mean, median and Gini [cell, 3] with households at class midpoints and a Pareto top class.

    The index comes from the last two classes, the county's own or all counties' together. It is kept at 2 or
    more: a small sample has so few households there that a floor of 1.5 adds 4 points to the mean's error.
    """
    shares = counts / counts.sum(1, keepdims=True)
    top, before = shares[:, -1], shares[:, -2]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 1 + (before.sum() / top.sum() if shared_index else np.where(top > 0, before / top, np.inf))
    index = np.clip(np.log(ratio) / np.log(edges[:, -2] / edges[:, -3]), 2, 20)
    points = np.column_stack([(edges[:, :-2] + edges[:, 1:-1]) / 2, edges[:, -2] * index / (index - 1)])
    income = shares * points
    mean = income.sum(1)
    gini = 1 - (shares * (2 * income.cumsum(1) - income)).sum(1) / mean

    rows, below = np.arange(len(shares)), shares.cumsum(1)
    middle = (below >= 0.5).argmax(1)
    lower, upper = edges[rows, middle], edges[rows, middle + 1]
    inside = 1 - (below[rows, middle] - 0.5) / shares[rows, middle]
    median = np.where(np.isfinite(upper), lower + inside * (upper - lower), lower * (2 * top) ** (1 / index))
    return np.column_stack([mean, median, gini])


def _tidy(areas, periods, values):
    wide = pd.DataFrame(values, columns=MEASURES).assign(area=areas, period=periods)
    return wide.melt(KEY, var_name="measure", value_name="estimate")


def each_county_alone(data, shared_index=False):
    cells = data.cells
    values = direct_measures(cells.edges, cells.counts, shared_index)
    return _tidy(data.areas[cells.area], data.rounds[cells.round], values)


@cache
def county_positions():
    """The mean of each boundary's points, in kilometers from the center of the earth, in the areas' order."""
    import geopandas

    data = full_data()
    shapes = geopandas.read_file(data_folder() / "us_counties" / "counties.topojson", layer="counties")
    angles = np.radians(shapes.set_index("id").get_coordinates())
    ring = np.cos(angles["y"])
    points = pd.concat([ring * np.cos(angles["x"]), ring * np.sin(angles["x"]), np.sin(angles["y"])], axis=1)
    positions = points.groupby(level=0).mean().reindex(data.areas).to_numpy(copy=True)
    for county in np.flatnonzero(np.isnan(positions[:, 0])):  # too small for the simplified map
        positions[county] = np.nanmean(positions[data.adjacency[[county]].indices], axis=0)
    return EARTH_RADIUS_KM * positions


def _signal_covariance(distance, parameters):
    """An exponential covariance, and a nugget for what is a county's own."""
    sill, reach, nugget = parameters
    return sill * np.exp(-distance / reach) + nugget * (distance == 0)


def _fit_covariance(positions, residuals, noise):
    """Maximum likelihood, with compact blocks of counties taken as independent."""
    _, labels = kmeans2(positions, len(positions) // BLOCK, minit="++", seed=0)
    blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    distances = [cdist(positions[block], positions[block]) for block in blocks]

    def deviance(log_parameters):
        total = 0.0
        for block, distance in zip(blocks, distances, strict=True):
            covariance = _signal_covariance(distance, np.exp(log_parameters)) + np.diag(noise[block])
            root = linalg.cholesky(covariance, lower=True)
            whitened = linalg.solve_triangular(root, residuals[block], lower=True)
            total += whitened @ whitened + 2 * np.log(root.diagonal()).sum()
        return total / len(residuals)

    start = np.log([residuals.var() / 3, 300, residuals.var() / 3])
    bounds = [(value - 7, value + 3) for value in start]
    return np.exp(optimize.minimize(deviance, start, method="L-BFGS-B", bounds=bounds, tol=1e-6).x)


def _krige(design, seen, values, noise):
    """Universal kriging for all counties, from values with known sampling variances at those seen."""
    positions = county_positions()
    residuals = values - design[seen] @ linalg.lstsq(design[seen], values)[0]
    signal = _signal_covariance(
        cdist(positions, positions[seen]), _fit_covariance(positions[seen], residuals, noise)
    )
    factor = linalg.cho_factor(signal[seen] + np.diag(noise), overwrite_a=True)
    weighted = linalg.cho_solve(factor, design[seen])
    trend = design @ np.linalg.solve(weighted.T @ design[seen], weighted.T @ values)
    return trend + signal @ linalg.cho_solve(factor, values - trend[seen])


def kriged_regression(data, neighbor_means=False):
    """The log direct estimates regressed on the model's covariates, with kriged residuals.

    A county's mean over the rounds and each round's departure from it are kriged separately, so that rounds
    share what persists. A direct estimate has sampling variance v / n, with v from resampling class shares.
    `neighbor_means` gives the regression the neighbors' covariates, as the extended model has them.
    """
    cells, rounds, seen = data.cells, len(data.rounds), np.flatnonzero(data.observed.all(1))
    if len(cells.area) != rounds * len(seen):
        raise ValueError("Every county must be seen in all rounds or in none.")
    sizes = cells.counts.sum(1, keepdims=True)
    resampled = np.random.default_rng(0).multinomial(100, cells.counts / sizes)
    direct, again = (np.log(direct_measures(cells.edges, each, True)) for each in (cells.counts, resampled))
    variances = 100 * np.mean((again - direct) ** 2, axis=0) / sizes
    x = np.log(_income_per_head().loc[data.areas, data.rounds].to_numpy().T)
    slopes = np.stack([x - x.mean(), (x - x.mean()) ** 2], axis=-1)
    if neighbor_means:
        formula = model_design(
            data, build_design(data, US_FORMULA), Model(wide_neighbors=True, neighbor_means=True)
        )
        slopes = np.stack([formula.at(period)[:, 1:] for period in data.rounds])
        slopes = slopes - slopes.mean((0, 1))
    between, *within = (
        np.insert(each, 0, 1, axis=1) for each in (slopes.mean(0), *(slopes - slopes.mean(0)))
    )
    estimates = np.empty((rounds, len(data.areas), len(MEASURES)))
    for measure in range(len(MEASURES)):
        values, noise = (each[:, measure].reshape(rounds, -1) for each in (direct, variances))
        level, level_noise = values.mean(0), noise.mean(0) / rounds
        estimates[..., measure] = _krige(between, seen, level, level_noise)
        for t, design in enumerate(within):
            departure_noise = noise[t] * (1 - 2 / rounds) + level_noise
            estimates[t, :, measure] += _krige(design, seen, values[t] - level, departure_noise)
    return pd.concat(
        _tidy(data.areas, period, np.exp(each)) for period, each in zip(data.rounds, estimates, strict=True)
    )


def _income_per_head():
    return table("covariates").pivot(index="area", columns="period", values="income_per_head")


def carried_forward(estimates, start=2015, end=2020):
    """Mean and median grow as income per head does, in constant prices; the Gini index stays."""
    covariate = _income_per_head()
    rows = estimates[estimates["period"] == start]
    growth = rows["area"].map(covariate[end] / covariate[start]).where(rows["measure"] != "gini", 1.0)
    return rows.assign(period=end, estimate=rows["estimate"] * growth)


def published_carried_forward(_data):
    """For reference only, since it reads published figures. A missing one is replaced by the direct one."""
    rows = each_county_alone(full_data()).merge(published(), how="left")
    return carried_forward(
        rows[[*KEY, "measure"]].assign(estimate=rows["published"].fillna(rows["estimate"]))
    )


BASELINES = {
    "small": {
        "alone": each_county_alone,
        "alone_shared_index": lambda data: each_county_alone(data, shared_index=True),
        "kriging": kriged_regression,
    },
    "holdout": {
        "kriging": kriged_regression,
        "kriging_neighbor_means": lambda data: kriged_regression(data, neighbor_means=True),
    },
    "forecast": {
        "carried_forward": lambda data: carried_forward(each_county_alone(data, shared_index=True)),
        "published_carried_forward": published_carried_forward,
    },
    "full": {"alone": each_county_alone},
}
