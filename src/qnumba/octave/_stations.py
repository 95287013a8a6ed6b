"""Single queues. ``lam`` is the arrival rate and ``mu`` the service rate; all broadcast.

Among the outputs, p0 is the probability that the queue is empty, pm that a job waits (Erlang C),
and pK that a job finds the queue full.
"""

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


def _unlabelled(*arguments: Any) -> list[Any]:
    """Return the arguments without their labels, since Octave's functions go by position."""
    return [np.asarray(each) if is_table(each) else each for each in arguments]


def _outputs(queue: StationResult, k: Values | None, *extra: Any) -> Any:
    """Return a queue's U, R, Q, X, p0 and any extra outputs; or the probability of k jobs.

    The first five are the utilization, response time, mean number of jobs, throughput and
    probability of no jobs. They are returned if k is None.
    """
    if k is not None:
        return queue.probability(k)
    means = queue.utilization, queue.response_time, queue.queue_length, queue.throughput
    return *means, queue.idle_probability, *extra


@no_overload_option()
def qsmm1(lam: Values, mu: Values, k: Values | None = None) -> Any:
    """Return U, R, Q, X, p0 of an M/M/1 queue; or with ``k``, the probability of k jobs.

    ``lam`` is the arrival rate, and ``mu`` the service rate of one server. U is the utilization, R
    the response time, Q the mean number of jobs, X the throughput and p0 the probability of no
    jobs.
    """
    return _outputs(mmc(*_unlabelled(lam, mu)), k)


def qsmminf(lam: Values, mu: Values, k: Values | None = None) -> Any:
    """Return U, R, Q, X, p0 of an M/M/∞ queue; or with ``k``, the probability of k jobs.

    ``lam`` is the arrival rate, and ``mu`` the service rate of one server. U is the mean number of
    busy servers, R the response time, Q the mean number of jobs, X the throughput and p0 the
    probability of no jobs.
    """
    return _outputs(mmc(*_unlabelled(lam, mu, np.inf)), k)


@no_overload_option()
def qsmmm(lam: Values, mu: Values, m: Values = 1, k: Values | None = None) -> Any:
    """Return U, R, Q, X, p0, pm of an M/M/m queue; or with ``k``, the probability of k jobs.

    ``lam`` is the arrival rate, and ``mu`` the service rate of one server. U is the utilization, R
    the response time, Q the mean number of jobs, X the throughput and p0 the probability of no
    jobs. With the m servers, pm is the probability that a job waits.
    """
    queue = mmc(*_unlabelled(lam, mu, m))
    return _outputs(queue, k, queue.wait_probability)


def qsmm1k(lam: Values, mu: Values, K: Values, k: Values | None = None) -> Any:
    """Return U, R, Q, X, p0, pK of an M/M/1/K queue; or with ``k``, the probability of k jobs.

    ``lam`` is the arrival rate, and ``mu`` the service rate of one server. U is the utilization, R
    the response time, Q the mean number of jobs, X the throughput and p0 the probability of no
    jobs. K is the most jobs that the queue holds, those in service included, and pK the probability
    that an arrival finds it full.
    """
    return qsmmmk(lam, mu, 1, K, k)


@no_overload_option()
def qsmmmk(lam: Values, mu: Values, m: Values, K: Values, k: Values | None = None) -> Any:
    """Return U, R, Q, X, p0, pK of an M/M/m/K queue; or with ``k``, the probability of k jobs.

    ``lam`` is the arrival rate, and ``mu`` the service rate of one server. There are m servers. U
    is the utilization, R the response time, Q the mean number of jobs, X the throughput and p0 the
    probability of no jobs. K is the most jobs that the queue holds, those in service included, and
    pK the probability that an arrival finds it full.
    """
    lam, mu, m, K = _unlabelled(lam, mu, m, K)
    queue = mmc(lam, mu, m, capacity=K)
    return _outputs(queue, k, queue.loss_probability)


@no_overload_option()
def qsmg1(lam: Values, mean: Values, second_moment: Values) -> Any:
    """Return U, R, Q, X, p0 of an M/G/1 queue, from the first two moments of its service time.

    ``lam`` is the arrival rate. U is the utilization, R the response time, Q the mean number of
    jobs, X the throughput and p0 the probability of no jobs.
    """
    return _outputs(mg1(*_unlabelled(lam, mean, second_moment)), None)


@no_overload_option()
def qsmh1(lam: Values, mu: Values, alpha: Values) -> Any:
    """Return U, R, Q, X, p0 of an M/H/1 queue, whose rate is mu[j] with probability alpha[j].

    ``lam`` is the arrival rate, and ``mu`` holds rates of service. U is the utilization, R the
    response time, Q the mean number of jobs, X the throughput and p0 the probability of no jobs.
    """
    return _outputs(mh1(lam, vector(mu, "mu"), vector(alpha, "alpha")), None)


@no_overload_option()
def qsammm(lam: Values, mu: Values) -> Any:
    """Return U, R, Q, X for servers of unequal rates, approximated as M/M/m at the mean rate.

    ``lam`` is the arrival rate, and ``mu`` has each server's rate. The outputs are the utilization,
    response time, mean number of jobs and throughput.
    """
    return _outputs(asymmetric_mmc(lam, vector(mu, "mu")), None)[:4]


def erlangb(A: Values, m: Values = 1) -> Any:
    """Return the Erlang B probability of loss, for the offered load A and m servers."""
    return _erlang.erlang_b(*_unlabelled(A, m))


def erlangc(A: Values, m: Values = 1) -> Any:
    """Return the Erlang C probability of waiting, for the offered load A and m servers."""
    return _erlang.erlang_c(*_unlabelled(A, m))


def engset(A: Values, m: Values = 1, n: Values = 1) -> Any:
    """Return the Engset call congestion, with m servers and n sources of load A each.

    The call congestion is the probability that an arrival finds every server busy.
    """
    return _erlang.engset(*_unlabelled(A, m, n))
