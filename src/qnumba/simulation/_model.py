"""Check the arguments of ``simulate``, and work out roughly what the network will do."""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS
from qnumba._support.checks import (
    FINITE,
    NON_NEGATIVE,
    PROBABILITY,
    Index,
    Rule,
    check_choice,
    first,
    no_overload_option,
)
from qnumba._support.containers import map_entries
from qnumba._support.limits import require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations, check_stations, refuse_both
from qnumba.networks._mixed import check_kinds
from qnumba.networks._open import check_arrivals, load_stations
from qnumba.networks.closed._model import ClosedModel
from qnumba.networks.closed._network import solve_closed

_CV = Rule(0.0, 100.0, False, "from 0 to 100")
_LEAST_TIME, _MOST_TIME = 1e-100, 1e100  # So that squares of times stay in range.
_RESULT_BYTES = 4e5  # For a class's distribution, at most.


class Model(NamedTuple):
    """One network, or with leading axes a batch."""

    service: Floats  # (C, K)
    visits: Floats  # (C, K), for a cycle or an arrival
    service_cv: Floats  # (C, K)
    servers: Floats  # (K,)
    in_order: Floats  # (K,): 1 for first come, first served
    population: Floats  # (C,)
    arrival_rate: Floats  # (C,)
    arrival_cv: Floats  # (C,)
    think: Floats  # (C,)
    priority: Floats  # (C,)
    entrances: Floats  # (C, K): with routing, where a cycle starts
    throughput: Floats  # (C,), roughly
    residence: Floats  # (C, K): the time in a cycle, roughly

    @property
    def has_constant_times(self) -> bool:
        """Whether response times can recur exactly."""
        return not self.service_cv.all()

    @property
    def has_product_form(self) -> bool:
        """Whether the exact solvers' distribution of jobs is its own."""
        in_order = (self.in_order > 0) & (self.servers < np.inf) & (self.visits > 0)
        longest = self.service.max(0, where=in_order, initial=0)
        alike = (self.service == longest) & (self.service_cv == 1) & (np.ptp(self.priority) == 0)
        return bool(alike[in_order].all() and (self.arrival_cv[self.arrival_rate > 0] == 1).all())


class Batch(NamedTuple):
    """The checked arguments."""

    models: Model  # Every array has the batch's shape, and then its own.
    shape: Index
    moves: Floats | None  # (C, K, K): routing, where what a row lacks of 1 ends the cycle
    stations: Stations

    def entry(self, index: Index) -> Model:
        """One network."""
        return Model(*(array[index] for array in self.models))


def check_model(given: dict[str, Any], workers: Workers) -> Batch:
    """``given`` holds the arguments of ``simulate`` by name."""
    refuse_both(given["visits"], given["routing"])
    axes = {"service_times": 2, "visits": 2, "population": 1}
    axes["arrival_rate"] = 1 + (given["routing"] is not None)
    earlier = tuple((name, given[name], count, 0) for name, count in axes.items())
    shared = given["service_times"], given["visits"], given["servers"]
    stations = check_stations(*shared, workers, earlier=earlier)
    labels, (classes, width) = stations.labels, stations.service.shape[-2:]
    nobody = np.zeros(() if stations.single else classes)
    jobs = stations.population(_or(given["population"], nobody), default=0)
    moves, entrances = None, np.zeros((classes, width))
    if given["routing"] is None:
        arrivals = _or(given["arrival_rate"], nobody)
        rates = stations.per_class("arrival_rate", arrivals, NON_NEGATIVE, default=0)
    else:
        arrivals = _or(given["arrival_rate"], np.zeros((*nobody.shape, width)))
        stations, rates, moves, entrances = _route(stations, given["routing"], arrivals, jobs)
    per_class = {
        "population": jobs,
        "arrival_rate": rates,
        "arrival_cv": stations.per_class(
            "arrival_cv", given["arrival_cv"], _CV, shared=True, default=1
        ),
        "think_time": stations.think_times(given["think_time"]),
        "priority": stations.per_class(
            "priority",
            0 if given["priority"] is None else given["priority"],
            FINITE,
            shared=True,
            default=0,
        ),
    }
    cv = stations.per_visit("service_cv", given["service_cv"], _CV, 1)
    disciplines = map_entries(_is_in_order, given["discipline"])
    in_order = stations.per_station("discipline", disciplines, PROBABILITY, 0)
    shape = stations.batch(**per_class, service_cv=cv.sum(-2), discipline=in_order)
    check_kinds(rates, jobs, shape, labels, given["arrival_rate"], given["population"])
    if jobs.size and rates.size and not (jobs.any() or rates.any()):
        raise ValueError("there are no jobs to simulate; give a population or an arrival_rate")
    if np.ptp(per_class["priority"], -1).any() and not in_order.any():
        raise ValueError("priority has no effect without a station whose discipline is 'fcfs'")
    _check_range("service_times", stations.service)
    for name in ("arrival_rate", "think_time"):
        _check_range(name, per_class[name])
    size = _RESULT_BYTES * classes * np.prod(shape, dtype=float)
    require_memory(size, f"simulating a batch of shape {shape}", "simulate it in parts")

    rough = _rough_solution(stations, jobs, rates, per_class["think_time"])
    arrays = stations.service, stations.visits, cv, stations.servers, in_order, *per_class.values()
    cores = [(classes, width)] * 3 + [(width,)] * 2 + [(classes,)] * 5
    cores += [(classes, width), (classes,), (classes, width)]
    pairs = zip((*arrays, entrances, *rough), cores, strict=True)
    return Batch(
        Model(*(np.broadcast_to(a, shape + core) for a, core in pairs)), shape, moves, stations
    )


