import numba
import numpy as np
from models import close

from qnumba.kernels._numerics import anderson


@numba.njit
def accelerate(matrix, target, steps):
    size = target.size
    history, state, change = anderson.new_history(size), np.zeros(size), np.empty(size)
    for count in range(steps):
        residual = target - matrix @ state
        anderson.remember(history, count, state, residual)
        anderson.correction(history, count, np.ones(size), 0.5, change)
        state += 0.5 * residual + change
    return state


def test_it_solves_a_linear_iteration_that_would_diverge():
    matrix, target = np.array([[9.0, 1, 0], [2, 0.5, 1], [0, 1, 5]]), np.array([1.0, 2, 3])
    close(accelerate(matrix, target, 12), np.linalg.solve(matrix, target), rtol=1e-9)
