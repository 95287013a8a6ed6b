"""A network whose servers or load are to be chosen, its targets, and the solver for it.

A *plan* is a count for each station. It counts replicas where the station has a replica size, and
servers elsewhere.
"""

import copy
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import COUNT, COUNT_OR_INF, NON_NEGATIVE, POSITIVE_COUNT, first
from qnumba._support.labels import NamedArray
from qnumba._support.messages import warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_stations
from qnumba.networks._open import check_arrivals
from qnumba.networks.closed._methods import choose, is_approximate
from qnumba.networks.closed._model import ClosedModel

from .replicas import solve_with_replicas
from .solvers import CLOSED, HOW_TO_SOLVE, MIXED, OPEN, SIMULATION, Solver, check_options
from .targets import GivenTargets, Targets, check_targets, require_a_target

SLACK = 1 + 1e-12  # 30 jobs times 0.1 are 3, however they were rounded.
_NEARLY_SOLVED = {"discipline", "seed", "precision", "cycles"}  # They change the means little.
# For each class at each station, in an approximation and in a result; and the former's overhead
_STEP_SECONDS, _RESULT_SECONDS, _STEP_VISITS = 4e-6, 3e-7, 60
_MIXED = 2  # Open classes add this many times a closed network's work.
_MANY_LOST = 0.01  # Of a class, if it has no target for that


class GivenModel(NamedTuple):
    """The model as the user gave it."""

    service_times: Values
    visits: Values | None
    servers: Values
    population: Values
    arrival_rate: Values
    think_time: Values


