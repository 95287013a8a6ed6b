"""The terms of an inversion, by recurrence: O(LK) for each point, with points along the lanes.

At angles θ the single class has complex demands d[k] and think time z. With H(0) = 1 = a[k](0),

    j·H(j) = z·H(j - 1) + Σk d[k]·a[k](j - 1)          a[k](j) = H(j) + d[k]·a[k](j - 1)

where a[k] / H is 1 + Q[k]. Step j is scaled by the throughput at θ = 0, so |H| stays within 1.

An m-server station is a single server with demand d / m, times the polynomial P(y), which is
Σ (1 - j/m)·y^j / j! at y = d. Those polynomials act as a filter on the last steps.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import WIDTH, LaneArray, Lanes, empty_lanes, numbers, splat

Complex = tuple[Lanes, Lanes]


class Weighted(NamedTuple):
    """The model at the saddle point."""

    demands: Floats  # (C, K + 1): w[c]·D[c,k] per server, and then w[c]·Z[c]
    flows: Floats  # The throughput at θ = 0 with 1…L jobs


class Filter(NamedTuple):
    """The polynomials of the multi-server stations, and the weights of the last steps."""

    stations: Ints
    servers: Floats
    shares: Floats  # (stations, C): each class's part of the station's demand at θ = 0
    terms: Floats  # (stations, most servers): the terms of P at θ = 0, scaled to sum to 1
    taps: Floats  # The weight of step L - i


@inline
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _get(array: LaneArray, i: int) -> Complex:
    return array[i, 0], array[i, 1]


@inline
def _add(array: LaneArray, i: int, x: Complex) -> None:
    array[i, 0] += x[0]
    array[i, 1] += x[1]


@inline
def _clear(array: LaneArray) -> None:
    for i in range(len(array)):
        array[i, 0] = array[i, 1] = splat(0.0)


@inline
def _mix(weights: Floats, turn: LaneArray) -> Complex:
    """Σc weights[c]·e^(iθ[c])."""
    total, re, im = 0.0, splat(0.0), splat(0.0)
    for c in range(weights.size):
        total += weights[c]
        re += weights[c] * turn[c, 0]
        im += weights[c] * turn[c, 1]
    return total + re, im


@inline
def _start(
    model: Weighted,
    turns: Floats,
    chosen: Ints,
    first: int,
    turn: LaneArray,
    d: LaneArray,
    p: LaneArray,
) -> None:
    """Load WIDTH points. p[k] is d[k]·a[k] of the step before, and its last row is H."""
    for j in range(WIDTH):
        i = chosen[min(first + j, chosen.size - 1)]
        for c in range(len(turn)):
            numbers(turn)[c, 0, j], numbers(turn)[c, 1, j] = turns[i, c, 0], turns[i, c, 1]
    for k in range(len(d)):
        d[k, 0], d[k, 1] = _mix(model.demands[:, k], turn)
    _clear(p)
    p[len(p) - 1, 0] = splat(1.0)


@inline
def _advance(
    flows: Floats, d: LaneArray, p: LaneArray, start: int, stop: int, progress: Ints
) -> None:
    """Go from ``start`` jobs to ``stop``."""
    stations = len(p) - 1
    h = _get(p, stations)
    for j in range(start + 1, stop + 1):
        re, im = _times(_get(d, stations), h)
        before = flows[j - 1]
        for k in range(stations):
            a = h[0] + before * p[k, 0], h[1] + before * p[k, 1]
            p[k, 0], p[k, 1] = term = _times(_get(d, k), a)
            re, im = re + term[0], im + term[1]
        h = re * (flows[j] / j), im * (flows[j] / j)
        if j % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            break
    p[stations, 0], p[stations, 1] = h


@inline
def _found(p: LaneArray, flow: float, k: int) -> Complex:
    """a[k] at the current step, or H if k is past the stations."""
    h, flow = _get(p, len(p) - 1), flow if k < len(p) - 1 else 0.0
    return h[0] + flow * p[k, 0], h[1] + flow * p[k, 1]


@inline
def _unload(out: LaneArray, chosen: Ints, first: int, values: Floats) -> None:
    """Copy the lanes out to their points' rows of ``values``."""
    for j in range(min(WIDTH, chosen.size - first)):
        target = values[chosen[first + j]]
        for k in range(len(out)):
            target[k, 0], target[k, 1] = numbers(out)[k, 0, j], numbers(out)[k, 1, j]


@kernel
def plain_values(
    model: Weighted, turns: Floats, chosen: Ints, values: Floats, progress: Ints
) -> None:
    """Fill values[i] with a[k](L) and then H(L), for the chosen points i."""
    (classes, size), level = model.demands.shape, model.flows.size - 1
    turn, d, p = empty_lanes(classes, 2), empty_lanes(size, 2), empty_lanes(size, 2)
    for first in range(0, chosen.size, WIDTH):
        _start(model, turns, chosen, first, turn, d, p)
        _advance(model.flows, d, p, 0, level, progress)
        for k in range(size):
            d[k, 0], d[k, 1] = _found(p, model.flows[level], k)
        _unload(d, chosen, first, values)
        if stopped(progress, 0):
            return


