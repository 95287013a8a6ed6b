"""The response-time distribution where the total rate comes from a ``speedup``, α(1)…α(m).

Up to m jobs share that rate equally, and the rest wait in order of arrival. Later arrivals change a
job's speed, so its fate is a Markov chain, which is stepped at one uniform rate. The probability of
each of its states, or the state's *mass*, is in one of two arrays:

    serving[_FIRST + n]       the job is in service, with n jobs present
    waiting[a, _FIRST + b]    the job waits, with a jobs ahead of it in the line and b behind

The last row of ``waiting`` stays 0. In a plain queue, whose line has no limit and no impatience,
the wait is exponential, so one row stands for them all. Jobs far behind can't change a job's speed
before it is done, so they are not counted. The shares of jobs that have gone after each step then
give the shares at any time, as a Poisson mixture. Time is counted in mean service times.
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
from .line_counter import Counter, count_above, counter_at, log_count, longest_line, shortest_line
from .linear_rate_sums import birth, death
from .measures import job_means

_STEP_SECONDS = 1e-7  # Seconds for one step, whatever its states
_STATE_SECONDS = 6e-10  # Seconds for one state in one step
MOST_STATES = 1e7  # A larger chain is out of reach.
_MOST_STEPS = MOST_STATES * 10  # So is a chain that is expected to need more steps.
_RARE_LOG = -70.0  # A line with a smaller log probability, given that some job waits, is left out.
# This many times m + 1 jobs behind a job all leave before it does with a chance under e^-32.
_BEHIND = 32
_NONE_LEFT = 1e-30  # The steps end once a smaller share of the jobs is still there.
_NEGLIGIBLE = 1e-17  # What later steps may add to the smaller of the two shares, relatively
_DENORMAL = 1e-290  # Smaller masses are dropped, since they would slow the arithmetic.
_LAST_JOB = 70  # In mean response times: about when the last job has gone.
_FIRST_ROOM = 1024  # The steps whose shares there is room for at first

# The rows of ``chances``, which say what may happen in one step. For a job in service with n
# present, [row, _FIRST + n] is the chance that another job arrives (_UP), that another goes
# (_DOWN), or that its own service ends (_OWN). [_JOINS, _FIRST + l - 1] is the chance that a job
# joins a line of l.
_UP, _DOWN, _OWN, _JOINS, _CHANCE_ROWS = range(5)
_GONE, _THERE = 0, 1  # The columns of ``Steps.shares``
_FIRST = WIDTH  # Each row starts with a vector of zeros, so that every state has neighbours.


class Steps(NamedTuple):
    """The shares of jobs that have gone, and that are still there, after each step."""

    shares: Floats  # (steps, 2); empty if they were out of reach
    rate: float  # The steps in unit time
    weights: Floats  # (steps,): scratch space for the Poisson probability of each step


class _Plan(NamedTuple):
    """The size of a job's chain, and its rates."""

    rate: float  # The steps in unit time
    births: float  # The highest arrival rate that any state is given
    rows: float  # The rows of ``waiting`` that are in use
    behind: float  # The most jobs behind that are counted
    longest: float  # The longest line that is followed


@inline
def lines_to_follow(queue: Queue) -> tuple[float, float, float]:
    """Return the shortest and the longest likely lines, and how many jobs behind a job matter.

    All three are numbers of jobs. The two lines are 0 if no job ever waits.
    """
    shortest = longest = 0.0
    if queue.backlog > 0:
        any_counter = counter_at(1.0, 0.0, 0.0)
        least = _RARE_LOG + np.log(queue.backlog)
        shortest = shortest_line(queue, any_counter, least)
        longest = longest_line(queue, any_counter, least)
    return shortest, longest, _BEHIND * (queue.servers + 1)


