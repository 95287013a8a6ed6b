"""Widen a run's margins for what it has not seen, and say what keeps it from converging."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._estimates.measures import Doubt, Measures, Spread
from qnumba.simulation._estimates.steady_state import Estimate
from qnumba.simulation._model.model import Batch
from qnumba.simulation._run.blueprint import Blueprint
from qnumba.simulation._run.run_length import REPLICATIONS, Length

from .jams import are_apart, gaps, unseen_jams
from .rare_services import unseen_services

_LONG_ENOUGH = 10_000  # Cycles, to tell that a replication repeats itself
_NEVER = 1e6  # Cycles in all. A class that finishes no job in so many is given up.
# Of estimated work: a run that is worth making even if it can't converge, and in which a jam should
# end; and the most that is spent on learning how often one starts.
_FAIR_SECONDS, _MOST_JAM_SECONDS = 0.5, 30
_NOTABLE = 0.1  # Of a mean. If the cycles were given, a smaller doubt is left to the margins.
_LARGE_PART = 1 / 3  # Of a margin, for its cause to be named
_WORTH_A_TRY = 0.5  # Of the precision. The margin itself is about as wide as what is added to it.


class Obstacle(NamedTuple):
    """Of several, the largest is told."""

    is_final: bool  # No run that time allows would overcome it.
    reason: str


class Review:
    """Of one run of one network."""

    def __init__(
        self,
        batch: Batch,
        plan: Blueprint,
        length: Length,
        precision: float,
        seconds: float | None,
        estimate: Estimate,
    ) -> None:
        """``seconds`` are those that it has left, or None if its length was given."""
        self._batch, self._plan, self._length, self._precision = batch, plan, length, precision
        self._longest, self.estimate = (
            max(plan.pace.longest(seconds or 0), length.measured),
            estimate,
        )
        self._notable = max(precision, _NOTABLE) if seconds is None else 0.0
        self.is_fair = plan.pace.cost(length).seconds > _FAIR_SECONDS
        self._obstacles = [Obstacle(False, "")]
        self.caveat = ""  # Why it doesn't converge, however precise it is

    def obstacle(self) -> Obstacle:
        """Its reason is empty if there is none."""
        given, pace, found = self._plan.model.given, self._plan.pace, self.estimate
        long_enough = self._length.measured > max(
            _LONG_ENOUGH, 10 * max(pace.relaxation, pace.tied)
        )
        constant = not (given.service_cv.all() and given.arrival_cv.all())
        if found.repeats and long_enough and constant and found.imprecision > self._precision:
            return Obstacle(
                True,
                "it never will, since with constant times the network repeats itself, so its "
                "response times depend on how it started. The result is a mean over random starts. "
                "For one answer, let arrival_cv or service_cv be above 0",
            )
        if found.unfinished.any():
            reason = (
                f"no job of {self._who(found.unfinished)} finished in {found.cycles:,} cycles, so "
                "its times are inf. It is always lost or late, always gives up, or is starved by "
                "others"
            )
            done = found.cycles >= _NEVER and found.imprecision <= self._precision
            self._obstacles.append(Obstacle(done, reason))
        elif (
            self._notable
            and (unseen := np.isinf(found.widths) & (found.means.class_throughput == 0)).any()
        ):
            reason = (
                f"no job of {self._who(unseen)} came in {found.cycles:,} cycles, so its times are "
                "unknown, and the others' margins leave out its load; give more cycles"
            )
            self._obstacles.append(Obstacle(False, reason))
        return max(self._obstacles)

    def _who(self, classes: Floats) -> str:
        return self._batch.describe_class(int(classes.argmax()))

    def _part(self, doubt: Doubt) -> float:
        """What it adds to the worst class's margin, over its mean."""
        finite = np.isfinite(self.estimate.means.class_response_time)
        return float(
            (doubt.margins.class_response_time / self.estimate.sizes).max(where=finite, initial=0)
        )

    def _widen(self, doubt: Doubt) -> bool:
        """Returns whether that is much of why the margins are too wide."""
        self.estimate = self.estimate.widened(doubt)
        worst = self.estimate.imprecision
        return worst > self._precision and self._part(doubt) > max(
            _LARGE_PART * worst, self._notable
        )

    def allow_for_rare_services(self) -> None:
        """For a network with a ``service_distribution``."""
        (doubt, k), (at_best, _) = (
            unseen_services(self._plan, self.estimate.means, REPLICATIONS * cycles)
            for cycles in (self._length.measured, self._longest)
        )
        if self._widen(doubt):
            reason = (
                f"the service_distribution of {self._batch.describe(k)} has long times that are "
                "too rare for a run to draw enough of, and they make much of the mean wait. The "
                "margins allow for them; for narrower ones, cut off that tail or run for longer"
            )
            hopeless = self._part(at_best) > _WORTH_A_TRY * self._precision
            self._obstacles.append(Obstacle(hopeless and self.is_fair, reason))

    def allow_for(self, reason: str, doubt: Doubt | None) -> None:
        """For another state that the network can be in, which no longer run would rule out."""
        self.estimate = self.estimate.widened(doubt) if doubt else self.estimate
        self.caveat = reason

    def allow_for_jams(self, calm: Floats, jam: Floats, spread: Spread, jammed: Estimate) -> None:
        """Given the totals of both sets of replications, and the estimate from the second."""
        own, length = self.estimate, self._length
        stop = self._batch.describe(int(self._plan.jams.argmax()))
        cure = "To rule out the jam, limit the jobs there with a pool or a smaller capacity"
        apart = are_apart(own.means, jammed.means, (own.margins, jammed.margins), self._precision)
        if apart.any():
            doubt = gaps(own.means, jammed.means, 1.0)
            self._widen(
                doubt._replace(margins=Measures._make(map(np.add, doubt.margins, jammed.margins)))
            )
            calm_answer, jammed_answer = (
                answer(each, int(apart.argmax())) for each in (own, jammed)
            )
            reason = (
                f"{stop} has a calm state and a jammed one, and stays in either for longer than a "
                f"run. From a calm start {self._who(apart)} has a response time of {calm_answer}; "
                f"from a jammed start, {jammed_answer}. The result is the calm one, with margins "
                f"that reach the other. {cure}"
            )
            self._obstacles.append(Obstacle(self.is_fair, reason))
        elif self._widen(doubt := unseen_jams(self._plan, calm, jam, spread)) or (
            self.is_fair and not self._notable and own.imprecision > 10 * self._precision
        ):
            reason = (
                f"{stop} has a calm state and a jammed one, and moves between them too seldom for "
                f"a run to show how often. The margins allow for that. {cure}"
            )
            growth = max(
                self._part(doubt) / self._precision, (own.imprecision / self._precision) ** 2
            )
            seconds = growth * self._plan.pace.cost(length).seconds
            self._obstacles.append(Obstacle(self.is_fair and seconds > _MOST_JAM_SECONDS, reason))


def answer(found: Estimate, c: int) -> str:
    """A class's response time and losses, in words."""
    time, failed = found.means.class_response_time[c], found.means.failure_probability[c]
    return f"{time:.4g}" + f", with {failed:.0%} lost" * bool(failed > 0.005)
