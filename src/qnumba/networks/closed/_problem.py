"""A batch of closed networks as every solver takes it, and the answer that every solver gives.

A batch is M models with P populations each. Each model has C classes and K stations. An *entry* is
one model with one population, and the flat batch numbers it m * P + p.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qnumba._support.batches import part
from qnumba._support.checks import Index
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.sizes import Sizes, measure

Arrays = tuple[Floats, Floats, Floats, Floats, Floats]

# The defaults of ``tol`` and ``max_iter``.
TOL = 1e-8
MAX_ITER = 100

# Kernels get these in place of arrays that a problem doesn't need.
NO_SHARES = np.empty((1, 0, 0, 0))
_NO_STEPS = np.empty(0)
_ORDER_OF_ONE = np.zeros((1, 1), np.int64)


@dataclass(slots=True)
class Problem:
    """M models with P populations each. Delay stations have been folded into the think times.

    Nothing changes a Problem once it is made. It isn't frozen, since that would slow small calls.
    """

    populations: Floats  # (M or 1, P, C)
    demands: Floats  # (M, C, K): service times multiplied by visits
    think: Floats  # (M, C)
    servers: Floats  # (M or 1, K); at a station with a speed-up, the length of its table
    speedup: Floats  # (M or 1, K, J): total rates with 1…J jobs, or a row of zeros
    has_speedup: bool
    # Whether any station has a speed-up or several servers. A part of a batch inherits True.
    load_dependent: bool = False
    tol: float = TOL  # An approximation stops at a relative change of this size,
    max_iter: int = MAX_ITER  # or after this many steps.
    all_stretches: bool = False  # Whether stretches are wanted even where a class makes no demand
    shape: tuple[int, int, int, int] = field(init=False)  # M, P, C and K
    entries: int = field(init=False)  # M * P
    sizes: Sizes = field(init=False)  # What the cost models need to know

    def __post_init__(self) -> None:
        models, classes, stations = self.demands.shape
        each = self.populations.shape[1]
        measured = np.zeros(len(Sizes._fields))
        measure(models, self.populations, self.servers, self.speedup, measured)

        self.shape = models, each, classes, stations
        self.entries = models * each
        self.sizes = Sizes._make(measured.tolist())
        if self.sizes.load_dependent > 0:
            self.load_dependent = True

    def arrays(self) -> Arrays:
        """Return the arrays that kernels take: populations, demands, think, servers and speedup."""
        return self.populations, self.demands, self.think, self.servers, self.speedup

    def flat_arrays(self) -> Arrays:
        """Return ``arrays``, each with one leading axis that has M * P entries, or one for all."""
        models, each, classes, _ = self.shape
        flat = self if models == 1 or each == 1 else self.one_population_each()
        return flat.populations.reshape(-1, classes), *flat.arrays()[1:]

    def rising_order(self) -> Ints:
        """Return the order, (M or 1, P), that sorts each one-class model's populations."""
        if self.shape[1] == 1:
            return _ORDER_OF_ONE
        return self.populations[..., 0].argsort(kind="stable")

    def select(self, models: slice | Ints, populations: slice = slice(None)) -> Self:
        """Return the part of the batch with these models, and these of their populations.

        The part keeps ``load_dependent``, even if none of its own stations is.
        """
        return replace(
            self,
            populations=np.ascontiguousarray(part(self.populations, models)[:, populations]),
            demands=self.demands[models],
            think=self.think[models],
            servers=part(self.servers, models),
            speedup=part(self.speedup, models),
        )

    def entry(self, i: int) -> Self:
        """Return entry i of the flat batch, as a problem of one model with one population."""
        if self.entries == 1:
            return self
        m, p = divmod(i, self.shape[1])
        return self.select(slice(m, m + 1), slice(p, p + 1))

    def only_classes(self, members: NDArray[np.bool_]) -> Self:
        """Return the problem with no jobs in the classes where ``members``, (C,), is False."""
        return replace(self, populations=self.populations * members)

    def one_population_each(self) -> Self:
        """Return the batch as M * P models with one population each."""
        models, each, classes, _ = self.shape
        if each == 1:
            return self
        populations = np.broadcast_to(self.populations, (models, each, classes)).copy()
        return replace(
            self,
            populations=populations.reshape(-1, 1, classes),
            demands=self.demands.repeat(each, axis=0),
            think=self.think.repeat(each, axis=0),
            servers=self.servers if len(self.servers) == 1 else self.servers.repeat(each, axis=0),
            speedup=self.speedup if len(self.speedup) == 1 else self.speedup.repeat(each, axis=0),
        )

    def empty_solution(self, method: str, iterated: bool = False) -> "Solution":
        """Allocate a Solution for the named method to fill in, with ``steps`` if it iterates.

        Shares are allocated only if a station has a speed-up.
        """
        shape = self.shape
        share = np.zeros(shape) if self.has_speedup else None
        steps = np.empty(shape[:2]) if iterated else None
        return Solution(method, np.empty(shape[:3]), np.empty(shape), share, steps)


