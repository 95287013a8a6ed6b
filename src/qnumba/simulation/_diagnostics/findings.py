"""What a diagnostic is given, and the one kind of finding that it returns.

A *diagnostic* is a function that looks at a finished run for one kind of trouble.
It changes nothing. It returns a ``Finding``, or None if it sees no such trouble.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from qnumba.simulation._estimates.measures import Doubt, Estimate
from qnumba.simulation._run.plan import Plan, Storm
from qnumba.simulation._run.running import FinishedRun

# Seconds of estimated work. So long a run is worth making even if it can't converge.
_FAIR_SECONDS = 0.5
_NOTABLE = 0.1  # Of a mean. If the cycles were given, a smaller doubt is left to the margins.
_LARGE_PART = 1 / 3  # Of a margin. A doubt that makes up more of it is named as the cause.


class Step(IntEnum):
    """What to do after a run. Of the steps that several findings ask for, the largest is taken."""

    AS_MARGINS_NEED = 0  # Run for longer only if the margins are too wide.
    RUN_LONGER = 1  # A longer run may overcome the trouble.
    STOP = 2  # No run that time allows would overcome it.
    WARM_UP = 3  # The run was too short to show anything, even that it is hopeless.
    BEGIN_AGAIN = 4  # Some queues are endless. Mark them so in the model, and run that.


class Finding(NamedTuple):
    """One diagnostic's answer: what to add to the margins, what to tell the user, and what next."""

    doubt: Doubt | None = None  # What to add to the margins
    warning: str = ""  # What to tell the user, if no further run is made
    step: Step = Step.AS_MARGINS_NEED
    # Whether the network has no single, finite answer, however narrow the margins get.
    # Such a warning goes before any other.
    is_caveat: bool = False
    endless: Any = None  # (C, K) of bool, for BEGIN_AGAIN: the visits that pile up for ever


class Evidence(NamedTuple):
    """A finished run and its estimates: one for a steady state, or one for each period."""

    run: FinishedRun
    estimates: list[Estimate]  # Those that the user will get, as widened by the findings so far
    jammed: list[Estimate]  # From the replications that started jammed; empty if there are none
    storm: Storm | None = None  # If retries can jam the network for good

    @property
    def plan(self) -> Plan:
        """The plan of the run."""
        return self.run.plan

    @property
    def estimate(self) -> Estimate:
        """The one estimate of a steady state."""
        (estimate,) = self.estimates
        return estimate

    @property
    def is_fair_try(self) -> bool:
        """Whether the run was long enough that a diagnostic may give up on convergence.

        Its length is judged by its estimated computing time, not by the clock.
        """
        return self.plan.cost.seconds > _FAIR_SECONDS

    def widened(self, doubt: Doubt) -> "Evidence":
        """Return the evidence of a steady state, with a doubt added to its margins.

        A doubt is what rare events, which the run may have missed, could add to each measure.
        """
        return self._replace(estimates=[self.estimate.widened(doubt)])

    def is_main_cause(self, doubt: Doubt) -> bool:
        """Return whether the margins are too wide with this doubt, and largely because of it.

        A doubt is what a diagnostic adds to the margins, for rare events that the run may have
        missed. Both tests are on the response times' margins, as shares of their means.
        """
        goal = self.plan.goal
        imprecision = self.estimate.widened(doubt).imprecision
        threshold = _LARGE_PART * imprecision
        if goal.cycles:  # The user fixed the run's length, so only a large doubt gets a warning.
            threshold = max(threshold, goal.precision, _NOTABLE)
        return imprecision > goal.precision and self.estimate.imprecision_from(doubt) > threshold


def not_converged(plan: Plan, reason: str) -> str:
    """Return the warning that a network did not converge, for this reason."""
    return f"simulate did not converge{plan.where}: {reason}"
