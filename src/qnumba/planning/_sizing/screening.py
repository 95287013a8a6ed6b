"""Size a network for a quantile, with the solvers proposing the plans and few runs judging them.

A class's quantile is some multiple of its mean, which changes slowly from plan to plan. So a run
gives the multiples, the solvers find the cheapest plan for those, and that plan is run next.
"""

import math

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from .closed_sizing import size_closed
from .network import Network
from .open_sizing import size_open
from .plan_range import Choices
from .search import Search

_ROUNDS = 12
# The shortest run that can be trusted has this many jobs, over the square of the least idle share.
_SHORTEST_RUN, _MOST_EVENTS, _ALWAYS_ALLOWED = 2000, 4e7, 0.95
_NEAR, _MOST_TRIED = 1.03, 3  # A plan with a server less is run if the multiples put it so near.


def screened(search: Search, guide: Network, choices: Choices, workers: Workers) -> Floats:
    """Return a cheap plan, given that the most of the ``choices`` meet the targets.

    The ``guide`` is the same network for the solvers, which know only its means.
    """
    generous = choices.most
    if guide.is_separable and guide.option("precision") is None:
        most_busy = np.minimum(guide.targets.utilization, _affordable_utilizations(guide, generous))
        guide = guide.with_targets(guide.targets._replace(utilization=most_busy))

    best = last = generous
    seen = {generous.tobytes()}
    for _ in range(_ROUNDS):
        proposal = _proposal(guide, _mean_limits(search, guide, last), choices, workers)
        if proposal is None:  # Those multiples were of a plan that is too far off.
            halfway = np.ceil((last + np.minimum(best, 2 * last + 1)) / 2)
            proposal = np.where(last < best, halfway, best)
        last = proposal
        is_repeat = last.tobytes() in seen
        has_saved = search.price(best) < search.price(generous)
        if (is_repeat and has_saved) or search.price(last) >= search.price(best):
            break
        if search.first_that_meets(last[None]) is not None:
            best = last
        elif is_repeat:  # It misses a target that the solvers can't see.
            break
        seen.add(last.tobytes())
    return _without_near_spares(search, guide, best)


def _affordable_utilizations(guide: Network, generous: Floats) -> Floats:
    """Return the utilizations up to which a run is affordable; inf where that can't be helped."""
    result = guide.solve(generous)
    events = 1 + result.throughput.sum() / result.system_throughput
    most = max(1 - math.sqrt(_SHORTEST_RUN * events / _MOST_EVENTS), _ALWAYS_ALLOWED)
    return np.where(result.station_utilization < most, most, np.inf)


def _means(guide: Network, plans: Floats) -> Floats:
    return guide.per_class(guide.solve(plans).class_response_time)


def _mean_limits(search: Search, guide: Network, plan: Floats) -> Floats:
    """Return the means at which a plan's quantiles, with their margins, would just be on target."""
    limits = guide.targets.time
    ratios = search.ratios(plan[None])[0, : limits.size]
    is_known = (ratios > 0) & (ratios < np.inf) & (limits < np.inf)
    return np.divide(_means(guide, plan), ratios, out=limits.copy(), where=is_known)


def _proposal(guide: Network, means: Floats, choices: Choices, workers: Workers) -> Floats | None:
    """Return the solvers' cheapest plan for these limits on the means, or None."""
    network = guide.with_targets(guide.targets._replace(time=means))
    try:
        if network.is_separable:
            return size_open(network, choices).plan
        return size_closed(network, choices, workers).plan
    except ValueError:
        return None


def _without_near_spares(search: Search, guide: Network, best: Floats) -> Floats:
    """Take away one server at a time, where the multiples say that it may well be spare."""
    while True:
        fewer = search.with_one_less(best)
        if not fewer.size:
            return best
        ratios = (_means(guide, fewer) / _mean_limits(search, guide, best)).max(-1)
        is_too_busy = (guide.solve(fewer).station_utilization > guide.targets.utilization).any(-1)
        near = np.flatnonzero((ratios <= _NEAR) & ~is_too_busy)
        nearest = near[ratios[near].argsort(kind="stable")][:_MOST_TRIED]
        better = search.first_that_meets(fewer[nearest])
        if better is None:
            return best
        best = better
