"""Periods that are years or spans written in a way that puts them at a wrong distance."""

import numpy as np
from jaxtyping import Float

from ...io.report import Report

_EARLIEST, _LATEST = 1800, 2200


def are_years(rounds: Float[np.ndarray, " round"]) -> bool:
    return bool(((rounds >= _EARLIEST) & (rounds <= _LATEST)).all())


def doubt_periods(rounds: Float[np.ndarray, " round"], report: Report) -> None:
    """Periods may be any numbers, such as 1, 6 and 11. `rounds` are sorted."""
    if len(rounds) < 2 or (rounds % 1).any():
        return
    short = rounds[(rounds >= 0) & (rounds < 100)]
    # As years, 3, 8 and 98 lie closer together across the turn of the century.
    wraps = len(short) > 1 and short[-1] >= 70 and np.diff(short).max() > 50
    if wraps or (len(short) and rounds[-1] >= _EARLIEST):
        report.doubt("two-digit-years", rounds=rounds)
    elif joined := [each for each in rounds if each >= 1e5 and str(each)[:2] in ("19", "20")]:
        report.doubt("periods-run-together", periods=joined)
