"""The cheapest plan for a closed or mixed network.

A generous plan is pared down, and its servers are traded for cheaper ones. Then every cheaper plan
is tried, cheapest first, if there are few enough. That proves the answer.
"""

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from .judge import Judge
from .network import SLACK, Network
from .plan_range import Choices, Sized, has_speedup, plan_range
from .search import Search
from .verdict_words import WITH_THE_MOST, none_found, refusal

_MOST_PLANS, _PROOF_SECONDS = 200_000, 10  # For trying them all. Work is estimated, never timed.
_COUNTS_TRIED = 64  # At one station, in search of a plan that holds jobs back there


def size_closed(network: Network, choices: Choices, workers: Workers) -> Sized:
    """Return the cheapest plan that is found, or raise if none is."""
    worth_trying = plan_range(network, choices)
    search = Search(Judge.of(network), choices.prices, worth_trying, workers)
    _refuse_if_plainly_impossible(search, worth_trying.loads)
    plan = search.improved(_any_plan(search))

    # Replicas that cost nothing have no bound, so no list of plans has them all.
    is_unbounded = (choices.prices == 0) & (search.ample < search.high)
    high = np.where(is_unbounded, np.maximum(search.ample, plan), search.high)
    most = min(_MOST_PLANS, _PROOF_SECONDS / network.seconds_a_plan(plan))
    cheaper = search.cheaper_plans(plan, search.low, high, most)
    is_proved = cheaper is not None
    if cheaper is None:
        # This is sound if a server never harms. Otherwise it is only likely to be.
        cheaper = search.cheaper_plans(plan, _fewest_each_alone(search, plan), high, most)
        never_harms = network.has_one_class and network.targets.utilization.min() >= 1
        is_proved = cheaper is not None and never_harms

    better = None if cheaper is None else search.first_that_meets(cheaper)
    if better is not None:
        plan = search.improved(better)  # It may have more free servers than it needs.
    is_proved &= not is_unbounded.any() or search.price(plan) == search.price(search.low)
    return Sized(plan, is_proved and network.is_exact)


def _refuse_if_plainly_impossible(search: Search, loads: Floats) -> None:
    """Raise if a bound shows that no plan meets the targets."""
    judge, network = search.judge, search.judge.network
    classes = network.jobs.size
    verdict = judge(search.high)
    if verdict.is_met:
        return
    is_overloaded = (loads / SLACK > search.high * network.targets.utilization.clip(0, 1)).any()
    # One class is never slowed by a server.
    is_too_slow = network.has_one_class and verdict.ratios()[:classes].max() > 1
    if is_overloaded or is_too_slow:
        raise refusal(judge, verdict, "plan", WITH_THE_MOST)
    if not has_speedup(network).any():
        with_no_waiting = judge(np.full(loads.size, np.inf))
        if not with_no_waiting.is_met:
            raise refusal(judge, with_no_waiting, "plan", "even if nobody waits")


def _any_plan(search: Search) -> Floats:
    """Return some plan that meets the targets, or raise."""
    judge, network = search.judge, search.judge.network
    plan = search.first_that_meets(search.up_to_ample())
    if plan is not None:
        return plan
    verdict = judge(search.high)
    if verdict.is_met:  # So more replicas will do.
        larger = search.beyond_ample()
        plan = search.first_that_meets(larger)
        if plan is None:
            raise none_found(network, judge(larger[-1]), search.tried, is_capped=True)
        return plan

    most = min(_MOST_PLANS, _PROOF_SECONDS / network.seconds_a_plan(search.ample))
    plans = search.cheaper_plans(None, search.low, search.ample, most)
    plan = _relieved(search) if plans is None else search.first_that_meets(plans)
    if plan is not None:
        return plan
    if plans is None or (search.ample < search.high).any() or not network.is_exact:
        raise none_found(network, verdict, search.tried, is_capped=False)
    least = search.least_ratios()
    if 1 < least.max() < np.inf:  # One target is missed by every plan.
        limits = np.where(verdict.limits < np.inf, verdict.limits, 0)
        verdict = verdict._replace(values=least * limits)
    raise refusal(judge, verdict, "plan", WITH_THE_MOST)


def _relieved(search: Search) -> Floats | None:
    """Return a plan that meets the targets by holding jobs back at one station, or None."""
    for k in np.flatnonzero(search.low < search.ample):
        counts = np.unique(np.geomspace(search.low[k], search.ample[k], _COUNTS_TRIED).round())
        plans = np.tile(search.ample, (counts.size, 1))
        plans[:, k] = counts[::-1]
        plan = search.first_that_meets(plans)
        if plan is not None:
            return plan
    return None


def _fewest_each_alone(search: Search, best: Floats) -> Floats:
    """Return for each station the fewest that will do if the others have the most."""
    too_few, enough = search.low - 1, best.copy()
    while True:
        stations = np.flatnonzero(enough > too_few + 1)
        if not stations.size:
            return enough
        middles = (too_few[stations] + enough[stations]) // 2
        plans = np.tile(search.high, (stations.size, 1))
        plans[np.arange(stations.size), stations] = middles
        meets = search.ratios(plans).max(-1) <= 1
        enough[stations[meets]] = middles[meets]
        too_few[stations[~meets]] = middles[~meets]
