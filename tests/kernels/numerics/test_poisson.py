import mpmath
import numba
import numpy as np
import pytest
from models import close

from qnumba.kernels._numerics.poisson import poisson_weights


@numba.njit
def weights(mean, least, first, out):
    return poisson_weights(mean, least, first, out)


@pytest.mark.parametrize("mean", [1e-9, 0.7, 49.9, 50, 900.5, 1e6])
@pytest.mark.parametrize("least", [1e-20, 1e-290])
def test_the_weights_that_matter_against_mpmath(mean, least):
    first, out = int(max(mean - 50_000, 0)), np.zeros(100_000)
    low, high = weights(mean, least, first, out)
    assert out[high - 1] <= least < out[high - 2] and (out[low] <= least or first + low == 0)
    places = np.unique(np.linspace(low, high - 2, 9).astype(int))
    with mpmath.workdps(30):
        m = mpmath.mpf(mean)
        exact = [
            float(m**k * mpmath.exp(-m) / mpmath.factorial(k)) for k in (first + places).tolist()
        ]
    close(out[places], exact)
    close(out.sum(), 1)


def test_they_stop_where_the_room_does():
    assert weights(1e200, 1e-20, 0, out := np.ones(5)) == (4, 5) and out[4] == 0
    assert weights(3.0, 1e-20, 0, out) == (0, 5)
