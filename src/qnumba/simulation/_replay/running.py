"""Run a checked trace through the kernels, once for each entry of a batch of stations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnumba._support.checks import unravel
from qnumba._support.limits import Cost, require, require_memory
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.replay import Station, Trace, replay_by_events, replay_in_order

from .jobs import Jobs
from .result import last_departure
from .roster import RepeatingRoster, Roster, list_changes, mean_servers

# The measured seconds to replay one job at one entry of a batch
_JOB_SECONDS = 2e-8  # Where no events are needed
_EVENT_SECONDS = 2e-7  # By events

# The most bytes for one job
_RESULT_BYTES = 18  # In the result, at each entry of a batch
_WORKING_BYTES = 150  # While an entry is run

# A roster that ran out is repeated for this many times as long. A larger factor needs fewer runs,
# but lists more periods.
_MORE_CYCLES = 8


class Stations(NamedTuple):
    """The batch of stations through which a trace is run."""

    servers: Floats  # (..., periods)
    capacities: Floats  # (...)
    discipline: str
    speedup: Floats  # The total rate with 1, 2, … jobs in service; empty if there is no speedup

    @property
    def is_shared(self) -> bool:
        """Whether the jobs in service share the station's rate, and have no server each."""
        return self.discipline == "ps" or self.speedup.size > 0


class Outcome(NamedTuple):
    """What became of each job at each station of a batch."""

    waits: Floats  # (..., jobs)
    responses: Floats  # (..., jobs)
    fates: NDArray[np.int8]  # (..., jobs): SERVED, GAVE_UP or TURNED_AWAY
    utilization: Floats  # (...)


def run_to_the_end(jobs: Jobs, roster: Roster | RepeatingRoster, stations: Stations) -> Outcome:
    """Run a trace through each station of a batch, with its servers following the roster.

    A roster that repeats is listed for only so long. If some job hasn't left by then, the trace is
    run again with a longer list.
    """
    spare_cycles = 1
    while True:
        changes = list_changes(roster, spare_cycles)
        require_memory(8 * stations.capacities.size * changes.starts.size, "this batch of rosters")
        listed = stations._replace(servers=stations.servers[..., changes.places])
        outcome = _run(jobs, changes.starts, listed)
        if changes.end == np.inf:
            return outcome
        last_departures = (jobs.arrivals + outcome.responses).max(-1)
        has_servers = stations.servers.any(-1)
        ran_out = has_servers & (last_departures > changes.end)
        if not ran_out.any():
            return outcome
        spare_cycles *= _MORE_CYCLES


def _run(jobs: Jobs, starts: Floats, stations: Stations) -> Outcome:
    """Run a trace once through each station of a batch.

    The stations are independent alternatives, not a network: each gets the whole trace. Their
    periods begin at the times in ``starts``.
    """
    count = jobs.arrivals.size
    batch = stations.capacities.shape
    entries = stations.capacities.size
    needs_events = _needs_events(jobs, starts, stations)
    job_seconds = _EVENT_SECONDS if needs_events else _JOB_SECONDS
    cost = Cost(entries * count * job_seconds, count * (entries * _RESULT_BYTES + _WORKING_BYTES))
    require(cost, f"replaying {count:g} jobs {entries} time(s)", "give a smaller batch")

    jobs, order = _in_order_of_arrival(jobs)
    ranks = _ranks(count, jobs.priorities) if needs_events else np.empty(0)
    waits = np.empty((entries, count))
    responses = np.empty((entries, count))
    fates = np.empty((entries, count), np.int8)
    utilization = np.empty(entries)

    def run_entries(some: slice, progress: Ints) -> None:
        """Fill in the rows of the outcome for some entries of the batch."""
        for i in range(entries)[some]:
            rows = waits[i], responses[i], fates[i]
            trace = Trace(jobs.arrivals, jobs.services, jobs.patiences, *rows)
            servers = stations.servers[unravel(i, batch)].copy()
            if needs_events:
                station = _kernel_station(stations, i, starts, servers)
                slots = np.ones(count) * (1 if jobs.slots is None else jobs.slots)
                mean_busy = replay_by_events(
                    trace, station, ranks, slots, stations.speedup, progress
                )
                end = last_departure(jobs.arrivals, responses[i])
                on_duty = mean_servers(starts, servers, end)
            else:
                on_duty = servers[0]
                mean_busy = replay_in_order(trace, int(min(on_duty, count)), progress)
            utilization[i] = min(mean_busy / on_duty, 1) if 0 < on_duty < np.inf else mean_busy

            if order is not None:  # Put the jobs back in the order in which they were given.
                for row in rows:
                    row[order] = row.copy()

    with Workers() as workers:
        workers.spread(
            run_entries, entries, cost.seconds, units=entries * count, size=count * _WORKING_BYTES
        )
    shape = *batch, count
    return Outcome(
        waits.reshape(shape),
        responses.reshape(shape),
        fates.reshape(shape),
        utilization.reshape(batch),
    )


def _needs_events(jobs: Jobs, starts: Floats, stations: Stations) -> bool:
    """Return whether a trace needs the kernel with events, and not the simpler one.

    The simpler kernel gives each job in turn the first free server. It needs no sharing,
    priorities, slots or limit on room, and a constant number of servers above 0 from the first
    arrival on. ``starts`` has the times at which the periods of the servers begin.
    """
    if stations.is_shared or jobs.priorities is not None or jobs.slots is not None:
        return True
    has_fixed_servers = starts.size == 1 and starts[0] <= 0 and stations.servers.all()
    return not (has_fixed_servers and np.isinf(stations.capacities).all())


def _kernel_station(stations: Stations, entry: int, starts: Floats, servers: Floats) -> Station:
    """Return one entry of a batch of stations, by its flat index, as the kernel takes it.

    ``servers`` has that entry's servers in each period, and ``starts`` has when each period begins.
    """
    most_sharing = np.inf if stations.discipline == "ps" else float(stations.speedup.size)
    capacity = float(stations.capacities.flat[entry])
    preempts = stations.discipline == "preemptive"
    return Station(starts, servers, most_sharing, capacity, stations.is_shared, preempts)


def _in_order_of_arrival(jobs: Jobs) -> tuple[Jobs, Ints | None]:
    """Return the jobs sorted by arrival, each with a service of its own, and their given positions.

    The positions are None if the jobs were sorted already.
    """
    order = None
    is_sorted = (jobs.arrivals[1:] >= jobs.arrivals[:-1]).all()
    if not is_sorted:
        order = jobs.arrivals.argsort(kind="stable")
        jobs = Jobs._make(_reordered(column, order) for column in jobs)
    if jobs.services.size < jobs.arrivals.size:
        jobs = jobs._replace(services=np.repeat(jobs.services, jobs.arrivals.size))
    return jobs, order


def _reordered(column: Any, order: Ints) -> Any:
    """Return a column of the jobs in this order, unless it is None or has one entry for all."""
    if column is None or column.size == 1:
        return column
    return column[order]


def _ranks(count: int, priorities: Floats | None) -> Floats:
    """Return each job's place, from 0, in the order of priority and then of arrival."""
    ranks = np.arange(count, dtype=float)
    if priorities is not None:
        ranks[np.argsort(-priorities, kind="stable")] = ranks.copy()
    return ranks
