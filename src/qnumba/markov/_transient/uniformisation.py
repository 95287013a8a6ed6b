"""A continuous chain at many times, in one pass: p(m) = Σk Poisson(k; m)·v(k), for m = qt.

Its average up to a time is the same mixture of the iterates' running means.

The sum has about 20√m terms, but a lazy chain needs only every h-th. Taking those, h times over,
gives Σ exp(m(ωP − I)) over the h-th roots of unity ω, of which ω = 1 is the answer. If every state
stays put with probability α or more, each other term is at most exp(−mα(1 − Re ω)) of the answer,
*entry by entry*. So h can grow like √(mα), and a time mixes about 30/√α iterates however late it
is. Raising q buys that laziness with more steps, which all times share.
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
_GROUP_SIZE = 128
_GROUP_SPAN = 2.5  # In √m, where a standard deviation is 1/2.

# Seconds, measured.
_STEP_ENTRY = 1.7e-9  # In one step, for each stored entry of the matrix
_MIX_TIME, _MIX_GROUP = 3e-11, 8e-10  # To mix in one state of an iterate, for each time and group
_PASS_START = 1e-4

_TERMS = 30  # That a time mixes, over √α; see above.
_TYPICAL_TERMS = 50
# The finer cut-off takes this many more standard deviations of steps, and then these steps more.
_FINE_DEVIATIONS, _FINE_STEPS = 27, 300
_TINY = 1e-10  # A probability under this has lost digits to the coarse cut-off.
_FEWEST_BLOCK_ROWS, _SMALL_BLOCK_VALUES = 16, 2**17


class Uniformisation:
    """The distributions of a chain from one start, or if ``average`` their averages over time."""

    def __init__(
        self, step_matrix: StepMatrix, start: Floats, average: bool, workers: Workers
    ) -> None:
        self._step_matrix, self._start, self._average, self._workers = (
            step_matrix,
            start,
            average,
            workers,
        )
        self._per_step = STEP_START_SECONDS + _STEP_ENTRY * int(step_matrix.rows.starts[-1])

    def write(self, wanted: Outputs, out: Floats, keep_tiny: bool) -> None:
        """Fill ``out``, which starts as zeros. If ``keep_tiny``, tiny values keep their digits.

        They take more steps. Unless those are cheap beside the mixing, they are taken in a second
        pass, for only the times that turn out to need them.
        """
        further = self._per_step * (_FINE_DEVIATIONS * math.sqrt(wanted.steps[-1]) + _FINE_STEPS)
        at_once = keep_tiny and further < _PASS_START + _TYPICAL_TERMS * self._per_term(
            wanted.steps
        )
        self._write_with_cutoff(wanted, out, FINE_CUTOFF if at_once else COARSE_CUTOFF)
        if keep_tiny and not at_once:
            tiny = out.min(1)[wanted.rows] < _TINY * wanted.totals
            if tiny.any():
                out[wanted.rows[tiny]] = 0.0
                self._write_with_cutoff(Outputs(*(each[tiny] for each in wanted)), out, FINE_CUTOFF)

    def _per_term(self, means: Floats) -> float:
        """The estimated seconds to mix one more iterate into every time."""
        groups = min(means.size, 1 + math.sqrt(means[-1]) / _GROUP_SPAN + means.size / _GROUP_SIZE)
        return self._start.size * (_MIX_TIME * means.size + _MIX_GROUP * groups)

    def _best_idle(self, means: Floats) -> float:
        """The idle steps for each real one that balance stepping against 30/√idle terms a time."""
        longest = float(means[-1])
        idle = min(
            1.0, math.cbrt(_TERMS / 2 * self._per_term(means) / self._per_step / (longest + 1)) ** 2
        )
        return idle if idle * longest > _THRESHOLDS[0] else 0.0

    def _write_with_cutoff(self, wanted: Outputs, out: Floats, cut: float) -> None:
        """Step until a block of iterates is full, mix it on all cores, and go on."""
        n, idle = self._start.size, self._best_idle(wanted.steps)
        strides = _STRIDES[_THRESHOLDS.searchsorted(idle * wanted.steps)]
        wanted = wanted._replace(steps=(1 + idle) * wanted.steps)
        groups = _group(wanted.steps, strides, cut)
        needed = _needed(groups)
        terms = float(np.mean((groups.last - groups.first) / groups.stride))
        mixing = self._per_term(wanted.steps) * terms + COPY_SECONDS * out.size
        # A block is no larger than the result, unless both are small. Its rows are an odd number of
        # cache lines long, so that a tile's lines don't evict each other.
        size = min(
            needed.size, max(wanted.steps.size, _FEWEST_BLOCK_ROWS, _SMALL_BLOCK_VALUES // n)
        )
        values = np.zeros((size, n + -n % TILE + WIDTH))
        iterates = Iterates(lazier(self._step_matrix, idle), self._start, self._average, cut)

        def step_and_mix(progress: Ints) -> None:
            def mix_some(block: Block, chosen: Ints, some: slice, _: Ints) -> None:
                mix(wanted, groups, chosen[some], block, out, progress)

            rows, gains, helpers = np.arange(size), np.full(size, GAIN), self._workers.quiet()
            for begin in range(0, needed.size, size):
                steps = needed[begin : begin + size]
                iterates.visit(Outputs(steps.astype(np.float64), rows, gains), values, progress)
                if progress[STOP]:
                    return
                chosen = np.flatnonzero((groups.first <= steps[-1]) & (groups.last >= steps[0]))
                # Late times have spread to more states, so they are begun first.
                task = partial(
                    mix_some, Block(steps, values, iterates.position, cut), chosen[::-1].copy()
                )
                helpers.spread(task, chosen.size, mixing * steps.size / needed.size)

        last = float(needed[-1])
        self._workers.run(step_and_mix, self._per_step * last + mixing, units=last)


def _group(means: Floats, strides: Ints, cut: float) -> Groups:
    """Group the neighbouring times that have one stride, and find the iterates that they mix."""
    keys = strides + np.sqrt(means) // _GROUP_SPAN  # Both rise, so the sum changes with either.
    starts = np.flatnonzero((np.arange(keys.size) - keys.searchsorted(keys)) % _GROUP_SIZE == 0)
    stops, stride = np.append(starts[1:], means.size), strides[starts]
    first, last = _lower_tail(means[starts], cut), _upper_tail(means[stops - 1], cut)
    return Groups(np.append(0, stops), first - first % stride, last + -last % stride, stride)


def _lower_tail(means: Floats, cut: float) -> Ints:
    """A count that a Poisson variable is under with less probability than the cut."""
    return np.maximum(means - np.sqrt(-2 * math.log(cut) * means), 0).astype(np.int64)


def _upper_tail(means: Floats, cut: float) -> Ints:
    """One that it is over: Bernstein's bound, taken toward Chernoff's by Newton's method."""
    means, depth = np.maximum(means, 1e-300), -math.log(cut)
    excess = depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * means)
    for _ in range(2):
        excess = (excess + depth) / np.log1p(excess / means) - means
    return (means + excess + 1).astype(np.int64)


def _needed(groups: Groups) -> Ints:
    """The steps that any group mixes, in rising order."""
    ranges = zip(groups.first, groups.last + 1, groups.stride, strict=True)
    return np.unique(np.concatenate([np.arange(*each) for each in ranges]))
