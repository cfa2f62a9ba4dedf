"""The demo's invented island: districts with borders and names, and incomes that differ by region."""

from itertools import product

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.spatial import KDTree, Voronoi

from .simulation import PERIODS, Simulation, World, model_effects, survey

Points = Float[np.ndarray, "point 2"]

_CITIES = np.array([[0.42, 0.1], [-0.5, -0.12], [-0.05, 0.33]])
_REGIONS = {"East": (0.45, 0.15), "West": (-0.5, 0), "North": (-0.1, 0.3), "South": (0.05, -0.3)}
_STEMS = "Alder Ash Bram Cold Elm Fair Fern Glen Hazel High Kings Lark Mill Oak Red Rush Salt Stone Thorn Wil"
_ENDINGS = "bourne bridge brook bury by combe dale field ford gate ham haven holt mere moor stead ton wick"


def island(areas: int, observed: int, seed: int = 1) -> tuple[Simulation, pd.DataFrame]:
    """The districts have columns area, name, region, households, x, y and ring, a closed polygon."""
    rng = np.random.default_rng(seed)
    points, pairs, rings = _districts(rng, areas)
    east, north = points.T
    urban = _closeness(points, 0.22).max(axis=1)
    effects = model_effects(rng, pairs, areas)
    # The third component is the richest. It is common in the cities and the northeast.
    wealth = 1.5 * urban + 0.5 * east + 0.9 * north
    richer, time = np.array([[-0.5], [0.8]]), np.linspace(-0.5, 0.5, PERIODS)[:, None]
    effects["u"] = 0.6 * effects["u"] + richer * (wealth - wealth.mean())
    effects["eta"] = 0.2 * effects["eta"] + richer * (0.4 + 0.5 * time.T)
    # The second covariate rises in the west and falls in the east.
    x = np.stack([0.5 + 0.25 * np.sin(4 * north + 2 * east) + 0 * time, 0.5 - time * east], -1)
    x += rng.uniform(-0.12, 0.12, (areas, 2)) + rng.uniform(-0.08, 0.08, x.shape)
    households = np.rint(rng.lognormal(8.5 + 1.5 * urban, 0.4))
    sampled = rng.integers(100, 500, (PERIODS, areas), endpoint=True)
    simulation = survey(rng, World(points, pairs, x, sampled, effects, 0.5), "low", observed)

    stock = rng.permutation(["".join(parts) for parts in product(_STEMS.split(), _ENDINGS.split())])
    names = [f"{stock[n % len(stock)]} {n // len(stock) + 1}".removesuffix(" 1") for n in range(areas)]
    region = np.array(list(_REGIONS))[KDTree(list(_REGIONS.values())).query(points)[1]]
    columns = {"name": names, "region": region, "households": households, "ring": rings}
    return simulation, simulation.locations[["area", "x", "y"]].assign(**columns)


def _closeness(points: Points, reach: float) -> Float[np.ndarray, "point city"]:
    return np.exp(-0.5 * ((points[:, None] - _CITIES[None]) ** 2).sum(-1) / reach**2)


def _districts(
    rng: np.random.Generator, areas: int
) -> tuple[Points, Int[np.ndarray, "pair 2"], list[Points]]:
    """The Voronoi cells of the most inland points of a shaken grid, in random order."""
    step = 1.15 / np.sqrt(areas)
    line = np.arange(-1 - 2 * step, 1 + 3 * step, step)
    points = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2)
    points += rng.uniform(-0.4 * step, 0.4 * step, points.shape)
    # Districts are smaller around cities.
    points -= 0.45 * (_closeness(points, 0.2)[..., None] * (points[:, None] - _CITIES[None])).sum(1)
    angle = np.arctan2(points[:, 1], points[:, 0])
    coast = 1 + 0.16 * np.sin(3 * angle + 1) + 0.12 * np.sin(5 * angle) + 0.07 * np.sin(8 * angle + 2)
    order = np.argsort(np.hypot(points[:, 0], 1.5 * points[:, 1]) / coast)
    points = points[np.r_[rng.permutation(order[:areas]), order[areas:]]]
    cells = Voronoi(points)
    rings = []
    for point, region in zip(points[:areas], cells.point_region, strict=False):
        corners = cells.vertices[cells.regions[region]]
        corners = corners[np.argsort(np.arctan2(*(corners - point).T[::-1]))]
        rings.append(_winding(np.vstack([corners, corners[:1]]), step))
    pairs = cells.ridge_points[(cells.ridge_points < areas).all(axis=1)]
    return points[:areas].clip(-0.999, 0.999), pairs, rings


def _winding(ring: Points, step: float) -> Points:
    """Bend the borders. The bend depends on the place alone, so neighbors still meet."""
    for _ in range(2):
        ring = np.insert(ring, range(1, len(ring)), (ring[1:] + ring[:-1]) / 2, axis=0)
    return (ring + 0.05 * step * np.sin(ring[:, ::-1] * 9 / step)).round(6)
