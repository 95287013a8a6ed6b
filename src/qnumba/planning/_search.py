"""Search for cheap servers, where a server added for one class can slow another.

A generous plan is pared down, and servers are traded for cheaper ones, as far as the effect of each
by itself suggests. Then every cheaper plan is tried, cheapest first, if there are few enough.
"""

from typing import Any

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from ._judge import Judge, Verdict

_MOST_PLANS = 200_000
# For trying every cheaper plan, and for a batch of them. Work is estimated, and never timed.
_PROOF_SECONDS, _PROOF_VISITS, _BATCH_SECONDS = 10, 5e7, 0.2
_NEIGHBOUR_RUNS = 4  # For each station
_MOST_PAIRED = 40  # Stations. With more, servers are traded one for one.
_MOST_TRADES = 24  # That are tried at once
_CHEAPER = 1 - 1e-9


class Search:
    """It remembers every plan that it has judged."""

    def __init__(
        self, judge: Judge, cost: Floats, low: Floats, high: Floats, workers: Workers
    ) -> None:
        self._judge, self._low, self._high, self._workers = judge, low, high, workers
        self._network = network = judge.network
        self._cost = np.where(low < high, cost, 0.0)
        self._known: dict[bytes, Floats] = {}
        self.verdicts: dict[bytes, Verdict] = {}  # Of simulations
        self._visits = 0.0  # That those have made
        solved = not (network.is_simulated or network.is_separable)
        self._seconds = network.seconds_a_plan(np.minimum(low + 1, high)) if solved else np.inf

    def price(self, plans: Floats) -> Any:
        """Of the servers at the stations that aren't fixed."""
        return np.where(self._low < self._high, plans, 0) @ self._cost

    def ratios(self, plans: Floats) -> Floats:
        """Each measure over its limit, for each plan."""
        new = {plan.tobytes(): plan for plan in plans if plan.tobytes() not in self._known}
        if self._network.is_simulated:
            for key, plan in new.items():
                verdict = self._judge(plan)
                self._known[key], self.verdicts[key], result = (
                    verdict.ratios(),
                    verdict,
                    verdict.result,
                )
                each = result.throughput.sum() / max(result.system_throughput, 1e-300)
                self._visits += result.cycles * (1 + each)
                self._report()
        elif new:
            self._known.update(
                zip(new, self._judge(np.array([*new.values()])).ratios(), strict=True)
            )
            self._report()
        return np.array([self._known[plan.tobytes()] for plan in plans])

    def _report(self) -> None:
        self._workers.advise(f"{len(self._known)} plans tried")
        self._workers.report(len(self._known), len(self._known) + 5 * self._low.size)

    @property
    def is_quick(self) -> bool:
        """Whether the runs so far were short enough for trying all of a plan's neighbours."""
        return self._visits * _NEIGHBOUR_RUNS * self._low.size < _PROOF_VISITS * len(self._known)

    def with_one_less(self, plan: Floats) -> Floats:
        """The plans that spare one server."""
        return plan - np.eye(plan.size)[(plan > self._low) & (self._low < self._high)]

    def best_chance(self) -> Verdict:
        """The most servers' verdict; or with a solver, each measure at its least in any plan."""
        verdict = self._judge(self._high, glance=False)
        least = np.min([*self._known.values()], 0)
        if self._network.is_simulated or not 1 < least.max() < np.inf:
            return verdict
        limits = np.where(verdict.limits < np.inf, verdict.limits, 0)
        return verdict._replace(values=least * limits)

    def first_that_meets(self, plans: Floats) -> Floats | None:
        """It judges them in batches that grow, so as to judge few past that one."""
        start, size = 0, 1
        while start < len(plans):
            some = plans[start : start + size]
            if (meets := self.ratios(some).max(-1) <= 1).any():
                return np.asarray(some[meets.argmax()])
            start, size = start + size, size * (4 if size * self._seconds < _BATCH_SECONDS else 1)
        return None

    def generous(self, loads: Floats) -> Floats | None:
        """A plan with enough spare servers, which go as the root of each load."""
        spare = np.r_[np.arange(0, 3, 0.25), 3 * 1.3 ** np.arange(40)][:, None]
        plans = np.clip(np.ceil(loads + spare * np.sqrt(loads + 0.1)), self._low, self._high)
        return self.first_that_meets(np.unique(np.r_[plans, [self._high]], axis=0))

    def improved(self, plan: Floats) -> Floats:
        """One that meets the targets too, and can't spare a server."""
        free = self._low < self._high
        stride = (plan[free] - self._low[free]).max(initial=0) // 8 + 1
        while stride >= 1:
            better = self._pared(plan, stride)
            better = self._traded(plan) if better is None and stride == 1 else better
            plan, stride = (plan, stride // 2) if better is None else (better, stride)
        return plan

    def _neighbours(self, plan: Floats, change: float) -> tuple[Floats, Floats]:
        """The changes that are allowed at one station, and what each does to the ratios."""
        free = self._low < self._high
        plans = np.clip(plan + change * np.diag(free), self._low, self._high)
        plans = plans[(plans != plan).any(1)]
        changes = np.subtract(plans, plan, out=np.zeros(plans.shape), where=free)
        now = self.ratios(plan[None])
        return changes, np.minimum(self.ratios(plans).reshape(-1, now.size), 1e6) - now

    def _pared(self, plan: Floats, stride: float) -> Floats | None:
        """Take away the servers that save most for the room that they use: as many as will do."""
        (changes, effects), room = self._neighbours(plan, -stride), 1 - self.ratios(plan[None])
        if not (safe := (effects <= room).all(1)).any():
            return None
        changes, used = changes[safe], effects[safe] / np.maximum(room, 1e-300)
        order = np.argsort(
            (changes @ self._cost - 1e-9) / np.maximum(used.max(1), 1e-9), kind="stable"
        )
        count = max(np.count_nonzero(np.maximum.accumulate(used[order].cumsum(0).max(1)) <= 0.6), 1)
        return self.first_that_meets(plan + changes[order].cumsum(0)[:count][::-1])

    def _traded(self, plan: Floats) -> Floats | None:
        """Give up one server or two, for up to two others that cost less."""
        sides = []
        for change in (-1, 1):
            changes, effects = self._neighbours(plan, change)
            i, j = np.triu_indices(len(changes) if len(changes) <= _MOST_PAIRED else 0, 1)
            sides.append(
                (np.r_[changes, changes[i] + changes[j]], np.r_[effects, effects[i] + effects[j]])
            )
        (fewer, harms), (more, helps) = sides
        savings = -(fewer @ self._cost)[:, None] - more @ self._cost
        room = 1 - self.ratios(plan[None])[0]
        hopeful = savings > (1 - _CHEAPER) * self.price(plan)
        for measure in np.flatnonzero(harms.max(0, initial=0) > room):
            hopeful &= harms[:, [measure]] + helps[:, measure] <= room[measure]
        i, j = np.nonzero(hopeful)
        best = np.argsort(-savings[i, j], kind="stable")[:_MOST_TRADES]
        return self.first_that_meets(plan + fewer[i[best]] + more[j[best]])

    def cheapest(self, best: Floats | None, low: Floats) -> tuple[Floats | None, bool]:
        """Try all the cheaper plans from ``low`` up, if they are few; and say if they were."""
        ceiling = np.inf if best is None else self.price(best) * _CHEAPER
        if self._network.is_simulated:
            most = _PROOF_VISITS * len(self._known) / max(self._visits, _PROOF_VISITS / 1e3)
        else:
            seconds = self._seconds if best is None else self._network.seconds_a_plan(best)
            most = min(_MOST_PLANS, _PROOF_SECONDS / seconds)
        plans = low[None][self.price(low[None]) < ceiling]
        for k in np.flatnonzero(low < self._high):
            with np.errstate(divide="ignore"):
                affordable = np.ceil((ceiling - self.price(plans)) / self._cost[k])
            counts = np.minimum(affordable, self._high[k] - low[k] + 1).astype(np.int64)
            if counts.sum() > most:
                return best, False
            plans = plans.repeat(counts, 0)
            plans[:, k] += np.arange(len(plans)) - (counts.cumsum() - counts).repeat(counts)
        found = self.first_that_meets(plans[np.argsort(self.price(plans), kind="stable")])
        return best if found is None else found, True

    def each_alone(self, best: Floats) -> Floats:
        """For each station, the fewest servers that will do if the others have the most."""
        few, enough = self._low - 1, best.copy()
        while (open_ := np.flatnonzero(enough > few + 1)).size:
            middles, plans = (few[open_] + enough[open_]) // 2, np.tile(self._high, (open_.size, 1))
            plans[np.arange(open_.size), open_] = middles
            meets = self.ratios(plans).max(-1) <= 1
            enough[open_[meets]], few[open_[~meets]] = middles[meets], middles[~meets]
        return enough
