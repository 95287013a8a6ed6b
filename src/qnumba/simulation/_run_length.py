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

from ._model import Model

REPLICATIONS = 16

_RELAXATIONS = 3  # Of an open station. By then an empty start is under 1% off.
_MEASURED_RELAXATIONS = 30  # By then a replication's mean is nearly normal.
_FEWEST_TURNS, _AMPLE_TURNS = 5, 50  # Cycles of each job of the slowest class
_AMPLE_EVENTS = 5e4  # The warm-up takes more than the fewest turns if they cost less than this.
_FREE_EVENTS = 5e5  # A warm-up up to this long may outlast the run that was asked for.
_WARM_UP_SHARE = 0.1  # Of a long run
_SAMPLES = 50  # Of each class, over its demand's mean square, so that rare long services are seen.
_OVERSHOOT = 1.5  # An estimate of the length is noisy, and falling short wastes the run.
_LEAST_GROWTH, _MOST_GROWTH = 2, 100

# Seconds, measured.
_EVENT_SECONDS, _DOUBLING_SECONDS = 2e-8, 8e-9  # For an event, and more for twice the jobs
_LOOK_SECONDS, _START_SECONDS = 3e-9, 2e-4  # To decide on a visit, and to start a replication
JOB_BYTES = 140  # With its place among the events


class Length(NamedTuple):
    """Of one run. Estimates are often whole but for rounding, so they go to the nearest number."""

    warm_up: int
    measured: int


class Pace(NamedTuple):
    """What a model's rough solution says of its runs."""

    rate: float  # Cycles in unit time
    events: float  # In a cycle
    jobs: float  # Present
    looks: float  # At stations that a job may or may not visit, for an event
    relaxation: float  # The cycles in which its slowest station forgets its past
    tied: float  # The same for the split of closed jobs between stations that are nearly tied
    settled: float  # The warm-up that it needs
    ample: float  # The warm-up that it gets if that is cheap
    sampled: float  # The cycles that show each class's variation

    @classmethod
    def of(cls, model: Model, routed: bool, variance: Floats) -> Self:
        """For a model that has some jobs. ``variance`` is that of each queue that is in a tie."""
        flow, service, visits = model.throughput, model.service, model.visits
        rate, active = float(flow.sum()), flow > 0
        with np.errstate(all="ignore"):
            demand = np.where(active[:, None], service * visits, 0.0)
            square = demand * service * (model.service_cv**2 + np.maximum(visits, 1) * (1 + routed))
            residual = np.nan_to_num(flow @ square / (2 * flow @ demand))
            burst = max(1, (1 + model.arrival_cv.max() ** 2) / 2)
            load = model.arrival_rate @ demand / model.servers
            relaxation = residual * (
                1 + burst * (load > 0) / model.servers / (1 - np.sqrt(load)) ** 2
            )
            turns = (model.residence.sum(1) + model.think * (model.population > 0))[active]
            events = 1 + float((flow / rate)[active] @ visits[active].sum(1))
            turn = rate * float(turns.max())
            slowest = rate * float(relaxation.max(initial=0))
            tied = rate * float((2 * variance * residual / model.servers).max(initial=0))
            # With product form, the replications start with the right split.
            unsettled = slowest if not tied or model.has_product_form else max(slowest, tied)
            settled = _RELAXATIONS * unsettled + _FEWEST_TURNS * turn
            variation = np.nan_to_num(square.sum(1) / demand.sum(1) ** 2) + burst
            sampled = _SAMPLES * rate * float((variation[active] / flow[active]).max())
            jobs = float(flow[active] @ turns)
            looks = (
                (flow / rate) @ (np.ceil(visits.max(1, initial=0)) * (visits > 0).sum(1)) / events
            )
        ample = min(_AMPLE_TURNS * turn, _AMPLE_EVENTS / events)
        return cls(
            rate,
            events,
            jobs,
            0 if routed else float(looks),
            slowest,
            tied,
            settled,
            max(settled, ample),
            sampled,
        )

    def events_in(self, length: Length) -> float:
        """Of one replication."""
        return self.jobs + self.events * float(sum(length))

    def cost(self, length: Length) -> Cost:
        """Of all the replications."""
        seconds = _START_SECONDS + self.events_in(length) * self._event_seconds()
        return Cost(REPLICATIONS * seconds, JOB_BYTES * self.jobs)

    def _event_seconds(self) -> float:
        return (
            _EVENT_SECONDS
            + _DOUBLING_SECONDS * math.log2(1 + self.jobs)
            + _LOOK_SECONDS * self.looks
        )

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
        longer = self._within(length.measured * growth, seconds)
        if self.cost(longer).seconds * (1 + _LEAST_GROWTH) > seconds:  # None could follow that one.
            longer = self._within(length.measured * growth * _LEAST_GROWTH, seconds)
        return longer if longer.measured > length.measured else None

    def seconds_needed(self, length: Length, excess: float) -> float:
        """For the run that would do, after one whose margin was ``excess`` times too wide."""
        return self.cost(length).seconds * _OVERSHOOT * excess * excess

    def _warm_up(self, measured: float) -> float:
        return max(self.ample, _WARM_UP_SHARE * measured, 1)

    def _within(self, measured: float, seconds: float) -> Length:
        most = (seconds / REPLICATIONS - _START_SECONDS) / self._event_seconds() - self.jobs
        most = min(max(most / self.events, 0), 2.0**60)
        warm_up = min(self._warm_up(min(measured, most)), most / 2)
        return Length(max(round(warm_up), 1), max(round(min(measured, most - warm_up)), 2))
