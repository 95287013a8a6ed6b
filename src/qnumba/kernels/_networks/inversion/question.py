"""Which sums an inversion must find, and an estimate of what each part of the work will cost."""

from typing import NamedTuple

from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._networks.demands import is_load_dependent

from .groups import Group

_GROUP_SECONDS = 2e-5  # To start on a group.
_FLOW_SECONDS = 1.5e-9  # For one job at one station, at θ = 0.
_POINT_SECONDS = 2.5e-7  # To list a point of the grid and add its term,
_POINT_VALUE_SECONDS = 1.5e-9  # and more for each mix and value.
_RESIDUE_SECONDS = 4e-9  # For the residues at one point: for each station,
_RESIDUE_TERM_SECONDS = 1e-9  # and for each term of a polynomial.
_NODE_SECONDS = 2e-9  # For one node of the trapezoid rule at one point: for each station,
_NODE_TERM_SECONDS = 3e-10  # and for each term of a polynomial.
_STEP_SECONDS = 2.5e-10  # In the recurrence, for one point, one job and one station.
_PRODUCT_SECONDS = 2e-10  # In the filter, for one point and one product.

_COMPLEX_BYTES = 128  # For a complex number at each of eight points.


class Question(NamedTuple):
    """Which sums are wanted."""

    jobs: float  # In the population N, over all classes
    level: int  # L, the jobs in each wanted mix
    mixes: int  # C for the mixes N - 1c, or 1 for N itself
    outputs: int  # How many values are summed for each mix
    station: int  # The place in the group of a distribution's station, or -1 for the means
    exposure: float  # An error in a G, times this, bounds the error in any answer.


class Prices(NamedTuple):
    """The estimated costs of the parts of an inversion, in seconds unless they are bytes."""

    start: float  # Before the first point of the grid
    point: float  # For each point,
    slow_point: float  # more for a point that needs the recurrence,
    node: float  # and more for each node of the trapezoid rule
    start_bytes: float


@subroutine
def pose_question(
    group: Group, fewer: int, has_speedup: bool | None, station: int | None
) -> Question:
    """Describe the sums for the mixes N - 1c if ``fewer`` is 1, or for N itself if it is 0.

    A mix is a population, and N - 1c is the group's own with one job fewer in class c. ``station``
    is the place in the group of a distribution's station, or None for the means. ``has_speedup`` is
    None if every station is a single server.
    """
    classes = group.jobs.size
    stations = group.stations.size
    jobs = 0.0
    for c in range(classes):
        jobs += group.jobs[c]
    level = int(jobs) - fewer
    mixes = classes if fewer else 1
    exposure = 2.0 * max(classes - 1, 1)  # Each class but the last has aliases on two sides.
    if station is not None:
        return Question(jobs, level, mixes, level + 1, station, exposure)

    outputs = stations + 1
    if has_speedup is not None and has_speedup:  # Each load-dependent station has a share too.
        for k in range(stations):
            if is_load_dependent(group.servers[k], group.speedup[group.stations[k]]):
                outputs += 1
    # Another mix can carry up to N times its weight into a[k].
    return Question(jobs, level, mixes, outputs, -1, exposure * jobs)


@inline
def estimate_prices(group: Group, question: Question) -> Prices:
    """Estimate the cost of each part of answering a question about a group."""
    _, level, mixes, outputs, station, _ = question
    stations = group.stations.size
    degree = 0.0  # Of the product of the load-dependent stations' polynomials
    polynomials = 0.0
    for k in range(stations):
        if k != station:
            degree += group.servers[k] - 1
        if group.servers[k] > 1:
            polynomials += 1

    # The window is the last steps of the recurrence, which the filter works on.
    point = _POINT_SECONDS + _POINT_VALUE_SECONDS * (mixes + 1) * outputs
    if station >= 0:  # A distribution has no residues.
        window = level + 1.0
        products = degree * window
    else:
        window = min(degree, level) + 1
        products = degree * window * 1.5 + window * outputs
        point += _RESIDUE_SECONDS * stations + _RESIDUE_TERM_SECONDS * degree

    start = _GROUP_SECONDS + _FLOW_SECONDS * (level * (stations + 4) + degree * window)
    slow_point = _STEP_SECONDS * level * (stations + 2) + _PRODUCT_SECONDS * products
    node = _NODE_SECONDS * (stations + 3) + _NODE_TERM_SECONDS * degree
    complex_numbers = window * (polynomials + 3) + (3 + mixes / 2) * outputs
    return Prices(start, point, slow_point, node, 8 * level + _COMPLEX_BYTES * complex_numbers)
