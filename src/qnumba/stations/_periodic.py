"""Find the distribution of the jobs that a day both starts and ends with.

Running the day again and again would find it, and Anderson's acceleration hurries that along by
taking the mixture of recent starts that changes least. A queue with a memory of many days needs
more. There one day hardly differs from the *mean chain*, which has the day's mean rates. So the
change that a day makes is scaled up to all that the mean chain would go on to make.

A day's *change* is the distance between its start and its end, summed over the states.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnumba._support.limits import Cost
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._numerics.anderson import next_correction
from qnumba.kernels._stations.rows import INTERVAL, SERVICE

_DEPTH = 20  # The earlier days in a mixture. More converge in fewer days, but each costs more.
_PLAIN_DAYS = 12  # The days that are tried before the mean chain is set up
_MOST_DAYS = 200  # The days that are tried with the mean chain, before giving up
_STALLED = 15  # Days without a smaller change, after which a search gives up
_ERROR = 1e-12  # The change that is sought
_WORST_ERROR = 1e-9  # The change that will do once rounding stalls it: the error that mmc promises
_ROUNDING = 1e-15  # The change that rounding alone makes in a day
_LOG_FLOOR = -40  # The mean chain's weights under e^-40 of the largest count as 0.
_STATE_SECONDS, _STATE_BYTES = 1e-4, 1500  # For one state of the mean chain, in all days; measured


class Weights(NamedTuple):
    """A distribution of the number of jobs, in which values[i] is the chance of low + i jobs."""

    low: int
    values: Floats


class _MeanChain(NamedTuple):
    """The birth-death chain that has a day's mean rates, on the states 0, 1, 2…."""

    # Its balance equations, as the three diagonals that ``solve_banded`` takes. The equation of the
    # likeliest state only pins that state to 0, since the others determine it.
    band: Floats
    steady: Floats  # Its steady state
    mode: int  # Its likeliest state


def _on_common_states(windows: list[Weights]) -> tuple[int, Floats]:
    """Return the lowest state of some distributions, and a zero-padded row for each from there."""
    low = min(window.low for window in windows)
    stop = max(window.low + window.values.size for window in windows)
    rows = np.zeros((len(windows), stop - low))
    for row, window in zip(rows, windows, strict=True):
        offset = window.low - low
        row[offset : offset + window.values.size] = window.values
    return low, rows


def _accelerate(one_day: Callable[[Weights], Weights], start: Weights, days: int) -> float:
    """Run up to this many days, until one ends as it started, and return the last day's change.

    ``one_day`` takes the distribution of the jobs at a day's start, and returns that at its end.
    The change is their distance, summed over the states. Each start after the first is a mixture of
    recent days, by Anderson's acceleration. The search also ends if the change stops falling.
    """
    recent: list[Weights] = []  # The start and then the end of each recent day
    least_change = np.inf
    best_day = 0
    for day in range(days):
        recent = [*recent[-2 * _DEPTH :], start, one_day(start)]
        low, rows = _on_common_states(recent)
        starts = rows[::2]
        ends = rows[1::2]
        changes = ends - starts
        change = float(abs(changes[-1]).sum())

        is_down_to_rounding = least_change / 2 < change <= _WORST_ERROR
        if change <= _ERROR or is_down_to_rounding or day - best_day > _STALLED:
            break
        if change < least_change:
            least_change = change
            best_day = day

        correction = np.empty(rows.shape[1])
        next_correction(starts.copy(), changes, correction)
        guess = (ends[-1] + correction).clip(0)
        start = Weights(low, guess / guess.sum())
    return change


