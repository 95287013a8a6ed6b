"""Fork and join: a job sends a part to each of some stations, and goes on when all are back.

Parts are jobs too. If a part is lost or gives up, the whole job shares that fate, once the other
parts are back.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.cycles import discard, reset, unused_job
from qnumba.kernels._simulation.records import FORKED, MOVING, NOBODY, Extras, Network
from qnumba.kernels._simulation.structures.lists import append


@inline
def send_parts(net: Network, more: Extras, j: int) -> None:
    """Send a part of job j to each station that its class uses in its target's parallel group.

    The target is the station that the job is bound for. Each part is a new job, which is added to
    the moving jobs, and job j is FORKED until they are back. If no job record is free, a part is
    left out and the fault NO_ROOM is set.
    """
    job = net.jobs[j]
    stop = more.stops[job.target]
    c = job.job_class
    job.state = FORKED
    job.parts = 0
    for member in range(stop.first_member, stop.last_member + 1):
        k = more.members[member]
        if not net.visits[c, k].takes_part:
            continue
        part_number = unused_job(net)
        if part_number == NOBODY:
            continue

        part = net.jobs[part_number]
        reset(net, more, part, c, job.started)
        part.parent = j
        part.target = k
        part.state = MOVING
        part.period = job.period
        part.pool = job.pool
        part.fresh = job.fresh
        part.waited = job.waited
        job.parts += 1
        append(net.jobs, more, more.moving, part_number)
    job.fresh = 0


@inline
def return_part(net: Network, more: Extras, part_number: int) -> bool:
    """Join a part back into its parent job, and return whether it was the last part out.

    The job's wait is that of the last part to come back.

    ``part_number`` is the number of the part's own job record, which is discarded. If the part
    failed, so does the parent.
    """
    part = net.jobs[part_number]
    job = net.jobs[part.parent]
    job.fate = max(job.fate, part.fate)  # FINISHED is the least of the fates.
    job.started = min(job.started, part.started)  # This is -inf if a part met an endless line.
    job.waited = part.waited if job.started > -np.inf else np.inf
    job.parts -= 1
    discard(net, more, part_number)
    return job.parts == 0
