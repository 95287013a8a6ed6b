"""A continuous chain at many times, in one pass: p(m) = Σk Poisson(k; m)·v(k), for m = qt.

The chain takes steps by a matrix P at the rate q, so m is the mean number of steps by the time t.
The *iterate* v(k) is the distribution after k steps. The chain's average up to a time is the same
mixture of the iterates' running means.

The sum has about 20√m terms, but a lazy chain needs only every h-th. Taking those, h times over,
gives Σ exp(m(ωP − I)) over the h-th roots of unity ω, of which ω = 1 is the answer. If every state
stays put with probability α or more, each other term is at most exp(−mα(1 − Re ω)) of the answer,
*entry by entry*. So h can grow like √(mα), and a time mixes about 30/√α iterates however late it
is. Raising q buys that laziness with more steps, which all times share. Below, h is the
*stride*.
"""

import math
from functools import partial

import numpy as np

from qnumba._support.checks import COPY_SECONDS
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import STOP
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._markov.iterates import Outputs, StepMatrix
from qnumba.kernels._markov.poisson_mixture import GAIN, TILE, Block, Groups, mix

from .stepping import COARSE_CUTOFF, FINE_CUTOFF, STEP_START_SECONDS, Iterates, lazier

# 1, 2, 3, 4, 6, 8, 12, … These have common factors, so groups share most of their iterates.
_STRIDES = np.unique(np.outer([1, 3], 2 ** np.arange(20)))
# The least mα for each stride after the first, to keep its error near exp(-35), or 6e-16.
_THRESHOLDS = 35 / (2 * np.sin(np.pi / _STRIDES[1:]) ** 2)
# The times of a group mix the same iterates. Larger groups share more work, but mix more iterates
# that some of their times don't need.
_GROUP_SIZE = 128  # The most times in a group
_GROUP_SPAN = 2.5  # Its widest range of √m, in which a standard deviation is 1/2

# Estimated seconds
_STEP_ENTRY_SECONDS = 1.7e-9  # For each stored entry of the matrix, in one step
_MIX_TIME_SECONDS = 3e-11  # To mix one state of an iterate into one time
_MIX_GROUP_SECONDS = 8e-10  # To mix one state of an iterate into one group, beside its times
_PASS_START_SECONDS = 1e-4  # To begin a pass over the steps

_TERMS = 30  # A time mixes this many iterates, over √α; see above.
_TYPICAL_TERMS = 50  # The iterates that a time mixes, for a rough cost before α is chosen
# The finer cut-off takes this many more standard deviations of steps, and then these steps more.
_FINE_DEVIATIONS = 27
_FINE_STEPS = 300
_TINY = 1e-10  # A probability under this has lost digits to the coarse cut-off.

# A block of iterates may always have this many rows, or this many values (1 MiB). Larger blocks
# take more memory, but fewer calls.
_FEWEST_BLOCK_ROWS = 16
_SMALL_BLOCK_VALUES = 2**17


