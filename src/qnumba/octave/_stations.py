"""Single queues. ``lam`` is the arrival rate and ``mu`` the service rate; all broadcast."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import no_overload_option
from qnumba._support.containers import is_table
from qnumba.stations import _erlang
from qnumba.stations._general import mg1, mh1
from qnumba.stations._markovian import asymmetric_mmc, mmc
from qnumba.stations._results import StationResult

from ._conventions import vector


def _plain(*arguments: Any) -> list[Any]:
    """Octave has no labels, so its functions go by position."""
    return [np.asarray(each) if is_table(each) else each for each in arguments]


def _outputs(queue: StationResult, k: Values | None, *extra: Any) -> Any:
    if k is not None:
        return queue.probability(k)
    means = queue.utilization, queue.response_time, queue.queue_length, queue.throughput
    return *means, queue.idle_probability, *extra


@no_overload_option()
def qsmm1(lam: Values, mu: Values, k: Values | None = None) -> Any:
    """M/M/1: U, R, Q, X, p0; or with ``k``, the probability of k jobs."""
    return _outputs(mmc(*_plain(lam, mu)), k)


def qsmminf(lam: Values, mu: Values, k: Values | None = None) -> Any:
    """M/M/∞: U, R, Q, X, p0; or with ``k``, the probability of k jobs."""
    return _outputs(mmc(*_plain(lam, mu, np.inf)), k)


@no_overload_option()
def qsmmm(lam: Values, mu: Values, m: Values = 1, k: Values | None = None) -> Any:
    """M/M/m: U, R, Q, X, p0, pm (Erlang C); or with ``k``, the probability of k jobs."""
    queue = mmc(*_plain(lam, mu, m))
    return _outputs(queue, k, queue.wait_probability)


def qsmm1k(lam: Values, mu: Values, K: Values, k: Values | None = None) -> Any:
    """M/M/1/K: U, R, Q, X, p0, pK; or with ``k``, the probability of k jobs."""
    return qsmmmk(lam, mu, 1, K, k)


@no_overload_option()
def qsmmmk(lam: Values, mu: Values, m: Values, K: Values, k: Values | None = None) -> Any:
    """M/M/m/K: U, R, Q, X, p0, pK; or with ``k``, the probability of k jobs."""
    *rest, K = _plain(lam, mu, m, K)
    queue = mmc(*rest, capacity=K)
    return _outputs(queue, k, queue.loss_probability)


@no_overload_option()
def qsmg1(lam: Values, mean: Values, second_moment: Values) -> Any:
    """M/G/1: U, R, Q, X, p0."""
    return _outputs(mg1(*_plain(lam, mean, second_moment)), None)


@no_overload_option()
def qsmh1(lam: Values, mu: Values, alpha: Values) -> Any:
    """M/H/1, with rate mu[j] at probability alpha[j]: U, R, Q, X, p0."""
    return _outputs(mh1(lam, vector(mu, "mu"), vector(alpha, "alpha")), None)


@no_overload_option()
def qsammm(lam: Values, mu: Values) -> Any:
    """Servers of unequal rates, approximated as M/M/m at the mean rate: U, R, Q, X."""
    return _outputs(asymmetric_mmc(lam, vector(mu, "mu")), None)[:4]


def erlangb(A: Values, m: Values = 1) -> Any:
    """The Erlang B probability of loss."""
    return _erlang.erlang_b(*_plain(A, m))


def erlangc(A: Values, m: Values = 1) -> Any:
    """The Erlang C probability of waiting."""
    return _erlang.erlang_c(*_plain(A, m))


def engset(A: Values, m: Values = 1, n: Values = 1) -> Any:
    """The Engset call congestion, with m servers and n sources of load A each."""
    return _erlang.engset(*_plain(A, m, n))
