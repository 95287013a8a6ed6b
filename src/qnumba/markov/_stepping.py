"""Follow one distribution step by step, and mix its iterates into those at many times."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._crew import Crew
from ..kernels._compile import Floats, Ints
from ..kernels._fronts import Rows
from ..kernels._lanes import WIDTH
from ..kernels._pulse import STOP
from ..kernels._uniformisation import GAIN, Schedule, Stepper, gather_diagonals, mix_iterates
from ._chain import Chain, Matrix, as_rows, count_moves

SHALLOW, DEEP = 1e-25, 1e-305  # Probabilities that may be dropped.


class Walk:
    """A chain's ``matrix`` for one step, as moves and a diagonal, and where it starts."""

    def __init__(
        self, chain: Chain, matrix: tuple[Matrix, Floats], start: Floats, crew: Crew, seconds: float
    ) -> None:
        self._stepper, self._discrete = _stepper(*matrix), chain.discrete
        self._entries = count_moves(matrix[0])
        self._start, self._crew, self._seconds_per_step = start, crew, seconds

    def to(self, steps: Floats, average: bool, cut: float) -> Floats:
        """The distribution after each of these rising numbers of steps, or its average up to it."""
        n = self._start.size
        ends = [steps.size] if average or self._discrete else self._leg_ends(steps, cut)
        legs = [slice(*pair) for pair in pairwise([0, *ends])]
        origins = [0.0, *(steps[end - 1] for end in ends[:-1])]
        schedules = [
            self._schedule(steps[leg] - origin, average, cut)
            for leg, origin in zip(legs, origins, strict=True)
        ]
        rows, vectors = np.zeros((steps.size, n)), np.empty((2, n + 2 * WIDTH))
        block = np.empty((1 + (1 if self._discrete else min(steps.size, 32)), n))

        def run(pulse: Ints) -> None:
            start = self._start
            for leg, schedule in zip(legs, schedules, strict=True):
                vectors[:], block[:], own = 0.0, 0.0, rows[leg]
                vectors[0, WIDTH:-WIDTH] = start
                mix_iterates(self._stepper, schedule, vectors, block, own, pulse)
                if pulse[STOP]:
                    return
                totals = own.sum(1)
                instant = totals < 1e-200 * GAIN  # An average over next to no time.
                own[instant], totals[instant] = start, 1.0
                own /= totals[:, None]
                start = own[-1]

        total = float(sum(schedule.last[-1] for schedule in schedules))
        self._crew.watch(run, self._seconds_per_step * total + 3e-9 * rows.size, units=total)
        return rows

    def _leg_ends(self, steps: Floats, cut: float) -> list[int]:
        """Divide the times into legs, each of which starts afresh from the last time before it.

        A time that is s steps into its leg mixes about √s iterates, and each leg steps about √s
        past its end. Those costs balance at a number of times that depends on the matrix alone.
        """
        count, ends = 16 * (1 + self._entries // self._start.size), [0]
        while ends[-1] < steps.size:
            far_enough = int(steps.searchsorted(steps[ends[-1]] - math.log(cut)))
            ends.append(min(max(ends[-1] + count, far_enough), steps.size))
        return ends[1:]

    def _schedule(self, steps: Floats, average: bool, cut: float) -> Schedule:
        if self._discrete:
            return Schedule(np.empty(0), steps, steps, average, cut)
        # Bernstein's bounds on where each Poisson tail falls below the cut.
        depth = -math.log(cut)
        first = np.floor(np.maximum(steps - np.sqrt(2 * depth * steps), 0))
        last = np.ceil(steps + depth / 3 + np.sqrt(depth**2 / 9 + 2 * depth * steps))
        return Schedule(steps, first, last, average, cut)


def _stepper(moves: Matrix, stay: Floats) -> Stepper:
    n, step = len(stay), sparse.csr_array(moves) + sparse.diags_array(stay, format="csr")
    lowest = np.minimum(np.arange(n), step.indices[step.indptr[:-1]])
    highest = np.maximum(np.arange(n), step.indices[step.indptr[1:] - 1])
    reach = np.minimum.accumulate(lowest[::-1])[::-1].copy(), np.maximum.accumulate(highest) + 1
    plain, most = as_rows(step.T), step.nnz // 3  # A diagonal costs about three plain entries.
    banded = Rows(
        np.empty(-(-n // WIDTH) + 1, np.int32), np.empty(most, np.int32), np.zeros(most * WIDTH)
    )
    regular = gather_diagonals(plain, banded)
    return Stepper(banded if regular else plain, regular, *reach)
