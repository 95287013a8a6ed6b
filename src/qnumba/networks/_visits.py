"""``visit_ratios``. Routing needs SciPy, so that is imported only when it is used."""

import numpy as np
from numpy.typing import ArrayLike

from qnumba._support.checks import NON_NEGATIVE, checked, index_rule
from qnumba.kernels._compiler.array_types import Floats


def visit_ratios(
    routing: ArrayLike, *, arrival_rate: ArrayLike | None = None, reference: ArrayLike = 0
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
    reference : int or (C,)
        In a closed network, the station that is visited once a cycle. Among classes that switch,
        that holds for the first class to visit it.

    Returns
    -------
    (K,) or (C, K)

    Examples
    --------
    >>> qn.visit_ratios([[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]]).round(12).tolist()
    [1.0, 0.25, 0.75]
    """
    from ._routing import check_routing, closed_visits, open_flows

    routes = check_routing(routing)
    classes, stations = routes.classes, routes.stations
    if arrival_rate is None:
        references = checked("reference", reference, index_rule(stations))
        if references.shape not in ((), (classes,)):
            raise ValueError(
                f"reference has shape {references.shape}; give one station, or one for each class"
            )
        visits = closed_visits(routes, np.full(classes, references).astype(np.int64))[0]
        return visits[0] if routes.dimensions == 2 else visits
    arrivals = checked("arrival_rate", arrival_rate, NON_NEGATIVE)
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
