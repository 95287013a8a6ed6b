"""Check the arguments of ``simulate`` that describe the network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.checks import (
    COUNT_FROM_0_OR_INF,
    COUNT_OR_INF,
    FINITE,
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INF,
    may_overload,
)
from qnumba._support.containers import dimensions
from qnumba._support.limits import require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations, check_stations, refuse_both
from qnumba.networks._mixed import check_kinds
from qnumba.networks._open import check_arrivals

from ._mechanisms import MECHANISMS
from ._model.model import DISCIPLINES, IN_ORDER, SHARING, Batch, Layout, Numbers
from ._model.nesting import check_nesting
from ._model.reader import CV, Reader, check_range, with_pools
from ._model.routes import Routed, check_routes, parallel_visits

_MOST_SERVERS = 1e100  # Any more are never used, and their time would be out of range.
_RESULT_BYTES = 4.5e5  # For a class's distributions, at most.


def check_model(given: Mapping[str, Any], workers: Workers) -> Batch:
    """Check them against one another too."""
    stations = _check_stations(given, workers)
    jobs, rates, routed = _check_load(given, stations)
    nesting, sizes = check_nesting(
        given["pools"], given["parallel"], stations.labels, given["interval"] is not None
    )
    reader = Reader(given, stations, nesting)
    reader.keep("population", jobs)
    reader.keep("arrival_rate", rates)
    _read_common(reader, sizes)
    for mechanism in MECHANISMS:
        mechanism.read(reader)

    parts = {name: x.sum(-2) if len(core) > 1 else x for name, (x, core) in reader.arrays.items()}
    parts["servers and pools"] = parts.pop("servers")
    shape = stations.batch(**parts)
    size = _RESULT_BYTES * reader.classes * np.prod(shape, dtype=float)
    require_memory(size, f"simulating a batch of shape {shape}", "simulate it in parts")
    check_kinds(rates, jobs, shape, stations.labels, given["arrival_rate"], given["population"])
    _keep_routes(reader, routed)
    arrays = {name: np.broadcast_to(x, shape + core) for name, (x, core) in reader.arrays.items()}
    layout = Layout(reader.width, routed.routing, nesting, MECHANISMS, **reader.tables)
    batch = Batch(Numbers(**arrays), shape, layout, stations, may_overload(given["overload"]))
    if batch.numbers.population.size:
        _check_together(batch)
    return batch


def _check_stations(given: Mapping[str, Any], workers: Workers) -> Stations:
    times, visits = given["service_times"], given["visits"]
    refuse_both(visits, given["routing"])
    if dimensions(times) == 0 and dimensions(visits) > 0:
        raise ValueError(
            "simulate takes the service times first, unlike the solvers; write "
            "simulate(service_times, population=…) or simulate(service_times, arrival_rate=…)"
        )
    axes = {"service_times": 2, "visits": 2, "population": 1}
    axes["arrival_rate"] = 1 + (given["routing"] is not None)
    earlier = tuple((name, given[name], count, 0) for name, count in axes.items())
    servers, is_day = given["servers"], given["interval"] is not None
    if is_day and dimensions(servers) == 1 and not isinstance(servers, Mapping):
        known = check_stations(times, None, 1).labels
        if known.lengths[STATION] == 1 < len(servers):  # They can only be a roster.
            servers = {known.label(STATION, 0): servers}
    rule = COUNT_FROM_0_OR_INF if may_overload(given["overload"]) or is_day else COUNT_OR_INF
    return check_stations(times, visits, servers, workers, rule, earlier)


def _check_load(given: Mapping[str, Any], stations: Stations) -> tuple[Floats, Floats, Routed]:
    """Each class's jobs and arrival rate, and where they go."""
    classes, width = stations.service.shape[-2:]
    nobody = np.zeros(() if stations.single else classes)
    jobs = stations.population(_or(given["population"], nobody), default=0)
    if given["routing"] is None:
        arrivals = _or(given["arrival_rate"], nobody)
        rates = stations.per_class("arrival_rate", arrivals, NON_NEGATIVE_OR_INF, default=0)
        nowhere = np.zeros((classes, width))
        return jobs, rates, Routed(None, stations.visits, nowhere, rates, np.ones(classes))
    arrivals = _or(given["arrival_rate"], np.zeros((*nobody.shape, width)))
    arrivals = check_arrivals(arrivals, stations, NON_NEGATIVE_OR_INF)
    check_range("arrival_rate", arrivals)
    return jobs, arrivals.sum(-1), check_routes(given["routing"], stations, arrivals, jobs)


def _or(value: Any, zeros: Floats) -> Any:
    """The default, 0, stands for every class."""
    return zeros if isinstance(value, int | float) and value == 0 else value


def _read_common(reader: Reader, sizes: list[Floats]) -> None:
    """What even a plain network has. ``sizes`` are the pools'."""
    given, stations = reader.given, reader.stations
    given["priority"] = 0 if given["priority"] is None else given["priority"]
    reader.per_class("arrival_cv", CV, 1)
    reader.per_class("think_time", NON_NEGATIVE, 0)
    reader.per_class("priority", FINITE, 0)
    cv = stations.per_visit("service_cv", given["service_cv"], CV, 1)
    reader.keep("service_cv", with_pools(cv, [1] * len(sizes)), 2)
    servers = with_pools(stations.servers, sizes)
    reader.keep("servers", np.where(servers < np.inf, np.minimum(servers, _MOST_SERVERS), servers))
    reader.per_station(
        "discipline", reader.number_words("discipline", DISCIPLINES), SHARING, IN_ORDER
    )


def _keep_routes(reader: Reader, routed: Routed) -> None:
    stations, nesting, none = reader.stations, reader.nesting, [0] * len(reader.nesting.names)
    visits = parallel_visits(routed.visits, nesting.groups, routed.routing, stations)
    of_pools = [visits[..., members].max(-1) for members in nesting.members]
    reader.keep("service", with_pools(stations.service, none), 2)
    reader.keep("visits", with_pools(visits, of_pools), 2)
    reader.keep("entrances", with_pools(routed.entrances, none), 2)
    reader.keep("open_flow", routed.open_flow)
    reader.keep("passes", routed.passes)


def _check_together(batch: Batch) -> None:
    """Refuse what has no effect, or no meaning."""
    given, width = batch.numbers, batch.layout.stations
    if not (given.population.any() or given.arrival_rate.any()):
        raise ValueError("there are no jobs to simulate; give a population or an arrival_rate")
    if np.ptp(given.priority, -1).any() and not given.discipline[..., :width].any():
        raise ValueError("priority has no effect without a station whose discipline is 'fcfs'")
    check_range("service_times", given.service)
    check_range("arrival_rate", given.arrival_rate)
    check_range("think_time", given.think_time)
    for mechanism in MECHANISMS:
        mechanism.check(batch)