@inline
def _plan_chain(queue: Queue, speedup: Floats) -> _Plan:
    """Choose which states of a job's chain to follow, and the uniform rate of its steps.

    The chain follows one job, by the jobs that are ahead of it, behind it or sharing its service.
    speedup[n - 1] is the total rate of service with n jobs present.
    """
    shortest, longest, behind = lines_to_follow(queue)
    fastest = 0.0
    for n in range(int(queue.servers)):
        fastest = max(fastest, speedup[n])
    births = birth(queue.waiting, shortest - 1) if shortest > 1 else birth(queue.serving, 1.0)
    if is_plain(queue):
        longest = min(longest, behind + WIDTH)

    # A hair over the greatest rate, so that rounding leaves no chance of staying negative.
    rate = (births + fastest + queue.waiting.each * longest) * (1 + 1e-9)
    rows = min(longest, 1.0) if is_plain(queue) else longest
    return _Plan(rate, births, rows, min(behind, longest), longest)


@inline
def _flushed(mass: Lanes) -> Lanes:
    """Return the masses, with 0 in place of any that are nearly denormal."""
    return where(mass > _DENORMAL, mass, splat(0.0))


@subroutine
def _admit(queue: Queue, speedup: Floats, serving: Floats, waiting: Floats) -> None:
    """Fill in ``serving`` and ``waiting`` with the chance that a new job starts in each state.

    serving[_FIRST + n] is for a job that is served at once, and makes n jobs present. waiting[a,
    _FIRST] is for one that has a jobs ahead of it in the line, and none yet behind. In a plain
    queue, whose line has no limit and no impatience, one row stands for all the waiting jobs.
    """
    delayed, _, admitted = flows(queue)
    for ahead in range(len(waiting) - 1):
        place = ahead + 1.0
        joining = death(queue.waiting, place) * np.exp(log_waiting(queue, place))
        waiting[ahead, _FIRST] = (delayed if is_plain(queue) else joining) / admitted

    # The flow of arrivals that make n jobs present equals the flow of services with n present.
    log_state = queue.serving_log
    for n in range(1, int(queue.servers) + 1):
        service = speedup[n - 1]
        log_state += np.log(birth(queue.serving, n - 1.0) / service)
        if admitted:
            serving[_FIRST + n] = service * np.exp(log_state) / admitted
        else:  # In the limit of no arrivals, a job is alone.
            serving[_FIRST + n] = 1.0 if n == 1 else 0.0


@subroutine
def _set_chances(
    queue: Queue, speedup: Floats, plan: _Plan, behind: int, longest: int, chances: Floats
) -> None:
    """Fill in ``chances`` with the chance of each event in one step.

    A job in service has at most ``behind`` jobs waiting, and no job joins a line of ``longest``.
    Arrival rates are capped at ``plan.births``: any state with a higher one is too rare to matter.

    For a job in service with n present, column _FIRST + n has the chances that another job arrives
    (row _UP), that another goes (_DOWN), and that its own service ends (_OWN). In the row _JOINS,
    column _FIRST + l - 1 has the chance that a job joins a line of l. ``chances`` must start as 0.
    """
    m = int(queue.servers)
    for n in range(1, m + behind + 1):
        sharing = min(n, m)
        own_rate = speedup[sharing - 1] / sharing
        chances[_OWN, _FIRST + n] = own_rate / plan.rate
        others_rate = own_rate * (sharing - 1) + max(n - m, 0) * queue.waiting.each
        chances[_DOWN, _FIRST + n] = others_rate / plan.rate
        arrival_rate = min(birth(queue.serving, float(n)), plan.births)
        chances[_UP, _FIRST + n] = arrival_rate / plan.rate * (n < m + behind)

    for line in range(1, longest):
        arrival_rate = min(birth(queue.waiting, float(line)), plan.births)
        chances[_JOINS, _FIRST + line - 1] = arrival_rate / plan.rate


