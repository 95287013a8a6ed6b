"""The response-time distribution of the Markovian queue, over all admitted jobs.

Time is counted in mean service times. The jobs fall into two *parts*: those that have gone by time
t, and those that are still there. Both are sums of positive terms, so both tails are accurate.

As in ``line_counter.py``, m is the total rate of service and θ is the rate at which each waiting
job leaves. A counter I takes its n-th step, or *stage*, at the rate r(n) = m + n·θ, and a job that
joined the line as number l starts its service once I has reached l.

Let I run on after a job's service starts. That service, at rate 1, then ends with stage n with
chance 1 / r(n). A job that joined as number l has left the line with chance
(1 - e^(-θt))·P(I ≤ l - 2) + P(I ≥ l)·l·θ / r(l). So one pass over n gathers both parts.

A ``speedup`` is the total rate of service with 1, 2, 3… jobs present, or None for equal servers.
With one, ``speedup_response_times.py`` does the work, and may take ``seconds`` for one time.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .birth_death import Queue, drain_rate, flows, is_plain, log_waiting, solve, solve_entry
from .line_counter import (
    LEAST_LOG,
    LONGEST_LINE,
    Counter,
    count_above,
    count_between,
    counter_at,
    last_possible,
    likeliest_count,
    log_count,
    longest_line,
    shortest_line,
)
from .linear_rate_sums import MOST_STEPS, LinearRates, birth, death, log_falling, sum_weights
from .measures import job_means
from .rows import QUEUE_ROWS, SERVICE
from .speedup_response_times import lines_to_follow, parts_at, take_steps

_NEGLIGIBLE = 1e-17  # The share of the smaller part that a sum may leave out
_UNDERFLOW = 1e-285  # Sums stop here at the latest, while their terms still have all their digits.
_FEW_STAGES = 100  # About so many stages past the line are worth summing one by one.
_FIRST_REACH = 1.1  # A quantile is first sought up to this many times an exponential time's.


@inline
def exp_remainder(x: float) -> float:
    """Return (e^x - 1 - x) / x, by its series, for |x| < 0.25."""
    total = 0.0
    for n in range(13, 1, -1):
        total = x * (1 + total) * (1 / n)
    return total


@inline
def _two_stages(rate: float, time: float) -> tuple[float, float]:
    """Return the chances that an exponential wait and then a service have, and have not, ended.

    The wait has this ``rate``, the service has the rate 1, and ``time`` has passed.
    """
    slow = min(rate, 1.0) * time  # The time, in means of the slower stage
    apart = abs(rate - 1) * time
    decay = np.exp(-slow)
    overlap = -np.expm1(-apart) / apart if apart else 1.0
    there = decay * (1 + slow * overlap) if decay else 0.0
    if there < 0.9:
        return 1 - there, there

    # 1 - there would cancel. Start from two slow stages, and add what the quicker one gains.
    both_slow = slow * exp_remainder(slow) * decay if slow < 0.25 else 1 - decay * (1 + slow)
    gain = -exp_remainder(-apart) if apart < 0.25 else 1 - overlap
    return both_slow + slow * decay * gain, there


@subroutine
def _log_unfinished(line: LinearRates, low: float, high: float) -> float:
    """Return the log chance that a service outlasts the stages from low + 1 to high.

    Stage n is an exponential time at the rate r(n) = death(line, n). A service has the rate 1,
    which is part of r(n), so the chance is Π (1 - 1 / r(n)) over those stages.
    """
    stages = high - low
    top_rate = death(line, high)
    if stages == 0:
        return 0.0
    if top_rate > 2:
        last_log = math.log1p(-1 / top_rate)
    else:
        last_log = np.log((line.base - 1 + line.each * high) / top_rate)
    if line.each == 0:
        return stages * last_log

    others = (line.base - 1) / line.each + low  # (r(low) - 1) / θ
    everyone = line.base / line.each + low  # r(low) / θ
    return stages * last_log + log_falling(others, stages) - log_falling(everyone, stages)


@subroutine
def _joining(queue: Queue, low: float, high: float) -> float:
    """Return the rate at which jobs join the line in the places from ``low`` to ``high``.

    Place 1 is the head of the line. In the steady state, jobs join in place l as often as a line of
    l jobs gets shorter. That happens at a rate that is linear in l, so the mean length gives the
    sum.
    """
    if low > high:
        return 0.0
    likeliest, total, mean_length = sum_weights(queue.waiting, low, high)
    chance = total * np.exp(log_waiting(queue, likeliest))
    return chance * death(queue.waiting, mean_length)


@subroutine
def _in_service(queue: Queue, n: float) -> float:
    """Return the flow of jobs that have waited, and are in service when the counter I is n.

    I counts the stages since a job arrived. A job that joined the line in place l starts its
    service after l stages, and each later stage may end it. The flow is in jobs for each mean
    service time.
    """
    if n == 0:
        return 0.0

    # The terms of the sum over a job's first place are the weights of a line with one server fewer.
    scale, sources, slope, m, impatience, decay = queue.waiting
    tilted = LinearRates(scale, sources, slope, m - 1, impatience, decay + math.log1p(-1 / m))
    place, total, _ = sum_weights(tilted, 1.0, n)
    largest_log = log_waiting(queue, place) + _log_unfinished(queue.waiting, place, n)
    return m * total * np.exp(largest_log)


@subroutine
def _past_the_line(
    line: LinearRates, counter: Counter, time: float, n: float, count: float
) -> tuple[float, float]:
    """Split P(I > n) by whether a service that is under way at stage n has ended by ``time``.

    I is the number of stages that are over by ``time``, and ``counter`` is its distribution. Stage
    k ends at the rate r(k) = death(line, k), and ends the service too with the chance 1 / r(k).

    ``count`` is P(I = n + 1). Returns the part in which the service has ended, and then the rest.
    """
    # If few stages are likely after n, sum over them one by one.
    if count > _UNDERFLOW and counter.mean < 2 * n + _FEW_STAGES:
        ended, unended = 0.0, 1.0  # The chances for the service, given that I = n
        gone = there = 0.0
        while count > _NEGLIGIBLE * gone / (n + 1) + _UNDERFLOW or n < counter.mean:
            n += 1
            ending = unended / death(line, n)
            ended += ending
            unended -= ending
            gone += count * ended
            there += count * unended
            count *= birth(counter.rates, n) / (n + 1)
        return gone, there

    # The terms in which the service goes on are those of a counter with one server fewer.
    fewer = counter_at(line.base - 1, line.each, time)
    if n + 1 < fewer.mean:
        scale = np.exp(-time - _log_unfinished(line, 0.0, n))
        there = scale * count_above(fewer, n)
    else:
        first_term = count * (1 - 1 / death(line, n + 1))
        _, total, _ = sum_weights(fewer.rates, n + 1, np.inf)
        there = first_term * total
    return max(count_above(counter, n) - there, 0.0), there


@inline
def _first_stage(queue: Queue, counter: Counter) -> float:
    """Return the first stage n worth summing: before it, the line or the count is too unlikely.

    A stage is one step of the ``counter``. A line of n jobs, or a count of n, is too unlikely if
    its log probability is no more than LEAST_LOG.
    """
    shortest = shortest_line(queue, counter, LEAST_LOG)
    if shortest >= counter.mean or log_count(counter, shortest) > LEAST_LOG:
        return shortest

    likeliest = likeliest_count(counter, longest_line(queue, counter, LEAST_LOG))
    if log_count(counter, likeliest) <= LEAST_LOG:
        return max(shortest, likeliest)
    return last_possible(queue, counter, True, likeliest, shortest, LEAST_LOG)


@subroutine
def _line_parts(queue: Queue, time: float) -> tuple[float, float]:
    """Return the flows of jobs that had to wait and by ``time`` have gone, or are still there.

    Both are NaN if the line is too long to sum.

    ``time`` is in mean services since a job arrived, and a flow is in jobs for each mean service.
    """
    if queue.waiting_peak >= LONGEST_LINE:
        return np.nan, np.nan
    line = queue.waiting
    counter = counter_at(line.base, line.each, time)
    stays = np.exp(-counter.elapsed)  # The chance that a job's patience outlasts the time
    leaves = -np.expm1(-counter.elapsed)

    n = first = _first_stage(queue, counter)
    state = np.exp(log_waiting(queue, n))  # P(n jobs wait)
    _, _, admitted = flows(queue)
    below = count_between(counter, 0.0, n - 2)  # P(I ≤ n - 2)
    before = np.exp(log_count(counter, n - 1))  # P(I = n - 1)
    count = np.exp(log_count(counter, n))  # P(I = n)
    # Of the jobs that joined at the places so far, the flows that are in service, and have gone
    serving = _in_service(queue, n - 1)
    departed = max(_joining(queue, 1.0, n - 1) - serving, 0.0)
    gone = there = 0.0
    while True:
        rate = death(line, n)
        finishing = serving / rate
        departed += finishing + n * line.each * state
        serving += line.base * state - finishing
        gone += rate * state * leaves * below + count * departed
        there += rate * state * (before + stays * below) + count * serving

        line_ratio = birth(line, n) / death(line, n + 1) if n < queue.room else 0.0
        count_ratio = birth(counter.rates, n) / (n + 1)
        below += before
        before = count
        count *= count_ratio
        state *= line_ratio

        # What is left out is the product of two tails, each less than a geometric series.
        if line_ratio < 1:
            joining, line_gap = state * death(line, n + 1), 1 - line_ratio
        else:
            joining, line_gap = admitted, 1.0
        chance, count_gap = (count, 1 - count_ratio) if count_ratio < 1 else (1.0, 1.0)
        harmless = _NEGLIGIBLE * min(gone, there) + _UNDERFLOW * admitted
        if not joining * chance > harmless * line_gap * count_gap:
            break
        n += 1
        if n - first > MOST_STEPS or n >= LONGEST_LINE:
            return np.nan, np.nan

    # Add the jobs that join further back than n, and the counts beyond n.
    later = _joining(queue, n + 1, queue.room)
    ended, unended = _past_the_line(line, counter, time, n, count)
    gone += later * leaves * below + (ended + unended) * departed + serving * ended
    return gone, there + later * (before + stays * below) + serving * unended


@inline
def _is_always_full(queue: Queue) -> bool:
    """Return whether the line is too long ever to run out during a job's service."""
    shortest, _, behind = lines_to_follow(queue)
    return shortest > behind


