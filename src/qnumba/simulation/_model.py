"""A checked network. Its *stops* are its stations, and then its pools, which take no service."""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations

from ._pools import Nesting
from ._routes import Routing
from ._shapes import Shapes

DISCIPLINES = "ps", "fcfs", "preemptive"
SHARING, IN_ORDER, PREEMPTIVE = range(3)


class Layout(NamedTuple):
    """What all the entries of a batch have in common."""

    stations: int
    routing: Routing | None
    speedups: Floats  # (stops, rates), with zeros after each one's last change
    shapes: Shapes
    nesting: Nesting

    @property
    def switches(self) -> bool:
        """Whether jobs change class."""
        return self.routing is not None and self.routing.switches


class Numbers(NamedTuple):
    """One network's, or with leading axes a batch's. K counts the stops."""

    service: Floats  # (C, K)
    visits: Floats  # (C, K), for a cycle or an arrival; if classes switch, for one of their chain
    service_cv: Floats  # (C, K)
    entrances: Floats  # (C, K): with routing, where a cycle starts
    servers: Floats  # (K,), at each replica
    discipline: Floats  # (K,)
    capacity: Floats  # (K,), at each replica
    waits: Floats  # (K,): 1 if a job that finds it full is blocked
    replicas: Floats  # (K,)
    balance: Floats  # (K,)
    population: Floats  # (C,)
    arrival_rate: Floats  # (C,), from outside; inf if the class keeps its first station full
    arrival_cv: Floats  # (C,)
    think: Floats  # (C,)
    priority: Floats  # (C,)
    patience: Floats  # (C,)
    patience_cv: Floats  # (C,)
    open_flow: Floats  # (C,): the arrivals that its visits are counted for
    passes: Floats  # (C,): the share of its chain's cycles that start in it


class Model(NamedTuple):
    """One network."""

    given: Numbers
    layout: Layout
    endless: Any  # (C, K) of bool: where an open class is known to pile up for ever
    stuck: Floats  # (C, K): the closed jobs that are held there, and are not simulated

    @property
    def is_open(self) -> Any:
        """For each class."""
        return self.given.open_flow > 0

    @property
    def around(self) -> Any:
        """(K, K) of bool: whether the first stop is a pool that the second lies in."""
        within = self.layout.nesting.within
        found, pools = np.zeros((within.size, within.size), bool), within
        while (inside := np.flatnonzero(pools >= 0)).size:
            found[pools[inside], inside] = True
            pools = np.where(pools >= 0, within[pools], pools)
        return found

    @property
    def pool_places(self) -> Floats:
        """For each stop, the most jobs that the pools around it let in."""
        if not self.layout.nesting.names:
            return np.full(self.given.servers.size, np.inf)
        return np.where(self.around, self.given.servers[:, None], np.inf).min(0)

    @property
    def most_rates(self) -> Floats:
        """What one replica of each stop can keep up, in servers. A pool may hold it at its best."""
        rates, places = self.layout.speedups, self.pool_places[:, None]
        last = rates[np.arange(len(rates)), np.count_nonzero(rates, axis=1) - 1]
        best = (rates * ((np.arange(rates.shape[1]) < places) & (places < np.inf))).max(1)
        return np.where(last > 0, np.maximum(last, best), self.given.servers)

    @property
    def slots(self) -> Floats:
        """For each stop, the jobs that one replica can have with none in line; 0 for a pool."""
        slots = np.maximum(self.given.servers, np.count_nonzero(self.layout.speedups, axis=1))
        slots[self.layout.stations :] = 0
        return slots

    @property
    def is_unbounded(self) -> Any:
        """For each stop, whether it has room for any number of jobs."""
        return (self.given.capacity == np.inf) & (self.pool_places == np.inf)

    @property
    def has_line(self) -> Any:
        """For each stop, whether a job may have to wait its turn there."""
        given = self.given
        return (given.discipline != SHARING) & (given.servers < given.capacity)

    @property
    def may_give_up(self) -> Any:
        """For each class at each stop."""
        return (self.given.patience < np.inf)[:, None] & self.has_line & (self.given.visits > 0)

    @property
    def is_limited(self) -> bool:
        """Whether a job may be turned away or held up, for anything but a server."""
        given = self.given
        limits = (given.capacity < np.inf).any() or self.may_give_up.any()
        return bool(limits or self.layout.nesting.names)

    @property
    def is_plain(self) -> bool:
        """Whether the event loop can do without its extras."""
        given, layout = self.given, self.layout
        special = (given.discipline == PREEMPTIVE) | (given.replicas > 1) | layout.speedups.any(1)
        joined = layout.switches or layout.nesting.groups or layout.shapes.values.size
        return not (self.is_limited or joined or special.any() or self.endless.any())

    @property
    def starts_scattered(self) -> bool:
        """Whether the closed jobs can be put anywhere. Otherwise they all start outside."""
        return not (self.is_limited or self.layout.switches or self.layout.nesting.groups)

    @property
    def has_recurring_times(self) -> bool:
        """Whether response times can recur exactly."""
        return not self.given.service_cv.all() or self.layout.shapes.has_samples

    @property
    def has_product_form(self) -> bool:
        """Whether the exact solvers' distribution of jobs is its own."""
        given = self.given
        in_order = self.has_line & (given.visits > 0)
        longest = given.service.max(0, where=in_order, initial=0)
        alike = (given.service == longest) & (given.service_cv == 1) & (np.ptp(given.priority) == 0)
        poisson = (given.arrival_cv[given.arrival_rate > 0] == 1).all()
        return bool(self.is_plain and alike[in_order].all() and poisson)


class Batch(NamedTuple):
    """The checked arguments."""

    numbers: Numbers  # Every array has the batch's shape, and then its own.
    shape: Index
    layout: Layout
    stations: Stations
    may_overload: bool

    def entry(self, index: Index) -> Model:
        """One network."""
        given = Numbers(*(array[index] for array in self.numbers))
        nowhere = np.zeros(given.service.shape)
        return Model(given, self.layout, nowhere > 0, nowhere)

    def describe(self, stop: int) -> str:
        """In words: "station 'db'", or "pool 'threads'"."""
        pool = stop - self.layout.stations
        if pool < 0:
            return self.stations.labels.describe(STATION, stop)
        return f"pool {self.layout.nesting.names[pool]!r}"
