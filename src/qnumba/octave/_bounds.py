"""Bounds. Xl and Xu are the lower and upper throughput, and Rl and Ru those of response time."""

from __future__ import annotations

from typing import Any

from qnumba._support.annotations import Values
from qnumba.networks._bounds import (
    Bounds,
    bound_open_network,
    closed_bounds,
    geometric_queue_bounds,
)

from ._conventions import Maybe, classes, one_class, scalar, think_time, think_times, vector

Limits = tuple[Any, ...]


def _limits(bounds: Bounds) -> Limits:
    """Return bounds in Octave's order: Xl, Xu, Rl, Ru."""
    return (
        bounds.throughput_lower,
        bounds.throughput_upper,
        bounds.response_time_lower,
        bounds.response_time_upper,
    )


def _one_closed_class(N: Values, S: Values, V: Maybe, m: Maybe, Z: Maybe) -> dict[str, Any]:
    """Return a network with one closed class as keyword arguments for ``closed_bounds``.

    N is the population, S the service times, V the visits, m the servers and Z the think time. An m
    below 1 marks a delay station.
    """
    model = one_class(S, V, m)
    model["population"] = scalar(N, "N")
    model["think_time"] = think_time(Z)
    return model


def _bound_closed_classes(
    method: str, N: Values, S: Values, V: Maybe, m: Maybe = None, Z: Maybe = None
) -> Limits:
    """Return Xl, Xu, Rl, Ru for several closed classes, by a method of ``closed_bounds``.

    N is each class's population, S the service times, V the visits, m the servers and Z each
    class's think time. S and V have a row for each class. An m below 1 marks a delay station. Xl
    and Xu are the lower and upper bounds on throughput, and Rl and Ru those on response time.
    """
    think = think_times(Z)
    bounds = closed_bounds(vector(N, "N"), **classes(S, V, m), think_time=think, method=method)
    return _limits(bounds)


def _bound_open(method: str, lam: Values, stations: dict[str, Any]) -> Limits:
    """Return Xl, Xu, Rl, Ru for an open network, by a method of ``open_bounds``.

    Xu is the rate at which the network saturates, so there is an answer at and past that rate.

    ``lam`` is the arrival rates, and ``stations`` holds the keywords service_times, visits and
    servers. Xl and Xu are the lower and upper bounds on throughput, and Rl and Ru those on response
    time.
    """
    return _limits(bound_open_network(lam, **stations, method=method, stable=False))


def qncsaba(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Return the asymptotic bounds Xl, Xu, Rl, Ru for one closed class.

    N is the population, S the service times, V the visits, m the servers and Z the think time. An m
    below 1 marks a delay station. Xl and Xu are the lower and upper bounds on throughput, and Rl
    and Ru those on response time.
    """
    return _limits(closed_bounds(**_one_closed_class(N, S, V, m, Z), method="asymptotic"))


def qncsbsb(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Return the balanced bounds Xl, Xu, Rl, Ru for one closed class.

    N is the population, S the service times, V the visits, m the servers and Z the think time. An m
    below 1 marks a delay station. Xl and Xu are the lower and upper bounds on throughput, and Rl
    and Ru those on response time.
    """
    return _limits(closed_bounds(**_one_closed_class(N, S, V, m, Z), method="balanced"))


def qncspb(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Return the proportional bounds Xl, Xu, Rl, Ru for one closed class.

    N is the population, S the service times, V the visits, m the servers and Z the think time. An m
    below 1 marks a delay station. Xl and Xu are the lower and upper bounds on throughput, and Rl
    and Ru those on response time.
    """
    return _limits(closed_bounds(**_one_closed_class(N, S, V, m, Z), method="pb"))


def qncsgb(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Return the geometric bounds Xl, Xu, Rl, Ru for one closed class, then Ql, Qu by station.

    N is the population, S the service times, V the visits, m the servers and Z the think time. An m
    below 1 marks a delay station. Xl and Xu are the lower and upper bounds on throughput, and Rl
    and Ru those on response time. Ql and Qu bound the mean number of jobs at each station.
    """
    model = _one_closed_class(N, S, V, m, Z)
    bounds = closed_bounds(**model, method="geometric")
    return *_limits(bounds), *geometric_queue_bounds(**model)


def qncmaba(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Return the asymptotic bounds Xl, Xu, Rl, Ru for closed classes.

    N is each class's population, S the service times, V the visits, m the servers and Z each
    class's think time. S and V have a row for each class. An m below 1 marks a delay station. Xl
    and Xu are the lower and upper bounds on throughput, and Rl and Ru those on response time.
    """
    return _bound_closed_classes("asymptotic", N, S, V, m, Z)


def qncmbsb(N: Values, S: Values, V: Maybe = None) -> Limits:
    """Return the balanced bounds Xl, Xu, Rl, Ru for closed classes.

    N is each class's population, S the service times and V the visits. S and V have a row for each
    class. Xl and Xu are the lower and upper bounds on throughput, and Rl and Ru those on response
    time.
    """
    return _bound_closed_classes("balanced", N, S, V)


def qncmcb(N: Values, S: Values, V: Maybe = None) -> Limits:
    """Return the composite bounds Xl, Xu, Rl, Ru for closed classes.

    N is each class's population, S the service times and V the visits. S and V have a row for each
    class. Xl and Xu are the lower and upper bounds on throughput, and Rl and Ru those on response
    time.
    """
    return _bound_closed_classes("composite", N, S, V)


def qnosaba(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Limits:
    """Return the asymptotic bounds Xl, Xu, Rl, Ru for one open class.

    ``lam`` is the arrival rate, S the service times, V the visits and m the servers. An m below 1
    marks a delay station. Xl and Xu are the lower and upper bounds on throughput, and Rl and Ru
    those on response time.
    """
    return _bound_open("asymptotic", scalar(lam, "lambda"), one_class(S, V, m))


def qnosbsb(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Limits:
    """Return the balanced bounds Xl, Xu, Rl, Ru for one open class.

    ``lam`` is the arrival rate, S the service times, V the visits and m the servers. An m below 1
    marks a delay station. Xl and Xu are the lower and upper bounds on throughput, and Rl and Ru
    those on response time.
    """
    return _bound_open("balanced", scalar(lam, "lambda"), one_class(S, V, m))


def qnomaba(lam: Values, S: Values, V: Maybe = None) -> Limits:
    """Return the asymptotic bounds Xl, Xu, Rl, Ru for open classes.

    ``lam`` is each class's arrival rate, S the service times and V the visits. S and V have a row
    for each class. Xl and Xu are the lower and upper bounds on throughput, and Rl and Ru those on
    response time.
    """
    return _bound_open("asymptotic", vector(lam, "lambda"), classes(S, V, None))
