"""A job interrupts one of lower priority, which later resumes.

``Extras.serving[i, level]`` lists the jobs of each priority in service at node i, in the order that
they started. A higher level is a lower priority.
"""

from qnumba.kernels._compiler.decorators import subroutine
from qnumba.kernels._simulation.records import HEAD, INTERRUPTED, NOBODY, TAIL, Extras, Network
from qnumba.kernels._simulation.structures.event_queue import drop_event
from qnumba.kernels._simulation.structures.lists import prepend, remove


@subroutine
def interrupt_for(net: Network, more: Extras, i: int, level: int, now: float) -> bool:
    """Free a server of node i for a job of this level, if one of lower priority is in service.

    The job that is interrupted is the last to have started, among those of the lowest priority. It
    goes to the front of its line. Return whether a server was freed.

    A higher ``level`` is a lower priority. The interrupted job keeps the service that it has left
    in ``work``, and resumes it later. The caller starts the new job's service.
    """
    node = net.nodes[i]
    lowest_level = more.serving.shape[1] - 1
    for lower_level in range(lowest_level, level, -1):
        serving = more.serving[i, lower_level]
        if serving[HEAD] != NOBODY:
            j = serving[TAIL]
            job = net.jobs[j]
            remove(net.jobs, serving, j)
            drop_event(net, j)
            job.state = INTERRUPTED
            job.work = job.due - now
            job.due = now
            node.holders -= 1
            node.used -= 1
            prepend(net.jobs, net.lines[i, lower_level], j)
            return True
    return False
