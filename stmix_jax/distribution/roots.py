"""The roots of a batch of rising functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics import namespace, repeat_while
from .base import Batch


def find_roots(
    evaluate: Callable[[Batch], tuple[Batch, Batch]], x: Batch, low: Batch, high: Batch, tolerance: Any
) -> Batch:
    """Each within its bracket. `evaluate(x)` gives the functions' values and the steps that should zero them.

    A step that leaves the bracket or fails to shrink gives way to bisection, so every search ends. One that
    is taken and is shorter than `tolerance` is the last, so no root depends on the others in its batch.
    """
    xp = namespace(x)

    def step(state: tuple[Batch, ...]) -> tuple[Batch, ...]:
        x, low, high, last_move = state
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            excess, change = evaluate(x)
        low, high = xp.where(excess < 0, x, low), xp.where(excess < 0, high, x)
        taken = (x + change >= low) & (x + change <= high) & (abs(change) <= last_move / 2)
        moved = xp.where(last_move > 0, xp.where(taken, x + change, (low + high) / 2), x)
        move = abs(moved - x)
        return moved, low, high, xp.where(move > xp.where(taken, tolerance, 1e-11), move, 0)

    return repeat_while(lambda state: (state[3] > 0).any(), step, (x, low, high, xp.full_like(x, np.inf)))[0]
