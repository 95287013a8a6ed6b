"""Size a network for a quantile, with formulas proposing the plans and a few runs judging them.

A *plan* has a count of servers or replicas for each station. The quantile of a class's response
time is some *multiple* of its mean, which changes slowly from plan to plan. So a run gives the
multiples, the formulas find the cheapest plan for those, and that plan is run next.

The ``search`` simulates plans. The ``guide`` is the same network solved by formulas, which give
only its means.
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

_ROUNDS = 12  # The most plans that the formulas propose
# The shortest run that can be trusted has this many jobs, over the square of the least idle share.
_SHORTEST_RUN = 2000
_MOST_EVENTS = 4e7  # The events in the longest run that is affordable
_ALWAYS_ALLOWED = 0.95  # A utilization up to this is allowed, however long its run.
_NEAR = 1.03  # A plan with a server less is run if its times should be within this factor.
_MOST_TRIED = 3  # The most plans with a server less that are run from one plan


def screened(search: Search, guide: Network, choices: Choices, workers: Workers) -> Floats:
    """Return a cheap plan that meets the targets, by simulating the plans that formulas propose.

    A plan has a count of servers or replicas for each station. ``search`` simulates plans, and
    ``guide`` is the same network solved by formulas, which give only its means. The plan
    ``choices.most`` must be known to meet the targets, and is returned if no cheaper one is found.
    """
    generous = choices.most
    if guide.is_separable and guide.option("precision") is None:
        limits = np.minimum(guide.targets.utilization, _affordable_utilizations(guide, generous))
        guide = guide.with_targets(guide.targets._replace(utilization=limits))

    best = generous
    latest = generous
    seen = {generous.tobytes()}
    for _ in range(_ROUNDS):
        proposal = _proposal(guide, _mean_limits(search, guide, latest), choices, workers)
        if proposal is None:  # The multiples came from a plan that is too far off.
            towards_best = np.minimum(best, 2 * latest + 1)
            halfway = np.ceil((latest + towards_best) / 2)
            proposal = np.where(latest < best, halfway, best)
        latest = proposal

        is_repeat = latest.tobytes() in seen
        has_saved = search.price(best) < search.price(generous)
        if (is_repeat and has_saved) or search.price(latest) >= search.price(best):
            break

        if search.first_that_meets(latest[None]) is not None:
            best = latest
        elif is_repeat:  # The plan misses a target that the formulas can't see.
            break
        seen.add(latest.tobytes())
    return _without_near_spares(search, guide, best)


def _affordable_utilizations(guide: Network, generous: Floats) -> Floats:
    """Return each station's highest utilization at which a simulation is short enough to afford.

    A run must grow as 1 / (1 - utilization)² to be trusted. ``guide`` is the network as formulas
    solve it, and ``generous`` is a large plan that meets the targets. A station that reaches the
    limit even with that plan gets inf, for no limit.
    """
    result = guide.solve(generous)
    events_a_job = 1 + result.throughput.sum() / result.system_throughput
    least_idle_share = math.sqrt(_SHORTEST_RUN * events_a_job / _MOST_EVENTS)
    highest = max(1 - least_idle_share, _ALWAYS_ALLOWED)
    return np.where(result.station_utilization < highest, highest, np.inf)


def _mean_times(guide: Network, plans: Floats) -> Floats:
    """Return each class's mean response time with some plans, by formula: (..., classes).

    ``guide`` is the network as formulas solve it. ``plans`` is (..., stations), and counts servers
    or replicas.
    """
    return guide.per_class(guide.solve(plans).class_response_time)


def _mean_limits(search: Search, guide: Network, plan: Floats) -> Floats:
    """Return the mean response times at which each class's quantile would just meet its target.

    ``search`` simulates ``plan``, unless it has already, and ``guide`` gives the plan's means by
    formula. Each class's quantile, with its margin added, is taken to stay the same multiple of its
    mean in other plans. A class whose multiple is unknown keeps its target as the limit.
    """
    limits = guide.targets.time
    quantile_ratios = search.ratios(plan[None])[0, : limits.size]
    is_known = (quantile_ratios > 0) & (quantile_ratios < np.inf) & (limits < np.inf)
    return np.divide(_mean_times(guide, plan), quantile_ratios, out=limits.copy(), where=is_known)


def _proposal(guide: Network, means: Floats, choices: Choices, workers: Workers) -> Floats | None:
    """Return the cheapest plan that formulas find for limits on the mean response times.

    ``guide`` is the network as formulas solve it, and ``means`` has each class's limit. Return None
    if the search raises a ValueError, as it does when no plan among the ``choices`` will do.
    """
    network = guide.with_targets(guide.targets._replace(time=means))
    try:
        if network.is_separable:
            return size_open(network, choices).plan
        return size_closed(network, choices, workers).plan
    except ValueError:
        return None


def _without_near_spares(search: Search, guide: Network, best: Floats) -> Floats:
    """Take servers from a plan one at a time, while runs confirm that it meets the targets.

    ``best`` meets the targets, and so does the plan that is returned. ``search`` simulates plans,
    and ``guide`` solves them by formula. A plan with a server less is run only if the formulas
    predict that it keeps within the limits on utilization, and within ``_NEAR`` times the targets
    on time.
    """
    while True:
        smaller = search.with_one_less(best)
        if not smaller.size:
            return best

        ratios = _mean_times(guide, smaller) / _mean_limits(search, guide, best)
        worst_ratios = ratios.max(axis=-1)
        utilizations = guide.solve(smaller).station_utilization
        is_too_busy = (utilizations > guide.targets.utilization).any(axis=-1)
        near = np.flatnonzero((worst_ratios <= _NEAR) & ~is_too_busy)
        nearest_first = near[worst_ratios[near].argsort(kind="stable")]

        better = search.first_that_meets(smaller[nearest_first[:_MOST_TRIED]])
        if better is None:
            return best
        best = better
