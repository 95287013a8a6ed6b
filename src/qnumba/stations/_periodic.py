"""The distribution that a day both starts and ends with.

Running the day again and again would find it, and Anderson's acceleration hurries that along by
taking the mixture of recent starts that changes least. A queue with a memory of many days needs
more. There one day hardly differs from a chain that has the day's mean rates, so the change that a
day makes is scaled up to all that this chain would go on to make.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnumba._support.limits import Cost
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._numerics.anderson import next_correction

_DEPTH, _PLAIN_DAYS, _MOST_DAYS = 20, 12, 200
_ERROR, _WORST_ERROR = 1e-12, 1e-9  # That is sought, and that will do once rounding stalls it
_STALLED = 15  # Days without a smaller change
_ROUNDING = 1e-15
_LOG_FLOOR = -40  # Of the mean chain's weights
_STATE_SECONDS, _STATE_BYTES = 1e-4, 1500  # For all the days, measured


class Weights(NamedTuple):
    """values[i] is the chance of low + i jobs."""

    low: int
    values: Floats


def _on_common_states(windows: list[Weights]) -> tuple[int, Floats]:
    low = min(each.low for each in windows)
    rows = np.zeros((len(windows), max(each.low + each.values.size for each in windows) - low))
    for row, each in zip(rows, windows, strict=True):
        row[each.low - low :][: each.values.size] = each.values
    return low, rows


def _accelerate(one_day: Callable[[Weights], Weights], start: Weights, days: int) -> float:
    """Run days until one ends as it started. Returns the change that the last one made."""
    recent: list[Weights] = []
    least, least_at = np.inf, 0
    for day in range(days):
        recent = [*recent[-2 * _DEPTH :], start, one_day(start)]
        low, rows = _on_common_states(recent)
        ends, changes = rows[1::2], rows[1::2] - rows[::2]
        change = float(abs(changes[-1]).sum())
        if change <= _ERROR or least / 2 < change <= _WORST_ERROR or day - least_at > _STALLED:
            break
        if change < least:
            least, least_at = change, day
        next_correction(rows[::2].copy(), changes, correction := np.empty(rows.shape[1]))
        guess = (ends[-1] + correction).clip(0)
        start = Weights(low, guess / guess.sum())
    return change


def _events(periods: Floats, going: Floats, states: int) -> tuple[Floats, Floats]:
    """The births and the deaths in a day that is spent in each state."""
    n, births, deaths = np.arange(states), np.zeros(states), np.zeros(states)
    for row, share in zip(periods.tolist(), going.tolist(), strict=True):
        arrival, service, servers, capacity, sources, patience, interval = row
        callers, busy = (sources - n).clip(0) if sources < np.inf else 1, np.minimum(n, servers)
        births += interval * arrival * callers * (n < capacity)
        deaths += interval * (service * busy + (n - busy) / patience)
        deaths += busy * share
    return births, deaths


def _mean_chain(periods: Floats, going: Floats, states: int) -> tuple[Floats, Floats, int] | None:
    """Its equations, its steady state and its likeliest state; None if it is too large.

    The equations are a band, in which that of the likeliest state only pins it to 0.
    """
    while Cost(_STATE_SECONDS * states, _STATE_BYTES * states).fits():
        births, deaths = _events(periods, going, states)
        with np.errstate(divide="ignore"):
            logs = np.r_[0, np.log(births[:-1] / deaths[1:].clip(1e-300)).cumsum()]
        if logs[3 * states // 4] < logs.max() + _LOG_FLOOR:
            mode, steady = int(logs.argmax()), np.exp(logs - logs.max())
            band = np.array([-deaths, births + deaths, -births])
            band[1, mode], band[0, mode + 1], band[2, mode - 1] = 1, 0, 0
            return band, steady / steady.sum(), mode
        states *= 2
    return None


def repeating_start(
    one_day: Callable[[Weights, bool], Weights], start: Weights, periods: Floats, going: Floats
) -> bool:
    """Leave the last day that was run the one that repeats, and return whether that was possible.

    ``one_day`` is told whether every digit of its start matters. ``going`` is the share of each
    period's servers that take their jobs with them as it ends.
    """
    from scipy import linalg

    services = periods[:, 1] @ periods[:, -1]
    if services > 1 and _accelerate(lambda x: one_day(x, False), start, _PLAIN_DAYS) <= _ERROR:
        return True
    end = one_day(start, False)
    if (chain := _mean_chain(periods, going, 2 * (end.low + end.values.size) + 16)) is None:
        return False
    band, steady, mode = chain

    def further(before: Weights) -> Weights:
        _, (_, was, now) = _on_common_states([Weights(0, steady), before, one_day(before, True)])
        change = (now - was)[: steady.size]
        change[mode] = 0
        more = linalg.solve_banded((1, 1), band, change)
        now[: steady.size] += more - more.sum() * steady
        return Weights(0, now)

    if services * _WORST_ERROR < _ROUNDING:  # A day's change would be lost in rounding.
        return False
    return _accelerate(further, Weights(0, steady), _MOST_DAYS) <= _WORST_ERROR
