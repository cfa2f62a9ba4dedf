"""The normals behind what the summaries draw. They depend on the fit's seed, and not on what is asked for."""

from collections.abc import Sequence
from functools import cache, partial
from threading import Lock

import numpy as np
from jaxtyping import Float, Int

from .. import streams

Normals = Float[np.ndarray, "row area draw"]


class Noise:
    """Each area has a stream for each name and period."""

    def __init__(self, seed: int, areas: int, samples: int, tabled: bool) -> None:
        """Models in continuous time need so many streams that theirs are `tabled`; see `streams.tabled`."""
        self._seed, self.samples, self.tabled = seed, samples, tabled
        self._table = cache(partial(streams.tabled, seed, areas=areas, samples=samples))
        self.shared = cache(self._shared)

    def _shared(self, name: str, period: float | None, rows: int) -> Float[np.ndarray, "row 1 sample"]:
        return streams.generator(self._seed, name, period).standard_normal((self.samples, rows)).T[:, None]

    def at_times(
        self,
        name: str,
        times: Sequence[float | None],
        rows: int,
        areas: Int[np.ndarray, " area"],
        draws: slice,
    ) -> Float[np.ndarray, "row area time draw"]:
        """Of tabled streams, read in one pass."""
        tables, places = zip(*(self._table(name, time, rows) for time in times), strict=True)
        return tables[0][:, draws][np.stack([each[:, areas] for each in places], axis=2)]

    def by_area(
        self, name: str, period: float | None, rows: int, areas: Int[np.ndarray, " area"], draws: slice
    ) -> Normals:
        if self.tabled:
            return self.at_times(name, (period,), rows, areas, draws)[:, :, 0]

        def drawn(area: int) -> Float[np.ndarray, "row sample"]:
            rng = streams.generator(self._seed, name, period, area)
            if name == "departures":
                return rng.standard_normal((rows, self.samples), np.float32)
            return rng.standard_normal((self.samples, rows)).T

        return np.stack([drawn(area)[:, draws].copy() for area in areas], axis=1)


class HeldNoise:
    """That of some areas and draws, each stream drawn once. Parts of it may be used in several threads."""

    def __init__(self, noise: Noise, areas: Int[np.ndarray, " area"], draws: slice) -> None:
        self._lock, self._noise, self.areas, self.draws = Lock(), noise, areas, draws
        self._held: dict[tuple[str, float | None], Normals] = {}

    def __call__(self, name: str, period: float | None, rows: int, draws: slice) -> Normals:
        """At some of its draws."""
        if self._noise.tabled:
            return self._noise.by_area(name, period, rows, self.areas, draws)
        with self._lock:
            if (name, period) not in self._held:
                self._held[name, period] = self._noise.by_area(name, period, rows, self.areas, self.draws)
        return self._held[name, period][..., draws.start - self.draws.start : draws.stop - self.draws.start]
