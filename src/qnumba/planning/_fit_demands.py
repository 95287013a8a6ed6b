"""``fit_demands``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.extras import optional
from qnumba._support.labels import Labels
from qnumba._support.messages import listing, warn
from qnumba._support.tables import Columns
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._tables import NetworkTables

from ._clocks import late_class
from ._regression import Regression, regress
from ._samples import COUNTER_ADVICE, Samples, not_a_share, only_rises, read_samples

_FEWEST_SAMPLES, _SAMPLES_EACH = 12, 3  # In all, and for each unknown
_SATURATED, _OFTEN = 0.99, 0.05  # A utilization, and a share of the samples
_GLITCHES = 2  # Samples in which a late reading may have swollen both the counts and the busy time
_IDLE = 0.05  # With a lower mean utilization, it is usual for the classes to explain little.
_MOSTLY, _LITTLE = 0.6, 0.3  # Of the load, and of its variation
_ALIKE = 0.95  # The share of a class's variation that the others explain
_VAGUE = 0.25  # A margin, over the station's mean demand


@dataclass(frozen=True, repr=False, eq=False)
class DemandFit(NetworkTables):
    """Service demands, fitted to measurements. They are pandas objects if the columns had names.

    Attributes
    ----------
    service_times : (C, K)
        All the service that one job of a class needs at a station. It is ready for any solver.
    margin : (C, K)
        Each is within this of the truth, with 95% confidence. It is inf if the samples can't tell.
    background : (K,)
        The utilization that no class accounts for.
    r_squared : (K,)
        The share of the utilization's variation that the fit explains, wild samples aside.
    samples, left_out : int
        The rows that were used, and those that lacked a value.
    """

    service_times: Any
    margin: Any
    background: Any
    r_squared: Any
    samples: int
    left_out: int
    _labels: Labels

    def _names(self) -> Labels:
        return self._labels

    def _title(self) -> str:
        title = f"DemandFit from {self.samples} samples"
        return title + f", with {self.left_out} left out" * bool(self.left_out)

    def _tables(self) -> list[Columns]:
        def columns(axes: tuple[str, ...], *names: str) -> Columns:
            return Columns(axes, {name: np.asarray(getattr(self, name)) for name in names})

        axes = (CLASS, STATION)[-np.ndim(self.service_times) :]
        return [
            columns(axes, "service_times", "margin"),
            columns((STATION,), "background", "r_squared"),
        ]


def fit_demands(
    throughput: Any, utilization: Any, *, servers: Any = 1, background: bool = True
) -> DemandFit:
    """Estimate service demands from monitoring data, by the utilization law.

    In each sample, a station's busy servers are the sum of each class's throughput times demand.

    Parameters
    ----------
    throughput : (T, C)
        Each class's completions per unit time. 1-D means one class.
    utilization : (T, K)
        Each station's busy share, from 0 to 1. Two pandas objects are lined up by their times.
        An offset between the two clocks, or a different sampling period, is mended with a warning.
    servers : (K,) or (T, K)
    background : bool
        Whether a station may also be busy with something else, at a constant utilization.

    Notes
    -----
    Rows with a missing value are left out, and wild ones are given no weight. The margins allow for
    rounding, for noise that grows with the load, and for errors that last for some time, if that is
    well under an eighth of the busy samples.

    Examples
    --------
    >>> rates = np.random.default_rng(0).uniform(0, 10, (100, 2))
    >>> qn.fit_demands(rates, rates @ [[0.02], [0.05]] + 0.1).service_times.round(4).tolist()
    [[0.02], [0.05]]
    """
    if not isinstance(background, bool | np.bool_):
        raise TypeError(f"background is {background!r}; give True or False")
    data, labels = read_samples(throughput, utilization, servers), Labels()
    for axis, names in (CLASS, data.classes), (STATION, data.stations):
        if names is not None:
            labels.name_axis(axis, "the columns", names)
    (count, classes), width = data.throughput.shape, data.utilization.shape[1]
    if count < (needed := max(_FEWEST_SAMPLES, _SAMPLES_EACH * (classes + background))):
        raise ValueError(
            f"there are {count} whole samples, and {classes} class(es) need at least {needed}; "
            "measure for longer or more often, or merge classes"
        )
    sizes = data.throughput.max() or 1, data.servers.min(), data.servers.max()
    if not 1e-100 <= min(sizes) <= max(sizes) <= 1e100:
        raise ValueError("throughput or servers is out of range; choose another unit of time")
    fits = [_fit_station(data, k, bool(background), needed, labels) for k in range(width)]
    coefficients, margins, explained = (np.array(each).T for each in [*zip(*fits, strict=True)][:3])
    _warn_if_alike(data.throughput, coefficients[:-1], margins[:-1], bool(background), labels)
    _warn_if_late(data, coefficients[:-1], margins[:-1], labels)
    own = 0 if data.single else slice(-1)
    times, margin = _named(coefficients[own], data), _named(margins[own], data)
    idle, r_squared = _named(coefficients[-1], data), _named(explained, data)
    return DemandFit(times, margin, idle, r_squared, count, data.left_out, labels)


def _fit_station(
    data: Samples, k: int, background: bool, needed: int, labels: Labels
) -> Regression:
    """The last coefficient is the background."""
    busy, name = data.utilization[:, k], labels.describe(STATION, k)
    full = (busy >= _SATURATED) & (busy <= 2 - _SATURATED)
    if np.count_nonzero(~full) < needed:
        warn(
            f"{name} is saturated in nearly every sample, so its demands are only the most that "
            "they can be, with no background; measure it at a lighter load too"
        )
        background, full = False, np.zeros_like(full)
    elif full.mean() > _OFTEN:
        warn(
            f"{name} is saturated in {full.mean():.0%} of the samples, which are left out of its "
            "fit; for a sharper one, measure it at a lighter load"
        )
    x = data.throughput / data.servers[:, [k]]
    fit = regress(np.c_[x, np.full(len(x), float(background))][~full], busy[~full])
    if fit.overfull > _GLITCHES:
        raise ValueError(not_a_share(name, busy))
    if fit.overfull:
        warn(f"{not_a_share(name, busy)}; or if those samples are glitches, make them NaN")
    if not fit.hidden[:-1].any():
        _warn_if_weak(fit, name, float(busy[~full].mean()), data.throughput)
    if fit.hidden[:-1].any():
        c = int(fit.hidden[:-1].argmax())
        warn(
            f"a few samples of {name} are so busy that they were taken for wild. If they are long "
            f"jobs, the demand of {labels.describe(CLASS, c)} is about "
            f"{fit.coefficients[c] + fit.hidden[c]:.3g}, not {fit.coefficients[c]:.3g}. "
            "Average over longer samples, so that each has many jobs"
        )
    return fit


def _warn_if_late(data: Samples, demands: Floats, margins: Floats, labels: Labels) -> None:
    """One column may have a clock of its own. Its demand then comes out near 0."""
    if (demands <= 2 * margins).any() and (late := late_class(data.throughput, data.utilization)):
        c, k, lag = late
        if demands[c, k] <= 2 * margins[c, k]:
            warn(
                f"the throughput of {labels.describe(CLASS, c)} changes {abs(lag)} sample(s) "
                f"{'after' if lag > 0 else 'before'} the utilization of "
                f"{labels.describe(STATION, k)} does, so no demand was found there. If their "
                f"clocks differ, use .shift({-lag}) on the first, or .shift({lag}) on the second"
            )


def _warn_if_weak(fit: Regression, name: str, busy: float, rates: Floats) -> None:
    """A plan sees only the demands, so what they don't explain is missing from it."""
    if busy < _IDLE / 2 or np.isinf(fit.margins).any():
        return
    if (share := fit.coefficients[-1] / busy) > _MOSTLY and busy > _IDLE:
        doubt = f"leaves {min(share, 1):.0%} of its load as background"
    elif fit.r_squared < _LITTLE and fit.margins[:-1] @ rates.mean(0) > _VAGUE * fit.coefficients[
        :-1
    ] @ rates.mean(0):
        doubt = f"explains only {fit.r_squared:.0%} of how its utilization varies"
    else:
        return
    counters = f". {COUNTER_ADVICE.format('throughput')}" * bool(only_rises(rates).any())
    warn(
        f"the fit for {name} {doubt}, so a plan from its demands may be far too small. Look for a "
        f"class that is missing, or for clocks that differ{counters}"
    )


