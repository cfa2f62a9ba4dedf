"""Running a chunk of sweeps for all chains, on whatever cores, devices and hosts there are.

Chains are vmapped within a device and sharded over devices. A lone CPU device is shared out between threads
instead, one for each core. Each chain's keys depend on the seed, the chain and the sweep alone.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int

from ..compilation import jit_for
from ..cores import usable_cores
from ..devices import Devices, find_devices, sampling_precision
from ..model.problem import Problem
from ..result.reporting import Arrays
from ..samplers.base import Sampler
from .records import Position, Record, recorded_chunk

CHUNK_DRAWS = 10


@dataclass(frozen=True)
class Held:
    """A position of the chains. It stays on the devices until someone asks for it."""

    fetch: Callable[[], Position]
    placed: list[Position] | None = None
    """For each group of chains."""

    @cached_property
    def on_host(self) -> Position:
        return self.fetch()


@cache
def _jitted(sampler: Sampler, devices: tuple[jax.Device, ...]) -> Any:
    function: Callable[..., Any] = partial(recorded_chunk, sampler)
    if len(devices) > 1:
        split, whole = PartitionSpec("chain"), PartitionSpec()
        specs = (split, split, whole, whole, whole)
        function = jax.shard_map(
            function, mesh=_mesh(devices), in_specs=specs, out_specs=split, check_vma=False
        )
    return jit_for(devices[0].platform, function)


@jax.jit
def _one_draw(effects: Arrays, at: Int[jax.Array, ""]) -> Arrays:
    return jax.tree.map(lambda each: jax.lax.dynamic_slice_in_dim(each, at, 1, 1), effects)


def _mesh(devices: tuple[jax.Device, ...]) -> Mesh:
    return Mesh(np.array(devices), ("chain",))


class Runner:
    """What it fetches is the same on every host, and so is the driver. Use it in a `with`."""

    def __init__(self, sampler: Sampler, chains: int, device: Devices = None) -> None:
        devices = find_devices(device)
        self.spans_hosts = len({each.process_index for each in devices}) > 1
        self.devices = devices if self.spans_hosts else devices[:chains]
        self.local_device = next(each for each in devices if each.process_index == jax.process_index())
        self.sampler, self.chains = sampler, chains
        if len(self.devices) == 1 and self.devices[0].platform == "cpu":
            # Batches of one are the fastest on a CPU, and their draws do not depend on the number of cores.
            self._groups = np.split(np.arange(chains), chains)
        else:
            # Spare places repeat a chain, so that every device holds as many.
            self._groups = [np.arange(chains + -chains % len(self.devices)) % chains]
        self._function = _jitted(sampler, self.devices)
        self._pool = ThreadPoolExecutor(min(len(self._groups), usable_cores()))
        self._placed: dict[int, tuple[Any, Any]] = {}
        self._compiling: Future[None] | None = None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _put(self, tree: Any, *axes: str) -> Any:
        if len(self.devices) == 1:
            return jax.device_put(tree, self.devices[0])
        sharding = NamedSharding(_mesh(self.devices), PartitionSpec(*axes))
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, lambda at: x[at]), arrays
        )

    def _constants(self, tree: Any) -> Any:
        """Place the arrays of `tree`, reusing those that the last call placed."""
        leaves, structure = jax.tree.flatten(tree)
        self._placed = {id(leaf): self._placed.get(id(leaf)) or (leaf, self._put(leaf)) for leaf in leaves}
        return jax.tree.unflatten(structure, [self._placed[id(leaf)][1] for leaf in leaves])

    def _by_chain(self, rows: np.ndarray, *trees: Any) -> Any:
        return self._put(jax.tree.map(lambda x: x[rows], trees), "chain")

    def compile_ahead(self, keys: np.ndarray, held: Held, problem: Problem, tuning: Any) -> None:
        """Start compiling in the background, for arguments of these shapes."""

        def compile_now() -> None:
            with sampling_precision():
                constants = self._put((problem, tuning, np.zeros((CHUNK_DRAWS, 3), np.int64)))
                self._function(*self._by_chain(self._groups[0], keys, held.on_host), *constants)

        self._compiling = self._pool.submit(compile_now)

    def run(
        self, keys: np.ndarray, held: Held, problem: Problem, tuning: Any, plan: np.ndarray
    ) -> tuple[Held, list[Record]]:
        """The records are those of the groups of chains, and still on the devices."""
        if self._compiling is not None:
            self._compiling.result()
        with sampling_precision():
            constants = self._constants((problem, tuning, plan))
            positions = held.placed or [self._by_chain(rows, held.on_host)[0] for rows in self._groups]

        def run_group(rows: np.ndarray, position: Position) -> tuple[Position, Record]:
            with sampling_precision():
                return jax.block_until_ready(
                    self._function(*self._by_chain(rows, keys), position, *constants)
                )

        placed, records = map(list, zip(*self._pool.map(run_group, self._groups, positions), strict=True))
        if self.spans_hosts:
            # All hosts must join in a fetch, and only one of them writes checkpoints.
            position = self.fetched(placed)
            return Held(lambda: position, placed), records
        return Held(partial(self.fetched, placed), placed), records

    def fetched(self, groups: list[Any]) -> Any:
        """One tree of NumPy arrays, from a tree for each group of chains."""
        with sampling_precision():
            if self.spans_hosts:
                from jax.experimental.multihost_utils import process_allgather

                groups = process_allgather(groups, tiled=True)
            return jax.tree.map(lambda *parts: np.concatenate(parts)[: self.chains], *jax.device_get(groups))

    def fetched_effects(self, records: list[Record], draw: int) -> Arrays:
        at = self._put(np.int32(draw))
        return self.fetched([_one_draw(record.effects, at) for record in records])
