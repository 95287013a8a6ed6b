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

from .clocks import late_class
from .regression import OVER_FULL, Regression, are_determined, regress, regress_few
from .samples import COUNTER_ADVICE, Samples, not_a_share, only_rises, read_samples
from .spill import AVERAGED, find_spill

_FEWEST_SAMPLES, _SAMPLES_EACH = 12, 3  # In all, and for each unknown, to show wild ones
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

    Any samples that determine the demands will do. One sample does for one class, with
    ``background=False``. With under 12 samples, or under 3 for each unknown, no sample is
    taken for wild.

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
    needed = max(_FEWEST_SAMPLES, _SAMPLES_EACH * (classes + background))
    if count < needed:
        _require_determined(data, bool(background))
    sizes = data.throughput.max() or 1, data.servers.min(), data.servers.max()
    if not 1e-100 <= min(sizes) <= max(sizes) <= 1e100:
        raise ValueError("throughput or servers is out of range; choose another unit of time")
    fits = [_fit_station(data, k, bool(background), needed, labels) for k in range(width)]
    coefficients = np.array([fit.coefficients for fit in fits]).T
    margins = np.array([fit.margins for fit in fits]).T
    explained = np.array([fit.r_squared for fit in fits])
    _warn_of_zeros(data, labels)
    if count > classes + background:
        _warn_if_alike(data.throughput, coefficients[:-1], margins[:-1], bool(background), labels)
    if count >= needed:
        _warn_if_late(data, coefficients[:-1], margins[:-1], labels)
    own = 0 if data.single else slice(-1)
    times, margin = _named(coefficients[own], data), _named(margins[own], data)
    idle, r_squared = _named(coefficients[-1], data), _named(explained, data)
    return DemandFit(times, margin, idle, r_squared, count, data.left_out, labels)


def _regressors(data: Samples, k: int, background: bool) -> Floats:
    """Return the throughputs for each server of station k, and a last column for the background."""
    rates = data.throughput / data.servers[:, [k]]
    return np.c_[rates, np.full(len(rates), float(background))]


def _require_determined(data: Samples, background: bool) -> None:
    """Refuse a few samples that many different demands would fit equally well."""
    if not len(data.throughput):
        raise ValueError(
            f"each of the {data.left_out} sample(s) lacks a value; leave out any blank column"
        )
    stations = range(data.utilization.shape[1])
    if all(are_determined(_regressors(data, k, background)) for k in stations):
        return
    count, classes = data.throughput.shape
    if are_determined(data.throughput):
        raise ValueError(
            f"the {count} whole sample(s) can't tell the demands from a background load. If the "
            "stations did no other work, pass background=False; if they may have, add a sample at "
            "another load"
        )
    raise ValueError(
        f"the {count} whole sample(s) don't determine the demands of {classes} class(es); add "
        "samples with other mixes of the classes, or merge classes"
    )


def _fit_station(
    data: Samples, k: int, background: bool, needed: int, labels: Labels
) -> Regression:
    """Fit station k's demands, and warn of any doubts. The last coefficient is the background.

    So many samples are ``needed`` to tell which are wild.
    """
    busy, name = data.utilization[:, k], labels.describe(STATION, k)
    x = _regressors(data, k, background)
    is_used = (busy < _SATURATED) | (busy > 2 - _SATURATED)
    are_enough = is_used.sum() >= needed or (is_used.mean() >= 0.5 and are_determined(x[is_used]))
    if not are_enough:
        warn(
            f"{name} is saturated in nearly every sample, so its demands are only the most that "
            "they can be, with no background; measure it at a lighter load too"
        )
        x[:, -1], is_used[:] = 0, True
    elif 1 - is_used.mean() > _OFTEN:
        warn(
            f"{name} is saturated in {1 - is_used.mean():.0%} of the samples, which are left out "
            "of its fit; for a sharper one, measure it at a lighter load"
        )

    x, y = x[is_used], busy[is_used]
    if len(y) < needed and y.max() > OVER_FULL:
        raise ValueError(not_a_share(name, busy))
    fit = regress(x, y) if len(y) >= needed else regress_few(x, y)
    if fit.overfull > _GLITCHES:
        raise ValueError(not_a_share(name, busy))
    if fit.overfull:
        warn(f"{not_a_share(name, busy)}; or if those samples are glitches, make them NaN")
    if fit.hidden[:-1].any():
        _warn_of_long_jobs(fit, name, labels)
        return fit
    _warn_if_weak(fit, name, float(y.mean()), data.throughput)
    return _allowing_for_spill(x, y, fit, name, labels)


