"""A checked network with blocking."""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import COUNT, COUNT_OR_INF, Rule, checked_scalar, number
from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats

_TIME = Rule(1e-100, 1e100, False, "from 1e-100 to 1e100")
_RATE = Rule(0.0, 1e100, False, "from 0 to 1e100")


class Blocking(NamedTuple):
    """A checked model. It is open if it has arrivals."""

    service: Floats
    capacity: Floats  # 0 at a station that is never visited
    servers: Floats
    routing: Floats
    visits: Floats
    jobs: int
    arrivals: Floats | None
    labels: Labels


def check_blocking(
    service_times: Values,
    capacity: Values,
    routing: Values,
    population: Values | None,
    arrival_rate: Values | None,
    servers: Values,
) -> Blocking:
    """Check the arguments against one another."""
    from qnumba.networks._routing import check_routing, closed_visits, open_flows

    if (population is None) == (arrival_rate is None):
        raise ValueError(
            "give either a population, for a closed network, or an arrival_rate, for an open one"
        )
    labels = Labels()
    service = labels.checked("service_times", service_times, _TIME, (CLASS, STATION))
    if service.ndim != 1:
        raise ValueError(
            f"service_times has shape {service.shape}; blocking takes one class and no batch"
        )

    labels.lengths = {CLASS: 1, STATION: service.size}

    def per_station(
        name: str, value: Any, rule: Rule, shared: bool, default: int | None = None
    ) -> Floats:
        array = labels.checked(name, value, rule, (STATION,), default)
        if array.shape != service.shape and not (shared and array.shape in ((), (1,))):
            raise ValueError(
                f"{name} has shape {array.shape}, but there are {service.size} stations"
            )
        return np.full(service.shape, array)

    room = per_station("capacity", capacity, COUNT_OR_INF, True)
    widths = per_station("servers", servers, COUNT_OR_INF, True, 1)
    routes = check_routing(routing, labels, (1, service.size))
    room[room > COUNT.high] = np.inf
    if population is not None:
        jobs, arrivals = int(checked_scalar("population", population, COUNT)), None
        visits = closed_visits(routes)[0][0]
    else:
        jobs = 0
        arrivals = per_station("arrival_rate", arrival_rate, _RATE, False, 0)
        visits = open_flows(routes, arrivals)
    room[visits == 0] = 0
    if jobs > room.sum():
        raise ValueError(
            f"a population of {jobs} is beyond the total capacity, {number(room.sum())}, "
            "of the stations that are visited"
        )
    if arrivals is not None and room.max() == np.inf:
        raise ValueError(
            f"capacity[{labels.label(STATION, int(room.argmax()))!r}] is inf, "
            "which gives an open network infinitely many states"
        )
    return Blocking(service, room, widths, routes.blocks[0], visits, jobs, arrivals, labels)