@inline
def _step_serving(chances: Floats, old: Floats, new: Floats, states: int) -> tuple[float, float]:
    """Step the first ``states`` masses of a job in service, from ``old`` into ``new``.

    Returns the mass whose service ends in this step, and the total mass before the step.

    A mass is a probability: old[_FIRST + n] is that of being in service with n jobs present.
    ``chances`` has each state's chances of an arrival, another's departure and the job's own.
    """
    up = chances[_UP]
    down = chances[_DOWN]
    own = chances[_OWN]
    finished = splat(0.0)
    there = splat(0.0)
    for i in range(_FIRST, _FIRST + states, WIDTH):
        mass = load(old, i)
        moved = load(old, i - 1) * load(up, i - 1)
        moved += load(old, i + 1) * load(down, i + 1)
        staying = 1 - load(own, i) - load(down, i) - load(up, i)
        store(new, i, _flushed(moved + mass * staying))
        finished += mass * load(own, i)
        there += mass
    return lane_sum(finished), lane_sum(there)


@inline
def _step_waiting(
    queue: Queue, rate: float, joins: Floats, old: Floats, new: Floats, counted: int, longest: int
) -> float:
    """Step the masses of a waiting job from ``old`` into ``new``, and return their old total.

    ``rate`` is the steps in unit time, and ``joins`` is the row _JOINS of the chances. A row has
    ``counted`` states, and the last keeps any mass that gains more jobs behind. No line is longer
    than ``longest``.

    A mass is a probability: old[a, _FIRST + b] is that of waiting with a jobs ahead and b behind.
    """
    one_leaves = queue.waiting.each / rate
    there = splat(0.0)
    plain = is_plain(queue)
    for a in range(len(old) - 1):
        # The chances of moving up from this row, and from the next one into it
        moves_up = (drain_rate(queue) if plain else death(queue.waiting, float(a))) / rate
        next_moves_up = death(queue.waiting, a + 1.0) / rate
        row = old[a]
        stop = min(counted, longest - a)
        for i in range(_FIRST, _FIRST + stop, WIDTH):
            mass = load(row, i)
            leaving = one_leaves * count_from(i - _FIRST + 1.0)  # The job itself, or one behind it
            moved = load(row, i - 1) * load(joins, a + i - 1) + load(row, i + 1) * leaving
            moved += load(old[a + 1], i) * next_moves_up
            staying = 1 - moves_up - leaving - load(joins, a + i)
            store(new[a], i, _flushed(moved + mass * staying))
            there += mass

        last = _FIRST + counted - 1
        new[a, last] += row[last] * joins[a + last]
    return lane_sum(there)


@routine
def _with_room(shares: Floats, k: int) -> Floats:
    """Return ``shares`` if it has a row k, or else a copy that is twice as long."""
    if k < len(shares):
        return shares
    longer = empty((2 * k, 2))
    for i in range(k):
        longer[i, _GONE] = shares[i, _GONE]
        longer[i, _THERE] = shares[i, _THERE]
    return longer


