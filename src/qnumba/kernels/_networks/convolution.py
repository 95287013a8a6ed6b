"""Buzen's convolution, for any number of classes and of load-dependent stations.

Write y for the operator (y·g)(n) = Σc D[c]·g(n - 1c). A station with total rates α(1), α(2), …
turns the constants g of the other stations into

    G = Σj β(j)·y^j·g          β(j) = 1 / (α(1)·…·α(j))

and a job arriving there has its service stretched by the mean of (j + 1) / α(j + 1) under those
terms, at N - 1c. Either series is summed by Horner's rule, and its geometric tail from j = m - 1
on by a recurrence, so a station costs m passes over the lattice.

Nothing is subtracted and no station is ever divided out: each network with one station missing is
built up afresh, sharing work by halving. Constants are wide numbers, so nothing overflows.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints, entry
from qnumba.kernels._compiler.cancellation import JOBS_PER_CHECK, stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._numerics.wide import (
    ONE,
    ZERO,
    Wide,
    get,
    logarithm,
    narrow,
    normal,
    over,
    plus,
    put,
    times,
    widen,
)
from qnumba.kernels._numerics.wide_rows import add_multiple, set_multiple

from .convolution_few_jobs import FEW_JOBS, FEW_POINTS, FEW_STATIONS, convolve_few_jobs
from .demands import is_load_dependent, total_rate

# NumPy scalars, because numba compiles a routine anew for each Python literal that it is passed.
_NO: Any = np.False_
_YES: Any = np.True_
_CONSTANT: Any = np.int64(0)  # The series that weights term j by 1,
_STRETCH: Any = np.int64(1)  # by (j + 1) / α(j + 1),
_SHARE: Any = np.int64(2)  # or by 1 / α(j + 1).


class Model(NamedTuple):
    """One model, and its lattice as a flat array. The largest class runs along the rows."""

    demands: Floats
    servers: Floats
    speedup: Floats
    most: float  # The largest total population
    along: int
    sizes: Ints
    strides: Ints
    points: int
    factors: Floats  # Room for the coefficients of one pass
    progress: Ints


@routine
def _new_model(
    populations: Floats, demands: Floats, servers: Floats, speedup: Floats, progress: Ints
) -> Model:
    """Size the lattice to hold all the populations."""
    classes = len(demands)
    sizes, strides = empty_ints(classes), empty_ints(classes)
    along, most = 0, 1.0
    for c in range(classes):
        sizes[c] = 1
    for p in range(len(populations)):
        jobs = 0.0
        for c in range(classes):
            jobs, sizes[c] = jobs + populations[p, c], max(sizes[c], int(populations[p, c]) + 1)
            along = c if sizes[c] > sizes[along] else along
        most = max(most, jobs)
    points = sizes[along]
    for c in range(classes):
        strides[c] = 1 if c == along else points
        points *= 1 if c == along else sizes[c]
    factors = empty((classes, 2))
    return Model(demands, servers, speedup, most, along, sizes, strides, points, factors, progress)


@inline
def _jobs(model: Model, point: int, c: int) -> int:
    """Class c's population at a point of the lattice."""
    return point // model.strides[c] % model.sizes[c]


@inline
def _point(model: Model, jobs: Floats) -> int:
    """The place of a population in the lattice."""
    point = 0
    for c in range(jobs.size):
        point += int(jobs[c]) * model.strides[c]
    return point


@inline
def _run_rows(model: Model, r: Floats, g: Floats, weight: Wide, keep: bool, upward: bool) -> None:
    """The loop of ``_pass``, a row of the lattice at a time."""
    length, own = model.sizes[model.along], get(model.factors, model.along)
    for i in range(0, model.points, length):
        if stopped(model.progress, length):
            return
        start = i if upward else model.points - length - i
        row = r[start : start + length]
        if not upward:
            set_multiple(row[1:], own, row)
            put(row, 0, ZERO)
        if keep or not upward:
            add_multiple(row, weight, g[start:])
        else:
            set_multiple(row, weight, g[start:])
        for c in range(model.sizes.size):
            if c != model.along and model.factors[c, 0] > 0 and _jobs(model, start, c) > 0:
                add_multiple(row, get(model.factors, c), r[start - model.strides[c] :])
        if upward:
            last = ZERO
            for j in range(length):
                row[j, 0], row[j, 1] = last = normal(plus(get(row, j), times(own, last)))