class Uniformisation:
    """The distributions of a chain from one start, or if ``average`` their averages over time."""

    def __init__(
        self, step_matrix: StepMatrix, start: Floats, average: bool, workers: Workers
    ) -> None:
        self._step_matrix = step_matrix
        self._start = start
        self._average = average
        self._workers = workers
        entries = int(step_matrix.rows.starts[-1])
        self._step_seconds = STEP_START_SECONDS + _STEP_ENTRY_SECONDS * entries

    def write(self, wanted: Outputs, out: Floats, keep_tiny: bool) -> None:
        """Write a row of ``out``, which starts as zeros, for each wanted mean number of steps.

        If ``keep_tiny``, tiny probabilities keep their digits, which takes more steps. Unless those
        steps are cheap, they are taken in a second pass, for only the times that need them.
        """
        if keep_tiny and self._fine_steps_are_cheap(wanted.steps):
            self._write_with_cutoff(wanted, out, FINE_CUTOFF)
            return

        self._write_with_cutoff(wanted, out, COARSE_CUTOFF)
        if keep_tiny:
            has_tiny = out.min(1)[wanted.rows] < _TINY * wanted.totals
            if has_tiny.any():
                again = Outputs(*(field[has_tiny] for field in wanted))
                out[again.rows] = 0.0
                self._write_with_cutoff(again, out, FINE_CUTOFF)

    def _fine_steps_are_cheap(self, means: Floats) -> bool:
        """Return whether keeping tiny probabilities at once costs less than a second pass would.

        Keeping them, with ``FINE_CUTOFF``, takes extra steps. ``means`` has each time's mean number
        of steps, in rising order.
        """
        extra_steps = _FINE_DEVIATIONS * math.sqrt(means[-1]) + _FINE_STEPS
        pass_seconds = _PASS_START_SECONDS + _TYPICAL_TERMS * self._term_seconds(means)
        return self._step_seconds * extra_steps < pass_seconds

    def _term_seconds(self, means: Floats) -> float:
        """Estimate the seconds to add one more iterate, weighted, to the result for every time.

        An iterate is the distribution after some steps. ``means`` has each time's mean number of
        steps, in rising order. Close times form groups that share work, as in ``_group``.
        """
        times = means.size
        spans = 1 + math.sqrt(means[-1]) / _GROUP_SPAN
        groups = min(times, spans + times / _GROUP_SIZE)
        return self._start.size * (_MIX_TIME_SECONDS * times + _MIX_GROUP_SECONDS * groups)

    def _best_idle(self, means: Floats) -> float:
        """Return how many idle steps to add for each real one, from 0 to 1, to take the least time.

        ``means`` has each time's mean number of steps, in rising order. An idle step leaves the
        state as it is. Such steps take time, but then each time's answer is a weighted sum of the
        distributions at only _TERMS / √idle steps. The sum of the two costs is least where
        idle^(3/2) is half the ratio of the cost of that summing to the cost of stepping.
        """
        longest = float(means[-1])
        half_ratio = _TERMS / 2 * self._term_seconds(means) / self._step_seconds / (longest + 1)
        idle = min(1.0, math.cbrt(half_ratio) ** 2)
        allows_a_stride = idle * longest > _THRESHOLDS[0]
        return idle if allows_a_stride else 0.0

    def _write_with_cutoff(self, wanted: Outputs, out: Floats, cut: float) -> None:
        """Write the wanted rows in one pass, dropping probabilities under ``cut``.

        Each row of ``out`` starts as zeros, and becomes a *mixture*: a sum, with Poisson weights,
        of *iterates*, the distributions after whole numbers of steps. A time uses only the iterates
        at multiples of its *stride*. They are made and mixed a *block*, or batch, at a time.
        """
        idle = self._best_idle(wanted.steps)
        strides = _STRIDES[_THRESHOLDS.searchsorted(idle * wanted.steps)]
        wanted = wanted._replace(steps=(1 + idle) * wanted.steps)
        groups = _group(wanted.steps, strides, cut)
        needed = _needed(groups)
        terms = float(np.mean((groups.last - groups.first) / groups.stride))
        mixing_seconds = self._term_seconds(wanted.steps) * terms + COPY_SECONDS * out.size

        values = _empty_block(self._start.size, needed.size, wanted.steps.size)
        block_size = len(values)
        iterates = Iterates(lazier(self._step_matrix, idle), self._start, self._average, cut)

        def step_and_mix(progress: Ints) -> None:
            """Step until a block of iterates is full, mix it on all cores, and go on."""

            def mix_some(block: Block, chosen: Ints, some: slice, _: Ints) -> None:
                """Add a block's share to the rows of some of the chosen groups."""
                mix(wanted, groups, chosen[some], block, out, progress)

            rows = np.arange(block_size)
            totals = np.full(block_size, GAIN)
            mixers = self._workers.quiet()
            for begin in range(0, needed.size, block_size):
                steps = needed[begin : begin + block_size]
                iterates.visit(Outputs(steps.astype(np.float64), rows, totals), values, progress)
                if progress[STOP]:
                    return
                block = Block(steps, values, iterates.position, cut)
                uses_block = (groups.first <= steps[-1]) & (groups.last >= steps[0])
                # Late times have spread to more states, so they are begun first.
                chosen = np.flatnonzero(uses_block)[::-1].copy()
                seconds = mixing_seconds * steps.size / needed.size
                mixers.spread(partial(mix_some, block, chosen), chosen.size, seconds)

        last_step = float(needed[-1])
        seconds = self._step_seconds * last_step + mixing_seconds
        self._workers.run(step_and_mix, seconds, units=last_step)


def _empty_block(states: int, iterates: int, times: int) -> Floats:
    """Return zeros to hold a block of iterates: the distributions that are mixed in one batch.

    The arguments count the states, the iterates that are needed in all, and the wanted times. The
    block has a row for each iterate that it holds. It has no more rows than there are times, unless
    it is small anyway.
    """
    most_rows = max(times, _FEWEST_BLOCK_ROWS, _SMALL_BLOCK_VALUES // states)
    # The kernel reads a tile of TILE states from every row. A row is whole tiles and one cache line
    # more. With an odd number of lines in a row, a tile's lines don't evict each other.
    padding = -states % TILE
    return np.zeros((min(iterates, most_rows), states + padding + WIDTH))


def _group(means: Floats, strides: Ints, cut: float) -> Groups:
    """Group the neighbouring times that have one stride, and find the steps that they need.

    ``means`` are the times' rising mean numbers of steps. A time's answer is a sum, with Poisson
    weights, of the distributions at the multiples of its entry in ``strides``. Poisson tails with a
    chance under ``cut`` are left out.
    """
    keys = strides + np.sqrt(means) // _GROUP_SPAN  # Both rise, so the sum changes with either.
    places_among_equals = np.arange(keys.size) - keys.searchsorted(keys)
    starts = np.flatnonzero(places_among_equals % _GROUP_SIZE == 0)
    stops = np.append(starts[1:], means.size)

    stride = strides[starts]
    first = _lower_tail(means[starts], cut)
    last = _upper_tail(means[stops - 1], cut)
    # Round both outward to multiples of the stride.
    first -= first % stride
    last += -last % stride
    return Groups(np.append(0, stops), first, last, stride)


def _lower_tail(means: Floats, cut: float) -> Ints:
    """Return, for each mean, a count that a Poisson variable is under with a chance below cut."""
    shortfall = np.sqrt(-2 * math.log(cut) * means)
    return np.maximum(means - shortfall, 0).astype(np.int64)


def _upper_tail(means: Floats, cut: float) -> Ints:
    """Return, for each mean, a count that a Poisson variable is over with a chance below cut.

    It is Bernstein's bound, taken toward Chernoff's by two steps of Newton's method.
    """
    means = np.maximum(means, 1e-300)  # They are divided by.
    depth = -math.log(cut)
    discriminant = depth**2 / 9 + 2 * depth * means
    excess = depth / 3 + np.sqrt(discriminant)  # Of the count over the mean
    for _ in range(2):
        excess = (excess + depth) / np.log1p(excess / means) - means
    return (means + excess + 1).astype(np.int64)


def _needed(groups: Groups) -> Ints:
    """Return the steps at which any group of times needs the distribution, in rising order."""
    ranges = zip(groups.first, groups.last + 1, groups.stride, strict=True)
    steps = [np.arange(first, stop, stride) for first, stop, stride in ranges]
    return np.unique(np.concatenate(steps))
