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
    routed_classes,
    scalar,
    think_time,
    think_times,
    vector,
)

# The memory that is allowed for, working space included, when a call is held to the limits
_BYTES_PER_CONSTANT = 100.0  # For each normalising constant, at each station
_BYTES_PER_COUNT = 64.0  # For each entry of the table that counts mixes
_BYTES_PER_MIX = 24  # For each mix that is listed, in each class


def load_dependent(times: dict[int, Floats], jobs: float) -> dict[int, Floats]:
    """Turn the times between completions, with 1, 2, … jobs present, into speedups.

    Both are keyed by the station's position, from 0. A station whose times are 0 gets no speedup.

    The speedup with j jobs is the time with one job over the time with j. ``jobs`` is the
    population. A station needs a time for each number up to it, and any more are dropped.
    """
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
    """Return the population of a single class, which must be one whole number."""
    return checked_scalar("N", scalar(N, "N"), COUNT)


def _with_constants(N: Values, **model: Any) -> tuple[Floats, ...]:
    """Solve one closed class, and return U, R, Q, X and the normalising constants G(0…N).

    N is the population, and ``model`` holds the other keywords of ``closed_network``. The outputs
    are the utilization, response time, mean number of jobs and throughput at each station. G(n) is
    the normalising constant of the network with n jobs.
    """
    jobs = _jobs(N)
    result = closed_network(jobs, **model)
    memory = _BYTES_PER_CONSTANT * jobs * result.throughput.size
    require(Cost(0.0, memory), "the list of normalising constants")
    logs = closed_network(np.arange(jobs + 1), **model).log_normalizing_constant
    with np.errstate(over="ignore"):
        return *measures(result), np.exp(logs)


def _load_dependent_stations(N: Values, S: Values, V: Values) -> dict[str, Any]:
    """Return load-dependent stations as keyword arguments for ``closed_network``.

    Row k of S holds station k's times between completions with 1…N jobs present. N is the
    population, and V the visits.
    """
    times = matrix(S, "S")
    speedup = load_dependent(dict(enumerate(times)), _jobs(N))
    return one_class(times[:, 0], V, None) | {"speedup": speedup}


def qncsmva(
    N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None
) -> tuple[Floats, ...]:
    """Solve one closed class exactly. Return U, R, Q, X, and the normalising constants G(0…N).

    N is the population, S the service times, V the visits, m the servers and Z the think time. An m
    below 1 marks a delay station.

    The outputs are the utilization, response time, mean number of jobs and throughput at each
    station. G(n) is the normalising constant of the network with n jobs.
    """
    return _with_constants(N, **one_class(S, V, m), think_time=think_time(Z))


def qncsconv(N: Values, S: Values, V: Maybe = None, m: Maybe = None) -> tuple[Floats, ...]:
    """Solve one closed class by convolution. Return U, R, Q, X, and the constants G(0…N).

    N is the population, S the service times, V the visits and m the servers. An m below 1 marks a
    delay station.

    The outputs are the utilization, response time, mean number of jobs and throughput at each
    station. G(n) is the normalising constant of the network with n jobs.
    """
    return _with_constants(N, **one_class(S, V, m), method="convolution")


def qncsmvald(N: Values, S: Values, V: Values, Z: Maybe = None) -> Measures:
    """Solve one closed class at load-dependent stations, and return U, R, Q, X.

    S[k, j - 1] is the time between completions at station k while it has j jobs.

    N is the population, V the visits and Z the think time. The outputs are the utilization,
    response time, mean number of jobs and throughput at each station.
    """
    jobs = _jobs(N)
    stations = _load_dependent_stations(N, S, V)
    return measures(closed_network(jobs, **stations, think_time=think_time(Z)))


def qncsconvld(N: Values, S: Values, V: Values) -> tuple[Floats, ...]:
    """Solve one closed class at load-dependent stations by convolution. Return U, R, Q, X, G.

    S[k, j - 1] is the time between completions at station k while it has j jobs. N is the
    population and V the visits.

    The outputs are the utilization, response time, mean number of jobs and throughput at each
    station. G[n] is the normalising constant of the network with n jobs, from 0 to N.
    """
    return _with_constants(N, **_load_dependent_stations(N, S, V), method="convolution")


def qncscmva(N: Values, S: Values, Sld: Values, V: Values, Z: Maybe = None) -> Measures:
    """Solve one closed class by conditional mean value analysis, and return U, R, Q, X.

    S is the service times of all the stations but the last, which is load-dependent. Sld[j - 1] is
    its time between completions while it has j jobs. N is the population, V the visits and Z the
    think time.

    The outputs are the utilization, response time, mean number of jobs and throughput at each
    station.
    """
    fixed_times = vector(S, "S")
    last_times = vector(Sld, "Sld")
    jobs = _jobs(N)
    speedup = load_dependent({fixed_times.size: last_times}, jobs)
    think = think_time(Z)
    stations = one_class(np.r_[fixed_times, last_times[0]], V, None)
    result = closed_network(jobs, **stations, think_time=think, speedup=speedup, method="cmva")
    return measures(result)


