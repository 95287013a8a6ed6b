"""``fit_demands``, which estimates service demands from monitoring data, and its ``DemandFit``.

Each station's utilization is fitted to the classes' throughputs on its own. In the shapes, T counts
the samples, C the classes and K the stations. A *wild* sample is an outlier, which gets no weight.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.extras import optional
from qnumba._support.labels import Labels
from qnumba._support.messages import warn
from qnumba._support.tables import Columns
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._tables import NetworkTables

from .clocks import late_class
from .doubts import (
    warn_if_alike,
    warn_if_late,
    warn_if_weak,
    warn_of_long_jobs,
    warn_of_spill,
    warn_of_zeros,
)
from .regression import OVER_FULL, Regression, are_determined, regress, regress_few
from .samples import Samples, not_a_share, read_samples
from .spill import find_spill

_FEWEST_SAMPLES = 12  # To show which samples are wild, a fit needs so many in all,
_SAMPLES_EACH = 3  # and so many for each unknown.
_SATURATED = 0.99  # A station is saturated in a sample from this utilization to as far above 1.
_OFTEN = 0.05  # There is a warning if a station is saturated in over this share of the samples.
_GLITCHES = 2  # In so many samples, a late reading may have swollen the counts and the busy time.


@dataclass(frozen=True, repr=False, eq=False)
class DemandFit(NetworkTables):
    """Service demands, fitted to measurements. They are pandas objects if the columns had names.

    Attributes
    ----------
    service_times : (C, K)
        All the service that one job of a class needs at a station. It is ready for any solver.
    margin : (C, K)
        Each demand is within this of the truth, with 95% confidence. It is inf if the samples can't
        tell.
    background : (K,)
        The utilization that no class accounts for.
    r_squared : (K,)
        The share of the utilization's variation that the fit explains, outliers aside.
    samples, left_out : int
        The rows that were used, and those that lacked a value.
    """

    service_times: Any
    margin: Any
    background: Any
    r_squared: Any
    samples: int
    left_out: int
    _labels: Labels  # The names of the classes and stations

    def _names(self) -> Labels:
        """Return the names of the classes and stations."""
        return self._labels

    def _title(self) -> str:
        """Return the line above the printed tables, which counts the samples."""
        title = f"DemandFit from {self.samples} samples"
        if self.left_out:
            title += f", with {self.left_out} left out"
        return title

    def _tables(self) -> list[Columns]:
        """Return the tables that are printed: of the demands, and of each station's fit."""

        def table(axes: tuple[str, ...], *names: str) -> Columns:
            """Return a table with a column for each of the named attributes."""
            return Columns(axes, {name: np.asarray(getattr(self, name)) for name in names})

        has_classes = np.ndim(self.service_times) > 1
        demand_axes = (CLASS, STATION) if has_classes else (STATION,)
        return [
            table(demand_axes, "service_times", "margin"),
            table((STATION,), "background", "r_squared"),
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
        Each station's servers, which may change from sample to sample.
    background : bool
        Whether a station may also be busy with something else, at a constant utilization.

    Notes
    -----
    Rows with a missing value are left out, and outliers are given no weight. The margins allow for
    rounding, for noise that grows with the load, and for errors that last for some time, if that is
    well under an eighth of the busy samples.

    Any samples that determine the demands will do. One sample does for one class, with
    ``background=False``. With under 12 samples, or under 3 for each unknown, no sample is
    taken for an outlier.

    Examples
    --------
    >>> rates = np.random.default_rng(0).uniform(0, 10, (100, 2))
    >>> qn.fit_demands(rates, rates @ [[0.02], [0.05]] + 0.1).service_times.round(4).tolist()
    [[0.02], [0.05]]
    """
    if not isinstance(background, bool | np.bool_):
        raise TypeError(f"background is {background!r}; give True or False")
    background = bool(background)
    samples = read_samples(throughput, utilization, servers)
    labels = _labels_of(samples)

    sample_count, class_count = samples.throughput.shape
    unknowns = class_count + 1 if background else class_count
    needed = max(_FEWEST_SAMPLES, _SAMPLES_EACH * unknowns)
    if sample_count < needed:
        _require_determined(samples, background)
    _require_in_range(samples)

    stations = range(samples.utilization.shape[1])
    fits = [_fit_station(samples, k, background, needed, labels) for k in stations]
    # These have a row for each class, and a last row for the background.
    coefficients = np.array([fit.coefficients for fit in fits]).T
    margins = np.array([fit.margins for fit in fits]).T
    r_squared = np.array([fit.r_squared for fit in fits])

    warn_of_zeros(samples, labels)
    if sample_count > unknowns:
        warn_if_alike(samples.throughput, coefficients[:-1], margins[:-1], background, labels)
    if sample_count >= needed:
        warn_if_late(samples, coefficients[:-1], margins[:-1], labels)

    class_rows = 0 if samples.single else slice(-1)
    return DemandFit(
        service_times=_with_names(coefficients[class_rows], samples),
        margin=_with_names(margins[class_rows], samples),
        background=_with_names(coefficients[-1], samples),
        r_squared=_with_names(r_squared, samples),
        samples=sample_count,
        left_out=samples.left_out,
        _labels=labels,
    )


def _labels_of(samples: Samples) -> Labels:
    """Return any names that the tables' columns give to the classes and the stations."""
    labels = Labels()
    if samples.classes is not None:
        labels.name_axis(CLASS, "the columns", samples.classes)
    if samples.stations is not None:
        labels.name_axis(STATION, "the columns", samples.stations)
    return labels


def _regressors(samples: Samples, k: int, background: bool) -> Floats:
    """Return the columns that station k's utilization is fitted to: (samples, classes + 1).

    The first columns are the classes' throughputs, divided by the station's servers. The last is
    for the background, a constant utilization that no class accounts for. It is all ones if a
    ``background`` is fitted, and all zeros if not.
    """
    rates = samples.throughput / samples.servers[:, [k]]
    return np.c_[rates, np.full(len(rates), float(background))]


def _require_determined(samples: Samples, background: bool) -> None:
    """Raise if there are no samples, or if many different demands would fit them equally well.

    ``background`` is whether the fit also has a constant utilization that no class accounts for.
    """
    sample_count, class_count = samples.throughput.shape
    if not sample_count:
        raise ValueError(
            f"each of the {samples.left_out} sample(s) lacks a value; leave out any blank column"
        )

    stations = range(samples.utilization.shape[1])
    if all(are_determined(_regressors(samples, k, background)) for k in stations):
        return
    if are_determined(samples.throughput):
        raise ValueError(
            f"the {sample_count} whole sample(s) can't tell the demands from a background load. If "
            "the stations did no other work, pass background=False; if they may have, add a sample "
            "at another load"
        )
    raise ValueError(
        f"the {sample_count} whole sample(s) don't determine the demands of {class_count} "
        "class(es); add samples with other mixes of the classes, or merge classes"
    )


def _require_in_range(samples: Samples) -> None:
    """Refuse throughputs or servers so large or small that a fit would overflow or underflow."""
    sizes = samples.throughput.max() or 1, samples.servers.min(), samples.servers.max()
    if not 1e-100 <= min(sizes) <= max(sizes) <= 1e100:
        raise ValueError("throughput or servers is out of range; choose another unit of time")


def _fit_station(
    samples: Samples, k: int, background: bool, needed: int, labels: Labels
) -> Regression:
    """Fit the classes' demands at station k, and warn of any doubts.

    The fit has a coefficient for each class. Its last one is a constant utilization that no class
    accounts for, which is 0 unless ``background`` is true. ``needed`` is the fewest samples among
    which outliers can be found, and fewer get a plain fit. Raise if the utilizations are too far
    over 1 to be shares.
    """
    station = labels.describe(STATION, k)
    busy = samples.utilization[:, k]
    x, y = _without_saturation(_regressors(samples, k, background), busy, needed, station)

    if len(y) >= needed:
        fit = regress(x, y)
    elif y.max() > OVER_FULL:
        raise ValueError(not_a_share(station, busy))
    else:
        fit = regress_few(x, y)

    if fit.overfull > _GLITCHES:
        raise ValueError(not_a_share(station, busy))
    if fit.overfull:
        warn(f"{not_a_share(station, busy)}; or if those samples are glitches, make them NaN")
    if fit.hidden[:-1].any():
        warn_of_long_jobs(fit, station, labels)
        return fit
    warn_if_weak(fit, station, float(y.mean()), samples.throughput)

    spill = find_spill(x, y, fit)
    rates = x[:, :-1]
    # A column that is late by whole samples has a warning of its own, with a better cure.
    if spill.is_much[:-1].any() and late_class(rates, y[:, None]) is None:
        warn_of_spill(fit, spill, station, labels)
    return fit._replace(margins=spill.margins)


def _without_saturation(
    regressors: Floats, busy: Floats, needed: int, station: str
) -> tuple[Floats, Floats]:
    """Return a station's regressors and utilizations, without the samples in which it is saturated.

    ``busy`` has the utilizations, and ``station`` names the station in warnings. The samples that
    remain are enough if they number at least ``needed``, or if they are at least half of all the
    samples and determine the demands. Otherwise all are kept, with a warning, and the last column
    of ``regressors``, which is the background's, is set to 0 in place.
    """
    # A utilization well over 1 is a faulty reading and not saturation. It is dealt with later.
    is_used = (busy < _SATURATED) | (busy > 2 - _SATURATED)
    share_used = is_used.mean()
    are_many = is_used.sum() >= needed
    are_enough = are_many or (share_used >= 0.5 and are_determined(regressors[is_used]))

    if not are_enough:
        warn(
            f"{station} is saturated in nearly every sample, so its demands are only the most that "
            "they can be, with no background; measure it at a lighter load too"
        )
        regressors[:, -1] = 0
        is_used[:] = True
    elif 1 - share_used > _OFTEN:
        warn(
            f"{station} is saturated in {1 - share_used:.0%} of the samples, which are left out "
            "of its fit; for a sharper one, measure it at a lighter load"
        )
    return regressors[is_used], busy[is_used]


def _with_names(array: Floats, samples: Samples) -> Any:
    """Return an array as a pandas object, if the samples have names for any of its axes.

    ``array`` is (stations,) or (classes, stations). With no names, it is returned as it is.
    """
    has_class_names = array.ndim > 1 and samples.classes is not None
    if samples.stations is None and not has_class_names:
        return array

    pandas = optional("pandas", "pandas")
    if array.ndim == 1:
        return pandas.Series(array, samples.stations)
    return pandas.DataFrame(array, samples.classes, samples.stations)
