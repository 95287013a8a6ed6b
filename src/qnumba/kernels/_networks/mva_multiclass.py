"""Exact mean value analysis for several classes, as a systolic sweep of the lattice.

With A[k](n) = 1 + Q[k](n), at every population n up to the targets:

    X[c] = n[c] / (Z[c] + Σk D[c,k]·A[k](n - 1c))      A[k](n) = 1 + Σc X[c]·D[c,k]·A[k](n - 1c)

The largest class lies along the vector lanes, WIDTH values at a time: a *strip*. The other classes
are counted through like the digits of a number t, the smallest fastest. Lane j runs j steps behind
lane 0, so every neighbour n - 1c is finished by the time it is needed:

    counted class c    the same lane, stride[c] steps ago       ring[step % depth, k]
    the lane class     the lane below, one step ago             lane 0 reads halo[t, k]

The halo is the top lane of the strip before. It is one level of the lattice, and the only large
array; the ring is a level of a level, and stays in cache. Threads take strips in turn, each
trailing the one before it through the halo.

Lanes outside the lattice compute finite nonsense, which only ever gets multiplied by n[c] = 0.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints, entry
from qnumba.kernels._compiler.cancellation import (
    fetch_and_increment,
    load_acquire,
    stopped,
    store_release,
    yield_thread,
)
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    count_from,
    empty_lanes,
    floor,
    lane,
    numbers,
    shift_in,
    splat,
)
from qnumba.kernels._numerics.arrays import sort_by

PADDING = 2 * WIDTH  # Extra halo rows, for the lanes that run ahead of t = 0 or past the end.
STEPS_PER_REPORT = 96  # Steps between a strip's reports to the strip behind it.
_NEVER = 1 << 62


class Plan(NamedTuple):
    """One thread's view of the model: the swept classes in order of size, the lane class last."""

    classes: Ints  # Their numbers in the model
    demands: Floats
    think: Floats
    strides: Ints  # What one job of each class adds to t; the last is the size of a level
    digits: Floats  # For each class, 1 / stride and the number of values it takes
    ring: LaneArray  # The last row is not in the cycle: it holds the previous step, shifted a lane
    strips: int
    most: int  # The largest total population that is wanted


class Targets(NamedTuple):
    """The populations that are wanted, when the sweep meets them, and where the answers go."""

    jobs: Floats
    queue: Ints  # In the order of meeting
    strip: Ints
    step: Ints
    throughput: Floats
    stretch: Floats


@inline
def _find_tops(populations: Floats, tops: Ints) -> int:
    """Fill in each class's largest population, and return the largest total."""
    most = 0
    for c in range(tops.size):
        tops[c] = 0
    for p in range(len(populations)):
        jobs = 0
        for c in range(tops.size):
            jobs += int(populations[p, c])
            tops[c] = max(tops[c], int(populations[p, c]))
        most = max(most, jobs)
    return most


@routine
def _plan(populations: Floats, all_demands: Floats, all_think: Floats) -> Plan:
    """Order the classes, and lay out the counter and the ring."""
    everyone, stations = all_demands.shape
    tops, order = empty_ints(everyone), empty_ints(everyone)
    most, idle = _find_tops(populations, tops), 0
    for c in range(everyone):
        place = c
        while place > 0 and tops[order[place - 1]] > tops[c]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = c
        idle += tops[c] == 0
    classes = order[min(idle, everyone - 2) :]
    last = classes.size - 1

    demands, think = empty((last + 1, stations)), empty(last + 1)
    strides, digits = empty_ints(last + 1), empty((last + 1, 2))
    for c in range(last + 1):
        strides[c] = strides[c - 1] * (tops[classes[c - 1]] + 1) if c else 1
        digits[c, 0], digits[c, 1] = 1 / strides[c], tops[classes[c]] + 1
        think[c] = all_think[classes[c]]
        for k in range(stations):
            demands[c, k] = all_demands[classes[c], k]
    ring = empty_lanes(strides[last - 1] + 2, stations)
    for i in range(len(ring)):
        for k in range(stations):
            ring[i, k] = splat(1.0)
    return Plan(
        classes, demands, think, strides, digits, ring, tops[classes[last]] // WIDTH + 1, most
    )


