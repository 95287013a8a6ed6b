"""Bounds. Each gives Xl, Xu, Rl, Ru: the lower and upper throughput and response time."""

from __future__ import annotations

from typing import Any

from qnumba._support.annotations import Values
from qnumba.networks._bounds import (
    Bounds,
    bound_open_network,
    closed_bounds,
    geometric_queue_bounds,
)

from ._conventions import Maybe, classes, one_class, optional, scalar, vector

Limits = tuple[Any, ...]


def _limits(b: Bounds) -> Limits:
    return b.throughput_lower, b.throughput_upper, b.response_time_lower, b.response_time_upper


def _single(N: Values, S: Values, V: Maybe, m: Maybe, Z: Maybe) -> dict[str, Any]:
    return one_class(S, V, m) | {
        "population": scalar(N, "N"),
        "think_time": scalar(optional(Z, 0), "Z"),
    }


def _several(
    method: str, N: Values, S: Values, V: Maybe, m: Maybe = None, Z: Maybe = None
) -> Limits:
    think = vector(optional(Z, 0), "Z")
    return _limits(
        closed_bounds(vector(N, "N"), **classes(S, V, m), think_time=think, method=method)
    )


def _open(method: str, lam: Values, stations: dict[str, Any]) -> Limits:
    """Xu is the rate at which the network saturates, so these answer at and past that rate."""
    return _limits(bound_open_network(lam, **stations, method=method, stable=False))


def qncsaba(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Asymptotic bounds for one closed class."""
    return _limits(closed_bounds(**_single(N, S, V, m, Z), method="asymptotic"))


def qncsbsb(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Balanced bounds for one closed class."""
    return _limits(closed_bounds(**_single(N, S, V, m, Z), method="balanced"))


def qncspb(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Proportional bounds for one closed class."""
    return _limits(closed_bounds(**_single(N, S, V, m, Z), method="pb"))


def qncsgb(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Geometric bounds for one closed class, followed by Ql and Qu for each station."""
    model = _single(N, S, V, m, Z)
    return *_limits(closed_bounds(**model, method="geometric")), *geometric_queue_bounds(**model)


def qncmaba(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Limits:
    """Asymptotic bounds for closed classes."""
    return _several("asymptotic", N, S, V, m, Z)


def qncmbsb(N: Values, S: Values, V: Maybe = None) -> Limits:
    """Balanced bounds for closed classes."""
    return _several("balanced", N, S, V)


def qncmcb(N: Values, S: Values, V: Maybe = None) -> Limits:
    """Composite bounds for closed classes."""
    return _several("composite", N, S, V)


def qnosaba(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Limits:
    """Asymptotic bounds for one open class."""
    return _open("asymptotic", scalar(lam, "lambda"), one_class(S, V, m))


def qnosbsb(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Limits:
    """Balanced bounds for one open class."""
    return _open("balanced", scalar(lam, "lambda"), one_class(S, V, m))


def qnomaba(lam: Values, S: Values, V: Maybe = None) -> Limits:
    """Asymptotic bounds for open classes."""
    return _open("asymptotic", vector(lam, "lambda"), classes(S, V, None))