@inline
def _as_servers(queue: Queue) -> Queue:
    """Solve a queue with a speedup anew, as m equal servers that share the speedup's last rate.

    The two are alike if the line never runs out.

    m is ``queue.servers``, the most jobs that share the service. The result's unit of time is the
    mean service at one of those equal servers.
    """
    m = queue.servers
    load = queue.serving.scale
    patience = 1 / queue.waiting.each
    service = queue.waiting.base / m
    sources = queue.serving.sources if queue.serving.slope else np.inf
    return solve(load, service, m, m + queue.room, sources, patience, None)


@routine
def response_parts(
    queue: Queue, speedup: Floats | None, time: float, seconds: float, progress: Ints
) -> tuple[float, float]:
    """Return the shares of admitted jobs that have gone, and that are still there, after ``time``.

    ``time`` is in mean services. ``speedup`` is the list of total service rates that the queue was
    solved with, or None. Only with one does ``seconds`` limit the computing time. Both shares are
    NaN if the queue is too large, or the work too long.
    """
    if queue.overloaded:  # A job goes only when its patience runs out.
        elapsed = queue.waiting.each * time if queue.waiting.each else 0.0
        return -np.expm1(-elapsed), np.exp(-elapsed)
    if time == 0 or time == np.inf:
        return (1.0, 0.0) if time else (0.0, 1.0)
    if speedup is not None:
        if not _is_always_full(queue):
            return parts_at(take_steps(queue, speedup, time, seconds, progress), time)
        time = time * (queue.waiting.base / queue.servers)
        queue = _as_servers(queue)

    # The chances for a job that is served at once
    done = -np.expm1(-time)
    undone = np.exp(-time)
    if queue.backlog == 0:
        return done, undone

    delayed, _, admitted = flows(queue)
    if is_plain(queue):
        gone, there = _two_stages(drain_rate(queue), time)
        gone, there = delayed * gone, delayed * there
    else:
        gone, there = _line_parts(queue, time)
    return (queue.direct * done + gone) / admitted, (queue.direct * undone + there) / admitted


