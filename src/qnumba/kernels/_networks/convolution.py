"""Buzen's convolution, for any number of classes and of load-dependent stations.

Write y for the operator (y·g)(n) = Σc D[c]·g(n - 1c), with the demands D of one station. If that
station has the total rates α(1), α(2), …, it turns the normalising constants g of the other
stations into those of the whole network:

    G = Σj β(j)·y^j·g          β(j) = 1 / (α(1)·…·α(j))

Term j is the weight of j jobs at the station. A job that arrives there has its service stretched by
the mean of (j + 1) / α(j + 1) under those weights, at N - 1c. Either series is summed by Horner's
rule, and its geometric tail from j = m - 1 on by a recurrence, so a station with m servers costs m
passes over the lattice.

Nothing is subtracted and no station is ever divided out: each network with one station missing is
built up afresh, sharing work by halving. Constants are wide numbers, so nothing overflows.

An array of constants has the shape (points, 2), with the population n at Σc n[c]·strides[c]. The
largest class has the stride 1, and a *row* is a run of points that differ only in that class.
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

# These are NumPy scalars, because numba compiles a routine anew for each literal that it is passed.
# The values of ``keep`` and of ``upward`` in a pass over the lattice:
_KEEP: Any = np.True_
_REPLACE: Any = np.False_
_UPWARD: Any = np.True_
_DOWNWARD: Any = np.False_
# The kinds of series that a station has:
_CONSTANT: Any = np.int64(0)  # Term j is taken as it is, so the sum is G.
_STRETCH: Any = np.int64(1)  # Term j is multiplied by (j + 1) / α(j + 1).
_SHARE: Any = np.int64(2)  # Term j is multiplied by 1 / α(j + 1).


class Model(NamedTuple):
    """One model, and the layout of its lattice."""

    demands: Floats  # (C, K)
    servers: Floats  # (K,)
    speedup: Floats  # (K, J)
    most_jobs: float  # The largest total population
    row_class: int  # The largest class, which runs along the rows
    sizes: Ints  # Each class's largest population, plus 1
    strides: Ints  # What one job of each class adds to the index of a point
    points: int
    factors: Floats  # Room for each class's D[c] / rate in one pass, as wide numbers
    progress: Ints


@routine
def _new_model(
    populations: Floats, demands: Floats, servers: Floats, speedup: Floats, progress: Ints
) -> Model:
    """Return a model whose *lattice*, the populations from 0 up, holds all the populations[p, c].

    The arrays are one model's: demands[c, k], servers[k] and speedup[k, j]. They are not copied.
    """
    classes = len(demands)
    sizes = empty_ints(classes)
    for c in range(classes):
        sizes[c] = 1
    row_class = 0
    most_jobs = 1.0
    for p in range(len(populations)):
        jobs = 0.0
        for c in range(classes):
            jobs += populations[p, c]
            sizes[c] = max(sizes[c], int(populations[p, c]) + 1)
            if sizes[c] > sizes[row_class]:
                row_class = c
        most_jobs = max(most_jobs, jobs)

    strides = empty_ints(classes)
    points = sizes[row_class]
    for c in range(classes):
        if c == row_class:
            strides[c] = 1
        else:
            strides[c] = points
            points *= sizes[c]
    factors = empty((classes, 2))
    return Model(
        demands, servers, speedup, most_jobs, row_class, sizes, strides, points, factors, progress
    )


@inline
def _jobs(model: Model, point: int, c: int) -> int:
    """Return class c's number of jobs in the population whose index in the lattice is ``point``."""
    return point // model.strides[c] % model.sizes[c]


@inline
def _point(model: Model, jobs: Floats) -> int:
    """Return the lattice's index for the population in which each class c has jobs[c] jobs."""
    point = 0
    for c in range(jobs.size):
        point += int(jobs[c]) * model.strides[c]
    return point


@inline
def _is_dependent(model: Model, k: int) -> bool:
    """Return whether the model's station k is load-dependent."""
    return is_load_dependent(model.servers[k], model.speedup[k])


