"""Step 3 with load-dependent stations: their polynomials filter the recurrence's last steps.

Let g[i] be H(L - i) of the single servers, weighted. Then H is Σi Q[i]·g[i], for the product Q of
the polynomials. Station s also needs that sum with its own polynomial replaced. One pass backward
lists the products of the polynomials after each s, and one forward filters g by those before it, so
the time grows with the square of the number of stations, not its cube.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import LaneArray, empty_lanes, splat

from .polynomials import Polynomials
from .recurrence import Complex, Recurrence, advance, found, mix, multiply, read


class Filter(NamedTuple):
    """The polynomials, and the room to apply them at WIDTH points."""

    polynomials: Polynomials
    products: LaneArray  # Row s: of the polynomials from s on. A distribution needs none.
    window: LaneArray  # g
    powers: LaneArray  # Of one station's load, over its value at θ = 0
    factor: LaneArray  # Its polynomial there


@routine
def new_filter(polynomials: Polynomials, for_means: bool) -> Filter:
    """Allocate the room."""
    length, longest = polynomials.taps.size, polynomials.terms.shape[2]
    products = empty_lanes((polynomials.stations.size + 1) * for_means, length, 2)
    return Filter(
        polynomials,
        products,
        empty_lanes(length, 2),
        empty_lanes(longest, 2),
        empty_lanes(longest, 2),
    )


@inline
def _dot(a: LaneArray, b: LaneArray, first: int, last: int, at: int, step: int) -> Complex:
    """Σ a[j]·b[at + step·j] over first ≤ j < last. Four sums, so that no addition waits."""
    rr = ii = ri = ir = splat(0.0)
    for j in range(first, last):
        x, y = read(a, j), read(b, at + step * j)
        rr, ii, ri, ir = rr + x[0] * y[0], ii + x[1] * y[1], ri + x[0] * y[1], ir + x[1] * y[0]
    return rr - ii, ri + ir


@inline
def _add(array: LaneArray, i: int, weight: float, x: Complex) -> None:
    array[i, 0] += weight * x[0]
    array[i, 1] += weight * x[1]


@subroutine
def _turn_polynomial(f: Filter, s: int, turn: LaneArray) -> None:
    """Fill in the powers and the factor for polynomial s."""
    ratio, power = mix(f.polynomials.mixes[s], turn), (splat(1.0), splat(0.0))
    for j in range(f.polynomials.lengths[s]):
        term = f.polynomials.terms[s, 0, j]
        f.powers[j, 0], f.powers[j, 1] = power
        f.factor[j, 0], f.factor[j, 1] = term * power[0], term * power[1]
        power = multiply(power, ratio)


@subroutine
def _filter_window(f: Filter, s: int, count: int) -> None:
    """Apply polynomial s, whose factor is ready, to the first ``count`` places of g."""
    window, length = f.window, f.polynomials.lengths[s]
    for i in range(count):
        window[i, 0], window[i, 1] = _dot(f.factor, window, 0, min(length, len(window) - i), i, 1)


@subroutine
def filtered_values(model: Recurrence, f: Filter, progress: Ints) -> None:
    """Fill in a[k](L), H(L) and any shares. a[k] / H is μ times the stretch."""
    polynomials, products, window, out = f.polynomials, f.products, f.window, model.out
    count, length, stations = polynomials.stations.size, len(window), len(model.p) - 1
    products[count, 0, 0], products[count, 0, 1], degree = splat(1.0), splat(0.0), 0
    for s in range(count - 1, -1, -1):
        _turn_polynomial(f, s, model.turn)
        m = polynomials.lengths[s]
        for i in range(min(degree + m, length)):
            products[s, i, 0], products[s, i, 1] = _dot(
                f.factor, products[s + 1], max(0, i - degree), min(i + 1, m), i, -1
            )
        degree += m - 1
        if stopped(progress, 0):
            return

    for k in range(len(out)):
        out[k, 0] = out[k, 1] = splat(0.0)
    jobs, level = 0, model.flows.size - 1
    for i in range(length - 1, -1, -1):
        advance(model, jobs, level - i, progress)
        jobs, tap = level - i, polynomials.taps[i]
        window[i, 0], window[i, 1] = tap * model.p[stations, 0], tap * model.p[stations, 1]
        for k in range(stations + 1):
            _add(out, k, tap, multiply(read(products[0], i), found(model, jobs, k)))

    for s in range(count):
        _turn_polynomial(f, s, model.turn)
        degree -= polynomials.lengths[s] - 1
        share = stations + 1 + s
        for j in range(polynomials.lengths[s]):
            rest = _dot(products[s + 1], window, 0, min(degree + 1, length - j), j, 1)
            rest = multiply(rest, read(f.powers, j))
            _add(out, polynomials.stations[s], polynomials.terms[s, 1, j], rest)
            if share < len(out):
                _add(out, share, polynomials.terms[s, 2, j], rest)
        _filter_window(f, s, min(degree + 1, length))
        if stopped(progress, 0):
            return


@subroutine
def distribution_values(model: Recurrence, f: Filter, progress: Ints) -> None:
    """Fill in the parts of H(L) with 0…L jobs at the one station that the model leaves out."""
    polynomials, window, level = f.polynomials, f.window, model.flows.size - 1
    for jobs in range(level + 1):
        advance(model, max(jobs - 1, 0), jobs, progress)
        tap, h = polynomials.taps[level - jobs], read(model.p, len(model.p) - 1)
        window[level - jobs, 0], window[level - jobs, 1] = tap * h[0], tap * h[1]
    for s in range(polynomials.stations.size):
        _turn_polynomial(f, s, model.turn)
        _filter_window(f, s, level + 1)
        if stopped(progress, 0):
            return
    ratio, power = (
        mix(polynomials.mixes[polynomials.stations.size], model.turn),
        (splat(1.0), splat(0.0)),
    )
    for j in range(level + 1):
        term, chance = multiply(power, read(window, j)), polynomials.chances[j]
        model.out[j, 0], model.out[j, 1], power = (
            chance * term[0],
            chance * term[1],
            multiply(power, ratio),
        )
