"""``interval`` and ``initial``: the last axis of the batch is the periods of a day."""

from typing import Any, ClassVar

import numpy as np

from qnumba._support.checks import (
    POSITIVE,
    Index,
)
from qnumba._support.dates.period_labels import time_order
from qnumba._support.messages import brief
from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._model.effects import Effects
from qnumba.simulation._model.model import SHARING, Batch, Model, Numbers, Timetable
from qnumba.simulation._model.reader import Reader, check_range

from .mechanism import Mechanism, Tables

# These may differ by period. So may what follows from the arrival rates, if it is only their size.
_CHANGING = "arrival_rate", "open_flow", "servers", "replicas", "interval"
_OF_ARRIVALS = "visits", "entrances", "passes"
_ARGUMENTS = {"service": "service_times", "patience_table": "patience"}


class Periods(Mechanism):
    """A class keeps the ``gap_left`` to its next arrival, in means, while none come. Of a node's
    servers that are ``undecided``, so many are ``staying``. A replica may be off.
    """

    fields: ClassVar = {"class": ("gap_left", ""), "node": ("undecided staying", "is_off")}

    def read(self, reader: Reader) -> None:
        interval, initial = reader.given["interval"], reader.given["initial"]
        repeats = isinstance(initial, str) and initial == "periodic"
        if not (repeats or (isinstance(initial, int | float | np.number) and initial == 0)):
            raise ValueError(f"initial is {brief(initial)}; to simulate, give 0 or 'periodic'")
        if repeats and interval is None:
            raise ValueError("initial needs interval; a steady state has forgotten how it started")
        reader.tables["repeats"] = repeats
        if interval is not None:
            reader.labels.has_periods = True
            reader.keep(
                "interval", reader.labels.checked("interval", interval, POSITIVE, ())[..., None]
            )

    def check(self, batch: Batch) -> None:
        given = batch.numbers
        if not batch.has_periods:
            return
        check_range("interval", given.interval)
        if np.isinf(given.arrival_rate).any():
            raise ValueError("with interval, arrival_rate must be finite")
        if (np.isinf(given.retries) & (given.deadline < np.inf)).any():
            raise ValueError(
                "with interval and a deadline, retries must be finite, or a jam might never end"
            )
        for name, array in vars(given).items() if batch.shape else ():
            days = np.moveaxis(array, len(batch.shape) - 1, 0)
            is_derived = name in _OF_ARRIVALS and batch.layout.routing is not None
            if name not in _CHANGING and not is_derived and (days != days[:1]).any():
                raise ValueError(
                    f"{_ARGUMENTS.get(name, name)} differs by period; with interval, only "
                    "arrival_rate, servers, replicas and the sizes of pools may"
                )

    def affect(self, model: Model, effects: Effects) -> None:
        if (day := model.day) is not None:
            effects.has_line = (model.given.discipline != SHARING) & (day.servers.min(0) < np.inf)
            effects.hides_load = effects.timed_whole = effects.starts_outside = True
            effects.has_backlog = True

    def is_used(self, model: Model) -> bool:
        return model.day is not None

    def fill(self, model: Model, tables: Tables) -> None:
        if (day := model.day) is not None:
            changes = (day.servers != day.servers[0]).any(0)
            tables.nodes["shared"] |= changes & (model.given.discipline == SHARING)


def whole_day(batch: Batch, index: Index) -> tuple[Model, Any]:
    """A day's network, at its mean arrival rates and its most servers; and its periods' order."""
    given = batch.numbers.entry(index if batch.shape else None)
    order = time_order(batch.stations.labels, given.interval[:, 0]) if batch.shape else slice(None)
    given = given.entry(order)
    lengths = given.interval[:, 0]
    shares = lengths / lengths.sum()
    usual = given.entry(0).but(
        arrival_rate=shares @ given.arrival_rate,
        open_flow=shares @ given.open_flow,
        servers=given.servers.max(0),
        replicas=given.replicas.max(0),
    )
    if batch.layout.routing is not None:
        usual = _with_routes(usual, given, shares)
    day = Timetable(lengths, given.arrival_rate, given.servers, given.replicas)
    nowhere = np.zeros(usual.service.shape)
    return Model(usual, batch.layout, nowhere > 0, nowhere, day), order


def _with_routes(usual: Numbers, given: Numbers, shares: Floats) -> Numbers:
    """A period in which a class has no arrivals says nothing of where they go."""

    def mean(name: str, flows: Floats) -> Floats:
        weights = shares[:, None] * np.where(flows.any(0), flows, 1)
        return np.einsum("pc,pc...->c...", weights / weights.sum(0), getattr(given, name))

    entrances = mean("entrances", given.arrival_rate)
    if (abs(given.entrances - entrances) > 1e-9)[given.arrival_rate > 0].any():
        raise ValueError(
            "with interval and routing, a class's arrival_rate must be shared among the stations "
            "alike in every period; make each entrance a class of its own"
        )
    visits, passes = (mean(name, given.open_flow) for name in ("visits", "passes"))
    return usual.but(entrances=entrances, visits=visits, passes=passes)


def daily_loads(model: Model) -> Floats:
    """Each station's sure work in a day, over what its servers can do, their overtime too."""
    given, day = model.given, model.day
    assert day is not None
    flows = np.where(model.may_drop, 0, given.open_flow)[:, None] * given.visits
    work = flows * given.service * day.lengths.sum()
    servers = np.where(model.layout.speedups.any(1), model.most_rates, day.servers)
    unit = np.gcd.reduce(np.nan_to_num(model.effects.widths).astype(np.int64)).clip(1)
    longest = (given.service * np.maximum(given.service_cv, 1) ** 2).max(0)

    def load(widths: Floats, usable: Floats) -> Floats:
        usable = usable * day.replicas
        going = np.nan_to_num(usable - np.roll(usable, -1, 0)).clip(0).sum(0)
        overtime = np.where(given.discipline == SHARING, 0, going * longest)
        return np.nan_to_num((work * widths).sum(0) / (day.lengths @ usable + overtime))

    with np.errstate(all="ignore"):  # In each period, some servers may be too few for any job.
        whole = np.where(unit > 1, np.floor(servers / unit) * unit, servers)
        return np.maximum(load(model.crowding, servers), load(given.slots, whole))


def check_day(model: Model, batch: Batch, where: str) -> None:
    """Refuse a day that can't end, or that repeats and has no one answer."""
    if model.effects.persists.any() and may_strand(model):
        raise ValueError(f"with retries=inf, the last period{where} needs servers for every job")
    if batch.layout.repeats and (loads := daily_loads(model)).max(initial=0) >= 1:
        raise ValueError(
            f"{batch.describe(int(loads.argmax()))}{where} is overloaded: a day brings "
            f"{loads.max():.3g} times the work that its servers can do, so with initial='periodic' "
            "its line grows without end. To follow that from an empty start, give initial=0"
        )


def may_strand(model: Model) -> bool:
    """Whether the last period's servers are too few for some job."""
    assert model.day is not None
    too_few = (model.day.servers[-1] < model.given.slots) & (model.given.visits > 0)
    return bool(too_few.any()) and not model.layout.repeats
