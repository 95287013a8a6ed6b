"""A checked network. Its *stops* are its stations, and then its pools, which take no service."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import Index
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations

from .effects import Effects
from .nesting import Nesting
from .routes import Routing
from .shapes import Shapes

DISCIPLINES = "ps", "fcfs", "preemptive"
SHARING, IN_ORDER, PREEMPTIVE = range(3)


class Influence(Protocol):
    """The questions that a model asks of a mechanism. ``Mechanism`` documents the answers."""

    def is_used(self, model: Model) -> bool: ...

    def affect(self, model: Model, effects: Effects) -> None: ...

    def crowding(self, model: Model) -> Floats | float: ...


class Layout(NamedTuple):
    """What all the entries of a batch have in common."""

    stations: int
    routing: Routing | None
    nesting: Nesting
    mechanisms: tuple[Influence, ...]  # All that there are
    speedups: Floats  # (stops, rates), with zeros after each one's last change
    shapes: Shapes
    patience_shapes: Floats  # Tables, end to end
    repeats: bool  # Whether a day does

    @property
    def switches(self) -> bool:
        """Whether jobs change class."""
        return self.routing is not None and self.routing.switches


class Numbers(SimpleNamespace):
    """One network's arrays, or with leading axes a batch's. K counts the stops.

    Most have the names of their arguments, with words as numbers. The others are:

    service (C, K)
    visits (C, K): for a cycle or an arrival; if classes switch, for one of their chain
    entrances (C, K): with routing, where a cycle starts
    open_flow (C,): the arrivals that a class's visits are counted for
    passes (C,): the share of its chain's cycles that start in it
    """

    def but(self, **arrays: Floats) -> Numbers:
        """The same, but for these."""
        return Numbers(**vars(self) | arrays)

    def entry(self, index: Any) -> Numbers:
        """Part of a batch."""
        return Numbers(**{name: array[index] for name, array in vars(self).items()})


class Timetable(NamedTuple):
    """What changes through a day, for each period in order of time."""

    lengths: Floats
    arrival_rates: Floats
    servers: Floats
    replicas: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """One network."""

    given: Numbers
    layout: Layout
    endless: Any  # (C, K) of bool: where an open class is known to pile up for ever
    stuck: Floats  # (C, K): the closed jobs that are held there, and are not simulated
    day: Timetable | None = None  # With one, ``given`` has the mean rates and the most servers.

    @cached_property
    def effects(self) -> Effects:
        """Those of all its mechanisms."""
        given, (classes, stops) = self.given, self.stuck.shape
        effects = Effects(
            has_line=(given.discipline != SHARING) & (given.servers < np.inf),
            room=np.full(stops, np.inf),
            places=np.full(stops, np.inf),
            lines=np.ones(stops),
            blocks=np.zeros(stops, bool),
            kept_full=np.zeros(stops, bool),
            widths=np.ones((classes, stops)),
            turns_away=np.zeros((classes, stops), bool),
            longest_wait=np.full((classes, stops), np.inf),
            times_out=np.zeros(classes, bool),
            tries_again=np.zeros(classes, bool),
            persists=np.zeros(classes, bool),
        )
        for mechanism in self.layout.mechanisms:
            mechanism.affect(self, effects)
        return effects

    @cached_property
    def mechanisms(self) -> list[Influence]:
        """Those that it uses."""
        return [each for each in self.layout.mechanisms if each.is_used(self)]

    @cached_property
    def crowding(self) -> Floats:
        """(C, K): the servers that a visit keeps from other jobs, which is mostly 1."""
        found = np.ones(self.stuck.shape)
        for mechanism in self.mechanisms:
            found *= mechanism.crowding(self)
        return found

    @property
    def is_plain(self) -> bool:
        """Whether the event loop can do without its extras."""
        return not self.mechanisms

    @property
    def is_open(self) -> Any:
        """For each class."""
        return self.given.open_flow > 0

    @cached_property
    def together(self) -> Floats:
        """The matrix that adds up the classes that switch with each."""
        routing = self.layout.routing
        chains = np.arange(len(self.stuck)) if routing is None else routing.chains
        return (chains[:, None] == chains).astype(float)

    @property
    def most_rates(self) -> Floats:
        """What one replica of each stop can keep up, in servers. A pool may hold it at its best."""
        rates, places = self.layout.speedups, self.effects.places[:, None]
        last = rates[np.arange(len(rates)), np.count_nonzero(rates, axis=1) - 1]
        best = (rates * ((np.arange(rates.shape[1]) < places) & (places < np.inf))).max(1)
        return np.where(last > 0, np.maximum(last, best), self.given.servers)

    @property
    def most_in_service(self) -> Floats:
        """For each stop, the jobs that one replica can have with none in line; 0 for a pool."""
        jobs = np.maximum(self.given.servers, np.count_nonzero(self.layout.speedups, axis=1))
        jobs[self.layout.stations :] = 0
        return jobs / np.nan_to_num(np.fmin.reduce(self.effects.widths), nan=1)

    @property
    def is_unbounded(self) -> Any:
        """For each stop, whether it has room for any number of jobs."""
        return (self.effects.room == np.inf) & (self.effects.places == np.inf)

    @property
    def may_give_up(self) -> Any:
        """For each class at each stop."""
        return self.effects.longest_wait < np.inf

    @property
    def may_drop(self) -> Any:
        """For each class, whether some of its work may never be done."""
        bounded = (self.effects.room < np.inf) & (self.given.visits > 0)
        endless = self.endless & (self.given.servers < np.inf)
        drops = (bounded | self.may_give_up).any(1) & ~self.effects.persists
        return self.together @ (drops | endless.any(1)) > 0

    @property
    def may_lose(self) -> Any:
        """For each class, whether less may get through than comes."""
        return self.may_drop | (self.effects.has_backlog & self.is_open)

    @property
    def fewest_servers(self) -> Floats:
        """That each stop ever has."""
        return self.given.servers if self.day is None else self.day.servers.min(0)

    @property
    def has_recurring_times(self) -> bool:
        """Whether response times can recur exactly."""
        return not self.given.service_cv.all() or self.layout.shapes.has_samples

    @property
    def has_product_form(self) -> bool:
        """Whether the exact solvers' distribution of jobs is its own."""
        given = self.given
        in_order = self.effects.has_line & (given.visits > 0)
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

    @property
    def has_periods(self) -> bool:
        """Whether the last axis, if it has any, is the periods of a day."""
        return hasattr(self.numbers, "interval")

    def entry(self, index: Index) -> Model:
        """One network."""
        given = self.numbers.entry(index)
        nowhere = np.zeros(given.service.shape)
        return Model(given, self.layout, nowhere > 0, nowhere)

    def describe(self, stop: int, entry: Index = ()) -> str:
        """In words: "station 'db'", or "pool 'threads'"; and any entry of the batch."""
        pool, labels = stop - self.layout.stations, self.stations.labels
        if pool < 0:
            return labels.describe(STATION, stop) + labels.in_entry(entry)
        return f"pool {self.layout.nesting.names[pool]!r}{labels.in_entry(entry)}"

    def describe_class(self, c: int, entry: Index = ()) -> str:
        """The same for a class."""
        return self.stations.labels.describe(CLASS, c) + self.stations.labels.in_entry(entry)