@inline
def shortfall(gone: float, there: float, level: float) -> float:
    """Return a ratio that is over 1 if the share of jobs that have ``gone`` is under ``level``.

    ``there`` is 1 - ``gone``. The ratio is of the smaller shares, which are the more accurate.
    """
    if level > 0.5:
        return there / (1 - level)
    return level / gone if level else 0.0


@routine
def _stepped_quantile(
    queue: Queue, speedup: Floats, level: float, guess: float, seconds: float, progress: Ints
) -> float:
    """Return the time by which the share ``level`` of jobs have gone, in a queue with a speedup.

    A job's chain is stepped up to a horizon, which starts near ``guess`` and doubles until it is
    past the answer. Those steps then serve every trial of the search.

    Times are in mean services. The job's chain is the Markov chain of what becomes of one job.
    ``seconds`` limits the computing time for each horizon.
    """
    horizon = _FIRST_REACH * guess
    while True:
        steps = take_steps(queue, speedup, horizon, seconds, progress)
        gone, there = parts_at(steps, horizon)
        if not shortfall(gone, there, level) > 1:
            break
        horizon *= 2

    bracket = first_trial(horizon / _FIRST_REACH, horizon)
    while is_open(bracket):
        gone, there = parts_at(steps, bracket.trial)
        bracket = narrowed(bracket, -np.log(shortfall(gone, there, level)))
    return bracket.high


