"""GI/G/m from two moments, by scaling the wait in M/M/m.

With the squared coefficients of variation a, of the times between arrivals, and s, of the services,
the mean wait is about (a + s) / 2 times that of M/M/m. The corrections to that, and the chance of
waiting, are from Whitt, "Approximations for the GI/G/m queue" (1993). Those for one server are from
Krämer and Langenbach-Belz (1976), and are exact where a is 1.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel

from .birth_death import solve
from .measures import is_sound, write_measures


@inline
def _one_server(rho: float, a: float, s: float) -> tuple[float, float]:
    """The correction to the mean wait, and the chance of waiting."""
    if a <= 1:
        factor = np.exp(-2 * (1 - rho) * (1 - a) * (1 - a) / (3 * rho * (a + s))) if a < 1 else 1.0
        slope = (1 + a + rho * s) / (1 + rho * (s - 1) + rho * rho * (4 * a + s))
    else:
        factor = np.exp(-(1 - rho) * (a - 1) / (a + 4 * s))
        slope = 4 * rho / (a + rho * rho * (4 * a + s))
    return factor, rho + (a - 1) * rho * (1 - rho) * slope


@inline
def _correction(m: float, rho: float, a: float, s: float) -> float:
    """Whitt's φ, which interpolates between M/D/m, D/M/m and the queues where a = s."""
    gamma = min(0.24, (1 - rho) * (m - 1) * (math.sqrt(4 + 5 * m) - 2) / (16 * m * rho))
    even_service, even_arrivals = 1 + gamma, (1 - 4 * gamma) * np.exp(-2 * (1 - rho) / (3 * rho))
    alike = min(1.0, (even_service + even_arrivals) / 2) ** max(2 - a - s, 0.0)
    if a >= s:
        return (4 * (a - s) * even_service + s * alike) / (4 * a - 3 * s)
    return ((s - a) * even_arrivals + (s + 3 * a) * alike) / (2 * (a + s))


@inline
def _normal_tail(x: float) -> float:
    return 0.5 * math.erfc(x / math.sqrt(2))


@inline
def _wait_probability(m: float, rho: float, a: float, s: float, erlang: float) -> float:
    """Erlang C, scaled by normal approximations for heavy and for light traffic."""
    spare = (1 - rho) * math.sqrt(m)
    scale = erlang / _normal_tail(spare) if _normal_tail(spare) > 0 else 0.0
    heavy = min(1.0, scale * _normal_tail(spare * (1 + s) / (a + s)))
    light = min(1.0, scale * _normal_tail(spare * 2 / (1 + a)))
    chance = rho * rho * heavy + (1 - rho * rho) * light
    if m <= 6 or a >= 1:
        return chance if a != 1 else erlang
    margin = (m - m * rho - 0.5) / math.sqrt(m * rho * (a + s) / (1 + s))
    weight = (1 - a) * (1.0 if margin >= 1 else 2 * (1 - a) * max(margin - 0.5, 0.0))
    return (1 - weight) * chance + weight * _normal_tail(margin)


@kernel
def ggc_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints, may_overload: bool
) -> int:
    """Rows of ``table``: arrival rate, service rate, servers, and the two coefficients.

    Fills the rows of ``out`` with the fields of a StationResult. Returns a bad entry, or -1.
    """
    for i in range(start, stop):
        arrival, service, m, measures = table[0, i], table[1, i], table[2, i], out[:, i]
        a, s = table[3, i] * table[3, i], table[4, i] * table[4, i]
        queue = solve(arrival, service, m, np.inf, np.inf, np.inf, None)
        write_measures(queue, None, service, measures)
        if queue.backlog > 0 and not queue.overloaded:
            rho, factor, chance = measures[0], 0.0, 0.0
            if a + s > 0 and m == 1:
                factor, chance = _one_server(rho, a, s)
            elif a + s > 0:
                factor, chance = (
                    _correction(m, rho, a, s),
                    _wait_probability(m, rho, a, s, measures[6]),
                )
            wait = measures[4] * factor * (a + s) / 2
            measures[1], measures[2] = wait + 1 / service, arrival * wait + queue.in_service
            measures[4], measures[6] = wait, min(max(chance, 0.0), 1.0)
        if (queue.overloaded and not may_overload) or not is_sound(measures, queue.overloaded):
            return i
        if stopped(progress, 0):
            break
    return -1
