"""The arguments that all networks share, checked and given their class and station axes."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION, Axis
from qnumba._support.batches import flatten
from qnumba._support.checks import (
    COUNT,
    COUNT_OR_INF,
    NON_NEGATIVE,
    Index,
    Rule,
    as_plain,
    broadcast_shape,
    filled,
    first,
    number,
)
from qnumba._support.containers import PLAIN, dimensions, has_labels
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.limits import require_memory
from qnumba._support.speedups import checked_speedup
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._numerics.arrays import all_within, largest_finite

_NEARLY_WHOLE = COUNT._replace(whole=False)
_FRACTIONAL = _NEARLY_WHOLE._replace(text="from 0 to 2**53")
_WHOLE_TOLERANCE = 1e-9  # Relative.

# An argument's name and value, its axes if there are several classes, and any default for a dict
Earlier = tuple[str, Any, int, float | None]


class Stations(NamedTuple):
    """What the stations do. Any leading axes are a batch."""

    service: Floats  # (..., C, K)
    visits: Floats  # (..., C, K)
    servers: Floats  # (..., K)
    single: bool  # The caller left out the class axis, and so will the results.
    labels: Labels = NO_LABELS

    def per_class(
        self,
        name: str,
        value: Values,
        rule: Rule,
        *,
        shared: bool = False,
        default: float | None = None,
        workers: Workers | None = None,
    ) -> Floats:
        """Check an argument into shape (..., C). If ``shared``, one number may serve all.

        ``default`` is for the classes that a dict leaves out.
        """
        classes = self.service.shape[-2]
        if (shared or classes == 1) and (plain := as_plain(value, rule)) is not None:
            return filled((classes,), plain)
        if self.single:
            return self.labels.checked(name, value, rule, (), default, workers)[..., None]
        array = self.labels.checked(name, value, rule, (CLASS,), default, workers)
        if array.shape[-1:] == (classes,):
            return array
        if not shared and classes > 1 and array.shape[-1:] in ((), (1,)):
            raise ValueError(
                f"{name} has shape {array.shape}, but service_times has {classes} classes; "
                "give one number for each class"
            )
        return _fit(name, array, (classes,), "classes")

    def per_visit(self, name: str, value: Values, rule: Rule, default: float) -> Floats:
        """Check an argument into shape (..., C, K)."""
        return _check_per_visit(self.labels, self.single, name, value, rule, default)

    def per_station(self, name: str, value: Values, rule: Rule, default: float) -> Floats:
        """Check an argument into shape (..., K)."""
        return _check_along(self.labels, (STATION,), name, value, rule, default)

    def population(
        self,
        value: Values,
        fractional: bool = False,
        *,
        default: float | None = None,
        workers: Workers | None = None,
    ) -> Floats:
        """Check ``population``. Unless it may be ``fractional``, it is whole but for rounding."""
        rule = _FRACTIONAL if fractional else _NEARLY_WHOLE
        jobs = self.per_class("population", value, rule, default=default, workers=workers)
        if fractional or all_within(jobs.ravel(), 0.0, np.inf, True):
            return jobs
        given, core = (jobs[..., 0], ()) if self.single else (jobs, (CLASS,))
        return _whole_population(given, lambda i: self.labels.subscript(i, core)).reshape(
            jobs.shape
        )

    def think_times(self, value: Values, workers: Workers | None = None) -> Floats:
        """Check ``think_time``."""
        return self.per_class(
            "think_time", value, NON_NEGATIVE, shared=True, default=0, workers=workers
        )

    def most_servers(self) -> float:
        """The most at any station but a delay, and at least 1."""
        return largest_finite(self.servers.ravel(), 1.0)

    def flattened(self, batch: Index) -> tuple[Floats, Floats, Floats]:
        """Service times, visits and servers, each with one leading axis."""
        service, visits, servers = self[:3]
        return flatten(service, batch, 2), flatten(visits, batch, 2), flatten(servers, batch, 1)

    def batch(self, **per_class: Floats) -> Index:
        """The batch shape of these stations with some (..., C) arguments, if its results fit."""
        axes = self.service.ndim + self.visits.ndim + self.servers.ndim - 5
        for array in per_class.values():
            axes += array.ndim - 1
        if not axes:
            return ()
        shapes = {name: array.shape[:-1] for name, array in per_class.items()}
        shapes["service_times"], shapes["visits"] = self.service.shape[:-2], self.visits.shape[:-2]
        shapes["servers"] = self.servers.shape[:-1]
        batch = broadcast_shape(shapes, "batch shapes")
        classes, stations = self.service.shape[-2:]
        size = math.prod(batch, start=16.0 * classes * (stations + 1))
        require_memory(size, f"a batch of shape {batch}", "solve it in parts")
        return batch


def check_stations(
    service_times: Values,
    visits: Values | None,
    servers: Values,
    workers: Workers | None = None,
    servers_rule: Rule = COUNT_OR_INF,
    earlier: tuple[Earlier, ...] = (),
) -> Stations:
    """Check the three arguments against one another.

    Classes and stations follow ``service_times``, and the batch any ``earlier`` arguments.
    """
    labels = Labels()
    for name, value, axes, default in earlier:
        if type(value) not in PLAIN and has_labels(value):
            labels.lead(name, value, axes - (dimensions(service_times) == 1), default)
    service = labels.checked(
        "service_times", service_times, NON_NEGATIVE, (CLASS, STATION), None, workers
    )
    single, core = service.ndim == 1, service.shape[-2:]
    if not (single or (core and core[0])):
        raise ValueError(
            f"service_times has shape {service.shape}; it must be (stations,) for one class, "
            "or (..., classes, stations) with at least one class"
        )
    labels.lengths = {STATION: core[0]} if single else {CLASS: core[0], STATION: core[1]}
    service = service[None] if single else service
    if visits is None:
        counts = filled(service.shape[-2:], 1.0)
    else:
        counts = _check_per_visit(labels, single, "visits", visits, NON_NEGATIVE, 1, workers)
    widths = _check_along(labels, (STATION,), "servers", servers, servers_rule, 1, workers)
    return Stations(service, counts, widths, single, labels)


def _whole_population(jobs: Floats, place: Callable[[Index], str]) -> Floats:
    """Round populations such as 90 * 0.7, which is not quite 63."""
    whole = np.round(jobs)
    if (wrong := abs(jobs - whole) > _WHOLE_TOLERANCE * np.maximum(whole, 1)).any():
        index = first(wrong)
        raise ValueError(
            f"population{place(index)} is {number(jobs[index])}; it must be a whole number, except "
            "in closed_network and mixed_network with method='approximate'"
        )
    return whole


def refuse_both(visits: object, routing: object) -> None:
    """Routing implies the visits."""
    if visits is not None and routing is not None:
        raise ValueError("give visits or routing, not both")


def check_speedup(speedup: Mapping[Any, Values] | None, stations: Stations) -> Floats | None:
    """Lay the tables out as rows, (K, J), with zeros after each one's last change."""
    if speedup is None:
        return None
    if not isinstance(speedup, Mapping):
        raise TypeError(
            "speedup must be a dict from stations to lists of rates, like {0: [1, 1.8]}"
        )
    servers, labels = stations.servers, stations.labels
    tables: dict[int, Floats] = {}
    for key, rates in speedup.items():
        k = labels.position("a key of speedup", key, STATION, servers.shape[-1])
        name, station = f"speedup[{labels.label(STATION, k)!r}]", labels.describe(STATION, k)
        if k in tables:
            raise ValueError(f"speedup has {station} twice: by its name and by its position")
        tables[k] = checked_speedup(name, rates)
        if (servers[..., k] != 1).any():
            raise ValueError(
                f"{station} has both servers and a speedup; its speedup should include them"
            )
    rows = np.zeros((servers.shape[-1], max(map(len, tables.values()), default=0)))
    for k, table in tables.items():
        rows[k, : table.size] = table
    return rows if tables else None


def _check_per_visit(labels: Labels, single: bool, *argument: Any) -> Floats:
    array = _check_along(labels, (STATION,) if single else (CLASS, STATION), *argument)
    return array[..., None, :] if single else array


def _check_along(
    labels: Labels,
    axes: tuple[Axis, ...],
    name: str,
    value: Values,
    rule: Rule,
    default: float,
    workers: Workers | None = None,
) -> Floats:
    """Check an argument whose last axes are the stations, or the classes and the stations."""
    lengths = labels.lengths
    core = (lengths[STATION],) if len(axes) == 1 else (lengths[CLASS], lengths[STATION])
    if (plain := as_plain(value, rule)) is not None:
        return filled(core, plain)
    if (array := labels.checked(name, value, rule, axes, default, workers)).shape == core:
        return array
    return _fit(name, array, core, "classes and stations" if CLASS in axes else "stations")


def _fit(name: str, array: Floats, core: Index, axes: str) -> Floats:
    """Broadcast the last axes of an array to ``core``."""
    if array.shape[-len(core) :] == core:
        return array
    fitted = np.empty(array.shape[: -len(core)] + core)
    try:
        fitted[...] = array
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but service_times has {core} {axes}"
        ) from None
    return fitted
