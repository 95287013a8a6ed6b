"""How many servers it takes to meet a target."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnumba._support.checks import FINITE, NON_NEGATIVE, POSITIVE, POSITIVE_OR_INF, PROBABILITY
from qnumba.kernels._stations.staffing import UNSET, staffing_each

from ._elementwise import Arguments, Formula, evaluate, tabulate
from ._results import queue_seconds

_SEARCH_SOLVES = 20  # A typical search, by doubling and then halving.


def _seconds(arrival: Any, service: Any, patience: Any, *_: Any) -> Any:
    return _SEARCH_SOLVES * queue_seconds(arrival, service, 1.0, np.inf, np.inf, patience)


def _error_message(where: str, *row: float) -> str:
    ideals = {"wait_probability": (3, 0), "mean_wait": (4, 0), "service_level": (5, 1)}
    for name, (i, ideal) in (ideals | {"loss_probability": (7, 0)}).items():
        if row[i] == ideal:
            return f"{name}={ideal}{where} can't be met by any finite number of servers"
    return f"the queue{where} is too large to staff: its load, or load × patience, is beyond 5e11"


_STAFFING = Formula(staffing_each, 1, _seconds, _error_message)


def servers_needed(
    arrival_rate: ArrayLike,
    service_rate: ArrayLike,
    *,
    wait_probability: ArrayLike | None = None,
    mean_wait: ArrayLike | None = None,
    service_level: ArrayLike | None = None,
    within: ArrayLike | None = None,
    loss_probability: ArrayLike | None = None,
    patience: ArrayLike = np.inf,
) -> Any:
    """Return the least number of servers, from 1 up, that meets every target given. Broadcasts.

    Parameters
    ----------
    arrival_rate, service_rate, patience
        As in ``mmc``, whose measures the waiting targets refer to.
    wait_probability, mean_wait
        The most that these may be.
    service_level, within
        The least share of jobs whose service must start within this time. Give both or neither.
    loss_probability
        The largest share of jobs that may go unserved. With finite ``patience`` those are the
        jobs that leave the line. Otherwise they are those that would find every server busy if
        there were no room to wait: Erlang B.

    Examples
    --------
    >>> qn.servers_needed(100 / 30, 1 / 3, service_level=0.8, within=20 / 60)
    14
    """
    if (service_level is None) != (within is None):
        raise ValueError("service_level and within go together: give both or neither")
    targets = {
        "wait_probability": (wait_probability, PROBABILITY),
        "mean_wait": (mean_wait, NON_NEGATIVE),
        "service_level": (service_level, PROBABILITY),
        "within": (within, NON_NEGATIVE),
        "loss_probability": (loss_probability, PROBABILITY),
    }
    if all(value is None for value, _ in targets.values()):
        raise ValueError(
            "give a target: wait_probability, mean_wait, service_level or loss_probability"
        )
    arguments: Arguments = {
        "arrival_rate": (arrival_rate, NON_NEGATIVE),
        "service_rate": (service_rate, POSITIVE),
        "patience": (patience, POSITIVE_OR_INF),
    }
    for name, (value, rule) in targets.items():
        arguments[name] = (UNSET, FINITE) if value is None else (value, rule)
    servers = evaluate(_STAFFING, tabulate(arguments, defaults={"patience": np.inf}))[0]
    return int(servers) if isinstance(servers, float) else servers.astype(np.int64)
