"""Jobs join stations, and leave them.

At a *shared* station, n jobs each get min(1, m / n) of a server. All gain service at that one rate,
so the station keeps a clock of it, and each job is due at a fixed time on that clock. Elsewhere a
job has a server to itself, after waiting in line if none is free.
"""

import numpy as np

from qnumba.kernels._compiler.decorators import inline

from .random_times import random_time
from .records import HEAD, NOBODY, TAIL, Network, Record
from .schedules import add_event, drop_event, merge, set_event, without_root


@inline
def _draw_work(net: Network, job: Record, under_way: bool) -> float:
    visit = net.visits[job.job_class, job.station]
    work = random_time(net.streams, job.station, visit.mean_time, visit.gamma_shape, under_way)
    visit.work += work
    return work


@inline
def _start_service(net: Network, j: int, now: float, under_way: bool) -> None:
    job = net.jobs[j]
    job.due = now + _draw_work(net, job, under_way)
    add_event(net, j, job.due)


@inline
def shared_clock(station: Record, now: float) -> float:
    """The service that each job has had since the station was last empty."""
    return station.clock + (now - station.updated) / station.slowdown if station.present else 0.0


@inline
def _plan_departure(net: Network, k: int, clock: float, now: float) -> None:
    station, time = net.stations[k], np.inf
    station.clock, station.updated = clock, now
    if station.present:
        station.slowdown = max(station.present / station.servers, 1.0)
        time = now + max(net.jobs[station.first].due - clock, 0.0) * station.slowdown
    set_event(net, k, time, station.first)


@inline
def join(net: Network, j: int, k: int, now: float, under_way: bool) -> None:
    """Bring job j to station k."""
    job, station = net.jobs[j], net.stations[k]
    job.station, job.entered = k, now
    if station.shared:
        clock = shared_clock(station, now)
        job.due, job.child = clock + _draw_work(net, job, under_way), NOBODY
        station.first = merge(net.jobs, station.first, j) if station.present else j
        station.present += 1
        _plan_departure(net, k, clock, now)
        return
    station.present += 1
    if station.present <= station.servers:
        _start_service(net, j, now, under_way)
        return
    level = net.classes[job.job_class].level
    job.due, job.next = now, NOBODY
    if net.lines[k, level, HEAD] == NOBODY:
        net.lines[k, level, HEAD] = j
    else:
        net.jobs[net.lines[k, level, TAIL]].next = j
    net.lines[k, level, TAIL] = j


@inline
def leave(net: Network, j: int, now: float) -> None:
    """End job j's service, and give its server to the others."""
    job = net.jobs[j]
    k, station, visit = (
        job.station,
        net.stations[job.station],
        net.visits[job.job_class, job.station],
    )
    visit.count += 1
    visit.time += now - job.entered
    station.present -= 1
    if station.shared:
        station.first = without_root(net.jobs, j)
        _plan_departure(net, k, job.due, now)
        return
    drop_event(net, j)
    if station.present >= station.servers:
        level = 0
        while net.lines[k, level, HEAD] == NOBODY:
            level += 1
        waiting = net.lines[k, level, HEAD]
        net.lines[k, level, HEAD] = net.jobs[waiting].next
        _start_service(net, waiting, now, False)
