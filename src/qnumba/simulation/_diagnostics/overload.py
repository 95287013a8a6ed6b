"""Find lines that grow without end: from the loads where those are known, and else from a run."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnumba._support.checks import first, overload_error
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._open import load_stations
from qnumba.simulation._mechanisms import mechanisms_of
from qnumba.simulation._model.model import SHARING, Batch, Model

# A line that only wanders grows by about one of its standard deviations over the replications.
_DEVIATIONS, _LATE_DEVIATIONS, _FEWEST_JOBS = 4, 2, 100


def known_overloads(batch: Batch, models: list[Model]) -> list[Model]:
    """Refuse a station that the classes which lose no jobs overload; or else mark it."""
    given, layout, width = batch.numbers, batch.layout, batch.layout.stations
    unsure = np.reshape([model.may_lose for model in models], given.open_flow.shape)
    rates = np.where(unsure, 0.0, given.open_flow)
    for index, model in (
        () if batch.may_overload else zip(np.ndindex(batch.shape), models, strict=True)
    ):
        for mechanism in mechanisms_of(model):
            mechanism.check_load(model, batch, index)
    crowding = np.reshape([model.crowding for model in models], given.service.shape)
    service = (given.service * crowding / given.replicas[..., None, :])[..., :width].copy()
    if layout.speedups.any() and layout.nesting.names and models:
        loads = (rates[..., None] * service * given.visits[..., :width]).sum(-2)
        service *= ~_saved_by_pools(batch, models, loads)[..., None, :]
    stations = batch.stations._replace(
        service=service,
        visits=given.visits[..., :width].copy(),
        servers=given.servers[..., :width].copy(),
    )
    speedups = layout.speedups[:width] if layout.speedups.any() else None
    stretch = load_stations(rates, stations, batch.shape, speedups, batch.may_overload).stretch
    overloaded = np.isinf(stretch).reshape(len(models), width)
    return [
        _marked(model, np.pad(mask, (0, len(layout.nesting.names)))) if mask.any() else model
        for model, mask in zip(models, overloaded, strict=True)
    ]


def _saved_by_pools(batch: Batch, models: list[Model], loads: Floats) -> Any:
    """The stations that a pool may keep from their last speedup, and at one that will do."""
    most, places = (
        np.reshape(each, batch.numbers.servers.shape)[..., : batch.layout.stations]
        for each in zip(
            *((model.most_rates, model.effects.places) for model in models), strict=True
        )
    )
    held = (places < np.inf) & batch.layout.speedups[: batch.layout.stations].any(1)
    if (wrong := held & (loads >= most)).any() and not batch.may_overload:
        *entry, k = index = first(wrong)
        raise overload_error(
            f"{batch.describe(k)}{batch.stations.labels.in_entry(tuple(entry))} is overloaded: its "
            f"load of {loads[index]:.6g} is not below the best speedup that its pool lets it keep "
            f"up, {most[index]:g}"
        )
    return held & ~wrong


def _marked(model: Model, overloaded: Any) -> Model:
    """A class escapes if it and those that go before it are few enough."""
    given = model.given
    loads = np.where(model.may_lose, 0, given.open_flow)[:, None] * given.service * given.visits
    loads *= model.crowding
    if model.effects.hides_load:
        overloaded = _first_overloads(model, loads, overloaded)
    ahead = np.where(
        given.discipline == SHARING,
        loads.sum(0),
        (given.priority[:, None] <= given.priority) @ loads,
    )
    visiting = overloaded & (given.visits > 0) & ((given.service > 0) | model.effects.has_line)
    piles = visiting & (ahead >= model.most_rates * given.replicas * (1 - 1e-12))
    piles &= ~model.may_give_up | (given.servers == 0)
    # As in the solvers, the other stations then meet the full flow, unless that would mislead.
    passed = (piles == visiting).all(0) & overloaded & (not model.effects.hides_load) | (
        given.servers == 0
    )
    given = given.but(servers=np.where(passed, np.inf, given.servers))
    layout = model.layout._replace(speedups=model.layout.speedups * ~passed[:, None])
    return with_endless(replace(model, given=given, layout=layout), _before_pools(model, piles))


def _first_overloads(model: Model, loads: Floats, overloaded: Any) -> Any:
    """Leave out those that need the full flow of a class that an earlier one holds up.

    A run will show whether they are overloaded all the same.
    """
    given, free, found = model.given, np.ones(len(loads), bool), overloaded.copy()
    for k in np.flatnonzero(overloaded):
        found[k] = loads[free, k].sum() >= model.most_rates[k] * given.replicas[k] * (1 - 1e-12)
        free &= ~(found[k] & (model.together @ given.visits[:, k] > 0))
    return found


def _before_pools(model: Model, piles: Any) -> Any:
    """Jobs that would pile up inside a pool do so in its line, and hold up all who need it."""
    given, pooled = model.given, model.effects.places < np.inf
    if not pooled.any():
        return piles
    outermost = (model.layout.nesting.encloses @ piles.any(0)) & (given.servers < np.inf) & ~pooled
    held_up = outermost & (given.visits > 0) & ~model.may_give_up
    return piles & (~pooled | (given.servers == 0)) | held_up


def with_endless(model: Model, piles: Any) -> Model:
    """Mark where classes pile up. The closed ones come to a stop, where their demand is most."""
    given, together = model.given, model.together
    held = np.where(piles & ~model.is_open[:, None], given.service * given.visits + 1e-300, 0)
    stopped = together @ held.any(1) > 0
    jobs = together @ given.population
    most = (held > 0) & (held == np.max(together[..., None] * held, (1, 2))[:, None])
    most &= most.cumsum(1) == 1
    given = given.but(population=np.where(stopped, 0, given.population))
    endless = model.endless | (piles & model.is_open[:, None])
    return replace(model, given=given, endless=endless, stuck=model.stuck + jobs[:, None] * most)


def growing(model: Model, present: Floats) -> Any:
    """Where classes piled up in every replication, given the jobs present after each stage."""
    given = model.given
    whole, late = present[2] - present[0], present[2] - present[1]
    piles = (whole.mean(0) > _DEVIATIONS * whole.std(0) + _FEWEST_JOBS) & (
        late.mean(0) > np.maximum(_LATE_DEVIATIONS * late.std(0), whole.mean(0) / 4)
    )
    # A station that has servers or room to spare is only filling up.
    piles &= (
        present[1].sum(1).mean(0) > model.most_in_service * given.replicas
    ) & model.is_unbounded
    piles &= model.is_open[:, None] & ~model.may_give_up
    lowest = np.where(piles, given.priority[:, None], -np.inf).max(0)
    behind = (given.priority[:, None] <= lowest) | (given.discipline == SHARING)
    behind[:, model.layout.stations :] = True
    return piles.any(0) & behind & (given.visits > 0) & ~model.may_give_up & ~model.endless


def is_starved(model: Model, piles: Any) -> bool:
    """Whether closed jobs go before those that pile up. Then the load doesn't say what is wrong."""
    given, stations = model.given, np.arange(model.given.servers.size) < model.layout.stations
    closed = ~model.is_open[:, None] & (given.visits > 0) & model.effects.has_line & stations
    highest = np.where(closed, given.priority[:, None], -np.inf).max(0)
    return bool((given.priority[:, None] < highest)[piles].all())
