"""Series that are no price index, and rounds that need one."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...io.report import Report
from .periods import are_years

_YEARS_THAT_NEED_PRICES = 10
# Changes of the log index in a year. Since 1945 consumer prices have hardly anywhere fallen faster.
_STEEPEST_FALL = -0.05
_STEEP_RISE = 0.2


def doubt_no_prices(rounds: Float[np.ndarray, " round"], is_nominal: bool, report: Report) -> None:
    """Unless a reader knows, amounts may be in constant prices, and a few years make little difference."""
    if len(rounds) > 1 and is_nominal:
        report.doubt("dollars-of-each-year")
    elif are_years(rounds) and np.ptp(rounds) >= _YEARS_THAT_NEED_PRICES:
        report.doubt("rounds-without-prices", rounds=rounds)


def doubt_prices(prices: dict[float, float], base: float, medians: pd.Series, report: Report) -> None:
    """Only the stretch that is used is judged. `medians` are the rounds' incomes as published."""
    used = [*medians.index, base]
    index = pd.Series(prices).sort_index().loc[min(used) : max(used)]
    if len(index) < 2:
        return
    periods, values = index.index.to_numpy(), index.to_numpy()
    change = np.diff(np.log(values))
    yearly = change / np.maximum(np.diff(periods), 1)

    def tell(code: str, first: int, last: int) -> None:
        report.doubt(code, periods=periods[[first, last]], values=values[[first, last]])

    # A change of base lands on 100, if the series is cut at its new base year.
    falls = (yearly < _STEEPEST_FALL) | ((yearly < _STEEPEST_FALL / 2) & (values[1:] == 100))
    # Factors lie near 1. Around 100, a slow fall is deflation such as Japan's.
    least_fall = 0.02 if values.min() < 5 else max(0.05, 0.015 * np.ptp(periods))
    if falls.any() and (yearly > _STEEP_RISE).any() and values.max() < 50:
        tell("prices-like-rates", yearly.argmin(), yearly.argmin() + 1)
    elif np.mean(change <= 0) >= 0.8 and -change.sum() > least_fall:
        tell("prices-like-factors", 0, -1)
    elif falls.any():
        tell("prices-fall", falls.argmax(), falls.argmax() + 1)
    elif len(yearly) > 1 and yearly.max() > max(_STEEP_RISE, 4 * np.sort(yearly)[-2]):
        tell("prices-jump", yearly.argmax(), yearly.argmax() + 1)
    elif len(outrun := _outrun_incomes(index, medians)):
        tell("prices-outrun-incomes", *np.searchsorted(periods, medians.index[outrun[0] :][:2]))


def _outrun_incomes(index: pd.Series, medians: pd.Series) -> np.ndarray:
    """The steps between rounds with a steep inflation. Where it is real, incomes follow it."""
    rounds = medians.index.to_numpy()
    prices, incomes = np.diff(np.log(index[rounds].to_numpy())), np.diff(np.log(medians.to_numpy()))
    steep = prices > np.maximum(_STEEP_RISE / 2 * np.diff(rounds), np.log(1.5))
    return np.flatnonzero(steep & (incomes < prices / 3) & are_years(rounds))
