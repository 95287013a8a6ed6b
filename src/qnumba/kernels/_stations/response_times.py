"""The response-time distribution of the Markovian queue, over all admitted jobs.

Each function gives two parts: the jobs that have gone by time t, and those that are still there.
Both are sums of positive terms, so both tails are accurate.

Let the counter I of ``line_counter.py`` run on after a job's service starts. That service, at rate
1, then ends with stage n with chance 1 / r(n). A job that joined as number l has left the line with
chance (1 - e^(-θt))·P(I ≤ l - 2) + P(I ≥ l)·l·θ / r(l). So one pass over n gathers both parts.
"""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine, subroutine
from qnumba.kernels._numerics.brackets import first_trial, is_open, narrowed

from .birth_death import (
    QUEUE_ROWS,
    Queue,
    drain_rate,
    flows,
    is_plain,
    log_waiting,
    solve,
    solve_entry,
)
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
)
from .linear_rate_sums import MOST_STEPS, LinearRates, birth, death, log_falling, sum_weights
from .measures import job_means
from .speedup_response_times import lines_to_follow, parts_at, take_steps

_NEGLIGIBLE = 1e-17  # Of the smaller part.
_UNDERFLOW = 1e-285  # Sums stop here at the latest, while their terms still have all their digits.
_FEW_STAGES = 100
_FIRST_REACH = 1.1  # Times the quantile of an exponential time with the same mean


@inline
def exp_remainder(x: float) -> float:
    """(e^x - 1 - x) / x, by its series, for |x| < 0.25."""
    total = 0.0
    for n in range(13, 1, -1):
        total = x * (1 + total) * (1 / n)
    return total


@inline
def _two_stages(rate: float, time: float) -> tuple[float, float]:
    """The parts for an exponential wait at this rate, and then a service."""
    slow, apart = min(rate, 1.0) * time, abs(rate - 1) * time
    decay, overlap = np.exp(-slow), -np.expm1(-apart) / apart if apart else 1.0
    there = decay * (1 + slow * overlap) if decay else 0.0
    if there < 0.9:
        return 1 - there, there
    both = slow * exp_remainder(slow) * decay if slow < 0.25 else 1 - decay * (1 + slow)
    return both + slow * decay * (-exp_remainder(-apart) if apart < 0.25 else 1 - overlap), there


@subroutine
def _log_unfinished(line: LinearRates, low: float, high: float) -> float:
    """The log chance that a service outlasts the stages from low + 1 to high."""
    n, top = high - low, death(line, high)
    if n == 0:
        return 0.0
    value = math.log1p(-1 / top) if top > 2 else np.log((line.base - 1 + line.each * high) / top)
    if line.each == 0:
        return n * value
    fewer, all_of_them = (line.base - 1) / line.each + low, line.base / line.each + low
    return n * value + log_falling(fewer, n) - log_falling(all_of_them, n)


@subroutine
def _joining(queue: Queue, low: float, high: float) -> float:
    """The flow of jobs that join the line as numbers ``low`` to ``high``."""
    if low > high:
        return 0.0
    top, total, mean = sum_weights(queue.waiting, low, high)
    return total * np.exp(log_waiting(queue, top)) * death(queue.waiting, mean)


@subroutine
def _in_service(queue: Queue, n: float) -> float:
    """The flow of jobs that have waited, and are in service when I is n."""
    if n == 0:
        return 0.0
    scale, sources, slope, m, impatience, decay = queue.waiting
    tilted = LinearRates(scale, sources, slope, m - 1, impatience, decay + math.log1p(-1 / m))
    top, total, _ = sum_weights(tilted, 1.0, n)
    return m * total * np.exp(log_waiting(queue, top) + _log_unfinished(queue.waiting, top, n))


@subroutine
def _past_the_line(
    line: LinearRates, counter: Counter, time: float, n: float, count: float
) -> tuple[float, float]:
    """The parts of P(I > n), for a service that is under way at n. ``count`` is P(I = n + 1)."""
    if count > _UNDERFLOW and counter.mean < 2 * n + _FEW_STAGES:
        ended, unended, gone, there = 0.0, 1.0, 0.0, 0.0
        while count > _NEGLIGIBLE * gone / (n + 1) + _UNDERFLOW or n < counter.mean:
            n += 1
            ending = unended / death(line, n)
            ended, unended = ended + ending, unended - ending
            gone, there = gone + count * ended, there + count * unended
            count *= birth(counter.rates, n) / (n + 1)
        return gone, there
    # The terms of the service that goes on are those of a counter with one server fewer.
    fewer = counter_at(line.base - 1, line.each, time)
    if n + 1 < fewer.mean:
        there = np.exp(-time - _log_unfinished(line, 0.0, n)) * count_above(fewer, n)
    else:
        there = count * (1 - 1 / death(line, n + 1)) * sum_weights(fewer.rates, n + 1, np.inf)[1]
    return max(count_above(counter, n) - there, 0.0), there


@inline
def _first_stage(queue: Queue, counter: Counter) -> float:
    """Before this n, either the line or the counter is impossibly short."""
    n = last_possible(queue, counter, False, queue.waiting_peak, 1.0, LEAST_LOG)
    if n >= counter.mean or log_count(counter, n) > LEAST_LOG:
        return n
    likeliest = likeliest_count(counter, longest_line(queue, counter, LEAST_LOG))
    if log_count(counter, likeliest) <= LEAST_LOG:
        return max(n, likeliest)
    return last_possible(queue, counter, True, likeliest, n, LEAST_LOG)


