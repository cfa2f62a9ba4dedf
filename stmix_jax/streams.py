"""Every random stream of a fit and of its summaries, derived from the seed and a name."""

from functools import cache
from hashlib import sha256
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray
from scipy.special import ndtri

# The numbers that these names had in the first releases, so that their models keep their draws.
_RELEASED = {
    "eta": 0,
    "level_eta": 1,
    "area_round": 2,
    "tail": 3,
    "area_tail": 4,
    "departures": 20,
    "period_tail": 21,
    "area_period_tail": 22,
    "predicted_counts": 101,
}
_NORMALS = 2**20


def _number(name: str) -> int:
    return _RELEASED.get(name, 2**31 | int.from_bytes(sha256(name.encode()).digest()[:4]))


def generator(
    seed: int, name: str, period: float | None = None, area: int | None = None
) -> np.random.Generator:
    """A stream for each period and area makes a result independent of what else is asked for."""
    labels = [] if period is None else [int(np.float64(period + 0.0).view(np.uint64))]
    labels += [] if area is None else [int(area)]
    return np.random.default_rng([seed, _number(name), *labels[:: -1 if name == "predicted_counts" else 1]])


@cache
def _normals() -> Float[np.ndarray, " normal"]:
    """Exact quantiles in a fixed random order, so that their mean adds nothing to a sum over many areas."""
    return ndtri((np.random.default_rng(0).permutation(_NORMALS) + 0.5) / _NORMALS).astype(np.float32)


@cache
def _table(samples: int) -> Float[np.ndarray, "place sample"]:
    return np.lib.stride_tricks.sliding_window_view(np.resize(_normals(), _NORMALS + samples), samples)


def tabled(
    seed: int, name: str, period: float | None, rows: int, areas: int, samples: int
) -> tuple[Float[np.ndarray, "place sample"], Int[np.ndarray, "row area"]]:
    """A table of normals, and the place in it of each area's stream. Reading costs far less than drawing.

    At any one sample, streams with different places have different entries, so they are independent.
    """
    return _table(samples), generator(seed, name, period).integers(
        _NORMALS, size=(rows, areas), dtype=np.int32
    )


def start_seeds(seed: int, part: int, chains: int) -> list[np.random.SeedSequence]:
    """That of the search for a start, then one for each chain."""
    return np.random.SeedSequence([seed, part]).spawn(1 + chains)


def sweep_key(chain_key: PRNGKeyArray, sweep: Any) -> PRNGKeyArray:
    return jax.random.fold_in(chain_key, sweep)


def draw_key(chain_key: PRNGKeyArray, name: str, sweep: Any) -> PRNGKeyArray:
    """For a variable that is drawn given the state after this many sweeps."""
    # Sweeps count up from 0 and never reach these numbers.
    key = jax.random.fold_in(chain_key, 2**32 - 1 - sweep)
    return key if name == "class_factor" else jax.random.fold_in(key, _number(name))
