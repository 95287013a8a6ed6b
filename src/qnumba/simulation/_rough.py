"""Roughly what a network will do. That only places the first jobs, and sizes the first run."""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.labels import Labels
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.moves import ENDLESS_LINE
from qnumba.networks._arguments import Stations
from qnumba.networks._open import load_stations
from qnumba.networks.closed._model import ClosedModel
from qnumba.networks.closed._network import solve_closed

from ._arguments import first_stations
from ._model import Model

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


def chain_sums(model: Model) -> Floats:
    """The matrix that adds up the classes that switch with each."""
    routing, classes = model.layout.routing, model.given.passes.size
    chains = np.arange(classes) if routing is None else routing.chains
    return (chains[:, None] == chains).astype(float)


def may_lose(model: Model) -> Any:
    """For each class, whether some of its jobs may not get through, or be held back."""
    given = model.given
    bounded = (given.capacity < np.inf) & (given.visits > 0)
    endless = model.endless & (given.servers < np.inf)
    return chain_sums(model) @ (bounded | model.may_give_up | endless).any(1) > 0


def rough_solution(model: Model, labels: Labels) -> Rough:
    """As if there were product form, and flows were cut to what the stations can take."""
    given, speedups = model.given, model.layout.speedups
    sped = speedups[:, 0] > 0
    width, service = given.servers.copy(), given.service.copy()
    width[sped] = np.round(model.most_rates[sped] / speedups[sped, 0]).clip(1)
    service[:, sped] *= width[sped] / model.most_rates[sped]
    servers = np.minimum(width, given.capacity) * given.replicas
    servers[model.layout.stations :] = np.inf
    with np.errstate(all="ignore"):
        loads = service * given.visits / servers
        offered = np.where(np.isinf(given.open_flow), 1 / loads.max(1), given.open_flow)
        unsure, doubtful = may_lose(model), model.is_limited or model.endless.any()
        spare = (1 - np.where(unsure, 0, offered) @ loads).clip(1e-9)
        cut = np.minimum(_GUESSED_LOAD * spare / (np.where(unsure, offered, 0) @ loads), 1)
        cuts = np.where(chain_sums(model) @ loads > 0, cut, 1).min(1, initial=1)
        flow = offered * np.where(unsure, cuts, 1)
        if doubtful:
            flow = flow / np.fmax((flow @ loads).max(initial=0) / (1 - 1e-6), 1)
    if not np.isfinite(flow).all():
        raise ValueError("arrival_rate is inf, but the jobs take no time, so there is no limit")
    stations = Stations(service, given.visits, servers, False, labels)
    flow, residence = _product_form(model, stations, flow)
    memory = np.full(servers.size, np.nan)
    starts = np.where(model.is_open & ~np.isinf(given.open_flow), offered, flow)
    if doubtful:
        residence, memory = _bounded(model, stations, offered, residence)
        with np.errstate(all="ignore"):  # A closed job that is lost soon tries again.
            tries = given.population / (given.think + residence.sum(1))
        starts = np.where(unsure & (given.think > 0), np.fmax(starts, tries), starts)
    return Rough(service, servers, flow, starts * given.passes, residence, memory)


def _product_form(model: Model, stations: Stations, rates: Floats) -> tuple[Floats, Floats]:
    given, together = model.given, chain_sums(model)
    loads, stretch, _ = load_stations(rates, stations, ())
    with np.errstate(over="ignore"):
        demands, jobs = stations.service * stations.visits, together @ given.population
        if not jobs.any():
            return rates, demands * stretch
        slowdown, leaders = 1 / (1 - loads / stations.servers), together.argmax(1)
        merged = stations._replace(service=together @ demands * slowdown, visits=0 * demands + 1)
        own = jobs * (leaders == np.arange(jobs.size))  # One class stands for each chain.
        closed = ClosedModel(own, together @ (given.think * given.passes), merged)
        flows = solve_closed(closed, "schweitzer", Workers(1, False))[0]
        stretch = flows.stretch[leaders] * np.where((jobs > 0)[:, None], slowdown, stretch)
        return rates + flows.rate[leaders], demands * stretch


def _bounded(
    model: Model, stations: Stations, offered: Floats, residence: Floats
) -> tuple[Floats, Floats]:
    """Residence times within the limits, and how long each line drifts or wanders between them."""
    given, visited = model.given, model.is_open[:, None] & (model.given.visits > 0)
    room = np.where(model.endless.any(0), given.servers + ENDLESS_LINE, given.capacity)
    full = np.isinf(given.arrival_rate)
    with np.errstate(all="ignore"):
        visits = offered @ given.visits
        load = offered @ (stations.service * given.visits) / stations.servers
        gap = np.nan_to_num(load / visits * given.replicas)  # Between departures from a replica
        patience = np.where(model.may_give_up, given.patience[:, None], np.inf)
        longest = np.fmin(room * gap, patience) + stations.service
        piled = visited & (load > 1) & (longest < np.inf) & (gap > 0)
        residence = np.where(piled, given.visits * longest, residence)
        each = stations.service * np.fmax(room * given.replicas / stations.servers, 1)
        residence = np.fmin(residence, given.visits * np.fmin(each, patience + stations.service))

        # Lines that block one another move as one. One that is kept full doesn't move at all.
        bounded = (room < np.inf) | (visited.any(0) & ((patience < np.inf) | ~visited).all(0))
        room[first_stations(given, model.layout.routing is not None)[full]] = 1
        blocking = (given.waits > 0) & (room < np.inf) & visited.any(0)
        room[blocking] = 1 + (room - given.servers).clip(0)[blocking].sum()
        drift, filling = abs(1 - load), (load > 1) | full.any()
        if full.any():
            drift = np.where(drift > 0, drift, np.sort(np.r_[drift, 1])[1])
        cvs = np.r_[given.service_cv[visited], given.arrival_cv[model.is_open & ~full], 0]
        variance = (cvs**2).mean()
        wandering = room**2 / (10 * variance) if variance else np.where(drift > 0, np.inf, room)
        services = np.fmin(wandering, 4 * variance / drift**2 + np.where(filling, room / drift, 0))
        slowest = _PATIENCES * patience.max(0, where=visited, initial=0)
        memory = np.fmin(np.where(gap > 0, services * gap, 0), slowest)
    return residence, np.where(bounded & visited.any(0), memory, np.nan)
