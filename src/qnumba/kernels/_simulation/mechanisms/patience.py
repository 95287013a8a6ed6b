"""Jobs that give up waiting.

A job in line has an event at which it gives up. A job whose service has begun never gives up, even
if it is interrupted.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline
from qnumba.kernels._simulation.random_times import random_time
from qnumba.kernels._simulation.records import ABANDONED, OUTSIDE, WAITING, WASTED, Extras, Network
from qnumba.kernels._simulation.routes import choice_stream
from qnumba.kernels._simulation.structures.event_queue import add_event, drop_event
from qnumba.kernels._simulation.structures.lists import remove

from .shapes import shaped_time


@inline
def start_timer(net: Network, more: Extras, j: int, now: float) -> None:
    """Draw the patience of job j, which has joined a line, and plan when it gives up, if ever."""
    c = net.jobs[j].job_class
    class_state = net.classes[c]
    stream = choice_stream(net, c)
    mean = class_state.patience
    if mean < np.inf:
        if class_state.shape_size:  # The class has a table of its distribution of patience.
            patience = mean * shaped_time(net.streams, stream, class_state, more.patience_shapes)
        else:  # Draw a whole gamma time, and not the rest of one that is under way.
            patience = random_time(net.streams, stream, mean, class_state.patience_shape, False)
        add_event(net, j, now + patience)


@inline
def stop_timer(net: Network, j: int) -> None:
    """Drop any event at which job j would give up, now that it is leaving its line."""
    job = net.jobs[j]
    if job.state == WAITING and net.classes[job.job_class].patience < np.inf:
        drop_event(net, j)


@inline
def give_up(net: Network, more: Extras, j: int, now: float) -> None:
    """Take job j out of its line and its node, count its time as wasted, and mark it abandoned.

    The job must be waiting, and its patience has run out now. It keeps any places that it holds in
    pools, and the caller must send it out of the network.
    """
    job = net.jobs[j]
    node = net.nodes[job.node]
    level = 0 if node.is_pool else net.classes[job.job_class].level  # A pool has no priorities.
    stop_timer(net, j)
    remove(net.jobs, net.lines[job.node, level], j)
    node.present -= 1

    stay = now - job.entered
    visit = net.visits[job.job_class, job.stop]
    visit.time += stay
    more.totals[job.period, job.job_class, job.stop, WASTED] += stay
    job.node = OUTSIDE
    job.fate = ABANDONED
