"""Define a day, its periods, and the two birth-death chains that run in a period.

One chain is the number of jobs present. The other is one job's *place*: 1 at the head of the line,
2 behind that, and 0 in service.
"""

import math
from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, subroutine

from ..rows import ARRIVAL, CAPACITY, INTERVAL, PATIENCE, SERVERS, SERVICE, SOURCES

# The share of a period, at its end, whose start is kept in the history. A service level seldom has
# to go further back, so it seldom has to run the whole period again.
LAST_PART = 1 / 16
STEADY, PERIODIC = -1.0, -2.0  # In place of a number of jobs to start with
PERIOD_WORK = 100  # The work of looking at one period, in steps of a state
SURE = 40.0  # Mean times, after which an exponential time is sure to be over: e^-40 counts as 0.


class Day(NamedTuple):
    """One day of P periods, and what is known of it."""

    periods: Floats  # (P, PERIOD_COLUMNS), as ``rows.py`` names the columns
    initial: float  # The number of jobs to start with, or STEADY, or PERIODIC
    # (P,): 1 if the servers who go as a period starts leave their jobs to the other servers
    hands_back: Floats
    history: Floats  # The values of the periods' windows; see ``history.py``.
    entries: Ints  # (P, HISTORY, ENTRY): where each window lies in the history
    floor: float  # A weight under this share of the largest is dropped.
    budget: Floats  # (1,): the work that may still be done, in steps of one state
    progress: Ints


class Period(NamedTuple):
    """The arguments of ``mmc`` for one period."""

    arrival: float  # A rate; with finite sources, that of each idle source
    service: float  # The rate of one server
    servers: float
    capacity: float  # The most jobs present, which is no more than the sources
    sources: float
    impatience: float  # The rate at which a waiting job leaves: 1 / patience
    interval: float  # The period's length


class Chain(NamedTuple):
    """A birth-death chain on 0…capacity, which may also end. Its first fields are a Period's."""

    arrival: float
    service: float
    servers: float
    capacity: float
    sources: float
    impatience: float
    finishing: float  # The rate at which the chain ends in state 0
    leaving: float  # The rate at which the chain ends in any other state
    backward: float  # 1 if it carries a function of the state back in time; 0 for a distribution


@inline
def halted(day: Day, work: int) -> bool:
    """Report some steps of work, and return whether the day is interrupted or over its budget.

    ``work`` is taken off the day's budget, so 0 only checks. A step moves one state's weight on by
    one event.
    """
    day.budget[0] -= work
    return stopped(day.progress, work) or day.budget[0] < 0


@subroutine
def period_at(day: Day, i: int) -> Period:
    """Return period i, which may be past the day's end.

    There the periods of a periodic day repeat. The last period of any other day goes on for ever.
    """
    count = len(day.periods)
    endless = i >= count and day.initial != PERIODIC
    row = day.periods[count - 1 if endless else i % count]
    interval = np.inf if endless else row[INTERVAL]
    arrival = row[ARRIVAL]
    service = row[SERVICE]
    servers = row[SERVERS]
    capacity = min(row[CAPACITY], row[SOURCES])
    impatience = 1 / row[PATIENCE]
    return Period(arrival, service, servers, capacity, row[SOURCES], impatience, interval)


@inline
def jobs_chain(period: Period) -> Chain:
    """Return the chain of the number of jobs present in a period."""
    return Chain(
        period.arrival,
        period.service,
        period.servers,
        period.capacity,
        period.sources,
        period.impatience,
        0.0,  # This chain never ends,
        0.0,  # in any state,
        0.0,  # and it runs forward.
    )


@inline
def line_rate(period: Period) -> float:
    """Return the rate at which services move the line; 0 for infinite servers, which have none."""
    return period.servers * period.service if period.servers < np.inf else 0.0


@inline
def place_chain(period: Period, longest: int, finishing: float, backward: float) -> Chain:
    """Return the chain of one job's place, in a line of at most ``longest`` places.

    Place 1 is the head of the line, and 0 is in service. The job moves up when a service ends, or
    when a job ahead of it leaves the line. The chain ends when the job itself leaves the line, or
    at the rate ``finishing`` once the job is in service.

    ``backward`` is 0 to carry a distribution forward in time, or 1 to carry a function of the place
    back.
    """
    return Chain(
        0.0,  # Arrivals join behind the job, so they don't move it.
        line_rate(period),
        1.0,  # All the servers act as one.
        float(longest),
        np.inf,
        period.impatience,
        finishing,
        period.impatience,
        backward,
    )


@inline
def callers(chain: Chain, n: float) -> float:
    """Return the number of idle sources with n jobs present, or 1 if the sources are infinite.

    Arrivals, lost or not, come at this many times the chain's ``arrival`` rate.
    """
    return max(chain.sources - n, 0.0) if chain.sources < np.inf else 1.0


@inline
def birth(chain: Chain, n: float) -> float:
    """Return the chain's rate from state n to n + 1."""
    return chain.arrival * callers(chain, n) if n < chain.capacity else 0.0


@inline
def death(chain: Chain, n: float) -> float:
    """Return the chain's rate from state n to n - 1."""
    busy = min(n, chain.servers)
    return chain.service * busy + chain.impatience * (n - busy)


@inline
def ending(chain: Chain, n: float) -> float:
    """Return the rate at which the chain ends in state n."""
    return chain.leaving if n else chain.finishing


@inline
def added_servers(day: Day, i: int) -> float:
    """Return the number of servers who come on as period i starts. Each takes a waiting job."""
    before = period_at(day, i - 1).servers
    after = period_at(day, i).servers
    return after - before if after > before else 0.0


@inline
def services_to_clear(jobs: float) -> float:
    """Return a mean so large that a Poisson count of services is sure to reach ``jobs``.

    "Sure" means but for a chance of about e^-SURE.
    """
    if jobs > 0:
        return jobs + SURE + math.sqrt(SURE * (SURE + 2 * jobs))
    return 0.0


@subroutine
def time_to_clear(period: Period, longest: int, until_gone: bool) -> float:
    """Return a time by which a line of ``longest`` jobs is sure to clear, if the period goes on.

    By then each job has started or left. With ``until_gone``, its service has ended too.

    The time is inf if there is a line, but no server and no impatience.
    """
    wait = 0.0
    if longest:
        all_started = services_to_clear(longest) / line_rate(period)
        all_left = SURE / period.impatience
        wait = min(all_started, all_left)
    service_time = SURE / period.service if until_gone else 0.0
    return wait + service_time


@subroutine
def last_period_met(day: Day, i: int, longest: int, until_gone: bool) -> int:
    """Return the last period in which a job may still wait; with ``until_gone``, still be present.

    At the end of period i, the job's place is at most ``longest``.

    That is its place in the line, where 0 is in service. The result may be past the day's end.
    """
    # What must still go by: the line's services or else mean patiences, and then mean services.
    services = services_to_clear(longest)
    patiences = SURE
    own_services = SURE if until_gone else 0.0
    while min(services, patiences) > 0 or own_services > 0:
        if halted(day, PERIOD_WORK):
            break
        i += 1
        period = period_at(day, i)
        if period.interval == np.inf:
            break
        if min(services, patiences) <= 0:  # The job is out of the line.
            own_services -= period.service * period.interval
        services -= period.servers * period.service * period.interval
        patiences -= period.impatience * period.interval
    return i
