"""Choose the circles on which ``residues`` works, from the model at θ = 0.

H(n) is the coefficient of t^n in a generating function that has a pole at 1 / d[k] for each
station. On a circle |t| = R, that function is at most its value with every coefficient made
positive and every pole moved to the real axis. Over R^n, that bounds what H(n) has beyond the
residues of the poles inside the circle. So each R tells how far n must be from L for that to be
negligible: the circle's *shift*. If it is not positive, residues give H(L) by themselves.

In these functions, ``loads`` is d[k] and then z, and ``log_scale`` is log H(L), all at θ = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .filtering import Filter
from .polynomials import OWN

_DEPTH = 52  # A bound of e^-52 is sought at θ = 0, which leaves some room for other angles.
_NODE_DEPTH = 45  # Nodes at which the log of the integrand has fallen by about this are left out.
_GROWTH = 1.2  # In log R, from one circle that is tried to the next. Less takes more tries.
_MOST_LOG_RADIUS = 1.1  # The widest circle that is tried has a radius of about 3.
_MOST_LOG_POLES = 550  # The log of the poles' product. Past this, a term's rest could underflow.
_TOGETHER = 1 / 8  # Many poles that are inside may all come this much nearer at one angle.
_SAME_LOAD = 1e-9  # Loads this close are tied, however many nodes there are.
_FEWEST_NODES = 16
_MOST_NODES = 2.0**26  # Its square is still a whole double.


class Circles(NamedTuple):
    """The outer circle holds the poles that count. The unit circle has the trapezoid rule."""

    radius: float  # Of the outer circle, or 0 if none will do
    log_polynomials: float  # The log of the most that the polynomials are there, over R^(L + M)
    nodes: int  # M, on the unit circle; 0 if residues are enough
    nodes_used: float  # About how many of the nodes matter


@subroutine
def _log_polynomials(load_filter: Filter | None, radius: float) -> float:
    """Return the log of the most that the product of the polynomials can be on a circle.

    They are those of the load-dependent stations. If ``load_filter`` is None, this returns 0.
    """
    total = 0.0
    if load_filter is not None:
        polynomials = load_filter.polynomials
        for s in range(polynomials.stations.size):
            value = 0.0
            for j in range(polynomials.lengths[s] - 1, -1, -1):
                value = value * radius + abs(polynomials.terms[s, OWN, j])
            total += math.log(value)
    return total


@subroutine
def _shift(
    loads: Floats, load_filter: Filter | None, level: int, log_scale: float, log_radius: float
) -> float:
    """Return a circle's shift, in jobs: upward if its radius is over 1, and else downward.

    The shift is how far the total jobs must be from ``level`` for the integral round the circle to
    be negligible, against the constant at ``level``, whose log is ``log_scale``. ``loads`` has each
    station's load, and then the think time.
    """
    stations = loads.size - 1
    radius = math.exp(log_radius)
    gaps = 1.0  # The least that Πk |1 - d[k]·t| can be on the circle
    poles_inside = 0
    for k in range(stations):
        gap = abs(1 - loads[k] * radius)
        if log_radius > 0:
            # At other angles a pole that is inside moves toward the circle, so allow for that.
            nearest = 1 - loads[k]
            if loads[k] * radius > 1:
                if poles_inside > 1:
                    nearest *= _TOGETHER
                poles_inside += 1
            gap = min(gap, nearest)
        gaps *= gap

    log_bound = loads[stations] * radius + _log_polynomials(load_filter, radius) - math.log(gaps)
    return (log_bound - log_scale - level * log_radius + _DEPTH) / abs(log_radius)


@inline
def _log_first_tie(loads: Floats, nodes: float) -> float:
    """Return the log of the least pole that is so near another that their residues would cancel.

    Station k's pole is 1 / loads[k]. With more ``nodes`` in the trapezoid rule, the residues are
    smaller, and poles may be nearer. If no poles are so near, the result is about 690.
    """
    stations = loads.size - 1
    highest_tied_load = 1e-300
    for k in range(stations):
        decay = math.exp(0.5 * nodes * math.log(loads[k]))
        too_near = (1 - loads[k]) * decay / 4
        for j in range(stations):
            if j != k and abs(loads[j] - loads[k]) <= too_near + _SAME_LOAD:
                highest_tied_load = max(highest_tied_load, loads[k])
    return -math.log(highest_tied_load)


@subroutine
def _least_shift(
    loads: Floats, load_filter: Filter | None, level: int, log_scale: float, log_limit: float,
    enough: float,
) -> tuple[float, float]:  # fmt: skip
    """Try circles ever further from the unit circle, and return the least shift and its log radius.

    The search ends at a radius of e^log_limit, or at a shift of at most ``enough``. A shift is how
    far the total jobs must be from ``level`` for the integral round a circle to be negligible. A
    negative ``log_limit`` searches inward. The shift is inf if no circle is tried.
    """
    least = np.inf
    best_log_radius = 0.0
    log_radius = math.copysign(1 / (level + 1), log_limit)
    while abs(log_radius) < abs(log_limit) and least > enough:
        shift = _shift(loads, load_filter, level, log_scale, log_radius)
        if shift < least:
            least = shift
            best_log_radius = log_radius
        log_radius *= _GROWTH
    return least, best_log_radius


@routine
def find_circles(
    loads: Floats, load_filter: Filter | None, level: int, log_scale: float, most_nodes_used: float
) -> Circles:
    """Choose the circles that need the fewest nodes, and among those hold the fewest poles.

    The radius is 0 if no circle will do, or if more than ``most_nodes_used`` nodes would matter.

    The nodes are those of the trapezoid rule on the unit circle. ``loads`` has each station's load
    and then the think time, and ``log_scale`` is the log of their normalising constant with
    ``level`` jobs.
    """
    thinking = loads[loads.size - 1]
    nodes = 0.0
    nodes_used = 0.0
    shift, log_radius = _least_shift(loads, load_filter, level, log_scale, _MOST_LOG_RADIUS, 0.0)
    if shift > 0 and most_nodes_used >= _FEWEST_NODES:
        # With M nodes, H(L - M) must be negligible, and H(L + M) must be given by residues.
        downward, _ = _least_shift(loads, load_filter, level, log_scale, -_MOST_LOG_RADIUS, 0.0)
        downward = min(downward, level + 1)
        log_limit = min(_log_first_tie(loads, downward), _MOST_LOG_RADIUS)
        shift, log_radius = _least_shift(loads, load_filter, level, log_scale, log_limit, downward)
        nodes = np.ceil(max(shift, downward, _FEWEST_NODES))
        widest_angle = math.acos(max(1 - _NODE_DEPTH / thinking, -1.0))
        nodes_used = nodes * widest_angle / math.pi

    is_in_range = log_scale - thinking < _MOST_LOG_POLES
    if not (is_in_range and shift <= nodes < _MOST_NODES and nodes_used <= most_nodes_used):
        return Circles(0.0, 0.0, 0, 0.0)
    radius = math.exp(log_radius)
    log_polynomials = _log_polynomials(load_filter, radius) - (level + nodes) * log_radius
    return Circles(radius, log_polynomials, int(nodes), nodes_used)
