"""``max_load``: how much more load a network's servers can take and still meet its targets."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import first
from qnumba._support.messages import RoughAnswerWarning, warn
from qnumba._support.workers import Workers

from .highest_load import highest_load
from .judge import Judge
from .network import GivenModel, Network
from .targets import GivenTargets


def max_load(
    service_times: Values,
    visits: Values | None = None,
    *,
    population: Values = 0,
    arrival_rate: Values = 0,
    think_time: Values = 0,
    servers: Values = 1,
    response_time: Values | None = None,
    quantile: Values | None = None,
    max_utilization: Values | None = None,
    loss_probability: Values | None = None,
    **options: Any,
) -> Measure:
    """Return the largest factor on every population and arrival rate that meets the targets.

    A factor of 1.3 means that there is room for 30% more load, and one under 1 that the targets are
    missed today. The factor is inf if the targets hold under any load, and an error is raised if
    they hold under none. Batches broadcast.

    Parameters
    ----------
    service_times, visits, population, arrival_rate, think_time, servers
        As in ``mixed_network``. Part of a job counts as a whole one, except by an approximation.
    response_time, quantile, max_utilization, loss_probability, **options
        As in ``size_network``. ``replicas`` that are picked at random need no simulation. A
        simulated answer errs on the safe side: the search ends at 1% of the factor, and a target
        counts as met only if its margin is too.

    Examples
    --------
    >>> round(qn.max_load([0.1], arrival_rate=4, response_time=0.5), 6)
    2.0
    """
    model = GivenModel(service_times, visits, servers, population, arrival_rate, think_time)
    targets = GivenTargets(response_time, quantile, max_utilization, loss_probability)
    network = Network(model, targets, options)
    plan = network.stations.servers
    with Workers(progress=options.get("progress")) as workers:
        factors, lost, caveats = highest_load(Judge.of(network), plan, workers)

    if not (network.is_exact or network.is_simulated):
        # The search held back the approximation's warnings. Solving once more lets them out.
        network.solve(plan, np.where(factors < np.inf, factors, 1))
    network.warn_of_losses(lost, "at the highest load that was found to meet the targets")

    has_caveat = caveats != ""
    if has_caveat.any():
        entry = first(has_caveat)
        warn(
            f"the highest load{network.labels.in_entry(entry)} may be held down by a doubt, and "
            f"not by a missed target. Just above it, {caveats[entry]}",
            RoughAnswerWarning,
        )
    answer: Any = factors if factors.shape else factors.item()
    return answer
