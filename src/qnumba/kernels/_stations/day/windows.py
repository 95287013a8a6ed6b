"""Weights on the numbers 0, 1, 2…, kept only over the stretch where they matter."""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, load, splat, store
from qnumba.kernels._numerics.poisson import most_events, poisson_weights


class Window(NamedTuple):
    """values[i] belongs to the number low + i. All others have 0."""

    low: int
    values: Floats


@inline
def high(window: Window) -> int:
    """The last number."""
    return window.low + window.values.size - 1


@inline
def at(window: Window, n: int) -> float:
    """The value for any number."""
    return window.values[n - window.low] if window.low <= n <= high(window) else 0.0


@subroutine
def total(window: Window) -> float:
    """The sum of the values."""
    found = 0.0
    for value in window.values:
        found += value
    return found


@subroutine
def largest(window: Window) -> float:
    """The largest value."""
    found = 0.0
    for value in window.values:
        found = max(found, value)
    return found


@subroutine
def dot(a: Window, b: Window) -> float:
    """The sum of their products."""
    found = 0.0
    for n in range(max(a.low, b.low), min(high(a), high(b)) + 1):
        found += a.values[n - a.low] * b.values[n - b.low]
    return found


@subroutine
def distance(a: Window, b: Window) -> float:
    """The sum of their absolute differences."""
    found = 0.0
    for n in range(min(a.low, b.low), max(high(a), high(b)) + 1):
        found += abs(at(a, n) - at(b, n))
    return found


@subroutine
def rescale(window: Window, wanted: float) -> None:
    """Make the values sum to this."""
    factor = wanted / total(window)
    for i in range(window.values.size):
        window.values[i] *= factor


@routine
def zeros(low: int, last: int) -> Window:
    """A new window, from ``low`` to ``last``."""
    values = empty(max(last - low + 1, 0))
    for i in range(values.size):
        values[i] = 0.0
    return Window(low, values)


@routine
def exactly(n: int) -> Window:
    """All the weight on one number."""
    window = zeros(n, n)
    window.values[0] = 1.0
    return window


@routine
def plus(a: Window, factor: float, b: Window) -> Window:
    """a + factor·b."""
    first, second = a if a.values.size else b, b if b.values.size else a
    out = zeros(min(first.low, second.low), max(high(first), high(second)))
    for i in range(a.values.size):
        out.values[a.low - out.low + i] = a.values[i]
    for i in range(b.values.size):
        out.values[b.low - out.low + i] += factor * b.values[i]
    return out


@routine
def convolved(a: Window, b: Window) -> Window:
    """The weights of the sum of their numbers. Four vectors at a time keep the adders busy."""
    if not (a.values.size and b.values.size):
        return zeros(0, -1)
    count, reach = a.values.size + b.values.size - 1, b.values.size - 1
    padded, out = zeros(0, count + reach + 4 * WIDTH).values, empty(count + 4 * WIDTH)
    for i in range(a.values.size):
        padded[reach + i] = a.values[i]
    for i in range(0, count, 4 * WIDTH):
        first = second = third = fourth = splat(0.0)
        for j in range(i, i + reach + 1):
            weight = b.values[i + reach - j]
            first += weight * load(padded, j)
            second += weight * load(padded, j + WIDTH)
            third += weight * load(padded, j + 2 * WIDTH)
            fourth += weight * load(padded, j + 3 * WIDTH)
        store(out, i, first)
        store(out, i + WIDTH, second)
        store(out, i + 2 * WIDTH, third)
        store(out, i + 3 * WIDTH, fourth)
    return Window(a.low + b.low, out[:count])


@routine
def trimmed(window: Window, least: float) -> Window:
    """A view, without the ends that are no more than ``least``."""
    start, stop = 0, window.values.size
    while start < stop and window.values[start] <= least:
        start += 1
    while start < stop and window.values[stop - 1] <= least:
        stop -= 1
    return Window(window.low + start, window.values[start:stop])


@routine
def poisson(mean: float, floor: float) -> Window:
    """The Poisson distribution."""
    mode, last = int(mean), int(most_events(mean, floor))
    out = zeros(max(2 * mode - last, 0), last)
    poisson_weights(mean, 0.0, out.low, out.values)
    rescale(out, 1.0)
    return trimmed(out, floor * min(mean, 1.0) * at(out, mode))