class Network:
    """Its arrays have no labels, and have a class axis. It is not changed once it is made."""

    def __init__(
        self,
        model: GivenModel,
        targets: GivenTargets,
        options: dict[str, Any],
        replica_size: Values | None = None,
        is_sizing: bool = False,
    ) -> None:
        require_a_target(targets)
        check_options(options)
        stations = check_stations(model.service_times, model.visits, model.servers)
        self.stations, self.labels, self._options = stations, stations.labels, options
        self._routed = options.get("routing") is not None
        self.jobs = self._check_population(model.population)
        self.arrivals = self._check_arrivals(model.arrival_rate)
        if not (self.jobs.any() or self.arrivals.any()):
            raise ValueError("there are no jobs; give a population or an arrival_rate")
        self.think = stations.think_times(model.think_time)
        self.targets = check_targets(targets, stations)
        sizes = 0 if replica_size is None else replica_size
        self.sizes = stations.per_station("replica_size", sizes, COUNT, 0)
        replicas = options.get("replicas", 1)
        self.replicas = stations.per_station("replicas", replicas, POSITIVE_COUNT, 1)

        self._unsolved = self._options_with_no_formula(is_sizing)
        self._has_visits = model.visits is not None
        self._solver = self._formula()
        if self.targets.quantile is not None or self._unsolved:
            self._solver = SIMULATION
            if not (self._has_visits or self._routed or stations.service.all()):
                # As in the solvers, a class is neither held up nor lost where it takes no time.
                self.stations = stations._replace(visits=np.sign(stations.service))
                self._has_visits = True

    def _check_population(self, population: Values) -> Floats:
        if _is_default(population):
            return np.zeros(self.stations.service.shape[-2])
        return self.stations.population(population, True, default=0)

    def _check_arrivals(self, arrival_rate: Values) -> Floats:
        """Return each class's arrivals; with routing, those at each station."""
        classes, stations = self.stations.service.shape[-2:]
        if _is_default(arrival_rate):
            return np.zeros((classes, stations) if self._routed else classes)
        if self._routed:
            return check_arrivals(arrival_rate, self.stations)
        return self.stations.per_class("arrival_rate", arrival_rate, NON_NEGATIVE, default=0)

    def _formula(self) -> Solver:
        """Return the solver for this kind of load, if it had product form."""
        if not self.jobs.any():
            return OPEN
        return MIXED if self.arrivals.any() else CLOSED

    def _options_with_no_formula(self, is_sizing: bool) -> set[str]:
        """Return the options for which the network must be simulated."""
        unsolved = self._options.keys() - HOW_TO_SOLVE - self._formula().options
        if self._replicas_are_solved(is_sizing):
            return unsolved - {"replicas", "balance"}
        return unsolved | {"replicas"} if self.sizes.any() else unsolved

    def _replicas_are_solved(self, is_sizing: bool) -> bool:
        """Return whether it has replicas that a formula takes: those picked at random.

        Sizing the servers of a fixed number of replicas is simulated.
        """
        has_replicas = self.sizes.any() or ("replicas" in self._options and not is_sizing)
        balance = self._options.get("balance", "random")
        words = np.ravel([*balance.values()] if isinstance(balance, Mapping) else balance)
        is_random = all(word == "random" for word in words)
        # Closed jobs need a station for each replica, which routes and speedups don't know of.
        is_simple = not self.jobs.any() or not (self._routed or self._options.get("speedup"))
        return bool(has_replicas and is_random and is_simple)

    def with_means(self) -> "Network | None":
        """Return the network for the solvers, if their means are near enough to guide a search."""
        if self.targets.quantile is None or self._unsolved - _NEARLY_SOLVED:
            return None
        solved = self.with_targets(self.targets._replace(quantile=None))
        solved._solver = self._formula()
        return solved

    def with_targets(self, targets: Targets) -> "Network":
        """Return the same network with other targets."""
        other = copy.copy(self)
        other.targets = targets
        return other

    def detached(self) -> "Network":
        """Return a copy for later, when the caller's arrays may have changed or its pool shut."""
        own = copy.copy(self)
        own._options = {
            name: dict(each) if isinstance(each, Mapping) else each
            for name, each in self._options.items()
            if name != "workers" or isinstance(each, Integral)
        }
        return copy.deepcopy(own)

    def as_stations(self, plans: Floats) -> tuple[Floats, Floats]:
        """Return the servers in each replica, and the replicas, that some plans stand for."""
        is_bought = (self.sizes > 0) & (plans < np.inf)
        return np.where(is_bought, self.sizes, plans), np.where(is_bought, plans, self.replicas)

    @property
    def is_simulated(self) -> bool:
        """Whether no formula takes it."""
        return self._solver.function is SIMULATION.function

    @property
    def is_separable(self) -> bool:
        """Whether each station's times depend on its own servers alone."""
        return self._solver.function is OPEN.function

    @property
    def is_exact(self) -> bool:
        """Whether it is solved exactly, and neither simulated nor approximated."""
        method = self._options.get("method", "exact")
        return self.is_separable or not (self.is_simulated or is_approximate(method))

    @property
    def rates(self) -> Floats:
        """Each class's arrivals from outside."""
        return self.arrivals.sum(-1) if self._routed else self.arrivals

    @property
    def has_one_class(self) -> bool:
        """Whether only one class has any jobs."""
        return np.count_nonzero(self.jobs + self.rates) == 1

    def option(self, name: str) -> Any:
        """Return an option as it was given, or None."""
        return self._options.get(name)

    def capacities(self) -> Floats:
        """Return the room at each station, or in each of its replicas."""
        capacity = self.option("capacity")
        if isinstance(capacity, Mapping):
            pools = self.option("pools") or ()
            capacity = {name: each for name, each in capacity.items() if name not in pools} or None
        given = np.inf if capacity is None else capacity
        return self.stations.per_station("capacity", given, COUNT_OR_INF, np.inf)

    def solve(self, plans: Floats, factor: Any = None, **run_length: Any) -> Any:
        """Solve or simulate some plans, with any factor on the load.

        ``run_length`` is a ``precision`` or ``cycles`` for a simulation.
        """
        solver = self._solver
        servers, replicas = self.as_stations(plans)
        load = self._load(factor)
        options = self._options | {"progress": False, "replicas": replicas} | run_length
        arguments = self._stations_arguments() | {"servers": servers}
        arguments |= {name: load[name] for name in solver.load}
        arguments |= {name: options[name] for name in solver.options & options.keys()}
        if self.is_simulated or (replicas == 1).all():
            return solver.function(**arguments)
        return solve_with_replicas(solver.function, arguments, replicas, self.labels)

    def _stations_arguments(self) -> dict[str, Any]:
        """Return the service times and visits as the solvers take them, with their names."""
        stations = self.stations
        axes = {axis: self.labels.names(axis) for axis in (CLASS, STATION)}
        names: dict[Any, Any] = {axis: own for axis, own in axes.items() if own is not None}
        as_given = np.s_[..., 0, :] if stations.single else ...
        return {
            "service_times": NamedArray(stations.service[as_given], names),
            "visits": stations.visits[as_given] if self._has_visits else None,
        }

    def _load(self, factor: Any) -> dict[str, Any]:
        """Return the load as the solvers take it, with any factor on it."""
        jobs, arrivals, think = self.jobs, self.arrivals, self.think
        if factor is not None:
            jobs = self.scaled_jobs(factor)
            arrivals = arrivals * (factor[..., None, None] if self._routed else factor[..., None])
        if self.stations.single:
            jobs, think = jobs[..., 0], think[..., 0]
            arrivals = arrivals[..., 0, :] if self._routed else arrivals[..., 0]
        return {
            "population": jobs,
            "arrival_rate": arrivals,
            "think_time": think,
            "overload": "inf",
        }

    def scaled_jobs(self, factor: Floats) -> Floats:
        """Return the population times a factor. Only an approximation takes a part of a job."""
        jobs = self.jobs * factor[..., None]
        return jobs if not (self.is_exact or self.is_simulated) else np.ceil(jobs / SLACK)

    def per_class(self, values: Any) -> Floats:
        """Return a measure of each class, with a class axis even if the model has none."""
        return np.asarray(values)[..., None] if self.stations.single else np.asarray(values)

    def per_visit(self, values: Floats) -> Floats:
        """Return a measure of each class at each station, with a class axis."""
        return values[..., None, :] if self.stations.single else values

    def times(self, result: Any) -> Floats:
        """Return the response times that the targets are for, from a result or its margins."""
        quantile = self.targets.quantile
        if quantile is None:
            return self.per_class(result.class_response_time)
        as_given = quantile[..., 0] if self.stations.single else quantile
        return self.per_class(result.response_time_quantile(as_given))

    def losses(self, result: Any) -> Floats:
        """Return the share of each class's arrivals that never finish."""
        if not self.is_simulated:
            return 0 * self.per_class(result.class_throughput)
        return self.per_class(result.failure_probability)

    def warn_of_losses(self, lost: Floats, when: str) -> None:
        """Warn of many lost jobs. Response times leave those out, so losing them meets a target."""
        is_many = (lost > _MANY_LOST) & (self.targets.loss == 1)
        if is_many.any() and not self.targets.loss_is_for_all:
            *entry, c = index = first(is_many)
            warn(
                f"{when}{self.labels.in_entry(tuple(entry))}, {self.labels.describe(CLASS, c)} "
                f"loses {lost[index]:.1%} of its jobs, and response times count only those that "
                "finish; to limit that, give a target such as loss_probability=0.01"
            )

    def seconds_a_plan(self, plan: Floats) -> float:
        """Estimate the time to solve each of many closed plans like this one, by no clock."""
        servers, replicas = self.as_stations(plan)
        stations = self.stations._replace(servers=np.array([servers, servers]))
        if not self.is_exact:
            return _STEP_SECONDS * (stations.service.size + _STEP_VISITS)
        model = ClosedModel(self.jobs, self.think + 1e-200, stations)
        cost = choose("exact", model.problem(model.layout(), Workers(1, False)))[1]
        solving = cost.seconds / 2 * (1 + _MIXED * self.rates.any())
        return (solving + _RESULT_SECONDS * stations.service.size) * replicas.mean()


def _is_default(load: Values) -> bool:
    """Return whether a load is the default of 0, which stands for every class."""
    return isinstance(load, int | float) and load == 0
