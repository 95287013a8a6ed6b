"""``visit_ratios``. Routing needs SciPy, so that is imported only when it is used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, index_rule
from qnumba._support.containers import is_table, map_entries
from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats


def visit_ratios(
    routing: Values, *, arrival_rate: Values | None = None, reference: Any = 0
) -> Floats:
    """Turn routing probabilities into the mean visits to each station.

    Parameters
    ----------
    routing : (K, K), (C, K, K) or (C, K, C, K)
        The chance of going from one station, or class and station, to another. In a closed
        network a row sums to 1, or is all zeros where the station is never visited. In an open
        one, what a row lacks is the chance of leaving.
    arrival_rate : (K,) or (C, K), optional
        Arrivals from outside. They make the network open, and visits per arrival of their own
        class. A class that has none is counted per arrival of any class.
    reference : station or (C,)
        In a closed network, the station that is visited once a cycle. Among classes that switch,
        that holds for the first class to visit it.

    Returns
    -------
    (K,) or (C, K)
        An array, in the order of the routing's rows. To keep a DataFrame's labels, so that the
        visits are lined up with the service times, use ``pd.Series(visits, routing.index)``.

    Examples
    --------
    >>> qn.visit_ratios([[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]]).round(12).tolist()
    [1.0, 0.25, 0.75]
    """
    from ._routing import check_routing, closed_visits, open_flows

    routes = check_routing(routing, labels := Labels())
    classes, stations = routes.classes, routes.stations
    labels.lengths = {CLASS: classes, STATION: stations}
    if arrival_rate is None:
        references = _as_positions(reference, labels)
        references = labels.checked("reference", references, index_rule(stations), (CLASS,), 0)
        if references.shape not in ((), (classes,)):
            raise ValueError(
                f"reference has shape {references.shape}; give one station, or one for each class"
            )
        visits = closed_visits(routes, np.full(classes, references).astype(np.int64))[0]
        return visits[0] if routes.dimensions == 2 else visits
    arrivals = labels.checked("arrival_rate", arrival_rate, NON_NEGATIVE, (CLASS, STATION), 0)
    core = (stations,) if routes.dimensions == 2 else (classes, stations)
    if arrivals.shape[-len(core) :] != core or arrivals.ndim > 2:
        raise ValueError(
            f"arrival_rate has shape {arrivals.shape}; with this routing it must be {core}"
        )
    if not arrivals.any():
        return open_flows(routes, arrivals)
    arrivals /= arrivals.max()
    own = arrivals.sum(-1, keepdims=True)
    return open_flows(routes, arrivals) / np.where(own > 1e-200, own, own.sum())


def _as_positions(reference: Any, labels: Labels) -> Any:
    """Replace the names of stations, keeping any labels of classes."""
    names = labels.names(STATION)
    if names is None:
        return reference

    def position(station: Any) -> int:
        return labels.position("reference", station, STATION, len(names))

    if isinstance(reference, Mapping):
        return {name: position(station) for name, station in reference.items()}
    if is_table(reference):
        return map_entries(position, reference)
    is_list = np.ndim(reference) and not (isinstance(reference, tuple) and reference in names)
    return [*map(position, reference)] if is_list else position(reference)
