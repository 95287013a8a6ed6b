"""Tell the user of a long wait, and of a precision that would shorten it."""

import math

from qnumba._support.workers import Workers

from .plan import Plan
from .run_length import REPLICATIONS

_LONG_WAIT = 30  # Seconds. The user is told of any longer wait.
_SHORT_WAIT = 10  # Seconds. The precision that is suggested would take about this long.


def tell_time_left(plans: list[Plan], needs: list[float], groups: float, workers: Workers) -> None:
    """Put the time that is left after the progress bar, if that time is long.

    ``plans`` are the next runs of a group of networks.
    ``needs`` has the seconds that each network would take to reach the precision; 0 if unknown.
    The rest of the batch is taken to be like this group, and to make so many ``groups`` with it.
    """
    needed = groups * sum(seconds for seconds in needs if math.isfinite(seconds))
    left = groups * sum(
        max(plan.cost.seconds, min(seconds, plan.seconds))
        for plan, seconds in zip(plans, needs, strict=True)
    )
    threads = min(workers.threads(left), REPLICATIONS * len(plans))
    if left <= _LONG_WAIT * threads or workers.executor:
        return

    advice = f"about {left / threads:.0f} s left"
    precision = plans[0].goal.precision
    wait = needed / threads
    loosening = max(math.sqrt(wait / _SHORT_WAIT), 2)
    looser = float(f"{precision * loosening:.1g}")
    if wait > _LONG_WAIT and looser <= 1:
        shorter_wait = wait * (precision / looser) ** 2
        advice += f"; precision={looser:g} would take {shorter_wait:.0f} s"
    workers.advise(advice)