@routine
def _pass(
    model: Model, r: Floats, g: Floats, weight: float, k: int, rate: float, keep: bool, upward: bool
) -> None:
    """r(n) = weight·g(n) + (y·r)(n) / rate, plus the old r(n) if ``keep``.

    Going down the lattice, y sees the old r: a step of Horner's rule. Going up, it sees the new:
    the sum of a geometric series.
    """
    for c in range(len(model.demands)):
        put(model.factors, c, over(widen(model.demands[c, k]), widen(rate)))
    _run_rows(model, r, g, widen(weight), keep, upward)


@routine
def _series(model: Model, out: Floats, g: Floats, k: int, kind: int) -> None:
    """Sum one of station k's series over the constants g of the other stations."""
    servers, table = model.servers[k], model.speedup[k]
    constant_from = min(servers, model.most)
    rate = total_rate(servers, table, constant_from)
    _pass(model, out, g, 1.0 if kind == _CONSTANT else 1 / rate, k, rate, _NO, _YES)
    if kind == _STRETCH:
        _pass(model, out, g, (constant_from - 1) / rate, k, rate, _YES, _YES)
    for j in range(int(constant_from) - 1, 0, -1):
        rate = total_rate(servers, table, float(j))
        weight = 1.0 if kind == _CONSTANT else (j if kind == _STRETCH else 1) / rate
        _pass(model, out, g, weight, k, rate, _NO, _NO)
        if stopped(model.progress, 0):
            return


@inline
def _copy(model: Model, source: Floats, target: Floats) -> None:
    for start in range(0, model.points, JOBS_PER_CHECK):
        if stopped(model.progress, 0):
            return
        set_multiple(target[start : start + JOBS_PER_CHECK], ONE, source[start:])


@routine
def _add_station(model: Model, g: Floats, spare: Floats, k: int) -> None:
    """Convolve station k into g."""
    if is_load_dependent(model.servers[k], model.speedup[k]):
        _copy(model, g, spare)
        _series(model, g, spare, k, _CONSTANT)
    elif model.servers[k] == 1:
        _pass(model, g, g, 1.0, k, 1.0, _NO, _YES)


@routine
def _delay_constants(model: Model, think: Floats, g: Floats) -> None:
    """Start from the delays alone: g(n) = Πc Z[c]^n[c] / n[c]!."""
    put(g, 0, ONE)
    for turn in range(-1, think.size):
        c = model.along if turn < 0 else turn
        if turn != model.along:
            stride = model.strides[c]
            for jobs in range(1, model.sizes[c]):
                factor = over(widen(think[c]), widen(float(jobs)))
                for n in range(jobs * stride, (jobs + 1) * stride):
                    put(g, n, times(factor, get(g, n - stride)))
                if stopped(model.progress, 0):
                    return


@routine
def _write_ratios(
    model: Model, populations: Floats, top: Floats, g: Floats, out: Floats, k: int
) -> None:
    """out[p, c, k] = top / G, at each population less one job of each class."""
    for p in range(len(populations)):
        point = _point(model, populations[p])
        for c in range(populations.shape[1]):
            n = point - model.strides[c]
            out[p, c, k] = narrow(over(get(top, n), get(g, n))) if populations[p, c] else 1.0


@routine
def _solve(
    model: Model,
    populations: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    share: Floats,
) -> None:
    """Solve one model at all its populations."""
    stations = model.servers.size
    dependent, count, depth = empty_ints(stations), 0, 0
    for k in range(stations):
        dependent[count] = k
        count += is_load_dependent(model.servers[k], model.speedup[k])
    while 1 << depth < count:
        depth += 1
    # without[d] lacks the aligned group of 2^d load-dependent stations that holds the current one.
    without = empty((depth + 1, model.points, 2))
    spare, g = empty((model.points, 2)), empty((model.points, 2)) if count else without[0]
    _delay_constants(model, think, without[depth])
    for k in range(stations):
        if not is_load_dependent(model.servers[k], model.speedup[k]):
            _add_station(model, without[depth], spare, k)

    for i in range(count):
        for d in range(depth - 1, -1, -1):
            if i % (1 << d) == 0:
                _copy(model, without[d + 1], without[d])
                sibling = i ^ (1 << d)
                for j in range(sibling, min(sibling + (1 << d), count)):
                    _add_station(model, without[d], spare, dependent[j])
        k = dependent[i]
        if i == 0:
            _series(model, g, without[0], k, _CONSTANT)
        for kind in range(_STRETCH, _SHARE + (model.speedup[k, 0] > 0)):
            _series(model, spare, without[0], k, kind)
            _write_ratios(model, populations, spare, g, stretch if kind == _STRETCH else share, k)
        if stopped(model.progress, 0):
            return

    for k in range(stations):
        if not is_load_dependent(model.servers[k], model.speedup[k]):
            # At a plain station, 1 + Q is the constant with that station doubled, over G.
            _pass(model, spare, g, 1.0, k, 1.0, _NO, _YES)
            _write_ratios(model, populations, spare, g, stretch, k)
    for p in range(len(populations)):
        n = _point(model, populations[p])
        for c in range(think.size):
            throughput[p, c] = (
                narrow(over(get(g, n - model.strides[c]), get(g, n))) if populations[p, c] else 0.0
            )