@routine
def _schedule(plan: Plan, jobs: Floats, throughput: Floats, stretch: Floats) -> Targets:
    """Find when the sweep meets each target, and fill in the results of its empty classes."""
    (count, everyone, stations), last = stretch.shape, plan.classes.size - 1
    queue = empty_ints(count)
    strip = empty_ints(count)
    step = empty_ints(count)
    for p in range(count):
        along = int(jobs[p, plan.classes[last]])
        queue[p], strip[p], step[p] = p, along // WIDTH, along % WIDTH
        for c in range(last):
            step[p] += int(jobs[p, plan.classes[c]]) * plan.strides[c]
        for c in range(everyone):
            if jobs[p, c] == 0:
                throughput[p, c] = 0.0
                for k in range(stations):
                    stretch[p, c, k] = 1.0
    if count > 1:
        queue = sort_by(strip, plan.strips, sort_by(step, plan.strides[last] + WIDTH, queue))
    return Targets(jobs, queue, strip, step, throughput, stretch)


@inline
def _back(ring: LaneArray, now: int, steps: int) -> int:
    """The ring's row from some steps ago."""
    return now - steps if now >= steps else now - steps + len(ring) - 1


@inline
def _digit(plan: Plan, c: int, time: Lanes) -> Lanes:
    """The population of counted class c, from t + 1/2. The half keeps rounding off the edges."""
    return floor(time * plan.digits[c, 0]) - plan.digits[c, 1] * floor(time * plan.digits[c + 1, 0])


@inline
def _step(plan: Plan, halo: Floats, t: int, now: int, jobs: Lanes) -> None:
    """Compute A at WIDTH points, into ring[now]. ``jobs`` is the lane class's population."""
    demands, think, ring = plan.demands, plan.think, plan.ring
    last, stations = len(demands) - 1, demands.shape[1]
    here, before, below = ring[now], ring[_back(ring, now, 1)], ring[len(ring) - 1]
    first, top, time = demands[0], demands[last], t - count_from(-0.5)
    edge = t if plan.strips > 1 else 0  # A lone strip has no use for a halo.
    leaving, entering = halo[edge], halo[edge + WIDTH]

    # The first class and the lane class both look one step back, so they share their loads. With
    # only those two, the second is the lane class again, and has no flow.
    second, older = demands[1], ring[_back(ring, now, plan.strides[min(1, last - 1)])]
    first_cycle, second_cycle, lane_cycle = splat(think[0]), splat(think[1]), splat(think[last])
    for k in range(stations):
        found = before[k]
        leaving[k] = lane(found, WIDTH - 1)
        first_cycle += first[k] * found
        second_cycle += second[k] * older[k]
        below[k] = found = shift_in(found, entering[k])
        lane_cycle += top[k] * found
    first_flow, lane_flow = _digit(plan, 0, time) / first_cycle, jobs / lane_cycle
    second_flow = _digit(plan, 1, time) / second_cycle if last > 1 else splat(0.0)
    for k in range(stations):
        both = 1.0 + second_flow * (second[k] * older[k]) + first_flow * (first[k] * before[k])
        here[k] = both + lane_flow * (top[k] * below[k])

    for c in range(2, last):
        demand, source, cycle = demands[c], ring[_back(ring, now, plan.strides[c])], splat(think[c])
        for k in range(stations):
            cycle += demand[k] * source[k]
        flow = _digit(plan, c, time) / cycle
        for k in range(stations):
            here[k] += flow * (demand[k] * source[k])


