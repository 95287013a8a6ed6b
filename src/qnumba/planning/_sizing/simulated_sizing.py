"""A cheap plan for a network that must be simulated.

Short runs explore, going by their estimates alone. They pare a generous plan down, and then try the
largest plans that cost less. Long runs then confirm the plans that looked good, cheapest first,
with their margins. For a quantile, the solvers may lead the way to a good plan before all that.
"""

import warnings
from dataclasses import replace

import numpy as np

from qnumba._support.messages import RoughAnswerWarning, warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from .judge import CLEAR, Judge, Verdict
from .network import Network
from .plan_range import Choices, Sized, plan_range
from .screening import screened
from .search import CHEAPER, Search
from .verdict_words import WITH_THE_MOST, how_to_decide, none_found, refusal

# Short runs have so many times the margin of long ones, up to a limit, and this share of the jobs.
_ROUGHER, _ROUGH_PRECISION, _ROUGH_SHARE = 3, 0.03, 0.1
_FAR_SMALLER = 0.8  # Of a plan, or of its price
_STEP = 3  # Of the ever larger plans, one in so many is run in search of a start.
_ENOUGH_CYCLES = 1.5e6  # A longer run would seldom save more than a server in a hundred.
_ENOUGH_LOSSES = 3000  # A small loss needs a run in which its target would allow so many.
_SPARE_VISITS, _RUN_VISITS = 2e7, 1e5  # For trying more plans; and what starting a run is worth
_NEIGHBOUR_RUNS = 4  # For each station, to pare a plan down and to trade its servers
_FEWEST_RUNS = 2  # For each station, among the largest cheaper plans
_MOST_LISTED = 200_000  # Plans


def size_simulated(network: Network, choices: Choices, workers: Workers) -> Sized:
    """Return the cheapest plan that is found, or raise if none is."""
    judge, worth_trying = Judge.of(network), plan_range(network, choices)
    sure_judge = _with_a_limit(judge)
    rough_judge = replace(
        sure_judge,
        precision=max(judge.precision, min(_ROUGHER * judge.precision, _ROUGH_PRECISION)),
        enough_cycles=_ROUGH_SHARE * sure_judge.enough_cycles,
    )
    sure = Search(sure_judge, choices.prices, worth_trying, workers)
    rough = Search(rough_judge, choices.prices, worth_trying, workers, margins=0)

    guide = network.with_means()
    if guide is None:
        start = rough.first_that_meets(rough.up_to_ample()[_STEP - 1 :: _STEP])
    else:
        # It starts far from saturation, where runs are short.
        generous = _any_plan(sure, judge)
        start = screened(sure, guide, choices._replace(most=generous), workers.quiet())
        has_saved = sure.price(start) < sure.price(generous)
        if has_saved and _affordable_runs(sure) < _NEIGHBOUR_RUNS * start.size:
            return _outcome(sure, start)

    plan = None if start is None else _confirmed(sure, rough, start)
    if plan is None:
        plan = _confirmed(sure, rough, _any_plan(sure, judge))
    assert plan is not None
    return _outcome(sure, _pared_if_unsure(sure, rough, judge, plan))


def _with_a_limit(judge: Judge) -> Judge:
    """Return a judge that soon gives up on a plan in doubt, unless a precision is given."""
    if judge.network.option("precision") is not None:
        return judge
    losses = judge.network.targets.loss
    enough = max(_ENOUGH_CYCLES, _ENOUGH_LOSSES / losses.min(initial=1, where=losses > 0))
    return replace(judge, enough_cycles=enough)


def _confirmed(sure: Search, rough: Search, start: Floats) -> Floats | None:
    """Explore from a plan by short runs. Return the cheapest that a long run confirms, or None."""
    best = start
    if rough.first_that_meets(start[None]) is not None:
        best = _polished(rough, rough.pared(start))
    if sure.first_that_meets(best[None]) is None:
        rough.ratios(rough.with_one_more(best))
    candidates = np.r_[rough.judged(meets=True), sure.judged(meets=True)]
    return sure.first_that_meets(candidates[sure.price(candidates).argsort(kind="stable")])


def _pared_if_unsure(sure: Search, rough: Search, judge: Judge, plan: Floats) -> Floats:
    """Pare a plan down by long runs, if short ones can't even rule out a far smaller plan.

    That happens if a jam may start, or if a target is close to the best that any plan can do.
    """
    smaller = np.maximum(np.floor(_FAR_SMALLER * plan), rough.low)
    if (smaller >= plan - 1).all():
        return plan
    rough.ratios(smaller[None])
    verdict = rough.verdicts[smaller.tobytes()]
    if verdict.is_missed:
        return plan
    sure.change_judge(judge.sharper(verdict) or judge)
    return sure.pared(plan)


def _outcome(sure: Search, plan: Floats) -> Sized:
    """Return a plan with its verdict. Warn if a cheaper one was turned down only for a doubt."""
    for missed in sure.judged(meets=False):
        verdict, price = sure.verdicts[missed.tobytes()], sure.price(missed)
        if verdict.is_missed or price >= sure.price(plan):
            continue
        if verdict.is_held_back:
            doubt = verdict.caveat
        elif price <= _FAR_SMALLER * sure.price(plan) and (missed < plan - 1).any():
            doubt = f"its margins reach past a target. {how_to_decide(sure.judge, verdict)}"
        else:
            continue
        warn(
            f"a cheaper plan may meet the targets, but that couldn't be shown, since {doubt}",
            RoughAnswerWarning,
        )
        break
    return Sized(plan, False, sure.verdicts[plan.tobytes()])


