"""The distribution of a time, with its 95% limits, and how to read shares and quantiles off it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import Index, broadcast_shape
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.structures.histograms import SAME


class Distribution(NamedTuple):
    """The shares of the jobs that take up to some times, joined by straight lines.

    Where the distribution jumps, ``times`` has that time twice.
    """

    times: Floats
    shares: Floats
    lows: Floats  # The lower 95% limits of the shares
    highs: Floats  # The upper limits
    smears: Floats  # How far the true share may be from the line that ends at each time
    jumps: Floats  # The times at which the distribution jumps

    def cdf(self, t: Floats, margin: bool) -> Floats:
        """Return the share of the jobs that take up to each time, or the margin of that share.

        ``t`` has the times. If ``margin``, the result is the half-width of a 95% confidence
        interval.
        """
        if self.jumps.size:  # A time that is on a jump but for rounding includes the jump.
            just_after = t * (1 + SAME)
            place = self.jumps.searchsorted(just_after, "right") - 1
            last_jump = self.jumps[np.maximum(place, 0)]
            t = np.where(last_jump <= just_after, np.maximum(t, last_jump), t)
        shares = np.interp(t, self.times, self.shares)
        if not margin:
            return shares

        low = np.interp(t, self.times, self.lows)
        high = np.interp(t, self.times, self.highs)
        smears = np.r_[self.smears, 0][self.times.searchsorted(t, "right")]
        return np.minimum(np.maximum(shares - low, high - shares) + smears, 1)

    def quantile(self, q: Floats, margin: bool) -> Floats:
        """Return the time within which each share of the jobs ends, or the margin of that time.

        A margin reaches to the times at which the limits of the shares are ``q``.

        ``q`` has the shares. If ``margin``, the result is the half-width of a 95% confidence
        interval, which is inf if the run can't bound the time. A time is inf if fewer than ``q`` of
        the jobs ever end.
        """
        times = self._time_reaching(self.shares, q)
        if not margin:
            return np.where(q > self.shares[-1], np.inf, times)

        rising_highs = np.maximum.accumulate(self.highs)
        rising_lows = np.minimum.accumulate(self.lows[::-1])[::-1]
        soonest = self._time_reaching(rising_highs, q)
        latest = self._time_reaching(rising_lows, q)
        margins = np.maximum(times - soonest, latest - times) + self._unresolved(q)
        margins = np.maximum(margins, SAME * times)

        is_within_limits = (self.highs[0] < q) & (q < self.lows[-1])
        is_bounded = is_within_limits | (self.lows[-1] == 1)
        is_surely_infinite = q > self.highs[-1]
        return np.where(is_surely_infinite, 0.0, np.where(is_bounded, margins, np.inf))

    def doubting(self, share: float) -> "Distribution":
        """Return the distribution with limits that let this share of the jobs take any time."""
        return self._replace(lows=self.lows * max(1 - share, 0))

    def _unresolved(self, q: Floats) -> Floats:
        """Return the width of each quantile's bin, if its jobs may be bunched anywhere in it.

        ``q`` has the quantiles' shares. A bin is the span between two of ``times``. The answer is 0
        where the histogram is smooth enough to interpolate.
        """
        ends = _line_ends(self.shares, q)
        width = self.times[ends] - self.times[ends - 1]
        rise = np.diff(self.shares)[ends - 1]
        return np.where(self.smears[ends] > 0.5 * rise, width, 0)

    def _time_reaching(self, shares: Floats, q: Floats) -> Floats:
        """Return the first time at which rising shares, one for each of ``times``, reach ``q``."""
        ends = _line_ends(shares, np.maximum(q, 1e-300))
        before, after = shares[[ends - 1, ends]]
        start, end = self.times[[ends - 1, ends]]
        part = np.divide(q - before, after - before, out=np.ones(q.shape), where=after > before)
        return start + (end - start) * part.clip(0, 1)


def _line_ends(shares: Floats, q: Floats) -> Any:
    """Return the index of the first of some rising shares that reaches each ``q``.

    It is kept from 1 to the last index, so that it is always the end of a segment to interpolate
    on.
    """
    return np.minimum(shares.searchsorted(q), shares.size - 1).clip(1)


_STEP = np.array([0.0, 1.0])
_NONE = np.zeros(2)

# Every job takes no time.
NO_TIME = Distribution(_NONE, _STEP, _STEP, _STEP, _NONE, np.zeros(1))
# No job ever ends.
NEVER = NO_TIME._replace(shares=_NONE, lows=_NONE, highs=_NONE)
# Nothing is known, as in a period that had no jobs.
UNSEEN = NO_TIME._replace(lows=_NONE, highs=np.ones(2))


def read_each(
    read: Callable[[Index, Floats], Floats], batch: Index, name: str, values: Floats
) -> Any:
    """Call ``read`` once for each entry of a result, with the values that broadcast against it.

    ``batch`` is the shape of the result, and ``name`` is the argument that gave the values.
    The answers come back in the shape to which the result and the values broadcast.

    ``read`` takes an entry's index and a flat array of values, and returns an answer for each
    value.
    """
    shape = broadcast_shape({"the result": batch, name: values.shape})
    count = math.prod(batch)
    entries = np.broadcast_to(np.arange(count).reshape(batch), shape)
    values_each = entries.size // max(count, 1)
    places = np.argsort(entries, None).reshape(count, values_each)

    values = np.broadcast_to(values, shape).ravel()
    answers = np.empty(entries.size)
    for index, own in zip(np.ndindex(batch), places, strict=True):
        answers[own] = read(index, values[own])
    return answers.reshape(shape)[()]