def _warn_of_long_jobs(fit: Regression, name: str, labels: Labels) -> None:
    """Warn that samples which were taken for wild may hold much of a class's work."""
    c = int(fit.hidden[:-1].argmax())
    warn(
        f"a few samples of {name} are so busy that they were taken for wild. If they are long "
        f"jobs, the demand of {labels.describe(CLASS, c)} is about "
        f"{fit.coefficients[c] + fit.hidden[c]:.3g}, not {fit.coefficients[c]:.3g}. "
        "Average over longer samples, so that each has many jobs"
    )


def _allowing_for_spill(
    x: Floats, y: Floats, fit: Regression, name: str, labels: Labels
) -> Regression:
    """Widen the margins if work shows in the neighbouring samples, and warn if that is much."""
    spill = find_spill(x, y, fit)
    # A column that is late by whole samples has a warning of its own, with a better cure.
    if spill.is_much[:-1].any() and late_class(x[:, :-1], y[:, None]) is None:
        c = int(spill.is_much.argmax())
        warn(
            f"some of the work of {labels.describe(CLASS, c)} at {name} shows in the neighbouring "
            "samples, as when a clock is off or jobs span two samples. Its demand comes out as "
            f"{fit.coefficients[c]:.3g}, but averages of the samples give {spill.averaged[c]:.3g}, "
            f"so the margin was widened. Average both tables over {AVERAGED} samples or more, as "
            "with .resample(period).mean(), and fit those"
        )
    return fit._replace(margins=spill.margins)


def _warn_of_zeros(data: Samples, labels: Labels) -> None:
    """Warn of a column that is 0 throughout, as that of a broken exporter is."""
    for k in np.flatnonzero(~data.utilization.any(0)).tolist():
        warn(
            f"the utilization of {labels.describe(STATION, k)} is 0 in every sample, so its "
            "demands are 0. If it wasn't measured, or was rounded to 0, leave that column out"
        )
    for c in np.flatnonzero(~data.throughput.any(0)).tolist():
        warn(
            f"the throughput of {labels.describe(CLASS, c)} is 0 in every sample, so its demands "
            "are unknown, and are given as 0. Add samples in which it runs, or leave it out"
        )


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
    """Warn if the demands explain little of a station's load, since a plan sees only those."""
    if busy < _IDLE / 2 or np.isinf(fit.margins).any():
        return
    share = fit.coefficients[-1] / busy
    is_vague = fit.margins[:-1] @ rates.mean(0) > _VAGUE * fit.coefficients[:-1] @ rates.mean(0)
    advice = "Look for a class that is missing, or for clocks that differ"
    if share > _MOSTLY and busy > _IDLE:
        doubt = f"leaves {min(share, 1):.0%} of its load as background"
        advice += ". If the classes do all of its work, pass background=False"
    elif fit.r_squared < _LITTLE and is_vague:
        doubt = f"explains only {fit.r_squared:.0%} of how its utilization varies"
    else:
        return
    if only_rises(rates).any():
        advice += f". {COUNTER_ADVICE.format('throughput')}"
    warn(f"the fit for {name} {doubt}, so a plan from its demands may be far too small. {advice}")


def _warn_if_alike(
    rates: Floats, demands: Floats, margins: Floats, background: bool, labels: Labels
) -> None:
    """Name the classes that the samples can't tell apart, or from the background."""
    usual = rates.mean(0) @ demands / max(rates.mean(0).sum(), 1e-300)
    wide = (margins > _VAGUE * np.maximum(demands, usual)) & (usual > 0)
    vague = (wide | np.isinf(margins)).any(1) & rates.any(0)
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
