"""Whether a plan meets its targets. A simulated one is run only for as long as that is in doubt."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import Index
from qnumba._support.tables import Columns
from qnumba.kernels._compiler.array_types import Floats

from ._network import SLACK, Network

GLANCE_CYCLES, _HOPELESS = 30_000, 1.5  # A plan whose mean is then this far over is given up.
_PRECISIONS = 0.08, 0.03, 0.01  # Each is tried while the verdict is in doubt.
_CLEAR = 1.5  # Margins
_LOSS_PRECISIONS = 5  # A loss changes much faster with the load than a time, so needs less.
_MOST_CYCLES = 2e7  # For a percentile or a loss, at the usual precision
_FINEST = 0.001  # Histograms resolve no more.
# Losses come in clumps. With too few for a margin, a run may have met a fifth of the usual number,
# or missed three clumps of a hundred jobs.
_FEW_CLUMPS, _UNSEEN_JOBS = 5, 300


class Verdict(NamedTuple):
    """Each class's time, each station's utilization and each class's loss: (..., C + K + C)."""

    values: Floats
    margins: Floats
    limits: Floats
    result: Any

    def ratios(self, margins: float = 1) -> Floats:
        """Each measure over its limit, with so many margins added."""
        with np.errstate(all="ignore"):
            values = self.values + margins * np.where(self.values < np.inf, self.margins, 0)
            ratios = np.where((values > 0) & (self.limits < np.inf), values / self.limits, 0)
        return np.where(self.values == np.inf, np.inf, ratios)

    @property
    def is_met(self) -> Any:
        """For each entry, whether all the targets are, and their margins too."""
        return self.ratios().max(-1) <= 1

    def in_doubt(self) -> Any:
        """The measures that may yet decide an entry's verdict."""
        return (self.ratios(_CLEAR) > 1) & (self.ratios(-_CLEAR).max(-1, keepdims=True) <= 1)


