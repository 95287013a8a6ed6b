"""The places that a period's jobs take as they arrive, and when they do.

Near a period's end, what becomes of a job depends on just when it came. That is integrated by
Gauss's rule. The integrand is made of Poisson chances, so it varies over √events, or over one event
near the ends, which is just how Gauss's nodes are spaced.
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

_RULE_STEP, _MOST_NODES = 4, 64  # There are rules with 4, 8… nodes. More nodes come in panels.
NODES_PER_ROOT = 3.5  # For each √events, for an error of about 1e-12
_PANEL_WASTE = 1.7  # A panel's nodes crowd its ends for nothing.
_FEWEST_ADMITTED = 1e-250  # Of all arrivals


def _gauss_rules() -> np.ndarray:
    """The nodes in [0, 1] and their weights, of each rule."""
    rules = np.zeros((_MOST_NODES // _RULE_STEP, 2, _MOST_NODES))
    for i, rule in enumerate(rules, 1):
        nodes, weights = np.polynomial.legendre.leggauss(i * _RULE_STEP)
        rule[:, : nodes.size] = (1 + nodes) / 2, weights / 2
    return rules


_RULES = _gauss_rules()


@inline
def node_count(events: float) -> int:
    """For a time in which this many events are expected."""
    needed = 1 + NODES_PER_ROOT * math.sqrt(events) + min(30 * events**0.25, 4.0)
    if needed <= _MOST_NODES:
        return math.ceil(needed / _RULE_STEP) * _RULE_STEP
    return math.ceil(min(needed, 1e15) * _PANEL_WASTE / _MOST_NODES) * _MOST_NODES


@subroutine
def node(j: int, count: int) -> tuple[float, float]:
    """The place in [0, 1] and the weight of node j."""
    size = min(count, _MOST_NODES)
    angle, panel = math.pi / 2 * size / count, j // size
    start, end = math.sin(angle * panel) ** 2, math.sin(angle * (panel + 1)) ** 2
    rule = size // _RULE_STEP - 1
    place, weight = _RULES[rule, 0, j % size], _RULES[rule, 1, j % size]
    return start + (end - start) * place, (end - start) * weight


@routine
def most_jobs(day: Day, i: int) -> int:
    """That are present at any time in period i."""
    return max(high(stored(day, i, START)), high(stored(day, i, TIMES)), high(stored(day, i, END)))


@routine
def longest_line(day: Day, i: int) -> int:
    """The last place that a job may have in period i."""
    period, jobs = period_at(day, i), most_jobs(day, i)
    return int(max(jobs + (jobs < period.capacity) - period.servers, 0.0))


@routine
def jobs_rate(day: Day, i: int) -> float:
    """The most events in unit time in period i."""
    chain, least = jobs_chain(period_at(day, i)), stored(day, i, TIMES).low
    return birth(chain, float(least)) + death(chain, float(most_jobs(day, i)))


@inline
def place_rate(period: Period, longest: float) -> float:
    """The same for one job."""
    return period.service + (
        line_rate(period) + period.impatience * longest if longest > 0 else 0.0
    )


@routine
def places(period: Period, jobs: Window, shut: bool) -> Window:
    """The weight of admitted jobs at each place, for an ``arrival`` rate of 1.

    If the queue is ``shut``, all take the last place.
    """
    chain, last = jobs_chain(period), int(min(high(jobs), period.capacity - 1))
    low = last if shut else jobs.low
    out = zeros(int(max(low + 1 - period.servers, 0.0)), int(max(last + 1 - period.servers, 0.0)))
    if shut:
        out.values[0] = total(jobs)
        return out
    for n in range(low, last + 1):
        place = int(max(n + 1 - period.servers, 0.0))
        out.values[place - out.low] += jobs.values[n - low] * callers(chain, float(n))
    return out


@routine
def is_shut(day: Day, i: int) -> bool:
    """Whether period i is always full, so that there are no admitted jobs to measure."""
    period = period_at(day, i)
    admitted = total(places(period, stored(day, i, TIMES), False))
    return admitted <= _FEWEST_ADMITTED * period.interval


@routine
def up_to(day: Day, i: int, before_end: float) -> Passage:
    """The jobs in period i, from its start until this long before its end."""
    period = period_at(day, i)
    last_part = LAST_PART * period.interval
    if before_end == 0:
        return Passage(stored(day, i, END), stored(day, i, TIMES), period.interval)
    if before_end > last_part:
        return advance(day, jobs_chain(period), stored(day, i, START), period.interval - before_end)
    end, integral, _ = advance(
        day, jobs_chain(period), stored(day, i, LATE), last_part - before_end
    )
    return Passage(
        end, plus(integral, 1.0, stored(day, i, EARLY_TIMES)), period.interval - before_end
    )


@routine
def moved_up(line: Window, servers: float) -> Window:
    """The places after this many more servers come on."""
    if not (servers and line.values.size):
        return line
    out = zeros(int(max(line.low - servers, 0.0)), int(max(high(line) - servers, 0.0)))
    for i in range(line.values.size):
        out.values[int(max(line.low + i - servers, 0.0)) - out.low] += line.values[i]
    return out