def qncsmvaap(
    N: Values,
    S: Values,
    V: Maybe = None,
    m: Maybe = None,
    Z: Maybe = None,
    tol: float = 1e-5,
    iter_max: int = 100,
) -> Measures:
    """Approximate one closed class by the Bard-Schweitzer method, and return U, R, Q, X.

    N is the population, S the service times, V the visits, m the servers and Z the think time. The
    outputs are each station's utilization, response time, mean number of jobs and throughput.

    The iteration stops at the tolerance ``tol``, or after ``iter_max`` rounds.
    """
    model = one_class(S, V, m)
    model["think_time"] = think_time(Z)
    result = closed_network(_jobs(N), **model, method="schweitzer", tol=tol, max_iter=iter_max)
    return measures(result)


def qncmmvabs(
    N: Values,
    S: Values,
    V: Maybe = None,
    m: Maybe = None,
    Z: Maybe = None,
    tol: float = 1e-5,
    iter_max: int = 100,
) -> Measures:
    """Approximate several closed classes by the Bard-Schweitzer method, and return U, R, Q, X.

    ``qncmmvaap`` is another name for this function.

    N is each class's population, S the service times, V the visits, m the servers and Z each
    class's think time. S and V have a row for each class. An m below 1 marks a delay station. The
    iteration stops at the tolerance ``tol``, or after ``iter_max`` rounds.

    The outputs are the utilization, response time, mean number of jobs and throughput, each with a
    row for each class and a column for each station.
    """
    model = classes(S, V, m)
    model["think_time"] = think_times(Z)
    jobs = vector(N, "N")
    result = closed_network(jobs, **model, method="schweitzer", tol=tol, max_iter=iter_max)
    return measures(result)


qncmmvaap = qncmmvabs


def qncmmva(N: Values, S: Values, V: Maybe = None, m: Maybe = None, Z: Maybe = None) -> Measures:
    """Solve several closed classes exactly, and return U, R, Q, X.

    N is each class's population, S the service times, V the visits, m the servers and Z each
    class's think time. S and V have a row for each class. An m below 1 marks a delay station.

    It may also be called as ``qncmmva(N, S, P, r, m)``. Then P[c, i, d, j] is the chance that class
    c at station i goes on as class d at station j, and r has the reference stations, from 1.

    The outputs are the utilization, response time, mean number of jobs and throughput, each with a
    row for each class and a column for each station.
    """
    if as_real_array("V", optional(V, 1)).ndim < 4:
        model = classes(S, V, m)
        model["think_time"] = think_times(Z)
    else:
        routing, references, servers = V, m, Z
        model = routed_classes(S, routing, servers)
        # With no think time the reference stations make no difference, so they are only checked.
        from_one("r", optional(references, 1), model["service_times"].shape[1])
    return measures(closed_network(vector(N, "N"), **model))


def qnclosed(N: Values, S: Values, V: Maybe = None, *rest: Any) -> Measures:
    """Solve a closed network, and return U, R, Q, X.

    N is the population, S the service times and V the visits. With several classes in N, the
    arguments are those of ``qncmmva``. With one class they are those of ``qncsmvald`` if S is a
    matrix, and otherwise those of ``qncsmva``.

    The outputs are the utilization, response time, mean number of jobs and throughput at each
    station.
    """
    if as_real_array("N", N).size > 1:
        return qncmmva(N, S, V, *rest)
    if min(matrix(S, "S").shape) > 1:
        if len(rest) > 1:
            raise ValueError("a matrix S with one N is load-dependent, and only V and Z may follow")
        return qncsmvald(N, S, optional(V, 1), *rest)
    service_times = vector(S, "S")
    visits = vector(optional(V, 1), "V")
    U, R, Q, X = qncmmva(N, service_times, visits, *rest)  # Each has one row, for the one class.
    return U[0], R[0], Q[0], X[0]


def _count_mixes_within(N: Values, total: float | None = None) -> tuple[Ints, Floats]:
    """Check the limits N on each class's jobs, and return them with a table that counts mixes.

    In the table, [c, n] counts the ways to divide n jobs among the classes 0…c, within the limits.
    It goes up to ``total`` jobs, or by default up to the sum of the limits.
    """
    limits = checked("N", vector(N, "N"), COUNT)
    if not limits.size:
        raise ValueError("N must have at least one class")
    total = limits.sum() if total is None else total
    cost = Cost(COUNTING_SECONDS * total * limits.size, _BYTES_PER_COUNT * total * limits.size)
    require(cost, f"counting mixes of {total:g} jobs")
    whole_limits = limits.astype(np.int64)
    return whole_limits, count_mixes(whole_limits, int(total))


def qncmpopmix(k: Values, N: Values) -> Ints:
    """Return a row for each mix of k jobs that has at most N[c] jobs of each class c.

    The rows are sorted by the last class, then by the one before, and so on.
    """
    jobs = checked_scalar("k", scalar(k, "k"), COUNT)
    limits, counts = _count_mixes_within(N, jobs)
    mixes = counts[-1, -1]
    require(Cost(0.0, _BYTES_PER_MIX * mixes * limits.size), f"a list of {mixes:.3g} mixes")
    # ``bounded_mixes`` sorts by the first class, so it is given the classes backward.
    backward = bounded_mixes(counts.shape[1] - 1, limits[::-1])
    return backward[:, ::-1]


def qncmnpop(N: Values) -> Floats:
    """Return H, where H[c, n] counts the ways to divide n jobs among the classes 0…c.

    Each class i takes at most N[i] jobs, and n runs from 0 to the sum of N.
    """
    _, counts = _count_mixes_within(N)
    return counts
