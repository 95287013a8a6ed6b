"""Solve a network whose stations have replicas that are picked at random.

Each replica is then a station that gets its share of the visits, and the network has product form.
Replicas are alike, so the first stands for all. Open jobs meet at no other, and need only that one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.labels import Labels, NamedArray
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._results import NetworkResult


def solve_with_replicas(
    solver: Callable[..., NetworkResult], given: dict[str, Any], replicas: Floats, labels: Labels
) -> NetworkResult:
    """``given`` are the solver's arguments, in which ``servers`` is for one replica."""
    times, names = given["service_times"]
    single, width = times.ndim == 1, times.shape[-1]
    times = times[None] if single else times
    counts = (
        replicas.reshape(-1, width).max(0).astype(np.int64)
        if "population" in given
        else np.ones(width, np.int64)
    )
    stations = np.r_[np.arange(width), np.arange(width).repeat(counts - 1)]
    numbers = np.concatenate([np.zeros(width), *(np.arange(1, count) for count in counts)])
    shares = np.where(numbers < replicas[..., stations], 1 / replicas[..., stations], 0)
    if STATION in names:
        names = names | {STATION: (*names[STATION], *(object() for _ in stations[width:]))}
    parts = {
        "service_times": NamedArray(times[..., stations] * shares[..., None, :], names),
        "servers": given["servers"][..., stations],
    }
    for name, axes in _CLASS_AXES.items() if single else ():  # A batch of times needs a class axis.
        if given.get(name) is not None:
            axes += name == "arrival_rate" and given.get("routing") is not None
            parts[name] = np.expand_dims(given[name], -1 - axes)
    if (visits := (given | parts).get("visits")) is not None:
        parts["visits"] = visits[..., stations]
    found = solver(**given | parts)
    flows = found._flows

    def first(array: Floats | None) -> Any:
        return None if array is None else array[..., :width]

    flows = flows._replace(
        stretch=first(flows.stretch),
        service=times,
        visits=first(flows.visits),
        servers=given["servers"] * replicas,
        single=single,
        labels=labels,
        share=None if flows.share is None else first(flows.share) / replicas[..., None, :],
        model=None,
        stuck=None if flows.stuck is None else first(flows.stuck) * replicas[..., None, :],
    )
    rates = flows.cycles[..., 0][()] if single else flows.cycles
    return NetworkResult(rates, found.method, found.converged, flows)


# The axes that each has after its class axis
_CLASS_AXES = {"visits": 1, "population": 0, "arrival_rate": 0, "think_time": 0}
