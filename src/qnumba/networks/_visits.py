"""``visit_ratios``, the public way from routing probabilities to visits.

The work is done in ``_routing``. That module needs SciPy, which is slow to import, so it is
imported only when it is used.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, index_rule
from qnumba._support.containers import is_table, map_entries
from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats

if TYPE_CHECKING:
    from ._routing import Routing

# A class whose arrivals are below this share of the largest rate counts as having none. Dividing by
# so small a rate could leave floating point's range.
_LEAST_ARRIVALS = 1e-200


def visit_ratios(
    routing: Values, *, arrival_rate: Values | None = None, reference: Any = 0
) -> Floats:
    """Turn routing probabilities into the mean visits to each station.

    Below, C is the number of classes, and K the number of stations.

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
    from ._routing import check_routing

    labels = Labels()
    routes = check_routing(routing, labels)
    labels.lengths = {CLASS: routes.classes, STATION: routes.stations}
    if arrival_rate is None:
        return _visits_per_cycle(routes, reference)
    return _visits_per_arrival(routes, arrival_rate)


def _visits_per_cycle(routes: Routing, reference: Any) -> Floats:
    """Return a closed network's visits, for each visit to the ``reference`` station.

    ``reference`` is a name or a position, or one for each class. The result has a row for each
    class, unless the routing was given as one matrix.
    """
    from ._routing import closed_visits

    labels = routes.labels
    positions = _as_positions(reference, labels)
    rule = index_rule(routes.stations)
    references = labels.checked("reference", positions, rule, (CLASS,), default=0)
    if references.shape not in ((), (routes.classes,)):
        raise ValueError(
            f"reference has shape {references.shape}; give one station, or one for each class"
        )
    reference_of_class = np.full(routes.classes, references).astype(np.int64)
    visits, _, _ = closed_visits(routes, reference_of_class)
    return visits[0] if routes.dimensions == 2 else visits


def _visits_per_arrival(routes: Routing, arrival_rate: Values) -> Floats:
    """Return an open network's visits, for each arrival of the same class from outside.

    ``arrival_rate`` has the rates from outside at each station. A class that has no arrivals of its
    own is counted for each arrival of any class.
    """
    from ._routing import open_flows

    axes = CLASS, STATION
    arrivals = routes.labels.checked("arrival_rate", arrival_rate, NON_NEGATIVE, axes, default=0)
    core = (routes.stations,) if routes.dimensions == 2 else (routes.classes, routes.stations)
    if arrivals.shape[-len(core) :] != core or arrivals.ndim > 2:
        raise ValueError(
            f"arrival_rate has shape {arrivals.shape}; with this routing it must be {core}"
        )
    if not arrivals.any():
        return open_flows(routes, arrivals)  # All are 0, but the routing is still checked.

    arrivals /= arrivals.max()  # Only the ratios matter, and now no sum can overflow.
    of_class = arrivals.sum(axis=-1, keepdims=True)
    counted_per = np.where(of_class > _LEAST_ARRIVALS, of_class, of_class.sum())
    return open_flows(routes, arrivals) / counted_per


def _as_positions(reference: Any, labels: Labels) -> Any:
    """Return ``reference`` with each name of a station replaced by that station's position.

    ``reference`` is one station, or one for each class. Any labels of classes are kept.
    """
    names = labels.names(STATION)
    if names is None:
        return reference

    def position(station: Any) -> int:
        """Return the position of a station that is given by its name or its position."""
        return labels.position("reference", station, STATION, len(names))

    if isinstance(reference, Mapping):
        return {name: position(station) for name, station in reference.items()}
    if is_table(reference):
        return map_entries(position, reference)
    if not np.ndim(reference):
        return position(reference)
    if isinstance(reference, tuple) and reference in names:  # A station's name may be a tuple.
        return position(reference)
    return [position(station) for station in reference]
