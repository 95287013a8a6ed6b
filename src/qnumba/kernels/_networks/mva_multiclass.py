"""Exact mean value analysis for several classes, as a systolic sweep of the lattice.

With A[k](n) = 1 + Q[k](n), at every population n up to the targets:

    X[c] = n[c] / (Z[c] + Σk D[c,k]·A[k](n - 1c))      A[k](n) = 1 + Σc X[c]·D[c,k]·A[k](n - 1c)

The largest class is the *lane class*. It lies along the vector lanes, WIDTH populations at a time,
and the points with those populations are a *strip*. The other classes are *counted* through like
the digits of a number t, the smallest class fastest. A *level* is all the values of t, and a *row*
is a run of them in which only the fastest digit changes. Lane j runs j steps behind lane 0, so
every neighbour n - 1c is finished by the time that it is needed:

    for a counted class c    it is in the same lane, strides[c] steps ago     ring[step % depth, k]
    for the lane class       it is in the lane below, one step ago            halo[t, k] for lane 0

The *halo* is the top lane of the strip before. It is one level of the lattice, and the only large
array. The *ring* has the latest steps. It is a level of a level, and stays in cache. Threads take
strips in turn, and each trails the thread before it through the halo.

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

PADDING = 2 * WIDTH  # Extra halo rows, for the lanes that are before t = 0 or past the end
# The steps between a strip's reports to the strip behind it. With fewer, threads spend more time
# on reports. With more, each thread must trail further behind.
STEPS_PER_REPORT = 96
_NEVER = 1 << 62  # A step that no sweep reaches


class Plan(NamedTuple):
    """One thread's view of a model.

    Its classes are those that are swept, in order of size, so the lane class is the last.
    """

    classes: Ints  # Each swept class's index in the model
    demands: Floats  # (swept classes, K)
    think: Floats
    strides: Ints  # What one job of each class adds to t. The last is the size of a level.
    digits: Floats  # For each class, 1 / stride and the number of populations that it takes
    ring: LaneArray  # (depth + 1, K). The extra row has the previous step, shifted up a lane.
    strips: int  # The number of strips
    most_jobs: int  # The largest total population that is wanted


class Targets(NamedTuple):
    """The populations that are wanted, when the sweep meets them, and where the answers go."""

    jobs: Floats  # (P, C)
    queue: Ints  # The targets, in the order in which the sweep meets them
    strip: Ints  # The strip that holds each target
    step: Ints  # The step at which that strip computes it
    throughput: Floats  # (P, C)
    stretch: Floats  # (P, C, K)


@inline
def _find_tops(populations: Floats, tops: Ints) -> int:
    """Fill ``tops`` with each class's largest population, and return the largest total."""
    for c in range(tops.size):
        tops[c] = 0
    most_jobs = 0
    for p in range(len(populations)):
        total = 0
        for c in range(tops.size):
            jobs = int(populations[p, c])
            total += jobs
            tops[c] = max(tops[c], jobs)
        most_jobs = max(most_jobs, total)
    return most_jobs


@inline
def _sort_classes(tops: Ints, order: Ints) -> int:
    """Fill ``order`` with the classes from the smallest up, and return how many have no jobs.

    A class's size is tops[c], its largest population.
    """
    empty_classes = 0
    for c in range(tops.size):  # An insertion sort, so ties keep their order
        place = c
        while place > 0 and tops[order[place - 1]] > tops[c]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = c
        if tops[c] == 0:
            empty_classes += 1
    return empty_classes