@inline
def _run_rows(model: Model, r: Floats, g: Floats, weight: Wide, keep: bool, upward: bool) -> None:
    """Set r(n) = weight·g(n) + Σc model.factors[c]·r(n - 1c), a row of the lattice at a time.

    If ``keep``, the old r(n) is added too. The right side has the new r if the pass is ``upward``,
    and else the old r.

    r and g have a wide number for each population n, and n - 1c has one job of class c fewer. A
    *row* is a run of populations that differ only in the largest class. The pass is ``upward`` if
    it starts from the empty population. ``keep`` works only in such a pass.
    """
    length = model.sizes[model.row_class]
    row_factor = get(model.factors, model.row_class)
    for done in range(0, model.points, length):
        if stopped(model.progress, length):
            return
        start = done if upward else model.points - length - done
        row = r[start : start + length]

        # Going down, the row class's term comes first, while the row still has the old r.
        if not upward:
            set_multiple(row[1:], row_factor, row)
            put(row, 0, ZERO)
        if keep or not upward:
            add_multiple(row, weight, g[start:])
        else:
            set_multiple(row, weight, g[start:])

        # The other classes' terms come from earlier rows.
        for c in range(model.sizes.size):
            has_term = c != model.row_class and model.factors[c, 0] > 0
            if has_term and _jobs(model, start, c) > 0:
                earlier_row = r[start - model.strides[c] :]
                add_multiple(row, get(model.factors, c), earlier_row)

        # Going up, the row class's term comes last, since each point needs the one before it.
        if upward:
            previous = ZERO
            for j in range(length):
                previous = normal(plus(get(row, j), times(row_factor, previous)))
                row[j, 0], row[j, 1] = previous


@routine
def _pass(
    model: Model, r: Floats, g: Floats, weight: float, k: int, rate: float, keep: bool, upward: bool
) -> None:
    """Set r = weight·g + y·r / rate, where (y·r)(n) = Σc D[c,k]·r(n - 1c) and D is the demands.

    r and g have a wide number for each population n, and n - 1c has one job of class c fewer. Going
    down the populations, y sees the old r, so the pass is a step of Horner's rule. Going
    ``upward``, y sees the new r, so the pass sums a geometric series. An upward pass also adds the
    old r if ``keep``. ``model.factors`` is overwritten.
    """
    for c in range(len(model.demands)):
        factor = over(widen(model.demands[c, k]), widen(rate))
        put(model.factors, c, factor)
    _run_rows(model, r, g, widen(weight), keep, upward)


@routine
def _series(model: Model, out: Floats, g: Floats, k: int, kind: int) -> None:
    """Fill ``out`` with a sum over the jobs at station k, given the other stations' constants g.

    Both arrays have a wide number for each population. Term j is the weight of the states with j
    jobs at the station, whose total rate is then α(j). ``kind`` says what multiplies that term. For
    _CONSTANT it is 1, so the sum is the normalising constant with the station included. For
    _STRETCH it is (j + 1) / α(j + 1), and for _SHARE it is 1 / α(j + 1).
    """
    servers = model.servers[k]
    speedup = model.speedup[k]

    # From m jobs on the rate is constant, so the terms from m - 1 on make a geometric tail.
    m = min(servers, model.most_jobs)
    rate = total_rate(servers, speedup, m)
    weight = 1.0 if kind == _CONSTANT else 1 / rate
    _pass(model, out, g, weight, k, rate, _REPLACE, _UPWARD)
    if kind == _STRETCH:
        # Term i of the tail has the factor m + i. Summing the tail again gives 1 + i of that.
        _pass(model, out, g, (m - 1) / rate, k, rate, _KEEP, _UPWARD)

    for j in range(int(m) - 1, 0, -1):  # Horner's rule puts term j - 1 in front of the later terms.
        rate = total_rate(servers, speedup, float(j))
        if kind == _CONSTANT:
            weight = 1.0
        elif kind == _STRETCH:
            weight = j / rate
        else:
            weight = 1 / rate
        _pass(model, out, g, weight, k, rate, _REPLACE, _DOWNWARD)
        if stopped(model.progress, 0):
            return


@inline
def _copy(model: Model, source: Floats, target: Floats) -> None:
    """Copy an array of constants, in slices so that the copying can be stopped."""
    for start in range(0, model.points, JOBS_PER_CHECK):
        if stopped(model.progress, 0):
            return
        set_multiple(target[start : start + JOBS_PER_CHECK], ONE, source[start:])


@routine
def _add_station(model: Model, g: Floats, spare: Floats, k: int) -> None:
    """Convolve station k into the normalising constants g, in place.

    A delay station changes nothing, since its demands are in the think times. ``spare`` has the
    shape of g, and may be overwritten.
    """
    if _is_dependent(model, k):
        _copy(model, g, spare)
        _series(model, g, spare, k, _CONSTANT)
    elif model.servers[k] == 1:
        _pass(model, g, g, 1.0, k, 1.0, _REPLACE, _UPWARD)


