"""A network whose servers or load are to be chosen, its targets, and the solver that judges it."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import (
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INF,
    POSITIVE_OR_INF,
    PROBABILITY,
    Index,
    Rule,
)
from qnumba._support.labels import NamedArray
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_stations
from qnumba.networks._mixed import mixed_network
from qnumba.networks._open import check_arrivals, open_network
from qnumba.networks.closed._methods import is_approximate
from qnumba.networks.closed._network import closed_network
from qnumba.simulation._simulate import simulate

_QUANTILE = Rule(1e-9, 1 - 1e-9, False, "between 0 and 1, as 0.95 is for the p95")
_SOLVING = {"method", "tol", "max_iter", "workers", "progress"}  # Left out where they have no use
_SLACK = 1 + 1e-12  # 85 erlangs on 100 servers are 85% however they were rounded.
_GLANCE_CYCLES, _HOPELESS = 30_000, 1.5  # A plan whose mean is then this far over is given up.
_PRECISIONS = 0.08, 0.03, 0.01  # Each is tried while the verdict is in doubt.
_CLEAR = 1.5  # Margins


class Targets(NamedTuple):
    """As they were given."""

    response_time: Values | None
    quantile: Values | None
    max_utilization: Values | None


class Network:
    """Its arrays have no labels, and have a class axis; the solvers get the names back."""

    def __init__(
        self,
        model: tuple[Values, Values | None, Values, Values, Values, Values],
        targets: Targets,
        options: dict[str, Any],
    ) -> None:
        """``model`` is the service times, visits, servers, population, arrivals and think time."""
        service_times, visits, servers, population, arrival_rate, think_time = model
        if targets.quantile is not None and targets.response_time is None:
            raise ValueError("quantile needs response_time, which is the limit on that quantile")
        if targets.response_time is None and targets.max_utilization is None:
            raise ValueError("give a target: response_time or max_utilization")
        if unknown := options.keys() - ((_takes(simulate) | _SOLVING) - {"servers", "overload"}):
            raise TypeError(f"there is no option {min(unknown)!r} here")
        self.stations = stations = check_stations(service_times, visits, servers)
        self.labels, self._has_visits, self._options = stations.labels, visits is not None, options
        self.jobs = self._or_none(
            population, lambda: stations.population(population, True, default=0)
        )
        self._routed = options.get("routing") is not None
        if self._routed:
            self.arrivals = self._or_none(
                arrival_rate, lambda: check_arrivals(arrival_rate, stations), 2
            )
        else:
            self.arrivals = self._or_none(
                arrival_rate,
                lambda: stations.per_class("arrival_rate", arrival_rate, NON_NEGATIVE, default=0),
            )
        if not (self.jobs.any() or self.arrivals.any()):
            raise ValueError("there are no jobs; give a population or an arrival_rate")
        self.think = stations.think_times(think_time)
        time, share, busy = (
            default if x is None else x
            for x, default in zip(targets, (np.inf, 0.5, np.inf), strict=True)
        )
        self.most_time = stations.per_class(
            "response_time", time, POSITIVE_OR_INF, shared=True, default=np.inf
        )
        self.quantile = (
            None
            if targets.quantile is None
            else stations.per_class("quantile", share, _QUANTILE, shared=True)
        )
        rule = NON_NEGATIVE_OR_INF if targets.max_utilization is None else PROBABILITY
        self.most_busy = stations.per_station("max_utilization", busy, rule, 1)
        self._solver: Callable[..., Any] = (
            open_network
            if not self.jobs.any()
            else mixed_network
            if self.arrivals.any()
            else closed_network
        )
        if self.quantile is not None or options.keys() - _SOLVING - _takes(self._solver):
            self._solver = simulate

    def _or_none(self, value: Any, check: Callable[[], Floats], axes: int = 1) -> Floats:
        """The default, 0, stands for every class."""
        if isinstance(value, int | float) and value == 0:
            return np.zeros(self.stations.service.shape[-2:][:axes])
        return check()

    @property
    def is_simulated(self) -> bool:
        """Whether no solver takes it."""
        return self._solver is simulate

    @property
    def is_separable(self) -> bool:
        """Whether each station's times depend on its own servers alone."""
        return self._solver is open_network

    @property
    def is_exact(self) -> bool:
        """Whether its verdicts are."""
        method = self._options.get("method", "exact")
        return self.is_separable or not (self.is_simulated or is_approximate(method))

    @property
    def rates(self) -> Floats:
        """Each class's arrivals from outside."""
        return self.arrivals.sum(-1) if self._routed else self.arrivals

    def option(self, name: str) -> Any:
        """As it was given, or None."""
        return self._options.get(name)

    def solve(self, servers: Floats, factor: Any = None, **more: Any) -> Any:
        """With these servers, and with any factor on the load. Part of a job counts as one."""
        stations, jobs, arrivals = self.stations, self.jobs, self.arrivals
        if factor is not None:
            jobs = self.scaled_jobs(factor)
            arrivals = arrivals * factor[(..., *[None] * (1 + self._routed))]
        names: dict[Any, Any] = {
            axis: own for axis in (CLASS, STATION) if (own := self.labels.names(axis)) is not None
        }
        per_class, per_visit = (np.s_[..., 0], np.s_[..., 0, :]) if stations.single else (..., ...)
        given = (
            {
                "service_times": NamedArray(stations.service[per_visit], names),
                "visits": stations.visits[per_visit] if self._has_visits else None,
                "servers": servers,
                "population": jobs[per_class],
                "arrival_rate": arrivals[per_visit if self._routed else per_class],
                "think_time": self.think[per_class],
                "overload": "inf",
            }
            | self._options
            | {"progress": False}
            | more
        )
        taken = _takes(self._solver)
        return self._solver(**{name: each for name, each in given.items() if name in taken})

    def scaled_jobs(self, factor: Floats) -> Floats:
        """Only an approximation takes a fraction of a job."""
        jobs = self.jobs * factor[..., None]
        return jobs if not (self.is_exact or self.is_simulated) else np.ceil(jobs / _SLACK)

    def per_class(self, values: Any) -> Floats:
        """A measure, with its class axis."""
        return np.asarray(values)[..., None] if self.stations.single else np.asarray(values)

    def times(self, result: Any) -> Floats:
        """The response times that the targets are for; or given margins, theirs."""
        if self.quantile is None:
            return self.per_class(result.class_response_time)
        return self.per_class(
            result.response_time_quantile(
                self.quantile[..., 0] if self.stations.single else self.quantile
            )
        )

    def ratios(self, result: Any, servers: Floats, margins: float = 1) -> Floats:
        """Each class's time and each station's utilization over its limit, (..., C + K)."""
        times, busy = self.times(result), result.station_utilization
        if self.is_simulated:
            with np.errstate(invalid="ignore"):
                times = np.nan_to_num(
                    times + margins * self.times(result.margin), nan=0, posinf=np.inf
                )
            busy = np.minimum(busy + margins * np.minimum(result.margin.station_utilization, 1), 1)
        endless = np.isinf(self.per_class(result.class_response_time))
        with np.errstate(all="ignore"):
            late = np.where(
                endless, np.inf, np.where(self.most_time < np.inf, times / self.most_time, 0)
            )
            full = np.where((servers < np.inf) & (busy > 0), busy / self.most_busy, 0) / _SLACK
        shape = np.broadcast_shapes(late.shape[:-1], full.shape[:-1])
        return np.concatenate([np.broadcast_to(x, shape + x.shape[-1:]) for x in (late, full)], -1)

    def judge(self, servers: Floats, factor: Any = None) -> tuple[Floats, Any]:
        """The ratios, and the result. A simulation runs only until its verdicts are clear."""
        with warnings.catch_warnings(action="ignore"):  # The caller repeats the one that matters.
            if not self.is_simulated or "cycles" in self._options:
                result = self.solve(servers, factor)
                return self.ratios(result, servers), result
            result = self.solve(servers, factor, cycles=_GLANCE_CYCLES)
            least = self.per_class(result.class_response_time) - np.nan_to_num(
                self.per_class(result.margin.class_response_time)
            )
            late = np.where(np.isinf(least), np.inf, least / np.minimum(self.most_time, 1e300))
            shares = 0.5 if self.quantile is None else self.quantile
            if (late * np.minimum(2 * shares, 1) ** 4 > _HOPELESS).any(-1).all():
                return np.concatenate([late.clip(0), 0 * result.station_utilization], -1), result
            finest = self._options.get("precision", _PRECISIONS[-1])
            for precision in [*(each for each in _PRECISIONS if each > finest), finest]:
                result = self.solve(servers, factor, precision=precision)
                ratios = self.ratios(result, servers)
                misses = self.ratios(result, servers, -_CLEAR).max(-1) > 1
                if (misses | (self.ratios(result, servers, _CLEAR).max(-1) <= 1)).all():
                    break
            return ratios, result

    def describe(self, place: int, ratio: float, index: Index = (), batch: Index = ()) -> str:
        """A target that is missed, and by what; in a batch, at this entry."""
        classes = self.stations.service.shape[-2]
        limits, i = (
            (self.most_time, place) if place < classes else (self.most_busy, place - classes)
        )
        limit = float(np.broadcast_to(limits[..., i], batch)[index])
        least = f"at least {ratio * limit:.4g}, and its target is {limit:g}"
        if place >= classes:
            return f"{self.labels.describe(STATION, i)} has a utilization of {least}"
        what = (
            "meets an overloaded station" if ratio == np.inf else f"has a response time of {least}"
        )
        return f"{self.labels.describe(CLASS, i)} {what}"


@functools.cache
def _takes(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters)