@routine
def _plan(populations: Floats, all_demands: Floats, all_think: Floats) -> Plan:
    """Put a model's classes in order of size, and allocate what one thread needs to sweep them.

    A class's size is its largest in populations[p, c]. The model must have two classes or more.
    Those with no jobs are left out, as long as two remain. The largest class lies along the vector
    lanes. The others' populations are the digits of a counter t, and the *ring* keeps the results
    for its latest values.
    """
    all_classes, stations = all_demands.shape
    tops = empty_ints(all_classes)
    order = empty_ints(all_classes)
    most_jobs = _find_tops(populations, tops)
    empty_classes = _sort_classes(tops, order)
    skipped = min(empty_classes, all_classes - 2)  # A sweep needs two classes, even if empty.
    classes = order[skipped:]
    last = classes.size - 1

    demands = empty((classes.size, stations))
    think = empty(classes.size)
    strides = empty_ints(classes.size)
    digits = empty((classes.size, 2))
    stride = 1
    for c in range(classes.size):
        own = classes[c]
        strides[c] = stride
        digits[c, 0] = 1 / stride
        digits[c, 1] = tops[own] + 1
        stride *= tops[own] + 1
        think[c] = all_think[own]
        for k in range(stations):
            demands[c, k] = all_demands[own, k]

    depth = strides[last - 1] + 1  # The slowest counted class looks the furthest back.
    ring = empty_lanes(depth + 1, stations)
    for i in range(len(ring)):
        for k in range(stations):
            ring[i, k] = splat(1.0)
    strips = tops[classes[last]] // WIDTH + 1
    return Plan(classes, demands, think, strides, digits, ring, strips, most_jobs)


@routine
def _schedule(plan: Plan, jobs: Floats, throughput: Floats, stretch: Floats) -> Targets:
    """Find when the sweep meets each wanted population jobs[p], and put them in that order.

    The sweep goes by *strips*, of WIDTH populations of the largest class, and by steps within a
    strip. A class with no jobs gets its results now: a throughput of 0 and stretches of 1.
    """
    count, all_classes, stations = stretch.shape
    last = plan.classes.size - 1
    queue = empty_ints(count)
    strip = empty_ints(count)
    step = empty_ints(count)
    for p in range(count):
        queue[p] = p
        lane_jobs = int(jobs[p, plan.classes[last]])
        strip[p] = lane_jobs // WIDTH
        step[p] = lane_jobs % WIDTH  # The target's lane runs this many steps behind lane 0.
        for c in range(last):
            own_jobs = int(jobs[p, plan.classes[c]])
            step[p] += own_jobs * plan.strides[c]
        for c in range(all_classes):
            if jobs[p, c] == 0:
                throughput[p, c] = 0.0
                for k in range(stations):
                    stretch[p, c, k] = 1.0
    if count > 1:
        by_step = sort_by(step, plan.strides[last] + WIDTH, queue)
        queue = sort_by(strip, plan.strips, by_step)
    return Targets(jobs, queue, strip, step, throughput, stretch)


@inline
def _back(ring: LaneArray, now: int, steps: int) -> int:
    """Return the row of the ring that was written some steps before the row ``now``.

    Each step writes the next row, in a circle. The array's last row is no part of that circle.
    """
    depth = len(ring) - 1
    return now - steps if now >= steps else now - steps + depth


@inline
def _digit(plan: Plan, c: int, time: Lanes) -> Lanes:
    """Return the population of class c in each lane, where ``time`` is the lane's counter t + 1/2.

    The digits of t are the populations of all the plan's classes but the last, and c is one of
    those. The half keeps rounding from putting a quotient on the wrong side of a whole number.
    """
    own_turns = floor(time * plan.digits[c, 0])  # t // strides[c]
    populations = plan.digits[c, 1]
    next_turns = floor(time * plan.digits[c + 1, 0])  # t // strides[c + 1]
    return own_turns - populations * next_turns


