"""GI/G/m from two moments, by way of the neighbours that can be solved exactly.

Gaps are gamma, with the squared coefficient of variation a; a service's is s.

- With constant service every m-th job has the same server, which is a queue of its own.
- For s < 1 the wait lies between that and the wait with exponential service, as far along as it
  does at one server. Several servers feel a little variation more; that jitter is fitted.
- For s > 1 a service is taken to be exponential or else 0, with the same two moments. With several
  servers and a light load, gamma services wait less than those; that relief is fitted.

Each is then corrected by as much as it errs at one server.

The waits that are not 0 are taken to be gamma. With exponential service they are.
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
from .measures import is_sound, write_measures

# These were fitted, to simulations other than those of tools/ggc_error.py.
_RELIEF, _BURST_WEIGHT = 0.2, 0.85
_JITTER, _JITTER_BURSTS, _JITTER_END, _LEAST_CV = 0.45, 1.4, 1.82, 0.01
_CONSTANT = 1e-10  # A service with a smaller s is constant, as far as percentiles go.
_LEAST_VARIATION = 0.02  # Of the waits
_NODES, _NODE_STEP = 40, 0.08  # On each side, for the tanh-sinh rule


@inline
def _between(low: float, high: float, part: float) -> float:
    return low + part * (high - low)


@inline
def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom else 1.0


@subroutine
def general_wait(arrival: float, service: float, m: float, a: float, s: float) -> Wait:
    """In mean services. It is infinite if the queue is overloaded."""
    load, spare = arrival / service, fma(m, service, -arrival) / (m * service)
    if m == np.inf or (m and load < 1e-100):
        return Wait(0.0, 0.0, 1.0)
    if not spare > 0:
        return Wait(1.0, np.inf, 1.0)
    busy = load / m
    if m == 1 and s != 1:
        return single_server_wait(busy, spare, a, s)
    exponential = exponential_service_wait(load, m, spare, a, min(2 / (1 + s), 1.0))
    if s == 1:
        return exponential
    constant = single_server_wait(busy, spare, a / m, 0.0) if s < 1 else exponential
    if s == 0:
        return constant
    own = single_server_wait(busy, spare, a, s)
    alone = exponential_service_wait(busy, 1.0, spare, a, min(2 / (1 + s), 1.0))
    if s > 1:
        chance = min(exponential.chance * _over(own.chance, alone.chance), 1.0)
        relief = (
            _RELIEF * (s - 1) / (s + _BURST_WEIGHT * a) * (1 - 1 / m) * (1 - exponential.chance)
        )
        mean = exponential.mean * _over(own.mean, alone.mean) * math.exp(-relief)
        return Wait(chance, mean, own.variation)
    least = single_server_wait(busy, spare, a, 0.0)
    part = (own.mean - least.mean) / (alone.mean - least.mean) if alone.mean > least.mean else s
    part = min(max(part, 0.0), 1.0)
    # The chance falls from one server's, as it does with whichever time has more of the variance.
    falls = constant.chance / least.chance if least.chance else 0.0
    falls = _between(falls, _over(exponential.chance, alone.chance), s * (1 + a) / (s + a))
    chance = min(own.chance * falls, 1.0)
    cv, reach = math.sqrt(s), (1 - 1 / m) * math.sqrt(1 - chance) / (1 + _JITTER_BURSTS * a)
    jitter = 1 + _JITTER * reach * (1 - cv) * (1 / (cv + _LEAST_CV) - _JITTER_END)
    mean = _between(constant.mean, exponential.mean, part * jitter) if chance else 0.0
    return Wait(chance, mean, _between(constant.variation, 1.0, part))


@inline
def _longer_wait(wait: Wait, time: float) -> float:
    """Of the jobs that wait."""
    return gamma_tail(1 / max(wait.variation, _LEAST_VARIATION), time * (wait.chance / wait.mean))


@subroutine
def still_there(wait: Wait, s: float, time: float, until_gone: bool) -> float:
    """The share that after this time are still waiting, or are not yet gone."""
    if wait.mean == np.inf:
        return 1.0
    if not until_gone or s < _CONSTANT:
        time -= 1 if until_gone else 0
        return 1.0 if time < 0 else wait.chance * _longer_wait(wait, time) if wait.mean else 0.0
    served = gamma_tail(1 / s, time)
    if not (wait.mean and 0 < time < np.inf):
        return served
    # Sum over the service. Taking the longest wait off takes away the density's pole at 0.
    longest, root, total = _longer_wait(wait, time), math.sqrt(s), 0.0
    start, end = max(1 - 9 * root, 0.0), min(time, 1 + 9 * root + 40 * s)
    for k in range(-_NODES, _NODES + 1 if start < end else -_NODES):
        part = 1 / (1 + math.exp(-math.pi * math.sinh(k * _NODE_STEP)))
        x, width = _between(start, end, part), math.cosh(k * _NODE_STEP) * part * (1 - part)
        total += width * scaled_density(1 / s, x) / x * (_longer_wait(wait, time - x) - longest)
    waited = total * math.pi * _NODE_STEP * (end - start) + (1 - served) * longest
    return min(served + wait.chance * waited, 1.0)


@inline
def _quantile(wait: Wait, s: float, level: float, until_gone: bool) -> float:
    if 1 - still_there(wait, s, 0.0, until_gone) >= level:
        return 0.0
    if until_gone and s < _CONSTANT and 1 - wait.chance >= level:
        return 1.0
    if level == 1 or wait.mean == np.inf:
        return np.inf
    bracket = first_trial(wait.mean + 1 if until_gone else wait.mean / wait.chance, np.inf)
    while is_open(bracket):
        there = still_there(wait, s, bracket.trial, until_gone)
        bracket = narrowed(bracket, np.log((1 - level) / there))
    return bracket.high


@inline
def _wait_of(table: Floats, i: int) -> Wait:
    return general_wait(table[0, i], table[1, i], table[2, i], table[3, i] ** 2, table[4, i] ** 2)


@kernel
def ggc_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints, may_overload: bool
) -> int:
    """Rows of ``table``: arrival rate, service rate, servers, and the two coefficients.

    Fills the rows of ``out`` with the fields of a StationResult. Returns a bad entry, or -1.
    """
    for i in range(start, stop):
        arrival, service, measures = table[0, i], table[1, i], out[:, i]
        queue = solve(arrival, service, table[2, i], np.inf, np.inf, np.inf, None)
        write_measures(queue, None, service, measures)
        if not (queue.overloaded or np.isnan(queue.direct) or table[3, i] == table[4, i] == 1):
            chance, mean, _ = _wait_of(table, i)
            measures[4], measures[6] = mean / service, chance
            measures[1], measures[2] = (mean + 1) / service, (mean + 1) * (arrival / service)
        if (queue.overloaded and not may_overload) or not is_sound(measures, queue.overloaded):
            return i
        if stopped(progress, 0):
            break
    return -1


@kernel
def ggc_percentile_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    until_gone: bool, inverse: bool,
) -> int:  # fmt: skip
    """One more row of ``table`` is a time, or for the ``inverse`` a share of the jobs."""
    for i in range(start, stop):
        wait, service, s, at = _wait_of(table, i), table[1, i], table[4, i] ** 2, table[5, i]
        if inverse:
            out[0, i] = _quantile(wait, s, at, until_gone) / service
        else:
            out[0, i] = 1 - still_there(wait, s, at * service, until_gone)
        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
