"""Find the places that a period's jobs take as they arrive, and integrate over when they arrive.

Near a period's end, what becomes of a job depends on just when it came. That is integrated by
Gauss's rule. The integrand is made of Poisson chances, so it varies over √events, or over one event
near the ends, which is just how Gauss's nodes are spaced.

A job's *place* is 0 if it is served at once, 1 if it is first in the line, and so on.
"""

import math

import numpy as np

from qnumba.kernels._compiler.decorators import inline, routine, subroutine

from .history import EARLY_TIMES, END, LATE, START, TIMES, stored
from .periods import (
    LAST_PART,
    Day,
    Period,
    birth,
    callers,
    death,
    jobs_chain,
    line_rate,
    period_at,
)
from .uniformisation import Passage, advance
from .windows import Window, high, plus, total, zeros

# There are rules with 4, 8… 64 nodes. For more nodes, the time is cut into panels of 64 each.
_RULE_STEP = 4
_MOST_NODES = 64
NODES_PER_ROOT = 3.5  # The nodes for each √events, for an error of about 1e-12
_PANEL_WASTE = 1.7  # Panels need this many times the nodes, which crowd their ends for nothing.
_MOST_NEEDED = 1e15  # Nodes. The cap keeps their count within an integer's range.
_FEWEST_ADMITTED = 1e-250  # The share of arrivals. With fewer, the weights are close to underflow.


def _gauss_rules() -> np.ndarray:
    """Return Gauss's rules on [0, 1], as (rules, 2, _MOST_NODES): the nodes, then their weights."""
    rules = np.zeros((_MOST_NODES // _RULE_STEP, 2, _MOST_NODES))
    for i, rule in enumerate(rules, 1):
        size = i * _RULE_STEP
        nodes, weights = np.polynomial.legendre.leggauss(size)
        rule[0, :size] = (1 + nodes) / 2
        rule[1, :size] = weights / 2
    return rules


_RULES = _gauss_rules()


@inline
def node_count(events: float) -> int:
    """Return the number of nodes that integrate over a time with this many expected events."""
    margin = min(30 * events**0.25, 4.0)  # Four more nodes, unless there are hardly any events
    needed = 1 + NODES_PER_ROOT * math.sqrt(events) + margin
    if needed <= _MOST_NODES:
        return math.ceil(needed / _RULE_STEP) * _RULE_STEP
    panels = math.ceil(min(needed, _MOST_NEEDED) * _PANEL_WASTE / _MOST_NODES)
    return panels * _MOST_NODES


@subroutine
def node(j: int, count: int) -> tuple[float, float]:
    """Return the position in [0, 1] and the weight of node j, out of ``count`` nodes.

    The nodes are those of Gauss's rule, in order, and ``count`` must come from ``node_count``.
    """
    size = min(count, _MOST_NODES)  # The nodes in one panel
    panel = j // size
    # The panels are narrower toward 0 and 1, as Gauss's own nodes are closer there.
    angle = math.pi / 2 * size / count
    start = math.sin(angle * panel) ** 2
    end = math.sin(angle * (panel + 1)) ** 2

    rule = size // _RULE_STEP - 1
    position = _RULES[rule, 0, j % size]
    weight = _RULES[rule, 1, j % size]
    width = end - start
    return start + width * position, width * weight


@routine
def most_jobs(day: Day, i: int) -> int:
    """Return the most jobs that are present at any time in period i."""
    at_start = high(stored(day, i, START))
    meanwhile = high(stored(day, i, TIMES))
    at_end = high(stored(day, i, END))
    return max(at_start, meanwhile, at_end)


@routine
def longest_line(day: Day, i: int) -> int:
    """Return the last place that a job may have in period i.

    Place 1 is the head of the line, and the result is 0 if no job waits. The period must have been
    run.
    """
    period = period_at(day, i)
    jobs = most_jobs(day, i)
    if jobs < period.capacity:  # One more may arrive.
        jobs += 1
    return int(max(jobs - period.servers, 0.0))


@routine
def jobs_rate(day: Day, i: int) -> float:
    """Return a bound on the rate at which the number of jobs changes in period i."""
    chain = jobs_chain(period_at(day, i))
    fewest = stored(day, i, TIMES).low
    most = most_jobs(day, i)
    return birth(chain, float(fewest)) + death(chain, float(most))


@inline
def place_rate(period: Period, longest: float) -> float:
    """Return a bound on the rate of events for one job, whose place is at most ``longest``.

    Place 1 is the head of the line, and 0 is in service. An event is a move up the line, the job's
    leaving it, or the end of its service.
    """
    in_line = line_rate(period) + period.impatience * longest if longest > 0 else 0.0
    return period.service + in_line


@routine
def places(period: Period, jobs: Window, shut: bool) -> Window:
    """Return the weight of admitted jobs that take each place, for an ``arrival`` rate of 1.

    Place 0 is in service, and 1 is the head of the line. ``jobs`` has the weight of each number of
    jobs that an arrival may find. ``shut`` says that the queue is always full. Then all of that
    weight goes to the last place, which is where a job that did get in would be.
    """
    chain = jobs_chain(period)
    most_found = int(min(high(jobs), period.capacity - 1))  # By a job that is admitted
    fewest_found = most_found if shut else jobs.low
    first_place = int(max(fewest_found + 1 - period.servers, 0.0))
    last_place = int(max(most_found + 1 - period.servers, 0.0))
    out = zeros(first_place, last_place)
    if shut:
        out.values[0] = total(jobs)
        return out

    for n in range(fewest_found, most_found + 1):
        place = int(max(n + 1 - period.servers, 0.0))
        weight = jobs.values[n - fewest_found]
        out.values[place - out.low] += weight * callers(chain, float(n))
    return out


@routine
def is_shut(day: Day, i: int) -> bool:
    """Return whether period i is always full, so that there are no admitted jobs to measure."""
    period = period_at(day, i)
    admitted = total(places(period, stored(day, i, TIMES), False))  # False: as if not shut
    return admitted <= _FEWEST_ADMITTED * period.interval


@routine
def up_to(day: Day, i: int, before_end: float) -> Passage:
    """Run the number of jobs from period i's start until the time ``before_end`` before its end.

    As much as possible is read from the history.

    The result has the distribution of the jobs at that moment, and the time spent with each number
    until then. The period must have been run.
    """
    period = period_at(day, i)
    if before_end == 0:
        return Passage(stored(day, i, END), stored(day, i, TIMES), period.interval)

    chain = jobs_chain(period)
    time = period.interval - before_end
    last_part = LAST_PART * period.interval
    if before_end > last_part:
        return advance(day, chain, stored(day, i, START), time)
    late = advance(day, chain, stored(day, i, LATE), last_part - before_end)
    times = plus(late.integral, 1.0, stored(day, i, EARLY_TIMES))
    return Passage(late.end, times, time)


@routine
def moved_up(line: Window, servers: float) -> Window:
    """Return the weights of the places in ``line`` after this many more servers come on.

    Each new server moves every job up one place, as far as place 0, which is in service.
    """
    if not (servers and line.values.size):
        return line
    first_place = int(max(line.low - servers, 0.0))
    last_place = int(max(high(line) - servers, 0.0))
    out = zeros(first_place, last_place)
    for i in range(line.values.size):
        place = int(max(line.low + i - servers, 0.0))
        out.values[place - out.low] += line.values[i]
    return out
