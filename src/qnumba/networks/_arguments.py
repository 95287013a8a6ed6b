"""The arguments that all networks share, checked and given their class and station axes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import COUNT_OR_INF, NON_NEGATIVE, Index, Rule, broadcast_shape, checked
from .._crew import Crew
from .._limits import require_memory
from ..kernels._compile import Floats


class Stations(NamedTuple):
    """What the stations do. Any leading axes are a batch."""

    service: Floats  # (..., C, K)
    visits: Floats  # (..., C, K)
    servers: Floats  # (..., K)
    single: bool  # The caller left out the class axis, and so will the results.

    def per_class(
        self,
        name: str,
        value: ArrayLike,
        rule: Rule,
        *,
        shared: bool = False,
        crew: Crew | None = None,
    ) -> Floats:
        """Check an argument into shape (..., C). If ``shared``, one number may serve all."""
        array, classes = checked(name, value, rule, crew), self.service.shape[-2]
        if self.single:
            return array[..., None]
        if not shared and classes > 1 and array.shape[-1:] in ((), (1,)):
            raise ValueError(
                f"{name} has shape {array.shape}, but service_times has {classes} classes; "
                "give one number for each class"
            )
        return _fit(name, array, (classes,), "classes")

    def batch(self, **per_class: Floats) -> Index:
        """The batch shape of these stations with some (..., C) arguments, if its results fit."""
        shapes = {name: array.shape[:-1] for name, array in per_class.items()}
        shapes["service_times"], shapes["visits"] = self.service.shape[:-2], self.visits.shape[:-2]
        shapes["servers"] = self.servers.shape[:-1]
        batch = broadcast_shape(shapes, "batch shapes")
        if batch:
            classes, stations = self.service.shape[-2:]
            size = 16.0 * classes * (stations + 1) * np.prod(batch, dtype=float)
            require_memory(size, f"a batch of shape {batch}", "solve it in parts")
        return batch


def check_stations(
    service_times: ArrayLike, visits: ArrayLike | None, servers: ArrayLike, crew: Crew | None = None
) -> Stations:
    """Check the three arguments against one another."""
    service = checked("service_times", service_times, NON_NEGATIVE, crew)
    if service.ndim == 0 or service.shape[-2:-1] == (0,):
        raise ValueError(
            f"service_times has shape {service.shape}; it must be (stations,) for one class, "
            "or (..., classes, stations) with at least one class"
        )
    single, core = service.ndim == 1, service.shape[-2:]
    if visits is None:
        counts = np.ones(core)
    else:
        counts = checked("visits", visits, NON_NEGATIVE, crew)
        counts = _fit("visits", counts, core, "stations" if single else "classes and stations")
    widths = _fit("servers", checked("servers", servers, COUNT_OR_INF, crew), core[-1:], "stations")
    if single:
        service, counts = service[None], counts[..., None, :]
    return Stations(service, counts, widths, single)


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