@routine
def _expand(
    bank: Filter, turn: LaneArray, products: LaneArray, factor: LaneArray, progress: Ints
) -> None:
    """Multiply out the polynomials. Row s has m·P' in place of station s's P; the last has none."""
    count, length = bank.stations.size, bank.taps.size
    for row in range(count + 1):
        product, degree = products[row], 0
        _clear(product)
        product[0, 0] = splat(1.0)
        for s in range(count):
            m, ratio, power = bank.servers[s], _mix(bank.shares[s], turn), (splat(1.0), splat(0.0))
            for j in range(int(m)):
                term = bank.terms[s, j] * (m * (m - 1 - j) / (m - j) if s == row else 1.0)
                factor[j, 0] = term * power[0]
                factor[j, 1] = term * power[1]
                power = _times(power, ratio)
            top = min(degree + int(m) - 1, length - 1)
            for i in range(top, -1, -1):
                re = im = splat(0.0)
                for j in range(max(0, i - degree), min(i + 1, int(m))):
                    x = _times(_get(factor, j), _get(product, i - j))
                    re, im = re + x[0], im + x[1]
                product[i, 0], product[i, 1] = re, im
            degree = top
            if stopped(progress, 0):
                return


@kernel
def filtered_values(
    model: Weighted, bank: Filter, turns: Floats, chosen: Ints, values: Floats, progress: Ints
) -> None:
    """The same with multi-server stations, where a[k] / H is m times the stretch."""
    (classes, size), level, count = model.demands.shape, model.flows.size - 1, bank.stations.size
    turn = empty_lanes(classes, 2)
    d = empty_lanes(size, 2)
    p = empty_lanes(size, 2)
    out = empty_lanes(size, 2)
    products = empty_lanes(count + 1, bank.taps.size, 2)
    factor = empty_lanes(bank.terms.shape[1], 2)
    for first in range(0, chosen.size, WIDTH):
        _start(model, turns, chosen, first, turn, d, p)
        _expand(bank, turn, products, factor, progress)
        _clear(out)
        jobs = 0
        for i in range(bank.taps.size - 1, -1, -1):
            _advance(model.flows, d, p, jobs, level - i, progress)
            jobs, tap = level - i, bank.taps[i]
            weight = tap * products[count, i, 0], tap * products[count, i, 1]
            for k in range(size):
                _add(out, k, _times(weight, _found(p, model.flows[jobs], k)))
            for s in range(count):
                weight = tap * products[s, i, 0], tap * products[s, i, 1]
                _add(out, bank.stations[s], _times(weight, _get(p, size - 1)))
        _unload(out, chosen, first, values)
        if stopped(progress, 0):
            return


@kernel
def marginal_values(
    others: Weighted,
    shares: Floats,
    chances: Floats,
    turns: Floats,
    chosen: Ints,
    values: Floats,
    progress: Ints,
) -> None:
    """Fill values[i, j] with the part of H(L) that has j jobs at one more station.

    ``chances`` holds those parts at θ = 0, and ``shares`` each class's part of its demand.
    """
    (classes, size), level = others.demands.shape, chances.size - 1
    turn = empty_lanes(classes, 2)
    d = empty_lanes(size, 2)
    p = empty_lanes(size, 2)
    out = empty_lanes(level + 1, 2)
    for first in range(0, chosen.size, WIDTH):
        _start(others, turns, chosen, first, turn, d, p)
        ratio, power = _mix(shares, turn), (splat(1.0), splat(0.0))
        for j in range(level + 1):
            out[j, 0] = chances[j] * power[0]
            out[j, 1] = chances[j] * power[1]
            power = _times(power, ratio)
        for j in range(1, level + 1):
            _advance(others.flows, d, p, j - 1, j, progress)
            out[level - j, 0], out[level - j, 1] = _times(_get(out, level - j), _get(p, size - 1))
        _unload(out, chosen, first, values)
        if stopped(progress, 0):
            return


@kernel
def list_flows(demands: Floats, flows: Floats, progress: Ints) -> None:
    """Fill in the throughputs at θ = 0, from the demands and then the think time."""
    found = np.empty(demands.size - 1)
    for k in range(found.size):
        found[k] = 1.0
    for n in range(1, flows.size):
        cycle = demands[found.size]
        for k in range(found.size):
            cycle += demands[k] * found[k]
        flows[n] = n / cycle
        for k in range(found.size):
            found[k] = 1 + flows[n] * (demands[k] * found[k])
        if n % JOBS_PER_CHECK == 0 and stopped(progress, 0):
            return
