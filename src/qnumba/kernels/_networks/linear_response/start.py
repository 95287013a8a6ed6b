"""A first guess at the stretches that has the right bottlenecks, however large the population.

Each station adds a *wait* w to its stretch at no load, and has the *slack* α(∞) - x. The guess is

    u = 1 / α(1) + w          w·slack = 1          X = N / T

These are the optimality conditions of a concave barrier problem, so primal-dual Newton steps that
keep everything positive reach them from anywhere, in about six steps. Their linear system is that
of the covariance, with s = w / slack and b = X / T.

The primal unknowns are the waits. The array ``dual`` has each station's slack, and then each
class's X / N.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._numerics.padded_rows import ALL, add_combination, clear

from .covariance import Covariance, factorise, multiply
from .network import Network, find_cycles, find_loads, rate

_CLOSE_ENOUGH = 0.01  # The guess is done when a step's largest relative change is under this.
_MOST_STEPS = 60  # Random models with up to 1e12 jobs have needed 23.
# The most of the way to zero that one step may go. Nearer to 1, steps are longer but less safe.
_STEP_TO_BOUNDARY = 0.98


@inline
def _find_stretches(
    network: Network, wait: Floats, dual: Floats, stretch: Floats, s: Floats
) -> None:
    """Fill in each station's stretch and its s, from its wait and its slack.

    The stretch is that of a job alone at the station, plus the ``wait``. ``dual`` starts with the
    *slacks*, which estimate each station's capacity less its load. s is the wait over the slack,
    and stands for the stretch's variance if the loads were held still.
    """
    for k in range(wait.size):
        stretch[k] = 1 / rate(network, k, 1.0) + wait[k]
        s[k] = wait[k] / dual[k]


@inline
def _find_wait_step(
    network: Network, cov: Covariance, wait: Floats, dual: Floats, s: Floats, progress: Ints
) -> None:
    """Fill ``network.step`` with Newton's step in the waits, given the network's cycle times.

    The step is toward the waits at which each station's slack, its capacity less its load, is
    1 / wait. ``dual`` has the current estimates of the slacks, and then of each class's throughput
    per job. ``s`` has each station's wait over its slack.

    The network's throughputs and loads, and ``cov``, are overwritten.
    """
    classes = len(network.demands)
    stations = wait.size
    for c in range(classes):
        network.flow[c] = network.jobs[c] / network.cycle[c]
        cov.root_b[c] = math.sqrt(network.flow[c] * dual[stations + c])
    find_loads(network)
    for k in range(stations):
        cov.root_s[k] = math.sqrt(s[k])
        overload = network.load[k] - rate(network, k, np.inf)
        network.step[k] = overload + 1 / wait[k]
    factorise(cov, network.demands, network.by_station, progress)
    multiply(cov, network.step)


@inline
def _find_dual_step(
    network: Network, cov: Covariance, wait: Floats, dual: Floats, s: Floats, dual_step: Floats
) -> None:
    """Fill ``dual_step`` with Newton's step in ``dual``, given that in the waits, ``network.step``.

    ``dual`` has each station's *slack*, its spare capacity, which should become 1 / wait. Then it
    has each class's throughput per job, which should become 1 / cycle time. ``s`` has each
    station's wait over its slack. ``cov`` is used only for its spare row.
    """
    classes = len(network.demands)
    stations = wait.size
    cycle_step = cov.class_spare
    clear(cycle_step)
    add_combination(cycle_step, 1.0, network.step, network.by_station, ALL)
    for c in range(classes):
        flow_per_job = dual[stations + c]
        wanted = (1 - flow_per_job * cycle_step[c]) / network.cycle[c]
        dual_step[stations + c] = wanted - flow_per_job
    for k in range(stations):
        shortfall = 1 / wait[k] - dual[k]
        dual_step[k] = shortfall - network.step[k] / s[k]


@inline
def _measure_step(values: Floats, step: Floats, size: float) -> tuple[float, float]:
    """Return a step's largest relative change, and the share of the step that is safe to take.

    That share is at most 1, and keeps the values positive. ``size`` is the largest relative change
    found so far in other arrays, and the change that is returned is at least that.
    """
    fall = _STEP_TO_BOUNDARY  # A lesser relative fall than this allows the whole step.
    for i in range(values.size):
        change = step[i] / values[i]
        size = max(size, abs(change))
        fall = max(fall, -change)
    return size, _STEP_TO_BOUNDARY / fall


@routine
def guess(network: Network, cov: Covariance, stretch: Floats, s: Floats, progress: Ints) -> None:
    """Fill the start of ``stretch`` and of ``s`` with a first guess for each station.

    A stretch is a response time over a service time, and s is its variance if the loads were held
    still. In the guess, each station adds a *wait* to its stretch at no load, and that wait is 1
    over its spare capacity. Primal-dual Newton steps find the waits.

    ``cov`` and the network's cycle times, throughputs, loads and step are overwritten.
    """
    classes = len(network.demands)
    stations = len(network.by_station)
    wait = empty(stations)
    dual = empty(stations + classes)
    dual_step = empty(stations + classes)

    # Start from above, with every job at every station.
    everyone = 1.0
    for c in range(classes):
        everyone += network.jobs[c]
    for k in range(stations):
        capacity = rate(network, k, np.inf)
        wait[k] = everyone / capacity
        dual[k] = capacity / 2
    _find_stretches(network, wait, dual, stretch, s)
    find_cycles(network, stretch)
    for c in range(classes):
        dual[stations + c] = 1 / network.cycle[c]

    for _ in range(_MOST_STEPS):
        _find_wait_step(network, cov, wait, dual, s, progress)
        _find_dual_step(network, cov, wait, dual, s, dual_step)
        size, length = _measure_step(wait, network.step, 0.0)
        size, dual_length = _measure_step(dual, dual_step, size)
        if not size < np.inf or stopped(progress, 0):
            return
        for i in range(dual.size):
            dual[i] += dual_length * dual_step[i]
        for k in range(stations):
            wait[k] += length * network.step[k]
        _find_stretches(network, wait, dual, stretch, s)
        if size < _CLOSE_ENOUGH:
            return
        find_cycles(network, stretch)
