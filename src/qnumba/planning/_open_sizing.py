"""The cheapest servers for an open network, as an integer programme.

A class's response time is a sum of terms, one for each station. A station's terms all fall by one
factor, its *stretch*, which is convex in its servers. So the stretch is the highest of the lines
through its neighbouring values, and those lines are the programme's constraints.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from ._network import Network

_MOST_SECONDS = 60
_TIGHTENINGS = 0, 1e-7, 1e-6, 1e-5, 1e-4  # The solver lets a constraint be missed by a hair.


def cheapest_open(network: Network, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, bool]:
    """The plan, and whether it is proved cheapest. ``high`` must meet the targets."""
    from scipy import optimize, sparse

    free = np.flatnonzero(low < high)
    if not free.size or network.most_time.min() == np.inf:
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
    fewest, width = (worst > 1 + 1e-9).sum(0), free.size
    step, k = np.nonzero((worst[:-1] > 1e-12) & (np.arange(len(counts) - 1)[:, None] >= fewest))
    falls, rows = worst[step, k] - worst[step + 1, k], np.arange(step.size)
    entries = np.r_[falls, 1 + 0 * falls], (np.r_[rows, rows], np.r_[k, k + width])
    lines = sparse.csr_array(entries, shape=(step.size, 2 * width))
    least = None
    for tightening in _TIGHTENINGS:
        found = optimize.milp(
            np.r_[cost[free] / (cost[free].max() or 1), np.zeros(width)],
            integrality=np.r_[np.ones(width), np.zeros(width)],
            bounds=optimize.Bounds(
                np.r_[fewest, 0 * fewest], np.r_[high[free] - low[free], 1 + 0 * fewest]
            ),
            constraints=[
                optimize.LinearConstraint(lines, worst[step, k] + falls * step),
                optimize.LinearConstraint(np.c_[0 * shares, shares], ub=1 - tightening),
            ],
            options={"mip_rel_gap": 0, "time_limit": _MOST_SECONDS},
        )
        if found.x is None:
            break
        plan, least = low.copy(), found.fun if least is None else least
        plan[free] += found.x[:width].round()
        if network.judge(plan)[0].max() <= 1:
            return plan, bool(found.status == 0 and found.fun <= least + 1e-9)
    return high, False
