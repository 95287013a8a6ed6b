"""Steps of a search among plans, where a server that is added for one class can slow another.

The searches for closed networks and for simulated ones are both made of these steps.
"""

from typing import Any

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from .judge import Judge, Verdict
from .plan_range import MOST_REPLICAS, PlanRange

_BATCH_SECONDS = 0.2  # Of estimated work, for the plans that are solved at once
_MOST_PAIRED = 40  # Stations. With more, servers are traded one for one.
_MOST_TRADES = 24  # That are tried at once
_MOST_ROOM = 0.6  # The share of what the targets leave that one step of paring may plan to use
_HUGE_RATIO = 1e6  # It stands for inf, so that changes can be subtracted.
CHEAPER = 1 - 1e-9  # Of a price. Any smaller saving is rounding.


class Search:
    """It remembers the verdict on every plan that it has judged."""

    def __init__(
        self,
        judge: Judge,
        prices: Floats,
        worth_trying: PlanRange,
        workers: Workers,
        margins: float = 1,
    ) -> None:
        """A simulated plan meets a target if it does so with this many ``margins`` added."""
        self.judge, self._workers, self._margins = judge, workers, margins
        self._loads, self.low, self.ample, self.high = worth_trying
        self._is_free = self.low < self.high
        self._prices = np.where(self._is_free, prices, 0.0)
        self._known: dict[bytes, Floats] = {}
        self.verdicts: dict[bytes, Verdict] = {}  # Of simulations
        self._seconds = np.inf  # For each plan of a batch. Simulations are run one by one.
        if not judge.network.is_simulated:
            self._seconds = judge.network.seconds_a_plan(np.minimum(self.low + 1, self.high))

    def change_judge(self, judge: Judge) -> None:
        """Go on with a finer judge. Plans that have missed the targets get another chance."""
        self.judge = judge
        self._known = {key: ratios for key, ratios in self._known.items() if ratios.max() <= 1}

    @property
    def tried(self) -> int:
        """The number of plans that have been judged."""
        return len(self._known)

    def price(self, plans: Floats) -> Any:
        """Return the price of some plans, without the stations that are fixed."""
        return np.where(self._is_free, plans, 0) @ self._prices

    def ratios(self, plans: Floats) -> Floats:
        """Return each measure over its limit, for each plan. A good plan has none over 1."""
        new = {plan.tobytes(): plan for plan in plans if plan.tobytes() not in self._known}
        if self.judge.network.is_simulated:
            for key, plan in new.items():
                self.verdicts[key] = self.judge(plan)
                self._known[key] = self.verdicts[key].ratios(self._margins)
                self._report()
        elif new:
            verdict = self.judge(np.array([*new.values()]))
            self._known.update(zip(new, verdict.ratios(), strict=True))
            self._report()
        return np.array([self._known[plan.tobytes()] for plan in plans])

    def least_ratios(self) -> Floats:
        """Return the least that each measure's ratio has been in any plan."""
        return np.min([*self._known.values()], 0)

    def judged(self, meets: bool) -> Floats:
        """Return the plans that have met the targets, or those that have not; cheapest first."""
        keys = [key for key, ratios in self._known.items() if (ratios.max() <= 1) == meets]
        plans = np.reshape([np.frombuffer(key) for key in keys], (len(keys), self.low.size))
        return plans[np.argsort(self.price(plans), kind="stable")]

    def _report(self) -> None:
        self._workers.advise(f"{self.tried} plans tried")
        self._workers.report(self.tried, self.tried + 5 * self.low.size)

    def first_that_meets(self, plans: Floats) -> Floats | None:
        """Return the first plan that meets the targets, or None.

        They are judged in batches that grow, so that few are judged past that one.
        """
        start, size = 0, 1
        while start < len(plans):
            some = plans[start : start + size]
            meets = self.ratios(some).max(-1) <= 1
            if meets.any():
                return np.asarray(some[meets.argmax()])
            start += size
            if size * self._seconds < _BATCH_SECONDS:
                size *= 4
        return None

    def up_to_ample(self) -> Floats:
        """Return ever larger plans, whose spare servers go as the root of each station's load."""
        spare = np.r_[np.arange(0, 3, 0.25), 3 * 1.3 ** np.arange(40)][:, None]
        plans = np.ceil(self._loads + spare * np.sqrt(self._loads + 0.1))
        return np.unique(np.r_[plans.clip(self.low, self.ample), [self.ample]], axis=0)

    def beyond_ample(self) -> Floats:
        """Return ever larger plans, each with twice as many as the last where that is allowed."""
        doublings = 2.0 ** np.arange(np.log2(MOST_REPLICAS) + 1)[:, None]
        is_bought = self.judge.network.sizes > 0
        most = np.where(is_bought, np.maximum(self.ample, MOST_REPLICAS), np.inf)
        return np.unique(np.minimum(self.ample * doublings, np.minimum(self.high, most)), axis=0)

    def with_one_less(self, plan: Floats) -> Floats:
        """Return the plans that have one less at one station."""
        return plan - np.eye(plan.size)[plan > self.low]

    def with_one_more(self, plan: Floats) -> Floats:
        """Return the plans that have one more at one station."""
        return plan + np.eye(plan.size)[plan < self.high]

    def pared(self, plan: Floats) -> Floats:
        """Return a plan that meets the targets too, and that can't spare one at any station."""
        stride = (plan[self._is_free] - self.low[self._is_free]).max(initial=0) // 8 + 1
        while stride >= 1:
            smaller = self._with_fewer(plan, stride)
            if smaller is None:
                stride //= 2
            else:
                plan = smaller
        return plan

    def improved(self, plan: Floats) -> Floats:
        """Return a plan that can't be pared, and whose servers can't be traded for cheaper ones."""
        plan = self.pared(plan)
        while (traded := self._traded(plan)) is not None:
            plan = traded
            while (smaller := self._with_fewer(plan, 1)) is not None:
                plan = smaller
        return plan

    def _neighbours(self, plan: Floats, change: float) -> tuple[Floats, Floats]:
        """Return the changes that are allowed at one station, and what each does to the ratios."""
        plans = np.clip(plan + change * np.diag(self._is_free), self.low, self.high)
        plans = plans[(plans != plan).any(1)]
        changes = np.subtract(plans, plan, out=np.zeros(plans.shape), where=self._is_free)
        now = self.ratios(plan[None])
        return changes, np.minimum(self.ratios(plans).reshape(-1, now.size), _HUGE_RATIO) - now

    def _with_fewer(self, plan: Floats, stride: float) -> Floats | None:
        """Take away the servers that save most for the room that they use: as many as will do."""
        changes, effects = self._neighbours(plan, -stride)
        room = 1 - self.ratios(plan[None])
        is_safe = (effects <= room).all(1)
        if not is_safe.any():
            return None
        changes, used = changes[is_safe], effects[is_safe] / np.maximum(room, 1e-300)
        savings = 1e-9 - changes @ self._prices  # A free server is worth a little.
        order = np.argsort(-savings / np.maximum(used.max(1), 1e-9), kind="stable")
        used_so_far = np.maximum.accumulate(used[order].cumsum(0).max(1))
        count = max(np.count_nonzero(used_so_far <= _MOST_ROOM), 1)
        boldest_first = changes[order].cumsum(0)[:count][::-1]
        return self.first_that_meets(plan + boldest_first)

    def _traded(self, plan: Floats) -> Floats | None:
        """Give up one server or two, for up to two others that cost less."""
        fewer, harms = self._singles_and_pairs(plan, -1)
        more, helps = self._singles_and_pairs(plan, 1)
        savings = -(fewer @ self._prices)[:, None] - more @ self._prices
        room = 1 - self.ratios(plan[None])[0]
        is_hopeful = savings > (1 - CHEAPER) * self.price(plan)
        for measure in np.flatnonzero(harms.max(0, initial=0) > room):
            is_hopeful &= harms[:, [measure]] + helps[:, measure] <= room[measure]
        i, j = np.nonzero(is_hopeful)
        best = np.argsort(-savings[i, j], kind="stable")[:_MOST_TRADES]
        return self.first_that_meets(plan + fewer[i[best]] + more[j[best]])

    def _singles_and_pairs(self, plan: Floats, change: float) -> tuple[Floats, Floats]:
        """Return the changes at one station or two, and the sum of what each does alone."""
        changes, effects = self._neighbours(plan, change)
        i, j = np.triu_indices(len(changes) if len(changes) <= _MOST_PAIRED else 0, 1)
        return np.r_[changes, changes[i] + changes[j]], np.r_[effects, effects[i] + effects[j]]

    def cheaper_plans(
        self, best: Floats | None, low: Floats, high: Floats, most: float
    ) -> Floats | None:
        """Return the plans from ``low`` to ``high`` that cost less than ``best``, cheapest first.

        Return None if there are over ``most`` of them.
        """
        ceiling = np.inf if best is None else self.price(best) * CHEAPER
        plans = low[None][self.price(low[None]) < ceiling]
        for k in np.flatnonzero(low < high):
            with np.errstate(divide="ignore"):
                affordable = np.ceil((ceiling - self.price(plans)) / self._prices[k])
            counts = np.minimum(affordable, high[k] - low[k] + 1)
            if counts.sum() > most:
                return None
            counts = counts.astype(np.int64)
            plans = plans.repeat(counts, 0)
            plans[:, k] += np.arange(len(plans)) - (counts.cumsum() - counts).repeat(counts)
        return plans[np.argsort(self.price(plans), kind="stable")]
