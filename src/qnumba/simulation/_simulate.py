"""The function ``simulate``: check the arguments, study the networks, and make the result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import POSITIVE_COUNT, Rule, checked_scalar
from qnumba._support.messages import AccuracyWarning, warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler import notice

from ._arguments import check_model
from ._results import SimulationResult
from ._run.plan import Goal
from ._stacking import simulation_result
from ._study import study

_PRECISION = Rule(1e-9, 1.0, False, "from 1e-9 to 1")


def simulate(
    service_times: Values,
    visits: Values | None = None,
    *,
    population: Values = 0,
    arrival_rate: Values = 0,
    servers: Values = 1,
    think_time: Values = 0,
    routing: Values | None = None,
    discipline: Any = "ps",
    service_cv: Values = 1,
    arrival_cv: Values = 1,
    priority: Values | None = None,
    speedup: Mapping[Any, Values] | None = None,
    overload: str = "raise",
    service_distribution: Any = None,
    capacity: Values = math.inf,
    blocking: Any = "reject",
    patience: Values = math.inf,
    patience_cv: Values = 1,
    replicas: Values = 1,
    balance: Any = "random",
    pools: Any = None,
    parallel: Any = None,
    interval: Values | None = None,
    initial: int | str = 0,
    slots: Values = 1,
    deadline: Values = math.inf,
    retries: Values = 0,
    retry_delay: Values = 0,
    precision: float = 0.01,
    cycles: int | None = None,
    seed: Values | np.random.Generator | np.random.SeedSequence | None = 0,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Simulate an open, closed or mixed network, or a batch: its steady state, or a day.

    With the defaults it estimates what the exact solvers compute. It also gives percentiles of the
    response time, and takes networks that they can't.

    Parameters
    ----------
    service_times, visits, servers, think_time, speedup
        **The network.** As in ``closed_network``. A job goes through the stations in order, in
        rounds, until it has made its visits; a fraction of a visit is a chance. Think times are
        exponential.
    population, arrival_rate : (..., C)
        Each class has one of the two, as in ``mixed_network``. A rate of inf keeps the class's
        first station full, up to its ``capacity``.
    routing : (K, K), (C, K, K) or (C, K, C, K), optional
        In place of ``visits``. Then ``arrival_rate`` is per station, as in ``open_network``.
    overload : str
        "raise" refuses a queue that grows without end. With "inf" its times are infinite.

    service_cv : (..., C, K)
        **How times vary.** The standard deviation of a service over its mean. 0 is constant, 1 is
        exponential, and other values are gamma.
    arrival_cv : (..., C)
        The same, for the times between an open class's arrivals.
    service_distribution : dict, optional
        ``{station: d}`` or ``{class: {station: d}}``, where d is measured times or a frozen
        ``scipy.stats`` distribution. It gives the shape, and ``service_times`` the mean.

    discipline : str or (..., K)
        **Who is served.** "ps", where the jobs present share the servers; "fcfs", first come, first
        served; or "preemptive", where a larger priority interrupts a smaller, which later resumes.
    priority : (..., C), optional
        At "fcfs" stations a larger one goes first, but never interrupts a service.
    slots : (..., C, K)
        How many of an "fcfs" station's servers a job takes at once; under a pool's name, how many
        of its places. Nobody overtakes a job that doesn't fit yet. Utilization counts slots.

    capacity : (..., K)
        **Limits.** Room for this many jobs, those in service included. A dict may name pools too.
    blocking : str or (..., K)
        A job that finds the station full is lost ("reject"), or keeps its server where it is until
        there is room ("wait"). One from outside is always lost.
    patience, patience_cv : (..., C)
        The mean and variation of the longest that a job will wait in any one queue. A variation of
        0 is a fixed timeout. ``patience`` may be a ``scipy.stats`` distribution instead.
    deadline : (..., C)
        An open class's caller waits this long for each try, from end to end. A late try is still
        served, to no purpose.
    retries, retry_delay : (..., C)
        The most further tries, which may be inf, after one is lost, gives up or is late; and the
        mean of an exponential pause before each.

    replicas : (..., K)
        **Services.** Copies of the station, each with its own queue, ``servers`` and ``capacity``.
    balance : str or (..., K)
        How a replica is picked: "random", "round_robin", "shortest" for the fewest jobs, or
        "two_choices" for the fewer of two that are picked at random.
    pools : dict, optional
        ``{name: (size, stations)}``. A job holds one of ``size`` places from before it enters any
        of those stations until it leaves them.
    parallel : list of lists, optional
        A job sends a part to each station of a list at once, and goes on when all are back.

    interval : (...), optional
        **A day.** As in ``mmc``, the last batch axis is then consecutive periods of this length.
        Arrival rates, ``servers``, ``replicas`` and the sizes of pools may differ by period.
    initial : 0 or "periodic"
        The day starts empty, or repeats for ever.

    precision : float
        **The run.** It goes on until the 95% margin of every class's response time is within this
        share of it. If QNUMBA_MAX_SECONDS or the model doesn't allow that, ``converged`` is False,
        and a warning says why. A period with a quarter of the usual jobs may have twice the margin.
    cycles : int, optional
        Measure this many cycles or arrivals in all instead, after a warm-up. Retries count.
    seed : int, (...) of int, Generator, SeedSequence or None
        One seed gives one answer, whatever ``workers`` is. With one int, all the entries of a batch
        share their random numbers, which sharpens a comparison. With an int for each entry, their
        errors are independent. A Generator, a SeedSequence or None draws an int for each entry.
        The result's ``seed`` gives the same answer again.
    workers, progress
        As in ``closed_network``.

    Notes
    -----
    An event costs O(log n) for n jobs at the stations. Halving ``precision`` takes four times as
    long, and so does halving the idle share of a busy open station.

    Examples
    --------
    >>> result = qn.simulate([0.5], arrival_rate=1, discipline="fcfs", service_cv=0)
    >>> print(f"{result.class_response_time:.2f} {result.response_time_quantile(0.95):.1f}")
    0.75 1.5
    """
    goal = _check_goal(precision, cycles)
    # Each mechanism reads its own arguments from here, by name.
    network = {
        "service_times": service_times,
        "visits": visits,
        "population": population,
        "arrival_rate": arrival_rate,
        "servers": servers,
        "think_time": think_time,
        "routing": routing,
        "discipline": discipline,
        "service_cv": service_cv,
        "arrival_cv": arrival_cv,
        "priority": priority,
        "speedup": speedup,
        "overload": overload,
        "service_distribution": service_distribution,
        "capacity": capacity,
        "blocking": blocking,
        "patience": patience,
        "patience_cv": patience_cv,
        "replicas": replicas,
        "balance": balance,
        "pools": pools,
        "parallel": parallel,
        "interval": interval,
        "initial": initial,
        "slots": slots,
        "deadline": deadline,
        "retries": retries,
        "retry_delay": retry_delay,
        "seed": seed,
    }
    # Python rounds otherwise than machine code, and a seed must have one answer.
    with notice.compiled_if(True), Workers(workers, progress) as pool:
        batch = check_model(network, pool)
        entries = study(batch, goal, pool)

    warnings = [entry.verdict.warning for entry in entries if entry.verdict.warning]
    if warnings:
        warn(f"{warnings[0]}; see the result's `converged`", AccuracyWarning)
    return simulation_result(batch, entries)


def _check_goal(precision: float, cycles: int | None) -> Goal:
    """Check ``precision`` and ``cycles``, the arguments of ``simulate`` that say when to stop."""
    precision = checked_scalar("precision", precision, _PRECISION)
    if cycles is not None:
        cycles = int(checked_scalar("cycles", cycles, POSITIVE_COUNT))
    return Goal(precision, cycles)
