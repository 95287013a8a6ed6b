"""A continuous chain at many times, from one walk: p(m) = Σk Poisson(k; m)·v(k), for m = qt.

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

from .._checks import COPY_SECONDS
from .._crew import Crew
from ..kernels._compiler.cancellation import STOP
from ..kernels._compiler.decorators import Floats, Ints
from ..kernels._compiler.lanes import WIDTH
from ..kernels._iterates import Stepper, Wanted
from ..kernels._mixture import GAIN, TILE, Block, Groups, mix
from ._stepping import DEEP, SHALLOW, Walk, lazier

# 1, 2, 3, 4, 6, 8, 12, … These have common factors, so groups share most of their iterates.
_STRIDES = np.unique(np.outer([1, 3], 2 ** np.arange(20)))
# The least mα for each stride after the first, to keep its error near exp(-35), or 6e-16.
_THRESHOLDS = 35 / (2 * np.sin(np.pi / _STRIDES[1:]) ** 2)
_GROUP_SIZE = 128
_GROUP_SPAN = 2.5  # In √m, where a standard deviation is 1/2.


class Uniformisation:
    """The distributions of a chain from one start, or if ``average`` their averages over time."""

    def __init__(self, stepper: Stepper, start: Floats, average: bool, crew: Crew) -> None:
        self._stepper, self._start, self._average, self._crew = stepper, start, average, crew
        self._per_step = 3e-8 + 1.7e-9 * int(stepper.rows.starts[-1])

    def write(self, wanted: Wanted, out: Floats, deep: bool) -> None:
        """Fill ``out``, which starts as zeros. If ``deep``, tiny probabilities keep their digits.

        They take more steps. Unless those are cheap beside the mixing, they are taken in a second
        pass, for only the times that turn out to need them.
        """
        further = self._per_step * (27 * math.sqrt(wanted.steps[-1]) + 300)
        at_once = deep and further < 1e-4 + 50 * self._per_term(wanted.steps)
        self._walk_and_mix(wanted, out, DEEP if at_once else SHALLOW)
        if deep and not at_once:
            tiny = out.min(1)[wanted.rows] < 1e-10 * wanted.totals
            if tiny.any():
                out[wanted.rows[tiny]] = 0.0
                self._walk_and_mix(Wanted(*(each[tiny] for each in wanted)), out, DEEP)

    def _per_term(self, means: Floats) -> float:
        """The estimated seconds to mix one more iterate into every time."""
        groups = min(means.size, 1 + math.sqrt(means[-1]) / _GROUP_SPAN + means.size / _GROUP_SIZE)
        return self._start.size * (3e-11 * means.size + 8e-10 * groups)

    def _best_idle(self, means: Floats) -> float:
        """The idle steps for each real one that balance stepping against 30/√idle terms a time."""
        longest = float(means[-1])
        idle = min(1.0, math.cbrt(15 * self._per_term(means) / self._per_step / (longest + 1)) ** 2)
        return idle if idle * longest > _THRESHOLDS[0] else 0.0

    def _walk_and_mix(self, wanted: Wanted, out: Floats, cut: float) -> None:
        """Walk until a block of iterates is full, mix it on all cores, and go on."""
        n, idle = self._start.size, self._best_idle(wanted.steps)
        strides = _STRIDES[_THRESHOLDS.searchsorted(idle * wanted.steps)]
        wanted = wanted._replace(steps=(1 + idle) * wanted.steps)
        groups = _group(wanted.steps, strides, cut)
        needed = _needed(groups)
        terms = float(np.mean((groups.last - groups.first) / groups.stride))
        mixing = self._per_term(wanted.steps) * terms + COPY_SECONDS * out.size
        # A block is no larger than the result, unless both are small. Its rows are an odd number of
        # cache lines long, so that a tile's lines don't evict each other.
        size = min(needed.size, max(wanted.steps.size, 16, 2**17 // n))
        values = np.zeros((size, n + -n % TILE + WIDTH))
        walk = Walk(lazier(self._stepper, idle), self._start, self._average, cut)

        def run(pulse: Ints) -> None:
            def mix_some(block: Block, chosen: Ints, some: slice, _: Ints) -> None:
                mix(wanted, groups, chosen[some], block, out, pulse)

            rows, gains, helpers = np.arange(size), np.full(size, GAIN), self._crew.quiet()
            for begin in range(0, needed.size, size):
                steps = needed[begin : begin + size]
                walk.visit(Wanted(steps.astype(np.float64), rows, gains), values, pulse)
                if pulse[STOP]:
                    return
                chosen = np.flatnonzero((groups.first <= steps[-1]) & (groups.last >= steps[0]))
                # Late times have spread to more states, so they are begun first.
                task = partial(
                    mix_some, Block(steps, values, walk.position, cut), chosen[::-1].copy()
                )
                helpers.spread(task, chosen.size, mixing * steps.size / needed.size)

        last = float(needed[-1])
        self._crew.watch(run, self._per_step * last + mixing, units=last)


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