class Solution(NamedTuple):
    """The answer to a ``Problem``."""

    method: str  # The names of the methods that ran, joined by " + "
    throughput: Floats  # (M, P, C)
    stretch: Floats  # (M, P, C, K): response time over service time
    share: Floats | None = None  # (M, P, C, K): utilization over offered load, with speed-ups
    steps: Floats | None = None  # (M, P): an iteration's steps, 0 if it didn't converge
    doubt: Floats | None = None  # (M, P): 1 or more where linear response may be far off

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """Return the throughputs, stretches and shares for a kernel. Absent shares are empty."""
        return self.throughput, self.stretch, NO_SHARES if self.share is None else self.share

    def flat_arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return views of the throughputs, stretches, shares and steps, with M * P entries each.

        Absent shares or steps are empty arrays.
        """
        models, each, classes, stations = self.stretch.shape
        shape = models * each, classes, stations
        share = NO_SHARES[0] if self.share is None else self.share.reshape(shape)
        steps = _NO_STEPS if self.steps is None else self.steps.ravel()
        return self.throughput.reshape(shape[:2]), self.stretch.reshape(shape), share, steps

    def reshaped(self, models: int, each: int) -> "Solution":
        """Return the solution with its entries arranged as ``models`` with ``each`` populations."""
        arrays = [
            None if array is None else array.reshape(models, each, *array.shape[2:])
            for array in self[1:]
        ]
        return Solution(self.method, *arrays)  # type: ignore[arg-type]

    def copy_classes(self, entry: int, members: NDArray[np.bool_], source: "Solution") -> None:
        """Overwrite one entry's answers for the classes in ``members``, from a one-entry source.

        ``entry`` is its number in the flat batch, and ``members`` is a mask, (C,). Only the
        throughputs, stretches and shares are copied.
        """
        m, p = divmod(entry, self.throughput.shape[1])
        self.throughput[m, p, members] = source.throughput[0, 0, members]
        self.stretch[m, p, members] = source.stretch[0, 0, members]
        if self.share is not None and source.share is not None:
            self.share[m, p, members] = source.share[0, 0, members]


class EntryRefused(Exception):
    """There is no exact answer for one entry of a flat batch."""

    def __init__(self, entry: int, reason: str) -> None:
        super().__init__(entry, reason)
        self.entry = entry
        self.reason = reason

    def for_caller(self, place: Callable[[int], Index], labels: Labels) -> ValueError:
        """Return the error for the user. ``place`` gives an entry's index in the user's batch."""
        where = labels.in_entry(place(self.entry))
        return ValueError(f"there is no exact answer{where}: {self.reason}")


def cheaper(a: Cost, b: Cost) -> bool:
    """Return whether cost a is as good as b: the only one within the limits, or else no slower."""
    return (not a.fits(), a.seconds) <= (not b.fits(), b.seconds)
