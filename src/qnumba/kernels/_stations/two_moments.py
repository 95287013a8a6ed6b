"""GI/G/m from two moments, by way of the neighbouring queues that can be solved exactly.

There are m servers. The gaps between arrivals are gamma, with the squared coefficient of variation
a, and that of a service is s. Time is counted in mean services.

- With constant service every m-th job has the same server, which is a queue of its own.
- For s < 1 the wait lies between that and the wait with exponential service, as far along as it
  does at one server. Several servers feel a little variation more; that *jitter* is fitted.
- For s > 1 a service is taken to be exponential or else 0, with the same two moments. With several
  servers and a light load, gamma services wait less than those; that *relief* is fitted.

Each is then corrected by as much as it errs at one server.

The waits that are not 0 are taken to be gamma. With exponential service they are.

``table`` has a column for each queue. Its rows are the arrival rate, the service rate, the servers,
and the coefficients of variation of a gap and of a service.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, subroutine
from qnumba.kernels._compiler.fused import fma
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed
from qnumba.kernels._numerics.incomplete_gamma import gamma_tail, scaled_density

from .birth_death import solve
from .gamma_arrivals import exponential_service_wait
from .gamma_single_server import Wait, single_server_wait
from .measures import is_acceptable, write_measures
from .rows import ARRIVAL, LENGTH, RESPONSE, SERVERS, SERVICE, WAIT, WAITING

_ARRIVAL_CV, _SERVICE_CV, _ASKED = 3, 4, 5  # The table's rows after the servers

# The coefficients of the relief, and of the jitter. They were fitted, to simulations other than
# those of tools/ggc_error.py.
_RELIEF, _BURST_WEIGHT = 0.2, 0.85
_JITTER, _JITTER_BURSTS, _JITTER_END, _LEAST_CV = 0.45, 1.4, 1.82, 0.01

_CONSTANT = 1e-10  # A service with a smaller s is constant, as far as percentiles go.
_LEAST_VARIATION = 0.02  # The least squared coefficient of variation that the waits are given
_NODES, _NODE_STEP = 40, 0.08  # The tanh-sinh rule's nodes on each side, and their spacing


@inline
def _between(low: float, high: float, part: float) -> float:
    """Return the value that is this ``part`` of the way from ``low`` to ``high``."""
    return low + part * (high - low)


@inline
def _over(top: float, bottom: float) -> float:
    """Return top / bottom, or 1 if ``bottom`` is 0."""
    return top / bottom if bottom else 1.0


@inline
def _variable_service_wait(
    exponential: Wait, exponential_alone: Wait, gamma_alone: Wait, m: float, a: float, s: float
) -> Wait:
    """Approximate the wait at m servers, for services that vary more than exponential ones.

    ``exponential`` is the wait at m servers if a service is exponential or else 0, and
    ``exponential_alone`` is that wait at one server. ``gamma_alone`` is the true wait at one.

    a and s are the squared coefficients of variation of a gap between arrivals and of a service.
    """
    chance = min(exponential.chance * _over(gamma_alone.chance, exponential_alone.chance), 1.0)
    most_relief = _RELIEF * (s - 1) / (s + _BURST_WEIGHT * a)
    relief = most_relief * (1 - 1 / m) * (1 - exponential.chance)
    corrected_mean = exponential.mean * _over(gamma_alone.mean, exponential_alone.mean)
    return Wait(chance, corrected_mean * math.exp(-relief), gamma_alone.variation)


@inline
def _regular_service_wait(
    constant: Wait, exponential: Wait, constant_alone: Wait, exponential_alone: Wait,
    gamma_alone: Wait, m: float, a: float, s: float,
) -> Wait:  # fmt: skip
    """Approximate the wait at m servers, for services that vary less than exponential ones.

    ``constant`` and ``exponential`` are the waits at m servers with those services. The three that
    are ``alone`` are waits at one server with the same utilization; the gamma one is the true wait.

    a and s are the squared coefficients of variation of a gap between arrivals and of a service.
    """
    # How far the true wait at one server is along the way from constant to exponential service
    if exponential_alone.mean > constant_alone.mean:
        whole_way = exponential_alone.mean - constant_alone.mean
        part = (gamma_alone.mean - constant_alone.mean) / whole_way
    else:
        part = s
    part = min(max(part, 0.0), 1.0)

    # The chance falls from one server's, as it does with whichever time has more of the variance.
    constant_fall = constant.chance / constant_alone.chance if constant_alone.chance else 0.0
    exponential_fall = _over(exponential.chance, exponential_alone.chance)
    fall = _between(constant_fall, exponential_fall, s * (1 + a) / (s + a))
    chance = min(gamma_alone.chance * fall, 1.0)

    cv = math.sqrt(s)
    reach = (1 - 1 / m) * math.sqrt(1 - chance) / (1 + _JITTER_BURSTS * a)
    jitter = 1 + _JITTER * reach * (1 - cv) * (1 / (cv + _LEAST_CV) - _JITTER_END)
    mean = _between(constant.mean, exponential.mean, part * jitter) if chance else 0.0
    return Wait(chance, mean, _between(constant.variation, 1.0, part))


@subroutine
def general_wait(arrival: float, service: float, m: float, a: float, s: float) -> Wait:
    """Return the wait in GI/G/m with these rates, in mean services. It is infinite in overload.

    There are m servers. a and s are the squared coefficients of variation of a gap between arrivals
    and of a service.
    """
    load = arrival / service
    spare = fma(m, service, -arrival) / (m * service)  # 1 - the utilization, without cancelling
    if m == np.inf or (m and load < 1e-100):
        return Wait(0.0, 0.0, 1.0)
    if not spare > 0:
        return Wait(1.0, np.inf, 1.0)

    # These cases are exact.
    utilization = load / m
    if m == 1 and s != 1:
        return single_server_wait(utilization, spare, a, s)
    nonzero_share = min(2 / (1 + s), 1.0)  # Of services that are exponential or else 0
    exponential = exponential_service_wait(load, m, spare, a, nonzero_share)
    if s == 1:
        return exponential
    constant = single_server_wait(utilization, spare, a / m, 0.0) if s < 1 else exponential
    if s == 0:
        return constant

    gamma_alone = single_server_wait(utilization, spare, a, s)
    exponential_alone = exponential_service_wait(utilization, 1.0, spare, a, nonzero_share)
    if s > 1:
        return _variable_service_wait(exponential, exponential_alone, gamma_alone, m, a, s)
    constant_alone = single_server_wait(utilization, spare, a, 0.0)
    return _regular_service_wait(
        constant, exponential, constant_alone, exponential_alone, gamma_alone, m, a, s
    )


@inline
def _longer_wait(wait: Wait, time: float) -> float:
    """Return the chance that a job waits longer than ``time``, given that it waits at all.

    ``time`` is in mean services. The waits above 0 are taken to be gamma; their mean must not be 0.
    """
    shape = 1 / max(wait.variation, _LEAST_VARIATION)
    return gamma_tail(shape, time * (wait.chance / wait.mean))


@subroutine
def still_there(wait: Wait, s: float, time: float, until_gone: bool) -> float:
    """Return the share of jobs that still wait after ``time``; if ``until_gone``, that are present.

    ``time`` is in mean services. A service time is gamma, and ``s`` is its squared coefficient of
    variation.
    """
    if wait.mean == np.inf:
        return 1.0
    if not until_gone or s < _CONSTANT:
        time_to_wait = time - (1 if until_gone else 0)
        if time_to_wait < 0:
            return 1.0
        return wait.chance * _longer_wait(wait, time_to_wait) if wait.mean else 0.0

    longer_service = gamma_tail(1 / s, time)
    if not (wait.mean and 0 < time < np.inf):
        return longer_service

    # Integrate over a shorter service x the chance of waiting longer than time - x. Taking off that
    # chance's value at x = 0 takes away the density's pole there.
    at_zero = _longer_wait(wait, time)
    deviation = math.sqrt(s)
    start = max(1 - 9 * deviation, 0.0)
    end = min(time, 1 + 9 * deviation + 40 * s)
    total = 0.0
    if start < end:
        for k in range(-_NODES, _NODES + 1):  # The tanh-sinh rule of integration
            u = k * _NODE_STEP
            part = 1 / (1 + math.exp(-math.pi * math.sinh(u)))
            x = _between(start, end, part)
            width = math.cosh(u) * part * (1 - part)
            weight = width * scaled_density(1 / s, x) / x
            total += weight * (_longer_wait(wait, time - x) - at_zero)

    kept_by_wait = total * math.pi * _NODE_STEP * (end - start) + (1 - longer_service) * at_zero
    return min(longer_service + wait.chance * kept_by_wait, 1.0)


@inline
def _quantile(wait: Wait, s: float, level: float, until_gone: bool) -> float:
    """Return the ``level`` quantile of the wait, or if ``until_gone`` of the response time.

    It is in mean services. ``s`` is the squared coefficient of variation of a service time.
    """
    if 1 - still_there(wait, s, 0.0, until_gone) >= level:
        return 0.0
    if until_gone and s < _CONSTANT and 1 - wait.chance >= level:
        return 1.0
    if level == 1 or wait.mean == np.inf:
        return np.inf

    guess = wait.mean + 1 if until_gone else wait.mean / wait.chance
    bracket = first_trial(guess, np.inf)
    while is_open(bracket):
        there = still_there(wait, s, bracket.trial, until_gone)
        bracket = narrowed(bracket, np.log((1 - level) / there))
    return bracket.high


@inline
def _wait_of(table: Floats, i: int) -> Wait:
    """Return the wait of the queue in column i of the table."""
    a = table[_ARRIVAL_CV, i] ** 2
    s = table[_SERVICE_CV, i] ** 2
    return general_wait(table[ARRIVAL, i], table[SERVICE, i], table[SERVERS, i], a, s)


@kernel
def ggc_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints, may_overload: bool
) -> int:
    """Fill in a column of ``out`` with the fields of a StationResult, for each GI/G/m queue.

    The measures start as those of M/M/m, and the ones that depend on the wait are then replaced.
    Returns the first queue that is out of range, or overloaded when it may not be; or -1.

    The rows of ``table`` are the arrival rate, the service rate, the servers, and the coefficients
    of variation of a gap between arrivals and of a service.
    """
    for i in range(start, stop):
        arrival = table[ARRIVAL, i]
        service = table[SERVICE, i]
        measures = out[:, i]
        queue = solve(arrival, service, table[SERVERS, i], np.inf, np.inf, np.inf, None)
        write_measures(queue, None, service, measures)

        is_exponential = table[_ARRIVAL_CV, i] == table[_SERVICE_CV, i] == 1
        if not (queue.overloaded or np.isnan(queue.direct) or is_exponential):
            wait = _wait_of(table, i)
            measures[WAIT] = wait.mean / service
            measures[WAITING] = wait.chance
            measures[RESPONSE] = (wait.mean + 1) / service
            measures[LENGTH] = (wait.mean + 1) * (arrival / service)

        if not is_acceptable(measures, queue.overloaded, may_overload):
            return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def ggc_percentile_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    until_gone: bool, inverse: bool,
) -> int:  # fmt: skip
    """Fill in out[0] with each queue's share of jobs that start within a time, or its ``inverse``.

    With ``until_gone`` it is the share that are gone. The rows of ``table`` are the five numbers of
    ``ggc``, and then the time, or for the inverse the share. Returns the first queue whose answer
    is NaN or negative, or -1.
    """
    for i in range(start, stop):
        wait = _wait_of(table, i)
        service = table[SERVICE, i]
        s = table[_SERVICE_CV, i] ** 2
        asked = table[_ASKED, i]
        if inverse:
            out[0, i] = _quantile(wait, s, asked, until_gone) / service
        else:
            out[0, i] = 1 - still_there(wait, s, asked * service, until_gone)

        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