def _or(value: Any, zeros: Floats) -> Any:
    """The default, 0, stands for every class."""
    return zeros if isinstance(value, int | float) and value == 0 else value


def _is_in_order(discipline: Any) -> float:
    check_choice("discipline", discipline, ("ps", "fcfs"))
    return float(discipline == "fcfs")


def _check_range(name: str, values: Floats) -> None:
    if (wrong := (values > 0) & ((values < _LEAST_TIME) | (values > _MOST_TIME))).any():
        raise ValueError(
            f"{name} holds {values[first(wrong)]:.3g}; to simulate, choose a unit of time that "
            f"puts it between {_LEAST_TIME:g} and {_MOST_TIME:g}"
        )


def _route(
    stations: Stations, routing: Values, arrival_rate: Values, jobs: Floats
) -> tuple[Stations, Floats, Floats, Floats]:
    """The stations with their visits, each class's arrivals, the moves and the entrances."""
    from qnumba.networks._routing import check_routing, closed_visits, open_flows

    classes, width = stations.service.shape[-2:]
    routes = check_routing(routing, stations.labels, (classes, width))
    blocks = routes.blocks
    if routes.dimensions == 4:
        moves = blocks.reshape(classes, width, classes, width)
        blocks = np.einsum("ckcj->ckj", moves)
        if np.count_nonzero(blocks) < np.count_nonzero(moves):
            raise ValueError(
                "simulate can't take routing that switches classes; closed_network and "
                "open_network can"
            )
    arrivals = check_arrivals(arrival_rate, stations)
    _check_range("arrival_rate", arrivals)
    rates = arrivals.sum(-1)
    closed, is_open = (each.reshape(-1, classes).sum(0) > 0 for each in (jobs, rates))
    if (closed & is_open).any():
        who = stations.labels.describe(CLASS, int((closed & is_open).argmax()))
        raise ValueError(f"{who} is both open and closed: it has an arrival_rate and a population")

    circuits, paths = blocks * closed[:, None, None], blocks * is_open[:, None, None]
    visits, _, references = closed_visits(routes._replace(blocks=circuits, classes=classes))
    entrances = arrivals / np.where(rates > 0, rates, 1)[..., None]
    visits = visits + open_flows(routes._replace(blocks=paths, classes=classes), entrances)
    sums = circuits.sum(2, keepdims=True)
    circuits /= np.where(sums > 0, sums, 1)
    for c in np.flatnonzero(circuits.any((1, 2))):  # A cycle ends on the way to its first station.
        entrances[..., c, references[c]], circuits[c, :, references[c]] = 1, 0
    return stations._replace(visits=visits), rates, circuits + paths, entrances


def _rough_solution(
    stations: Stations, jobs: Floats, rates: Floats, think: Floats
) -> tuple[Floats, Floats]:
    """Throughputs and residence times as if there were product form. It refuses an overload.

    They only place the first jobs, and set the length of the first run.
    """
    with no_overload_option():
        loads, stretch, _ = load_stations(rates, stations, stations.batch(arrival_rate=rates))
    throughput, stretch = rates, stretch[..., None, :]
    with np.errstate(over="ignore"):
        if jobs.any():
            slowdown = 1 / (1 - loads / stations.servers)[..., None, :]
            slowed = stations._replace(service=stations.service * slowdown)
            model = ClosedModel(jobs, think, slowed)
            flows = solve_closed(model, "schweitzer", Workers(1, False))[0]
            closed = flows.stretch * slowdown
            stretch = np.where((jobs > 0)[..., None], closed, stretch * flows.stretch)
            throughput = rates + flows.rate
        return throughput, stations.service * stations.visits * stretch