@subroutine
def _line_parts(queue: Queue, time: float) -> tuple[float, float]:
    """The parts of the flow of jobs that wait."""
    if queue.waiting_peak >= LONGEST_LINE:
        return np.nan, np.nan
    line, counter = queue.waiting, counter_at(queue.waiting.base, queue.waiting.each, time)
    stays, leaves = np.exp(-counter.elapsed), -np.expm1(-counter.elapsed)
    n = first = _first_stage(queue, counter)
    state, everyone = np.exp(log_waiting(queue, n)), flows(queue)[2]
    below = count_between(counter, 0.0, n - 2)  # P(I ≤ n - 2), and then P(I = n - 1) and P(I = n)
    before, count = np.exp(log_count(counter, n - 1)), np.exp(log_count(counter, n))
    serving = _in_service(queue, n - 1)
    out, gone, there = max(_joining(queue, 1.0, n - 1) - serving, 0.0), 0.0, 0.0
    while True:
        rate = death(line, n)
        finishing = serving / rate
        out += finishing + n * line.each * state
        serving += line.base * state - finishing
        gone += rate * state * leaves * below + count * out
        there += rate * state * (before + stays * below) + count * serving

        line_ratio = birth(line, n) / death(line, n + 1) if n < queue.room else 0.0
        count_ratio = birth(counter.rates, n) / (n + 1)
        below, before, count, state = below + before, count, count * count_ratio, state * line_ratio
        # What is left out is the product of two tails, each less than a geometric series.
        joining, line_gap = (
            (state * death(line, n + 1), 1 - line_ratio) if line_ratio < 1 else (everyone, 1.0)
        )
        chance, count_gap = (count, 1 - count_ratio) if count_ratio < 1 else (1.0, 1.0)
        harmless = _NEGLIGIBLE * min(gone, there) + _UNDERFLOW * everyone
        if not joining * chance > harmless * line_gap * count_gap:
            break
        n += 1
        if n - first > MOST_STEPS or n >= LONGEST_LINE:
            return np.nan, np.nan

    later = _joining(queue, n + 1, queue.room)
    ended, unended = _past_the_line(line, counter, time, n, count)
    gone += later * leaves * below + (ended + unended) * out + serving * ended
    return gone, there + later * (before + stays * below) + serving * unended


@inline
def _is_always_full(queue: Queue) -> bool:
    """Whether the line is too long ever to run out during a job's service."""
    shortest, _, behind = lines_to_follow(queue)
    return shortest > behind


@inline
def _as_servers(queue: Queue) -> Queue:
    """A queue whose batch is always full is one of that many servers, which share the last rate."""
    (load, sources, slope, _, _, _), m, line = queue.serving, queue.servers, queue.waiting
    patience = 1 / line.each
    return solve(
        load, line.base / m, m, m + queue.room, sources if slope else np.inf, patience, None
    )


@routine
def response_parts(
    queue: Queue, speedup: Floats | None, time: float, seconds: float, progress: Ints
) -> tuple[float, float]:
    """The shares of jobs that have gone, and that are still there, after ``time`` mean services."""
    if queue.overloaded:
        elapsed = queue.waiting.each * time if queue.waiting.each else 0.0
        return -np.expm1(-elapsed), np.exp(-elapsed)
    if time == 0 or time == np.inf:
        return (1.0, 0.0) if time else (0.0, 1.0)
    if speedup is not None:
        if not _is_always_full(queue):
            return parts_at(take_steps(queue, speedup, time, seconds, progress), time)
        queue, time = _as_servers(queue), time * (queue.waiting.base / queue.servers)
    done, undone = -np.expm1(-time), np.exp(-time)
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
    """Over 1 if fewer than this share of jobs have gone. It compares the smaller parts."""
    if level > 0.5:
        return there / (1 - level)
    return level / gone if level else 0.0


@routine
def _stepped_quantile(
    queue: Queue, speedup: Floats, level: float, guess: float, seconds: float, progress: Ints
) -> float:
    """One pass of steps serves all the trials."""
    most = _FIRST_REACH * guess
    while True:
        steps = take_steps(queue, speedup, most, seconds, progress)
        gone, there = parts_at(steps, most)
        if not shortfall(gone, there, level) > 1:
            break
        most *= 2
    bracket = first_trial(most / _FIRST_REACH, most)
    while is_open(bracket):
        gone, there = parts_at(steps, bracket.trial)
        bracket = narrowed(bracket, -np.log(shortfall(gone, there, level)))
    return bracket.high


@routine
def _quantile(
    queue: Queue, speedup: Floats | None, level: float, seconds: float, progress: Ints
) -> float:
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
    """The last row of ``table`` is a time, or for the ``inverse`` a share of the jobs.

    With a speedup, one time may take ``seconds``. Returns an entry that is out of reach, or -1.
    """
    for i in range(start, stop):
        queue, service, at = solve_entry(table, i, speedup), table[1, i], table[QUEUE_ROWS, i]
        if inverse:
            out[0, i] = _quantile(queue, speedup, at, seconds, progress) / service
        else:
            gone, there = response_parts(queue, speedup, at * service, seconds, progress)
            out[0, i] = 1 - there if there < 0.5 else gone
        if not out[0, i] >= 0:
            return i
        if stopped(progress, 0):
            break
    return -1
