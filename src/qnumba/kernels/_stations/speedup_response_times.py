"""The response-time distribution where the total rate comes from a table, α(1)…α(m).

Up to m jobs share that rate equally, and the rest wait in order of arrival. Later arrivals change a
job's speed, so its fate is a Markov chain, which is stepped at one uniform rate:

    serving[n]       it is in service, with n jobs present
    waiting[a, b]    it waits, with a jobs ahead of it in the line and b behind

In a plain queue the wait is exponential, so one row of ``waiting`` stands for them all. Jobs far
behind can't change its speed before it is done, so they are not counted. The shares that have gone
after each step then give those at any time, as a Poisson mixture.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    Lanes,
    count_from,
    lane_sum,
    load,
    splat,
    store,
    where,
)
from qnumba.kernels._numerics.padded_rows import zero_rows
from qnumba.kernels._numerics.poisson import poisson_weights

from .birth_death import Queue, drain_rate, flows, is_plain, log_waiting
from .line_counter import count_above, counter_at, last_possible, log_count, longest_line
from .linear_rate_sums import birth, death
from .measures import job_means

_STEP_SECONDS, _STATE_SECONDS = 1e-7, 6e-10  # For a step, and more for each state; measured.
MOST_STATES = 1e7
_RARE_LOG = -70.0  # A line that is less likely than this is left out.
_BEHIND = 32  # Times m + 1. So many all leave before the job does with a chance under e^-32.
_NONE_LEFT = 1e-30
_NEGLIGIBLE = 1e-17  # Of the smaller part.
_DENORMAL = 1e-290  # Smaller masses are dropped, since they would slow the arithmetic.
_LAST_JOB = 70  # In mean response times: about when the last job has gone.
_UP, _DOWN, _OWN, _JOINS, _RATES = range(5)  # Chances in a step. The last is by the line's length.
_GONE, _THERE = 0, 1
_FIRST = WIDTH  # Each row starts with a vector of zeros, so that every state has neighbours.


class Steps(NamedTuple):
    """The shares of jobs that have gone, and are still there, after each step."""

    shares: Floats  # (steps, 2); empty if they were out of reach
    rate: float
    weights: Floats  # Room for one on each step


@inline
def lines_to_follow(queue: Queue) -> tuple[float, float, float]:
    """The shortest and the longest line that matter, and the most jobs behind that do."""
    shortest = longest = 0.0
    if queue.backlog > 0:
        counter, least = counter_at(1.0, 0.0, 0.0), _RARE_LOG + np.log(queue.backlog)
        shortest = last_possible(queue, counter, False, queue.waiting_peak, 1.0, least)
        longest = longest_line(queue, counter, least)
    return shortest, longest, _BEHIND * (queue.servers + 1)


@inline
def _flushed(x: Lanes) -> Lanes:
    return where(x > _DENORMAL, x, splat(0.0))


@subroutine
def _admit(queue: Queue, speedup: Floats, serving: Floats, waiting: Floats) -> None:
    """Fill in where a job starts."""
    delayed, _, admitted = flows(queue)
    for a in range(len(waiting) - 1):
        joining = death(queue.waiting, a + 1.0) * np.exp(log_waiting(queue, a + 1.0))
        waiting[a, _FIRST] = (delayed if is_plain(queue) else joining) / admitted
    log_state = queue.serving_log
    for n in range(1, int(queue.servers) + 1):
        log_state += np.log(birth(queue.serving, n - 1.0) / speedup[n - 1])
        serving[_FIRST + n] = speedup[n - 1] * np.exp(log_state) / admitted if admitted else n == 1


@subroutine
def _set_chances(
    queue: Queue,
    speedup: Floats,
    births: float,
    rate: float,
    behind: int,
    longest: int,
    out: Floats,
) -> None:
    """No state has more than ``births``; any that should is too rare to matter."""
    m = int(queue.servers)
    for n in range(1, m + behind + 1):
        own = speedup[min(n, m) - 1] / min(n, m)
        out[_OWN, _FIRST + n] = own / rate
        out[_DOWN, _FIRST + n] = (own * (min(n, m) - 1) + max(n - m, 0) * queue.waiting.each) / rate
        out[_UP, _FIRST + n] = min(birth(queue.serving, float(n)), births) / rate * (n < m + behind)
    for line in range(1, longest):
        out[_JOINS, _FIRST + line - 1] = min(birth(queue.waiting, float(line)), births) / rate


@inline
def _step_serving(chances: Floats, old: Floats, new: Floats, states: int) -> tuple[float, float]:
    """Returns the mass that finishes, and the mass that there was."""
    up = chances[_UP]
    down = chances[_DOWN]
    own = chances[_OWN]
    finished = splat(0.0)
    there = splat(0.0)
    for i in range(_FIRST, _FIRST + states, WIDTH):
        mass, moved = load(old, i), load(old, i - 1) * load(up, i - 1)
        moved += load(old, i + 1) * load(down, i + 1)
        store(new, i, _flushed(moved + mass * (1 - load(own, i) - load(down, i) - load(up, i))))
        finished, there = finished + mass * load(own, i), there + mass
    return lane_sum(finished), lane_sum(there)


@inline
def _step_waiting(
    queue: Queue, rate: float, joins: Floats, old: Floats, new: Floats, counted: int, longest: int
) -> float:
    """Returns the mass that there was. Those that gain more than ``counted`` behind keep that."""
    own, there, plain = queue.waiting.each / rate, splat(0.0), is_plain(queue)
    for a in range(len(old) - 1):
        ahead = (drain_rate(queue) if plain else death(queue.waiting, float(a))) / rate
        next_ahead = death(queue.waiting, a + 1.0) / rate
        row = old[a]
        stop = min(counted, longest - a)
        for i in range(_FIRST, _FIRST + stop, WIDTH):
            mass, leaving = load(row, i), own * count_from(i - _FIRST + 1.0)
            moved = load(row, i - 1) * load(joins, a + i - 1) + load(row, i + 1) * leaving
            moved += load(old[a + 1], i) * next_ahead
            store(new[a], i, _flushed(moved + mass * (1 - ahead - leaving - load(joins, a + i))))
            there += mass
        last = _FIRST + counted - 1
        new[a, last] += row[last] * joins[a + last]
    return lane_sum(there)


@routine
def take_steps(queue: Queue, speedup: Floats, time: float, seconds: float, progress: Ints) -> Steps:
    """As many as serve for any time up to this one, unless that would take over ``seconds``."""
    (shortest, longest, behind), m, fastest = lines_to_follow(queue), int(queue.servers), 0.0
    for n in range(m):
        fastest = max(fastest, speedup[n])
    births = birth(queue.waiting, shortest - 1) if shortest > 1 else birth(queue.serving, 1.0)
    if is_plain(queue):
        longest = min(longest, behind + WIDTH)
    # A hair over the greatest rate, so that rounding leaves no chance of staying negative.
    rate = (births + fastest + queue.waiting.each * longest) * (1 + 1e-9)
    rows, behind = min(longest, 1.0) if is_plain(queue) else longest, min(behind, longest)
    states, steps = m + (rows + 1) * behind, counter_at(rate, 0.0, time)
    expected = min(steps.mean, _LAST_JOB * job_means(queue, speedup).response * rate)
    most = seconds / (_STEP_SECONDS + _STATE_SECONDS * states)
    if not (states < MOST_STATES and expected < min(most, MOST_STATES * 10)):
        return Steps(empty((0, 2)), rate, empty(0))

    counted, lines = -(-int(behind) // WIDTH) * WIDTH, int(longest)
    chances = zero_rows(_RATES, m + counted + lines + 3 * WIDTH)
    serving = zero_rows(2, m + counted + 3 * WIDTH)
    old = zero_rows(int(rows) + 1, counted + 2 * WIDTH)
    new = zero_rows(int(rows) + 1, counted + 2 * WIDTH)
    _set_chances(queue, speedup, births, rate, min(counted, lines), lines, chances)
    _admit(queue, speedup, serving[0], old)
    starts = (drain_rate(queue) if is_plain(queue) else queue.waiting.base) / rate
    shares, out, gone, there, k = empty((1024, 2)), 0.0, 0.0, 0.0, 0
    while k < 2 * most and not stopped(progress, 0):
        reached, served = min(counted, (k // WIDTH + 2) * WIDTH), serving[1 - k % 2]
        finished, in_service = _step_serving(chances, serving[k % 2], served, m + reached + 1)
        in_line = _step_waiting(queue, rate, chances[_JOINS], old, new, reached, lines)
        for i in range(_FIRST, _FIRST + reached, WIDTH):
            store(served, m + i, load(served, m + i) + starts * load(old[0], i))
        shares = _with_room(shares, k)
        shares[k, _GONE], shares[k, _THERE] = out, in_service + in_line
        chance = np.exp(log_count(steps, float(k))) if k % WIDTH == 0 else 0.0
        gone, there = gone + chance * out, there + chance * shares[k, _THERE]
        enough = k % WIDTH == 0 and chance <= _NEGLIGIBLE * min(gone, there) * (
            1 - steps.mean / (k + 1)
        )
        if shares[k, _THERE] < _NONE_LEFT or (k > steps.mean and enough):
            return Steps(shares[: k + 1], rate, empty(k + 1))
        out += finished + in_line * queue.waiting.each / rate
        old, new, k = new, old, k + 1
    return Steps(empty((0, 2)), rate, empty(0))


@routine
def _with_room(shares: Floats, k: int) -> Floats:
    if k < len(shares):
        return shares
    longer = empty((2 * k, 2))
    for i in range(k):
        longer[i, _GONE], longer[i, _THERE] = shares[i, _GONE], shares[i, _THERE]
    return longer


@subroutine
def parts_at(steps: Steps, time: float) -> tuple[float, float]:
    """The shares of jobs that have gone, and that are still there; NaN if they are not known."""
    shares, counter, last = steps.shares, counter_at(steps.rate, 0.0, time), len(steps.shares) - 1
    if last < 0:
        return np.nan, np.nan
    gone, there = count_above(counter, float(last)) * shares[last, _GONE], 0.0
    low, high = poisson_weights(counter.mean, _DENORMAL, 0, steps.weights)
    for k in range(low, high):
        gone += steps.weights[k] * shares[k, _GONE]
        there += steps.weights[k] * shares[k, _THERE]
    return gone, there
