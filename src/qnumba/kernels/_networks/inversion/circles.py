"""Choose the circles on which ``residues`` works, from the model at θ = 0.

On a circle |t| = R, the generating function is at most its value with every coefficient made
positive and every pole moved to the real axis. Over R^n, that bounds what H(n) has beyond the
residues of the poles inside the circle. So each R tells how far n must be from L for that to be
negligible: the circle's *shift*. If it is not positive, residues give H(L) by themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .filtering import Filter
from .polynomials import OWN

_DEPTH = 52  # A bound of e^-52 is sought at θ = 0, which leaves some room for other angles.
_NODE_DEPTH = 45  # Nodes at which the integrand has fallen by about this are left out.
_GROWTH, _MOST_LOG_RADIUS = 1.2, 1.1  # Of the circles that are tried
_MOST_LOG_POLES = 550  # Of their product. Past this, the rest of a term could underflow.
_TOGETHER = 1 / 8  # Many poles that are inside may all come this much nearer at one angle.
_FEWEST_NODES, _MOST_NODES = 16, 2.0**26  # The square of the most is still a whole double.


class Circles(NamedTuple):
    """The outer circle holds the poles that count. The unit circle has the trapezoid rule."""

    radius: float  # 0 if none will do
    log_polynomials: float  # The most that they can be there, over radius^(L + M)
    nodes: int  # M, on the unit circle; 0 if residues are enough
    used: float  # About how many of them matter


@subroutine
def _log_polynomials(f: Filter | None, radius: float) -> float:
    total = 0.0
    if f is not None:
        for s in range(f.polynomials.stations.size):
            value = 0.0
            for j in range(f.polynomials.lengths[s] - 1, -1, -1):
                value = value * radius + abs(f.polynomials.terms[s, OWN, j])
            total += math.log(value)
    return total


@subroutine
def _shift(loads: Floats, f: Filter | None, level: int, log_scale: float, x: float) -> float:
    """Of the circle of radius e^x: upward if x > 0, and downward if not."""
    stations, radius, gaps, inside = loads.size - 1, math.exp(x), 1.0, 0
    for k in range(stations):
        gap = abs(1 - loads[k] * radius)
        # At other angles a pole that is inside moves toward the circle, so allow for that.
        nearest = 1 - loads[k] if x > 0 else gap
        if x > 0 and loads[k] * radius > 1:
            nearest, inside = nearest * (_TOGETHER if inside > 1 else 1), inside + 1
        gaps *= min(gap, nearest)
    log_bound = loads[stations] * radius + _log_polynomials(f, radius) - math.log(gaps)
    return (log_bound - log_scale - level * x + _DEPTH) / abs(x)


@inline
def _first_tie(loads: Floats, nodes: float) -> float:
    """The log of the least pole that is so near another that their residues would cancel."""
    highest = 1e-300
    for k in range(loads.size - 1):
        near = (1 - loads[k]) * math.exp(0.5 * nodes * math.log(loads[k])) / 4
        for j in range(loads.size - 1):
            if j != k and abs(loads[j] - loads[k]) <= near + 1e-9:
                highest = max(highest, loads[k])
    return -math.log(highest)


@subroutine
def _least_shift(
    loads: Floats, f: Filter | None, level: int, log_scale: float, limit: float, enough: float
) -> tuple[float, float]:
    """Try ever wider circles, up to e^limit, until one is ``enough``. Returns the shift and x."""
    least, best, x = np.inf, 0.0, math.copysign(1 / (level + 1), limit)
    while abs(x) < abs(limit) and least > enough:
        shift = _shift(loads, f, level, log_scale, x)
        if shift < least:
            least, best = shift, x
        x *= _GROWTH
    return least, best


@routine
def find_circles(
    loads: Floats, f: Filter | None, level: int, log_scale: float, most_used: float
) -> Circles:
    """With the fewest nodes, if at most ``most_used`` of them matter; and then the fewest poles."""
    nodes, used = 0.0, 0.0
    shift, x = _least_shift(loads, f, level, log_scale, _MOST_LOG_RADIUS, 0.0)
    if shift > 0 and most_used >= _FEWEST_NODES:
        below = min(_least_shift(loads, f, level, log_scale, -_MOST_LOG_RADIUS, 0.0)[0], level + 1)
        limit = min(_first_tie(loads, below), _MOST_LOG_RADIUS)
        shift, x = _least_shift(loads, f, level, log_scale, limit, below)
        nodes = np.ceil(max(shift, below, _FEWEST_NODES))
        used = nodes * math.acos(max(1 - _NODE_DEPTH / loads[loads.size - 1], -1.0)) / math.pi
    in_range = log_scale - loads[loads.size - 1] < _MOST_LOG_POLES
    if not (in_range and shift <= nodes < _MOST_NODES and used <= most_used):
        return Circles(0.0, 0.0, 0, 0.0)
    radius = math.exp(x)
    return Circles(radius, _log_polynomials(f, radius) - (level + nodes) * x, int(nodes), used)
