"""Closed networks. N is the population, S the service times, V the visits, Z the think time."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import COUNT, NON_NEGATIVE, checked, checked_scalar
from qnumba._support.containers import as_real_array
from qnumba._support.limits import Cost, require
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks._population_mixes import COUNTING_SECONDS, bounded_mixes, count_mixes
from qnumba.networks.closed._network import closed_network

from ._conventions import (
    Maybe,
    Measures,
    classes,
    from_one,
    matrix,
    measures,
    one_class,
    optional,
    scalar,
    vector,
)


def load_dependent(times: dict[int, Floats], jobs: float) -> dict[int, Floats]:
    """Turn times between completions, with 1, 2, … jobs present, into speed-ups."""
    speedup = {}
    for k, row in times.items():
        if row.size < max(jobs, 1):
            raise ValueError(
                f"station {k + 1} has {row.size} service times, but there are {jobs:g} jobs"
            )
        name = f"the service times of station {k + 1}"
        row = checked(name, row, NON_NEGATIVE)[: max(int(jobs), 1)]
        if row.any() and not row.all():
            raise ValueError(f"{name} must all be positive, or all 0")
        if row.any():
            with np.errstate(over="ignore"):
                speedup[k] = row[0] / row
    return speedup


def _jobs(N: Values) -> float:
    return checked_scalar("N", scalar(N, "N"), COUNT)


def _with_constants(N: Values, **model: Any) -> tuple[Floats, ...]:
    last = closed_network(_jobs(N), **model)
    require(Cost(0.0, 100.0 * _jobs(N) * last.throughput.size), "the list of normalising constants")
    logs = closed_network(np.arange(_jobs(N) + 1), **model).log_normalizing_constant
    with np.errstate(over="ignore"):
        return *measures(last), np.exp(logs)


def _by_load(N: Values, S: Values, V: Values) -> dict[str, Any]:
    times = matrix(S, "S")
    speedup = load_dependent(dict(enumerate(times)), _jobs(N))
    return one_class(times[:, 0], V, None) | {"speedup": speedup}


def qncsmva(
    N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None
) -> tuple[Floats, ...]:
    """One class, exactly: U, R, Q, X, and the normalising constants G(0…N)."""
    return _with_constants(N, **one_class(S, V, m), think_time=scalar(optional(Z, 0), "Z"))


def qncsconv(N: Values, S: Values, V: Maybe = None, m: Maybe = None) -> tuple[Floats, ...]:
    """One class, by convolution: U, R, Q, X, G."""
    return _with_constants(N, **one_class(S, V, m), method="convolution")


def qncsmvald(N: Values, S: Values, V: Values, Z: Maybe = None) -> Measures:
    """One class, where S[k, j - 1] is the time between completions with j jobs: U, R, Q, X."""
    return measures(
        closed_network(_jobs(N), **_by_load(N, S, V), think_time=scalar(optional(Z, 0), "Z"))
    )


def qncsconvld(N: Values, S: Values, V: Values) -> tuple[Floats, ...]:
    """``qncsmvald`` by convolution: U, R, Q, X, G."""
    return _with_constants(N, **_by_load(N, S, V), method="convolution")


def qncscmva(N: Values, S: Values, Sld: Values, V: Values, Z: Maybe = None) -> Measures:
    """Conditional MVA, where a last station has the load-dependent times Sld: U, R, Q, X."""
    plain, last = vector(S, "S"), vector(Sld, "Sld")
    speedup, think = load_dependent({plain.size: last}, _jobs(N)), scalar(optional(Z, 0), "Z")
    model = one_class(np.r_[plain, last[0]], V, None)
    return measures(
        closed_network(_jobs(N), **model, think_time=think, speedup=speedup, method="cmva")
    )


def qncsmvaap(
    N: Values,
    S: Values,
    V: Maybe = None,
    m: Maybe = None,
    Z: Maybe = None,
    tol: float = 1e-5,
    iter_max: int = 100,
) -> Measures:
    """One class, by Bard-Schweitzer: U, R, Q, X."""
    model: dict[str, Any] = one_class(S, V, m) | {"think_time": scalar(optional(Z, 0), "Z")}
    return measures(
        closed_network(_jobs(N), **model, method="schweitzer", tol=tol, max_iter=iter_max)
    )


def qncmmvabs(
    N: Values,
    S: Values,
    V: Maybe = None,
    m: Maybe = None,
    Z: Maybe = None,
    tol: float = 1e-5,
    iter_max: int = 100,
) -> Measures:
    """Several classes, by Bard-Schweitzer: U, R, Q, X. ``qncmmvaap`` is the same."""
    model: dict[str, Any] = classes(S, V, m) | {"think_time": vector(optional(Z, 0), "Z")}
    return measures(
        closed_network(vector(N, "N"), **model, method="schweitzer", tol=tol, max_iter=iter_max)
    )


qncmmvaap = qncmmvabs


def qncmmva(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Measures:
    """Several classes, exactly: U, R, Q, X. Also ``qncmmva(N, S, P, r, m)``, with routing."""
    if as_real_array("V", optional(V, 1)).ndim < 4:
        model: dict[str, Any] = classes(S, V, m) | {"think_time": vector(optional(Z, 0), "Z")}
    else:  # With no think time, the reference stations r make no difference to the answer.
        model = classes(S, None, Z) | {"visits": None, "routing": V}
        from_one("r", optional(m, 1), model["service_times"].shape[1])
    return measures(closed_network(vector(N, "N"), **model))


def qnclosed(N: Values, S: Values, V: Maybe = None, *rest: Any) -> Measures:
    """``qncsmva``, ``qncsmvald`` or ``qncmmva``, by the shapes of N and S: U, R, Q, X."""
    if as_real_array("N", N).size > 1:
        return qncmmva(N, S, V, *rest)
    if min(matrix(S, "S").shape) > 1:
        if len(rest) > 1:
            raise ValueError("a matrix S with one N is load-dependent, and only V and Z may follow")
        return qncsmvald(N, S, optional(V, 1), *rest)
    U, R, Q, X = (row[0] for row in qncmmva(N, vector(S, "S"), vector(optional(V, 1), "V"), *rest))
    return U, R, Q, X


def _limits(N: Values, total: float | None = None) -> tuple[Ints, Floats]:
    limits = checked("N", vector(N, "N"), COUNT)
    if not limits.size:
        raise ValueError("N must have at least one class")
    total = limits.sum() if total is None else total
    require(
        Cost(COUNTING_SECONDS * total * limits.size, 64.0 * total * limits.size),
        f"counting mixes of {total:g} jobs",
    )
    return limits.astype(np.int64), count_mixes(limits.astype(np.int64), int(total))


def qncmpopmix(k: Values, N: Values) -> Ints:
    """The mixes of k jobs within N, sorted by the last class, then the one before, and so on."""
    limits, counts = _limits(N, checked_scalar("k", scalar(k, "k"), COUNT))
    require(Cost(0.0, 24 * counts[-1, -1] * limits.size), f"a list of {counts[-1, -1]:.3g} mixes")
    return bounded_mixes(counts.shape[1] - 1, limits[::-1])[:, ::-1]


def qncmnpop(N: Values) -> Floats:
    """H[c, n] counts the mixes of n jobs over classes 0…c, within N."""
    return _limits(N)[1]
