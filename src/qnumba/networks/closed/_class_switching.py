"""Closed networks given by routing. Classes that switch are merged into chains and split again."""

from typing import NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks._results import Flows

from ._model import ClosedModel


class Routed(NamedTuple):
    """A closed model with its visits worked out."""

    model: ClosedModel
    chains: Ints  # Each class's chain
    passes: Floats  # Each class's visits to its chain's reference station

    def merged(self) -> ClosedModel:
        """One class for each chain: jobs add up, and so do demands."""
        population, think, stations, speedup = self.model
        members = (self.chains[:, None] == np.arange(self.chains.max() + 1)).astype(float)
        with np.errstate(over="ignore", invalid="ignore"):
            demands = members.T @ (stations.service * stations.visits)
            think = (think * self.passes) @ members
        stations = stations._replace(service=demands, visits=np.ones(demands.shape[-2:]))
        return ClosedModel(population @ members, think, stations, speedup)

    def split(self, flows: Flows) -> Flows:
        """Give each class its part of its chain's flow."""
        rate, share = flows.rate[..., self.chains], flows.share
        return Flows(
            rate * self.passes,
            rate,
            flows.stretch[..., self.chains, :],
            *self.model.stations,
            None if share is None else share[..., self.chains, :],
            flows.model,
        )


def route(model: ClosedModel, routing: Values) -> Routed:
    """Give a model the visits that follow from its routing."""
    from qnumba.networks._routing import check_routing, closed_visits

    classes, stations = model.stations.service.shape[-2:]
    visits, chains, references = closed_visits(
        check_routing(routing, model.stations.labels, (classes, stations))
    )
    if len(visits) < classes:
        visits = visits.repeat(classes, 0)
        chains = np.arange(classes)
        references = references.repeat(classes)
    passes = np.where(
        visits.any(1) | (np.bincount(chains)[chains] > 1),
        visits[np.arange(classes), references],
        1.0,
    )
    return Routed(model._replace(stations=model.stations._replace(visits=visits)), chains, passes)
