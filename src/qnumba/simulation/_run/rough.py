"""Roughly what a network will do. That only places the first jobs, and sizes the first run."""

from typing import Any, NamedTuple, Self

import numpy as np

from qnumba._support.labels import Labels
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations
from qnumba.networks._open import load_stations
from qnumba.networks.closed._model import ClosedModel
from qnumba.networks.closed._network import solve_closed
from qnumba.simulation._mechanisms.endless_lines import ENDLESS_LINE
from qnumba.simulation._model.model import Model

_GUESSED_LOAD = 0.9  # The most, where losses or blocking make the true one unknown
_PATIENCES = 3  # In which an impatient line forgets its past


class Rough(NamedTuple):
    """Flows are of the cycles that a class's visits are counted for."""

    service: Floats  # (C, K), as if at so many plain servers
    servers: Floats  # (K,)
    flow: Floats  # (C,): that gets through
    starts: Floats  # (C,): the cycles that start in each class in unit time, lost or not
    residence: Floats  # (C, K): the time in a cycle
    memory: Floats  # (K,): the time that a bounded line takes to forget its past; else NaN


def rough_solution(model: Model, labels: Labels) -> Rough:
    """As if there were product form, and flows were cut to what the stations can take."""
    given, stations = model.given, _as_plain_stations(model, labels)
    with np.errstate(all="ignore"):
        loads = stations.service * given.visits / stations.servers
        offered = np.where(np.isinf(given.open_flow), 1 / loads.max(1), given.open_flow)
        flow = _getting_through(model, offered, loads)
    if not np.isfinite(flow).all():
        raise ValueError("arrival_rate is inf, but the jobs take no time, so there is no limit")
    flow, residence = _product_form(model, stations, flow)
    memory = np.full(stations.servers.size, np.nan)
    starts = np.where(model.is_open & ~np.isinf(given.open_flow), offered, flow)
    if _is_doubtful(model):
        with np.errstate(all="ignore"):
            lines = _Lines.of(model, stations, offered)
            residence, memory = lines.bound(residence), lines.memory()
            # A closed job that is lost soon tries again.
            tries = given.population / (given.think_time + residence.sum(1))
        starts = np.where(model.may_lose & (given.think_time > 0), np.fmax(starts, tries), starts)
    return Rough(stations.service, stations.servers, flow, starts * given.passes, residence, memory)


def _is_doubtful(model: Model) -> bool:
    return model.effects.hides_load or bool(model.endless.any())


def _as_plain_stations(model: Model, labels: Labels) -> Stations:
    """Each has the same top rate as the real one. Pools hold nobody up."""
    given, first_rates = model.given, model.layout.speedups[:, 0]
    sped, width, service = first_rates > 0, given.servers.copy(), given.service.copy()
    width[sped] = np.round(model.most_rates[sped] / first_rates[sped]).clip(1)
    service[:, sped] *= width[sped] / model.most_rates[sped]
    crowding = np.where(given.visits > 0, model.crowding, 0)  # Wide jobs see fewer, wider servers.
    wide = (crowding > 1).any(0) & (width < np.inf) & (width > 0)
    fewer = np.round(width[wide] * (crowding > 0).sum(0)[wide] / crowding.sum(0)[wide]).clip(1)
    service[:, wide] *= crowding[:, wide] * fewer / width[wide]
    width[wide] = fewer
    width[width == 0] = np.inf  # It is closed all day.
    servers = np.minimum(width, model.effects.room) * given.replicas
    servers[model.layout.stations :] = np.inf
    return Stations(service, given.visits, servers, False, labels)


def _getting_through(model: Model, offered: Floats, loads: Floats) -> Floats:
    """The classes that may lose jobs share most of what the others leave of each station."""
    unsure = model.may_lose
    spare = (1 - np.where(unsure, 0, offered) @ loads).clip(1e-9)
    shares = np.minimum(_GUESSED_LOAD * spare / (np.where(unsure, offered, 0) @ loads), 1)
    least = np.where(model.together @ loads > 0, shares, 1).min(1, initial=1)
    flow = offered * np.where(unsure, least, 1)
    if _is_doubtful(model):
        return flow / np.fmax((flow @ loads).max(initial=0) / (1 - 1e-6), 1)
    return flow


