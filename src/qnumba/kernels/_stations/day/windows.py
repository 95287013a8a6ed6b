"""Weights on the numbers 0, 1, 2…, kept only over the stretch where they matter.

Such a stretch is a *window*. Its numbers are numbers of jobs, places in a line or counts of events.
Its values are probabilities, times or costs, so they need not sum to 1.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, load, splat, store
from qnumba.kernels._numerics.poisson import most_events, poisson_weights

_BLOCK = 4 * WIDTH  # The sums that a convolution makes at once. Four vectors keep the adders busy.


class Window(NamedTuple):
    """Weights on a stretch of numbers: values[i] belongs to low + i, and all others have 0."""

    low: int
    values: Floats


@inline
def high(window: Window) -> int:
    """Return the last number that the window covers."""
    return window.low + window.values.size - 1


@inline
def at(window: Window, n: int) -> float:
    """Return the window's value for the number n, which is 0 outside the window."""
    return window.values[n - window.low] if window.low <= n <= high(window) else 0.0


@subroutine
def total(window: Window) -> float:
    """Return the sum of the window's values."""
    summed = 0.0
    for value in window.values:
        summed += value
    return summed


@subroutine
def largest(window: Window) -> float:
    """Return the window's largest value, or 0 if it is empty."""
    most = 0.0
    for value in window.values:
        most = max(most, value)
    return most


@subroutine
def dot(a: Window, b: Window) -> float:
    """Return the sum of a(n)·b(n) over all numbers n."""
    first = max(a.low, b.low)
    last = min(high(a), high(b))
    summed = 0.0
    for n in range(first, last + 1):
        summed += a.values[n - a.low] * b.values[n - b.low]
    return summed


@subroutine
def distance(a: Window, b: Window) -> float:
    """Return the sum of |a(n) - b(n)| over all numbers n."""
    first = min(a.low, b.low)
    last = max(high(a), high(b))
    summed = 0.0
    for n in range(first, last + 1):
        summed += abs(at(a, n) - at(b, n))
    return summed


@subroutine
def rescale(window: Window, wanted: float) -> None:
    """Scale the window's values in place, so that they sum to ``wanted``."""
    factor = wanted / total(window)
    for i in range(window.values.size):
        window.values[i] *= factor


@routine
def zeros(low: int, last: int) -> Window:
    """Return a new window of zeros from ``low`` to ``last``. So zeros(0, -1) is an empty window."""
    values = empty(max(last - low + 1, 0))
    for i in range(values.size):
        values[i] = 0.0
    return Window(low, values)


@routine
def exactly(n: int) -> Window:
    """Return the distribution that has all its weight on the number n."""
    window = zeros(n, n)
    window.values[0] = 1.0
    return window


@routine
def plus(a: Window, factor: float, b: Window) -> Window:
    """Return a + factor·b, as a new window."""
    # An empty window must not widen the sum, so the other window stands in for its bounds.
    first = a if a.values.size else b
    second = b if b.values.size else a
    low = min(first.low, second.low)
    last = max(high(first), high(second))

    out = zeros(low, last)
    for i in range(a.values.size):
        out.values[a.low - out.low + i] = a.values[i]
    for i in range(b.values.size):
        out.values[b.low - out.low + i] += factor * b.values[i]
    return out


@routine
def convolved(a: Window, b: Window) -> Window:
    """Return the convolution of two windows, whose value at n is the sum of a(k)·b(n - k)."""
    if not (a.values.size and b.values.size):
        return zeros(0, -1)
    count = a.values.size + b.values.size - 1
    reach = b.values.size - 1

    # With zeros on both sides of a's values, the loop needs no special case at either end.
    padded = zeros(0, count + reach + _BLOCK).values
    for i in range(a.values.size):
        padded[reach + i] = a.values[i]

    out = empty(count + _BLOCK)
    for i in range(0, count, _BLOCK):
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
    """Return a view of the window, without the values at its ends that are at most ``least``."""
    start = 0
    stop = window.values.size
    while start < stop and window.values[start] <= least:
        start += 1
    while start < stop and window.values[stop - 1] <= least:
        stop -= 1
    return Window(window.low + start, window.values[start:stop])


@routine
def poisson(mean: float, floor: float) -> Window:
    """Return the Poisson distribution, without tails under the share ``floor`` of its peak."""
    mode = int(mean)
    last = int(most_events(mean, floor))
    first = max(2 * mode - last, 0)  # The lower tail is no longer than the upper one.
    out = zeros(first, last)
    poisson_weights(mean, 0.0, out.low, out.values)
    rescale(out, 1.0)
    # With a mean under 1 the cut is lower, so that it is small beside the chance of any event.
    return trimmed(out, floor * min(mean, 1.0) * at(out, mode))
