"""A network whose servers or load are to be chosen, its targets, and the solver for it."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import (
    COUNT,
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INF,
    POSITIVE_COUNT,
    POSITIVE_OR_INF,
    PROBABILITY,
    Rule,
    first,
)
from qnumba._support.labels import NamedArray
from qnumba._support.messages import warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_stations
from qnumba.networks._mixed import mixed_network
from qnumba.networks._open import check_arrivals, open_network
from qnumba.networks.closed._methods import choose, is_approximate
from qnumba.networks.closed._model import ClosedModel
from qnumba.networks.closed._network import closed_network
from qnumba.simulation._simulate import simulate

from ._replicas import solve_with_replicas

_QUANTILE = Rule(1e-9, 1 - 1e-9, False, "between 0 and 1, as 0.95 is for the p95")
_SOLVING = {"method", "tol", "max_iter", "workers", "progress"}  # Left out where they have no use
_GUIDED = {"discipline", "seed", "precision", "cycles"}
_REFUSED = {"overload", "interval", "initial"}
SLACK = 1 + 1e-12  # 30 jobs times 0.1 are 3, however they were rounded.
# For each class at each station, in an approximation and in a result; and the former's overhead
_STEP_SECONDS, _RESULT_SECONDS, _STEP_VISITS = 4e-6, 3e-7, 60
_MIXED = 2  # Open classes add this many times a closed network's work.
_MANY_LOST = 0.01  # Of a class, if it has no target for that


class Targets(NamedTuple):
    """As they were given."""

    response_time: Values | None
    quantile: Values | None
    max_utilization: Values | None
    loss_probability: Values | None


class Network:
    """Its arrays have no labels, and have a class axis; the solvers get the names back."""

    def __init__(
        self,
        model: tuple[Values, Values | None, Values, Values, Values, Values],
        targets: Targets,
        options: dict[str, Any],
        replica_size: Values | None = None,
        is_sizing: bool = False,
    ) -> None:
        """``model`` is the service times, visits, servers, population, arrivals and think time."""
        service_times, visits, servers, population, arrival_rate, think_time = model
        if targets.quantile is not None and targets.response_time is None:
            raise ValueError("quantile needs response_time, which is the limit on that quantile")
        if all(each is None for each in targets):
            raise ValueError("give a target: response_time, max_utilization or loss_probability")
        if "servers" in options:
            raise TypeError(
                "there is no option 'servers' here. For the servers in each replica, give "
                "replica_size; to fix a station's, give min_servers and max_servers"
            )
        if unknown := options.keys() - ((_takes(simulate) | _SOLVING) - _REFUSED):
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
        time, share, busy, lost = (
            default if x is None else x
            for x, default in zip(targets, (np.inf, 0.5, np.inf, 1), strict=True)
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
        named = isinstance(lost, Mapping)  # It may leave classes out.
        self._has_loss_target = np.bool_(targets.loss_probability is not None and not named)
        self.most_lost = stations.per_class(
            "loss_probability", lost, PROBABILITY, shared=True, default=1
        )
        self._solver: Callable[..., Any] = (
            open_network
            if not self.jobs.any()
            else mixed_network
            if self.arrivals.any()
            else closed_network
        )
        self.sizes = stations.per_station(
            "replica_size", 0 if replica_size is None else replica_size, COUNT, 0
        )
        self.replicas = stations.per_station(
            "replicas", options.get("replicas", 1), POSITIVE_COUNT, 1
        )
        self._unsolved = options.keys() - _SOLVING - _takes(self._solver)
        if self._replicas_are_solved(is_sizing):
            self._unsolved -= {"replicas", "balance"}
        elif self.sizes.any():
            self._unsolved |= {"replicas"}
        self._exact_solver = self._solver
        if self.quantile is not None or self._unsolved:
            self._solver = simulate
            if visits is None and not self._routed and not stations.service.all():
                # As in the solvers, a class is neither held up nor lost where it takes no time.
                self.stations = stations._replace(visits=np.sign(stations.service))
                self._has_visits = True

    def _replicas_are_solved(self, is_sizing: bool) -> bool:
        """They are if they are picked at random. A plan with a fixed number is simulated."""
        balance, chosen = self._options.get("balance", "random"), self.sizes.any()
        has_replicas = chosen or ("replicas" in self._options and not is_sizing)
        is_random = all(
            word == "random"
            for word in np.ravel([*balance.values()] if isinstance(balance, Mapping) else balance)
        )
        # Closed jobs need a station for each replica, which routes and speedups don't know of.
        is_simple = not self.jobs.any() or not (self._routed or self._options.get("speedup"))
        return bool(has_replicas and is_random and is_simple)

    def with_means(self) -> "Network | None":
        """The same network for the solvers, if their means are near enough to guide a search."""
        if self.quantile is None or self._unsolved - _GUIDED:
            return None
        solved = copy.copy(self)
        solved._solver, solved.quantile = self._exact_solver, None
        return solved

    def detached(self) -> "Network":
        """A copy for later, when the caller may have changed its arrays or closed its executor."""
        own = copy.copy(self)
        own._options = {
            name: dict(each) if isinstance(each, Mapping) else each
            for name, each in self._options.items()
            if name != "workers" or isinstance(each, Integral)
        }
        return copy.deepcopy(own)

    def as_stations(self, counts: Floats) -> tuple[Floats, Floats]:
        """The servers and the replicas. A station with a replica size is counted in replicas."""
        is_bought = (self.sizes > 0) & (counts < np.inf)
        return np.where(is_bought, self.sizes, counts), np.where(is_bought, counts, self.replicas)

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

    def solve(self, counts: Floats, factor: Any = None, **more: Any) -> Any:
        """With these servers or replicas, and any factor on the load. Part of a job is a job."""
        stations, jobs, arrivals = self.stations, self.jobs, self.arrivals
        servers, replicas = self.as_stations(counts)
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
            | {"progress": False, "replicas": replicas}
            | more
        )
        given = {name: each for name, each in given.items() if name in _takes(self._solver)}
        if self.is_simulated or (replicas == 1).all():
            return self._solver(**given)
        return solve_with_replicas(self._solver, given, replicas, self.labels)

    def scaled_jobs(self, factor: Floats) -> Floats:
        """Only an approximation takes a fraction of a job."""
        jobs = self.jobs * factor[..., None]
        return jobs if not (self.is_exact or self.is_simulated) else np.ceil(jobs / SLACK)

    def per_class(self, values: Any) -> Floats:
        """A measure, with its class axis."""
        return np.asarray(values)[..., None] if self.stations.single else np.asarray(values)

    def per_visit(self, values: Floats) -> Floats:
        """The same, for a measure of each class at each station."""
        return values[..., None, :] if self.stations.single else values

    def times(self, result: Any) -> Floats:
        """The response times that the targets are for; or given margins, theirs."""
        if self.quantile is None:
            return self.per_class(result.class_response_time)
        return self.per_class(
            result.response_time_quantile(
                self.quantile[..., 0] if self.stations.single else self.quantile
            )
        )

    def losses(self, result: Any) -> Floats:
        """The share of each class's arrivals that never finish."""
        if not self.is_simulated:
            return 0 * self.per_class(result.class_throughput)
        return self.per_class(result.failure_probability)

    def warn_of_losses(self, lost: Floats, when: str) -> None:
        """Response times leave out the jobs that are lost, so losing them meets any target."""
        if (many := (lost > _MANY_LOST) & (self.most_lost == 1) & ~self._has_loss_target).any():
            *entry, c = index = first(many)
            warn(
                f"{when}{self.labels.in_entry(tuple(entry))}, {self.labels.describe(CLASS, c)} "
                f"loses {lost[index]:.1%} of its jobs, and response times count only those that "
                "finish; to limit that, give a target such as loss_probability=0.01"
            )

    def seconds_a_plan(self, servers: Floats) -> float:
        """Roughly, for a solver that is given many like this. No clock is asked."""
        servers, replicas = self.as_stations(servers)
        stations = self.stations._replace(servers=np.array([servers, servers]))
        if not self.is_exact:
            return _STEP_SECONDS * (stations.service.size + _STEP_VISITS)
        model = ClosedModel(self.jobs, self.think + 1e-200, stations)
        cost = choose("exact", model.problem(model.layout(), Workers(1, False)))[1]
        solving = cost.seconds / 2 * (1 + _MIXED * self.rates.any())
        return (solving + _RESULT_SECONDS * stations.service.size) * replicas.mean()


@functools.cache
def _takes(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters)
