"""Jobs that pass first-come, first-served stations in order need no events.

A station keeps the jobs that have its m servers, sorted by when they will leave. An arrival takes
the server of the first. That job leaves before any other, even one that is yet to come, so it is
the next to arrive at the next station. With one server the job itself goes on, and it leaves at

    d(j, k) = max(max(d(j, k - 1), d(j - 1, k)) + service, d(j - capacity[k + 1], k + 1))

Nothing branches, so each lane runs a replication.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel
from qnumba.kernels._compiler.lanes import WIDTH, Lanes, load, maximum, splat, store, where

from .mechanisms.shapes import shaped_time
from .random_times import fill_exponential, random_time
from .records import Records, Streams
from .structures.histograms import RESPONSE, WAIT, count_time

_WATCHED_WAIT = 2  # What comes out for a job, after its RESPONSE and its WAIT
_BLOCK = 128  # Jobs whose times are drawn at once
# What a job carries: when it leaves or left a station, when it came there, when it came into the
# line, and how long it has waited.
LEAVES, CAME, STARTED, WAITED, FIELDS = range(5)
# Of a station. The NOISE is as in ``simulation/_controls.py``, with a wait for the jobs held up.
STAYS, WORKS, WAITS, LAST_STAY, NOISE, SUMS = range(6)
CLOCK, LAST_ARRIVAL, HELD_UP = range(3)


class Line(NamedTuple):
    """Its state, with a replication in each lane. Arrays start at 0."""

    visits: Records  # (K + 1,): each station's service, and then the time between arrivals
    servers: Ints  # (K,)
    capacities: Ints  # (K + 1,): 0 for no limit. If the first has one, it is kept full.
    watched: int  # The station whose noise is summed
    streams: Streams  # (K + 1, WIDTH)
    serving: Floats  # (K, most servers + 1, FIELDS, WIDTH)
    departures: Floats  # (K + 1, a power of two, WIDTH): the latest from each station, in a ring
    sums: Floats  # (K + 1, SUMS, WIDTH); the last row has the CLOCK and so on, and its NOISE
    histograms: Floats  # (WIDTH, 2, rows, BINS)


@inline
def _draw(line: Line, k: int, shapes: Floats | None, out: Floats) -> None:
    visit, streams = line.visits[k], line.streams[k]
    if visit.gamma_shape == 1 and not visit.shape_size:
        fill_exponential(streams, visit.mean_time, out)
        return
    for lane in range(WIDTH):
        for j in range(len(out)):
            if shapes is not None and visit.shape_size:
                out[j, lane] = visit.mean_time * shaped_time(streams, lane, visit, shapes)
            else:
                out[j, lane] = random_time(streams, lane, visit.mean_time, visit.gamma_shape, False)


@inline
def _room_at(line: Line, k: int, j: int) -> Lanes:
    """When station k has room for job j."""
    if not line.capacities[k]:
        return splat(0.0)
    return load(line.departures[k, (j - line.capacities[k]) & (line.departures.shape[1] - 1)], 0)


@inline
def _replace_first(serving: Floats, servers: int, job: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    """Those that leave before the job move up a place, and it follows them."""
    for s in range(servers):
        next_leaves = load(serving[s + 1, LEAVES], 0) if s + 1 < servers else splat(np.inf)
        moves_up = next_leaves < job[LEAVES]
        stays = load(serving[s, LEAVES], 0) >= (job[LEAVES] if s else splat(np.inf))
        for field in range(FIELDS):
            own = where(stays, load(serving[s, field], 0), job[field])
            store(serving[s, field], 0, where(moves_up, load(serving[s + 1, field], 0), own))


@inline
def _add(sums: Floats, value: Lanes) -> None:
    store(sums, 0, load(sums, 0) + value)


@inline
def _pass_through(line: Line, j: int, times: Floats, place: int, out: Floats) -> None:
    """Send job j in, and fill in the response time and the wait of the one that comes out."""
    stations, ring = line.servers.size, line.departures.shape[1]
    clocks = line.sums[stations]
    now = load(clocks[LAST_ARRIVAL], 0) + load(times[stations, place], 0)
    now = _room_at(line, 0, j) if line.capacities[0] else now
    store(clocks[LAST_ARRIVAL], 0, now)
    started, waited = now, splat(0.0)
    for k in range(stations):
        serving, work, came = line.serving[k], load(times[k, place], 0), now
        free = load(serving[0, LEAVES], 0)
        begins = maximum(came, free)
        done = begins + work
        if k == line.watched:
            store(out[_WATCHED_WAIT], 0, begins - came)
        now = maximum(done, _room_at(line, k + 1, j))
        wait = (begins - came) + (now - done)
        waited = waited + wait
        _add(line.sums[k, WAITS], wait)
        if line.servers[k] == 1:
            store(serving[0, LEAVES], 0, now)
            store(line.departures[k, j & (ring - 1)], 0, now)
        else:
            job = now, came, started, waited
            now, came = free, load(serving[0, CAME], 0)
            started, waited = load(serving[0, STARTED], 0), load(serving[0, WAITED], 0)
            _replace_first(serving, line.servers[k], job)
        _add(line.sums[k, STAYS], now - came)
        _add(line.sums[k, WORKS], work)
        store(line.sums[k, LAST_STAY], 0, now - came)
    store(clocks[CLOCK], 0, now)
    store(out[RESPONSE], 0, now - started)
    store(out[WAIT], 0, waited)


@inline
def _add_noise(line: Line, works: Floats, gaps: Floats, out: Floats) -> None:
    """A job's wait at the watched station depends on neither its service nor the next gap."""
    k, outside = line.watched, line.servers.size
    service, gap = line.visits[k].mean_time, line.visits[outside].mean_time
    rate, held_up = (
        line.servers[k] / service if service else 0.0,
        load(line.sums[outside, HELD_UP], 0),
    )
    of_services = of_arrivals = splat(0.0)
    for i in range(len(out)):
        of_arrivals += (gap - load(gaps[i], 0)) * held_up
        held_up = 1 + rate * load(out[i, _WATCHED_WAIT], 0)
        of_services += (load(works[i], 0) - service) * held_up
    store(line.sums[outside, HELD_UP], 0, held_up)
    _add(line.sums[k, NOISE], of_services)
    _add(line.sums[outside, NOISE], of_arrivals * (1 / gap if gap else 0.0))


@kernel
def run_line(
    line: Line, shapes: Floats | None, first: int, stop: int, lowest_bin: int, progress: Ints
) -> None:
    """Send in the jobs with these numbers."""
    stations = line.servers.size
    times, out = empty((stations + 1, _BLOCK, WIDTH)), empty((_BLOCK, 3, WIDTH))
    for start in range(first, stop, _BLOCK):
        count = min(_BLOCK, stop - start)
        for k in range(stations + 1):
            _draw(line, k, shapes, times[k])
        for place in range(count):
            _pass_through(line, start + place, times, place, out[place])
        _add_noise(line, times[line.watched], times[stations], out[:count])
        for lane in range(WIDTH):
            responses, waits = line.histograms[lane, RESPONSE], line.histograms[lane, WAIT]
            for place in range(count):
                count_time(responses, lowest_bin, out[place, RESPONSE, lane])
                count_time(waits, lowest_bin, out[place, WAIT, lane])
        if stopped(progress, count * WIDTH * (stations + 1)):
            return
