"""Whole counts for a sampler that allocates households one by one."""

import numpy as np
from jaxtyping import Float

from ...data.income_data import IncomeData
from ...errors import warn

_TOLERATED_SHARE = 0.05


def round_counts(counts: Float[np.ndarray, "cell class"]) -> Float[np.ndarray, "cell class"]:
    """Round each count up or down so that each cell keeps its total, to the nearest household.

    The largest remainders go up. What a class gains or loses is carried to the next cell, so classes keep
    their totals over the map too: otherwise a top class with 0.2 households everywhere would vanish.
    """
    whole = np.floor(counts)
    remainder = counts - whole
    spare = np.round(remainder.sum(axis=1)).astype(int)
    owed = np.zeros(counts.shape[1])
    for cell in np.flatnonzero(remainder.any(axis=1)):
        if spare[cell]:
            # Shares of the rounded total, so that the debts add up to zero and cannot drift.
            owed += remainder[cell] * (spare[cell] / remainder[cell].sum())
            claim = np.where(remainder[cell] > 0, owed, -np.inf)
            raised = np.argsort(-claim, kind="stable")[: spare[cell]]
            whole[cell, raised] += 1
            owed[raised] -= 1
    return whole


def whole_counts(data: IncomeData) -> Float[np.ndarray, "cell class"]:
    """The data's counts, rounded, with a warning if that moves a noticeable share of some cell."""
    cells = data.cells
    whole = round_counts(cells.counts)
    totals = cells.counts.sum(axis=1)
    change = whole - cells.counts
    moved = np.maximum(change.clip(min=0).sum(axis=1), (-change).clip(min=0).sum(axis=1))
    share = moved / np.maximum(totals, np.finfo(float).tiny)
    if affected := np.count_nonzero(share > _TOLERATED_SHARE):
        worst = share.argmax()
        sizes = {"tolerated": _TOLERATED_SHARE, "affected": affected, "cells": len(share)}
        where = {"area": data.areas[cells.area[worst]], "period": data.rounds[cells.round[worst]]}
        warn("counts-rounded", **sizes, **where, share=share[worst], households=totals[worst])
    return whole
