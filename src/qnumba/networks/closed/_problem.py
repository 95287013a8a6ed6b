"""A batch of closed networks as every solver takes it, and the answer that every solver gives."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qnumba._support.batches import Layout, part
from qnumba._support.labels import Labels
from qnumba._support.limits import Cost
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._networks.lattice_sizes import LatticeSizes, measure_lattices
from qnumba.networks._arguments import multi_server


@dataclass
class Problem:
    """M models with P populations each. Delay stations have been folded into the think times."""

    populations: Floats  # (M or 1, P, C)
    demands: Floats  # (M, C, K)
    think: Floats  # (M, C)
    servers: Floats  # (M or 1, K); at a station with a speed-up, the length of its table
    speedup: Floats  # (M or 1, K, J): total rates with 1…J jobs, or a row of zeros
    load_dependent: bool  # Whether any station has a speed-up or several servers
    tol: float = 1e-8
    max_iter: int = 100
    all_stretches: bool = False  # They are wanted even where a class makes no demand.
    lattice_seconds: float = math.inf  # For an entry, if the lattice may take over from inversion
    sizes: LatticeSizes = field(init=False)

    def __post_init__(self) -> None:
        sizes = np.zeros(len(LatticeSizes._fields))
        measure_lattices(self.populations, sizes)
        if len(self.populations) != len(self.demands):
            sizes[: LatticeSizes._fields.index("most_jobs")] *= len(self.demands)
        self.sizes = LatticeSizes(*sizes.tolist())

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """M, P, C and K."""
        models, classes, stations = self.demands.shape
        return models, self.populations.shape[1], classes, stations

    @property
    def entries(self) -> int:
        """M * P."""
        return len(self.demands) * self.populations.shape[1]

    @property
    def has_speedup(self) -> bool:
        """Whether any station has a table of rates."""
        return self.load_dependent and bool(self.speedup.any())

    @cached_property
    def load_dependent_stations(self) -> tuple[int, float]:
        """The most load-dependent stations in any model, and the most servers at them in all."""
        if not self.load_dependent:
            return 0, 0.0
        marked = multi_server(self.servers) | (self.speedup[..., 0] > 0)
        servers = np.minimum(self.servers, self.sizes.most_jobs) * marked
        return int(marked.sum(1).max(initial=0)), float(servers.sum(1).max(initial=0))

    def arrays(self, models: slice) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Some models as kernels take them: populations, demands, think, servers and speedup."""
        stations = part(self.servers, models), part(self.speedup, models)
        return part(self.populations, models), self.demands[models], self.think[models], *stations

    def rising_order(self) -> Ints:
        """Sort the populations of each model of one class."""
        jobs = self.populations[..., 0]
        return np.zeros((1, 1), np.int64) if jobs.shape[1] == 1 else jobs.argsort(kind="stable")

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
        m, p = divmod(i, self.populations.shape[1])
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

    def empty_solution(self, method: str) -> "Solution":
        """Room for the answer."""
        shape = self.shape
        share = np.zeros(shape) if self.has_speedup else None
        return Solution(method, np.empty(shape[:3]), np.empty(shape), share)


class Solution(NamedTuple):
    """The answer to a ``Problem``."""

    method: str
    throughput: Floats  # (M, P, C)
    stretch: Floats  # (M, P, C, K): response time over service time
    share: Floats | None = None  # (M, P, C, K): utilization over offered load, with speed-ups
    steps: Floats | None = None  # (M, P): an iteration's steps, 0 if it didn't converge

    def reshaped(self, models: int, each: int) -> "Solution":
        """Undo ``Problem.one_population_each``."""
        arrays = (a if a is None else a.reshape(models, each, *a.shape[2:]) for a in self[1:])
        return Solution(self.method, *arrays)  # type: ignore[arg-type]


class EntryRefused(Exception):
    """A solver can't answer for entry m * P + p of its batch."""

    def __init__(self, entry: int, reason: str) -> None:
        super().__init__(entry, reason)
        self.entry, self.reason = entry, reason

    def for_caller(self, layout: Layout, labels: Labels) -> ValueError:
        """The error to raise, with the entry's place in the caller's batch."""
        return ValueError(
            f"there is no exact answer{labels.in_entry(layout.index(self.entry))}: {self.reason}"
        )


def cheaper(a: Cost, b: Cost) -> bool:
    """Whether a is the better: within the limits if only one is, or else no slower."""
    return (not a.fits(), a.seconds) <= (not b.fits(), b.seconds)
