"""Find the servers that it takes to meet some targets, and the load that given servers can take.

This file checks the arguments. ``_steady_staffing.py`` and ``_day_staffing.py`` do the searches.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from qnumba._support.annotations import Count, Measure, Values
from qnumba._support.checks import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INF,
    PROBABILITY,
    Rule,
)
from qnumba._support.speedups import checked_speedup
from qnumba.kernels._stations.staffing import UNSET

from ._day_batches import refuse_initial, tabulate_days
from ._day_staffing import find_rosters
from ._elementwise import Arguments, Formula, tabulate
from ._erlang import ANY_SERVERS, WHOLE_SERVERS
from ._general import CV
from ._steady_staffing import MOST_ARRIVALS, SERVERS_NEEDED, search_steady

# The arguments that set targets, in the order of the fields of ``Targets``
_TARGET_RULES = {
    "wait_probability": PROBABILITY,
    "mean_wait": NON_NEGATIVE,
    "service_level": PROBABILITY,
    "within": NON_NEGATIVE,
    "loss_probability": PROBABILITY,
    "abandon_probability": PROBABILITY,
    "response_time": POSITIVE,
    "quantile": Rule(0.0, 1 - 2.0**-53, False, "from 0 to less than 1"),
    "max_utilization": PROBABILITY,
}
_SHRINKAGE = Rule(0.0, 0.999999, False, "from 0 to 0.999999")
_DEFAULTS = {"patience": np.inf, "shrinkage": 0.0, "arrival_cv": 1.0, "service_cv": 1.0}


def _search(formula: Formula, known: Arguments, given: dict[str, Any]) -> Any:
    """Check the arguments of a search over steady queues, and return what the search finds.

    ``known`` holds the arrival rate or the servers, and ``given`` the caller's arguments by name.

    ``formula`` is SERVERS_NEEDED or MOST_ARRIVALS, which find the servers and the arrival rate.
    """
    speedup = None
    if given["speedup"] is not None:
        speedup = checked_speedup("speedup", given["speedup"])
    table = tabulate(_arguments(known, given), defaults=_DEFAULTS)
    return search_steady(formula, table, speedup)


def _arguments(known: Arguments, given: dict[str, Any]) -> Arguments:
    """Return the value and the rule for each row of a staffing search's table, by the row's name.

    The first row is ``known``, which is the arrival rate or the servers. The others are the fields
    of ``Targets``, in order, with UNSET for a target that was not given.

    ``given`` holds the caller's arguments by name. Targets that don't go together are refused.
    """
    if (given["service_level"] is None) != (given["within"] is None):
        raise ValueError("service_level and within go together: give both or neither")
    if given["quantile"] is not None and given["response_time"] is None:
        raise ValueError("quantile needs response_time, which is the limit on that quantile")
    if all(given[name] is None for name in _TARGET_RULES):
        names = [name for name in _TARGET_RULES if name not in ("within", "quantile")]
        all_but_last = ", ".join(names[:-1])
        raise ValueError(f"give a target: {all_but_last} or {names[-1]}")

    arguments = known.copy()
    arguments["service_rate"] = (given["service_rate"], POSITIVE)
    arguments["patience"] = (given["patience"], POSITIVE_OR_INF)
    for name, rule in _TARGET_RULES.items():
        if given[name] is None:
            arguments[name] = (UNSET, FINITE)
        else:
            arguments[name] = (given[name], rule)
    arguments["arrival_cv"] = (given["arrival_cv"], CV)
    arguments["service_cv"] = (given["service_cv"], CV)
    # The response time of a job that doesn't wait, in mean services. If the target is on a
    # quantile, the search replaces this mean with that quantile.
    arguments["alone"] = (1, FINITE)
    arguments["shrinkage"] = (given["shrinkage"], _SHRINKAGE)
    return arguments


def servers_needed(
    arrival_rate: Values,
    service_rate: Values,
    *,
    wait_probability: Values | None = None,
    mean_wait: Values | None = None,
    service_level: Values | None = None,
    within: Values | None = None,
    loss_probability: Values | None = None,
    patience: Values = np.inf,
    response_time: Values | None = None,
    quantile: Values | None = None,
    abandon_probability: Values | None = None,
    max_utilization: Values | None = None,
    shrinkage: Values = 0,
    arrival_cv: Values = 1,
    service_cv: Values = 1,
    speedup: Values | None = None,
    interval: Values | None = None,
    initial: Values | str = 0,
) -> Count:
    """Return the least number of servers, from 1 up, that meets every target given. Broadcasts.

    Parameters
    ----------
    arrival_rate, service_rate, patience
        As in ``mmc``, whose measures the targets refer to.
    wait_probability, mean_wait, max_utilization
        The most that the chance of waiting, the mean wait and the utilization may be.
    service_level, within
        The least share of jobs whose service must start within this time. Give both or neither.
    response_time, quantile
        The most that the mean response time may be; or with ``quantile``, that quantile of it.
    abandon_probability
        The largest share of jobs that may leave the line. It needs ``patience``.
    loss_probability
        The largest share of jobs that would find every server busy if there were no room to wait:
        Erlang B. With finite ``patience`` it means ``abandon_probability``.
    shrinkage
        The share of servers that are away at any time. The answer is then the least n for which
        n·(1 - shrinkage) is at least the servers needed.
    arrival_cv, service_cv
        As in ``ggc``, whose measures the targets then refer to.
    speedup : list, optional
        As in ``mmc``. A server is then a replica that batches, and arrivals are split among the
        replicas at random.
    interval, initial
        As in ``mmc``. The answer is then a roster that follows the load, and meets the targets in
        every period that has arrivals. Its paid time, times any ``max_utilization``, covers all the
        work, overtime too. It is not proved to have the least total.

    Examples
    --------
    >>> qn.servers_needed(100 / 30, 1 / 3, service_level=0.8, within=20 / 60)
    14
    >>> qn.servers_needed(50, 10, response_time=0.35, quantile=0.95)
    7
    """
    given = locals()
    known: Arguments = {"arrival_rate": (arrival_rate, NON_NEGATIVE)}
    if interval is None:
        refuse_initial(initial)
        servers = _search(SERVERS_NEEDED, known, given)
    elif speedup is not None:
        raise ValueError("speedup can't be combined with interval")
    else:
        table, starts = tabulate_days(_arguments(known, given), interval, initial, _DEFAULTS)
        servers = find_rosters(table, starts)
    whole_servers = int(servers) if isinstance(servers, float) else servers.astype(np.int64)
    return cast(Count, whole_servers)


def max_arrival_rate(
    service_rate: Values,
    servers: Values,
    *,
    wait_probability: Values | None = None,
    mean_wait: Values | None = None,
    service_level: Values | None = None,
    within: Values | None = None,
    loss_probability: Values | None = None,
    patience: Values = np.inf,
    response_time: Values | None = None,
    quantile: Values | None = None,
    abandon_probability: Values | None = None,
    max_utilization: Values | None = None,
    shrinkage: Values = 0,
    arrival_cv: Values = 1,
    service_cv: Values = 1,
    speedup: Values | None = None,
) -> Measure:
    """Return the highest arrival rate at which these servers meet every target. Broadcasts.

    This is the inverse of ``servers_needed``, and takes the same targets. The rate is inf if the
    targets hold under any load. It is an error if they hold under none, or only under a heavy one.

    Parameters
    ----------
    service_rate, servers, patience
        As in ``mmc``.
    shrinkage
        If it isn't 0, the servers at work are the whole part of servers·(1 - shrinkage).
    arrival_cv, service_cv, speedup
        As in ``servers_needed``.

    Examples
    --------
    >>> round(qn.max_arrival_rate(1, 10, loss_probability=0.02), 4)
    5.084
    """
    given = locals()
    rule = ANY_SERVERS if speedup is None else WHOLE_SERVERS
    return _search(MOST_ARRIVALS, {"servers": (servers, rule)}, given)
