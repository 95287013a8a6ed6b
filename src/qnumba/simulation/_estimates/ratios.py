"""Work out each measure, and its margin, from the totals that the replications kept.

Every measure is one total over another, such as the time spent over the visits made.
The totals have the shape (R, C, K + 1, TOTALS), for R replications, C classes and K stops.
The last of the K + 1 places has the totals of the class's whole cycles.
"""

from typing import Any

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import (
    ABANDONMENTS,
    COUNT,
    FAILURES,
    LOSSES,
    SERVED,
    STAYED,
    TIME,
    TRIES,
    WAITED,
    WORK,
)
from qnumba.simulation._model.model import Model
from qnumba.simulation._run.blueprint import Blueprint

from .margins import (
    ROUNDING,
    Ratio,
    Spread,
    margin_for_rare_idling,
    pooled_ratio,
    samples_in_clumps,
    samples_of_sum,
)
from .measures import Measures


def measure(blueprint: Blueprint, totals: Floats, spread: Spread) -> tuple[Measures, Measures]:
    """Return the estimates of a network's measures and their margins, from a run's totals.

    ``totals`` is (replications, classes, stops + 1, TOTALS), where the place after the stops
    (stations and pools) is for whole cycles. A margin is the half-width of a 95% confidence
    interval, and ``spread`` has the allowances that widen it.
    """
    ratios = _Ratios(blueprint, totals)
    by_name = ratios.over_time() | ratios.of_jobs() | ratios.of_fates() | ratios.of_pools()
    pooled = [pooled_ratio(by_name[name], spread) for name in Measures._fields]
    means = Measures._make(mean for mean, _ in pooled)
    margins = Measures._make(margin for _, margin in pooled)
    _keep_within_bounds(blueprint, means)

    # The idle time between two returns of a long queue is worth up to about √jobs services.
    visits = totals[:, :, :-1, COUNT].sum((0, 1))
    unseen = np.sqrt(blueprint.pace.jobs) / np.maximum(visits, 1)
    for_idling = margin_for_rare_idling(
        means.station_utilization, margins.station_utilization, unseen
    )
    for_idling = for_idling * (blueprint.model.given.servers < np.inf)
    margins.station_utilization[:] += for_idling
    margins.utilization[:] += for_idling * means.utilization
    return means, margins


def cycle_times(model: Model, totals: Floats) -> Floats:
    """Return the total time that each class's cycles took.

    ``totals`` is (..., C, K + 1, TOTALS), and its last place after the K stops is for whole cycles.
    The result is (..., C). Mostly a cycle's time is the sum of its times at the stops. Where it
    isn't, as with parallel visits or retries, the run has timed each cycle as a whole.
    """
    if model.effects.timed_whole:
        return totals[..., -1, STAYED]
    return totals[..., :-1, TIME].sum(-1)


def _keep_within_bounds(blueprint: Blueprint, means: Measures) -> None:
    """Clip the means to their possible ranges, in place.

    Jobs that are under way as a run starts or ends can put a wait above its response time, a
    utilization above 1, or the tries outside what ``retries`` allows.
    """
    given = blueprint.model.given
    # A wait is counted when it ends, and a stay as it goes, so a run's ends can part the two.
    means.waiting_time.clip(0, means.response_time, out=means.waiting_time)
    means.class_waiting_time.clip(0, means.class_response_time, out=means.class_waiting_time)

    # The ends can also part a job from its tries.
    fewest_tries = blueprint.rough.starts > 0
    means.tries.clip(fewest_tries, 1 + given.retries, out=means.tries)

    for utilization in means.utilization, means.station_utilization:
        np.minimum(utilization, 1, out=utilization, where=given.servers < np.inf)


