"""A large fit's area effects at one byte a draw, which is more precise than they are known.

Each effect's draws are rounded to a power of two, a 27th of their sd or so. The fit itself holds the rounded
draws, so a file loses nothing and gives the same summaries.
"""

import numpy as np
import xarray as xr
from jaxtyping import Float

WORTH_PACKING = 32 * 2**20
"""In bytes of area effects. Smaller fits keep theirs as they were drawn."""
_GRID = "_lowest", "_step"


def _step(draws: Float[np.ndarray, "chain draw *item"], steps: int) -> Float[np.ndarray, "*item"]:
    """The least power of two that spans the draws in this many steps."""
    width = np.maximum(np.ptp(draws, axis=(0, 1)).astype(float), 1e-30)
    return np.exp2(np.ceil(np.log2(width / steps))).astype(draws.dtype)


def rounded(effects: xr.Dataset) -> xr.Dataset:
    def on_grid(draws: np.ndarray) -> np.ndarray:
        # Rounding may add a step to the range.
        values = draws / (step := _step(draws, 254))
        return np.multiply(np.rint(values, out=values), step, out=values)

    if effects.nbytes < WORTH_PACKING:
        return effects
    return effects.copy(data={name: on_grid(each.values) for name, each in effects.data_vars.items()})


def packed(effects: xr.Dataset) -> xr.Dataset:
    """Only what `unpacked` restores exactly."""
    for name, variable in effects.data_vars.items() if effects.nbytes >= WORTH_PACKING else ():
        draws = variable.values
        lowest, step = draws.min(axis=(0, 1)), _step(draws, 255)
        codes = np.array([np.nan_to_num((chain - lowest) / step).astype(np.uint8) for chain in draws])
        if all(np.array_equal(own * step + lowest, chain) for own, chain in zip(codes, draws, strict=True)):
            grid = {
                f"{name}{end}": (variable.dims[2:], each)
                for end, each in zip(_GRID, (lowest, step), strict=True)
            }
            effects = effects.assign({name: (variable.dims, codes), **grid})
    return effects


def unpacked(effects: xr.Dataset) -> xr.Dataset:
    for name in [name for name, each in effects.data_vars.items() if each.dtype == np.uint8]:
        names = [f"{name}{end}" for end in _GRID]
        draws = effects[name].values * effects[names[1]].values
        draws += effects[names[0]].values
        effects = effects.drop_vars(names).assign({name: (effects[name].dims, draws)})
    return effects
