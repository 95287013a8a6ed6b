"""Lay a network out as the kernels' records."""

from typing import NamedTuple

import numpy as np

from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation import records
from qnumba.kernels._simulation.records import Records, Routes

from ._arguments import first_stations
from ._model import PREEMPTIVE, SHARING, Model
from ._rough import Rough, rough_solution
from ._routes import by_chance, in_rounds
from ._run_length import REPLICATIONS, Pace
from ._ties import draw_start

_MOST_LINE_SERVERS, _MOST_LINE_CAPACITY = 32, 4096


class Blueprint(NamedTuple):
    """A network before anything has happened."""

    model: Model
    rough: Rough
    pace: Pace
    nodes: Records
    classes: Records
    visits: Records
    stops: Records
    routes: Routes
    next_classes: Ints
    starts: Floats  # (replications, C, K): the residence times by which closed jobs are scattered
    watched: int  # The stop with the most waiting


def is_line(model: Model) -> bool:
    """Whether one open class passes its stations in order, so that it needs no events."""
    given, layout = model.given, model.layout
    if layout.routing or layout.nesting.names or layout.nesting.groups or layout.speedups.any():
        return False
    limited, full = given.capacity < np.inf, np.isinf(given.arrival_rate).all()
    in_order = (given.discipline != SHARING) | (given.capacity == given.servers)
    usual = in_order & (given.visits == 1) & (given.replicas == 1) & ~model.may_give_up
    usual &= (given.servers <= (1 if limited.any() else _MOST_LINE_SERVERS)) & ~model.endless
    blocks = np.r_[full, given.waits[1:] > 0] & (given.capacity <= _MOST_LINE_CAPACITY)
    return bool(model.is_open.tolist() == [True] and usual.all() and blocks[limited].all())


def draw_up(model: Model, labels: Labels, seed: int) -> Blueprint:
    """For a network that has some jobs."""
    given, routing, rough = model.given, model.layout.routing, rough_solution(model, labels)
    visits, next_classes = _visits(model), np.empty(0, np.int64)
    if routing is None:
        routes = in_rounds(visits["visits"])
    else:
        routes, next_classes = by_chance(routing, given.entrances)
    start = draw_start(model, rough, REPLICATIONS, np.random.SeedSequence(seed))
    pace = Pace.of(model, rough, start.variance, is_line(model))
    parts = _nodes(model), _classes(model, visits), visits, _stops(model)
    with np.errstate(all="ignore"):
        watched = int((rough.flow @ (rough.residence - rough.service * given.visits)).argmax())
    return Blueprint(model, rough, pace, *parts, routes, next_classes, start.residence, watched)


def _shape(cv: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / cv**2


def _visits(model: Model) -> Records:
    given, layout, shapes = model.given, model.layout, model.layout.shapes
    visits = np.zeros(given.service.shape, records.VISIT if model.is_plain else records.FULL_VISIT)
    visits["mean_time"], visits["gamma_shape"] = given.service, _shape(given.service_cv)
    visits["visits"][:, : layout.stations] = given.visits[:, : layout.stations]
    for group in layout.nesting.groups:  # A job goes to the first, which sends it to all.
        visits["visits"][:, group] *= (given.visits[:, group] > 0).cumsum(1) == 1
    if not model.is_plain:
        visits["shape_start"], visits["shape_size"] = shapes.starts, shapes.sizes
        visits["shape_kind"], visits["takes_part"] = shapes.kinds, given.visits > 0
        visits["endless"] = model.endless
    return visits


def _classes(model: Model, visits: Records) -> Records:
    given, layout, is_open = model.given, model.layout, model.is_open
    classes = np.zeros(is_open.size, records.CLASS if model.is_plain else records.FULL_CLASS)
    with np.errstate(divide="ignore"):
        classes["mean_time"] = np.where(is_open, 1 / given.arrival_rate, given.think)
    classes["gamma_shape"] = np.where(is_open, _shape(given.arrival_cv), 1)
    classes["is_open"], classes["rounds"] = is_open, visits["visits"].max(1, initial=0)
    classes["level"] = np.unique(-given.priority, return_inverse=True)[1]
    if not model.is_plain:
        classes["patience"], classes["patience_shape"] = given.patience, _shape(given.patience_cv)
        # With no thinking between cycles, a job is blocked where it is, as it would be within one.
        sure = given.entrances.any(1) if layout.routing else classes["rounds"] >= 1
        direct = given.waits.any() and not (layout.nesting.names or layout.nesting.groups)
        classes["wraps"] = ~is_open & (given.think == 0) & sure & direct
    return classes


def _nodes(model: Model) -> Records:
    given, layout = model.given, model.layout
    each = np.zeros(given.servers.size, records.NODE if model.is_plain else records.FULL_NODE)
    rates = np.count_nonzero(layout.speedups, axis=1)
    sharing = given.discipline == SHARING
    each["stop"], each["servers"] = np.arange(each.size), np.where(rates, rates, given.servers)
    each["shared"] = sharing & (given.servers < given.capacity) | (rates > 0)
    each["slots"] = np.where(sharing, np.inf, each["servers"])
    each["slots"][layout.stations :] = 0
    if not model.is_plain:
        each["capacity"], each["waits"], each["rates"] = given.capacity, given.waits, rates
        each["preempts"], each["source"] = given.discipline == PREEMPTIVE, -1
        full = np.flatnonzero(np.isinf(given.arrival_rate))
        each["source"][first_stations(given, layout.routing is not None)[full]] = full
    return each.repeat(given.replicas.astype(np.int64))


def _stops(model: Model) -> Records:
    given, nesting = model.given, model.layout.nesting
    stops = np.zeros(given.servers.size, records.STOP)
    stops["node"], stops["replicas"] = given.replicas.cumsum() - given.replicas, given.replicas
    stops["balance"], stops["pool"], start = given.balance, nesting.within, 0
    for group, around in zip(nesting.groups, nesting.around, strict=True):
        stops["first_member"][group], stops["last_member"][group] = start, start + len(group) - 1
        stops["around"][group], start = around, start + len(group)
    return stops
