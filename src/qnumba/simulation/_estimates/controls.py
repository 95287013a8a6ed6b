"""Take luck out of the estimates, with a control variate.

The times that are drawn have known means.
So a run knows how much more work than usual it brought to its most crowded station.
Work counts for more when many jobs are there to be held up by it.
So each draw's excess is weighted by the number of those jobs.
The weighted sum, the *noise*, has a mean of exactly 0.
Near saturation it explains nearly all of a replication's error (Henderson and Glynn, 2002).

The estimates are regressed on the noise. The jackknife takes off the bias of the fitted slope.
Its pseudo-values are mixtures of the replications, and are pooled just as replications would be.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.records import COUNT, NOISE
from qnumba.simulation._run.blueprint import Blueprint

_FEWEST_VISITS = 1000  # Of each kind in each replication, so that no mixture of them is negative
_LEAST_RANGE = 1e-3  # Of the noise over the replications, relatively, for a slope to be fitted


def jackknife(blueprint: Blueprint, totals: Floats) -> Floats | None:
    """Return the (R, R) matrix that corrects the totals of R replications for their luck.

    Luck is measured by a control variate, the *noise*: how much more work than usual a replication
    brought to the station with the most waiting. Each row of the matrix mixes the replications into
    one jackknife pseudo-value of their regression on the noise, which is then used as a replication
    would be. ``totals`` is (R, classes, stops + 1, TOTALS). The answer is None if the control
    variate can't be trusted.
    """
    model = blueprint.model
    given = model.given
    rough = blueprint.rough
    expected_counts = np.column_stack([rough.flow[:, None] * given.visits, rough.starts])
    fewest = totals[..., COUNT].min(initial=np.inf, where=expected_counts > 0)
    if model.effects.hides_load or model.endless.any() or fewest < _FEWEST_VISITS:
        return None

    station = blueprint.watched
    demands = given.service[:, station] * given.visits[:, station]
    of_services = totals[:, :, station, NOISE].sum(1)
    of_arrivals = totals[:, :, -1, NOISE] @ demands
    noise = of_services + of_arrivals
    if not np.ptp(noise) > _LEAST_RANGE * abs(noise).max():
        return None

    count = noise.size
    with_all = _intercept_weights(noise, np.ones(count))
    without_each = np.array([_intercept_weights(noise, kept) for kept in 1 - np.eye(count)])
    return count * with_all - (count - 1) * without_each


def _intercept_weights(noise: Floats, kept: Floats) -> Floats:
    """Return the weights of the replications that give a fitted line's value at no noise.

    ``kept`` is 1 for the replications that the line is fitted to, and 0 for the others.
    ``noise``, (R,), is each replication's control variate, whose true mean is 0. For any measure y,
    ``weights @ y`` is the intercept of the least-squares line of y on ``noise``.
    """
    scale = abs(noise).max()
    mean = kept @ noise / kept.sum() / scale
    centred = kept * (noise / scale - mean)
    return kept / kept.sum() - mean * centred / (centred @ centred)
