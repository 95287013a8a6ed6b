"""The cheapest plan for an open network, by an integer programme.

A class's response time is a sum of terms, one for each station. Over the least that it can be, each
term *uses* a share of the room that the class's target leaves. All the uses of one station fall by
one factor as it gets more servers, and that factor is convex. So the programme is

    minimise Σ price(k)·x(k)    with    Σ share(c, k)·use(k) ≤ 1 for each class c

where each use(k) lies above the *chords* between the values that it has at neighbouring counts. A
station may have millions of counts, so chords are added only where a solution needs them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS
from qnumba.kernels._compiler.array_types import Floats
from qnumba.planning._integer_programme import milp, solver_prices

from .judge import Judge
from .network import SLACK, Network
from .plan_range import MOST_REPLICAS, Choices, PlanRange, Sized, plan_range
from .verdict_words import WITH_THE_MOST, refusal

_ENDLESS = 1e15  # So many replicas stand for infinitely many.
_LEAST_ROOM = 1e-10  # Of a target. Any less is rounding.
_FIRST_CHORDS, _NEARBY = 12, 16  # At each station: over all its counts, and each side of a solution
_ROOM = 1e3  # What a class's room is scaled to, so that the solver's tolerances are small beside it
_LEAST_SLOPE = 1e-8  # The solver would take a flatter chord for level.
_TIGHTENINGS = 0, 1e-8, 1e-6, 1e-4  # Of the room, if the solver's plan misses by its tolerance
_MOST_NODES = 5_000  # Of the search. A limit on time would make the answer depend on the machine.
# A search of about half a second has this many nodes, times the stations, times the classes plus 3.
_QUICK_WORK, _FEWEST_QUICK_NODES = 12_000, 20


class _Room(NamedTuple):
    """What the classes' targets leave, over the response times with the most servers."""

    network: Network
    least_terms: Floats  # (C, K)
    sizes: Floats  # (C,)

    def uses(self, plans: Floats) -> Floats:
        """Return the share of each class's room that each station uses: (..., C, K)."""
        return (_terms(self.network, plans) - self.least_terms).clip(0) / self.sizes[:, None]


def size_open(network: Network, choices: Choices) -> Sized:
    """Return the cheapest plan, or raise if there is none."""
    judge, worth_trying = Judge.of(network), plan_range(network, choices)
    high = _most_that_help(judge, worth_trying, choices.prices)
    least_terms = _terms(network, high)
    room = _Room(network, least_terms, np.maximum(SLACK - least_terms.sum(-1), SLACK - 1))

    def fits(plan: Floats, share: float) -> Any:
        """Return for each station whether it is idle enough, and uses at most this share."""
        with np.errstate(invalid="ignore"):
            busy = network.solve(plan).station_utilization / SLACK
            return (busy <= network.targets.utilization) & (room.uses(plan).max(0) <= share)

    low = _fewest(worth_trying.low, high, lambda plan: fits(plan, 1))
    if judge(low).is_met:
        return Sized(low, True)
    even = _fewest(low, high, lambda plan: fits(plan, 1 / (2 * low.size)))
    plan, is_proved = _cheapest(judge, room, choices.prices, low, even, high)
    return Sized(_without_spare_free_servers(judge, plan, choices.prices, low), is_proved)


def _most_that_help(judge: Judge, worth_trying: PlanRange, prices: Floats) -> Floats:
    """Return the largest plan that is worth having. Raise unless it meets the targets."""
    network = judge.network
    is_unbounded = (worth_trying.high == np.inf) & (worth_trying.low < np.inf)
    high = np.where(is_unbounded, _ENDLESS, worth_trying.high)
    verdict = judge(high)

    # Some jobs wait at any number of replicas, so a target that allows no waiting can't be met.
    terms = _terms(network, high)
    has_no_room = (terms.sum(-1) > 1 - _LEAST_ROOM) & terms[:, is_unbounded].any(-1)
    if verdict.is_met and has_no_room.any():
        who = network.labels.describe(CLASS, int(has_no_room.argmax()))
        raise ValueError(
            f"no plan meets the targets: the response time of {who} leaves no time for waiting, "
            "and some jobs wait at any number of replicas"
        )
    if not verdict.is_met:
        raise refusal(judge, verdict, "plan", WITH_THE_MOST)

    # Replicas that cost nothing would be bought without end, to save a little elsewhere.
    usable = np.where(is_unbounded & (prices == 0), worth_trying.low.clip(MOST_REPLICAS), high)
    return usable if judge(usable).is_met else high


def _terms(network: Network, plans: Floats) -> Floats:
    """Return each class's time at each station over its target: (..., C, K). Overload gives inf."""
    result = network.solve(plans)
    flows = network.per_class(result.class_throughput)[..., None]
    jobs = network.per_visit(result.queue_length)
    with np.errstate(all="ignore"):
        terms = jobs / flows / network.targets.time[:, None]
    return np.where(jobs == np.inf, np.inf, np.where(flows > 0, terms, 0))


def _fewest(low: Floats, high: Floats, will_do: Callable[[Floats], Any]) -> Floats:
    """Return the least count that will do at each station, by bisection. ``high`` does."""
    too_few, enough = low - 1, high.copy()
    while True:
        is_open = enough > too_few + 1
        if not is_open.any():
            return enough
        middle = np.floor(np.minimum((too_few + enough) / 2, 2 * too_few + 1))
        trial = np.where(is_open, middle, enough)
        does = will_do(trial)
        enough = np.where(is_open & does, trial, enough)
        too_few = np.where(is_open & ~does, trial, too_few)


