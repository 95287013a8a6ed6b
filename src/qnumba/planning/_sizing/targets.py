"""The targets that a plan or a load must meet: limits on response times, utilizations and losses.

In the shapes, C counts the classes and K the stations. Any earlier axes are a batch.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import NON_NEGATIVE_OR_INF, POSITIVE_OR_INF, PROBABILITY, Rule
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations

_QUANTILE = Rule(1e-9, 1 - 1e-9, False, "between 0 and 1, as 0.95 is for the p95")


class GivenTargets(NamedTuple):
    """The arguments of these names, as the user gave them. None means that one was left out."""

    response_time: Values | None
    quantile: Values | None
    max_utilization: Values | None
    loss_probability: Values | None


class Targets(NamedTuple):
    """The checked targets. A measure with no target has a limit that it can't exceed."""

    time: Floats  # (..., C): the limit on each class's response time, or inf
    quantile: Floats | None  # (..., C): the quantile that ``time`` limits, or None for the mean
    utilization: Floats  # (..., K): the limit on each station's utilization, or 1 or inf
    loss: Floats  # (..., C): the limit on each class's loss probability, or 1
    loss_is_for_all: bool  # Whether every class was given a limit on losses, so that a 1 is meant


def require_a_target(given: GivenTargets) -> None:
    """Refuse a call that has no target, or that has a quantile but no response time."""
    if given.quantile is not None and given.response_time is None:
        raise ValueError("quantile needs response_time, which is the limit on that quantile")
    if all(target is None for target in given):
        raise ValueError("give a target: response_time, max_utilization or loss_probability")


def check_targets(given: GivenTargets, stations: Stations) -> Targets:
    """Check the targets, and return them as arrays. A dict may leave classes or stations out.

    ``stations`` gives the classes and stations that the targets refer to. A measure with no target
    gets a limit that it can't exceed, which is 1 or inf.
    """
    time = np.inf if given.response_time is None else given.response_time
    times = stations.per_class("response_time", time, POSITIVE_OR_INF, shared=True, default=np.inf)

    quantiles = None
    if given.quantile is not None:
        quantiles = stations.per_class("quantile", given.quantile, _QUANTILE, shared=True)

    if given.max_utilization is None:
        utilizations = stations.per_station("max_utilization", np.inf, NON_NEGATIVE_OR_INF, 1)
    else:
        utilizations = stations.per_station(
            "max_utilization", given.max_utilization, PROBABILITY, 1
        )

    loss = 1 if given.loss_probability is None else given.loss_probability
    losses = stations.per_class("loss_probability", loss, PROBABILITY, shared=True, default=1)
    loss_is_for_all = given.loss_probability is not None and not isinstance(loss, Mapping)
    return Targets(times, quantiles, utilizations, losses, loss_is_for_all)
