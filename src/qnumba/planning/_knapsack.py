"""A knapsack with several constraints. Choose a count x(k) for each item, so that

    Σ cost(k)·x(k) is least, and    Σ use(x(k), k)·share(j, k) ≤ 1    for each j

where each use is convex in x, and falls to 0. With a *price* on each constraint in its place, every
item can be chosen alone, and that gives a lower bound (Lagrange's). Items are decided one at a
time, for many partial plans at once. A plan is dropped when some prices show that it can't beat the
best so far. If too many are left, only the most hopeful go on; once none has to be left behind,
the best is proved.

SciPy's ``milp`` would do, but it can't be interrupted, and it prints to the terminal.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints

_WIDTHS = 64, 2048, 65_536, 524_288  # The partial plans that may be kept, in each search
_MOST_KEPT = 3e7  # Over all the items of one search
_PLANS_A_PRICING = 1000  # Finding one plan's best prices costs as much as extending this many.
_MOST_PRICINGS, _MOST_PRICES = 12, 96  # For one item, and to remember
_AT_ONCE = 4096  # Plans, so that their bounds stay in the cache
_DEAREST = 1e4  # The highest price, over the cost of everything
_ROUNDING = 1e-9


class Knapsack(NamedTuple):
    """The problem."""

    costs: Floats  # (K,), all above 0
    uses: Floats  # (counts, K)
    shares: Floats  # (J, K)

    def of(self, items: Any) -> "Knapsack":
        """With only these items."""
        return Knapsack(*(each[..., items] for each in self))

    def charges(self, prices: Floats) -> Floats:
        """What each count of each item costs with its use paid for: (prices, counts, K)."""
        counts = np.arange(len(self.uses))[:, None]
        return counts * self.costs + self.uses * (prices @ self.shares)[:, None]

    def best_prices(self, used: Floats) -> Floats:
        """With this much used already: the duals of the programme that allows fractions."""
        from scipy import optimize

        step, k = np.nonzero(self.uses[:-1] > _ROUNDING)
        savings = self.shares[:, k] * (self.uses[step, k] - self.uses[step + 1, k])
        # Paying dearly for an excess keeps it feasible.
        relaxed = optimize.linprog(
            np.r_[self.costs[k], np.full(used.size, _DEAREST * self.costs.sum())],
            -np.c_[savings, np.eye(used.size)],
            1 - used - self.shares @ self.uses[0],
            bounds=[(0, 1)] * k.size + [(0, None)] * used.size,
        )
        return np.maximum(-relaxed.ineqlin.marginals, 0) if relaxed.success else 0 * used


def cheapest_counts(problem: Knapsack, report: Callable[[float, float], None]) -> tuple[Ints, bool]:
    """The counts, and whether they are proved cheapest."""
    unit = _common_unit(problem.costs) / problem.costs.max()
    problem = problem._replace(costs=problem.costs / problem.costs.max())
    prices = problem.best_prices(np.zeros(len(problem.shares)))[None]
    two_best = np.sort(problem.charges(prices)[0], 0)[:2]
    order = np.argsort(two_best[0] - two_best[-1], kind="stable")  # The clearest choices first
    problem = problem.of(order)
    best = np.count_nonzero(problem.uses, axis=0)
    for i, width in enumerate(_WIDTHS):
        cost = problem.costs @ best
        ceiling = cost - max(unit / 2, unit - _ROUNDING * cost, _ROUNDING * cost)
        width = min(width, int(_MOST_KEPT / order.size))
        found, proved = _search(problem, prices, ceiling, width, partial(report, i, len(_WIDTHS)))
        best = best if found is None else found
        if proved:
            break
    return best[order.argsort()], proved


def _common_unit(costs: Floats) -> float:
    """The least that two plans' costs can differ by, if they have a few decimals; else 0."""
    millionths = costs * 1e6
    if costs.max() > 1e9 or (abs(millionths - millionths.round()) > 1e-13 * millionths).any():
        return 0.0
    return float(np.gcd.reduce(millionths.round().astype(np.int64)) / 1e6)


def _search(
    problem: Knapsack, prices: Floats, ceiling: float, width: int, report: Callable[[], None]
) -> tuple[Ints | None, bool]:
    """The cheapest plan that it finds within the ceiling, and whether it left none behind."""
    plans = np.zeros((1, 1 + len(problem.shares)))  # The cost so far, and then the uses
    choices, whole = [], True
    for k, cost in enumerate(problem.costs):
        report()
        left, pricings = problem.of(np.s_[k:]), min(len(plans) // _PLANS_A_PRICING, _MOST_PRICINGS)
        some = plans[np.linspace(0, len(plans) - 1, pricings).astype(np.int64), 1:]
        prices = np.vstack([prices[0], *map(left.best_prices, some), prices[1:]])[:_MOST_PRICES]
        charges = left.charges(prices)
        # For each count, what the bounds add to a plan's own cost and its priced uses
        more = charges[..., 0].T + charges[..., 1:].min(1).sum(1) - prices.sum(1)
        parents, counts, bounds = _hopeful(
            plans, np.c_[np.ones(len(prices)), prices], more, ceiling
        )
        added = np.c_[cost * counts, np.outer(problem.uses[counts, k], problem.shares[:, k])]
        plans = plans[parents] + added
        kept = np.flatnonzero((plans[:, 1:] <= 1).all(1) & (plans[:, 0] <= ceiling))
        if not kept.size:
            return None, whole
        if kept.size > width:
            kept, whole = np.sort(kept[bounds[kept].argsort(kind="stable")[:width]]), False
        plans = plans[kept]
        choices.append((parents[kept].astype(np.int32), counts[kept].astype(np.int32)))
    found, i = [], plans[:, 0].argmin()
    for parents, counts in reversed(choices):
        found.append(counts[i])
        i = parents[i]
    return np.array(found[::-1], np.int64), whole


def _hopeful(plans: Floats, weights: Floats, more: Floats, ceiling: float) -> list[Any]:
    """The plans and next counts whose bounds are within the ceiling, and those bounds."""
    found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for start in range(0, len(plans), _AT_ONCE):
        own = weights @ plans[start : start + _AT_ONCE].T
        for count in np.flatnonzero((own.min(1) + more).max(1) <= ceiling):
            bounds = (own + more[count, :, None]).max(0)
            (within,) = np.nonzero(bounds <= ceiling)
            found.append((start + within, np.full(within.size, count), bounds[within]))
    return [np.concatenate(each) for each in zip(*found, strict=True)]
