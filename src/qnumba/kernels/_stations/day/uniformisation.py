"""Run a birth-death chain for a time.

Let Λ be the highest rate out of any state within reach, and P = I + Q/Λ. With N a Poisson count of
mean Λt, and the iterates v(k) = v(0)·P^k,

    the weights at time t  =  Σ P(N = k)·v(k)        their integral up to t  =  Σ P(N > k)·v(k) / Λ

A step takes each state's weight from itself and its two neighbours, a vector of states at a time.
A long time is cut into pieces, each with its own Λ, and ends early if the chain has settled.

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

PIECE_EVENTS = 4096.0  # A piece takes about 9·√events more steps than it has events.
FAR_REACHES = 2.5  # A line is convolved if that spares it this many times a state's reach.
CONVOLVING = 0.25  # The work of a product there, in steps of a state
_PIECE_WORK = 1000  # The work of setting one up
_SETTLED = 1e-11  # The distance from the steady state, which can then only fall.
_LEAST_EVENTS, _NO_TIME = 1e-3, 1e-290  # So that Λ is never 0, nor inf.

# The rows of a piece's room: the three diagonals of P, two iterates, and the two sums.
_FROM_BELOW, _STAY, _FROM_ABOVE, _EVEN, _ODD, _END, _INTEGRAL, _ROWS = range(8)

_Weights = tuple[float, float, float, float]  # Of two iterates in the integral, and in the end
_Cuts = tuple[int, int, int, int]


class Passage(NamedTuple):
    """What a time does to some weights."""

    end: Window
    integral: Window
    time: float


@subroutine
def _highest_state(chain: Chain, window: Window, time: float, least: float, floor: float) -> int:
    """No weight passes it: it takes too many births, or too long a climb against the deaths."""
    if chain.backward:
        return int(chain.capacity)
    top, weight, n = high(window), 0.0, window.low
    farthest = top + int(most_events(birth(chain, float(n)) * time, floor))
    if farthest - top < window.values.size // 2:
        return farthest
    while n < farthest and (n <= top or weight > least):
        up = birth(chain, float(n))
        weight = max(weight, at(window, n))
        weight = min(weight * (up / death(chain, n + 1.0)), 1.0) if up and weight else 0.0
        n += 1
    return n


@subroutine
def _set_rates(chain: Chain, bottom: int, top: int, room: Floats) -> float:
    """Fill in Q, with state ``bottom`` at place WIDTH. Returns the highest rate out."""
    fastest = 0.0
    for state in range(bottom, top + 1):
        i, n = state - bottom + WIDTH, float(state)
        up, down = birth(chain, n), death(chain, n)
        room[_STAY, i] = up + down + ending(chain, n)
        fastest = max(fastest, room[_STAY, i])
        if chain.backward:
            room[_FROM_BELOW, i] = down
        else:
            room[_FROM_BELOW, i + 1], room[_FROM_ABOVE, i - 1] = up, down
    room[_FROM_BELOW, top - bottom + WIDTH + 1] = room[_FROM_ABOVE, WIDTH - 1] = 0.0
    return fastest


@inline
def _sweep(
    room: Floats, odd: bool, start: int, stop: int, alike: bool, sums: int, weights: _Weights
) -> None:
    """Step some states. With ``sums`` of 1 or 2, add the old and new iterates to that many."""
    old, new = room[_ODD if odd else _EVEN], room[_EVEN if odd else _ODD]
    below, stay, above = room[_FROM_BELOW], room[_STAY], room[_FROM_ABOVE]
    up, own, down = splat(below[start]), splat(stay[start]), splat(above[start])
    for i in range(start, stop, WIDTH):
        if not alike:
            up, own, down = load(below, i), load(stay, i), load(above, i)
        was = load(old, i)
        now = up * load(old, i - 1) + down * load(old, i + 1) + own * was
        store(new, i, now)
        if sums > 0:
            store(
                room[_INTEGRAL], i, load(room[_INTEGRAL], i) + weights[0] * was + weights[1] * now
            )
        if sums > 1:
            store(room[_END], i, load(room[_END], i) + weights[2] * was + weights[3] * now)


@inline
def _step(room: Floats, odd: bool, cuts: _Cuts, sums: int, weights: _Weights) -> None:
    _sweep(room, odd, cuts[0], cuts[1], False, sums, weights)
    _sweep(room, odd, cuts[1], cuts[2], True, sums, weights)
    _sweep(room, odd, cuts[2], cuts[3], False, sums, weights)


@inline
def _moved_edge(room: Floats, edge: int, outward: int, limit: int, least: float) -> int:
    """Keep one vector of next to nothing at the edge. It takes WIDTH steps to cross that."""
    if any_lane(load(room[_EVEN], edge) > least):
        return edge if edge == limit else edge + outward
    if any_lane(load(room[_EVEN], edge - outward) > least):
        return edge
    store(room[_EVEN], edge, splat(0.0))
    store(room[_ODD], edge, splat(0.0))
    return edge - outward


@subroutine
def _iterate(
    day: Day, room: Floats, span: _Cuts, chances: Window, tails: Floats, least: float
) -> None:
    """``span`` is the first and last vectors with weight, and the stretch whose rates are alike."""
    (first, last, alike_from, alike_to), limit = span, room.shape[1] - 2 * WIDTH
    for i in range(first, last + WIDTH, WIDTH):
        store(room[_INTEGRAL], i, tails[0] * load(room[_EVEN], i))
        store(room[_END], i, at(chances, 0) * load(room[_EVEN], i))
    for k in range(1, high(chances) + 1, 2):
        if k % WIDTH == 1:
            first = _moved_edge(room, first, -WIDTH, WIDTH, least)
            last = _moved_edge(room, last, WIDTH, limit, least)
            if first > last or halted(day, WIDTH * (last - first + WIDTH)):
                return
        stop = last + WIDTH
        middle = min(max(alike_from, first), stop)
        cuts = first, middle, min(max(alike_to, middle), stop), stop
        weights = tails[k], tails[k + 1], at(chances, k), at(chances, k + 1)
        _step(room, False, cuts, 0, weights)
        if k + 1 < chances.low:
            _step(room, True, cuts, 1, weights)
        else:
            _step(room, True, cuts, 2, weights)


@inline
def _alike_states(chain: Chain, bottom: int, top: int) -> tuple[int, int]:
    """The vectors in which all the servers are busy, if the rates there are constant."""
    if chain.impatience or chain.sources < np.inf:
        return 0, 0
    start, stop = max(min(chain.servers, top) - bottom, 0.0), min(chain.capacity, top) - bottom
    return (int(start) // WIDTH + 2) * WIDTH, (int(stop) // WIDTH + 1) * WIDTH


@routine
def _piece(day: Day, chain: Chain, window: Window, time: float, least: float) -> Passage:
    """The start of the time, or all of it."""
    low, top = window.low, high(window)
    usual = birth(chain, float(low)) + death(chain, float(top)) + chain.leaving
    time = min(time, PIECE_EVENTS / usual)
    top = _highest_state(chain, window, time, least, day.floor)
    deaths = 0.0 if chain.backward else most_events(death(chain, float(top)) * time, day.floor)
    bottom = int(max(low - deaths, 0.0))
    length = ((top - bottom) // WIDTH + 3) * WIDTH
    room = empty((_ROWS, length))
    for i in range(0, room.size, WIDTH):
        store(room, i, splat(0.0))
    rate = max(_set_rates(chain, bottom, top, room), _LEAST_EVENTS / time)
    time = min(time, 2 * PIECE_EVENTS / rate)
    for i in range(0, length, WIDTH):
        store(room[_FROM_BELOW], i, load(room[_FROM_BELOW], i) / rate)
        store(room[_FROM_ABOVE], i, load(room[_FROM_ABOVE], i) / rate)
        store(room[_STAY], i, (rate - load(room[_STAY], i)) / rate)

    chances = poisson(rate * time, day.floor)
    tails, tail = empty(high(chances) + 2), 0.0
    for k in range(tails.size - 1, -1, -1):
        tails[k], tail = tail / rate, tail + at(chances, k)
    offset = low - bottom + WIDTH
    for i in range(window.values.size):
        room[_EVEN, offset + i] = window.values[i]
    first, last = offset // WIDTH * WIDTH, (offset + window.values.size - 1) // WIDTH * WIDTH
    alike_from, alike_to = _alike_states(chain, bottom, top)
    _iterate(day, room, (first, last, alike_from, alike_to), chances, tails, least)
    end = trimmed(Window(bottom - WIDTH, room[_END]), least)
    return Passage(end, trimmed(Window(bottom - WIDTH, room[_INTEGRAL]), least * time), time)


@inline
def reach(chain: Chain, time: float, floor: float) -> float:
    """No state far along the line falls by more in this time. It is inf if their rates differ."""
    if chain.impatience or chain.backward or min(chain.capacity, chain.sources) < np.inf:
        return np.inf
    up, down = chain.arrival * time, chain.service * chain.servers * time
    return max(down - up, 0.0) + most_events(up + down, floor) - (up + down)


@routine
def _piece_in_parts(day: Day, chain: Chain, window: Window, time: float, least: float) -> Passage:
    """The same as ``_piece``, but quicker for a long line."""
    short = min(time, PIECE_EVENTS / (chain.arrival + death(chain, chain.servers)))
    fall = reach(chain, short, day.floor)
    if not high(window) - max(chain.servers + fall, window.low) > FAR_REACHES * fall + WIDTH:
        return _piece(day, chain, window, time, least)
    cut = max(int(chain.servers + fall) + 1 - window.low, 1)
    near = _piece(day, chain, Window(window.low, window.values[:cut]), short, least)
    one = _piece(day, chain, exactly(window.low + cut), short, day.floor)
    far = Window(0, window.values[cut:])
    halted(day, int(CONVOLVING * 2 * far.values.size * one.integral.values.size))
    end = plus(near.end, 1.0, convolved(far, one.end))
    integral = plus(near.integral, 1.0, convolved(far, one.integral))
    return Passage(trimmed(end, least), trimmed(integral, least * short), short)


@routine
def advance(day: Day, chain: Chain, window: Window, time: float) -> Passage:
    """It is cut short if the day is ``halted``."""
    least, integral, left = day.floor * largest(window), zeros(0, -1), time
    window = trimmed(window, least)
    while left > _NO_TIME and window.values.size and not halted(day, _PIECE_WORK):
        window, more, used = _piece_in_parts(day, chain, window, left, least)
        integral, left = plus(integral, 1.0, more), left - used
        if left > 0 and chain.arrival:
            steady = steady_state(chain, day.floor, 2.0 * window.values.size + 8 * WIDTH)
            rescale(window, 1.0)
            if steady.values.size and distance(window, steady) < _SETTLED:
                return Passage(steady, plus(integral, left, steady), time)
    return Passage(window, integral, time)