@inline
def _record(plan: Plan, now: int, targets: Targets, p: int) -> None:
    """Copy out what each class finds at target p, which the last step computed."""
    ring, last = plan.ring, plan.classes.size - 1
    j = int(targets.jobs[p, plan.classes[last]]) % WIDTH
    for c in range(last + 1):
        own = plan.classes[c]
        if targets.jobs[p, own] > 0:
            found = numbers(ring[_back(ring, now, plan.strides[c]) if c < last else len(ring) - 1])
            cycle, stretch = plan.think[c], targets.stretch[p, own]
            for k in range(stretch.size):
                stretch[k] = found[k, j]
                cycle += plan.demands[c, k] * found[k, j]
            targets.throughput[p, own] = targets.jobs[p, own] / cycle


@inline
def _due(targets: Targets, met: int, strip: int) -> int:
    """The step at which this strip meets the next target, if it does."""
    if met < targets.queue.size and targets.strip[targets.queue[met]] == strip:
        return int(targets.step[targets.queue[met]])
    return _NEVER


@inline
def _wait_for_halo(reached: Ints, strip: int, t: int, progress: Ints) -> bool:
    """Announce step t, and wait until the strip ahead is a report further on. False to give up."""
    store_release(reached, strip + 1, t)
    while (
        strip > 0
        and load_acquire(reached, strip) <= t + STEPS_PER_REPORT + WIDTH
        and not stopped(progress, 0)
    ):
        yield_thread()
    return not stopped(progress, STEPS_PER_REPORT * WIDTH)


@inline
def _sweep_strips(
    plan: Plan, targets: Targets, halo: Floats, reached: Ints, progress: Ints
) -> None:
    """Take strips in turn until none is left, and sweep each through its level."""
    last, depth = plan.classes.size - 1, len(plan.ring) - 1
    row_length, level, met = plan.strides[1], plan.strides[last], 0
    while True:
        strip = fetch_and_increment(reached, 0)
        if strip >= plan.strips:
            return
        while met < targets.queue.size and targets.strip[targets.queue[met]] < strip:
            met += 1
        jobs, due = count_from(strip * WIDTH), _due(targets, met, strip)
        t = now = checkpoint = 0
        for row in range(0, level, row_length):
            # Along a row the total population rises by one a step, in every lane alike.
            room = plan.most - strip * WIDTH
            for c in range(1, last):
                room -= int(lane(_digit(plan, c, splat(row + 0.5)), 0))
            end = row + min(room + 1, row_length + WIDTH)
            if t < row < end:
                t, now = row, row % depth
            while row <= t < end:
                if t >= checkpoint:
                    if not _wait_for_halo(reached, strip, t, progress):
                        return
                    checkpoint = t + STEPS_PER_REPORT
                _step(plan, halo, t, now, jobs)
                while t == due:
                    _record(plan, now, targets, targets.queue[met])
                    met += 1
                    due = _due(targets, met, strip)
                t, now = t + 1, now + 1 if now + 1 < depth else 0
        store_release(reached, strip + 1, _NEVER)


@kernel
def sweep(
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    halo: Floats,
    reached: Ints,
    progress: Ints,
) -> None:
    """Solve one model at ``populations[p, c]``. Several threads may make the same call.

    They share ``halo``, which starts as ones, and ``reached``, which starts as zeros: cell 0
    counts the strips taken, and cell s + 1 is the step that strip s has reached.
    """
    plan = _plan(populations, demands, think)
    _sweep_strips(plan, _schedule(plan, populations, throughput, stretch), halo, reached, progress)


@kernel
def sweep_each(
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    """Solve a batch of models, one after another, on one thread."""
    models, classes, stations = demands.shape
    tops = empty_ints(classes)
    for m in range(models):
        targets = entry(populations, m)
        _find_tops(targets, tops)
        points, top = 1, 0
        for c in range(classes):
            points, top = points * (tops[c] + 1), max(top, tops[c])
        halo = empty(((points // (top + 1) if top >= WIDTH else 0) + PADDING, stations))
        for t in range(len(halo)):
            for k in range(stations):
                halo[t, k] = 1.0
        reached = empty_ints(top // WIDTH + 2)
        for strip in range(reached.size):
            reached[strip] = 0
        sweep(targets, demands[m], think[m], throughput[m], stretch[m], halo, reached, progress)
        if stopped(progress, 0):
            return
