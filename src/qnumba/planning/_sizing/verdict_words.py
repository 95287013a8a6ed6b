"""Put a verdict into words: a plan's table of targets, or the reason why there is no plan."""

from typing import Any

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import Index
from qnumba._support.tables import Columns

from .judge import CLEAR, Judge, Verdict
from .network import Network

WITH_THE_MOST = "with the most servers that can help"  # When a plan has its best chance
_FINEST = 0.001  # Histograms resolve no more.


def targets_table(network: Network, verdict: Verdict) -> Columns:
    """Return each target, beside what one plan achieves."""
    limits = verdict.limits
    described = [_describe(network, i, (), ()) for i in range(limits.size)]
    # A station that a dict of utilizations leaves out may be full.
    is_full = np.array([measure == "utilization" for _, measure in described]) & (limits == 1)
    wanted = np.flatnonzero((limits < np.inf) & ~is_full)
    columns: dict[str, Any] = {"at_most": limits[wanted], "achieved": verdict.values[wanted]}
    if network.is_simulated:
        columns["margin"] = verdict.margins[wanted]
    rows = ["{1} of {0}".format(*described[i]) for i in wanted]
    return Columns(("target",), columns, rows=rows, is_framed=False)


def refusal(judge: Judge, verdict: Verdict, what: str, when: str, index: Index = ()) -> ValueError:
    """Return the error for targets that were not met ``when`` they had their best chance.

    ``what`` is "plan" or "load", and ``index`` is the entry of a batch.
    """
    own = Verdict(verdict.values[index], verdict.margins[index], verdict.limits[index], None)
    where = judge.network.labels.in_entry(index)
    shortfall = _shortfall(judge.network, own, index, verdict.values.shape[:-1])
    reason = f"{what} meets the targets{where}: {when}, {shortfall}"
    if own.is_missed:
        return ValueError(f"no {reason}")
    advice = verdict.caveat or how_to_decide(judge, own)
    return ValueError(f"simulation can't tell whether any {reason}. {advice}")


def none_found(network: Network, verdict: Verdict, tried: int, is_capped: bool) -> ValueError:
    """Return the error for a search that found no plan, and can't prove that there is none.

    The ``verdict`` is on the plan with the most servers. It ``is_capped`` if the search went as far
    as it can, and not as far as ``max_servers`` allows.
    """
    if is_capped:
        further = (
            "The search takes at most 100,000 replicas at a station. To go further, give a larger "
            "replica_size, or loosen the target"
        )
    else:
        further = (
            "Fewer servers at one station can relieve another, so a plan may still exist. To go "
            "further, raise max_servers; or bring min_servers and max_servers closer together, so "
            "that every plan between them is tried"
        )
    return ValueError(
        f"none of the {tried:,} plan(s) that were tried meets the targets: with the most servers, "
        f"{_shortfall(network, verdict, (), ())}. {further}"
    )


def _worst(verdict: Verdict) -> int:
    """Return the place of the measure that is furthest over its limit."""
    return int(verdict.ratios(-CLEAR if verdict.is_missed else 1).argmax())


def _shortfall(network: Network, verdict: Verdict, index: Index, batch: Index) -> str:
    """Say who misses a target, and by how much."""
    i = _worst(verdict)
    value, margin = verdict.values[i], verdict.margins[i]
    who, measure = _describe(network, i, index, batch)
    if value == np.inf:
        return f"{who} meets an overloaded station"
    found = f"{value:.4g} ± {margin:.2g}" if margin else f"at least {value:.4g}"
    return f"{who} has a {measure} of {found}, and its target is {verdict.limits[i]:g}"


def how_to_decide(judge: Judge, verdict: Verdict) -> str:
    """Say what run would tell whether a target that is in doubt can be met."""
    i = _worst(verdict)
    value, margin, limit = verdict.values[i], verdict.margins[i], verdict.limits[i]
    if not limit:
        return "No run can show that it is 0; give a small target instead"
    margins_apart = max(abs(value - limit) / margin, 0.3) if margin < np.inf else 1.0
    cycles = judge.network.option("cycles")
    if cycles:
        return f"About cycles={cycles * (3 / margins_apart) ** 2:.0e} should decide it"
    precision = judge.precision * margins_apart / 3
    if precision < _FINEST / 3:
        return "They are too close to tell apart; loosen the target by a percent"
    return f"About precision={precision:.1g} should decide it, or else loosen the target"


def _describe(network: Network, i: int, index: Index, batch: Index) -> tuple[str, str]:
    """Return whose measure a verdict has at place i, and which measure it is."""
    classes, stations = network.stations.service.shape[-2:]
    if i >= classes + stations:
        return network.labels.describe(CLASS, i - classes - stations), "loss_probability"
    if i >= classes:
        return network.labels.describe(STATION, i - classes), "utilization"
    who = network.labels.describe(CLASS, i)
    if network.targets.quantile is None:
        return who, "response time"
    quantile = np.broadcast_to(network.targets.quantile, (*batch, classes))[index][i]
    return who, f"p{100 * quantile:g}"
