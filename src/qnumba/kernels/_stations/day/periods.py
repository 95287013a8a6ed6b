"""A day, its periods, and the Markov chains that run in them."""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, subroutine

LAST_PART = 1 / 16  # Of a period. A service level seldom has to go further back.
STEADY, PERIODIC = -1.0, -2.0  # In place of a number of jobs to start with
PERIOD_WORK = 100  # To look at one, in steps of a state
SURE = 40.0  # A chance of e^-40 is none.


class Day(NamedTuple):
    """One day, and what is known of it."""

    periods: Floats  # (P, 7), with the patience in place of a Period's impatience
    initial: float
    hands_back: Floats  # (P,): 1 if those who go as it starts leave their jobs to the others
    history: Floats  # The values of the periods' windows; see ``history``.
    entries: Ints  # (P, HISTORY, ENTRY)
    floor: float  # A weight under this share of the largest is dropped.
    budget: Floats  # (1,): the work that may still be done, in steps of one state
    progress: Ints


class Period(NamedTuple):
    """The arguments of ``mmc``."""

    arrival: float
    service: float
    servers: float
    capacity: float
    sources: float
    impatience: float
    interval: float


class Chain(NamedTuple):
    """A birth-death chain on 0…capacity, which ends at one rate in state 0 and another elsewhere.

    If it is ``backward`` it carries a function of the state, not a distribution.
    """

    arrival: float
    service: float
    servers: float
    capacity: float
    sources: float
    impatience: float
    finishing: float
    leaving: float
    backward: float


@inline
def halted(day: Day, work: int) -> bool:
    """Report work done, and learn whether to give up."""
    day.budget[0] -= work
    return stopped(day.progress, work) or day.budget[0] < 0


@subroutine
def period_at(day: Day, i: int) -> Period:
    """Past the day's end they repeat, or else the last goes on for ever."""
    count = len(day.periods)
    endless = i >= count and day.initial != PERIODIC
    row = day.periods[count - 1 if endless else i % count]
    interval = np.inf if endless else row[6]
    return Period(row[0], row[1], row[2], min(row[3], row[4]), row[4], 1 / row[5], interval)


@inline
def jobs_chain(p: Period) -> Chain:
    """The number of jobs present."""
    return Chain(
        p.arrival, p.service, p.servers, p.capacity, p.sources, p.impatience, 0.0, 0.0, 0.0
    )


@inline
def line_rate(p: Period) -> float:
    """The rate at which services move the line. With infinitely many servers there is none."""
    return p.servers * p.service if p.servers < np.inf else 0.0


@inline
def place_chain(p: Period, longest: int, finishing: float, backward: float) -> Chain:
    """One job's place in the line, or 0 in service. Those ahead are served, or leave."""
    impatience = p.impatience
    return Chain(
        0.0, line_rate(p), 1.0, float(longest), np.inf, impatience, finishing, impatience, backward
    )


@inline
def callers(chain: Chain, n: float) -> float:
    """The rate of arrivals with n present, lost or not, over the ``arrival`` rate."""
    return max(chain.sources - n, 0.0) if chain.sources < np.inf else 1.0


@inline
def birth(chain: Chain, n: float) -> float:
    """The rate from n to n + 1."""
    return chain.arrival * callers(chain, n) if n < chain.capacity else 0.0


@inline
def death(chain: Chain, n: float) -> float:
    """The rate from n to n - 1."""
    busy = min(n, chain.servers)
    return chain.service * busy + chain.impatience * (n - busy)


@inline
def ending(chain: Chain, n: float) -> float:
    """The rate at which the chain ends."""
    return chain.leaving if n else chain.finishing


@inline
def added_servers(day: Day, i: int) -> float:
    """Those that come on as period i starts. Each takes a job from the line."""
    before, after = period_at(day, i - 1).servers, period_at(day, i).servers
    return after - before if after > before else 0.0


@inline
def services_to_clear(jobs: float) -> float:
    """A Poisson count with this mean is sure to reach this many."""
    return jobs + SURE + math.sqrt(SURE * (SURE + 2 * jobs)) if jobs > 0 else 0.0


@subroutine
def time_to_clear(p: Period, longest: int, until_gone: bool) -> float:
    """If the period went on, a line this long would be sure to be served by then, or gone."""
    wait = min(services_to_clear(longest) / line_rate(p), SURE / p.impatience) if longest else 0.0
    return wait + (SURE / p.service if until_gone else 0.0)


@subroutine
def last_period_met(day: Day, i: int, longest: int, until_gone: bool) -> int:
    """A job that has at most this place at the end of period i is sure to be through by then."""
    services, patiences, own = services_to_clear(longest), SURE, SURE if until_gone else 0.0
    while (min(services, patiences) > 0 or own > 0) and not halted(day, PERIOD_WORK):
        i += 1
        p = period_at(day, i)
        if p.interval == np.inf:
            break
        if min(services, patiences) <= 0:
            own -= p.service * p.interval
        services -= p.servers * p.service * p.interval
        patiences -= p.impatience * p.interval
    return i
