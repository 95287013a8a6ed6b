"""Find jobs that will never move again, from the state in which a replication ended."""

from typing import Any

import numpy as np

from qnumba.kernels._simulation.records import (
    BLOCKED,
    FORKED,
    INTERRUPTED,
    JOBS,
    NO_POOL,
    OUTSIDE,
    SERVING,
    UNUSED,
    WAITING,
    Extras,
    Network,
    Records,
)


def deadlocked_stops(net: Network, extras: Extras) -> list[int]:
    """Return the stops at which blocked jobs wait for one another for ever. It is often empty.

    Suppose that every job that waits is stuck.
    Then clear each job that waits for one that isn't stuck, until no more can be cleared.

    ``net`` and ``extras`` are the event loop's state at the end of a replication. The result has
    the numbers of the stops (stations and pools) that those jobs are at, or wait to enter.
    """
    jobs = net.jobs[: net.counters[JOBS]]
    is_blocked = jobs["state"] == BLOCKED
    if not is_blocked.any():
        return []

    awaited = np.where(is_blocked, jobs["gate"], jobs["node"])  # The node that each job waits for
    is_forked = jobs["state"] == FORKED  # Such a job waits for its parts instead.
    is_part = (jobs["parent"] >= 0) & (jobs["state"] != UNUSED)

    stuck = _may_be_stuck(net, jobs)
    while True:
        will_have_room = _nodes_with_free_jobs(net, extras, jobs, stuck)
        has_stuck_part = np.isin(np.arange(jobs.size), jobs["parent"][is_part & stuck])
        still_stuck = stuck & np.where(is_forked, has_stuck_part, ~will_have_room[awaited])
        if (still_stuck == stuck).all():
            break
        stuck = still_stuck

    deadlocked = stuck & is_blocked
    nodes = np.r_[awaited[deadlocked], jobs["node"][deadlocked]]
    return np.unique(net.nodes["stop"][nodes[nodes != OUTSIDE]]).tolist()


def _may_be_stuck(net: Network, jobs: Records) -> Any:
    """Return for each job whether it has no event to come, so that only another job can move it."""
    state = jobs["state"]
    never_gives_up = np.isinf(net.classes["patience"])[jobs["job_class"]]
    gets_no_service = np.isinf(net.nodes["slowdown"])[jobs["node"]]
    return (
        np.isin(state, (BLOCKED, INTERRUPTED, FORKED))
        | ((state == WAITING) & never_gives_up)
        | ((state == SERVING) & gets_no_service)
    )


def _nodes_with_free_jobs(net: Network, extras: Extras, jobs: Records, stuck: Any) -> Any:
    """Return for each node whether a job that isn't ``stuck`` is there, or holds a place of it.

    A node is one replica of a station, or a pool. ``stuck`` has a bool for each of ``jobs``. A job
    that isn't stuck will leave in the end, and so make room.
    """
    is_free = ~stuck & (jobs["state"] != UNUSED)
    found = np.zeros(net.nodes.size, bool)
    found[jobs["node"][is_free & (jobs["node"] != OUTSIDE)]] = True

    for innermost in np.unique(jobs["pool"][is_free]):
        pool = innermost
        while pool != NO_POOL:  # The job has a place in each pool around that one too.
            found[extras.stops["node"][pool]] = True
            pool = extras.stops["pool"][pool]
    return found
