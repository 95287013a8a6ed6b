"""Find jobs that will never move again, from the state in which a run ended."""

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
)


def deadlocked_stops(net: Network, more: Extras) -> list[int]:
    """Suppose that all who wait are stuck, and free those who wait for any that isn't."""
    jobs = net.jobs[: net.counters[JOBS]]
    state, node = jobs["state"], jobs["node"]
    blocked = state == BLOCKED
    if not blocked.any():
        return []
    patient = np.isinf(net.classes["patience"])[jobs["job_class"]]
    stalled = (state == SERVING) & np.isinf(net.nodes["slowdown"])[node]
    stuck = blocked | stalled | (state == WAITING) & patient | np.isin(state, (INTERRUPTED, FORKED))
    awaited = np.where(blocked, jobs["gate"], node)
    parts = (jobs["parent"] >= 0) & (state != UNUSED)
    while True:
        free, alive = ~stuck & (state != UNUSED), np.zeros(net.nodes.size, bool)
        alive[node[free & (node != OUTSIDE)]] = True
        for pool in np.unique(jobs["pool"][free]):
            while pool != NO_POOL:
                alive[more.stops["node"][pool]], pool = True, more.stops["pool"][pool]
        held_up = np.isin(np.arange(jobs.size), jobs["parent"][parts & stuck])
        still = stuck & np.where(state == FORKED, held_up, ~alive[awaited])
        if (still == stuck).all():
            nodes = np.r_[awaited[stuck & blocked], node[stuck & blocked]]
            return np.unique(net.nodes["stop"][nodes[nodes != OUTSIDE]]).tolist()
        stuck = still
