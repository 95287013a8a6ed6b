"""The cheapest servers for an open network.

A class's response time is a sum of terms, one for each station. A station's terms all fall by one
factor, its *stretch*, which is convex in its servers. That makes a knapsack, with a constraint for
each class.
"""

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from ._judge import Judge
from ._knapsack import Knapsack, cheapest_counts
from ._network import Network

_TIGHTENINGS = (
    1 - 1e-12,
    1 + 1e-12,
    1 + 1e-9,
    1 + 1e-6,
)  # Rounding decides a target that is just met.
_NOTHING = 1e-15  # Of a class's room


def cheapest_open(
    network: Network, cost: Floats, low: Floats, high: Floats, workers: Workers
) -> tuple[Floats, bool]:
    """The plan, and whether it is proved cheapest. ``high`` must meet the targets."""
    if network.most_time.min() == np.inf:
        return low, True
    low = np.where(cost > 0, low, high)
    if not (free := np.flatnonzero(low < high)).size:
        return low, True
    counts = np.minimum(low + np.arange((high[free] - low[free]).max() + 1)[:, None], high)
    result = network.solve(counts)
    flows = network.per_class(result.class_throughput)[..., None]
    jobs = result.queue_length.reshape(len(counts), -1, low.size)
    terms = jobs / np.where(flows > 0, flows, np.inf) / network.most_time[:, None]
    excess = (terms - terms[-1])[..., free]  # Over the least that each can be
    room = np.maximum(1 - terms[-1].sum(-1), 1e-12)
    excess = excess / room[:, None]
    worst = excess.max(1)  # (counts, stations): the share of some class's room that it takes
    shares = excess[0] / np.where(worst[0] > 0, worst[0], 1)
    fewest = (worst > 1 + 1e-9).sum(0)
    steps = np.minimum(fewest + np.arange(len(counts))[:, None], len(counts) - 1)
    uses = np.take_along_axis(worst * (worst > _NOTHING), steps, 0)
    uses = uses[: np.count_nonzero(uses.any(1)) + 1]
    for tightening in _TIGHTENINGS:
        more, proved = cheapest_counts(
            Knapsack(cost[free], uses * tightening, shares), workers.report
        )
        plan = low.copy()
        plan[free] += fewest + more
        if Judge(network)(plan).is_met:
            return plan, proved and tightening <= _TIGHTENINGS[1]
    return high, False