@routine
def _quantile(
    queue: Queue, speedup: Floats | None, level: float, seconds: float, progress: Ints
) -> float:
    """Return the time, in mean services, by which the share ``level`` of jobs have gone.

    ``seconds`` limits the computing time for each trial, if the queue has a ``speedup``.
    """
    # The guess is the quantile of an exponential time with the same mean.
    guess = -job_means(queue, speedup).response * math.log1p(-level) if level else 0.0
    if not 0 < guess < np.inf:
        return guess
    if speedup is not None and not (queue.overloaded or _is_always_full(queue)):
        return _stepped_quantile(queue, speedup, level, guess, seconds, progress)

    bracket = first_trial(guess, np.inf)
    while is_open(bracket) and not stopped(progress, 0):
        gone, there = response_parts(queue, speedup, bracket.trial, seconds, progress)
        bracket = narrowed(bracket, -np.log(shortfall(gone, there, level)))
    return bracket.high


@kernel
def response_each(
    table: Floats, out: Floats, start: int, stop: int, progress: Ints,
    speedup: Floats | None, inverse: bool, seconds: float,
) -> int:  # fmt: skip
    """Fill in out[0] with each queue's share of jobs that are gone by a time, or its ``inverse``.

    ``table`` has a column for each queue: the arguments of ``mmc``, and then the time, or for the
    inverse the share. Returns the first queue that is out of reach, or -1.

    ``speedup`` is the total rate of service with 1, 2, 3… jobs present, or None. With one, a queue
    is out of reach if one time would take more than about ``seconds`` to compute.
    """
    for i in range(start, stop):
        queue = solve_entry(table, i, speedup)
        service = table[SERVICE, i]
        asked = table[QUEUE_ROWS, i]
        if inverse:
            out[0, i] = _quantile(queue, speedup, asked, seconds, progress) / service
        else:
            gone, there = response_parts(queue, speedup, asked * service, seconds, progress)
            out[0, i] = 1 - there if there < 0.5 else gone

        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
