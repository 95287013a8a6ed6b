"""The terms with load-dependent stations, whose polynomials filter the recurrence's last steps.

The *window* g[i] is H(L - i) of the single servers, weighted. Then H is Σi Q[i]·g[i], for the
product Q of the polynomials. Station s also needs that sum with its own polynomial replaced. One
pass backward lists the products of the polynomials after each s, and one forward filters g by those
before it, so the time grows with the square of the number of stations, not its cube.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.complex_lanes import Complex, ComplexArray, cartesian, empty_complex
from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .polynomials import OWN, SHARE, STRETCH, Polynomials
from .recurrence import Recurrence, advance, change, current_value

_TILE = 64  # Terms of a long sum at a time, so that they stay in the nearest cache.


class Filter(NamedTuple):
    """The polynomials, and the room to apply them at WIDTH points."""

    polynomials: Polynomials
    products: ComplexArray  # Row s: the product of the polynomials from s on. Only for the means.
    window: ComplexArray  # g
    powers: ComplexArray  # The powers of one station's load, over its load at θ = 0
    turned: ComplexArray  # The terms of that station's polynomial, with those powers


@routine
def new_filter(polynomials: Polynomials, for_means: bool) -> Filter:
    """Allocate the room to apply the polynomials, for the means or else for a distribution."""
    window_length = polynomials.taps.size
    longest = polynomials.terms.shape[2]
    product_rows = polynomials.stations.size + 1 if for_means else 0
    return Filter(
        polynomials=polynomials,
        products=empty_complex(product_rows, window_length),
        window=empty_complex(window_length),
        powers=empty_complex(longest),
        turned=empty_complex(longest),
    )


@inline
def _dot(a: ComplexArray, b: ComplexArray, first: int, end: int, at: int, step: int) -> Complex:
    """Return Σ a[j]·b[at + step·j] over first ≤ j < end.

    It keeps four sums, for a's real and imaginary parts at every other j, so no addition waits.
    """
    by_real = by_imaginary = odd_by_real = odd_by_imaginary = cartesian(0.0, 0.0)
    for j in range(first, end, 2):
        x = a[j]
        y = b[at + step * j]
        by_real += x.real * y
        by_imaginary += x.imag * y
        if j + 1 < end:
            x = a[j + 1]
            y = b[at + step * (j + 1)]
            odd_by_real += x.real * y
            odd_by_imaginary += x.imag * y
    by_real += odd_by_real
    by_imaginary += odd_by_imaginary
    return by_real + cartesian(-by_imaginary.imag, by_imaginary.real)


@subroutine
def _turn_polynomial(load_filter: Filter, s: int, turns: ComplexArray) -> None:
    """Fill in the filter's powers and turned terms for polynomial s, at the angles of ``turns``.

    ``turns`` has e^(iθ[c]) - 1 for each class. They multiply the station's load by a complex ratio,
    and so the polynomial's term j by that ratio to the power j.
    """
    polynomials = load_filter.polynomials
    ratio = 1 + change(polynomials.class_shares[s], turns)
    power = cartesian(1.0, 0.0)
    for j in range(polynomials.lengths[s]):
        load_filter.powers[j] = power
        load_filter.turned[j] = polynomials.terms[s, OWN, j] * power
        power *= ratio


@subroutine
def _filter_window(load_filter: Filter, s: int, count: int) -> None:
    """Apply polynomial s, which has been turned, to the first ``count`` places of the window.

    Place i becomes the sum of term j times place i + j. ``_turn_polynomial`` must have been called
    for s.
    """
    window = load_filter.window
    length = load_filter.polynomials.lengths[s]
    for i in range(count):
        terms = min(length, len(window) - i)
        window[i] = _dot(load_filter.turned, window, 0, terms, i, 1)


@subroutine
def _list_products(load_filter: Filter, turns: ComplexArray, progress: Ints) -> int:
    """Fill in the products of the polynomials from each one on, and return the degree of all.

    The products are at the angles of ``turns``, and are cut off at the window's length.
    """
    lengths = load_filter.polynomials.lengths
    products = load_filter.products
    products[lengths.size, 0] = cartesian(1.0, 0.0)
    degree = 0
    for s in range(lengths.size - 1, -1, -1):
        _turn_polynomial(load_filter, s, turns)
        length = lengths[s]
        for i in range(min(degree + length, len(load_filter.window))):
            first = max(0, i - degree)
            end = min(i + 1, length)
            products[s, i] = _dot(load_filter.turned, products[s + 1], first, end, i, -1)
        degree += length - 1
        if stopped(progress, 0):
            break
    return degree


@inline
def _sum_window(recurrence: Recurrence, load_filter: Filter, progress: Ints) -> None:
    """Run the recurrence to fill the window, and filter each value by all the polynomials.

    Place i of the window gets the weighted normalising constant with i jobs fewer than all. The
    filtered values go into ``recurrence.out``. The polynomials' products must have been listed.
    """
    taps = load_filter.polynomials.taps
    out = recurrence.out
    stations = len(recurrence.state) - 1
    level = recurrence.flows.size - 1
    for k in range(len(out)):
        out[k] = cartesian(0.0, 0.0)

    jobs = 0
    for i in range(len(load_filter.window) - 1, -1, -1):
        advance(recurrence, jobs, level - i, progress)
        jobs = level - i
        weight = taps[i] * load_filter.products[0, i]
        load_filter.window[i] = taps[i] * recurrence.state[stations]
        for k in range(stations + 1):
            out[k] += weight * current_value(recurrence, jobs, k)


@inline
def _add_replacements(recurrence: Recurrence, load_filter: Filter, s: int, degree: int) -> None:
    """Add the sums with polynomial s replaced to its station's value, and to any share.

    The replacements are its STRETCH and SHARE kinds, and the values are in ``recurrence.out``. The
    window has been filtered by the earlier polynomials. ``degree`` is that of the later ones.
    """
    polynomials = load_filter.polynomials
    window = load_filter.window
    out = recurrence.out
    share = len(recurrence.state) + s
    for first in range(0, degree + 1, _TILE):
        for j in range(polynomials.lengths[s]):
            end = min(first + _TILE, degree + 1, len(window) - j)
            others = _dot(load_filter.products[s + 1], window, first, end, j, 1)
            rest = others * load_filter.powers[j]
            out[polynomials.stations[s]] += polynomials.terms[s, STRETCH, j] * rest
            if share < len(out):
                out[share] += polynomials.terms[s, SHARE, j] * rest


@subroutine
def filtered_values(recurrence: Recurrence, load_filter: Filter, progress: Ints) -> None:
    """Fill in the values a[k](L), H(L) and any shares, for a group with load-dependent stations.

    H(L) is the scaled normalising constant with all L jobs, and a[k](L) is H(L) times station k's
    stretch and its full rate. They go into ``recurrence.out``.
    """
    degree = _list_products(load_filter, recurrence.turns, progress)
    if stopped(progress, 0):
        return
    _sum_window(recurrence, load_filter, progress)

    lengths = load_filter.polynomials.lengths
    for s in range(lengths.size):
        _turn_polynomial(load_filter, s, recurrence.turns)
        degree -= lengths[s] - 1
        _add_replacements(recurrence, load_filter, s, degree)
        _filter_window(load_filter, s, min(degree + 1, len(load_filter.window)))
        if stopped(progress, 0):
            return


@subroutine
def distribution_values(recurrence: Recurrence, load_filter: Filter, progress: Ints) -> None:
    """Fill in the parts of H(L) with 0…L jobs at the one station that the recurrence leaves out.

    H(L) is the scaled normalising constant with all L jobs. The parts go into ``recurrence.out``.
    """
    polynomials = load_filter.polynomials
    count = polynomials.stations.size
    window = load_filter.window
    level = recurrence.flows.size - 1
    stations = len(recurrence.state) - 1
    for jobs in range(level + 1):
        advance(recurrence, max(jobs - 1, 0), jobs, progress)
        window[level - jobs] = polynomials.taps[level - jobs] * recurrence.state[stations]
    for s in range(count):
        _turn_polynomial(load_filter, s, recurrence.turns)
        _filter_window(load_filter, s, level + 1)
        if stopped(progress, 0):
            return

    # window[j] is now the constant of all the other stations, with L - j jobs.
    ratio = 1 + change(polynomials.class_shares[count], recurrence.turns)
    power = cartesian(1.0, 0.0)
    for j in range(level + 1):
        recurrence.out[j] = polynomials.chances[j] * (power * window[j])
        power *= ratio
