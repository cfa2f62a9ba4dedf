"""The two simulation settings of Kobayashi, Sugasawa and Kawakubo (section 4), with their truth."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree
from scipy.special import ndtr, softmax

from ..errors import InputError
from .income_data import IncomeData

PERIODS = 31
# The survey rounds, followed by the period to forecast.
_SCHEDULES = {"low": range(1, 27, 5), "medium": range(1, 32, 3), "high": range(1, 22)}
_EDGES = np.array([0, 1, 2, 3, 4, 5, 7, 10, 15, np.inf])
_BETA = np.array([[0.5, 0, 1], [-0.5, 1, 0], [2, -1, -1]])
_BLOCKS_PER_SIDE = 7

ByArea = Float[np.ndarray, "... period area"]
Components = Float[np.ndarray, "component period area"]


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data and the truth behind them.

    Attributes:
        data: Counts of the observed areas in the survey rounds, with the neighbors of all areas and the
            covariates `x1` and `x2` for periods 1 to 31.
        formula: The formula that generated the data.
        forecast_period: The period after the last round, kept back to test forecasts.
        truth: Columns area, period, measure and value: the mean, median and Gini of every area in the rounds
            and the forecast period.
        counts: Counts of every area, observed or not, in the rounds and the forecast period.
        parameters: `beta` (component, term), `sigma` (component), `mu` (contrast), `u` (contrast, area) and
            `eta` (contrast, period 1 to 31), as generated and not centered. Setting 1 adds `tau`, `rho` and
            `alpha` (per period); setting 2 adds `block_effect` (contrast, block), which `u` leaves out.
        locations: Columns area, x, y and block (0 to 48).
    """

    data: IncomeData
    formula: str
    forecast_period: float
    truth: pd.DataFrame = field(repr=False)
    counts: pd.DataFrame = field(repr=False)
    parameters: dict[str, np.ndarray] = field(repr=False)
    locations: pd.DataFrame = field(repr=False)


class World(NamedTuple):
    """What a survey is drawn from. Points lie between -1 and 1, and `households` are the sample sizes."""

    points: Float[np.ndarray, "area 2"]
    pairs: Int[np.ndarray, "pair 2"]
    x: Float[np.ndarray, "period area 2"]
    households: Int[np.ndarray, "period area"]
    effects: dict[str, np.ndarray]
    sigma: float


def simulate(
    setting: Literal[1, 2] = 1,
    frequency: Literal["low", "medium", "high"] = "low",
    *,
    seed: int = 0,
    areas: int = 1700,
    observed: int = 800,
    sigma: float = 0.5,
) -> Simulation:
    """Simulate grouped incomes from a mixture of three log-normals, as in the paper.

    Args:
        setting: 1 draws the mixing weights from the model itself. 2 gives them linear trends in space and
            time, and a random effect for each of 7 x 7 blocks.
        frequency: "low" has rounds 1, 6, ..., 21 and forecasts 26; "medium" has 1, 4, ..., 28 and forecasts
            31; "high" has 1, 2, ..., 20 and forecasts 21. With one seed, all three thin the same history.
        seed: Seed of the random numbers.
        areas: Number of areas, scattered over a square. The radius within which areas are neighbors scales
            with it, so that an area has about five neighbors.
        observed: Number of areas with counts; they are the first ones.
        sigma: The standard deviation of log income in each component.

    Returns:
        A record with `data`, `formula`, `forecast_period`, `truth`, `counts`, `parameters` and `locations`.
    """
    _check_arguments(setting, frequency, seed, areas, observed)
    if not (isinstance(sigma, Real) and 0.01 <= sigma <= 5):
        raise InputError.of("unusable-sigma", sigma=sigma)
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (areas, 2))
    pairs = KDTree(points).query_pairs(0.065 * np.sqrt(1700 / areas), output_type="ndarray")
    x = rng.uniform(size=(PERIODS, areas, 2))
    households = rng.integers(100, 500, (PERIODS, areas), endpoint=True)
    effects = model_effects(rng, pairs, areas) if setting == 1 else _trend_effects(rng, points)
    return survey(rng, World(points, pairs, x, households, effects, sigma), frequency, observed)


