"""A job interrupts one of lower priority, which later resumes."""

from qnumba.kernels._compiler.decorators import subroutine
from qnumba.kernels._simulation.records import HEAD, INTERRUPTED, NOBODY, TAIL, Extras, Network
from qnumba.kernels._simulation.structures.event_queue import drop_event
from qnumba.kernels._simulation.structures.lists import prepend, remove


@subroutine
def interrupt_for(net: Network, more: Extras, i: int, level: int, now: float) -> bool:
    """Free a server of node i if this level may: that of the last to start, at the lowest."""
    for lower in range(more.serving.shape[1] - 1, level, -1):
        serving = more.serving[i, lower]
        if serving[HEAD] != NOBODY:
            j = serving[TAIL]
            job = net.jobs[j]
            remove(net.jobs, serving, j)
            drop_event(net, j)
            job.state, job.work, job.due = INTERRUPTED, job.due - now, now
            net.nodes[i].holders -= 1
            net.nodes[i].used -= 1
            prepend(net.jobs, net.lines[i, lower], j)
            return True
    return False