class Judge:
    """For one network."""

    def __init__(self, network: Network) -> None:
        self.network, self._precision = network, network.option("precision") or _PRECISIONS[-1]
        self.enough_cycles = np.inf  # After a longer run, a plan that is in doubt has missed.

    def __call__(self, servers: Floats, factor: Any = None, glance: bool = True) -> Verdict:
        """With a ``glance``, the measures of a plan that is far off are only rough."""
        network = self.network
        with warnings.catch_warnings(action="ignore"):  # The caller repeats the one that matters.
            if not network.is_simulated or network.option("cycles"):
                return self._verdict(servers, factor)
            if glance and (hopeless := self._glance(servers, factor)):
                return hopeless
            finest = self._precision
            for precision in [*(each for each in _PRECISIONS if each > finest), finest]:
                verdict = self._verdict(servers, factor, precision=precision)
                if not verdict.in_doubt().any(
                    where=np.asarray(verdict.result.converged)[..., None]
                ) or self._has_run_enough(verdict):
                    return verdict
            while cycles := self._more_cycles(verdict):
                verdict = self._verdict(servers, factor, precision=finest, cycles=cycles)
            return verdict

    def _has_run_enough(self, verdict: Verdict) -> bool:
        return bool(np.max(verdict.result.cycles) > self.enough_cycles)

    def rougher(self, precision: float) -> "Judge":
        """One whose runs stop at this precision. Any doubt that is left is a miss."""
        other = Judge(self.network)
        other._precision, other.enough_cycles = max(precision, self._precision), self.enough_cycles
        return other

    def _verdict(self, servers: Floats, factor: Any, **more: Any) -> Verdict:
        network, result = self.network, self.network.solve(servers, factor, **more)
        return self._read(result, servers, network.times)

    def _read(self, result: Any, servers: Floats, times: Any) -> Verdict:
        network, busy = self.network, result.station_utilization
        endless = np.isinf(network.per_class(result.class_response_time))
        values = [np.where(endless, np.inf, times(result)), busy / SLACK, network.losses(result)]
        margins = [np.zeros(1)] * 3
        if network.is_simulated:
            room = np.minimum(result.margin.station_utilization, (1 - busy).clip(0) / _CLEAR)
            margins = [times(result.margin), room, self._loss_margins(result)]
        most_lost = np.where(network.most_lost < 1, network.most_lost, np.inf)
        limits = [
            network.most_time,
            np.where(servers < np.inf, network.most_busy, np.inf),
            most_lost,
        ]
        batch = np.broadcast_shapes(*(np.shape(each)[:-1] for each in values + limits))
        shapes = [batch + each.shape[-1:] for each in values]
        joined = (
            np.concatenate([*map(np.broadcast_to, parts, shapes)], -1)
            for parts in (values, margins, limits)
        )
        return Verdict(*joined, result)  # type: ignore[call-arg]

    def _loss_margins(self, result: Any) -> Floats:
        per_class = self.network.per_class
        flows = per_class(result.class_throughput) / (1 - self.network.losses(result)).clip(1e-300)
        with np.errstate(all="ignore"):
            jobs = np.asarray(result.cycles)[..., None] * flows / flows.sum(-1, keepdims=True)
            unseen = np.fmin(_UNSEEN_JOBS / jobs, 1)
        share, margin = map(self.network.losses, (result, result.margin))
        return np.where(margin < np.inf, margin, (_FEW_CLUMPS - 1) * share + unseen)

    def _glance(self, servers: Floats, factor: Any) -> Verdict | None:
        """A short run has only means, but a percentile is seldom far below one."""
        network = self.network
        result = network.solve(servers, factor, cycles=GLANCE_CYCLES)
        share = 1 if network.quantile is None else np.minimum(2 * network.quantile, 1) ** 4
        verdict = self._read(
            result, servers, lambda r: share * network.per_class(r.class_response_time)
        )
        late = verdict.ratios(-1)[..., : network.jobs.shape[-1]]
        return (
            verdict._replace(margins=np.zeros(verdict.margins.shape))
            if (late > _HOPELESS).any(-1).all()
            else None
        )

    def _more_cycles(self, verdict: Verdict) -> int:
        """The precision is that of the means. Percentiles and losses may need more, or else 0."""
        wanted = np.full(verdict.values.shape[-1], self._precision)
        wanted[-self.network.jobs.shape[-1] :] *= _LOSS_PRECISIONS
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(verdict.margins / (wanted * verdict.limits), posinf=0)
        excess = np.where(np.isinf(verdict.margins), np.inf, excess)[verdict.in_doubt()]
        most = _MOST_CYCLES * max(_PRECISIONS[-1] / self._precision, 1)
        done = np.max(verdict.result.cycles)
        if excess.max(initial=0) <= 1 or 2 * done > most or self._has_run_enough(verdict):
            return 0
        return int(min(done * np.clip(1.2 * min(excess.max(), 9) ** 2, 2, 8), most))

    def sharpen(self, verdict: Verdict) -> bool:
        """Judge more finely from now on, if that may yet find these targets met and is allowed."""
        fixed = self.network.option("precision") or self.network.option("cycles")
        if fixed or self._precision < _PRECISIONS[-1] or not verdict.in_doubt().any():
            return False
        self._precision /= 3
        return True

    def refusal(self, verdict: Verdict, what: str, when: str, index: Index = ()) -> ValueError:
        """For targets that were not met ``when`` they had their best chance."""
        own = Verdict(verdict.values[index], verdict.margins[index], verdict.limits[index], None)
        missed = own.ratios(-_CLEAR).max() > 1
        i = int(own.ratios(-_CLEAR if missed else 1).argmax())
        value, margin, limit = own.values[i], own.margins[i], own.limits[i]
        who, measure = self._describe(i, index, verdict.values.shape[:-1])
        measure = f"a {measure}"
        where, target = self.network.labels.in_entry(index), f"and its target is {limit:g}"
        found = f"{value:.4g} ± {margin:.2g}" if margin else f"at least {value:.4g}"
        found = (
            "meets an overloaded station"
            if value == np.inf
            else f"has {measure} of {found}, {target}"
        )
        reason = f"{what} meets the targets{where}: {when}, {who} {found}"
        if missed:
            return ValueError(f"no {reason}")
        advice = self._advice(value, margin, limit)
        return ValueError(f"simulation can't tell whether any {reason}. {advice}")

    def _advice(self, value: float, margin: float, limit: float) -> str:
        gap = abs(value - limit) / margin if margin < np.inf else 1.0  # In margins
        if not limit:
            return "No run can show that it is 0; give a small target instead"
        if cycles := self.network.option("cycles"):
            return f"About cycles={cycles * (3 / max(gap, 0.3)) ** 2:.0e} should decide it"
        if (precision := self._precision * max(gap, 0.3) / 3) < _FINEST / 3:
            return "They are too close to tell apart; loosen the target by a percent"
        return f"About precision={precision:.1g} should decide it, or else loosen the target"

    def targets(self, result: Any, servers: Floats) -> Columns:
        """Each target, beside what one plan achieves."""
        with warnings.catch_warnings(action="ignore"):  # The quantiles are one for each class.
            values, margins, limits, _ = self._read(result, servers, self.network.times)
        described = [self._describe(i, (), ()) for i in range(limits.size)]
        # A station that a dict of utilizations leaves out may be full.
        is_full = np.array([measure == "utilization" for _, measure in described]) & (limits == 1)
        wanted = np.flatnonzero((limits < np.inf) & ~is_full)
        found: dict[str, Any] = {"at_most": limits[wanted], "achieved": values[wanted]}
        found |= {"margin": margins[wanted]} if self.network.is_simulated else {}
        rows = ["{1} of {0}".format(*described[i]) for i in wanted]
        return Columns(("target",), found, rows=rows, is_framed=False)

    def _describe(self, i: int, index: Index, batch: Index) -> tuple[str, str]:
        """Whose measure i is, and what."""
        network, (classes, stations) = self.network, self.network.stations.service.shape[-2:]
        if classes <= i < classes + stations:
            return network.labels.describe(STATION, i - classes), "utilization"
        who = network.labels.describe(CLASS, i if i < classes else i - classes - stations)
        if i >= classes:
            return who, "loss_probability"
        if network.quantile is None:
            return who, "response time"
        return who, f"p{100 * np.broadcast_to(network.quantile, (*batch, classes))[index][i]:g}"