@routine
def _delay_constants(model: Model, think: Floats, g: Floats) -> None:
    """Fill g with the normalising constants of the think times Z alone, as wide numbers.

    At each population n, the constant is Πc Z[c]^n[c] / n[c]!.
    """
    put(g, 0, ONE)
    # The classes go in order of their strides: the row class first, and then the others.
    for turn in range(-1, think.size):
        if turn == model.row_class:
            continue
        c = model.row_class if turn < 0 else turn
        stride = model.strides[c]
        for jobs in range(1, model.sizes[c]):
            factor = over(widen(think[c]), widen(float(jobs)))
            for n in range(jobs * stride, (jobs + 1) * stride):
                put(g, n, times(factor, get(g, n - stride)))
            if stopped(model.progress, 0):
                return


@routine
def _write_ratios(
    model: Model, populations: Floats, sums: Floats, g: Floats, out: Floats, k: int
) -> None:
    """Fill out[p, c, k] with sums / g, taken at populations[p] less one job of class c.

    It gets 1 if the class has no jobs. Both arrays have a wide number for each population. g has
    the normalising constants, so the ratio is a mean that a job meets on arriving at station k.
    """
    for p in range(len(populations)):
        point = _point(model, populations[p])
        for c in range(populations.shape[1]):
            if populations[p, c]:
                fewer = point - model.strides[c]
                out[p, c, k] = narrow(over(get(sums, fewer), get(g, fewer)))
            else:
                out[p, c, k] = 1.0


@inline
def _write_throughputs(model: Model, populations: Floats, g: Floats, throughput: Floats) -> None:
    """Fill throughput[p, c] with g(N - 1c) / g(N), where N is populations[p].

    g has the network's normalising constants, and N - 1c has one job of class c fewer. A class with
    no jobs gets 0.
    """
    for p in range(len(populations)):
        point = _point(model, populations[p])
        for c in range(populations.shape[1]):
            if populations[p, c]:
                fewer = point - model.strides[c]
                throughput[p, c] = narrow(over(get(g, fewer), get(g, point)))
            else:
                throughput[p, c] = 0.0


@inline
def _list_dependent_stations(model: Model, dependent: Ints) -> int:
    """List the load-dependent stations at the start of ``dependent``, and return their number."""
    count = 0
    for k in range(model.servers.size):
        if _is_dependent(model, k):
            dependent[count] = k
            count += 1
    return count


@inline
def _leave_out(
    model: Model, dependent: Ints, count: int, i: int, without: Floats, spare: Floats
) -> None:
    """Fill without[0] with the constants of the network that lacks the station dependent[i].

    The ``count`` stations in ``dependent`` fall into aligned groups of 1, 2, 4 and so on.
    without[d] lacks the group of 2^d that holds station i, so the last array lacks them all. Only
    the arrays that change from i - 1 to i are rebuilt, so call this with i = 0, 1, 2… in turn.

    Before the first call, without[-1] must have the normalising constants of the network that lacks
    all those stations. ``spare`` is room for one more array of constants.
    """
    for d in range(len(without) - 2, -1, -1):
        size = 1 << d
        if i % size == 0:
            _copy(model, without[d + 1], without[d])
            other_half = i ^ size  # The start of the other half of the next larger group
            for j in range(other_half, min(other_half + size, count)):
                _add_station(model, without[d], spare, dependent[j])


@routine
def _solve(
    model: Model,
    populations: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    share: Floats,
) -> None:
    """Solve one model at all its populations[p, c], with wide numbers.

    It fills in throughput[p, c], and stretch[p, c, k], the response time over the service time. At
    stations with a speed-up it also fills in share[p, c, k], the utilization over the offered load.
    """
    stations = model.servers.size
    dependent = empty_ints(stations)
    count = _list_dependent_stations(model, dependent)
    depth = 0
    while 1 << depth < count:
        depth += 1
    without = empty((depth + 1, model.points, 2))  # As ``_leave_out`` describes
    spare = empty((model.points, 2))
    g = empty((model.points, 2)) if count else without[0]  # The constants of the whole network

    _delay_constants(model, think, without[depth])
    for k in range(stations):
        if not _is_dependent(model, k):
            _add_station(model, without[depth], spare, k)

    for i in range(count):
        _leave_out(model, dependent, count, i, without, spare)
        k = dependent[i]
        if i == 0:
            _series(model, g, without[0], k, _CONSTANT)
        _series(model, spare, without[0], k, _STRETCH)
        _write_ratios(model, populations, spare, g, stretch, k)
        if model.speedup[k, 0] > 0:
            _series(model, spare, without[0], k, _SHARE)
            _write_ratios(model, populations, spare, g, share, k)
        if stopped(model.progress, 0):
            return

    for k in range(stations):
        if not _is_dependent(model, k):
            # At a plain station, 1 + Q is the constant with that station doubled, over G.
            _pass(model, spare, g, 1.0, k, 1.0, _REPLACE, _UPWARD)
            _write_ratios(model, populations, spare, g, stretch, k)
    _write_throughputs(model, populations, g, throughput)


