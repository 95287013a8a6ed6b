"""The *doubt*, which adds up three signs that a class's answer may be far off.

Each sign is a share of the class's response time.

*Mixed sources.* A station takes its sources to be all alike. If it has a few large jobs among many
small ones, and a queue that varies widely, no number of like sources has that shape. Let d[c] be
the change in log T[c] for one standard deviation σ of u[k], and d that of a source. The *misfit* is
Σc N[c]·d[c]²·(d[c] - d)².

*Ties.* Where bottlenecks nearly tie, a station meets much skew from the others, and the correction
for that skew falls short.

*One job fewer.* If one job fewer changes the stretches much, then the first-order estimate of that
change misses, and so does the fixed point.
"""

import math

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, load, store
from qnumba.kernels._numerics.padded_rows import clear

from .covariance import multiply, variance
from .fixed_point import Iteration, copy
from .network import Network

# These weights make the doubt 1 before an error reaches 3%. They were fitted to the worst cases
# that ``python -m tools.worst_approximations`` finds.
_MIXED = 350.0  # For the misfit of a station's sources
_TIE = 10.0  # For the skewness that a station meets from the others
_SKEW = 130.0  # For the size of the correction for skew
_MISS = 80.0  # For the gap between the first-order stretches and those solved at N - 1c
_CHANGE_SQUARED = 400.0  # For the square of the first-order change, where N - 1c is not solved

# A stretch's *shape* is its skewness plus a third of its excess kurtosis, both taken as positive.
_EXPONENTIAL_SHAPE = 4.0  # A shape past an exponential's comes from several servers.
_MOST_SHAPE = 200.0  # The most by which a shape can multiply the misfit


@subroutine
def find_mismatch(network: Network, iteration: Iteration, out: Floats) -> None:
    """Fill the padded row ``out`` with each station's *mismatch*, a likely error in its equation.

    A station is solved as if its jobs came from identical sources. One part of the mismatch is for
    *mixed* sources: classes whose cycle times respond to the station unlike a source's. The other
    is for bottlenecks that nearly *tie*. Multiplying the mismatches by the covariance of the
    stretches turns them into errors in the stretches.

    The iteration must be at its fixed point, with ``iteration.tie`` filled in. ``network.step`` is
    overwritten.
    """
    cov = iteration.cov
    stations = len(network.by_station)
    source_change = network.step  # d·σ, at each station
    clear(out)
    clear(source_change)
    for k in range(stations):
        sources = max(iteration.sources[k], 1.0)
        source_change[k] = variance(cov, k) * network.load[k] / sources

    for c in range(len(network.demands)):  # Sum each station's misfit, times σ⁴, into ``out``.
        scale = 1 / math.sqrt(max(network.jobs[c], 1.0))
        for k in range(0, out.size, WIDTH):
            class_change = scale * load(cov.response[c], k) * load(cov.root_s, k)  # d[c]·σ
            misfit = class_change * (class_change - load(source_change, k))
            store(out, k, load(out, k) + network.jobs[c] * misfit * misfit)

    for k in range(stations):
        own_variance = variance(cov, k)
        deviation = math.sqrt(own_variance)
        cumulants = abs(iteration.third[k]) + abs(iteration.fourth[k]) / (3 * deviation)
        shape = cumulants / (own_variance * deviation)
        weighted_misfit = _MIXED * out[k] / own_variance**2
        shape_factor = min(shape * max(shape / _EXPONENTIAL_SHAPE, 1), _MOST_SHAPE)
        mixed = weighted_misfit * shape_factor
        tied = _TIE * iteration.tie[k] * min(shape, _EXPONENTIAL_SHAPE)
        out[k] = (mixed + tied) / deviation


@inline
def _share_of_time(network: Network, c: int, stretch: Floats, error: float) -> float:
    """Return an error as a share of class c's time at the stations, or 0 if it spends none.

    That time is Σk D[c,k]·stretch[k], where D is the demand. ``error`` is a time in the same unit.
    """
    time = 0.0
    for k in range(stretch.size):
        time += network.demands[c, k] * stretch[k]
    return error / abs(time) if time else 0.0


@subroutine
def first_order_doubt(
    network: Network,
    iteration: Iteration,
    c: int,
    stretch: Floats,
    corrected: Floats,
    mismatch: Floats,
) -> float:
    """Return the doubt of class c, whose stretches were estimated without solving at one job fewer.

    The *doubt* is a score that is meant to reach 1 before the error in the class's response time
    reaches 3%. The iteration must be at its fixed point for the full population.

    The arrays have a number for each station. ``corrected`` has the fixed point's stretches,
    corrected for skew. ``stretch`` has those plus the first-order effect of one job of class c
    fewer. ``mismatch`` has the likely error in each station's equation, from ``find_mismatch``.
    """
    cov = iteration.cov
    mixed = skew = change = 0.0  # Each is an error in the class's time.
    for k in range(stretch.size):
        mixed += abs(cov.response[c, k]) * cov.root_s[k] * mismatch[k]
        demand = network.demands[c, k]
        skew += demand * abs(corrected[k] - iteration.state[k])
        change += demand * abs(corrected[k] - stretch[k])
    mixed /= cov.root_b[c]
    at_fixed_point = _share_of_time(network, c, stretch, mixed + _SKEW * skew)
    relative_change = _share_of_time(network, c, stretch, change)
    return at_fixed_point + _CHANGE_SQUARED * relative_change**2


@subroutine
def resolved_doubt(
    network: Network, iteration: Iteration, c: int, stretch: Floats, first_order: Floats
) -> float:
    """Return the doubt of class c, whose stretches were solved again with one of its jobs fewer.

    The *doubt* is a score that is meant to reach 1 before the error in the class's response time
    reaches 3%. The iteration must be at the fixed point with that job fewer, and ``stretch`` has
    that point's stretch at each station, corrected for skew. ``first_order`` has the earlier
    estimate of those stretches, from the full population.

    ``network.step`` and the covariance's spare rows are overwritten.
    """
    mismatch = iteration.cov.station_spare
    find_mismatch(network, iteration, mismatch)
    response = network.step  # Σ·D[c]: how the class's time answers to a force on each u
    copy(network.demands[c], response)
    multiply(iteration.cov, response)

    mixed = skew = miss = 0.0  # Each is an error in the class's time.
    for k in range(stretch.size):
        mixed += abs(response[k]) * mismatch[k]
        demand = network.demands[c, k]
        skew += demand * (stretch[k] - iteration.state[k])
        miss += demand * (stretch[k] - first_order[k])
    error = mixed + _SKEW * abs(skew) + _MISS * abs(miss)
    return _share_of_time(network, c, stretch, error)