@inline
def _step(plan: Plan, halo: Floats, t: int, now: int, jobs: Lanes) -> None:
    """Do MVA at the WIDTH populations of step t, and write the results to ``plan.ring[now]``.

    The result at each station is A, 1 plus its mean queue length. ``jobs`` has each lane's
    population of the *lane class*, which is the largest. In lane j, the other classes' populations
    are the digits of t - j. The ring's earlier rows have A at the steps before.

    A *strip* is all the steps with the same ``jobs``. ``halo`` passes A from the top lane of one
    strip to lane 0 of the next, so this both reads and writes it.
    """
    demands = plan.demands
    think = plan.think
    ring = plan.ring
    last = len(demands) - 1
    stations = demands.shape[1]

    here = ring[now]
    first_found = ring[_back(ring, now, 1)]  # A with one job fewer of the first class
    lane_found = ring[len(ring) - 1]  # Room for A with one job fewer of the lane class
    first_demands = demands[0]
    lane_demands = demands[last]
    time = t - count_from(-0.5)  # Each lane's own t, plus 1/2
    edge = t if plan.strips > 1 else 0  # A lone strip has no use for a halo.
    leaving = halo[edge]  # It gets the top lane, for the next strip.
    entering = halo[edge + WIDTH]  # It has the top lane of the strip before.

    # Three classes are done together. The first class and the lane class both look one step back,
    # so they share their loads. With only those two, the second is the lane class again, and it is
    # given no flow.
    second_demands = demands[1]
    second_stride = plan.strides[min(1, last - 1)]
    second_found = ring[_back(ring, now, second_stride)]
    first_cycle = splat(think[0])
    second_cycle = splat(think[1])
    lane_cycle = splat(think[last])
    for k in range(stations):
        found = first_found[k]
        leaving[k] = lane(found, WIDTH - 1)
        first_cycle += first_demands[k] * found
        second_cycle += second_demands[k] * second_found[k]
        shifted = shift_in(found, entering[k])
        lane_found[k] = shifted
        lane_cycle += lane_demands[k] * shifted
    first_flow = _digit(plan, 0, time) / first_cycle
    lane_flow = jobs / lane_cycle
    second_flow = _digit(plan, 1, time) / second_cycle if last > 1 else splat(0.0)
    for k in range(stations):
        total = 1.0 + second_flow * (second_demands[k] * second_found[k])
        total += first_flow * (first_demands[k] * first_found[k])
        here[k] = total + lane_flow * (lane_demands[k] * lane_found[k])

    for c in range(2, last):  # Any other classes add their queues one at a time.
        own_demands = demands[c]
        own_found = ring[_back(ring, now, plan.strides[c])]
        cycle = splat(think[c])
        for k in range(stations):
            cycle += own_demands[k] * own_found[k]
        flow = _digit(plan, c, time) / cycle
        for k in range(stations):
            here[k] += flow * (own_demands[k] * own_found[k])


@inline
def _record(plan: Plan, now: int, targets: Targets, p: int) -> None:
    """Write the stretches and throughputs at ``targets.jobs[p]``, which the last step has reached.

    That step wrote the row ``now`` of ``plan.ring``. The ring holds A, 1 plus each mean queue
    length.
    """
    ring = plan.ring
    last = plan.classes.size - 1
    j = int(targets.jobs[p, plan.classes[last]]) % WIDTH  # The target's lane
    for c in range(last + 1):
        own = plan.classes[c]
        if targets.jobs[p, own] > 0:
            # A class's stretch is A with one of its jobs fewer.
            row = _back(ring, now, plan.strides[c]) if c < last else len(ring) - 1
            found = numbers(ring[row])
            cycle = plan.think[c]
            stretch = targets.stretch[p, own]
            for k in range(stretch.size):
                stretch[k] = found[k, j]
                cycle += plan.demands[c, k] * found[k, j]
            targets.throughput[p, own] = targets.jobs[p, own] / cycle


@inline
def _due(targets: Targets, met: int, strip: int) -> int:
    """Return the step at which a strip of the sweep meets the next wanted population.

    The first ``met`` in ``targets.queue`` have been dealt with. The result is _NEVER if there is no
    next one, or if it is in another strip.
    """
    if met < targets.queue.size:
        p = targets.queue[met]
        if targets.strip[p] == strip:
            return int(targets.step[p])
    return _NEVER


@inline
def _wait_for_halo(reached: Ints, strip: int, t: int, progress: Ints) -> bool:
    """Report that a strip is at step t, and wait for the values that it needs from the strip ahead.

    Those values are the halo, which the strip ahead must have written for every step until this
    strip's next report. reached[s + 1] is the step that strip s has reached. Returns False if the
    sweep is to stop.
    """
    store_release(reached, strip + 1, t)
    needed = t + STEPS_PER_REPORT + WIDTH  # Step t reads the halo's row t + WIDTH.
    while strip > 0 and load_acquire(reached, strip) <= needed and not stopped(progress, 0):
        yield_thread()
    return not stopped(progress, STEPS_PER_REPORT * WIDTH)


@inline
def _steps_in_row(plan: Plan, strip: int, row: int) -> int:
    """Return the steps that a strip must take from t = ``row``, the start of a row.

    A row is a run of steps in which only the smallest class gains jobs. A whole row takes WIDTH
    extra steps, since lane j runs j steps behind lane 0. Points with more jobs than any target are
    skipped, so the result may be 0 or less.

    The step t counts through the populations of all the classes but the largest. Strip s has WIDTH
    populations of that class, from s·WIDTH up. A *target* is a population that is wanted.
    """
    # Along a row the total population rises by one a step, in every lane alike.
    room = plan.most_jobs - strip * WIDTH
    for c in range(1, plan.classes.size - 1):
        jobs = _digit(plan, c, splat(row + 0.5))  # Class c's jobs. ``_digit`` takes t + 1/2.
        room -= int(lane(jobs, 0))
    row_length = plan.strides[1]
    return min(room + 1, row_length + WIDTH)


