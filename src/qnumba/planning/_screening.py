"""Size a network for a quantile, with the solvers proposing the plans and few runs judging them.

A class's quantile is some multiple of its mean, which changes slowly from plan to plan. So a run
gives the multiples, the solvers find the cheapest plan for those, and that plan is run next.
"""

import math
from collections.abc import Callable

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from ._network import Network
from ._search import Search

_ROUNDS = 12
# The shortest run that can be trusted has this many jobs, over the square of the least idle share.
_SHORTEST_RUN, _MOST_EVENTS, _ALWAYS_ALLOWED = 2000, 4e7, 0.95
_NEAR, _MOST_TRIED = 1.03, 3  # A plan with a server less is run if the multiples put it so near.


def _busiest(solved: Network, high: Floats) -> Floats:
    """The utilizations up to which a run is affordable, or else those that can't be helped."""
    result = solved.solve(high)
    events = 1 + result.throughput.sum() / result.system_throughput
    most = max(1 - math.sqrt(_SHORTEST_RUN * events / _MOST_EVENTS), _ALWAYS_ALLOWED)
    return np.where(result.station_utilization < most, most, np.inf)


def screened(
    search: Search, solved: Network, high: Floats, propose: Callable[[], Floats]
) -> Floats:
    """A cheap plan, given that ``high`` will do.

    ``solved`` is the same network with targets for the means, and ``propose`` sizes it.
    """
    limits, classes = solved.most_time, solved.most_time.size

    def means(plans: Floats) -> Floats:
        return solved.per_class(solved.solve(plans).class_response_time)

    def mean_limits(plan: Floats) -> Floats:
        """The means at which its quantiles, with their margins, would just meet the targets."""
        ratios = search.ratios(plan[None])[0, :classes]
        is_known = (ratios > 0) & (ratios < np.inf) & (limits < np.inf)
        return np.divide(means(plan), ratios, out=limits.copy(), where=is_known)

    if solved.is_separable and solved.option("precision") is None:
        solved.most_busy = np.minimum(solved.most_busy, _busiest(solved, high))
    best = last = high
    seen = {high.tobytes()}
    for _ in range(_ROUNDS):
        solved.most_time = mean_limits(last)
        try:
            last = propose()
        except ValueError:  # Those multiples were of a plan that is too far off.
            last = np.where(last < best, np.ceil((last + np.minimum(best, 2 * last + 1)) / 2), best)
        if last.tobytes() in seen and search.price(best) < search.price(high):
            break
        if search.price(last) >= search.price(best):
            break
        if search.first_that_meets(last[None]) is not None:
            best = last
        elif last.tobytes() in seen:  # It misses a target that the solvers can't see.
            break
        seen.add(last.tobytes())
    while (fewer := search.with_one_less(best)).size:
        doubts = (means(fewer) / mean_limits(best)).max(-1)
        doubts[(solved.solve(fewer).station_utilization > solved.most_busy).any(-1)] = np.inf
        near = np.argsort(doubts, kind="stable")[
            : min(np.count_nonzero(doubts <= _NEAR), _MOST_TRIED)
        ]
        if (better := search.first_that_meets(fewer[near])) is None:
            break
        best = better
    return best