def _events(periods: Floats, going: Floats, states: int) -> tuple[Floats, Floats]:
    """Return the mean arrivals and departures in a whole day with n jobs, for n below ``states``.

    ``periods`` has a row for each period. ``going`` is the share of each period's servers that take
    their jobs with them as it ends, and those jobs count as departures.
    """
    jobs = np.arange(states)
    births = np.zeros(states)
    deaths = np.zeros(states)
    for row, share_going in zip(periods.tolist(), going.tolist(), strict=True):
        arrival, service, servers, capacity, sources, patience, interval = row
        callers = (sources - jobs).clip(0) if sources < np.inf else 1
        births += np.where(jobs < capacity, interval * arrival * callers, 0.0)

        busy = np.minimum(jobs, servers)
        waiting = jobs - busy
        deaths += interval * (service * busy + waiting / patience)
        deaths += busy * share_going
    return births, deaths


def _mean_chain(periods: Floats, going: Floats, states: int) -> _MeanChain | None:
    """Return the birth-death chain that has the day's mean rates, or None if it is too large.

    It has at least this many ``states``, and enough that the last quarter have next to no weight.
    ``going`` is the share of each period's servers that take their jobs with them as it ends.
    """
    while Cost(_STATE_SECONDS * states, _STATE_BYTES * states).fits():
        births, deaths = _events(periods, going, states)
        with np.errstate(divide="ignore"):
            ratios = births[:-1] / deaths[1:].clip(1e-300)
            log_weights = np.r_[0, np.log(ratios).cumsum()]
        log_peak = log_weights.max()
        if log_weights[3 * states // 4] < log_peak + _LOG_FLOOR:
            mode = int(log_weights.argmax())
            weights = np.exp(log_weights - log_peak)
            band = np.array([-deaths, births + deaths, -births])
            band[1, mode] = 1
            band[0, mode + 1] = 0
            band[2, mode - 1] = 0
            return _MeanChain(band, weights / weights.sum(), mode)
        states *= 2
    return None


def _extrapolated(chain: _MeanChain, start: Weights, end: Weights) -> Weights:
    """Return a day's end, plus all the change that the mean chain would go on to make from it.

    ``start`` and ``end`` are the distributions of the jobs before and after one day. ``chain`` has
    the day's mean rates. Some values of the result may be negative.
    """
    from scipy import linalg

    states = chain.steady.size
    _, rows = _on_common_states([Weights(0, chain.steady), start, end])
    _, before, after = rows
    change = (after - before)[:states]
    change[chain.mode] = 0
    more = linalg.solve_banded((1, 1), chain.band, change)
    # Any multiple of the steady state may be added to a solution. This one keeps the total at 1.
    after[:states] += more - more.sum() * chain.steady
    return Weights(0, after)


def repeating_start(
    one_day: Callable[[Weights, bool], Weights], start: Weights, periods: Floats, going: Floats
) -> bool:
    """Run days until the last one that was run repeats, and return whether that was possible.

    ``one_day`` takes a start, and whether every digit of that start matters, and returns the end.
    ``going`` is the share of each period's servers that take their jobs with them as it ends.

    A start or an end is a distribution of the number of jobs, and ``start`` is the first guess. The
    one that repeats is not returned: ``one_day`` must keep what it last ran.
    """

    def plain_day(start: Weights) -> Weights:
        """Return the end of a day with this start."""
        return one_day(start, False)

    services = periods[:, SERVICE] @ periods[:, INTERVAL]  # The day's length, in mean services
    if services > 1 and _accelerate(plain_day, start, _PLAIN_DAYS) <= _ERROR:
        return True

    end = plain_day(start)
    states_reached = end.low + end.values.size
    chain = _mean_chain(periods, going, 2 * states_reached + 16)
    if chain is None:
        return False
    if services * _WORST_ERROR < _ROUNDING:  # A day's change would be lost in rounding.
        return False

    def extrapolated_day(start: Weights) -> Weights:
        """Return where a day with this start leads, by the mean chain."""
        return _extrapolated(chain, start, one_day(start, True))

    change = _accelerate(extrapolated_day, Weights(0, chain.steady), _MOST_DAYS)
    return change <= _WORST_ERROR