@inline
def _sweep_strips(
    plan: Plan, targets: Targets, halo: Floats, reached: Ints, progress: Ints
) -> None:
    """Take strips of the lattice in turn until none is left, solve each, and record its targets.

    A strip is the points with WIDTH consecutive populations of the largest class. The step t counts
    through the other classes' populations. ``halo`` passes the edge of each strip to the next.
    Threads share ``reached``, where reached[0] counts the strips that have been taken, and
    reached[s + 1] is the step that strip s has reached.
    """
    last = plan.classes.size - 1
    depth = len(plan.ring) - 1
    row_length = plan.strides[1]
    level_size = plan.strides[last]  # The number of values of t
    met = 0  # The targets in the queue that have been recorded, or that are other threads'
    while True:
        strip = fetch_and_increment(reached, 0)
        if strip >= plan.strips:
            return
        while met < targets.queue.size and targets.strip[targets.queue[met]] < strip:
            met += 1
        jobs = count_from(strip * WIDTH)
        target_step = _due(targets, met, strip)

        t = 0
        now = 0  # The row of the ring for step t, which is t % depth
        next_report = 0
        for row in range(0, level_size, row_length):
            end = row + _steps_in_row(plan, strip, row)
            if t < row < end:  # The end of the row before was skipped.
                t = row
                now = row % depth
            while row <= t < end:
                if t >= next_report:
                    if not _wait_for_halo(reached, strip, t, progress):
                        return
                    next_report = t + STEPS_PER_REPORT
                _step(plan, halo, t, now, jobs)
                while t == target_step:
                    _record(plan, now, targets, targets.queue[met])
                    met += 1
                    target_step = _due(targets, met, strip)
                t += 1
                now = now + 1 if now + 1 < depth else 0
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
    """Solve one model by exact MVA, at all its populations[p, c].

    It has single servers and two classes or more. This fills in throughput[p, c], and stretch[p, c,
    k], the response time over the service time.

    Several threads may make the same call. They take *strips* in turn, each with WIDTH populations
    of the largest class. They share ``halo``, which passes results from one strip to the next, and
    starts as ones. It has a column for each station, and PADDING rows plus, if there are several
    strips, one for each population of the other classes. They also share ``reached``, which starts
    as zeros. reached[0] counts the strips that have been taken, and reached[s + 1] is the step that
    strip s has reached.
    """
    plan = _plan(populations, demands, think)
    targets = _schedule(plan, populations, throughput, stretch)
    _sweep_strips(plan, targets, halo, reached, progress)


@kernel
def sweep_each(
    populations: Floats,
    demands: Floats,
    think: Floats,
    throughput: Floats,
    stretch: Floats,
    progress: Ints,
) -> None:
    """Solve a batch of models by exact MVA, one after another, on one thread.

    The models have single servers and two classes or more. The inputs are populations[m, p, c],
    demands[m, c, k] and think[m, c]. It fills in throughput[m, p, c], and stretch[m, p, c, k], the
    response time over the service time.
    """
    models, classes, stations = demands.shape
    tops = empty_ints(classes)
    for m in range(models):
        targets = entry(populations, m)
        _find_tops(targets, tops)
        points = 1
        largest = 0
        for c in range(classes):
            points *= tops[c] + 1
            largest = max(largest, tops[c])

        # A lone strip has no use for a halo, but still touches the padding.
        halo_rows = points // (largest + 1) if largest >= WIDTH else 0
        halo = empty((halo_rows + PADDING, stations))
        for t in range(len(halo)):
            for k in range(stations):
                halo[t, k] = 1.0
        strips = largest // WIDTH + 1
        reached = empty_ints(strips + 1)
        for i in range(reached.size):
            reached[i] = 0

        sweep(targets, demands[m], think[m], throughput[m], stretch[m], halo, reached, progress)
        if stopped(progress, 0):
            return
