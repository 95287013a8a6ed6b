"""``slots``: a job takes several of a station's servers, or of a pool's places, at once."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from qnumba._support.checks import (
    POSITIVE_COUNT,
    Index,
    first,
    number,
    overload_error,
)
from qnumba._support.containers import is_pandas
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._simulation.mechanisms.packing import packed_share
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import IN_ORDER, Batch, Model
from qnumba.simulation._model.reader import Reader, gamma_shape, with_pools

from .mechanism import Mechanism, Tables

_SAMPLE_JOBS = 100_000
_DOUBT = 1.015  # A sample's share of servers in use may be too low by this factor.


class Slots(Mechanism):
    """Each visit has its own number."""

    fields: ClassVar = {"visit": ("slots", "")}

    def read(self, reader: Reader) -> None:
        stations, (rest, pools) = (
            reader.stations,
            split_slots(reader.given["slots"], reader.nesting.names),
        )
        own = stations.per_visit("slots", rest, POSITIVE_COUNT, 1)
        of_pools = [
            stations.per_class(f"slots[{name!r}]", each, POSITIVE_COUNT, shared=True, default=1)
            for name, each in pools.items()
        ]
        reader.keep("slots", with_pools(own, of_pools), 2)

    def check(self, batch: Batch) -> None:
        given, layout = batch.numbers, batch.layout
        slots, servers = np.where(given.visits > 0, given.slots, 0), given.servers
        if batch.has_periods and batch.shape:  # A job can wait for a period with more.
            servers = np.broadcast_to(servers.max(-2, keepdims=True), servers.shape)
        in_order = (given.discipline == IN_ORDER) | (servers == np.inf)
        if (wrong := (slots > 1) & ~(in_order & ~layout.speedups.any(1))[..., None, :]).any():
            *entry, _, k = first(wrong)
            raise ValueError(
                f"slots is above 1 at {batch.describe(k, tuple(entry))}, which needs "
                "discipline='fcfs' there, and no speedup"
            )
        if (wrong := slots > np.maximum(servers, 1)[..., None, :]).any():
            *entry, c, k = index = first(wrong)
            raise ValueError(
                f"{batch.describe_class(c, tuple(entry))} has slots={number(slots[index])} at "
                f"{batch.describe(k)}, which has only {number(servers[*entry, k])}, so it would "
                "never fit"
            )
        if layout.switches and np.ptp(given.slots[..., layout.stations :], -2).any():
            raise ValueError("where classes switch, they must all have the same slots at a pool")

    def check_load(self, model: Model, batch: Batch, index: Index) -> None:
        given, stations = model.given, np.arange(model.given.servers.size) < model.layout.stations
        work = np.where(model.may_lose, 0, given.open_flow)[:, None] * given.service * given.visits
        needed, taken = (
            (work * each).sum(0) / given.replicas for each in (given.slots, model.crowding)
        )
        if (wrong := (taken >= given.servers) & (_widest(model) > 1) & stations).any():
            k = int(wrong.argmax())
            usable = given.servers[k] * needed[k] / taken[k]
            raise overload_error(
                f"{batch.describe(k, index)} is overloaded: its jobs need {needed[k]:.4g} servers "
                f"on average, and with their slots at most {usable:.3g} of its "
                f"{number(given.servers[k])} can be kept busy. It needs more servers"
            )

    def affect(self, model: Model, effects: Effects) -> None:
        if self.is_used(model):
            effects.widths = np.where(model.given.visits > 0, model.given.slots, np.nan)
            effects.hides_load = effects.starts_outside = True

    def is_used(self, model: Model) -> bool:
        return bool((_widest(model) > 1).any())

    def crowding(self, model: Model) -> Floats:
        """A job also keeps from others the servers that are left over beside it."""
        given, usable = model.given, np.ones(model.given.servers.size)
        for k in np.flatnonzero(
            (_widest(model) > 1) & (given.servers < np.inf) & (given.servers > 0)
        ):
            usable[k] = _usable_share(model, int(k))
        return given.slots / usable

    def fill(self, model: Model, tables: Tables) -> None:
        tables.visits["slots"] = model.given.slots


def split_slots(slots: Any, pools: tuple[Any, ...]) -> tuple[Any, dict[Any, Any]]:
    """The stations' part, and each pool's. A pool's name goes where a station's would, or first."""
    own: dict[Any, Any] = dict.fromkeys(pools, 1)
    if is_pandas(slots) and not own.keys().isdisjoint(slots.keys()):
        slots = slots.T.to_dict()
    if not isinstance(slots, Mapping):
        return slots, own
    own |= {key: each for key, each in slots.items() if key in own}
    rest = {key: each for key, each in slots.items() if key not in own}
    rows = {key: row for key, row in rest.items() if isinstance(row, Mapping)}
    for name in pools:
        own[name] = {key: row[name] for key, row in rows.items() if name in row} or own[name]
    rest |= {key: {k: x for k, x in row.items() if k not in own} for key, row in rows.items()}
    return {key: each for key, each in rest.items() if key not in rows or each} or 1, own


def _widest(model: Model) -> Floats:
    return model.given.slots.max(0, where=model.given.visits > 0, initial=1)


def _usable_share(model: Model, k: int) -> float:
    """The most of stop k's servers that its jobs could keep busy, or a little more."""
    given, visitors = model.given, model.given.visits[:, k] > 0
    servers, widths = float(given.servers[k]), given.slots[visitors, k]
    unit = float(np.gcd.reduce(widths.astype(np.int64)))
    most = max(servers // unit, 1) * unit / servers
    # The order in its line is known only if it is that of the arrivals, and they all come.
    in_order = (model.is_open & ~model.may_lose)[visitors].all() and not np.ptp(
        given.priority[visitors]
    )
    if not (in_order and np.ptp(widths) and k < model.layout.stations and widths.max() <= servers):
        return most
    flows, rng = given.open_flow * given.visits[:, k], np.random.default_rng(0)
    classes = rng.permutation(
        np.arange(flows.size).repeat((_SAMPLE_JOBS * flows / flows.sum()).astype(np.int64))
    )
    shapes = gamma_shape(given.service_cv[classes, k]).clip(max=1e12)
    services = given.service[classes, k] * rng.gamma(shapes) / shapes
    return min(_DOUBT * packed_share(services, given.slots[classes, k], servers), most)
