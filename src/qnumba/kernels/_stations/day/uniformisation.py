"""Run a birth-death chain for a time, by uniformisation.

Let Λ be the highest rate out of any state within reach, and P = I + Q/Λ. With N a Poisson count of
mean Λt, and the iterates v(k) = v(0)·P^k,

    the weights at time t  =  Σ P(N = k)·v(k)        their integral up to t  =  Σ P(N > k)·v(k) / Λ

A step takes each state's weight from itself and its two neighbours, a vector of states at a time.
A long time is cut into *pieces*, each with its own Λ, and ends early if the chain has settled.

A piece works in one array, ``room``. That has a column for each state within reach, and a spare
vector of WIDTH columns at each end, so the lowest state is in column WIDTH. Its rows are the three
diagonals of P, the last two iterates, and the two sums above.

Far along a line of patient jobs the rates are constant, so every state spreads in the same way. One
is stepped, and the rest are convolved with what it gives, at √events the cost for each.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, any_lane, load, splat, store
from qnumba.kernels._numerics.poisson import most_events

from .periods import Chain, Day, birth, death, ending, halted
from .steady import steady_state
from .windows import (
    Window,
    at,
    convolved,
    distance,
    exactly,
    high,
    largest,
    plus,
    poisson,
    rescale,
    trimmed,
    zeros,
)

# The expected events in a piece. A piece takes about 9·√events more steps than it has events, so
# short pieces waste steps. Long ones reach more states, and are slower to see that a chain settles.
PIECE_EVENTS = 4096.0
FAR_REACHES = 2.5  # A line is convolved if that spares it this many times a state's ``reach``.
CONVOLVING = 0.25  # The work of one product in a convolution, in steps of a state
_PIECE_WORK = 1000  # The work of setting up a piece, in steps of a state
_SETTLED = 1e-11  # A chain this near its steady state has settled, as the distance can only fall.
_LEAST_EVENTS = 1e-3  # In a piece, so that Λ is never 0
_NO_TIME = 1e-290  # A shorter time is skipped, so that Λ is never inf.

# The rows of a piece's room. The first three are the shares that a state takes from the state below
# it, from itself and from the state above it. The iterates v(k) take turns in the next two.
_FROM_BELOW, _STAY, _FROM_ABOVE, _EVEN, _ODD, _END, _INTEGRAL = range(7)
_ROWS = 7

# The weights of the old and the new iterate in the integral, and then their weights in the end
_Weights = tuple[float, float, float, float]
_Columns = tuple[int, int, int, int]


class Passage(NamedTuple):
    """What running a chain for a time does to some weights."""

    end: Window  # The weights at the end of the time
    integral: Window  # Their integral over the time
    time: float


@subroutine
def _highest_state(chain: Chain, window: Window, time: float, least: float, floor: float) -> int:
    """Return a state that the window's weight doesn't pass in this time.

    To pass it would take too many births, or too long a climb against the deaths. A weight of
    ``least`` counts as none, and so does a chance of ``floor``.
    """
    if chain.backward:
        return int(chain.capacity)
    top = high(window)
    n = window.low
    most_births = most_events(birth(chain, float(n)) * time, floor)
    farthest = top + int(most_births)
    if farthest - top < window.values.size // 2:  # A closer bound would save little.
        return farthest

    weight = 0.0  # A bound on the weight of state n
    while n < farthest and (n <= top or weight > least):
        up = birth(chain, float(n))
        weight = max(weight, at(window, n))
        if up and weight:
            ratio = up / death(chain, n + 1.0)
            weight = min(weight * ratio, 1.0)
        else:
            weight = 0.0
        n += 1
    return n


@subroutine
def _set_rates(chain: Chain, bottom: int, top: int, room: Floats) -> float:
    """Put the rates of states ``bottom`` to ``top`` in ``room``, and return the highest rate out.

    ``room`` is a work array of zeros, with state ``bottom`` in column WIDTH. The row _STAY gets
    each state's total rate out. The rows _FROM_BELOW and _FROM_ABOVE get the rates at which it
    takes from its two neighbours.
    """
    fastest = 0.0
    for state in range(bottom, top + 1):
        i = state - bottom + WIDTH
        n = float(state)
        up = birth(chain, n)
        down = death(chain, n)
        room[_STAY, i] = up + down + ending(chain, n)
        fastest = max(fastest, room[_STAY, i])
        if chain.backward:  # A state takes its value from the state that it goes to.
            room[_FROM_BELOW, i] = down
        else:
            room[_FROM_BELOW, i + 1] = up
            room[_FROM_ABOVE, i - 1] = down

    # No weight may leak into the spare columns.
    room[_FROM_BELOW, top - bottom + WIDTH + 1] = 0.0
    room[_FROM_ABOVE, WIDTH - 1] = 0.0
    return fastest


@inline
def _rates_to_chances(room: Floats, rate: float) -> None:
    """Turn the rates in the room into the diagonals of P = I + Q/Λ, where Λ is ``rate``.

    Q is the chain's generator, and P its chances in one step. ``room`` is changed in place, and its
    row _STAY must start with each state's total rate out.
    """
    for i in range(0, room.shape[1], WIDTH):
        from_below = load(room[_FROM_BELOW], i)
        store(room[_FROM_BELOW], i, from_below / rate)
        from_above = load(room[_FROM_ABOVE], i)
        store(room[_FROM_ABOVE], i, from_above / rate)
        rate_out = load(room[_STAY], i)
        store(room[_STAY], i, (rate - rate_out) / rate)


@inline
def _sweep(
    room: Floats, odd: bool, start: int, stop: int, alike: bool, sums: int, weights: _Weights
) -> None:
    """Step the columns of ``room`` from ``start`` up to ``stop``, from one iterate to the other.

    The step is from the row _ODD to the row _EVEN if ``odd``, and otherwise the reverse. If the
    states are ``alike`` in their rates, their chances of moving are read only once.

    With ``sums`` of 1, the old and new iterates are added to the row _INTEGRAL, and with 2 to the
    row _END as well. ``weights`` has their two factors for _INTEGRAL, and then their two for _END.
    """
    old = room[_ODD if odd else _EVEN]
    new = room[_EVEN if odd else _ODD]
    below = room[_FROM_BELOW]
    stay = room[_STAY]
    above = room[_FROM_ABOVE]
    up = splat(below[start])
    own = splat(stay[start])
    down = splat(above[start])
    for i in range(start, stop, WIDTH):
        if not alike:
            up = load(below, i)
            own = load(stay, i)
            down = load(above, i)
        was = load(old, i)
        now = up * load(old, i - 1) + down * load(old, i + 1) + own * was
        store(new, i, now)
        if sums > 0:
            integral = load(room[_INTEGRAL], i)
            integral = integral + weights[0] * was + weights[1] * now
            store(room[_INTEGRAL], i, integral)
        if sums > 1:
            end = load(room[_END], i)
            end = end + weights[2] * was + weights[3] * now
            store(room[_END], i, end)


@inline
def _step(room: Floats, odd: bool, cuts: _Columns, sums: int, weights: _Weights) -> None:
    """Take one step of the uniformised chain, from one iterate in ``room`` to the other.

    The step is from the row _ODD to the row _EVEN if ``odd``, and otherwise the reverse. ``cuts``
    divides the columns into three runs. The states of the middle run all have the same rates, so
    they are quicker to step.

    With ``sums`` of 1, the old and new iterates are added to the row _INTEGRAL, and with 2 to the
    row _END as well. ``weights`` has their two factors for _INTEGRAL, and then their two for _END.
    """
    start, alike_from, alike_to, stop = cuts
    _sweep(room, odd, start, alike_from, False, sums, weights)
    _sweep(room, odd, alike_from, alike_to, True, sums, weights)
    _sweep(room, odd, alike_to, stop, False, sums, weights)


@inline
def _moved_edge(room: Floats, edge: int, outward: int, limit: int, least: float) -> int:
    """Return the new column of the first or last vector that is stepped, no further than ``limit``.

    One vector of weights under ``least`` is kept at the edge, since it takes WIDTH steps to cross
    that. ``outward`` is -WIDTH for the first vector, and WIDTH for the last.

    A vector is WIDTH columns of ``room``, and ``edge`` is the column at which this one now starts.
    If the edge moves inward, the vector that it leaves is set to 0 in both iterates.
    """
    if any_lane(load(room[_EVEN], edge) > least):
        return edge if edge == limit else edge + outward
    if any_lane(load(room[_EVEN], edge - outward) > least):
        return edge
    store(room[_EVEN], edge, splat(0.0))
    store(room[_ODD], edge, splat(0.0))
    return edge - outward


@subroutine
def _iterate(
    day: Day, room: Floats, span: _Columns, chances: Window, tails: Floats, least: float
) -> None:
    """Step the weights in the row _EVEN, and sum the iterates in the rows _END and _INTEGRAL.

    ``span`` has the columns of the first and last vectors with weight, and then the bounds of the
    states whose rates are alike. ``chances`` has P(N = k), and ``tails`` has P(N > k) / Λ.

    N is the Poisson number of steps in the time, and Λ is their rate. A vector is WIDTH columns of
    ``room``. Vectors at the edges whose weights are no more than ``least`` are dropped.
    """
    first, last, alike_from, alike_to = span
    limit = room.shape[1] - 2 * WIDTH
    for i in range(first, last + WIDTH, WIDTH):
        start = load(room[_EVEN], i)
        store(room[_INTEGRAL], i, tails[0] * start)
        store(room[_END], i, at(chances, 0) * start)

    # Each turn makes the iterates k and k + 1, and adds both to the sums in one pass.
    for k in range(1, high(chances) + 1, 2):
        if k % WIDTH == 1:
            first = _moved_edge(room, first, -WIDTH, WIDTH, least)
            last = _moved_edge(room, last, WIDTH, limit, least)
            if first > last or halted(day, WIDTH * (last - first + WIDTH)):
                return
        stop = last + WIDTH
        middle_start = min(max(alike_from, first), stop)
        middle_stop = min(max(alike_to, middle_start), stop)
        cuts = first, middle_start, middle_stop, stop

        chance = at(chances, k)
        next_chance = at(chances, k + 1)
        weights = tails[k], tails[k + 1], chance, next_chance
        _step(room, False, cuts, 0, weights)  # From _EVEN to _ODD, adding to neither sum
        if k + 1 < chances.low:  # The time is sure to have more events, so the end gets nothing.
            _step(room, True, cuts, 1, weights)
        else:
            _step(room, True, cuts, 2, weights)


@inline
def _alike_states(chain: Chain, bottom: int, top: int) -> tuple[int, int]:
    """Return the columns that bound the whole vectors of states whose rates are all the same.

    In those states every server is busy. There are none with impatience or finite sources.

    The columns are those of a work array for the states ``bottom`` to ``top``, with ``bottom`` in
    column WIDTH. A vector is WIDTH columns. The range is empty unless the start is below the stop.
    """
    if chain.impatience or chain.sources < np.inf:
        return 0, 0
    all_busy = max(min(chain.servers, top) - bottom, 0.0)
    full = min(chain.capacity, top) - bottom
    start = (int(all_busy) // WIDTH + 2) * WIDTH
    stop = (int(full) // WIDTH + 1) * WIDTH
    return start, stop


@inline
def _set_tails(chances: Window, rate: float, tails: Floats) -> None:
    """Fill in tails[k] with P(N > k) / ``rate``, where N has the distribution ``chances``."""
    tail = 0.0
    for k in range(tails.size - 1, -1, -1):
        tails[k] = tail / rate
        tail += at(chances, k)


@inline
def _set_start(window: Window, bottom: int, room: Floats) -> tuple[int, int]:
    """Copy the window into the row _EVEN, and return the columns of its first and last vectors.

    State ``bottom`` is in column WIDTH of ``room``, and a vector is WIDTH columns.
    """
    offset = window.low - bottom + WIDTH
    for i in range(window.values.size):
        room[_EVEN, offset + i] = window.values[i]
    last_column = offset + window.values.size - 1
    return offset // WIDTH * WIDTH, last_column // WIDTH * WIDTH


@routine
def _piece(day: Day, chain: Chain, window: Window, time: float, least: float) -> Passage:
    """Run the chain from ``window`` for one piece, which is all of ``time`` or the start of it.

    A piece is cut off at about PIECE_EVENTS expected events, and the result says how long it was.
    Weights of ``least`` or less are dropped from the ends of the window.
    """
    usual_rate = birth(chain, float(window.low)) + death(chain, float(high(window)))
    usual_rate += chain.leaving
    time = min(time, PIECE_EVENTS / usual_rate)

    # Make room for the states within reach.
    top = _highest_state(chain, window, time, least, day.floor)
    most_deaths = 0.0
    if not chain.backward:
        most_deaths = most_events(death(chain, float(top)) * time, day.floor)
    bottom = int(max(window.low - most_deaths, 0.0))
    length = ((top - bottom) // WIDTH + 3) * WIDTH
    room = empty((_ROWS, length))
    for i in range(0, room.size, WIDTH):
        store(room, i, splat(0.0))

    fastest = _set_rates(chain, bottom, top, room)
    rate = max(fastest, _LEAST_EVENTS / time)
    time = min(time, 2 * PIECE_EVENTS / rate)  # The highest rate may be far above the usual one.
    _rates_to_chances(room, rate)

    chances = poisson(rate * time, day.floor)
    tails = empty(high(chances) + 2)
    _set_tails(chances, rate, tails)
    first, last = _set_start(window, bottom, room)
    alike_from, alike_to = _alike_states(chain, bottom, top)
    _iterate(day, room, (first, last, alike_from, alike_to), chances, tails, least)

    end = trimmed(Window(bottom - WIDTH, room[_END]), least)
    integral = trimmed(Window(bottom - WIDTH, room[_INTEGRAL]), least * time)
    return Passage(end, integral, time)


@inline
def reach(chain: Chain, time: float, floor: float) -> float:
    """Return the most that a state far along the line can fall in this time.

    A chance of ``floor`` counts as none. The reach is inf if the rates along the line differ.
    """
    if chain.impatience or chain.backward or min(chain.capacity, chain.sources) < np.inf:
        return np.inf
    births = chain.arrival * time
    deaths = chain.service * chain.servers * time
    mean_fall = max(deaths - births, 0.0)
    return mean_fall + most_events(births + deaths, floor) - (births + deaths)


@routine
def _piece_in_parts(day: Day, chain: Chain, window: Window, time: float, least: float) -> Passage:
    """Run the chain for one piece as ``_piece`` does, but convolve the far part of a long line.

    The far states are those that can't fall as far as an idle server within the piece.

    A piece is as much of ``time`` as has about PIECE_EVENTS expected events. Weights of ``least``
    or less are dropped from the ends of the window.
    """
    busy_rate = chain.arrival + death(chain, chain.servers)
    piece_time = min(time, PIECE_EVENTS / busy_rate)
    fall = reach(chain, piece_time, day.floor)
    far_states = high(window) - max(chain.servers + fall, window.low)
    if not far_states > FAR_REACHES * fall + WIDTH:
        return _piece(day, chain, window, time, least)

    cut = max(int(chain.servers + fall) + 1 - window.low, 1)
    near_start = Window(window.low, window.values[:cut])
    near = _piece(day, chain, near_start, piece_time, least)
    first_far = _piece(day, chain, exactly(window.low + cut), piece_time, day.floor)

    far = Window(0, window.values[cut:])  # Numbered from the first far state
    work = CONVOLVING * 2 * far.values.size * first_far.integral.values.size
    halted(day, int(work))
    end = plus(near.end, 1.0, convolved(far, first_far.end))
    integral = plus(near.integral, 1.0, convolved(far, first_far.integral))
    return Passage(trimmed(end, least), trimmed(integral, least * piece_time), piece_time)


@routine
def advance(day: Day, chain: Chain, window: Window, time: float) -> Passage:
    """Run the chain for a time from the weights in ``window``.

    Return the weights at the end, and their integral over the time. If the chain has arrivals, the
    weights must sum to 1, since they may be rescaled to that and compared with its steady state.
    The run stops short if the day is interrupted or out of its budget of work.
    """
    least = day.floor * largest(window)
    window = trimmed(window, least)
    integral = zeros(0, -1)
    left = time
    while left > _NO_TIME and window.values.size and not halted(day, _PIECE_WORK):
        window, piece_integral, piece_time = _piece_in_parts(day, chain, window, left, least)
        integral = plus(integral, 1.0, piece_integral)
        left -= piece_time
        if left > 0 and chain.arrival:
            # The window can't be near a steady state that is much wider than itself.
            widest = 2.0 * window.values.size + 8 * WIDTH
            steady = steady_state(chain, day.floor, widest)
            rescale(window, 1.0)
            if steady.values.size and distance(window, steady) < _SETTLED:
                return Passage(steady, plus(integral, left, steady), time)
    return Passage(window, integral, time)