def _warn_if_alike(
    rates: Floats, demands: Floats, margins: Floats, background: bool, labels: Labels
) -> None:
    """Name the classes that the samples can't tell apart, or from the background."""
    usual = rates.mean(0) @ demands / max(rates.mean(0).sum(), 1e-300)
    wide = (margins > _VAGUE * np.maximum(demands, usual)) & (usual > 0)
    vague = (wide | np.isinf(margins)).any(1)
    rates = np.minimum(rates, np.where((top := np.quantile(rates, 0.95, axis=0)) > 0, top, np.inf))
    rates = rates / np.maximum(rates.max(0), 1e-300)
    varying, alike, steady = rates - rates.mean(0), [], []
    for c in np.flatnonzero(vague).tolist():
        own, others = varying[:, c], np.delete(varying, c, 1)
        unexplained = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        if own @ own <= (1 - _ALIKE) ** 2 * rates[:, c] @ rates[:, c]:
            steady.append(labels.label(CLASS, c))
        elif unexplained @ unexplained < (1 - _ALIKE) * own @ own:
            alike.append(c)
        elif np.isinf(margins[c]).any():
            warn(
                f"{labels.describe(CLASS, c)} runs in too few samples for its demands to be known; "
                "see `margin`, and measure for longer"
            )
    if alike:
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(varying, axis=0)
            partners = (abs(varying.T @ varying[:, alike]) / lengths[:, None] / lengths[alike]) ** 2
        group: list[int] = sorted({*alike, *np.flatnonzero((partners > _ALIKE).any(1)).tolist()})
        warn(
            f"the classes {listing([labels.label(CLASS, c) for c in group])} rise and fall "
            "together, so their demands can't be told apart; see `margin`. Merge them, or add "
            "samples with another mix"
        )
    if steady and not background:
        if len(steady) > 1:
            warn(
                f"the throughputs of the classes {listing(steady)} hardly change, so their demands "
                "can't be told apart; merge them, or add samples with another mix"
            )
    elif steady:
        warn(
            f"the throughput of the class(es) {listing(steady)} hardly changes, so their demands "
            "can't be told from the background; add samples at another load, or if there is none, "
            "pass background=False"
        )


def _named(array: Floats, data: Samples) -> Any:
    if data.stations is None and (data.classes is None or array.ndim == 1):
        return array
    pandas = optional("pandas", "pandas")
    if array.ndim == 1:
        return pandas.Series(array, data.stations)
    return pandas.DataFrame(array, data.classes, data.stations)