def _any_plan(search: Search, judge: Judge) -> Floats:
    """Return some plan that meets the targets, or raise. The ``judge`` has no limit on its runs."""
    network, larger = judge.network, search.beyond_ample()
    if search.first_that_meets(search.ample[None]) is not None:
        return search.ample

    largest = larger[-1]
    verdict = judge(largest, glance=False)
    sharper = None if verdict.is_met else judge.sharper(verdict)
    if sharper is not None:
        judge, verdict = sharper, sharper(largest, glance=False)
    if verdict.is_met:
        plan = search.first_that_meets(larger)
        if plan is None:  # The target is so near the best that can be had that runs must be long.
            search.change_judge(judge)
            plan = search.first_that_meets(larger)
    elif _service_alone_is_too_slow(network, verdict):
        raise refusal(judge, verdict, "plan", WITH_THE_MOST)
    else:
        plan = None if _more_never_harms(network) else _smaller_plan(search)
    if plan is not None:
        return plan

    is_capped = bool(((network.sizes > 0) & (largest < search.high)).any())
    is_proved = _has_tried_all(search) or (_more_never_harms(network) and not is_capped)
    if is_proved or not verdict.is_missed:
        raise refusal(judge, verdict, "plan", WITH_THE_MOST)
    raise none_found(network, verdict, search.tried + 1, is_capped)


def _has_tried_all(search: Search) -> bool:
    """Return whether every plan that could meet the targets has been judged."""
    network = search.judge.network
    # With no limit on losses, a plan that is too small to carry the load might do.
    if _can_lose_jobs(network) and network.targets.loss.max() == 1:
        return False
    is_free = search.low < search.high
    return bool(search.tried >= np.prod(search.high[is_free] - search.low[is_free] + 1))


def _can_lose_jobs(network: Network) -> bool:
    return any(network.option(name) is not None for name in ("capacity", "patience", "deadline"))


def _smaller_plan(search: Search) -> Floats | None:
    """Return a plan that meets the targets although the largest does not, or None."""
    plans = search.cheaper_plans(None, search.low, search.ample, _affordable_runs(search))
    return search.first_that_meets(search.up_to_ample() if plans is None else plans)


def _more_never_harms(network: Network) -> bool:
    """Return whether a plan that misses the targets shows that all smaller plans do.

    A server can harm by sending more jobs on to another station: closed jobs, or those that would
    have been lost.
    """
    if network.sizes.size == 1:
        return network.has_one_class or not network.jobs.any()
    if _can_lose_jobs(network):
        return False
    has_no_limit = network.targets.utilization.min() >= 1
    return not network.jobs.any() or (network.has_one_class and has_no_limit)


def _service_alone_is_too_slow(network: Network, verdict: Verdict) -> bool:
    """Return whether a run shows that some class would miss its time even if it never waited."""
    result, quantile = verdict.result, network.targets.quantile
    if np.any(result.failure_probability) or np.any(result.tries > 1):
        return False
    if quantile is None:
        times = result.class_response_time - result.class_waiting_time
    else:  # At worst, the jobs that waited were all among the quick ones.
        share = (quantile - network.per_class(result.wait_probability)).clip(0)
        with warnings.catch_warnings(action="ignore"):  # The quantiles are one for each class.
            times = result.response_time_quantile(share[0] if network.stations.single else share)
    classes = network.jobs.size
    margins = CLEAR * verdict.margins[:classes]
    with np.errstate(invalid="ignore"):
        return bool((network.per_class(times) - margins > network.targets.time).any())


def _affordable_runs(search: Search) -> float:
    """Return how many more plans are worth trying, going by the length of the runs so far."""
    visits = []
    for verdict in search.verdicts.values():
        result = verdict.result
        visits_each = result.throughput.sum() / max(result.system_throughput, 1e-300)
        visits.append(_RUN_VISITS + result.cycles * (1 + visits_each))
    return float(_SPARE_VISITS / np.mean(visits))


def _polished(search: Search, plan: Floats) -> Floats:
    """Return the cheapest plan that is found among the largest cheaper ones, nearest first.

    If those are too many to list, servers are traded for cheaper ones instead.
    """
    while True:
        candidates = _largest_cheaper(search, plan)
        if candidates is None:
            return search.improved(plan)
        is_finite = plan < np.inf
        distances = abs(candidates[:, is_finite] - plan[is_finite]).sum(1)
        count = int(max(_affordable_runs(search), _FEWEST_RUNS * plan.size))
        better = search.first_that_meets(candidates[distances.argsort(kind="stable")][:count])
        if better is None:
            return plan
        plan = search.pared(better)


def _largest_cheaper(search: Search, plan: Floats) -> Floats | None:
    """Return the cheaper plans that can't afford one more anywhere, or None if there are too many.

    If any cheaper plan meets the targets, then one of these very likely does. Those that are within
    a plan that has missed are left out.
    """
    high = np.maximum(search.ample, plan)
    cheaper = search.cheaper_plans(plan, search.low, high, _MOST_LISTED)
    if cheaper is None:
        return None
    is_wanted = np.ones(len(cheaper), bool)
    for k in np.flatnonzero(search.low < high):
        one_more = search.price(cheaper + (np.arange(plan.size) == k))
        is_wanted &= (cheaper[:, k] == high[k]) | (one_more >= search.price(plan) * CHEAPER)
    for missed in search.judged(meets=False):
        is_wanted &= (cheaper > missed).any(1)
    return cheaper[is_wanted]
