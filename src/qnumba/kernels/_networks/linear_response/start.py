"""A first guess that has the right bottlenecks, however large the population.

Each station adds w to its stretch at no load, where w·(capacity - x) = 1, and each class has X = N
/ T. These are the optimality conditions of a concave barrier problem, so primal-dual Newton steps
that keep everything positive reach them from anywhere, in about six steps. Their linear system is
the covariance's, with s = w / slack and b = X / T.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import routine
from qnumba.kernels._numerics.padded_rows import ALL, add_combination, clear

from .covariance import Covariance, factorise, multiply
from .network import Network, find_cycles, find_loads, rate

_CLOSE_ENOUGH = 0.01  # A step's largest relative change.
_MOST_STEPS = 60  # Random models with up to 1e12 jobs have needed 23.
_STEP_TO_BOUNDARY = 0.98  # The most of the way to zero that one step may go.


@routine
def guess(network: Network, cov: Covariance, stretch: Floats, s: Floats, progress: Ints) -> None:
    """Fill in u and s."""
    classes, stations = len(network.demands), len(network.by_station)
    jobs, cycle, step = network.jobs, network.cycle, network.step
    # The dual unknowns are each station's slack, and then each class's X / N.
    wait = empty(stations)
    dual = empty(stations + classes)
    dual_step = empty(stations + classes)
    everyone = 1.0
    for c in range(classes):
        everyone += jobs[c]
    for k in range(stations):  # From above, with every job at every station
        capacity = rate(network, k, np.inf)
        wait[k], dual[k] = everyone / capacity, capacity / 2
        stretch[k], s[k] = 1 / rate(network, k, 1.0) + wait[k], wait[k] / dual[k]
    for count in range(_MOST_STEPS):
        find_cycles(network, stretch)
        for c in range(classes):
            if count == 0:
                dual[stations + c] = 1 / cycle[c]
            network.flow[c] = jobs[c] / cycle[c]
            cov.root_b[c] = math.sqrt(network.flow[c] * dual[stations + c])
        find_loads(network)
        for k in range(stations):
            cov.root_s[k] = math.sqrt(s[k])
            step[k] = network.load[k] - rate(network, k, np.inf) + 1 / wait[k]
        factorise(cov, network.demands, network.by_station, progress)
        multiply(cov, step)

        longer, size, fall, dual_fall = cov.class_spare, 0.0, _STEP_TO_BOUNDARY, _STEP_TO_BOUNDARY
        clear(longer)
        add_combination(longer, 1.0, step, network.by_station, ALL)
        for c in range(classes):
            own = dual[stations + c]
            dual_step[stations + c] = (1 - own * longer[c]) / cycle[c] - own
        for k in range(stations):
            dual_step[k] = 1 / wait[k] - dual[k] - step[k] / s[k]
            size, fall = max(size, abs(step[k] / wait[k])), max(fall, -step[k] / wait[k])
        for i in range(dual.size):
            change = dual_step[i] / dual[i]
            size, dual_fall = max(size, abs(change)), max(dual_fall, -change)
        if not size < np.inf or stopped(progress, 0):
            return
        for i in range(dual.size):
            dual[i] += _STEP_TO_BOUNDARY / dual_fall * dual_step[i]
        for k in range(stations):
            wait[k] += _STEP_TO_BOUNDARY / fall * step[k]
            stretch[k], s[k] = 1 / rate(network, k, 1.0) + wait[k], wait[k] / dual[k]
        if size < _CLOSE_ENOUGH:
            return
