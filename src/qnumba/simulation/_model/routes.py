"""From visits or routing to the table by which the kernel moves jobs."""

from typing import NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import exit_chances
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.records import OUTSIDE, Routes
from qnumba.networks._arguments import Stations


class Routing(NamedTuple):
    """A *chain* is a set of classes that switch among themselves."""

    # (C, K, blocks, K + 1). A job goes on in its own class, or with a block for each class in that
    # one. It goes to a station, or in the last column ends its cycle.
    moves: Floats
    chains: Ints  # Of each class

    @property
    def switches(self) -> bool:
        """Whether jobs change class."""
        return self.moves.shape[2] > 1


class Routed(NamedTuple):
    """What follows from the routing; see ``Numbers``."""

    routing: Routing | None
    visits: Floats
    entrances: Floats
    open_flow: Floats
    passes: Floats


def check_routes(routing: Values, stations: Stations, arrivals: Floats, jobs: Floats) -> Routed:
    """``arrivals`` is at each station, (..., C, K)."""
    from scipy.sparse import csgraph

    from qnumba.networks._routing import check_routing, closed_visits, open_flows

    classes, width = stations.service.shape[-2:]
    routes, own = check_routing(routing, stations.labels, (classes, width)), np.arange(classes)
    moves, chains = np.broadcast_to(routes.blocks, (classes, *routes.blocks.shape[1:])), own
    if routes.dimensions == 4:
        moves = routes.blocks.reshape(classes, width, classes, width)
        chains = csgraph.connected_components(moves.any((1, 3)), directed=False)[1].astype(np.int64)
    switches = chains.max() + 1 < classes
    if not switches:
        moves = (moves[own, :, own] if routes.dimensions == 4 else moves)[:, :, None]
    together = chains[:, None] == chains

    weights = np.where(np.isinf(arrivals).any(-1, keepdims=True), np.isinf(arrivals), arrivals)
    rates = weights.sum(-1)
    closed, is_open = (together @ each.reshape(-1, classes).any(0) for each in (jobs, rates))
    if (closed & is_open).any():
        who = stations.labels.describe(CLASS, int((closed & is_open).argmax()))
        raise ValueError(
            f"{who} is both open and closed: it has an arrival_rate and a population"
            + ", counting the classes that it switches with" * int(switches)
        )

    def of(mask: Floats) -> Floats:
        return moves * mask[:, None, None, None]

    size = moves.shape[2] * width
    circuits, paths = (
        routes._replace(blocks=of(mask).reshape(-1, size, size), classes=classes)
        for mask in (closed, is_open)
    )
    visits, _, references = closed_visits(circuits)
    flow = rates @ together
    visits = visits + open_flows(paths, weights / np.where(flow > 0, flow, 1)[..., None])
    entrances = weights / np.where(rates > 0, rates, 1)[..., None]
    passes = np.where(is_open, rates / np.where(flow > 0, flow, 1), 1.0)

    sums = of(closed).sum((2, 3), keepdims=True)
    moves = np.pad(moves / np.where(sums > 0, sums, 1), [(0, 0)] * 3 + [(0, 1)])
    for c in own:
        block, reference = c * switches, references[c]
        if closed[c] and moves[chains == chains[c]].any():  # A cycle ends on the way to its start.
            rows = (chains == chains[c]) if switches else c
            moves[rows, :, block, -1], moves[rows, :, block, reference] = (
                moves[rows, :, block, reference].copy(),
                0,
            )
            entrances[..., c, reference], passes[..., c] = 1, visits[..., c, reference]
    for c in own:
        moves[c, :, c * switches, -1] += exit_chances(moves[c].reshape(width, -1))
    open_flow = np.where(np.isinf(arrivals).any(-1) @ together, np.inf, flow)
    return Routed(Routing(moves, chains), visits, entrances, open_flow, passes)


def parallel_visits(
    visits: Floats, groups: tuple[list[int], ...], routing: Routing | None, stations: Stations
) -> Floats:
    """A job that is routed to any station of a group visits them all."""
    visits = visits.copy()
    for group in groups:
        own, name = visits[..., group], stations.labels.describe(STATION, group[0])
        if routing is not None:
            inside = routing.moves[:, group][..., group].any((0, 2))
            if (inside & ~np.eye(len(group), dtype=bool)).any():
                raise ValueError(
                    f"routing leads from one to another of the stations parallel with {name}; "
                    "route jobs to just one of them, and on from there"
                )
            visits[..., group] = own.sum(-1, keepdims=True)
        elif ((own > 0) & (own != own.max(-1, keepdims=True))).any():
            raise ValueError(
                f"the stations parallel with {name} have different visits; a class must make the "
                "same number to each, or none"
            )
    return visits


def in_rounds(visits: Floats) -> Routes:
    """For a job that goes through the stations in order."""
    width = visits.shape[1]
    visited = np.pad(
        np.where(visits > 0, np.arange(width), width), [(0, 0), (0, 1)], constant_values=width
    )
    following = np.minimum.accumulate(visited[:, ::-1], axis=1)[:, ::-1].ravel()
    return Routes(
        np.empty(0, np.int64), np.empty(0), np.where(following < width, following, OUTSIDE)
    )


def by_chance(routing: Routing, entrances: Floats) -> tuple[Routes, Ints]:
    """The table, and the class that each choice leads to if they switch."""
    (classes, width, blocks, _), stops = routing.moves.shape, entrances.shape[1]
    rows, own = np.zeros((classes, 1 + stops, blocks, width + 1)), np.arange(classes)
    rows[:, 1 : 1 + width] = routing.moves
    rows[own, 0, own * routing.switches] = np.c_[entrances[:, :width], ~entrances.any(1)]
    rows = rows.reshape(classes * (1 + stops), -1)
    chances, (row, column) = rows.cumsum(1), rows.nonzero()
    starts = np.searchsorted(row, np.arange(len(rows) + 1)).astype(np.int64)
    block, station = np.divmod(column.astype(np.int64), width + 1)
    ends = np.where(station < width, station, OUTSIDE)
    table = Routes(starts, chances[row, column] / chances[row, -1], ends)
    return table, block if routing.switches else np.empty(0, np.int64)
