"""The networks in ``qnumba.kernels``: checks around the library's own kernels."""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import public_kernel, routine

from .demands import LONGEST, SHORTEST
from .mva_multiclass import sweep_each
from .mva_one_class import solve_one_class
from .schweitzer import schweitzer_each

_MOST_WORK = 1e12  # Lattice points × classes × stations: several minutes.
_MOST_MEMORY = 1e9  # Numbers in a level of the lattice.


@public_kernel
def mva(population: int, demands: Floats, think_time: float, queue_length: Floats) -> float:
    """Solve one class at single-server stations exactly, and return its throughput.

    Parameters
    ----------
    population : int
    demands : (K,) array
        Service time × visits. Add a delay station's demand to ``think_time``.
    think_time : float
    queue_length : (K,) float array
        Filled in.

    Examples
    --------
    >>> queues = np.empty(2)
    >>> qn.kernels.mva(3, np.array([1.0, 1.0]), 0.0, queues), queues.tolist()
    (0.75, [1.5, 1.5])
    """
    if queue_length.size != demands.size:
        raise ValueError("queue_length must have the shape of demands")
    if not (0 <= population <= _MOST_WORK / (demands.size + 8) and population % 1 == 0):
        raise ValueError(
            "population must be a whole number, not negative, and under 1e12 / (K + 8)"
        )
    times, stretch = empty(demands.size), empty(demands.size)
    for k in range(demands.size):
        times[k] = demands[k]
    throughput = solve_one_class(int(population), times, think_time + 0.0, stretch)
    if throughput < 0:
        raise ValueError(
            "demands and think_time must not be negative, and must sum to 1e-280 to 1e280"
        )
    for k in range(demands.size):
        queue_length[k] = throughput * times[k] * stretch[k]
    return throughput


@routine
def _as_batch(
    population: Floats,
    demands: Floats,
    think_time: Floats,
    throughput: Floats,
    queue_length: Floats,
) -> tuple[Floats, Floats, Floats, Ints]:
    """Check a model and copy it into a batch of one. Also makes progress that nobody reads."""
    classes, stations = demands.shape
    if (
        not 0 < classes == population.size == think_time.size == throughput.size
        or queue_length.shape != demands.shape
    ):
        raise ValueError("demands and queue_length must be (C, K), and the other arrays (C,)")
    jobs = empty((1, classes))
    times = empty((1, classes, stations))
    think = empty((1, classes))
    for c in range(classes):
        n, cycle = population[c], think_time[c] if think_time[c] >= 0 else np.nan
        if not 0 <= n <= 2**53:
            raise ValueError("each population must be from 0 to 2**53")
        for k in range(stations):
            cycle += demands[c, k] if demands[c, k] >= 0 else np.nan
            times[0, c, k] = demands[c, k] if n else 0.0
        if not (SHORTEST if n else 0.0) <= cycle <= LONGEST:
            raise ValueError(
                "demands and think_time must not be negative, and must sum to 1e-280 to 1e280"
            )
        jobs[0, c], think[0, c] = n, think_time[c] if n else 1.0
    return jobs, times, think, np.zeros(2, np.int64)


@routine
def _write_measures(
    flows: Floats, times: Floats, stretch: Floats, throughput: Floats, queue_length: Floats
) -> None:
    for c in range(flows.size):
        throughput[c] = flows[c]
        for k in range(times.shape[1]):
            queue_length[c, k] = flows[c] * times[c, k] * stretch[c, k]


@public_kernel
def multiclass_mva(
    population: Floats,
    demands: Floats,
    think_time: Floats,
    throughput: Floats,
    queue_length: Floats,
) -> None:
    """Solve C classes at single-server stations exactly, on the lattice of Π(N[c] + 1) points.

    Parameters
    ----------
    population, think_time : (C,) arrays
    demands : (C, K) array
    throughput : (C,) float array
    queue_length : (C, K) float array
        Both are filled in.

    Examples
    --------
    >>> x, q = np.empty(2), np.empty((2, 3))
    >>> qn.kernels.multiclass_mva(np.array([1, 2]), np.ones((2, 3)), np.zeros(2), x, q)
    >>> x.round(4).tolist()
    [0.2, 0.4]
    """
    jobs, times, think, progress = _as_batch(
        population, demands, think_time, throughput, queue_length
    )
    (classes, stations), points, longest = demands.shape, 1.0, 1.0
    for c in range(classes):
        if jobs[0, c] % 1:
            raise ValueError("each population must be a whole number; schweitzer takes fractions")
    if classes == 1:
        throughput[0] = mva(int(jobs[0, 0]), times[0, 0], think[0, 0], queue_length[0])
        return
    for c in range(classes):
        points, longest = points * (jobs[0, c] + 1), max(longest, jobs[0, c] + 1)
    if (
        points * classes * (stations + 4) > _MOST_WORK
        or points / longest * (stations + 2) + longest / 8 > _MOST_MEMORY
    ):
        raise ValueError("the lattice is too large; use schweitzer, or qnumba.closed_network")
    flows, stretch = empty((1, 1, classes)), empty((1, 1, classes, stations))
    sweep_each(jobs.reshape(1, 1, classes), times, think, flows, stretch, progress)
    _write_measures(flows[0, 0], times[0], stretch[0, 0], throughput, queue_length)


@public_kernel
def schweitzer(
    population: Floats,
    demands: Floats,
    think_time: Floats,
    throughput: Floats,
    queue_length: Floats,
    tol: float = 1e-8,
    max_iter: int = 100,
) -> bool:
    """Approximate C classes by Bard-Schweitzer, and return whether it converged.

    The arrays are those of ``multiclass_mva``; ``tol`` and ``max_iter`` are ``closed_network``'s.
    Populations may be fractional.

    Examples
    --------
    >>> x, q = np.empty(2), np.empty((2, 3))
    >>> qn.kernels.schweitzer(np.array([1, 2]), np.ones((2, 3)), np.zeros(2), x, q)
    True
    """
    if not (tol > 0 and 1 <= max_iter <= 1e6):
        raise ValueError("tol must be positive, and max_iter from 1 to a million")
    jobs, times, think, progress = _as_batch(
        population, demands, think_time, throughput, queue_length
    )
    flows, stretch, steps = empty(jobs.shape), empty(times.shape), empty(1)
    schweitzer_each(jobs, times, think, flows, stretch, steps, tol + 0.0, int(max_iter), progress)
    _write_measures(flows[0], times[0], stretch[0], throughput, queue_length)
    return steps[0] > 0
