"""The distribution of a time, with its margins, from the replications' histograms.

Slow jobs come in clumps, so the replications' spread says little about a tail that few of them saw.
The margins are Wilson's, for a sample as many times smaller as the clumps are large. How large they
are is taken from the part of the distribution that nearly all the replications saw. If there
is no such part, as when few jobs wait, a clump is taken to hold all the jobs that are present.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.checks import Index, broadcast_shape
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.structures.histograms import (
    ALL,
    BIN_SHIFT,
    RECURRENCES,
    RECURRING,
    ROWS,
    SAME,
)

_WELL_SEEN = 0.75  # The share of the replications that must have had times on both sides of a time
_LEAST_RECURRENCES, _LEAST_SHARE = 3, 0.02  # Of its bin. Fewer may be alike by chance.


class Histogram(NamedTuple):
    """One replication's times."""

    bins: Ints  # Those that have any; 0 is for next to no time
    counts: Floats  # Of the times that are spread over each
    recurring: Floats  # The other times, which recur exactly
    recurrences: Floats
    never: float  # The times that are infinite


def read_histogram(rows: Floats, lowest_bin: int) -> Histogram:
    """From the kernel's rows."""
    places, never = np.flatnonzero(rows[ALL, :-1] != 0), rows[ALL, -1]
    bins, counts = (places + lowest_bin) * (places > 0), rows[ALL, places]
    if len(rows) < ROWS:
        return Histogram(bins, counts, np.empty(0), np.empty(0), never)
    repeats = rows[RECURRENCES, places]
    real = (repeats >= np.maximum(_LEAST_RECURRENCES, _LEAST_SHARE * counts)) & (places > 0)
    times = np.array([float(f"{time:.7g}") for time in rows[RECURRING, places[real]]])
    return Histogram(bins, counts - repeats * real, times, repeats[real], never)


class Distribution(NamedTuple):
    """The shares up to some times, in straight lines. Where it jumps, a time is there twice."""

    times: Floats
    shares: Floats
    lows: Floats  # The 95% limits of the shares
    highs: Floats
    smears: Floats  # How far the share may be from the line that ends at each time
    jumps: Floats  # The times at which it does

    def cdf(self, t: Floats, margin: bool) -> Floats:
        """The share up to these times, or its margin."""
        if self.jumps.size:  # A time that is on a jump but for rounding includes it.
            last = self.jumps[np.maximum(self.jumps.searchsorted(t * (1 + SAME), "right") - 1, 0)]
            t = np.where(last <= t * (1 + SAME), np.maximum(t, last), t)
        shares = np.interp(t, self.times, self.shares)
        if not margin:
            return shares
        low, high = (np.interp(t, self.times, limit) for limit in (self.lows, self.highs))
        smears = np.r_[self.smears, 0][self.times.searchsorted(t, "right")]
        return np.minimum(np.maximum(shares - low, high - shares) + smears, 1)

    def quantile(self, q: Floats, margin: bool) -> Floats:
        """The times with these shares. Their margins reach to where the shares' limits are q."""
        times = self._reaching(self.shares, q)
        if not margin:
            return np.where(q > self.shares[-1], np.inf, times)
        soonest = self._reaching(np.maximum.accumulate(self.highs), q)
        latest = self._reaching(np.minimum.accumulate(self.lows[::-1])[::-1], q)
        ends = np.minimum(self.shares.searchsorted(q), self.times.size - 1).clip(1)
        width = self.times[ends] - self.times[ends - 1]
        unresolved = np.where(self.smears[ends] > 0.5 * np.diff(self.shares)[ends - 1], width, 0)
        known = (self.highs[0] < q) & (q < self.lows[-1]) | (self.lows[-1] == 1)
        found = np.maximum(np.maximum(times - soonest, latest - times) + unresolved, SAME * times)
        return np.where(q > self.highs[-1], 0.0, np.where(known, found, np.inf))

    def doubting(self, share: float) -> "Distribution":
        """If this share of the jobs may take longer than any run has shown."""
        return self._replace(lows=self.lows * max(1 - share, 0))

    def _reaching(self, shares: Floats, q: Floats) -> Floats:
        """The first time at which some rising shares are q."""
        ends = np.minimum(shares.searchsorted(np.maximum(q, 1e-300)), shares.size - 1).clip(1)
        (before, after), (start, end) = shares[[ends - 1, ends]], self.times[[ends - 1, ends]]
        part = np.divide(q - before, after - before, out=np.ones(q.shape), where=after > before)
        return start + (end - start) * part.clip(0, 1)


_STEP = np.array([0.0, 1.0])
NO_TIME = Distribution(0 * _STEP, _STEP, _STEP, _STEP, 0 * _STEP, np.zeros(1))
NEVER = NO_TIME._replace(shares=0 * _STEP, lows=0 * _STEP, highs=0 * _STEP)
UNSEEN = NO_TIME._replace(lows=0 * _STEP, highs=1 + 0 * _STEP)  # Of a period with no jobs


class Pooling(NamedTuple):
    """What the margins of a distribution need, besides the histograms."""

    factor: float  # The standard errors in a margin
    mixture: Floats | None  # From ``_controls``
    clump: float  # The jobs that may be held up together, if the replications can't show that


