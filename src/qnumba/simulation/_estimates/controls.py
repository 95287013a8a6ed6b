"""Take luck out of the estimates, with a control variate.

The times that are drawn have known means, so a run knows how much more work than usual it brought
to its most crowded station. Work counts for more when many jobs are there to be held up by it, so
each draw's excess is weighted by their number. That sum, the *noise*, has a mean of exactly 0, and
near saturation it explains nearly all of a replication's error (Henderson and Glynn, 2002).

The estimates are regressed on it with the jackknife, which takes off the bias of a fitted slope.
Its pseudo-values are mixtures of the replications, and are pooled just as those would be.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import COUNT, NOISE
from qnumba.simulation._run.blueprint import Blueprint

_FEWEST_VISITS = 1000  # Of each kind in each replication, so that no mixture of them is negative


def jackknife(plan: Blueprint, totals: Floats) -> Floats | None:
    """The matrix that turns the replications into pseudo-values; None if it can't be trusted."""
    model, k = plan.model, plan.watched
    counted = np.column_stack([plan.rough.flow[:, None] * model.given.visits, plan.rough.starts])
    fewest = totals[..., COUNT].min(initial=np.inf, where=counted > 0)
    if model.effects.hides_load or model.endless.any() or fewest < _FEWEST_VISITS:
        return None
    demands = model.given.service[:, k] * model.given.visits[:, k]
    noise = totals[:, :, k, NOISE].sum(1) + totals[:, :, -1, NOISE] @ demands
    count, size = noise.size, abs(noise).max()
    if not np.ptp(noise) > 1e-3 * size:
        return None

    def intercept(kept: Floats) -> Floats:
        """The weights that give the fitted line's value at no noise."""
        mean = kept @ noise / kept.sum() / size
        centred = kept * (noise / size - mean)
        return kept / kept.sum() - mean * centred / (centred @ centred)

    without = np.array([intercept(kept) for kept in 1 - np.eye(count)])
    return count * intercept(np.ones(count)) - (count - 1) * without
