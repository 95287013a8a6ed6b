"""The tables of a network's measures, whether they were solved for or simulated."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import check_choice
from qnumba._support.tables import Columns, Tabular, as_frame
from qnumba.kernels._compiler.array_types import Floats

_AT_STATIONS = "utilization", "response_time", "queue_length", "throughput"
_END_TO_END = "class_throughput", "class_response_time"
_TIED = 1e-12  # Utilizations this close, relatively, differ only by rounding.


class NetworkTables(Tabular):
    """The base of the results that have classes and stations.

    Names are typed as Any, not None, where there are none, so a caller who gave them needn't check.
    """

    @property
    def classes(self) -> tuple[Hashable, ...] | Any:
        """The names along the class axis, or None if the arguments gave none."""
        return self._names().names(CLASS)

    @property
    def stations(self) -> tuple[Hashable, ...] | Any:
        """The names along the station axis, or None if the arguments gave none."""
        return self._names().names(STATION)


class MeasureTables(NetworkTables):
    """The base of the results that have the measures of a ``NetworkResult``."""

    def _servers(self) -> Floats:
        raise NotImplementedError

    def _is_single(self) -> bool:
        """Whether the measures have no class axis."""
        raise NotImplementedError

    def to_frame(self, names: bool = False, *, by: str | None = None) -> Any:
        """Return a tidy pandas frame, with a row for each batch entry, class and station.

        Parameters
        ----------
        names : bool
            Show places by any names that the arguments had, and not by their positions.
        by : "class" or "station", optional
            Give each class's measures from end to end instead, or each station's totals. These
            have names, and a column like ``servers[app]`` for each argument that varies in a batch.
        """
        if by is None:
            return super().to_frame(names)
        check_choice("by", by, (CLASS, STATION))
        columns = self._by_class() if by == CLASS else self._by_station()
        return as_frame(columns, self._names(), with_arguments=True)

    def _class_axis(self) -> tuple[str, ...]:
        return () if self._is_single() else (CLASS,)

    def _is_delay(self) -> Any:
        """A mask that suits the measures of each class at each station."""
        is_delay = np.isinf(self._servers())
        return is_delay if self._is_single() else is_delay[..., None, :]

    def _details(self) -> Columns:
        values = {name: getattr(self, name) for name in _AT_STATIONS}
        return Columns((*self._class_axis(), STATION), values, {"utilization": self._is_delay()})

    def _by_class(self) -> Columns:
        return Columns(self._class_axis(), {name: getattr(self, name) for name in _END_TO_END})

    def _by_station(self) -> Columns:
        raise NotImplementedError

    def _end_to_end(self) -> Columns:
        """As it is printed. Users often think at a delay station, and don't wait for that."""
        columns = self._by_class()
        if self._is_delay().any():
            columns.values["without_delay_stations"] = time_without_delays(self)
        return columns

    def _tables(self) -> list[Columns]:
        blanks = {"utilization": np.isinf(self._servers())}
        tables = [self._end_to_end(), self._by_station()._replace(blanks=blanks)]
        details = self._details()
        shape = np.shape(details.values["throughput"])
        one_model_of_classes = len(shape) == len(details.axes) == 2 and shape[0] > 1
        return [*tables, details] if one_model_of_classes else tables


def station_totals(result: Any, known: Any = True) -> Columns:
    """Each station's measures, over all the classes. Its response time is that of a mean visit,
    among the classes for which that is ``known``.
    """
    times, jobs, visits = (getattr(result, name) for name in _AT_STATIONS[1:])
    if not result._is_single():
        with np.errstate(all="ignore"):
            shares = visits * known / (visits * known).sum(-2, keepdims=True)
            means = np.where(shares > 0, shares * times, 0.0).sum(-2)
            times = np.where(np.isinf(times).any(-2), np.inf, means)
            jobs, visits = jobs.sum(-2), visits.sum(-2)
    totals = result.station_utilization, times, jobs, visits
    return Columns((STATION,), dict(zip(_AT_STATIONS, totals, strict=True)))


def time_without_delays(result: Any) -> Any:
    """Each class's response time at the stations where it can queue."""
    jobs, rate = np.where(result._is_delay(), 0.0, result.queue_length), result.class_throughput
    with np.errstate(all="ignore"):
        return np.where(rate > 0, jobs.sum(-1) / rate, result.class_response_time)


def busiest(busy: Floats, servers: Floats) -> Any:
    """The index of the busiest queueing station, or -1. Of those that tie, it is the first."""
    nowhere = np.full((*busy.shape[:-1], 1), -0.5)
    busy = np.concatenate([nowhere, np.where(servers < np.inf, busy, -1.0)], -1)
    most = busy.max(-1, keepdims=True)
    return (busy >= np.minimum(most, most * (1 - _TIED))).argmax(-1) - 1


def network_title(title: str, result: Any) -> str:
    """Add a result's headline to its name."""
    if not np.all(result.converged):
        title += ", NOT CONVERGED"
    if not np.ndim(result.system_throughput):
        title += f": system throughput {result.system_throughput:.5g}"
        if result.bottleneck >= 0:
            title += f", bottleneck at station {result._names().label(STATION, result.bottleneck)}"
    return title
