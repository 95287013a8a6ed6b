"""``max_load``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import first
from qnumba._support.messages import RoughAnswerWarning, warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from .judge import Judge, Verdict
from .network import GivenModel, Network
from .targets import GivenTargets
from .verdict_words import refusal

_LEAST, _MOST = 1e-12, 1e12  # Factors
_SOLVED, _SIMULATED = 1e-11, 0.01  # The relative width at which the search ends
_USUAL_STEPS = 12
_SPARE, _FURTHEST = 0.03, 10.0  # The same for a simulated plan's spare load; and its largest factor
_SPARE_CYCLES = 1.5e6  # In that rough search, a load that is in doubt after so many has missed.
_RISING = 1.3  # A utilization, over that at half the load
_ALONE = 1e-3  # Jobs present. With fewer, a simulated job hardly ever meets another.
# More load changes little once so small a share of it gets through; and with the second, nothing.
_NEARLY_SATURATED, _SATURATED = 0.01, 0.001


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
    loss_probability: Values | None = None,
    **options: Any,
) -> Measure:
    """Return the largest factor on every population and arrival rate that meets the targets.

    1.3 means that there is room for 30% more, and under 1 that the targets are missed today. It is
    inf if they hold under any load, and an error if they hold under none. Batches broadcast.

    Parameters
    ----------
    service_times, visits, population, arrival_rate, think_time, servers
        As in ``mixed_network``. Part of a job counts as a whole one, except by an approximation.
    response_time, quantile, max_utilization, loss_probability, **options
        As in ``size_network``. ``replicas`` that are picked at random need no simulation. A
        simulated answer errs on the safe side: the search ends at 1% of the factor, and a target
        counts as met only if its margin is too.

    Examples
    --------
    >>> round(qn.max_load([0.1], arrival_rate=4, response_time=0.5), 6)
    2.0
    """
    model = GivenModel(service_times, visits, servers, population, arrival_rate, think_time)
    targets = GivenTargets(response_time, quantile, max_utilization, loss_probability)
    network = Network(model, targets, options)
    with Workers(progress=options.get("progress")) as workers:
        factors, lost, caveats = highest_load(Judge.of(network), network.stations.servers, workers)
    if not (network.is_exact or network.is_simulated):  # Any warning is now heard.
        network.solve(network.stations.servers, np.where(factors < np.inf, factors, 1))
    network.warn_of_losses(lost, "at the highest load that was found to meet the targets")
    if (caveats != "").any():
        entry = first(caveats != "")
        warn(
            f"the highest load{network.labels.in_entry(entry)} may be held down by a doubt, and "
            f"not by a missed target. Just above it, {caveats[entry]}",
            RoughAnswerWarning,
        )
    found: Any = factors if factors.shape else factors.item()
    return found


class Highest(NamedTuple):
    """The outcome of a search for the highest load, for each entry of a batch."""

    factors: Floats
    lost: Floats  # Each class's losses there
    caveats: Any  # Why the run just above it did not converge; or blank


def highest_load(
    judge: Judge, widths: Floats, workers: Workers, most: float | None = None
) -> Highest:
    """Find the highest factors on the load that meet the targets, by bisection.

    With ``most``, the targets are known to hold at 1, and the search is a rough one up to that.
    """
    network = judge.network
    jobs = network.jobs
    limits = {"response_time": network.targets.time, "max_utilization": network.targets.utilization}
    shape = network.stations.batch(
        population=jobs,
        arrival_rate=network.rates,
        think_time=network.think,
        loss_probability=network.targets.loss,
        replicas=network.replicas,
        **limits,
    )
    whole = ~network.rates.any(-1) & (network.is_exact or network.is_simulated)
    # The factor that leaves one job in each class, or none to speak of
    least = np.where(whole, 1 / np.maximum(jobs.max(-1), _LEAST), _LEAST)
    low, high, growth = np.zeros(shape), np.full(shape, np.inf), 2.0
    lost, before = np.zeros(shape + jobs.shape[-1:]), None
    caveats = np.full(shape, "", object)
    tolerance, steps = _SIMULATED if network.is_simulated else _SOLVED, 0
    if most is not None:
        low, high, tolerance = low + 1, np.full(shape, most), _SPARE
    while (searching := low < high * (1 - tolerance)).any():
        with np.errstate(invalid="ignore"):
            middle = np.where(high > 4 * low, np.sqrt(low * high), (low + high) / 2)
        trial = np.where(
            high == np.inf,
            np.maximum(low * growth, 1),
            np.where(low > 0, middle, np.maximum(high / growth, least)),
        )
        trial = np.where(searching, trial, np.where(low < np.inf, low, 1))
        verdict = judge(widths, trial)
        meets, misses = searching & verdict.is_met, searching & ~verdict.is_met
        if (hopeless := misses & (low == 0) & _is_lightest(network, verdict, trial <= least)).any():
            verdict = judge(widths, trial, glance=False)
            sharper = judge.sharper(verdict)
            if sharper is not None:
                return highest_load(sharper, widths, workers)
            raise refusal(judge, verdict, "load", "with next to none", first(hopeless))
        endless = (high == np.inf) & _holds_for_ever(network, widths, verdict, before, trial)
        most_alike, fewest_alike = _same_jobs(network, trial, whole)
        low = np.where(meets, np.where(endless | (trial >= _MOST), np.inf, most_alike), low)
        high = np.where(misses, np.maximum(fewest_alike, least), high)
        caveats = np.where(misses, np.where(verdict.is_held_back, verdict.caveat, ""), caveats)
        lost = np.where(meets[..., None], network.losses(verdict.result), lost)
        growth = growth if jobs.any() or network.is_simulated else min(growth**2, 1e3)
        steps, before = steps + 1, verdict
        workers.report(steps, steps + _USUAL_STEPS)
    return Highest(low, lost, caveats)


def spare_load(judge: Judge, plan: Floats, verdict: Verdict | None) -> float:
    """The largest factor on the load that a plan can take. Only a simulated one has a verdict."""
    network, workers = judge.network, Workers(progress=False)
    if verdict is None:
        return max(float(highest_load(judge, plan, workers).factors), 1.0)
    busiest = verdict.result.station_utilization.max(where=plan < np.inf, initial=0)
    is_bounded = network.rates.any() and network.option("capacity") is None
    most = 1 / max(busiest * is_bounded, 1 / _FURTHEST)
    rough = replace(judge, precision=max(_SPARE, judge.precision), enough_cycles=_SPARE_CYCLES)
    return float(highest_load(rough, plan, workers, most).factors)


def _is_lightest(network: Network, verdict: Verdict, is_least: Any) -> Any:
    """Whether less load would change nothing."""
    present = network.per_visit(verdict.result.queue_length).sum((-1, -2))
    return is_least | (network.is_simulated & (present < _ALONE))


def _holds_for_ever(
    network: Network, widths: Floats, now: Verdict, before: Verdict | None, factor: Floats
) -> Any:
    """Whether targets that are met now will be under any load.

    They will if no class can make things worse: it meets no other job, or more of its jobs would
    only be lost, or would only wait in a line that has no target.
    """
    result, servers, jobs = now.result, widths[..., None, :], network.jobs
    busy, queueing = network.per_visit(result.utilization), servers < np.inf
    used = busy > 0
    if network.is_simulated:  # There a job may wait where it needs no service.
        used = used.any(-2, keepdims=True) & (network.per_visit(result.throughput) > 0)
    limited = network.option("capacity") is not None or network.option("pools")
    unhindered = ~(used & (queueing | bool(limited))).any(-1)
    has_target = (network.targets.time < np.inf) | (
        network.is_simulated & (network.targets.loss < 1)
    )
    untimed = (jobs > 0) & ~has_target
    watched = ((network.targets.utilization < 1) & queueing[..., 0, :]).any(-1, keepdims=True)
    active = (busy * np.where(queueing, servers, 1)).sum(-1)
    active = active + network.per_class(result.class_throughput) * network.think
    through = np.where(untimed, watched * active / network.scaled_jobs(factor).clip(1e-300), 1)
    through = np.where(unhindered, 0, through)
    if before is None:
        return (through == 0).all(-1)
    # A station that jobs pass before they are lost still gets busier.
    rising = now.result.station_utilization > _RISING * before.result.station_utilization
    levelled = ~(rising & queueing[..., 0, :]).any(-1, keepdims=True)
    through = np.minimum(through, 1 - network.losses(result) * levelled).max(-1)
    # A measure that nears its end as 1 / load has as far to go as its last doubling took it.
    with np.errstate(invalid="ignore"):
        at_worst = now.ratios() + 2 * (now.ratios(0) - before.ratios(0)).clip(0)
    return (through <= _SATURATED) | (through <= _NEARLY_SATURATED) & (at_worst.max(-1) <= 1)


def _same_jobs(network: Network, factor: Floats, whole: Any) -> tuple[Floats, Floats]:
    """The ends of the range of factors that give the same network."""
    counts, jobs = network.scaled_jobs(factor), network.jobs
    with np.errstate(all="ignore"):
        most = np.where(jobs > 0, counts / jobs, np.inf).min(-1)
        fewest = np.where(jobs > 0, (counts - 1) / jobs, 0).max(-1)
    return np.where(whole, most, factor), np.where(whole, fewest, factor)