def survey(rng: np.random.Generator, world: World, frequency: str, observed: int) -> Simulation:
    """Draw the counts, of which the first `observed` areas' are the data."""
    points, pairs, x, households, effects, sigma = world
    areas = len(points)
    ids = np.array([f"A{number:0{len(str(areas))}d}" for number in range(1, areas + 1)], dtype=object)
    block = ((points + 1) / 2 * _BLOCKS_PER_SIDE).astype(int) @ [1, _BLOCKS_PER_SIDE]
    by_area = effects["u"] + (effects["block_effect"][:, block] if "block_effect" in effects else 0)
    logits = by_area[:, None, :] + effects["eta"][:, :, None]
    weight = softmax(np.concatenate([np.zeros_like(logits[:1]), logits]), axis=0)
    location = _BETA[:, :1, None] + np.einsum("kp,tap->kta", _BETA[:, 1:], x)
    # Grouping draws from a mixture gives multinomial counts, so no household needs to be drawn.
    below = [np.zeros((PERIODS, areas)), *(_cdf(z, weight, location, sigma) for z in np.log(_EDGES[1:]))]
    drawn = rng.multinomial(households, np.diff(np.stack(below, axis=-1)).clip(0, 1))

    periods = np.array(_SCHEDULES[frequency], dtype=float)
    kept = periods.astype(int) - 1
    counts = _grid(ids, periods, lower=_EDGES[:-1], upper=_EDGES[1:]).assign(count=drawn[kept].ravel())
    truth = _grid(ids, periods, measure=np.array(["mean", "median", "gini"]))
    truth["value"] = _measures(weight[:, kept], location[:, kept], sigma).ravel()
    data = IncomeData(
        counts[counts["area"].isin(ids[:observed]) & (counts["period"] < periods[-1])],
        neighbors=pd.DataFrame(ids[pairs], columns=["area", "neighbor"]),
        covariates=_grid(ids, np.arange(1.0, PERIODS + 1)).assign(x1=x[..., 0].ravel(), x2=x[..., 1].ravel()),
    )
    return Simulation(
        data=data,
        formula="x1 + x2",
        forecast_period=float(periods[-1]),
        truth=truth,
        counts=counts,
        parameters={"beta": _BETA.copy(), "sigma": np.full(3, float(sigma)), "mu": np.zeros(2), **effects},
        locations=pd.DataFrame({"area": ids, "x": points[:, 0], "y": points[:, 1], "block": block}),
    )


def _check_arguments(setting: Any, frequency: Any, seed: Any, areas: Any, observed: Any) -> None:
    if setting not in (1, 2):
        raise InputError.of("unusable-setting", setting=setting)
    if frequency not in list(_SCHEDULES):
        raise InputError.of("unusable-frequency", frequency=frequency)
    for name, value, least in [("seed", seed, 0), ("areas", areas, 1), ("observed", observed, 1)]:
        if not isinstance(value, Integral) or int(value) < least:
            raise InputError.of("unusable-simulation-size", source=name, least=least, value=value)
    if observed > areas:
        raise InputError.of("observed-exceeds-areas", observed=observed, areas=areas)


def model_effects(
    rng: np.random.Generator, pairs: Int[np.ndarray, "pair 2"], areas: int
) -> dict[str, np.ndarray]:
    rho, tau, alpha = np.array([0.7, 0.9]), np.full(2, 0.3), np.full(2, 0.06)
    half = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(areas, areas))
    adjacency = half + half.T
    averaging = sparse.diags_array(1 / np.maximum(adjacency.sum(axis=1), 1)) @ adjacency
    u = [
        spsolve((sparse.eye_array(areas) - correlation * averaging).tocsc(), rng.normal(0, scale, areas))
        for correlation, scale in zip(rho, tau, strict=True)
    ]
    eta = rng.normal(0, alpha[:, None], (2, PERIODS)).cumsum(axis=1)
    return {"u": np.array(u), "eta": eta, "tau": tau, "rho": rho, "alpha": alpha}


def _trend_effects(rng: np.random.Generator, points: Float[np.ndarray, "area 2"]) -> dict[str, np.ndarray]:
    slope, time = points[:, 0] - points[:, 1], np.arange(1, PERIODS + 1)
    return {
        "u": np.array([slope, -slope]),
        "eta": np.array([time / 10 - (PERIODS + 1) / 20, time / 20 - PERIODS / 20]),
        "block_effect": rng.normal(0, 0.3, (2, _BLOCKS_PER_SIDE**2)),
    }


def _cdf(log_income: float | ByArea, weight: Components, location: Components, sigma: float) -> ByArea:
    return (weight * ndtr((log_income - location) / sigma)).sum(axis=0)


def _measures(weight: Components, location: Components, sigma: float) -> Float[np.ndarray, "period area 3"]:
    """Mean, median and Gini of the true mixtures."""
    income = weight * np.exp(location + sigma**2 / 2)
    mean = income.sum(axis=0)
    richer = 2 * ndtr((location[:, None] - location[None] + sigma**2) / (np.sqrt(2) * sigma)) - 1
    gini = np.einsum("jta,kta,jkta->ta", income, weight, richer) / mean
    low, high = location.min(axis=0), location.max(axis=0)
    for _ in range(50):
        middle = (low + high) / 2
        above = _cdf(middle[None], weight, location, sigma) > 0.5
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.stack([mean, np.exp(low), gini], axis=-1)


def _grid(ids: np.ndarray, periods: Float[np.ndarray, " period"], **inner: np.ndarray) -> pd.DataFrame:
    """One row for each period, area and entry of the `inner` columns, in that order."""
    depth = max(map(len, inner.values()), default=1)
    columns = {name: np.tile(values, len(periods) * len(ids)) for name, values in inner.items()}
    area, period = np.tile(np.repeat(ids, depth), len(periods)), np.repeat(periods, len(ids) * depth)
    return pd.DataFrame({"area": area, "period": period, **columns})
