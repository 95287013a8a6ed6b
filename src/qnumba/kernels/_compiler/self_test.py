"""Check that an untested numba compiles our extensions to code that does what they say."""

import numpy as np

from .array_types import Floats, Ints
from .arrays import empty_ints, entry
from .cancellation import fetch_and_increment, load_acquire, store_release
from .compatibility import unsupported
from .complex_lanes import cartesian
from .decorators import inline, kernel
from .fused import fma
from .lanes import (
    WIDTH,
    any_lane,
    binary_exponent,
    count_from,
    empty_lanes,
    lane_sum,
    load,
    numbers,
    power_of_two,
    store,
    where,
)


@inline
def _square_the_large(row: Floats) -> None:
    x = load(row, 0)
    store(row, 0, where(x > 2.0, x * x, -x))


@kernel
def _exercise(table: Floats, cells: Ints, out: Floats) -> None:
    _square_the_large(entry(table, 1))
    room = empty_lanes(2, 3)
    room[1, 2] = load(table[1], 0) + count_from(1.0)
    store_release(cells, 1, fetch_and_increment(cells, 0) + 1)
    out[0], out[1] = lane_sum(room[1, 2]), numbers(room)[1, 2, 3]
    out[2], out[3] = any_lane(room[1, 2] > 1e3), load_acquire(cells, 0) * cells[1]
    out[4] = fma(1 + 2.0**-30, 1 - 2.0**-30, -1.0)
    out[5], out[6] = 1 / table[0, 0], table[0, 1:][2]
    steps, out[7] = empty_ints((2, 8)), 0.0
    for i in range(7, 1, -2):
        for j in range(1, i, 3):
            steps[1, j] = i * j
            out[7] += steps[1, j]
    row = steps[1]
    steps = empty_ints((2, 8))  # If the first were freed, this would take its place.
    steps[1, 1] = 0
    z = (1 + cartesian(0.0, 2.0)) * cartesian(
        3.0, power_of_two(binary_exponent(room[1, 2] * 0 + 5))
    )
    out[8] = max(row[1], 2.5) + min(int(-1.5), 0) + lane_sum(z.imag) / WIDTH


def run() -> None:
    """Raise unless the compiled code agrees with NumPy."""
    row = np.arange(float(WIDTH))
    mixed = np.where(row > 2, row * row, -row) + row + 1
    expected = [mixed.sum(), mixed[3], 0, 25, -(2.0**-60), np.inf, 3, 63, 12]
    out = np.zeros(len(expected))
    try:
        _exercise(np.array([row, row]), np.array([4, 0], np.int64), out)
    except Exception as error:
        raise unsupported("it fails to compile qnumba's extensions") from error
    if out.tolist() != expected:
        raise unsupported("it compiles qnumba's extensions to wrong code")
