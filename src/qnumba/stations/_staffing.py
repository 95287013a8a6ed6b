"""How many servers it takes to meet some targets, and how much load given servers can take."""

from __future__ import annotations

import math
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
    number,
    unravel,
)
from qnumba._support.limits import max_seconds
from qnumba._support.messages import warn
from qnumba._support.speedups import checked_speedup
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.erlang import MOST_SERVERS
from qnumba.kernels._stations.staffing import SLACK, UNSET, Targets, arrivals_each, servers_each

from ._changing_queue import SERVERS
from ._day_batches import (
    as_given,
    checked_periods,
    in_time_order,
    naming,
    refuse_initial,
    spread,
    tabulate_days,
)
from ._distributions import queue_seconds
from ._elementwise import Arguments, Formula, Table, evaluate, tabulate
from ._general import CV
from ._roster import carried_load, find_roster, search_seconds

_SEARCH_SOLVES = 10  # In a typical search
_MANY_LEAVE = 0.2  # A few percent are usual wherever there is a patience.
_IMPATIENT_SOLVES = 3  # The distributions then cost this many times more.

_SERVERS = Rule(0.0, MOST_SERVERS, False, "from 0 to 1e12")
_REPLICAS = Rule(0.0, MOST_SERVERS, True, "a whole number from 0 to 1e12")
_RULES = {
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
_PERFECT = dict.fromkeys(_RULES.keys() - {"within", "response_time", "quantile"}, 0) | {
    "service_level": 1
}
_NO_LIMIT = {name: 1 - best for name, best in _PERFECT.items()} | {
    "mean_wait": 1e200,
    "response_time": 1e200,
}


def _seconds(arrival: Any, service: Any, patience: Any, *_: Any) -> Any:
    solves = _SEARCH_SOLVES * (1 + _IMPATIENT_SOLVES * (patience < FINITE.high))
    return solves * queue_seconds(arrival, service, 1.0, np.inf, np.inf, patience)


def _why_not(where: str, t: Targets, loaded: bool, means: str) -> str | None:
    """Which target can't be met, by any of these ``means``."""
    for name in _RULES if loaded else ():
        if getattr(t, name) == _PERFECT.get(name):
            return f"{name}={_PERFECT[name]}{where} can't be met {means}"
    if t.response_time == UNSET:
        return None
    start = f"response_time={number(t.response_time)}{where} can't be met"
    measure = "mean" if t.quantile == UNSET else f"{number(t.quantile)} quantile"
    least = t.alone / t.service_rate
    if t.patience * t.service_rate <= 1:
        return (
            f"{start}: jobs leave the line sooner than a service ends, so it is only their leaving "
            f"that can bring the {measure} below {least:.6g}"
        )
    if t.response_time <= least * SLACK:
        return f"{start} {means}: the {measure} of the service time alone is {least:.6g}"
    return None


def _no_servers(where: str, arrival: float, *row: float) -> str:
    t = Targets(*row)
    fits = arrival / t.service_rate <= MOST_SERVERS / 2
    return (fits and _why_not(where, t, arrival > 0, "by any finite number of servers")) or (
        f"the queue{where} is too large to staff: its load, its load × patience or the servers "
        "that it needs are beyond 5e11"
    )


def _no_rate(where: str, servers: float, *row: float) -> str:
    t = Targets(*row)
    if servers == 0:
        return f"servers{where} is 0, so no load can be served"
    if t.shrinkage and servers * (1 - t.shrinkage) * SLACK < 1:
        return f"servers{where} is {number(servers)}, and shrinkage leaves less than one of them"
    if servers % 1 and not (
        t.shrinkage or (t.patience == math.inf and t.arrival_cv == t.service_cv == 1)
    ):
        other = "patience" if t.patience < math.inf else "arrival_cv or service_cv"
        return f"servers{where} is {number(servers)}; with {other} it must be a whole number"
    return _why_not(where, t, True, "at any arrival rate above 0") or (
        f"the arrival rate that meets the targets{where} is too small or too large to work out"
    )


_SERVERS_NEEDED = Formula(servers_each, 1, _seconds, _no_servers, _SEARCH_SOLVES)
_MOST_ARRIVALS = Formula(
    arrivals_each,
    1,
    lambda servers, service, *rest: _seconds(servers * service, service, *rest),
    _no_rate,
    _SEARCH_SOLVES,
)


def _search(formula: Formula, known: Arguments, given: dict[str, Any]) -> Any:
    """``given`` holds the caller's arguments by name, and ``known`` is the table's first row."""
    rates = None if given["speedup"] is None else checked_speedup("speedup", given["speedup"])
    return _steady(formula, tabulate(_arguments(known, given), defaults=_DEFAULTS), rates)


def _arguments(known: Arguments, given: dict[str, Any]) -> Arguments:
    if (given["service_level"] is None) != (given["within"] is None):
        raise ValueError("service_level and within go together: give both or neither")
    if given["quantile"] is not None and given["response_time"] is None:
        raise ValueError("quantile needs response_time, which is the limit on that quantile")
    if all(given[name] is None for name in _RULES):
        names = [name for name in _RULES if name not in ("within", "quantile")]
        raise ValueError(f"give a target: {', '.join(names[:-1])} or {names[-1]}")
    arguments = known | {
        "service_rate": (given["service_rate"], POSITIVE),
        "patience": (given["patience"], POSITIVE_OR_INF),
    }
    for name, rule in _RULES.items():
        arguments[name] = (UNSET, FINITE) if given[name] is None else (given[name], rule)
    arguments |= {name: (given[name], CV) for name in ("arrival_cv", "service_cv")}
    return arguments | {"alone": (1, FINITE), "shrinkage": (given["shrinkage"], _SHRINKAGE)}


def _is_general(t: Targets, speedup: Floats | None) -> bool:
    """Whether any time is not exponential. That goes with only some of the other arguments."""
    general = (t.arrival_cv != 1) | (t.service_cv != 1)
    if not np.any(general):
        return False
    others = {
        "patience": t.patience < np.inf,
        "loss_probability": t.loss_probability != UNSET,
        "speedup": speedup is not None,
    }
    for name, given in others.items():
        if np.any(general & given):
            raise ValueError(
                f"{name} needs arrival_cv and service_cv of 1; for other times, use simulate, with "
                f"a batch of {'replicas' if name == 'speedup' else 'servers'}"
            )
    return True


def _set_time_alone(t: Any, general: bool) -> None:
    """Fill in the row for a job that never waits."""
    if t.quantile[0] == UNSET:
        return
    t.alone[:] = -np.log1p(-t.quantile)
    if general:
        from scipy.special import gammaincinv

        s = np.maximum(t.service_cv**2, 1e-20)
        t.alone[:] = np.where(t.service_cv > 1e-5, s * gammaincinv(1 / s, t.quantile), 1)


def _steady(formula: Formula, table: Table, speedup: Floats | None = None) -> Any:
    if not table.rows.size:
        return np.empty(table.shape)
    t: Any = Targets(*table.rows[1:])
    if t.abandon_probability[0] != UNSET and t.patience.min() == np.inf:
        raise ValueError("abandon_probability needs a finite patience; without it nobody leaves")
    general, finds_servers = _is_general(t, speedup), formula is _SERVERS_NEEDED
    _set_time_alone(t, general)
    if speedup is not None:  # The search takes a lone job to be served at the service rate.
        t.service_rate[:] *= speedup[0]
        formula, speedup = formula.with_speedup(speedup.size), speedup / speedup[0]
    found = evaluate(formula, table, speedup, general or None, max_seconds() / _SEARCH_SOLVES)[0]
    if t.response_time[0] != UNSET:
        _check_for_turn(table, np.ravel(found))
    if formula is _SERVERS_NEEDED and t.patience.min() < np.inf:
        _check_for_losses(table, np.ravel(found))
    return _with_shrinkage(found, t.shrinkage) if finds_servers and t.shrinkage.any() else found


def _with_shrinkage(at_work: Any, shrinkage: Floats) -> Any:
    """The least whole servers that leave this many, but for rounding."""
    rostered = at_work / (1 - shrinkage.reshape(np.shape(at_work)))
    return np.ceil(np.maximum(rostered / SLACK, rostered - 0.01))


def _rosters(table: Table, starts: Floats) -> Any:
    """The rows of the table are the arrival rate, the ``Targets`` and the interval."""
    arrival, service, patience, *_, shrinkage, interval = table.rows
    if _is_general(Targets(*table.rows[1:-1]), None):
        raise ValueError("interval needs arrival_cv and service_cv of 1")
    if not arrival.size:
        return np.empty(table.shape)
    none = np.inf + arrival
    rows = np.array([arrival, service, 0 * arrival, none, none, patience, interval])
    periods = checked_periods(table._replace(rows=rows), starts)
    steady = np.vstack([table.rows[:-2], 0 * shrinkage])
    for row, name in zip(steady[1:], Targets._fields, strict=True):
        if name in _NO_LIMIT:  # A period with no arrivals has no target.
            row[(arrival == 0) & (row != UNSET)] = _NO_LIMIT[name]
    targets = in_time_order(table, steady[1:].T).copy()
    loads = np.reshape([*map(carried_load, periods, starts.tolist())], periods.shape[:2])
    steady[0] = service * as_given(table, loads).ravel()
    guess = _steady(_SERVERS_NEEDED, table._replace(rows=steady))
    periods[..., SERVERS] = in_time_order(table, np.ravel(guess))
    servers, seconds = np.empty(periods.shape[:2]), 0.0
    for day, start in enumerate(starts.tolist()):
        with naming(table, day):
            seconds += search_seconds(periods[day], start, targets[day])

    def task(day: int, progress: Ints) -> None:
        with naming(table, day):
            servers[day] = find_roster(periods[day], starts[day].item(), targets[day], progress)

    spread(table, task, starts.size, seconds, sure=False)
    return _with_shrinkage(as_given(table, servers), shrinkage)


def _check_for_turn(table: Table, found: Floats) -> None:
    """Only the response time can improve with load: if waiting jobs leave sooner than they end."""
    t: Any = Targets(*table.rows[1:])
    with np.errstate(over="ignore"):
        alone = t.alone / t.service_rate
        turns = (t.patience * t.service_rate <= 1) & (alone > t.response_time * SLACK)
    if turns.any():
        i = int((turns * (1 + np.isinf(found))).argmax())
        message = (
            f"response_time={number(np.take(t.response_time, i))}"
            f"{table.labels.in_entry(unravel(i, table.shape))} is met only because jobs leave the "
            f"line sooner than a service ends. Lower arrival rates miss it, as the service alone "
            f"takes {alone[i]:.6g}, and so do more servers; use a target on the wait, or on "
            "abandon_probability"
        )
        if np.isinf(found[i]):
            raise ValueError(message)
        warn(message)


def _check_for_losses(table: Table, servers: Floats) -> None:
    """Those who leave the line shorten it, so a target on times alone can be met by losing them."""
    t: Any = Targets(*table.rows[1:])
    if max(t.service_level[0], t.loss_probability[0], t.abandon_probability[0]) == UNSET:
        with np.errstate(all="ignore"):
            unserved = np.nan_to_num(1 - servers * t.service_rate / table.rows[0])
        if unserved[i := int(unserved.argmax())] > _MANY_LEAVE:
            warn(
                f"the targets{table.labels.in_entry(unravel(i, table.shape))} are met only because "
                f"{unserved[i]:.0%} of the jobs or more leave the line; to limit that, give "
                "abandon_probability"
            )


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
    given, known = locals(), {"arrival_rate": (arrival_rate, NON_NEGATIVE)}
    if interval is None:
        refuse_initial(initial)
        servers = _search(_SERVERS_NEEDED, known, given)
    elif speedup is not None:
        raise ValueError("speedup can't be combined with interval")
    else:
        servers = _rosters(*tabulate_days(_arguments(known, given), interval, initial, _DEFAULTS))
    return cast(Count, int(servers) if isinstance(servers, float) else servers.astype(np.int64))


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

    This is the inverse of ``servers_needed``, and takes the same targets. It is inf if they hold
    under any load, and an error if they hold under none, or only under a heavy one.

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
    return _search(
        _MOST_ARRIVALS, {"servers": (servers, _SERVERS if speedup is None else _REPLICAS)}, locals()
    )
