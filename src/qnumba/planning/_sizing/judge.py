"""Whether a plan meets its targets. A simulated one is run only for as long as that is in doubt."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.messages import AccuracyWarning
from qnumba.kernels._compiler.array_types import Floats

from .network import SLACK, Network

GLANCE_CYCLES, _HOPELESS = 30_000, 1.5  # A plan that is then this far over a limit is given up.
_PRECISIONS = 0.08, 0.03, 0.01  # Each is tried while the verdict is in doubt.
CLEAR = 1.5  # Margins
_LOSS_PRECISIONS = 5  # A loss changes much faster with the load than a time, so needs less.
_MOST_CYCLES = 2e7  # For a percentile or a loss, at the usual precision
# Losses come in clumps. With too few for a margin, a run may have met a fifth of the usual number,
# or missed three clumps of a hundred jobs.
_FEW_CLUMPS, _UNSEEN_JOBS = 5, 300


class Verdict(NamedTuple):
    """Each class's time, each station's utilization and each class's loss: (..., C + K + C)."""

    values: Floats
    margins: Floats
    limits: Floats
    result: Any
    caveat: str = ""  # Why a simulation did not converge, such as a jam that may start

    def ratios(self, margins: float = 1) -> Floats:
        """Return each measure over its limit, with so many margins added."""
        with np.errstate(all="ignore"):
            values = self.values + margins * np.where(self.values < np.inf, self.margins, 0)
            ratios = np.where((values > 0) & (self.limits < np.inf), values / self.limits, 0)
        return np.where(self.values == np.inf, np.inf, ratios)

    @property
    def is_met(self) -> Any:
        """For each entry, whether all the targets are met, and their margins too."""
        return self.ratios().max(-1) <= 1

    @property
    def is_missed(self) -> Any:
        """For each entry, whether some target is missed by clearly more than its margin."""
        return self.ratios(-CLEAR).max(-1) > 1

    @property
    def is_held_back(self) -> Any:
        """For each entry, whether it is not met in a run that did not converge."""
        if not self.caveat:
            return np.zeros(self.values.shape[:-1], bool)
        return ~self.is_met & ~np.asarray(self.result.converged)

    def in_doubt(self) -> Any:
        """Return which measures may yet decide an entry's verdict."""
        return (self.ratios(CLEAR) > 1) & ~self.is_missed[..., None]


