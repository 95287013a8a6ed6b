"""The response-time distribution where the total rate comes from a table, α(1)…α(m).

Up to m jobs share that rate equally, and the rest wait in order of arrival. Later arrivals change a
job's speed, so its fate is a Markov chain, which is stepped at one uniform rate:

    serving[n]       it is in service, with n jobs present
    waiting[a, b]    it waits, with a jobs ahead of it in the line and b behind

In a plain queue the wait is exponential, so one row of ``waiting`` stands for them all.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import routine, subroutine

from .birth_death import Queue, drain_rate, flows, is_plain, log_waiting
from .line_counter import count_above, counter_at, log_count, longest_line
from .linear_rate_sums import birth, death
from .measures import job_means

_STEP_SECONDS, _STATE_SECONDS = 1.5e-7, 3e-9  # For a step, and more for each state; measured.
MOST_STATES = 1e7
_RARE_LOG = -70.0  # A line that is less likely than this is left out.
_NONE_LEFT = 1e-30
_NEGLIGIBLE = 1e-17  # Of the smaller part.
_DENORMAL = 1e-290  # Smaller masses are dropped, since they would slow the arithmetic.
_LAST_JOB = 70  # In mean response times: about when the last job has gone.


@subroutine
def _admit(queue: Queue, speedup: Floats, serving: Floats, waiting: Floats) -> None:
    """Fill in where a job starts."""
    delayed, _, admitted = flows(queue)
    for n in range(serving.size):
        serving[n] = 0.0
    for a in range(len(waiting)):
        for b in range(waiting.shape[1]):
            waiting[a, b] = 0.0
        joining = death(queue.waiting, a + 1.0) * np.exp(log_waiting(queue, a + 1.0))
        waiting[a, 0] = (delayed if is_plain(queue) else joining) / admitted
    log_state = queue.serving_log
    for n in range(1, int(queue.servers) + 1):
        log_state += np.log(birth(queue.serving, n - 1.0) / speedup[n - 1])
        serving[n] = speedup[n - 1] * np.exp(log_state) / admitted if admitted else n == 1


@subroutine
def _step_serving(queue: Queue, speedup: Floats, tick: float, old: Floats, new: Floats) -> float:
    """Fill in the next masses. Returns the mass that finishes."""
    m, finished = int(queue.servers), 0.0
    for n in range(new.size):
        new[n] = 0.0
    for n in range(1, old.size):
        if old[n] > _DENORMAL:
            sharing = min(n, m)
            own = speedup[sharing - 1] / sharing * tick
            down = own * (sharing - 1) + (n - sharing) * queue.waiting.each * tick
            up = birth(queue.serving, float(n)) * tick if n + 1 < old.size else 0.0
            finished += old[n] * own
            new[n - 1] += old[n] * down
            new[n] += old[n] * (1 - own - down - up)
            new[min(n + 1, old.size - 1)] += old[n] * up
    return finished


@subroutine
def _step_waiting(queue: Queue, tick: float, old: Floats, new: Floats, serving: Floats) -> float:
    """Fill in the next masses, and add to ``serving``. Returns the mass that leaves the line."""
    line, longest, left, own = queue.waiting, old.shape[1], 0.0, queue.waiting.each * tick
    for a in range(len(old)):
        ahead = (drain_rate(queue) if is_plain(queue) else death(line, float(a))) * tick
        for b in range(longest):
            new[a, b] = 0.0
        for b in range(longest - a):
            mass = old[a, b]
            if mass > _DENORMAL:
                up = birth(line, a + b + 1.0) * tick if a + b + 1 < longest else 0.0
                left += mass * own
                if a:
                    new[a - 1, b] += mass * ahead
                else:
                    serving[int(queue.servers) + b] += mass * ahead
                new[a, max(b - 1, 0)] += mass * own * b
                new[a, b] += mass * (1 - ahead - own * (b + 1) - up)
                new[a, min(b + 1, longest - 1)] += mass * up
    return left


@subroutine
def _total(serving: Floats, waiting: Floats) -> float:
    total = 0.0
    for n in range(serving.size):
        total += serving[n]
    for a in range(len(waiting)):
        for b in range(waiting.shape[1] - a):
            total += waiting[a, b]
    return total


@routine
def shared_service_parts(
    queue: Queue, speedup: Floats, time: float, seconds: float, progress: Ints
) -> tuple[float, float]:
    """The shares of jobs that have gone, and that are still there; NaN past ``seconds``."""
    m, longest, fastest = int(queue.servers), 0.0, 0.0
    if queue.backlog > 0:
        longest = longest_line(queue, counter_at(1.0, 0.0, 0.0), _RARE_LOG + np.log(queue.backlog))
    for n in range(m):
        fastest = max(fastest, speedup[n])
    # A hair over the greatest rate, so that rounding leaves no chance of staying negative.
    rate = (birth(queue.serving, 1.0) + fastest + queue.waiting.each * longest) * (1 + 1e-9)
    rows = min(longest, 1.0) if is_plain(queue) else longest
    states, steps = m + longest + rows * longest, counter_at(rate, 0.0, time)
    expected = min(steps.mean, _LAST_JOB * job_means(queue, speedup).response * rate)
    most = seconds / (_STEP_SECONDS + _STATE_SECONDS * states)
    if not (states < MOST_STATES and expected < most):
        return np.nan, np.nan

    serving, waiting = empty((2, m + int(longest) + 1)), empty((2, int(rows), int(longest)))
    _admit(queue, speedup, serving[0], waiting[0])
    k, out, gone, there = 0, 0.0, 0.0, 0.0
    while True:
        old, new = k % 2, 1 - k % 2
        chance, left = np.exp(log_count(steps, float(k))), _total(serving[old], waiting[old])
        gone, there = gone + chance * out, there + chance * left
        enough = chance <= _NEGLIGIBLE * min(gone, there) * (1 - steps.mean / (k + 1))
        if left < _NONE_LEFT or (k > steps.mean and enough) or stopped(progress, 0):
            return gone + count_above(steps, float(k)) * out, there
        if k > 2 * most:
            return np.nan, np.nan
        out += _step_serving(queue, speedup, 1 / rate, serving[old], serving[new])
        out += _step_waiting(queue, 1 / rate, waiting[old], waiting[new], serving[new])
        k += 1
