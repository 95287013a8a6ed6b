"""Solve a network whose stations have replicas that are picked at random.

Each replica is then a station that gets its share of the work, and the network has product form.
The replicas of a station are alike, so the first one's results stand for all. Only closed jobs need
the other replicas in the model, since an open network's stations don't affect one another.

In the shapes, C counts the classes and K the stations. Any earlier axes are a batch.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.labels import Labels, NamedArray
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks._results import NetworkResult

# The number of axes that each argument has after its class axis, if there is no routing
_AXES_AFTER_CLASS = {"visits": 1, "population": 0, "arrival_rate": 0, "think_time": 0}


def solve_with_replicas(
    solver: Callable[..., NetworkResult], given: dict[str, Any], replicas: Floats, labels: Labels
) -> NetworkResult:
    """Solve a network whose replicas are picked at random, and return a result for whole stations.

    ``replicas`` is (..., stations), and counts each station's replicas. Each replica is solved as a
    station that gets an equal share of the work. ``given`` has the solver's arguments, in which
    ``servers`` is for one replica, and ``service_times`` is a ``NamedArray``. The result gets the
    ``labels``.
    """
    times, names, is_single = given["service_times"]
    station_count = times.shape[-1]
    arguments = dict(given)
    if is_single:  # The replicas' shares of the work need a class axis.
        times = times[..., None, :]
        arguments |= _with_class_axes(given)

    stations, shares = _list_replicas(replicas, station_count, "population" in given)
    if STATION in names:
        unique_names = [object() for _ in stations[station_count:]]
        names = names | {STATION: (*names[STATION], *unique_names)}
    replica_times = times[..., stations] * shares[..., None, :]
    arguments["service_times"] = NamedArray(replica_times, names)
    arguments["servers"] = given["servers"][..., stations]
    if arguments.get("visits") is not None:
        arguments["visits"] = arguments["visits"][..., stations]

    result = solver(**arguments)
    flows = result._flows

    def at_first_replicas(array: Floats) -> Floats:
        """Drop the columns of all but each station's first replica."""
        return array[..., :station_count]

    share = flows.share
    if share is not None:
        share = at_first_replicas(share) / replicas[..., None, :]
    stuck = flows.stuck
    if stuck is not None:
        stuck = at_first_replicas(stuck) * replicas[..., None, :]
    flows = flows._replace(
        stretch=at_first_replicas(flows.stretch),
        service=times,
        visits=at_first_replicas(flows.visits),
        servers=given["servers"] * replicas,
        single=is_single,
        labels=labels,
        share=share,
        model=None,
        open_model=None,
        stuck=stuck,
    )
    throughputs = flows.cycles[..., 0][()] if is_single else flows.cycles
    return NetworkResult(throughputs, result.method, result.converged, flows)


def _list_replicas(
    replicas: Floats, station_count: int, has_closed_jobs: bool
) -> tuple[Ints, Floats]:
    """Return the station of each replica in the model, and the replica's share of its work.

    Each station's first replica comes first, in the stations' order. The other replicas follow only
    if there are closed jobs. A batch lists the most replicas that any of its entries has, and an
    entry gives a share of 0 to those that it lacks.

    ``replicas`` is (..., stations), and counts each station's replicas. The stations that are
    returned are indexes, as (listed replicas,), and the shares are (..., listed replicas).
    """
    if has_closed_jobs:
        counts = replicas.reshape(-1, station_count).max(axis=0).astype(np.int64)
    else:
        counts = np.ones(station_count, np.int64)

    each_station = np.arange(station_count)
    stations = np.r_[each_station, each_station.repeat(counts - 1)]
    later_numbers = [np.arange(1, count) for count in counts]
    numbers = np.concatenate([np.zeros(station_count), *later_numbers])  # Within each station

    at_own_station = replicas[..., stations]
    shares = np.where(numbers < at_own_station, 1 / at_own_station, 0)
    return stations, shares


def _with_class_axes(given: dict[str, Any]) -> dict[str, Any]:
    """Return the visits and the load of a model that has no class axis, with that axis added.

    ``given`` has a solver's arguments by name. Only the ones that gain an axis are returned.
    """
    expanded = {}
    for name, later_axes in _AXES_AFTER_CLASS.items():
        if given.get(name) is None:
            continue
        if name == "arrival_rate" and given.get("routing") is not None:
            later_axes += 1  # There is a rate at each station.
        expanded[name] = np.expand_dims(given[name], -1 - later_axes)
    return expanded