def pool(histograms: list[Histogram], pooling: Pooling) -> Distribution | None:
    """Return the distribution of all the replications' times, or None if there are no times."""
    bins = np.unique(np.concatenate([each.bins for each in histograms]))
    never = np.array([each.never for each in histograms])
    if not bins.size:
        return NEVER if never.any() else None
    jumps = np.unique(np.concatenate([each.recurring for each in histograms]))
    spread, exact = np.zeros((len(histograms), bins.size)), np.zeros((len(histograms), jumps.size))
    for i, each in enumerate(histograms):
        spread[i, bins.searchsorted(each.bins)] = each.counts
        np.add.at(exact[i], jumps.searchsorted(each.recurring), each.recurrences)
    if bins[0] == 0:
        jumps, exact = np.r_[0, jumps], np.column_stack([spread[:, 0], exact])
        bins, spread = bins[1:], spread[:, 1:]
    times, below = _counts_up_to(bins, spread, jumps, exact)
    sizes = below[:, -1:] + never[:, None]
    shares, lows, highs = _wilson(below, sizes, pooling)
    smears = _smears(bins, spread.sum(0) / sizes.sum(), times)
    return Distribution(times, shares, lows, highs, smears, jumps)


def _edges(bins: Ints) -> Floats:
    return (bins << BIN_SHIFT).view(np.float64)


def _counts_up_to(
    bins: Ints, spread: Floats, jumps: Floats, exact: Floats
) -> tuple[Floats, Floats]:
    """The bins' edges and both sides of each jump, and each replication's counts up to those."""
    numbers = np.union1d(bins, bins + 1)
    edges, start = _edges(numbers), np.zeros((len(spread), 1))
    below = np.hstack([start, spread.cumsum(1)])[:, bins.searchsorted(numbers)]
    if not jumps.size:
        return edges, below
    times = np.sort(np.r_[np.union1d(edges, jumps), jumps])
    passed = jumps.searchsorted(times) + np.r_[False, np.diff(times) == 0]
    total = np.hstack([start, exact.cumsum(1)])[:, passed]
    return times, total + [
        np.interp(times, edges, row) if edges.size else 0 * times for row in below
    ]


def _wilson(below: Floats, sizes: Floats, pooling: Pooling) -> tuple[Floats, Floats, Floats]:
    """Return the pooled shares and their limits."""
    factor, mixture = pooling.factor, pooling.mixture
    count, total = len(below), sizes.sum()
    shares = below.sum(0) / total
    errors = (below - shares * sizes) / total
    variance = count * errors.var(0, ddof=1)
    alone = shares * (1 - shares) / total  # The variance if the jobs were independent
    seen = np.minimum((below > 0).sum(0), (below < sizes).sum(0)) >= _WELL_SEEN * count
    clump = (variance[seen] / alone[seen]).max(initial=1) if seen.any() else pooling.clump
    variance = np.where(seen, variance, np.maximum(variance, clump * alone))
    # Where all saw both sides, the clumps are those of the time itself.
    pull = factor**2 / (2 * total) * np.where(seen, variance / np.where(seen, alone, 1), clump)
    if mixture is not None:  # Its use tapers off where the replications' tails differ widely.
        uneven = np.sqrt(count * variance) / np.maximum(np.minimum(shares, 1 - shares), 1e-300)
        errors += seen * (2 - 2 * uneven).clip(0, 1) * (mixture @ errors - errors)
        shares = np.maximum.accumulate((shares + errors.sum(0)).clip(0, 1))
        variance = np.where(seen, count * errors.var(0, ddof=1), variance)
    centres, half = shares + pull * (1 - 2 * shares), np.sqrt(factor**2 * variance + pull**2)
    return shares, (centres - half).clip(0, shares), (centres + half).clip(shares, 1)


def _smears(bins: Ints, shares: Floats, times: Floats) -> Floats:
    """A bin that has much more than a neighbour may have it all at one end."""
    if not bins.size:
        return 0 * times
    touching = np.diff(bins) == 1
    least = np.minimum(np.r_[0, shares[:-1] * touching], np.r_[shares[1:] * touching, 0])
    middles = np.r_[0, (times[:-1] + times[1:]) / 2]
    own = middles.view(np.int64) >> BIN_SHIFT
    places = np.minimum(bins.searchsorted(own), bins.size - 1)
    inside = (bins[places] == own) & np.r_[False, np.diff(times) > 0]
    return np.where(inside, (shares - least).clip(0)[places], 0.0)


class Times:
    """A class's response times or waits. They are pooled when they are first asked for."""

    def __init__(
        self,
        known: Distribution | None,
        histograms: list[Histogram] | None = None,
        pooling: Pooling | None = None,
    ):
        """The distribution is the ``known`` one if there are no histograms."""
        self._known, self._histograms, self._pooling = known, histograms, pooling
        self.unseen = 0.0  # The share of the jobs that rare events may hold up

    def distribution(self) -> Distribution | None:
        """None if the run was too short to show it."""
        if self._histograms and self._pooling:
            pooled, self._histograms = pool(self._histograms, self._pooling), None
            self._known = pooled and pooled.doubting(self.unseen)
        return self._known


def read_each(
    read: Callable[[Index, Floats], Floats], batch: Index, name: str, values: Floats
) -> Any:
    """Call ``read`` once for each entry of a result, with the values that broadcast against it."""
    shape, count = broadcast_shape({"the result": batch, name: values.shape}), math.prod(batch)
    owners = np.broadcast_to(np.arange(count).reshape(batch), shape)
    places = np.argsort(owners, None).reshape(count, owners.size // max(count, 1))
    values, out = np.broadcast_to(values, shape).ravel(), np.empty(owners.size)
    for index, own in zip(np.ndindex(batch), places, strict=True):
        out[own] = read(index, values[own])
    return out.reshape(shape)[()]
