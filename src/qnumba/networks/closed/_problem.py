"""A batch of closed networks as every solver takes it, and the answer that every solver gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from qnumba._support.batches import part
from qnumba._support.checks import Index
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.sizes import Sizes, measure

Arrays = tuple[Floats, Floats, Floats, Floats, Floats]
_UNSORTED = np.zeros((1, 1), np.int64)
NO_SHARES, _NO_STEPS = np.empty((1, 0, 0, 0)), np.empty(0)


@dataclass(slots=True)
class Problem:
    """M models with P populations each. Delay stations have been folded into the think times."""

    populations: Floats  # (M or 1, P, C)
    demands: Floats  # (M, C, K)
    think: Floats  # (M, C)
    servers: Floats  # (M or 1, K); at a station with a speed-up, the length of its table
    speedup: Floats  # (M or 1, K, J): total rates with 1…J jobs, or a row of zeros
    has_speedup: bool
    load_dependent: bool = False  # Whether any has that or several servers. A part inherits this.
    tol: float = 1e-8
    max_iter: int = 100
    all_stretches: bool = False  # They are wanted even where a class makes no demand.
    lattice_seconds: float = math.inf  # For an entry, if the lattice may take over from inversion
    shape: tuple[int, int, int, int] = field(init=False)  # M, P, C and K
    entries: int = field(init=False)  # M * P
    sizes: Sizes = field(init=False)

    def __post_init__(self) -> None:
        (models, classes, stations), each = self.demands.shape, self.populations.shape[1]
        self.shape, self.entries = (models, each, classes, stations), models * each
        sizes = np.zeros(len(Sizes._fields))
        measure(models, self.populations, self.servers, self.speedup, sizes)
        self.sizes = Sizes._make(sizes.tolist())
        self.load_dependent |= self.sizes.load_dependent > 0

    def arrays(self) -> Arrays:
        """The model as kernels take it: populations, demands, think, servers and speedup."""
        return self.populations, self.demands, self.think, self.servers, self.speedup

    def flat_arrays(self) -> Arrays:
        """The same with one leading axis for all M * P entries, or of length 1."""
        models, each, classes, _ = self.shape
        flat = self if models == 1 or each == 1 else self.one_population_each()
        return flat.populations.reshape(-1, classes), *flat.arrays()[1:]

    def rising_order(self) -> Ints:
        """Sort the populations of each model of one class."""
        return _UNSORTED if self.shape[1] == 1 else self.populations[..., 0].argsort(kind="stable")

    def select(self, models: slice | Ints, populations: slice = slice(None)) -> Self:
        """A part of the batch."""
        return replace(
            self,
            populations=np.ascontiguousarray(part(self.populations, models)[:, populations]),
            demands=self.demands[models],
            think=self.think[models],
            servers=part(self.servers, models),
            speedup=part(self.speedup, models),
        )

    def entry(self, i: int) -> Self:
        """Entry m * P + p, alone."""
        m, p = divmod(i, self.shape[1])
        return self if self.entries == 1 else self.select(slice(m, m + 1), slice(p, p + 1))

    def one_population_each(self) -> Self:
        """The same batch as M * P models with one population each."""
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
        """Room for the answer."""
        shape = self.shape
        share = np.zeros(shape) if self.has_speedup else None
        steps = np.empty(shape[:2]) if iterated else None
        return Solution(method, np.empty(shape[:3]), np.empty(shape), share, steps)


class Solution(NamedTuple):
    """The answer to a ``Problem``."""

    method: str
    throughput: Floats  # (M, P, C)
    stretch: Floats  # (M, P, C, K): response time over service time
    share: Floats | None = None  # (M, P, C, K): utilization over offered load, with speed-ups
    steps: Floats | None = None  # (M, P): an iteration's steps, 0 if it didn't converge
    doubt: Floats | None = None  # (M, P): 1 or more where linear response may be far off

    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """What kernels fill in: the throughputs, the stretches, and any shares."""
        return self.throughput, self.stretch, NO_SHARES if self.share is None else self.share

    def flat_arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The same and any steps, with one leading axis for all M * P entries, or else empty."""
        models, each, classes, stations = self.stretch.shape
        shape = models * each, classes, stations
        share = NO_SHARES[0] if self.share is None else self.share.reshape(shape)
        steps = _NO_STEPS if self.steps is None else self.steps.ravel()
        return self.throughput.reshape(shape[:2]), self.stretch.reshape(shape), share, steps

    def reshaped(self, models: int, each: int) -> "Solution":
        """Undo ``Problem.one_population_each``."""
        arrays = (a if a is None else a.reshape(models, each, *a.shape[2:]) for a in self[1:])
        return Solution(self.method, *arrays)  # type: ignore[arg-type]


class EntryRefused(Exception):
    """A solver can't answer for entry m * P + p of its batch."""

    def __init__(self, entry: int, reason: str) -> None:
        super().__init__(entry, reason)
        self.entry, self.reason = entry, reason

    def for_caller(self, place: Callable[[int], Index], labels: Labels) -> ValueError:
        """The error to raise, with the entry's place in the caller's batch."""
        return ValueError(
            f"there is no exact answer{labels.in_entry(place(self.entry))}: {self.reason}"
        )


def cheaper(a: Cost, b: Cost) -> bool:
    """Whether a is the better: within the limits if only one is, or else no slower."""
    return (not a.fits(), a.seconds) <= (not b.fits(), b.seconds)
