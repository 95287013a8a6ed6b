"""``max_load``."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import first
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from ._network import Network, Targets

_LEAST, _MOST = 1e-12, 1e12  # Factors
_SOLVED, _SIMULATED = 1e-11, 0.01  # The relative width at which the search ends
_USUAL_STEPS = 12


def max_load(
    service_times: Values,
    visits: Values | None = None,
    *,
    population: Values = 0,
    arrival_rate: Values = 0,
    think_time: Values = 0,
    servers: Values = 1,
    response_time: Values | None = None,
    quantile: Values | None = None,
    max_utilization: Values | None = None,
    **options: Any,
) -> Measure:
    """Return the largest factor on every population and arrival rate that meets the targets.

    1.3 means that there is room for 30% more, and under 1 that the targets are missed today. It is
    inf if they hold under any load, and an error if they hold under none. Batches broadcast.

    Parameters
    ----------
    service_times, visits, population, arrival_rate, think_time, servers
        As in ``mixed_network``. Part of a job counts as a whole one, except by an approximation.
    response_time, quantile, max_utilization, **options
        As in ``size_network``. A simulated answer is found to 1%, and errs on the safe side.

    Examples
    --------
    >>> round(qn.max_load([0.1], arrival_rate=4, response_time=0.5), 6)
    2.0
    """
    model = service_times, visits, servers, population, arrival_rate, think_time
    network = Network(model, Targets(response_time, quantile, max_utilization), options)
    widths, jobs = network.stations.servers, network.jobs
    limits = {"response_time": network.most_time, "max_utilization": network.most_busy}
    shape = network.stations.batch(
        population=jobs, arrival_rate=network.rates, think_time=network.think, **limits
    )
    whole = ~network.rates.any(-1) & (network.is_exact or network.is_simulated)
    # The factor that leaves one job in each class, or none to speak of
    least = np.where(whole, 1 / np.maximum(jobs.max(-1), _LEAST), _LEAST)
    low, high, growth = np.zeros(shape), np.full(shape, np.inf), 2.0
    low[np.broadcast_to(_holds_for_ever(network), shape)] = np.inf
    tolerance, steps = _SIMULATED if network.is_simulated else _SOLVED, 0
    with Workers(progress=options.get("progress")) as workers:
        while (searching := low < high * (1 - tolerance)).any():
            with np.errstate(invalid="ignore"):
                middle = np.where(high > 4 * low, np.sqrt(low * high), (low + high) / 2)
            trial = np.where(
                high == np.inf,
                np.maximum(low * growth, 1),
                np.where(low > 0, middle, np.maximum(high / growth, least)),
            )
            trial = np.where(searching, trial, np.where(low < np.inf, low, 1))
            ratios = network.judge(widths, trial)[0]
            meets = ratios.max(-1) <= 1
            if (hopeless := searching & ~meets & (trial <= least)).any():
                _refuse(
                    network, np.broadcast_to(ratios, (*shape, ratios.shape[-1])), first(hopeless)
                )
            most_alike, fewest_alike = _same_jobs(network, trial, whole)
            low = np.where(searching & meets, np.where(trial < _MOST, most_alike, np.inf), low)
            high = np.where(searching & ~meets, np.maximum(fewest_alike, least), high)
            growth = growth if jobs.any() or network.is_simulated else min(growth**2, 1e3)
            steps = steps + 1
            workers.report(steps, steps + _USUAL_STEPS)
    if not (network.is_exact or network.is_simulated):
        network.solve(widths, np.where(low < np.inf, low, 1))  # Any warning is now heard.
    found: Any = low if shape else low.item()
    return found


def _holds_for_ever(network: Network) -> Any:
    """Closed jobs overload nothing, so only a target can stop them."""
    limited = (network.most_busy < 1) & (network.stations.servers < np.inf)
    timed = (network.most_time < np.inf) & (network.jobs > 0)
    empty = ~(network.jobs.any(-1) | network.rates.any(-1))
    return empty | ~(network.rates.any(-1) | timed.any(-1) | limited.any(-1))


def _same_jobs(network: Network, factor: Floats, whole: Any) -> tuple[Floats, Floats]:
    """The ends of the range of factors that give the same network."""
    counts, jobs = network.scaled_jobs(factor), network.jobs
    with np.errstate(all="ignore"):
        most = np.where(jobs > 0, counts / jobs, np.inf).min(-1)
        fewest = np.where(jobs > 0, (counts - 1) / jobs, 0).max(-1)
    return np.where(whole, most, factor), np.where(whole, fewest, factor)


def _refuse(network: Network, ratios: Floats, index: tuple[int, ...]) -> None:
    own = ratios[index]
    missed = network.describe(int(own.argmax()), float(own.max()), index, ratios.shape[:-1])
    raise ValueError(
        f"no load meets the targets{network.labels.in_entry(index)}: with next to none, {missed}"
    )