def _product_form(model: Model, stations: Stations, rates: Floats) -> tuple[Floats, Floats]:
    given, together = model.given, model.together
    loads, stretch, _ = load_stations(rates, stations, ())
    with np.errstate(over="ignore"):
        demands, jobs = stations.service * stations.visits, together @ given.population
        if not jobs.any():
            return rates, demands * stretch
        slowdown, leaders = 1 / (1 - loads / stations.servers), together.argmax(1)
        merged = stations._replace(service=together @ demands * slowdown, visits=0 * demands + 1)
        own = jobs * (leaders == np.arange(jobs.size))  # One class stands for each chain.
        closed = ClosedModel(own, together @ (given.think_time * given.passes), merged)
        flows = solve_closed(closed, "schweitzer", Workers(1, False))[0]
        stretch = flows.stretch[leaders] * np.where((jobs > 0)[:, None], slowdown, stretch)
        return rates + flows.rate[leaders], demands * stretch


class _Lines(NamedTuple):
    """The open classes' lines, where room or patience may bound them."""

    model: Model
    stations: Stations
    visited: Any  # (C, K) of bool
    room: Floats  # (K,), at one replica
    load: Floats  # (K,): offered to each server
    gap: Floats  # (K,): the time between departures from a busy replica

    @classmethod
    def of(cls, model: Model, stations: Stations, offered: Floats) -> Self:
        given = model.given
        room = np.where(model.endless.any(0), given.servers + ENDLESS_LINE, model.effects.room)
        load = offered @ (stations.service * given.visits) / stations.servers
        gap = np.nan_to_num(load / (offered @ given.visits) * given.replicas)
        return cls(model, stations, model.is_open[:, None] & (given.visits > 0), room, load, gap)

    def bound(self, residence: Floats) -> Floats:
        """An overloaded line is as long as it can be, and no line is longer."""
        given, service, patience = (
            self.model.given,
            self.stations.service,
            self.model.effects.longest_wait,
        )
        longest = np.fmin(self.room * self.gap, patience) + service
        is_full = self.visited & (self.load > 1) & (longest < np.inf) & (self.gap > 0)
        residence = np.where(is_full, given.visits * longest, residence)
        behind_all = service * np.fmax(self.room * given.replicas / self.stations.servers, 1)
        return np.fmin(residence, given.visits * np.fmin(behind_all, patience + service))

    def memory(self) -> Floats:
        """The time that each bounded line takes to forget its past; NaN for the others."""
        patience = self.model.effects.longest_wait.max(0, where=self.visited, initial=0)
        time = np.where(self.gap > 0, self._services_to_forget() * self.gap, 0)
        is_bounded = self.visited.any(0) & ((self.room < np.inf) | (patience < np.inf))
        return np.where(is_bounded, np.fmin(time, _PATIENCES * patience), np.nan)

    def _services_to_forget(self) -> Floats:
        """A line wanders over all its room, unless it drifts to one end first."""
        given, is_fed = self.model.given, self.model.effects.kept_full.any()
        room, drift = self._room_to_move(), abs(1 - self.load)
        if is_fed:  # The rate is the bottleneck's own, whose line drifts as the next busiest does.
            drift = np.where(drift > 0, drift, np.sort(np.r_[drift, 1])[1])
        arriving = self.model.is_open & ~np.isinf(given.arrival_rate)
        variance = (
            np.r_[given.service_cv[self.visited], given.arrival_cv[arriving], 0] ** 2
        ).mean()
        wandering = room**2 / (10 * variance) if variance else np.where(drift > 0, np.inf, room)
        filling = np.where((self.load > 1) | is_fed, room / drift, 0)
        return np.fmin(wandering, 4 * variance / drift**2 + filling)

    def _room_to_move(self) -> Floats:
        """Lines that block one another move as one. One that is kept full doesn't move at all."""
        room = np.where(self.model.effects.kept_full, 1, self.room)
        joined = self.model.effects.blocks & (room < np.inf) & self.visited.any(0)
        return np.where(joined, 1 + (room - self.model.given.servers).clip(0)[joined].sum(), room)