@inline
def _has_few_jobs(model: Model) -> bool:
    """Whether ``convolution_few_jobs`` takes it."""
    few = model.most <= FEW_JOBS and model.points <= FEW_POINTS
    for k in range(model.servers.size):
        few &= not model.speedup[k, 0]
    return few and model.servers.size <= FEW_STATIONS


@kernel
def convolve_each(
    populations: Floats,
    demands: Floats,
    think: Floats,
    servers: Floats,
    speedup: Floats,
    throughput: Floats,
    stretch: Floats,
    share: Floats,
    progress: Ints,
) -> None:
    """Solve a batch of models. ``share`` is written only at stations with a speed-up."""
    for m in range(len(demands)):
        targets = entry(populations, m)
        model = _new_model(targets, demands[m], entry(servers, m), entry(speedup, m), progress)
        if _has_few_jobs(model):
            convolve_few_jobs(
                model.sizes, model.strides, targets, demands[m], think[m], model.servers,
                throughput[m], stretch[m], progress,
            )  # fmt: skip
        else:
            _solve(model, targets, think[m], throughput[m], stretch[m], entry(share, m))
        if stopped(progress, 0):
            return


@routine
def _sum_by_jobs_present(
    model: Model, jobs: Floats, others: Floats, own: Floats, totals: Floats
) -> Wide:
    """Sum own(n)·others(N - n) for each number of jobs in n, and return G(N)."""
    goal, length = _point(model, jobs), model.sizes[model.along]
    for j in range(len(totals)):
        put(totals, j, ZERO)
    for row in range(0, goal + 1, length):
        present, within = 0, True
        for c in range(jobs.size):
            present += _jobs(model, row, c)
            within = within and _jobs(model, row, c) <= jobs[c]
        for j in range(int(jobs[model.along]) + 1 if within else 0):
            term = times(get(own, row + j), get(others, goal - row - j))
            put(totals, present + j, plus(get(totals, present + j), term))
    constant = ZERO
    for j in range(len(totals)):
        constant = normal(plus(constant, get(totals, j)))
    return constant


@routine
def _station_constants(model: Model, k: int, own: Floats) -> None:
    """The constants of station k by itself."""
    put(own, 0, ONE)
    for n in range(1, model.points):
        total, jobs = ZERO, 0.0
        for c in range(model.sizes.size):
            here = _jobs(model, n, c)
            if here:
                total = plus(
                    total, times(widen(model.demands[c, k]), get(own, n - model.strides[c]))
                )
                jobs += here
        put(
            own, n, over(normal(total), widen(total_rate(model.servers[k], model.speedup[k], jobs)))
        )
        if stopped(model.progress, 0):
            return


@kernel
def marginals_each(
    populations: Floats,
    demands: Floats,
    think: Floats,
    servers: Floats,
    speedup: Floats,
    out: Floats,
    station: int,
    progress: Ints,
) -> None:
    """Fill out[m, p] with the distribution of jobs at a station, or if that is -1 with log G."""
    for m in range(len(demands)):
        targets = entry(populations, m)
        model = _new_model(targets, demands[m], entry(servers, m), entry(speedup, m), progress)
        g = empty((model.points, 2))
        spare = empty((model.points, 2))
        totals = empty((out.shape[2], 2))
        _delay_constants(model, think[m], g)
        for k in range(demands.shape[2]):
            if k != station:
                _add_station(model, g, spare, k)
        if station >= 0:
            _station_constants(model, station, spare)
        for p in range(len(targets)):
            if stopped(progress, 0):
                return
            if station < 0:
                out[m, p, 0] = logarithm(get(g, _point(model, targets[p])))
                continue
            constant = _sum_by_jobs_present(model, targets[p], g, spare, totals)
            for j in range(len(totals)):
                out[m, p, j] = narrow(over(get(totals, j), constant))
