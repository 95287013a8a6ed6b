"""The kernel of linear response, which goes from the fixed point to each class's means.

A job of class c meets the stretch that one more job would meet at N - 1c. A small model is solved
again there, for each class. A large model takes the first-order change, Γ[c] / X[c]. The choice
goes by the model's shape alone, so the answer has no jumps as demands and populations vary.

Last, the stretches are kept within what is possible, and X = N / (Z + Σk D·stretch).
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, entry
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine

from .covariance import find_row, multiply, variance
from .doubt import find_mismatch, first_order_doubt, resolved_doubt
from .finite_source import stretch_at
from .fixed_point import Iteration, converge, copy, new_iteration, restart
from .network import Network, new_network, rate

# The most classes × stations that are solved again for each class. That then takes about 10 ms.
MOST_RESOLVED = 2048
MOST_SKEWED = 2048  # The most stations that are corrected for skew, which looks at every pair
# This was fitted. Unrestrained, the first-order correction for skew overshoots at a near tie.
_SKEW_RESTRAINT = 2.0
_MOST_CAPACITY_STEPS = 100  # Newton's steps for one overloaded station. It only ends their loop.


@inline
def _put_model(
    network: Network, demands: Floats, think: Floats, servers: Floats, units: Floats
) -> None:
    """Copy a model's times and servers into the network, and fill ``units`` with each class's unit.

    A class's unit of time is its cycle time with no waiting, which must be positive. Its demands[c,
    k] and think[c] are stored divided by that unit.
    """
    classes, stations = demands.shape
    for k in range(stations):
        # A delay station has no demands left, so any number of servers will do for it.
        network.servers[k] = servers[k] if servers[k] < np.inf else 1.0
    for c in range(classes):
        units[c] = think[c]
        for k in range(stations):
            units[c] += demands[c, k]
        network.think[c] = think[c] / units[c]
        for k in range(stations):
            demand = demands[c, k] / units[c]
            network.demands[c, k] = demand
            network.by_station[k, c] = demand


@inline
def _visitors(network: Network, k: int) -> float:
    """Return the most jobs that can be at station k: those of the classes that visit it."""
    jobs = 0.0
    for c in range(len(network.demands)):
        jobs += network.jobs[c] if network.demands[c, k] > 0 else 0.0
    return jobs


@inline
def _extend_table(table: Floats, most_jobs: float) -> None:
    """Replace the rates past ``most_jobs``, which may be fractional, in a table that goes further.

    The new rates go on in a line from the last two that jobs can reach. But they don't fall, and
    they don't rise faster than those of plain servers would.

    table[j] is a station's total rate with j + 1 jobs, and is changed in place. ``most_jobs`` is
    the most that can be at the station. It must be at least 1, and less than the table's length.
    """
    whole = int(most_jobs)
    fraction = most_jobs - whole
    rate_before = table[whole - 2] if whole > 1 else 0.0
    rise = table[whole - 1] - rate_before
    next_rise = table[whole] - table[whole - 1]
    last_rate = table[whole - 1] + fraction * next_rise
    slope = rise + fraction * (next_rise - rise)
    slope = min(max(slope, 0.0), last_rate / most_jobs)
    for j in range(whole, table.size):
        if table[j] > 0:
            table[j] = last_rate + slope * (j + 1 - most_jobs)
        else:  # This is the padding past the table's end.
            table[j] = 0.0


@inline
def _put_tables(network: Network, speedup: Floats) -> None:
    """Copy each station's table of rates into a network that has its jobs and demands.

    speedup[k, j] is station k's total rate with j + 1 jobs, or 0 where there is no table. Each
    station is solved as a queue with finite sources, which can outnumber the real jobs. So the
    rates that no job can reach are replaced, and have no effect on the answer.
    """
    length = speedup.shape[1]
    for k in range(len(speedup)):
        table = network.speedup[k]
        most_jobs = max(_visitors(network, k), 1.0)
        copy(speedup[k], table)
        if most_jobs < length and table[int(most_jobs)] > 0:
            _extend_table(table, most_jobs)


@subroutine
def _correct_for_skew(network: Network, iteration: Iteration, out: Floats) -> None:
    """Fill ``out`` with each station's stretch u at the fixed point, corrected for skew.

    The fixed point passes only variances between stations. This adds the effect of the other
    stations' third cumulants, unless there are over MOST_SKEWED stations. It also fills
    ``iteration.tie`` with the size of the skewness that each station meets, which is large where
    bottlenecks nearly tie.

    ``network.step``, ``iteration.spare`` and the covariance's spare rows are overwritten.
    """
    stations = len(network.by_station)
    cov = iteration.cov
    step = network.step
    row = cov.station_spare
    skew = iteration.spare  # Each station's third cumulant, over its variance cubed
    for k in range(stations):
        skew[k] = iteration.third[k] / variance(cov, k) ** 3

    for k in range(stations):
        own_variance = variance(cov, k)
        skew_met = 0.0  # τ, from the other stations
        if stations <= MOST_SKEWED and iteration.fourth[k] != 0:
            find_row(cov, k, row)
            for j in range(stations):
                skew_met += skew[j] * (row[j] / own_variance) ** 3
        iteration.tie[k] = abs(skew_met) * own_variance**1.5
        shift = iteration.fourth[k] / 6 * skew_met
        restrained_shift = shift / (1 + _SKEW_RESTRAINT * iteration.tie[k])
        step[k] = restrained_shift / own_variance
    multiply(cov, step)  # This makes it Newton's step for all the stations together.

    for k in range(stations):
        u = iteration.state[k]
        # A correction of half the stretch or more is not to be trusted.
        trusted = abs(step[k]) < u / 2
        out[k] = u + step[k] if trusted else u


@subroutine
def _find_shares(network: Network, iteration: Iteration, fewer: float, out: Floats) -> None:
    """Fill out[k] with an arriving job's share at each station that has a speed-up, and else 0.

    A *share* is the utilization that a class causes over the load that it offers. The job meets the
    finite sources that the iteration found for the station, less ``fewer`` of them. That is 1 if
    the job is among the network's jobs, and 0 if it has been taken out already.
    """
    for k in range(out.size):
        out[k] = 0.0
        if network.speedup[k, 0] > 0:
            sources = max(iteration.sources[k] - fewer, 0.0)
            think = iteration.think[k]
            stretch = stretch_at(sources, think, 0.0, network.servers[k], network.speedup[k])
            out[k] = stretch.share


@inline
def _keep_shares_within_one(network: Network, share: Floats) -> None:
    """Scale down the shares[c, k] at any station where they make the utilization more than 1.

    A class's *share* is the utilization that it causes over the load that it offers. The loads come
    from the network's cycle times, which must be up to date.
    """
    classes, stations = share.shape
    for k in range(stations):
        utilization = 0.0
        for c in range(classes):
            load = network.jobs[c] * (network.demands[c, k] / network.cycle[c])
            utilization += load * share[c, k]
        for c in range(classes):
            share[c, k] /= max(utilization, 1.0)


@inline
def _first_order(network: Network, iteration: Iteration, stretch: Floats, share: Floats) -> float:
    """Estimate each class's stretches from the fixed point, and return the classes' worst doubt.

    The iteration must have been evaluated at the full population. stretch[c, k] gets station k's
    stretch there, corrected for skew, plus the first-order effect of one job of class c fewer.
    share[c, k] gets the utilization per unit of load at a station with a speed-up, and else 0. It
    is the same for every class. ``iteration.best`` is overwritten.

    A *doubt* is a score that is meant to reach 1 before the error reaches 3%.
    """
    classes, stations = stretch.shape
    cov = iteration.cov
    corrected = iteration.best[:stations]  # The iteration is over, so this is spare room.
    mismatch = cov.station_spare
    _correct_for_skew(network, iteration, corrected)
    find_mismatch(network, iteration, mismatch)
    _find_shares(network, iteration, 1.0, share[0])

    worst_doubt = 0.0
    for c in range(classes):
        copy(share[0], share[c])
        scale = 1 / math.sqrt(max(network.jobs[c], 1.0))  # √b / X
        for k in range(stations):
            own_effect = scale * cov.response[c, k] * cov.root_s[k]
            stretch[c, k] = corrected[k] - own_effect
        if network.jobs[c] > 0:
            doubt = first_order_doubt(network, iteration, c, stretch[c], corrected, mismatch)
            worst_doubt = max(worst_doubt, doubt)
    return worst_doubt


@inline
def _keep_in_range(network: Network, stretch: Floats) -> None:
    """Clip each stretch[c, k] to the range that is possible at its station.

    No job does better than with the best number of jobs present. At plain servers, none does worse
    than with all the station's visitors present.
    """
    classes, stations = stretch.shape
    for k in range(stations):
        servers = network.servers[k]
        if network.speedup[k, 0] > 0:
            least = np.inf
            for j in range(1, int(servers) + 1):
                least = min(least, j / rate(network, k, float(j)))
            most = np.inf
        else:
            least = 1.0
            most = max(_visitors(network, k) / servers, 1.0)
        for c in range(classes):
            clipped = stretch[c, k] if stretch[c, k] > least else least  # NaN becomes the least.
            if network.demands[c, k] > 0:
                clipped = min(clipped, most)
            stretch[c, k] = clipped


@inline
def _relieve_station(network: Network, k: int, stretch: Floats) -> None:
    """Add to every class's stretch at station k, and to its cycle, until k is not overloaded.

    A station is overloaded if its load is over its highest total rate. The same amount is added to
    each stretch[c, k], and ``network.cycle`` must agree with those stretches at the start. The
    steps are Newton's, which approach the answer from below.
    """
    classes = len(stretch)
    cycle = network.cycle
    demands = network.by_station[k]
    capacity = rate(network, k, np.inf)
    for j in range(network.speedup.shape[1]):
        capacity = max(capacity, network.speedup[k, j])

    for _ in range(_MOST_CAPACITY_STEPS):
        load = 0.0
        slope = 0.0  # How fast the load falls as the stretch rises
        for c in range(classes):
            load_per_job = demands[c] / cycle[c]
            own_load = network.jobs[c] * load_per_job
            load += own_load
            slope += own_load * load_per_job
        if load <= capacity:
            break
        added = load * (load / capacity - 1) / slope
        for c in range(classes):
            stretch[c, k] += added
            cycle[c] += added * demands[c]


@inline
def _keep_within_capacity(network: Network, stretch: Floats) -> None:
    """Fill in the cycle times, and raise the stretches at any overloaded station until it is full.

    Raising a stretch only slows the classes, so it overloads no other station.
    """
    classes, stations = stretch.shape
    cycle = network.cycle
    for c in range(classes):
        cycle[c] = network.think[c]
        for k in range(stations):
            cycle[c] += network.demands[c, k] * stretch[c, k]
    for k in range(stations):
        _relieve_station(network, k, stretch)


@routine
def _solve_each_class(
    network: Network,
    iteration: Iteration,
    stretch: Floats,
    share: Floats,
    tol: float,
    max_iter: int,
    progress: Ints,
) -> float:
    """Solve again for each class with one of its jobs fewer, and return the worst doubt.

    The iteration must be at the fixed point for the full population, and is not left there.
    stretch[c, k] and share[c, k] hold first-order estimates, which the new solutions replace. A
    class with no jobs keeps its estimates. ``tol`` and ``max_iter`` are for each call of
    ``converge``.

    A *doubt* is a score that is meant to reach 1 before the error reaches 3%. It is inf if some
    class didn't converge, and that class too keeps its estimates.
    """
    classes, stations = stretch.shape
    full_state = empty(iteration.state.size)  # The fixed point for N
    first_order = empty(stations)
    copy(iteration.state, full_state)
    worst_doubt = 0.0
    for c in range(classes):
        jobs = network.jobs[c]
        if jobs > 0 and not stopped(progress, 0):
            network.jobs[c] = max(jobs - 1, 0.0)
            copy(full_state, iteration.state)
            steps = converge(network, iteration, tol, max_iter, progress)
            if not steps:
                restart(network, iteration, progress)
                steps = converge(network, iteration, tol, max_iter, progress)

            if steps:
                copy(stretch[c], first_order)
                _correct_for_skew(network, iteration, stretch[c])
                doubt = resolved_doubt(network, iteration, c, stretch[c], first_order)
                worst_doubt = max(worst_doubt, doubt)
                _find_shares(network, iteration, 0.0, share[c])
                for k in range(stations):
                    stretch[c, k] -= iteration.shortening[k]
            else:
                worst_doubt = np.inf
            network.jobs[c] = jobs
    return worst_doubt


@kernel
def linear_response_each(
    batch: tuple[Floats, ...],
    answers: tuple[Floats, ...],
    tol: float,
    max_iter: int,
    progress: Ints,
) -> None:
    """Solve a flat batch, which has a model and a population in each entry, by linear response.

    ``batch`` has populations[b, c], demands[b, c, k], think[b, c], servers[b, k] and speedup[b, k,
    j], for entry b, class c and station k. An input with one entry serves them all. ``answers``
    gets throughput[b, c], stretch[b, c, k], share[b, c, k] unless that array is empty, and each
    entry's steps and doubt. The steps are those at the full population. They are 0 if the relative
    error there didn't fall to ``tol`` in ``max_iter`` steps.

    A stretch is a response time over a service time. A share is the utilization that a class causes
    over the load that it offers, and is left at 0 where there is no speed-up. The doubt is a score
    that is meant to reach 1 before the error reaches 3%.
    """
    populations, demands, think, servers, speedup = batch
    throughput, stretch, share, steps, doubt = answers
    count, classes, stations = stretch.shape
    network = new_network(classes, empty(speedup.shape[1:]))
    iteration = new_iteration(classes, stations)
    units = empty(classes)
    own_share = empty((classes, stations))
    for b in range(count):
        copy(entry(populations, b), network.jobs[:classes])
        _put_model(network, entry(demands, b), entry(think, b), entry(servers, b), units)
        _put_tables(network, entry(speedup, b))

        restart(network, iteration, progress)
        steps[b] = converge(network, iteration, tol, max_iter, progress)
        doubt[b] = _first_order(network, iteration, stretch[b], own_share)
        if steps[b] and classes * stations <= MOST_RESOLVED:
            doubt[b] = _solve_each_class(
                network, iteration, stretch[b], own_share, tol, max_iter, progress
            )
        if stopped(progress, 1):
            return

        _keep_in_range(network, stretch[b])
        _keep_within_capacity(network, stretch[b])
        _keep_shares_within_one(network, own_share)
        for c in range(classes):
            throughput[b, c] = network.jobs[c] / network.cycle[c] / units[c]
            if share.size:
                copy(own_share[c], share[b, c])
