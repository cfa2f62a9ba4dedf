"""How a process that is known in the rounds runs between and beyond them.

A process is a random walk, whose change over the usual gap has variance 1, or has variance 1 itself and
forgets its past at the rate 1 / reach. In any period it is a weighted sum of its values in the rounds and of
a few normals that belong to fixed times. So a draw is a continuous path, whatever periods are asked for.
"""

from collections import Counter
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..model.layout import median_gap
from ..windows import years_of

GAP_OF_ONE_ROUND = 5.0
"""With a single round, periods are taken to be years, and surveys to be this far apart."""
_BRIDGE_SHARE = 0.4
"""Of the standard deviation that a path with no smoothness would have in the middle of a gap."""
_WAVES = np.array([1, 2])
_STEPS_IN_GAP, _EVEN_STEPS = 5, 12


class Blend(NamedTuple):
    rounds: Float[np.ndarray, " round"]
    noise: dict[float, float]
    """The weight of each time's normal."""

    @property
    def noise_variance(self) -> float:
        return sum(weight**2 for weight in self.noise.values())


def linear_weights(rounds: Float[np.ndarray, " round"], period: float) -> Float[np.ndarray, " round"]:
    """Those of a line between the rounds around the period, or of the nearest round beyond them."""
    return np.array([np.interp(period, rounds, unit) for unit in np.eye(len(rounds))])


class Timeline:
    def __init__(self, rounds: Float[np.ndarray, " round"], continuous: bool) -> None:
        """If time is not `continuous`, a process has a new normal of its own in each other period."""
        self.rounds, self.continuous = rounds, continuous
        self.gap = median_gap(rounds) if len(rounds) > 1 else GAP_OF_ONE_ROUND
        self.blend = cache(self._blend)

    @property
    def usual_reach(self) -> float:
        """The median of its prior. Departures five years apart then correlate at 0.6, as in US counties."""
        return 2 * max(self.gap, GAP_OF_ONE_ROUND)

    def correlation(self, reach: float) -> Float[np.ndarray, "round round"]:
        return np.exp(-np.abs(self.rounds[:, None] - self.rounds) / reach)

    def lasting(self, period: float) -> Float[np.ndarray, " round"]:
        """The weights of the rounds for what never fades."""
        if self.continuous:
            return self.blend(period).rounds
        return np.mean([linear_weights(self.rounds, year) for year in years_of(period)], axis=0)

    def _blend(self, period: float, reach: float = np.inf) -> Blend:
        """A window has the mean of its years."""
        blends, noise = [self._at(year, reach) for year in years_of(period)], Counter[float]()
        for each in blends:
            noise.update(each.noise)
        weights = np.mean([each.rounds for each in blends], axis=0)
        return Blend(weights, {time: weight / len(blends) for time, weight in noise.items()})

    def _at(self, period: float, reach: float) -> Blend:
        own = (self.rounds == period).astype(float)
        if own.any() or not self.continuous:
            return Blend(own, {} if own.any() else {period: 1.0})
        return (self._between if self.rounds[0] < period < self.rounds[-1] else self._beyond)(period, reach)

    def _between(self, period: float, reach: float) -> Blend:
        """A cubic whose slope in a round is that between its neighbors, and waves that vanish in both."""
        rounds, units = self.rounds, np.eye(len(self.rounds))
        first = int(np.searchsorted(rounds, period)) - 1
        width = rounds[first + 1] - rounds[first]
        share, chord = (period - rounds[first]) / width, units[first + 1] - units[first]
        weights = units[first] + share * chord
        for end, part in ((first, 1 - share), (first + 1, -share)):
            before, after = max(end - 1, 0), min(end + 1, len(rounds) - 1)
            slope = (units[after] - units[before]) / (rounds[after] - rounds[before])
            weights += share * (1 - share) * part * (width * slope - chord)
        # A process with a short reach sinks toward zero between the rounds.
        half = width / (2 * reach)
        weights *= (np.exp(-2 * half * share) + np.exp(-2 * half * (1 - share))) / (1 + np.exp(-2 * half))
        middle = np.sqrt(np.tanh(half) if reach < np.inf else width / (4 * self.gap))
        waves = _BRIDGE_SHARE * middle * np.sin(np.pi * share * _WAVES) / _WAVES**2
        times = rounds[first] + width * _WAVES / (len(_WAVES) + 1)
        return Blend(weights, dict(zip(times.tolist(), waves.tolist(), strict=True)))

    def _beyond(self, period: float, reach: float) -> Blend:
        """Steps from the nearest round that keep no momentum, joined by lines. Far ones grow longer."""
        end, sign = (-1, 1) if period > self.rounds[-1] else (0, -1)
        distance, step = abs(period - self.rounds[end]), max(self.gap / _STEPS_IN_GAP, min(self.gap, 1))
        grid = [0.0]
        while grid[-1] < distance:
            grid.append(step * len(grid) if len(grid) <= _EVEN_STEPS else 1.25 * grid[-1])
        paths = np.eye(len(grid))
        for index, (before, after) in enumerate(pairwise(grid), 1):
            kept = np.exp((before - after) / reach)
            paths[index] *= np.sqrt(1 - kept**2 if reach < np.inf else (after - before) / self.gap)
            paths[index] += kept * paths[index - 1]
        kept, *steps = linear_weights(np.array(grid[-2:]), distance) @ paths[-2:]
        times = [float(self.rounds[end] + sign * each) for each in grid[1:]]
        return Blend(kept * np.eye(len(self.rounds))[end], dict(zip(times, steps, strict=True)))
