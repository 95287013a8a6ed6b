"""Lay a network out as the kernels' records."""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation import records
from qnumba.kernels._simulation.records import Routes
from qnumba.simulation._mechanisms import MECHANISMS, mechanisms_of
from qnumba.simulation._mechanisms.mechanism import Tables
from qnumba.simulation._model.model import SHARING, Model
from qnumba.simulation._model.reader import gamma_shape
from qnumba.simulation._model.routes import by_chance, in_rounds

from .line import is_line
from .rough import Rough, rough_solution
from .run_length import REPLICATIONS, Pace
from .ties import draw_start


def _with_mechanisms(kind: str, base: Any) -> np.dtype[Any]:
    added = [each.fields[kind] for each in MECHANISMS if kind in each.fields]
    floats, integers = map(" ".join, zip(*added, strict=True))
    return records.record(floats, integers, base)


# The type of each kind of record, in a plain network and in the others
PLAIN = {"job": records.JOB, "node": records.NODE, "class": records.CLASS, "visit": records.VISIT}
PLAIN["stop"] = records.STOP
GENERAL = PLAIN | {"job": records.GENERAL_JOB, "node": records.GENERAL_NODE}
GENERAL = {kind: _with_mechanisms(kind, base) for kind, base in GENERAL.items()}


class Blueprint(NamedTuple):
    """A network before anything has happened."""

    model: Model
    rough: Rough
    pace: Pace
    tables: Tables  # With a node for each replica
    routes: Routes
    next_classes: Ints
    starts: Floats  # (replications, C, K): the residence times by which closed jobs are scattered
    watched: int  # The stop with the most waiting
    jams: Floats  # (K,): the jobs that would jam each stop; 0 if it can't be


def draw_up(model: Model, labels: Labels, seed: int) -> Blueprint:
    """For a network that has some jobs."""
    given, routing, rough = model.given, model.layout.routing, rough_solution(model, labels)
    tables, next_classes = _tables(model), np.empty(0, np.int64)
    if routing is None:
        routes = in_rounds(tables.visits["visits"])
    else:
        routes, next_classes = by_chance(routing, given.entrances)
    start = draw_start(model, rough, REPLICATIONS, np.random.SeedSequence(seed))
    pace = Pace.of(model, rough, start.variance, is_line(model))
    with np.errstate(all="ignore"):
        watched = int((rough.flow @ (rough.residence - rough.service * given.visits)).argmax())
    jams = np.zeros(given.servers.size)
    for mechanism in mechanisms_of(model):
        jams = np.maximum(jams, mechanism.jam_sizes(model))
    return Blueprint(
        model, rough, pace, tables, routes, next_classes, start.residence, watched, jams
    )


def _tables(model: Model) -> Tables:
    given, width, is_open = model.given, model.layout.stations, model.is_open
    kinds, (count, size) = PLAIN if model.is_plain else GENERAL, given.service.shape
    nodes, classes = np.zeros(size, kinds["node"]), np.zeros(count, kinds["class"])
    visits, stops = np.zeros((count, size), kinds["visit"]), np.zeros(size, kinds["stop"])

    sharing = given.discipline == SHARING
    nodes["stop"], nodes["servers"] = np.arange(size), given.servers
    nodes["shared"] = sharing & (given.servers < model.effects.room)
    nodes["slots"] = np.where(sharing, np.inf, given.servers)
    stops["node"] = given.replicas.cumsum() - given.replicas
    visits["mean_time"], visits["gamma_shape"] = given.service, gamma_shape(given.service_cv)
    visits["visits"][:, :width] = given.visits[:, :width]
    with np.errstate(divide="ignore"):
        classes["mean_time"] = np.where(is_open, 1 / given.arrival_rate, given.think_time)
    classes["gamma_shape"] = np.where(is_open, gamma_shape(given.arrival_cv), 1)
    classes["is_open"], classes["rounds"] = is_open, visits["visits"].max(1, initial=0)
    classes["level"] = np.unique(-given.priority, return_inverse=True)[1]

    for mechanism in () if model.is_plain else MECHANISMS:
        mechanism.fill(model, Tables(nodes, classes, visits, stops))
    return Tables(nodes.repeat(given.replicas.astype(np.int64)), classes, visits, stops)
