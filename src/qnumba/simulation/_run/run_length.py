"""How long to run: the warm-up that is thrown away, and the cycles that are measured.

Near saturation, short runs agree with each other and are all wrong. So the least lengths come from
the model, not from the runs, and runs grow longer instead of more numerous. Lengths are in cycles
of all classes together, for one replication.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from qnumba._support.limits import Cost
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import COUNT, FAILURES, SERVED, TIME, TRIES, WAITED
from qnumba.simulation._model.model import Model

from .rough import Rough

REPLICATIONS = 16

_RELAXATIONS = 3  # Of an open station. By then an empty start is under 1% off.
_MEASURED_RELAXATIONS = 30  # By then a replication's mean is nearly normal.
_FEWEST_TURNS, _AMPLE_TURNS = 5, 50  # Cycles of each job of the slowest class
_UNSCATTERED_TURNS = 20  # The fewest, if the closed jobs all start in one place
_AMPLE_EVENTS = 5e4  # The warm-up takes more than the fewest turns if they cost less than this.
_FREE_EVENTS = 5e5  # A warm-up up to this long may outlast the run that was asked for.
_WARM_UP_SHARE = 0.1  # Of a long run
_SAMPLES = 50  # Of each class, over its demand's mean square, so that rare long services are seen.
_FEW_RETRIES = 1.01  # Tries for each job
_OVERSHOOT = 1.5  # An estimate of the length is noisy, and falling short wastes the run.
_LEAST_GROWTH, _MOST_GROWTH = 2, 100

# Seconds, measured.
_EVENT_SECONDS, _DOUBLING_SECONDS = 2e-8, 8e-9  # For an event, and more for twice the jobs
_LOOK_SECONDS, _START_SECONDS = 3e-9, 2e-4  # To decide on a visit, and to start a replication
_EXTRAS_SECONDS, _LINE_SECONDS = 4e-8, 5e-9  # More for an event with extras; and in a line, in all
JOB_BYTES = 300  # With its place among the events


class Length(NamedTuple):
    """Of one run. Estimates are often whole but for rounding, so they go to the nearest number."""

    warm_up: int
    measured: int


class Pace(NamedTuple):
    """What a model's rough solution says of its runs."""

    rate: float  # Cycles in unit time
    events: float  # In a cycle
    jobs: float  # Present
    relaxation: float  # The cycles in which its slowest station forgets its past
    tied: float  # The same for the split of closed jobs between stations that are nearly tied
    settled: float  # The warm-up that it needs
    ample: float  # The warm-up that it gets if that is cheap
    sampled: float  # The cycles that show each class's variation
    event_seconds: float
    is_line: bool

    @classmethod
    def of(cls, model: Model, rough: Rough, variance: Floats, is_line: bool) -> Self:
        """For a model that has some jobs. ``variance`` is that of each queue that is in a tie."""
        given, routed, together = model.given, model.layout.routing is not None, model.together
        flow, service, visits = rough.flow, rough.service, given.visits
        rate, active = float(rough.starts.sum()), flow > 0
        with np.errstate(all="ignore"):
            demand = np.where(active[:, None], service * visits, 0.0)
            square = demand * service * (given.service_cv**2 + np.maximum(visits, 1) * (1 + routed))
            residual = np.nan_to_num(flow @ square / (2 * flow @ demand))
            burst = max(1, (1 + given.arrival_cv.max() ** 2) / 2)
            load = (flow * model.is_open) @ demand / rough.servers
            queueing = (
                burst * (load > 0) * model.effects.lines / rough.servers / (1 - np.sqrt(load)) ** 2
            )
            relaxation = residual + np.where(
                np.isnan(rough.memory), residual * queueing, rough.memory
            )
            own = rough.residence.sum(1) + given.think_time * given.passes * ~model.is_open
            events = 1 + float((flow / rate)[active] @ visits[active].sum(1))
            turn = rate * float((together @ np.where(active, own, 0)).max())
            slowest = rate * float(relaxation.max(initial=model.effects.memory))
            tied = rate * float((2 * variance * residual / rough.servers).max(initial=0))
            # With product form, the replications start with the right split.
            unsettled = slowest if not tied or model.has_product_form else max(slowest, tied)
            scattered = not (model.effects.starts_outside and given.population.any())
            turns = _FEWEST_TURNS if scattered else _UNSCATTERED_TURNS
            settled = _RELAXATIONS * unsettled + turns * turn
            variation = np.nan_to_num(square.sum(1) / demand.sum(1) ** 2) + burst
            sampled = _SAMPLES * rate * float((variation[active] / flow[active]).max())
            jobs = float(flow[active] @ own[active])
            inside = float(flow[active] @ rough.residence[active].sum(1))
            rounds = np.ceil(visits.max(1, initial=0)) * (visits > 0).sum(1)
            looks = 0.0 if routed else float((flow / rate) @ rounds / events)
        seconds = _EVENT_SECONDS + _DOUBLING_SECONDS * math.log2(2 + inside) + _LOOK_SECONDS * looks
        if is_line:
            seconds = _LINE_SECONDS
        elif not model.is_plain:
            seconds += _EXTRAS_SECONDS
        seconds += model.effects.event_seconds
        ample = max(settled, min(_AMPLE_TURNS * turn, _AMPLE_EVENTS / events))
        return cls(rate, events, jobs, slowest, tied, settled, ample, sampled, seconds, is_line)

    def knowing(self, relaxation: float) -> Self:
        """With a time to forget the past that a run has shown, if that is longer."""
        if relaxation <= self.relaxation:
            return self
        settled = max(self.settled, _RELAXATIONS * relaxation)
        ample = max(self.ample, _OVERSHOOT * _RELAXATIONS * relaxation)
        return self._replace(relaxation=relaxation, settled=settled, ample=ample)

    def events_in(self, length: Length) -> float:
        """Of one replication."""
        return self.jobs + self.events * float(sum(length))

    def cost(self, length: Length) -> Cost:
        """Of all the replications."""
        seconds = _START_SECONDS + self.events_in(length) * self.event_seconds
        return Cost(REPLICATIONS * seconds, JOB_BYTES * self.jobs)

    def for_cycles(self, cycles: int) -> Length:
        """The run that measures this many cycles in all."""
        measured = max(2, -(-cycles // REPLICATIONS))
        warm_up = min(self._warm_up(measured), max(measured, _FREE_EVENTS / self.events))
        return Length(round(warm_up), measured)

    def first(self, seconds: float) -> Length:
        """The shortest run whose margins can be trusted, or else the longest that time allows."""
        return self._within(
            max(self.ample, self.sampled, _MEASURED_RELAXATIONS * self.relaxation), seconds
        )

    def after(self, length: Length, excess: float, seconds: float) -> Length | None:
        """The run to follow one whose margin was ``excess`` times too wide, if time allows one."""
        growth = min(max(_OVERSHOOT * excess * excess, _LEAST_GROWTH), _MOST_GROWTH)
        growth = max(growth, _MEASURED_RELAXATIONS * self.relaxation / length.measured)
        longer = self._within(length.measured * growth, seconds)
        if self.cost(longer).seconds * (1 + _LEAST_GROWTH) > seconds:  # None could follow that one.
            longer = self._within(length.measured * growth * _LEAST_GROWTH, seconds)
        return longer if longer.measured > length.measured else None

    def seconds_needed(self, length: Length, excess: float) -> float:
        """For the run that would do, after one whose margin was ``excess`` times too wide."""
        return self.cost(length).seconds * _OVERSHOOT * excess * excess

    def longest(self, seconds: float) -> int:
        """The most cycles that a replication can measure in this time."""
        return self._within(math.inf, seconds).measured

    def _warm_up(self, measured: float) -> float:
        return max(self.ample, _WARM_UP_SHARE * measured, 1)

    def _within(self, measured: float, seconds: float) -> Length:
        most = (seconds / REPLICATIONS - _START_SECONDS) / self.event_seconds - self.jobs
        most = min(max(most / self.events, 0), 2.0**60)
        warm_up = min(self._warm_up(min(measured, most)), most / 2)
        return Length(max(round(warm_up), 1), max(round(min(measured, most - warm_up)), 2))


def seen_relaxation(model: Model, totals: Floats) -> float:
    """Where losses, blocking or pools hide a load, a line of L jobs shows it: about 4·L² visits."""
    given, stops = model.given, totals[:, :-1].sum(0)
    pools = np.s_[model.layout.stations :]
    unbounded = model.is_unbounded & ~(model.may_give_up | model.endless).any(0)
    variance = max(1, (1 + max(given.service_cv.max(), given.arrival_cv.max()) ** 2) / 2)
    with np.errstate(all="ignore"):
        lines = (
            stops[:, TIME] / totals[0, -1, TIME] / given.replicas - model.most_in_service
        ).clip(0)
        lines[pools] = stops[pools, WAITED] / totals[0, -1, TIME]
        ended = totals[:, -1, TRIES].sum()
        cycles = 4 * lines**2 / variance * ended / (stops[:, COUNT] / given.replicas)
        # Runs are counted in tries, which may come much faster than the jobs.
        retried = ended > _FEW_RETRIES * totals[:, -1, [SERVED, FAILURES]].sum()
        memory = max(model.effects.memory, model.effects.retry_time) * retried
        least = np.nan_to_num(memory * ended / totals[0, -1, TIME], posinf=0)
    return float(cycles.max(where=unbounded & np.isfinite(cycles), initial=least))
