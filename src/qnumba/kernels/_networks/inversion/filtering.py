"""Step 3 with load-dependent stations: their polynomials filter the recurrence's last steps.

Let g[i] be H(L - i) of the single servers, weighted. Then H is Σi Q[i]·g[i], for the product Q of
the polynomials. Station s also needs that sum with its own polynomial replaced. One pass backward
lists the products of the polynomials after each s, and one forward filters g by those before it, so
the time grows with the square of the number of stations, not its cube.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.complex_lanes import Complex, ComplexArray, cartesian, empty_complex
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .polynomials import OWN, SHARE, STRETCH, Polynomials
from .recurrence import Recurrence, advance, change, found

_TILE = 64  # Terms of a long sum at a time, so that they stay in the nearest cache.


class Filter(NamedTuple):
    """The polynomials, and the room to apply them at WIDTH points."""

    polynomials: Polynomials
    products: ComplexArray  # Row s: of the polynomials from s on. A distribution needs none.
    window: ComplexArray  # g
    powers: ComplexArray  # Of one station's load, over its value at θ = 0
    factor: ComplexArray  # Its polynomial there


@routine
def new_filter(polynomials: Polynomials, for_means: bool) -> Filter:
    """Allocate the room."""
    length, longest = polynomials.taps.size, polynomials.terms.shape[2]
    products = empty_complex((polynomials.stations.size + 1) * for_means, length)
    window, powers, factor = empty_complex(length), empty_complex(longest), empty_complex(longest)
    return Filter(polynomials, products, window, powers, factor)


@inline
def _dot(a: ComplexArray, b: ComplexArray, first: int, last: int, at: int, step: int) -> Complex:
    """Σ a[j]·b[at + step·j] over first ≤ j < last. Four sums, so that no addition waits."""
    by_real = by_imaginary = odd_by_real = odd_by_imaginary = cartesian(0.0, 0.0)
    for j in range(first, last, 2):
        x, y = a[j], b[at + step * j]
        by_real, by_imaginary = by_real + x.real * y, by_imaginary + x.imag * y
        if j + 1 < last:
            x, y = a[j + 1], b[at + step * (j + 1)]
            odd_by_real, odd_by_imaginary = odd_by_real + x.real * y, odd_by_imaginary + x.imag * y
    by_real, by_imaginary = by_real + odd_by_real, by_imaginary + odd_by_imaginary
    return by_real + cartesian(-by_imaginary.imag, by_imaginary.real)


@subroutine
def _turn_polynomial(f: Filter, s: int, turn: ComplexArray) -> None:
    """Fill in the powers and the factor for polynomial s."""
    ratio, power = 1 + change(f.polynomials.mixes[s], turn), cartesian(1.0, 0.0)
    for j in range(f.polynomials.lengths[s]):
        f.powers[j], f.factor[j] = power, f.polynomials.terms[s, OWN, j] * power
        power *= ratio


@subroutine
def _filter_window(f: Filter, s: int, count: int) -> None:
    """Apply polynomial s, whose factor is ready, to the first ``count`` places of g."""
    window, length = f.window, f.polynomials.lengths[s]
    for i in range(count):
        window[i] = _dot(f.factor, window, 0, min(length, len(window) - i), i, 1)


@subroutine
def filtered_values(model: Recurrence, f: Filter, progress: Ints) -> None:
    """Fill in a[k](L), H(L) and any shares. a[k] / H is μ times the stretch."""
    polynomials, products, window, out = f.polynomials, f.products, f.window, model.out
    count, length, stations = polynomials.stations.size, len(window), len(model.p) - 1
    products[count, 0], degree = cartesian(1.0, 0.0), 0
    for s in range(count - 1, -1, -1):
        _turn_polynomial(f, s, model.turn)
        m = polynomials.lengths[s]
        for i in range(min(degree + m, length)):
            products[s, i] = _dot(
                f.factor, products[s + 1], max(0, i - degree), min(i + 1, m), i, -1
            )
        degree += m - 1
        if stopped(progress, 0):
            return

    for k in range(len(out)):
        out[k] = cartesian(0.0, 0.0)
    jobs, level = 0, model.flows.size - 1
    for i in range(length - 1, -1, -1):
        advance(model, jobs, level - i, progress)
        jobs, weight = level - i, polynomials.taps[i] * products[0, i]
        window[i] = polynomials.taps[i] * model.p[stations]
        for k in range(stations + 1):
            out[k] += weight * found(model, jobs, k)

    for s in range(count):
        _turn_polynomial(f, s, model.turn)
        degree -= polynomials.lengths[s] - 1
        for first in range(0, degree + 1, _TILE):
            for j in range(polynomials.lengths[s]):
                last = min(first + _TILE, degree + 1, length - j)
                rest = _dot(products[s + 1], window, first, last, j, 1) * f.powers[j]
                out[polynomials.stations[s]] += polynomials.terms[s, STRETCH, j] * rest
                if stations + 1 + s < len(out):
                    out[stations + 1 + s] += polynomials.terms[s, SHARE, j] * rest
        _filter_window(f, s, min(degree + 1, length))
        if stopped(progress, 0):
            return


@subroutine
def distribution_values(model: Recurrence, f: Filter, progress: Ints) -> None:
    """Fill in the parts of H(L) with 0…L jobs at the one station that the model leaves out."""
    polynomials, window, level = f.polynomials, f.window, model.flows.size - 1
    for jobs in range(level + 1):
        advance(model, max(jobs - 1, 0), jobs, progress)
        window[level - jobs] = polynomials.taps[level - jobs] * model.p[len(model.p) - 1]
    for s in range(polynomials.stations.size):
        _turn_polynomial(f, s, model.turn)
        _filter_window(f, s, level + 1)
        if stopped(progress, 0):
            return
    ratio = 1 + change(polynomials.mixes[polynomials.stations.size], model.turn)
    power = cartesian(1.0, 0.0)
    for j in range(level + 1):
        model.out[j] = polynomials.chances[j] * (power * window[j])
        power *= ratio