def _cheapest(
    judge: Judge, room: _Room, prices: Floats, low: Floats, known: Floats, high: Floats
) -> tuple[Floats, bool]:
    """Return the cheapest plan and whether that is proved. The ``known`` plan meets the targets."""
    is_paid = (prices > 0) & (low < high)
    low, known = np.where(is_paid, low, high), np.where(is_paid, known, high)
    if not is_paid.any() or judge(low).is_met:
        return low, True
    budget = prices[is_paid] @ (known[is_paid] - low[is_paid])
    high = high.copy()
    high[is_paid] = np.minimum(high[is_paid], low[is_paid] + np.ceil(budget / prices[is_paid]))
    programme = _Programme(room, prices, low, high)

    programme.solve(whole=False, tightening=0)  # This puts chords where they will be needed.
    lower_bound = None
    for tightening in _TIGHTENINGS:
        plan, is_least = programme.solve(whole=True, tightening=tightening)
        if plan is None:
            break
        cost = prices[is_paid] @ plan[is_paid]
        if is_least and not tightening:
            lower_bound = cost
        if judge(plan).is_met:
            return plan, lower_bound is not None and bool(cost <= lower_bound * SLACK)
    return known, False


class _Programme:
    """The unknowns are each free station's count above ``low``, and then each one's use."""

    def __init__(self, room: _Room, prices: Floats, low: Floats, high: Floats) -> None:
        self._room, self._low = room, low
        self._free = np.flatnonzero(low < high)
        self._spans = high[self._free] - low[self._free]
        self._prices = solver_prices(prices[self._free])
        uses = room.uses(low)
        self._left = 1 - np.delete(uses, self._free, 1).sum(1)  # Of each class's room
        self._shares = uses[:, self._free] / uses[:, self._free].max(0).clip(1e-300)
        # The steps of each chord start from a row of these, which has a count for each station.
        self._starts = np.geomspace(1, self._spans, _FIRST_CHORDS).round() - 1

    def solve(self, whole: bool, tightening: float) -> tuple[Floats | None, bool]:
        """Return the best plan that is found, or None; and whether its cost is proved least."""
        while True:
            found = self._solution(whole, tightening)
            if found.x is None:
                return None, False
            counts = found.x[: self._free.size].round()
            is_on_a_chord = (self._starts == counts) | (self._starts == counts - 1)
            if is_on_a_chord.any(0).all():
                return self._plans(counts), found.status == 0
            nearby = counts + np.arange(-_NEARBY, _NEARBY)[:, None]
            self._starts = np.r_[self._starts, nearby.clip(0, self._spans - 1)]

    def _solution(self, whole: bool, tightening: float) -> Any:
        """Return SciPy's result for these chords. Only a long search gets its own process."""
        problem = self._problem(whole, tightening)
        classes, stations = self._shares.shape
        quick_nodes = _QUICK_WORK // (stations * (classes + 3))
        if not whole or quick_nodes >= _FEWEST_QUICK_NODES:
            options = {"node_limit": max(quick_nodes, 1), "mip_rel_gap": 0}
            found = milp(problem | {"options": options}, is_quick=True)
            if found.status == 0 or not whole:
                return found
        options = {"node_limit": _MOST_NODES, "mip_rel_gap": 0}
        return milp(problem | {"options": options}, is_quick=False)

    def _plans(self, counts: Floats) -> Floats:
        """Return the plans in which the free stations have so many more than ``low``."""
        plans = np.tile(self._low, (*counts.shape[:-1], 1))
        plans[..., self._free] += counts
        return plans

    def _chords(self) -> tuple[Any, Floats, Floats]:
        """Return each chord's station, how much it falls in a step, and its value at ``low``."""
        before, after = (
            _ROOM * self._room.uses(self._plans(self._starts + step)).max(-2)[:, self._free]
            for step in (0, 1)
        )
        stations = np.broadcast_to(np.arange(self._free.size), before.shape)
        falls = before - after
        chords = np.stack([stations, falls, before + falls * self._starts], -1)
        chords = np.unique(chords[falls > _LEAST_SLOPE], axis=0)
        return chords[:, 0].astype(np.int32), chords[:, 1], chords[:, 2]

    def _problem(self, whole: bool, tightening: float) -> dict[str, Any]:
        """Return the arguments of SciPy's ``milp``."""
        from scipy import optimize, sparse

        stations, falls, heights = self._chords()
        count, rows = self._free.size, np.arange(stations.size, dtype=np.int32)
        places = np.tile(rows, 2), np.r_[stations, stations + count]
        above_chords = sparse.csc_array(
            (np.r_[falls, np.ones(falls.size)], places), (rows.size, 2 * count)
        )
        within_room = np.c_[np.zeros(self._shares.shape), self._shares]
        return {
            "c": np.r_[self._prices, np.zeros(count)],
            "integrality": np.repeat([whole, False], count),
            "bounds": optimize.Bounds(0, np.r_[self._spans, np.full(count, np.inf)]),
            "constraints": [
                optimize.LinearConstraint(above_chords, lb=heights),
                optimize.LinearConstraint(within_room, ub=_ROOM * (self._left - tightening)),
            ],
        }


def _without_spare_free_servers(judge: Judge, plan: Floats, prices: Floats, low: Floats) -> Floats:
    """Return the plan with as few as will do at the stations whose servers cost nothing."""
    is_free = (prices == 0) & (low < plan)
    # All are first capped alike, so that the first doesn't take the room that the others need.
    for chosen in is_free, *np.diag(is_free)[is_free]:
        if chosen.any():

            def capped(most: Floats, plan: Floats = plan, chosen: Any = chosen) -> Floats:
                return np.where(chosen, np.clip(most, low, plan), plan)

            most = plan[chosen].max(keepdims=True)
            plan = capped(_fewest(np.ones(1), most, lambda cap: judge(capped(cap)).is_met))
    return plan
