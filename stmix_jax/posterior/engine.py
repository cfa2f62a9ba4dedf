"""Where the summaries' functions run: compiled in float32 on a device, or for a small job in NumPy."""

from collections.abc import Callable
from functools import lru_cache
from threading import Lock
from typing import Any

import jax
import numpy as np

from ..compilation import jit_for
from ..model.problem import cast
from ..result.fit import Fit

WORTH_COMPILING = 1_000_000
"""Fewer distributions than this take less time in NumPy than compiling would."""
# Compiled gamma variates are rough for shapes far below 1, which a lower concentration would make common.
_LEAST_CONCENTRATION = 50
_FIRST_CALL = Lock()


@lru_cache(maxsize=32)
def _compiled(function: Callable[..., Any], device: jax.Device, tree: Any, shapes: tuple[Any, ...]) -> Any:
    placed = jax.sharding.SingleDeviceSharding(device)
    arguments = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(*each, sharding=placed) for each in shapes])
    with jax.enable_x64(False), jax.default_matmul_precision("highest"):
        return jit_for(device.platform, function).lower(*arguments).compile()


class Engine:
    def __init__(self, fit: Fit, work: int = 0) -> None:
        """`work` is the number of distributions to evaluate."""
        is_usual = float(fit.posterior.get("concentration", np.array(np.inf)).min()) > _LEAST_CONCENTRATION
        compiles = work >= WORTH_COMPILING and is_usual and fit.settings.precision == "mixed"
        self.device = (fit.device or jax.local_devices()[0]) if compiles else None

    @property
    def dtype(self) -> type:
        return np.float64 if self.device is None else np.float32

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function` is compiled once for all that equal it and have arguments of these shapes."""
        if self.device is None:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # reported once, by name
                return function(*arguments)
        leaves, tree = jax.tree.flatten(arguments := cast(arguments, "float32"))
        with _FIRST_CALL:
            run = _compiled(function, self.device, tree, tuple((each.shape, each.dtype) for each in leaves))
        # The CPU reads NumPy's arrays where they are.
        placed = arguments if self.device.platform == "cpu" else jax.device_put(arguments, self.device)
        return jax.device_get(run(*placed))
