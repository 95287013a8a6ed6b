"""Which plans may be chosen, what they cost, and which of them are worth trying."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.checks import POSITIVE_COUNT, number
from qnumba._support.containers import dimensions
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import check_speedup
from qnumba.simulation._mechanisms.slots import split_slots

from .judge import GLANCE_CYCLES, Verdict
from .network import SLACK, Network

MOST_REPLICAS = 1e5  # That ``simulate`` takes at one station
_AMPLE_ROOTS, _AMPLE_SERVERS = 9, 25  # With so many more than the load, and its root, nobody waits.
_SPREAD = 4  # Jobs that are spread over replicas still meet, so those need more times the load.
_MANY_REPLICAS, _IDLE = 1e3, 0.05  # A load is measured with these, or more until they are so idle.
_MOST_LOAD = 1e9
_SIMULATED_SHARE = 0.9  # Of a simulated load, which is only an estimate, that a plan must carry


class Choices(NamedTuple):
    """The plans that the user allows. Each array counts servers or replicas, as a plan does."""

    prices: Floats
    fewest: Floats
    most: Floats


class Sized(NamedTuple):
    """The outcome of a search."""

    plan: Floats
    is_proved: bool = False  # That no cheaper plan meets the targets
    verdict: Verdict | None = None  # On the plan, if it was simulated


class PlanRange(NamedTuple):
    """The plans that are worth trying."""

    loads: Floats  # The least that each station must carry, if the targets are met
    low: Floats  # No plan with less at any station meets the targets.
    ample: Floats  # Enough for nearly any target, where ``high`` allows
    high: Floats  # More can't be had, or would change nothing. It may be inf.


def check_choices(network: Network, prices: Floats, fewest: Floats, most: Floats) -> Choices:
    """Turn prices and bounds on servers into those on what a plan counts."""
    sizes, labels = network.sizes, network.labels
    is_bought = sizes > 0
    if network.option("replicas") is not None and is_bought.any():
        raise ValueError("give replica_size to have the replicas chosen, or replicas, not both")
    if network.option("balance") is not None and not (is_bought | (network.replicas > 1)).any():
        warn(
            "balance has no effect, since each station's servers share one line; for replicas with "
            "a line each, give replica_size"
        )
    needed, possible = _widest_jobs(network), _most_in_one_line(network)
    is_wrong = is_bought & ((sizes < needed) | (sizes > possible))
    if is_wrong.any():
        k = int(is_wrong.argmax())
        raise ValueError(
            f"replica_size is {number(sizes[k])} for {labels.describe(STATION, k)}, but its slots, "
            f"capacity and speedup allow from {number(needed[k])} to {number(possible[k])} servers"
        )
    each = sizes.clip(1)
    low = np.where(is_bought, np.ceil(fewest / each), np.maximum(fewest, needed))
    high = np.where(is_bought, np.floor(most / each), np.minimum(most, possible))
    if (low > high).any():
        k = int((low > high).argmax())
        rounded = ", in whole replicas" if is_bought[k] else ""
        raise ValueError(
            f"min_servers is {number(low[k] * each[k])} for {labels.describe(STATION, k)}{rounded}"
            f", but it can have at most {number(most[k] if is_bought[k] else high[k])}"
        )
    return Choices(prices * each * network.replicas, low, high)


def _widest_jobs(network: Network) -> Floats:
    """Return the most servers that one job takes at once at each station."""
    stations, slots = network.stations, network.option("slots")
    at_stations = split_slots(1 if slots is None else slots, tuple(network.option("pools") or ()))[
        0
    ]
    widths = stations.per_visit("slots", at_stations, POSITIVE_COUNT, 1)
    return (widths * (stations.visits > 0)).max(-2, initial=1)


def _most_in_one_line(network: Network) -> Floats:
    """Return the most servers that can share each station's line.

    A speedup stands for all of a station's servers, and each server needs room for its job.
    """
    return np.where(has_speedup(network), 1.0, network.capacities())


def has_speedup(network: Network) -> Any:
    """Return for each station whether it has a speedup."""
    return _speedups(network).any(1)


def _speedups(network: Network) -> Floats:
    """Return a row of rates for each station, with zeros where it has none."""
    rows = check_speedup(network.option("speedup"), network.stations)
    return np.zeros((network.sizes.size, 1)) if rows is None else rows


def plan_range(network: Network, choices: Choices) -> PlanRange:
    """Measure the load on each station when it has servers to spare, and bound the plans by it."""
    fewest, most = choices.fewest, choices.most
    is_bought = network.sizes > 0
    by_class, flows = _offered_loads(network, choices)
    offered = by_class.sum(0)
    if not offered.max() < _MOST_LOAD:
        raise ValueError(f"a station's load is {offered.max():.3g}, which is too large to size")
    most_busy = _busiest_allowed(network)

    ample = _ample(network, offered, most_busy)
    # Only a shared line with a formula is known to gain nothing from more than that.
    high = most if network.is_simulated else np.where(is_bought, most, np.clip(ample, fewest, most))
    high = np.where(offered > 0, high, fewest)

    # A replica with a speedup works faster when it is crowded than it did when it was measured.
    speedups = _speedups(network)
    gain = np.divide(speedups.max(1), speedups[:, 0], out=np.ones(most.size), where=speedups.any(1))
    loads = _kept_shares(network, flows) @ by_class / gain
    needed = loads / most_busy * (_SIMULATED_SHARE if network.is_simulated else 1 / SLACK)
    low = np.clip(np.ceil(needed), fewest, high)
    return PlanRange(loads, low, np.clip(ample, low, high), high)


def _busiest_allowed(network: Network) -> Floats:
    """Return the limits on the utilizations, kept large enough for a range of plans to be listed.

    A search can go beyond that range at replicas, and in a simulation. At a shared line with a
    formula it can't, so there the range follows far smaller limits.
    """
    limits = network.targets.utilization
    bounds_the_search = (network.sizes == 0) & (limits > 0) & (not network.is_simulated)
    return np.clip(limits, np.where(bounds_the_search, 1e-6, 1e-3), 1)


def _offered_loads(network: Network, choices: Choices) -> tuple[Floats, Floats]:
    """Return what each class keeps busy at each station that may change; and the throughputs.

    The loads count servers or replicas, as a plan does.
    """
    may_change = choices.fewest < choices.most
    # A capacity or a speedup is that of each replica, so replicas can't be made one station.
    has_replicas = may_change & (network.sizes > 0) & (network.is_simulated or network.is_separable)
    run_length = {"cycles": GLANCE_CYCLES} if network.is_simulated else {}
    for replicas in _MANY_REPLICAS, MOST_REPLICAS, _MOST_LOAD / _IDLE:
        plan = np.where(has_replicas, replicas, np.where(may_change, np.inf, choices.fewest))
        with warnings.catch_warnings(action="ignore"):
            result = network.solve(plan, **run_length)
        is_enough = (result.station_utilization[has_replicas] < _IDLE).all()
        if is_enough or (network.is_simulated and replicas == MOST_REPLICAS):
            break
    # With infinitely many servers, a utilization is the number that are busy.
    in_units = np.where(plan < np.inf, plan, 1 / (network.replicas * network.sizes.clip(1)))
    loads = result.utilization.reshape(-1, plan.size) * in_units * may_change
    return loads, network.per_class(result.class_throughput)


def _ample(network: Network, offered: Floats, most_busy: Floats) -> Floats:
    """Return a plan with which hardly any job waits in a shared line, and few at replicas."""
    times_the_load = np.where(network.sizes > 0, _SPREAD + 1, 1) + network.is_simulated
    ample = np.ceil(times_the_load * offered + _AMPLE_ROOTS * np.sqrt(offered) + _AMPLE_SERVERS)
    ample = np.maximum(ample, np.ceil(offered / most_busy) + 1)
    if not network.rates.any() and most_busy.min() >= 1:
        one_for_each_job = np.ceil(network.jobs.sum()) * _widest_jobs(network)
        ample = np.where(network.sizes > 0, ample, np.minimum(ample, one_for_each_job))
    return ample


def _kept_shares(network: Network, flows: Floats) -> Floats:
    """Return the least share of these throughputs that each class keeps if it meets its targets."""
    targets = network.targets
    if network.jobs.any() and dimensions(network.option("routing")) > 3:  # Classes switch.
        return np.zeros(flows.size)
    shares = np.where(network.is_simulated & (targets.loss < 1), 1 - targets.loss, 1.0)
    is_closed = (network.jobs > 0) & (flows > 0)
    least_flows = network.jobs / (network.think + targets.time)
    shares[is_closed] *= np.minimum(least_flows[is_closed] / flows[is_closed], 1)
    return shares