@routine
def _run_chain(
    queue: Queue, speedup: Floats, plan: _Plan, steps: Counter, most_steps: float, progress: Ints
) -> Steps:
    """Step a job's chain until later steps can't matter, and return the shares after each step.

    ``steps`` is the distribution of the number of steps in the time that is wanted. The shares are
    empty if it takes over ``most_steps``, or is interrupted.

    The chain follows what becomes of one job, with the states and the rate in ``plan``. The shares
    are the chances that the job has gone, and that it is still there.
    """
    m = int(queue.servers)
    rate = plan.rate
    counted = -(-int(plan.behind) // WIDTH) * WIDTH  # Rounded up to whole vectors
    longest = int(plan.longest)
    chances = zero_rows(_CHANCE_ROWS, m + counted + longest + 3 * WIDTH)
    serving = zero_rows(2, m + counted + 3 * WIDTH)  # The two rows take turns as old and new.
    waiting = zero_rows(int(plan.rows) + 1, counted + 2 * WIDTH)
    new_waiting = zero_rows(int(plan.rows) + 1, counted + 2 * WIDTH)
    _set_chances(queue, speedup, plan, min(counted, longest), longest, chances)
    _admit(queue, speedup, serving[0], waiting)
    # The chance that the first job in the line starts its service in a step
    starts = (drain_rate(queue) if is_plain(queue) else queue.waiting.base) / rate

    shares = empty((_FIRST_ROOM, 2))
    departed = 0.0
    gone = there = 0.0  # Lower bounds on the two shares at the time, from every WIDTH-th step
    k = 0
    while k < most_steps and not stopped(progress, 0):
        reached = min(counted, (k // WIDTH + 2) * WIDTH)  # A step adds at most one job behind.
        new_serving = serving[1 - k % 2]
        finished, in_service = _step_serving(chances, serving[k % 2], new_serving, m + reached + 1)
        in_line = _step_waiting(
            queue, rate, chances[_JOINS], waiting, new_waiting, reached, longest
        )
        for i in range(_FIRST, _FIRST + reached, WIDTH):
            starting = starts * load(waiting[0], i)
            store(new_serving, m + i, load(new_serving, m + i) + starting)

        shares = _with_room(shares, k)
        shares[k, _GONE] = departed
        shares[k, _THERE] = in_service + in_line

        # Past the mean, the chances of more steps add up to less than a geometric series.
        chance = np.exp(log_count(steps, float(k))) if k % WIDTH == 0 else 0.0
        gone += chance * departed
        there += chance * shares[k, _THERE]
        enough = False
        if k % WIDTH == 0 and k > steps.mean:
            enough = chance <= _NEGLIGIBLE * min(gone, there) * (1 - steps.mean / (k + 1))
        if shares[k, _THERE] < _NONE_LEFT or enough:
            return Steps(shares[: k + 1], rate, empty(k + 1))

        departed += finished + in_line * queue.waiting.each / rate
        waiting, new_waiting = new_waiting, waiting
        k += 1
    return Steps(empty((0, 2)), rate, empty(0))


@routine
def take_steps(queue: Queue, speedup: Floats, time: float, seconds: float, progress: Ints) -> Steps:
    """Step the Markov chain of one job's fate, far enough to answer for any time up to ``time``.

    ``time`` is in mean services, and ``parts_at`` reads the answers from the result. Its shares are
    empty if the chain is too large, is expected to take more than ``seconds`` to compute, or is
    interrupted.
    """
    plan = _plan_chain(queue, speedup)
    states = int(queue.servers) + (plan.rows + 1) * plan.behind
    steps = counter_at(plan.rate, 0.0, time)
    until_all_gone = _LAST_JOB * job_means(queue, speedup).response * plan.rate
    expected_steps = min(steps.mean, until_all_gone)
    affordable_steps = seconds / (_STEP_SECONDS + _STATE_SECONDS * states)
    if not (states < MOST_STATES and expected_steps < min(affordable_steps, _MOST_STEPS)):
        return Steps(empty((0, 2)), plan.rate, empty(0))
    return _run_chain(queue, speedup, plan, steps, 2 * affordable_steps, progress)


@subroutine
def parts_at(steps: Steps, time: float) -> tuple[float, float]:
    """Return the shares of jobs that have gone, and that are still there, after ``time``.

    ``time`` is in mean services, and no more than the time that the ``steps`` were taken for. Both
    shares are NaN if ``steps.shares`` is empty. ``steps.weights`` is overwritten.
    """
    shares = steps.shares
    counter = counter_at(steps.rate, 0.0, time)
    last = len(shares) - 1
    if last < 0:
        return np.nan, np.nan

    gone = count_above(counter, float(last)) * shares[last, _GONE]
    there = 0.0
    low, high = poisson_weights(counter.mean, _DENORMAL, 0, steps.weights)
    for k in range(low, high):
        gone += steps.weights[k] * shares[k, _GONE]
        there += steps.weights[k] * shares[k, _THERE]
    return gone, there
