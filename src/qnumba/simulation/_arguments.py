"""Check the arguments of ``simulate`` that describe the network."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS
from qnumba._support.checks import (
    COUNT_FROM_0_OR_INF,
    COUNT_OR_INF,
    FINITE,
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INF,
    POSITIVE_OR_INF,
    Rule,
    broadcast_shape,
    check_choice,
    first,
    may_overload,
    number,
)
from qnumba._support.containers import dimensions, map_entries
from qnumba._support.limits import require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations, check_speedup, check_stations, refuse_both
from qnumba.networks._mixed import check_kinds
from qnumba.networks._open import check_arrivals

from ._model import DISCIPLINES, IN_ORDER, PREEMPTIVE, SHARING, Batch, Layout, Numbers
from ._pools import Nesting, check_nesting
from ._routes import check_routes, parallel_visits
from ._shapes import check_shapes

_CV = Rule(0.0, 100.0, False, "from 0 to 100")
_REPLICAS = Rule(1.0, 1e5, True, "a whole number from 1 to 100,000")
_BLOCKING, _BALANCE = ("reject", "wait"), ("random", "round_robin", "shortest")
_LEAST_TIME, _MOST_TIME = 1e-100, 1e100  # So that squares of times stay in range.
_MOST_SERVERS = 1e100  # Any more are never used, and their time would be out of range.
_RESULT_BYTES = 4.5e5  # For a class's distributions, at most.
_PER_VISIT = "service", "visits", "service_cv", "entrances"
_PER_STOP = "servers", "discipline", "capacity", "waits", "replicas", "balance"


class Arguments(NamedTuple):
    """As they were given."""

    service_times: Values
    visits: Values | None
    population: Values
    arrival_rate: Values
    servers: Values
    think_time: Values
    routing: Values | None
    discipline: Any
    service_cv: Values
    arrival_cv: Values
    priority: Values | None
    speedup: Mapping[Any, Values] | None
    overload: str
    service_distribution: Mapping[Any, Any] | None
    capacity: Values
    blocking: Any
    patience: Values
    patience_cv: Values
    replicas: Values
    balance: Any
    pools: Mapping[Any, Any] | None
    parallel: Any


def check_model(given: Arguments, workers: Workers) -> Batch:
    """Check them against one another too."""
    refuse_both(given.visits, given.routing)
    if dimensions(given.service_times) == 0 and dimensions(given.visits) > 0:
        raise ValueError(
            "simulate takes the service times first, unlike the solvers; write "
            "simulate(service_times, population=…) or simulate(service_times, arrival_rate=…)"
        )
    axes = {"service_times": 2, "visits": 2, "population": 1}
    axes["arrival_rate"] = 1 + (given.routing is not None)
    earlier = tuple((name, getattr(given, name), count, 0) for name, count in axes.items())
    tolerant = may_overload(given.overload)
    rule = COUNT_FROM_0_OR_INF if tolerant else COUNT_OR_INF
    stations = check_stations(*given[:2], given.servers, workers, rule, earlier)
    classes, width = stations.service.shape[-2:]
    nobody = np.zeros(() if stations.single else classes)
    jobs = stations.population(_or(given.population, nobody), default=0)
    routing, visits, entrances = None, stations.visits, np.zeros((classes, width))
    if given.routing is None:
        arrivals = _or(given.arrival_rate, nobody)
        flow = rates = stations.per_class("arrival_rate", arrivals, NON_NEGATIVE_OR_INF, default=0)
        passes = np.ones(classes)
    else:
        arrivals = _or(given.arrival_rate, np.zeros((*nobody.shape, width)))
        arrivals = check_arrivals(arrivals, stations, NON_NEGATIVE_OR_INF)
        _check_range("arrival_rate", arrivals)
        routing, visits, entrances, flow, passes = check_routes(
            given.routing, stations, arrivals, jobs
        )
        rates = arrivals.sum(-1)
    arrays = _per_class(given, stations) | {"population": jobs, "arrival_rate": rates}
    cv = stations.per_visit("service_cv", given.service_cv, _CV, 1)
    nesting, sizes = check_nesting(given.pools, given.parallel, stations.labels)
    arrays |= _per_stop(given, stations, nesting, sizes)
    stops, speedups = width + len(sizes), check_speedup(given.speedup, stations)
    speedups = np.zeros((width, 1)) if speedups is None else speedups
    shapes = check_shapes(given.service_distribution, stations.labels, classes, stops)
    layout = Layout(width, routing, np.pad(speedups, [(0, len(sizes)), (0, 0)]), shapes, nesting)

    named = {"servers and pools" if name == "servers" else name: x for name, x in arrays.items()}
    shape = stations.batch(**named, service_cv=cv.sum(-2))
    size = _RESULT_BYTES * classes * np.prod(shape, dtype=float)
    require_memory(size, f"simulating a batch of shape {shape}", "simulate it in parts")
    check_kinds(rates, jobs, shape, stations.labels, given.arrival_rate, given.population)
    visits = parallel_visits(visits, nesting.groups, routing, stations)
    of_pools = [visits[..., members].max(-1) for members in nesting.members]
    arrays |= {
        "service": _extended(stations.service, [0] * len(sizes)),
        "visits": _extended(visits, of_pools),
        "service_cv": np.where(shapes.sizes > 0, shapes.cvs, _extended(cv, [1] * len(sizes))),
        "entrances": _extended(entrances, [0] * len(sizes)),
        "think": arrays.pop("think_time"),
        "waits": arrays.pop("blocking"),
        "open_flow": flow,
        "passes": passes,
    }
    cores = dict.fromkeys(_PER_VISIT, (classes, stops)) | dict.fromkeys(_PER_STOP, (stops,))
    numbers = Numbers._make(
        np.broadcast_to(arrays[name], shape + cores.get(name, (classes,)))
        for name in Numbers._fields
    )
    batch = Batch(numbers, shape, layout, stations, tolerant)
    if numbers.population.size:
        _check_together(batch)
        _check_full_stations(batch)
    return batch


def _or(value: Any, zeros: Floats) -> Any:
    """The default, 0, stands for every class."""
    return zeros if isinstance(value, int | float) and value == 0 else value


def _per_class(given: Arguments, stations: Stations) -> dict[str, Floats]:
    rules = {
        "arrival_cv": (given.arrival_cv, _CV, 1),
        "think_time": (given.think_time, NON_NEGATIVE, 0),
        "priority": (0 if given.priority is None else given.priority, FINITE, 0),
        "patience": (given.patience, POSITIVE_OR_INF, np.inf),
        "patience_cv": (given.patience_cv, _CV, 1),
    }
    return {
        name: stations.per_class(name, value, rule, shared=True, default=default)
        for name, (value, rule, default) in rules.items()
    }


def _numbered(name: str, words: Any, options: tuple[str, ...]) -> Any:
    def place(word: Any) -> float:
        check_choice(name, word, options)
        return float(options.index(word))

    return map_entries(place, words)


def _extended(array: Floats, more: list[Any]) -> Floats:
    """Add the pools to the last axis."""
    if not more:
        return array
    shapes = {f"pool {i}": np.shape(each) for i, each in enumerate(more)}
    shape = broadcast_shape({"the stations": array.shape[:-1]} | shapes, "batch shapes")
    columns = [np.broadcast_to(each, shape)[..., None] for each in more]
    return np.concatenate([np.broadcast_to(array, (*shape, array.shape[-1])), *columns], -1)


def _per_stop(
    given: Arguments, stations: Stations, nesting: Nesting, sizes: list[Floats]
) -> dict[str, Floats]:
    def with_pools(name: str, value: Any, rule: Rule, default: float, usual: float) -> Floats:
        """A dict may name pools too. The others have the ``usual`` value."""
        own: dict[Hashable, Any] = dict.fromkeys(nesting.names, usual)
        if isinstance(value, Mapping):
            own |= {key: each for key, each in value.items() if key in own}
            value = {key: each for key, each in value.items() if key not in own} or default
        array = stations.per_station(name, value, rule, default)
        checked = [stations.labels.checked(f"{name}[{k!r}]", v, rule, ()) for k, v in own.items()]
        return _extended(array, checked)

    def of_stations(name: str, value: Any, rule: Rule, default: float, pools: float) -> Floats:
        return _extended(stations.per_station(name, value, rule, default), [pools] * len(sizes))

    blocking = _numbered("blocking", given.blocking, _BLOCKING)
    disciplines = _numbered("discipline", given.discipline, DISCIPLINES)
    balance = _numbered("balance", given.balance, _BALANCE)
    servers = _extended(stations.servers, sizes)
    usual = blocking if isinstance(blocking, float) else 0
    return {
        "servers": np.where(servers < np.inf, np.minimum(servers, _MOST_SERVERS), servers),
        "discipline": of_stations("discipline", disciplines, FINITE, SHARING, IN_ORDER),
        "capacity": with_pools("capacity", given.capacity, COUNT_OR_INF, np.inf, np.inf),
        "blocking": with_pools("blocking", blocking, FINITE, 0, usual),
        "replicas": of_stations("replicas", given.replicas, _REPLICAS, 1, 1),
        "balance": of_stations("balance", balance, FINITE, 0, 0),
    }


def _check_range(name: str, values: Floats) -> None:
    finite = (values > 0) & (values < np.inf)
    if (wrong := finite & ((values < _LEAST_TIME) | (values > _MOST_TIME))).any():
        raise ValueError(
            f"{name} holds {values[first(wrong)]:.3g}; to simulate, choose a unit of time that "
            f"puts it between {_LEAST_TIME:g} and {_MOST_TIME:g}"
        )


def _check_together(batch: Batch) -> None:
    """Refuse what has no effect, or no meaning."""
    given, width = batch.numbers, batch.layout.stations
    if not (given.population.any() or given.arrival_rate.any()):
        raise ValueError("there are no jobs to simulate; give a population or an arrival_rate")
    if np.ptp(given.priority, -1).any() and not given.discipline[..., :width].any():
        raise ValueError("priority has no effect without a station whose discipline is 'fcfs'")
    if (given.patience < np.inf).any() and not given.discipline.any():
        raise ValueError(
            "patience has no effect without a line to wait in; give a station discipline='fcfs'"
        )
    times = given.service, given.arrival_rate, given.think, given.patience
    for name, each in zip(
        ("service_times", "arrival_rate", "think_time", "patience"), times, strict=True
    ):
        _check_range(name, each)
    if (wrong := (given.capacity < given.servers) & (given.servers < np.inf)).any():
        index = first(wrong)
        where = batch.stations.labels.in_entry(index[:-1])
        raise ValueError(
            f"the capacity of {batch.describe(index[-1])}{where} is "
            f"{number(given.capacity[index])}, below its {number(given.servers[index])} servers; "
            "it counts the jobs in service too"
        )
    if (wrong := (given.discipline == PREEMPTIVE) & batch.layout.speedups.any(1)).any():
        raise ValueError(
            f"{batch.describe(first(wrong)[-1])} can't have both a speedup and "
            "discipline='preemptive'; use 'fcfs'"
        )


def first_stations(given: Numbers, routed: bool) -> Any:
    """Where each class's cycle is likeliest to start, or starts if it makes a whole visit there."""
    return (given.entrances if routed else given.visits > 0).argmax(-1)


def _check_full_stations(batch: Batch) -> None:
    """arrival_rate=inf needs one station to keep full."""
    given, nesting, routed = batch.numbers, batch.layout.nesting, batch.layout.routing is not None
    starts, labels = first_stations(given, routed), batch.stations.labels
    for *place, c in np.argwhere(np.isinf(given.arrival_rate)).tolist():
        index = tuple(place)
        k, others = starts[index][c], np.isinf(given.arrival_rate[index])
        if (given.entrances if routed else given.visits)[index][c, k] < 1:
            problem = "every job must start at one station"
        elif given.capacity[index][k] == np.inf:
            problem = f"its first station, {batch.describe(k)}, needs a capacity to keep full"
        elif nesting.within[k] >= 0 or any(k in group for group in nesting.groups):
            problem = f"its first station, {batch.describe(k)}, can't be in a pool or be parallel"
        elif np.count_nonzero(starts[index][others] == k) > 1:
            problem = f"no other class can keep {batch.describe(k)} full"
        elif batch.layout.switches:
            problem = "classes can't switch"
        else:
            continue
        who = labels.describe(CLASS, c) + labels.in_entry(index)
        raise ValueError(f"arrival_rate is inf for {who}, so {problem}")