@inline
def _has_few_jobs(model: Model) -> bool:
    """Return whether ``convolve_few_jobs`` can take a model: it is small, with no speed-ups."""
    for k in range(model.servers.size):
        if model.speedup[k, 0]:
            return False
    small_lattice = model.most_jobs <= FEW_JOBS and model.points <= FEW_POINTS
    return small_lattice and model.servers.size <= FEW_STATIONS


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
    """Solve each model of a batch by convolution, at all its populations.

    The inputs are the arrays of a ``Problem``. The answers are indexed [model, population, class],
    and then by station. ``stretch`` gets the response time over the service time. ``share`` gets
    the utilization over the offered load, and is written only at stations with a speed-up.
    """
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
    """Fill totals[j] with the weight of j jobs at one station, and return their sum, G(N).

    N is the population ``jobs``. ``own`` has the constants of the station alone, and ``others``
    those of the rest of the network. totals[j] is the sum of own(n)·others(N - n), over the
    populations n that have j jobs in all.
    """
    goal = _point(model, jobs)
    length = model.sizes[model.row_class]  # Along a row, only this class's population changes.
    for j in range(len(totals)):
        put(totals, j, ZERO)
    for row in range(0, goal + 1, length):
        present = 0  # The jobs at the start of this row
        within = True  # The lattice can hold rows with more jobs of some class than N has.
        for c in range(jobs.size):
            here = _jobs(model, row, c)
            present += here
            within = within and here <= jobs[c]
        if not within:
            continue
        for j in range(int(jobs[model.row_class]) + 1):
            term = times(get(own, row + j), get(others, goal - row - j))
            put(totals, present + j, plus(get(totals, present + j), term))

    constant = ZERO
    for j in range(len(totals)):
        constant = normal(plus(constant, get(totals, j)))
    return constant


@routine
def _station_constants(model: Model, k: int, own: Floats) -> None:
    """Fill ``own`` with the normalising constants of station k alone, as wide numbers.

    At the population n, own(n) = Σc D[c,k]·own(n - 1c) / α. Here D is the demands, n - 1c has one
    job of class c fewer, and α is the station's total rate with all the jobs of n.
    """
    put(own, 0, ONE)
    for n in range(1, model.points):
        total = ZERO
        jobs = 0.0
        for c in range(model.sizes.size):
            here = _jobs(model, n, c)
            if here:
                demand = widen(model.demands[c, k])
                total = plus(total, times(demand, get(own, n - model.strides[c])))
                jobs += here
        rate = total_rate(model.servers[k], model.speedup[k], jobs)
        put(own, n, over(normal(total), widen(rate)))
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
    """Fill out[m, p, j] with the probability of j jobs at a station, for each model and population.

    If ``station`` is -1, fill out[m, p, 0] with the log of the normalising constant instead.

    The inputs are the arrays of a ``Problem``. The station must not have been folded into the think
    times as a delay. For its probabilities, j must run from 0 to at least the largest total
    population.
    """
    for m in range(len(demands)):
        targets = entry(populations, m)
        model = _new_model(targets, demands[m], entry(servers, m), entry(speedup, m), progress)
        others = empty((model.points, 2))
        own = empty((model.points, 2))
        totals = empty((out.shape[2], 2))
        _delay_constants(model, think[m], others)
        for k in range(demands.shape[2]):
            if k != station:
                _add_station(model, others, own, k)  # So far, ``own`` is only spare room.
        if station >= 0:
            _station_constants(model, station, own)

        for p in range(len(targets)):
            if stopped(progress, 0):
                return
            if station < 0:
                point = _point(model, targets[p])
                out[m, p, 0] = logarithm(get(others, point))
                continue
            constant = _sum_by_jobs_present(model, targets[p], others, own, totals)
            for j in range(len(totals)):
                out[m, p, j] = narrow(over(get(totals, j), constant))
