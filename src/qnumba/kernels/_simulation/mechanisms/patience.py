"""A job in line has an event at which it gives up. One whose service has begun never does."""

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
    """Job j has joined a line."""
    c = net.jobs[j].job_class
    own, stream = net.classes[c], choice_stream(net, c)
    if own.patience < np.inf:
        if own.shape_size:
            time = own.patience * shaped_time(net.streams, stream, own, more.patience_shapes)
        else:
            time = random_time(net.streams, stream, own.patience, own.patience_shape, False)
        add_event(net, j, now + time)


@inline
def stop_timer(net: Network, j: int) -> None:
    """Job j has left it."""
    job = net.jobs[j]
    if job.state == WAITING and net.classes[job.job_class].patience < np.inf:
        drop_event(net, j)


@inline
def give_up(net: Network, more: Extras, j: int, now: float) -> None:
    """Take job j out of its node."""
    job = net.jobs[j]
    visit = net.visits[job.job_class, job.stop]
    level = 0 if net.nodes[job.node].is_pool else net.classes[job.job_class].level
    stop_timer(net, j)
    remove(net.jobs, net.lines[job.node, level], j)
    net.nodes[job.node].present -= 1
    visit.time += now - job.entered
    more.totals[job.period, job.job_class, job.stop, WASTED] += now - job.entered
    job.node, job.fate = OUTSIDE, ABANDONED
