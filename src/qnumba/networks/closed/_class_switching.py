"""Closed networks given by routing.

Classes whose jobs switch among each other form a *chain*. Each chain is solved as one class, and
its flow is then split among its classes again.
"""

from typing import NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks._results import Flows

from ._model import ClosedModel


class Routed(NamedTuple):
    """A closed model with its visits worked out from its routing."""

    model: ClosedModel
    chains: Ints  # Each class's chain
    passes: Floats  # Each class's visits to its chain's reference station

    def merged(self) -> ClosedModel:
        """Return the model with one class for each chain, whose jobs and demands are summed.

        A chain is a set of classes whose jobs switch among each other. Its think time is the sum of
        its classes' think times, each weighted by the class's visits to the reference station.
        """
        population, think, stations, speedup = self.model
        all_chains = np.arange(self.chains.max() + 1)
        is_member = (self.chains[:, None] == all_chains).astype(float)  # (classes, chains)
        with np.errstate(over="ignore", invalid="ignore"):
            demands = is_member.T @ (stations.service * stations.visits)
            think = (think * self.passes) @ is_member
        stations = stations._replace(service=demands, visits=np.ones(demands.shape[-2:]))
        return ClosedModel(population @ is_member, think, stations, speedup)

    def split(self, flows: Flows) -> Flows:
        """Turn the flows of the merged model's chains into those of the classes.

        A class has its chain's stretches and shares. Its throughput is the chain's, times the
        class's visits to the chain's reference station.
        """
        rate = flows.rate[..., self.chains]
        stretch = flows.stretch[..., self.chains, :]
        share = None if flows.share is None else flows.share[..., self.chains, :]
        return Flows(rate * self.passes, rate, stretch, *self.model.stations, share, flows.model)


def route(model: ClosedModel, routing: Values) -> Routed:
    """Check a routing, and give a model the visits and chains that follow from it.

    A chain is a set of classes whose jobs switch among each other.
    """
    from qnumba.networks._routing import check_routing, closed_visits

    classes, stations = model.stations.service.shape[-2:]
    checked = check_routing(routing, model.stations.labels, (classes, stations))
    visits, chains, references = closed_visits(checked)
    if len(visits) < classes:  # All classes share one routing, and none switches.
        visits = visits.repeat(classes, 0)
        chains = np.arange(classes)
        references = references.repeat(classes)

    # A class that visits no station, and is alone in its chain, still thinks once in each cycle.
    shares_its_chain = np.bincount(chains)[chains] > 1
    reference_visits = visits[np.arange(classes), references]
    passes = np.where(visits.any(axis=1) | shares_its_chain, reference_visits, 1.0)

    with_visits = model._replace(stations=model.stations._replace(visits=visits))
    return Routed(with_visits, chains, passes)