class _Ratios:
    """Writes each measure of one run as a ``Ratio``."""

    def __init__(self, blueprint: Blueprint, totals: Floats) -> None:
        """Split a run's totals by stop and by cycle, and count the samples that each visit has.

        ``totals`` is (replications, classes, stops + 1, TOTALS), where the place after the stops
        (stations and pools) is for whole cycles. A count of samples is how many independent
        observations a total is worth. It is inf for a visit that is never made, which needs none.
        """
        self._blueprint = blueprint
        self._model = blueprint.model
        self._totals = totals
        given = self._model.given

        # These are indexed by the kind of total first.
        self._at_stops = np.moveaxis(np.maximum(totals[:, :, :-1], 0), -1, 0)
        self._of_cycles = np.moveaxis(totals[:, :, -1], -1, 0)

        self._is_visited = (blueprint.rough.flow > 0)[:, None] & (given.visits > 0)
        self._has_cycles = blueprint.rough.starts > 0
        self._demands = given.service * given.visits

        # What never happens needs no samples.
        visits = self._at_stops[[COUNT, SERVED]].max(0)
        self._visit_samples = np.where(self._is_visited, visits, np.inf)
        self._service_samples = self._visit_samples / np.maximum(given.service_cv, 1) ** 2

    def over_time(self) -> dict[str, Ratio]:
        """Return the measures that are averages over time, by name.

        Each is a ratio of two totals in each replication, with the independent samples that it is
        worth.
        """
        given = self._model.given
        visits, time, work = self._at_stops[[COUNT, TIME, WORK]]
        cycles = self._of_cycles[COUNT]
        elapsed = self._of_cycles[TIME, :, :1]
        servers = np.where(given.servers < np.inf, given.servers * given.replicas, 1)

        loads = self._blueprint.rough.flow[:, None] * self._demands
        load_samples = samples_of_sum(self._service_samples, loads, axis=1)
        cycle_samples = np.where(self._has_cycles, cycles, np.inf)
        return {
            "utilization": Ratio(work, elapsed[:, None] * servers, self._service_samples),
            "station_utilization": Ratio(work.sum(1), elapsed * servers, load_samples),
            "queue_length": Ratio(time, elapsed[:, None], self._service_samples),
            "throughput": Ratio(visits, elapsed[:, None], self._visit_samples),
            "class_throughput": Ratio(cycles, elapsed, cycle_samples),
            "system_throughput": Ratio(cycles.sum(1), elapsed[:, 0], cycles.sum(1)),
        }

    def of_jobs(self) -> dict[str, Ratio]:
        """Return the mean response times and waits, by name, of the jobs that were served.

        Each is a ratio of two totals in each replication, with the independent samples that it is
        worth.
        """
        effects = self._model.effects
        visits = self._at_stops[SERVED]
        cycles = self._of_cycles[SERVED]
        visit_waits, cycle_waits = self._waits()

        visit_samples = np.minimum(self._service_samples, visits)
        visit_samples = np.where(self._is_visited, visit_samples, np.inf)
        cycle_samples = np.minimum(
            np.where(self._has_cycles, cycles, np.inf),
            samples_of_sum(visit_samples, self._demands, axis=2),
        )

        has_waiting_room = self._model.fewest_servers < effects.room
        may_queue = has_waiting_room | effects.has_line | effects.blocks.any()
        visit_may_wait = self._is_visited & may_queue
        cycle_may_wait = visit_may_wait.any(1) & self._has_cycles
        visit_wait_samples = samples_in_clumps(visit_waits, visit_may_wait, visit_samples)
        cycle_wait_samples = samples_in_clumps(cycle_waits, cycle_may_wait, cycle_samples)

        cycle_time = cycle_times(self._model, self._totals).clip(0)
        return {
            "response_time": Ratio(self._at_stops[STAYED], visits, visit_samples),
            "waiting_time": Ratio(visit_waits, visits, visit_wait_samples),
            "class_response_time": Ratio(cycle_time, cycles, cycle_samples),
            "class_waiting_time": Ratio(cycle_waits, cycles, cycle_wait_samples),
        }

    def _waits(self) -> tuple[Floats, Floats]:
        """Return the total wait at each stop, (R, C, K), and of each class's cycles, (R, C).

        R counts the replications, C the classes, and K the stops (stations and pools).
        """
        model = self._model
        at_stops = self._totals[..., :-1, :]
        waits = at_stops[..., WAITED]
        if model.is_plain and not self._blueprint.pace.is_line:
            # The plain event loop keeps no total of the waits, so they are the time not in service.
            waits = at_stops[..., TIME] - at_stops[..., WORK]
            is_beyond_rounding = abs(waits.sum(0)) > ROUNDING * abs(at_stops[..., TIME].sum(0))
            waits *= is_beyond_rounding & (model.given.servers < np.inf)

        if model.effects.timed_whole:
            return waits, self._of_cycles[WAITED]
        return waits, waits.sum(-1)

    def of_fates(self) -> dict[str, Ratio]:
        """Return the shares of the tries and the jobs that end badly, and the tries for a job.

        A job makes one try, and one more for each retry. A try is *lost* if it finds no room, and
        *abandoned* if it gives up waiting. A job *fails* if none of its tries succeeds. Each ratio
        comes with the number of independent samples that it is worth, which its margin depends on.
        """
        model = self._model
        effects = model.effects
        tries, lost, abandoned, failed = self._of_cycles[[TRIES, LOSSES, ABANDONMENTS, FAILURES]]
        jobs = self._of_cycles[SERVED] + failed

        may_be_lost = self._chain_meets(effects.turns_away & self._is_visited)
        may_abandon = self._chain_meets(model.may_give_up)
        may_be_late = effects.times_out & self._has_cycles
        try_may_fail = may_be_lost | may_abandon | may_be_late

        loss_samples = samples_in_clumps(lost, may_be_lost)
        abandon_samples = samples_in_clumps(abandoned, may_abandon)
        failure_samples = samples_in_clumps(failed, try_may_fail & ~effects.persists)
        retry_samples = samples_in_clumps(tries - jobs, try_may_fail & effects.tries_again)
        return {
            "loss_probability": Ratio(lost, tries, loss_samples),
            "abandon_probability": Ratio(abandoned, tries - lost, abandon_samples),
            "failure_probability": Ratio(failed, jobs, failure_samples),
            "tries": Ratio(tries, jobs, retry_samples),
        }

    def _chain_meets(self, visits: Any) -> Any:
        """Return whether a cycle that starts in each class may make one of these visits, (C, K).

        ``visits`` is a bool for each of C classes at each of K stations and pools, and the result
        is (C,). A job may switch class on its way, so the visits of every class in its chain count.
        """
        in_chain = self._model.together @ visits.any(1) > 0
        return in_chain & self._has_cycles

    def of_pools(self) -> dict[str, Ratio]:
        """Return the measures of each pool, which are over all the classes."""
        pools = np.s_[..., self._model.layout.stations :]
        time, takers, waits = self._at_stops[[TIME, SERVED, STAYED]].sum(2)[pools]
        elapsed = self._of_cycles[TIME, :, :1]
        is_used = self._is_visited.any(0)[pools]
        samples = np.where(is_used, takers, np.inf)
        return {
            "pool_queue_length": Ratio(time, elapsed, samples),
            "pool_waiting_time": Ratio(waits, takers, samples_in_clumps(waits, is_used, samples)),
        }
