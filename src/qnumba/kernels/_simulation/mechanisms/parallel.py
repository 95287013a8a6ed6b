"""A job sends a part to each of some stations, and goes on when all are back.

Parts are jobs too. If one is lost or gives up, so is the whole, once the others are back.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.cycles import discard, reset, unused_job
from qnumba.kernels._simulation.records import FORKED, MOVING, NOBODY, Extras, Network
from qnumba.kernels._simulation.structures.lists import append


@inline
def send_parts(net: Network, more: Extras, j: int) -> None:
    """To all the stations that are parallel with job j's target."""
    job = net.jobs[j]
    stop, c = more.stops[job.target], job.job_class
    job.state, job.parts = FORKED, 0
    for member in range(stop.first_member, stop.last_member + 1):
        k = more.members[member]
        p = unused_job(net) if net.visits[c, k].takes_part else NOBODY
        if p != NOBODY:
            part = net.jobs[p]
            reset(net, more, part, c, job.started)
            part.parent, part.target, part.state, part.period = j, k, MOVING, job.period
            part.pool, part.fresh, part.waited = job.pool, job.fresh, job.waited
            job.parts += 1
            append(net.jobs, more, more.moving, p)
    job.fresh = 0


@inline
def return_part(net: Network, more: Extras, p: int) -> bool:
    """Returns whether it was the last, whose waiting is then the job's."""
    part = net.jobs[p]
    job = net.jobs[part.parent]
    job.fate, job.started = max(job.fate, part.fate), min(job.started, part.started)
    job.waited = part.waited if job.started > -np.inf else np.inf
    job.parts -= 1
    discard(net, more, p)
    return job.parts == 0