@dataclass(frozen=True)
class Judge:
    """It gives the verdict on plans for one network."""

    network: Network
    precision: float  # The finest that a simulation is run to
    enough_cycles: float = np.inf  # After a longer run, a plan that is in doubt has missed.

    @classmethod
    def of(cls, network: Network) -> "Judge":
        """Return a judge with the precision that the user gave, or else the usual one."""
        return cls(network, network.option("precision") or _PRECISIONS[-1])

    def sharper(self, verdict: Verdict) -> "Judge | None":
        """Return a finer judge, if that may yet find these targets met and the user allows it."""
        is_fixed = self.network.option("precision") or self.network.option("cycles")
        if is_fixed or self.precision < _PRECISIONS[-1] or not verdict.in_doubt().any():
            return None
        return replace(self, precision=self.precision / 3)

    def __call__(self, plans: Floats, factor: Any = None, glance: bool = True) -> Verdict:
        """Judge some plans. With a ``glance``, the measures of one that is far off are rough."""
        if not self.network.is_simulated or self.network.option("cycles"):
            return self._verdict(plans, factor)
        hopeless = self._glance(plans, factor) if glance else None
        if hopeless is not None:
            return hopeless
        rougher = [each for each in _PRECISIONS if each > self.precision]
        reached = np.inf
        for precision in *rougher, self.precision:
            if reached <= precision:  # The same run would be made again.
                continue
            verdict = self._verdict(plans, factor, precision=precision)
            if verdict.caveat and verdict.is_met.any() and precision > self.precision:
                continue  # A longer run may show that a calm state doesn't last.
            may_settle = np.asarray(verdict.result.converged)[..., None]
            if not verdict.in_doubt().any(where=may_settle) or self._has_run_enough(verdict):
                return verdict
            reached = _precision_reached(verdict.result)
        while cycles := self._more_cycles(verdict):
            verdict = self._verdict(plans, factor, precision=self.precision, cycles=cycles)
        return verdict

    def _has_run_enough(self, verdict: Verdict) -> bool:
        return bool(np.max(verdict.result.cycles) > self.enough_cycles)

    def _verdict(self, plans: Floats, factor: Any, **run_length: Any) -> Verdict:
        """Solve or simulate once. The caller repeats any warning that matters."""
        with warnings.catch_warnings(record=True, action="always") as heard:
            result = self.network.solve(plans, factor, **run_length)
        verdict = self.read(result, plans, factor)
        doubts = [str(each.message) for each in heard if each.category is AccuracyWarning]
        if not (doubts and self.network.is_simulated):
            return verdict
        margins = verdict.margins.copy()
        if self.network.option("retries") is not None:
            # A jam may start, so the few losses that were seen are no bound on them.
            losses = margins[..., -self.network.jobs.shape[-1] :]
            has_converged = np.asarray(result.converged)[..., None]
            np.copyto(losses, self.network.losses(result.margin), where=~has_converged)
        caveat = doubts[0].removesuffix("; see the result's `converged`")
        return verdict._replace(margins=margins, caveat=caveat)

    def read(
        self,
        result: Any,
        plans: Floats,
        factor: Any = None,
        times: Callable[[Any], Floats] | None = None,
    ) -> Verdict:
        """Return the verdict on a result. ``times`` reads other times than the targets' own."""
        network, targets = self.network, self.network.targets
        times = times or network.times
        with warnings.catch_warnings(action="ignore"):  # The quantiles are one for each class.
            own_times = times(result)
            time_margins = times(result.margin) if network.is_simulated else np.zeros(1)
        # Whole servers and jobs may meet a target exactly. A rate can always be a little less.
        if factor is None or not network.rates.any():
            own_times = own_times / SLACK
        endless = np.isinf(network.per_class(result.class_response_time))
        busy = result.station_utilization
        values = [np.where(endless, np.inf, own_times), busy / SLACK, network.losses(result)]

        margins = [time_margins, np.zeros(1), np.zeros(1)]
        if network.is_simulated:
            margins[1] = np.minimum(result.margin.station_utilization, (1 - busy).clip(0) / CLEAR)
            margins[2] = self._loss_margins(result)

        limits = [
            targets.time,
            np.where(plans < np.inf, targets.utilization, np.inf),
            np.where(targets.loss < 1, targets.loss, np.inf),
        ]
        batch = np.broadcast_shapes(*(np.shape(each)[:-1] for each in values + limits))
        shapes = [batch + each.shape[-1:] for each in values]

        def joined(parts: list[Any]) -> Floats:
            return np.concatenate([*map(np.broadcast_to, parts, shapes)], -1)

        return Verdict(joined(values), joined(margins), joined(limits), result)

    def _loss_margins(self, result: Any) -> Floats:
        """Return the losses' margins, with a bound in place of one that is inf."""
        network = self.network
        share, margin = network.losses(result), network.losses(result.margin)
        flows = network.per_class(result.class_throughput) / (1 - share).clip(1e-300)
        with np.errstate(all="ignore"):
            jobs = np.asarray(result.cycles)[..., None] * flows / flows.sum(-1, keepdims=True)
            unseen = np.fmin(_UNSEEN_JOBS / jobs, 1)
        return np.where(margin < np.inf, margin, (_FEW_CLUMPS - 1) * share + unseen)

    def _glance(self, plans: Floats, factor: Any) -> Verdict | None:
        """Return the verdict of a short run if every entry is far too slow, or else None.

        A short run has only means, but a percentile is seldom far below the mean.
        """
        network, quantile = self.network, self.network.targets.quantile
        with warnings.catch_warnings(action="ignore"):
            result = network.solve(plans, factor, cycles=GLANCE_CYCLES)
        share = 1 if quantile is None else np.minimum(2 * quantile, 1) ** 4

        def least_times(figures: Any) -> Floats:
            return share * network.per_class(figures.class_response_time)

        verdict = self.read(result, plans, factor, least_times)
        is_time = np.arange(verdict.values.shape[-1]) < network.jobs.shape[-1]
        is_late = (verdict.ratios(-1) > _HOPELESS).any(-1, where=is_time)
        may_be_overloaded = self._may_be_overloaded(result, plans)
        if not (is_late | may_be_overloaded).all():
            return None
        values = np.where(may_be_overloaded[..., None] & is_time, np.inf, verdict.values)
        return verdict._replace(values=values, margins=np.zeros(values.shape))

    def _may_be_overloaded(self, result: Any, plans: Floats) -> Any:
        """Return for each entry whether some unlimited line has no spare time that a run can show.

        ``simulate`` knows the loads, unless a capacity elsewhere hides them. Then a line that is
        just at its limit would be run for as long as is allowed.
        """
        network = self.network
        is_hidden = network.option("capacity") is not None and network.option("patience") is None
        if network.jobs.any() or not is_hidden:
            return np.zeros(np.shape(result.converged), bool)
        margins = np.nan_to_num(result.margin.station_utilization, posinf=0)
        is_unlimited = (network.capacities() == np.inf) & (plans < np.inf)
        return (is_unlimited & (result.station_utilization + margins >= 1)).any(-1)

    def _more_cycles(self, verdict: Verdict) -> int:
        """Return the cycles of a longer run, or 0 if none is wanted.

        A run's precision is that of the means. Percentiles and losses may need more cycles.
        """
        wanted = np.full(verdict.values.shape[-1], self.precision)
        wanted[-self.network.jobs.shape[-1] :] *= _LOSS_PRECISIONS
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(verdict.margins / (wanted * verdict.limits), posinf=0)
        excess = np.where(np.isinf(verdict.margins), np.inf, excess)[verdict.in_doubt()]
        most = _MOST_CYCLES * max(_PRECISIONS[-1] / self.precision, 1)
        done = np.max(verdict.result.cycles)
        if excess.max(initial=0) <= 1 or 2 * done > most or self._has_run_enough(verdict):
            return 0
        growth = np.clip(1.2 * min(excess.max(), 9) ** 2, 2, 8)
        return int(min(done * growth, most, 2 * self.enough_cycles))


def _precision_reached(result: Any) -> float:
    """Return the largest margin of any class's response time, over that time."""
    times, margins = result.class_response_time, result.margin.class_response_time
    is_finite = (times > 0) & (times < np.inf)
    return float(np.max(margins / np.where(is_finite, times, 1)))
