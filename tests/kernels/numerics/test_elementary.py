"""The elementary functions of Lanes against mpmath, and Complex against NumPy."""

import mpmath
import numpy as np
import pytest
from numba.core.caching import NullCache

from qnumba.kernels._compiler.complex_lanes import cartesian, empty_complex, view_complex
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, load, numbers, store
from qnumba.kernels._numerics.elementary import atan2, exp, exp_i_pi, log, log1p

RNG = np.random.default_rng(0)
COUNT = 2000


def on_arrays(function, x, y):
    function = inline(function)

    @kernel
    def each(x, y, out):
        for i in range(0, x.size, WIDTH):
            store(out, i, function(load(x, i), load(y, i)))

    each._cache, out = NullCache(), np.empty(x.size)
    each(x, y, out)
    return out


def spread(least, most):
    """Numbers of either sign, with sizes spread evenly over these decades."""
    return RNG.choice([-1, 1], COUNT) * 10 ** RNG.uniform(least, most, COUNT)


def even(least, most):
    return RNG.uniform(least, most, COUNT)


@pytest.mark.parametrize(
    ("ours", "exact", "x"),
    [
        (lambda x, _: exp(x), lambda x, _: mpmath.exp(x), np.r_[even(-708, 709), spread(-20, 1)]),
        (
            lambda x, _: log(x),
            lambda x, _: mpmath.log(x),
            np.r_[even(0, 2), abs(spread(-300, 300))],
        ),
        (
            lambda x, _: log1p(x),
            lambda x, _: mpmath.log1p(x),
            np.r_[even(-1, 2), spread(-300, 0), abs(spread(0, 300)), abs(spread(-15, 0)) - 1],
        ),
        (lambda x, y: atan2(x, y), mpmath.atan2, np.r_[even(-2, 2), spread(-100, 100)]),
        (
            lambda x, _: exp_i_pi(x).imag,
            lambda x, _: mpmath.sinpi(x),
            np.r_[even(-4, 4), spread(-200, 14)],
        ),
    ],
    ids=["exp", "log", "log1p", "atan2", "sine"],
)
def test_each_is_within_three_units_in_the_last_place(ours, exact, x):
    y = np.resize(even(-2, 2), x.size)
    with mpmath.workdps(40):
        expected = np.array([float(exact(*pair)) for pair in zip(x, y, strict=True)])
    assert (abs(on_arrays(ours, x, y) - expected) <= 3 * np.spacing(abs(expected))).all()


def test_the_cosine_is_within_two_units_in_the_last_place_of_one():
    x = np.r_[even(-4, 4), spread(-200, 14)]
    with mpmath.workdps(40):
        expected = np.array([float(mpmath.cospi(each)) for each in x])
    assert abs(on_arrays(lambda x, _: exp_i_pi(x).real, x, x) - expected).max() <= 2 * 2.0**-52


def test_the_edges():
    x = np.array([-np.inf, -1e300, -709, 0, 710, 1e300, np.inf, np.nan])
    found = on_arrays(lambda x, _: exp(x), x, x)
    np.testing.assert_array_equal(found, [0, 0, 0, 1, np.inf, np.inf, np.inf, np.nan])
    y, x = np.array([[0, 1, 0, -1, 1, 1, -1, -1], [1, 0, -1, 0, 1, -1, 1, -1.0]])
    np.testing.assert_allclose(on_arrays(lambda y, x: atan2(y, x), y, x), np.arctan2(y, x), 3e-16)


@pytest.mark.parametrize("offset", range(3))
def test_complex_lanes_compute_as_complex_numbers(offset):
    def formula(z, w, x):
        z *= w - 2.0
        z += x * w + (3 - z) * (w * x)
        z -= (x - w) + (w + x) - w * 0.5
        return z

    compiled = inline(formula)

    @kernel
    def run(parts, buffer, out):
        own, borrowed = empty_complex(2), view_complex(buffer, (2, 1))
        own[1] = cartesian(load(parts[0], 0), load(parts[1], 0))
        borrowed[1, 0] = cartesian(load(parts[2], 0), 5.0)
        own[0] = compiled(own[1], borrowed[1][0], load(parts[3], 0))
        out[:] = numbers(own)[0]

    run._cache, out = NullCache(), np.empty((2, WIDTH))
    parts = RNG.integers(-9, 9, (4, WIDTH)).astype(float)
    run(parts, np.empty(5 * WIDTH + offset)[offset:], out)
    expected = formula(parts[0] + 1j * parts[1], parts[2] + 5j, parts[3])
    np.testing.assert_array_equal(out[0] + 1j * out[1], expected)
