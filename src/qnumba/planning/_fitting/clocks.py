"""Bring throughputs and utilizations onto one clock.

Two exporters may sample at different periods, and may stamp the same moment differently. The finer
table is averaged over the other's periods, at whatever offset makes their changes agree best.
Changes, unlike levels, lose their likeness within one sample.
"""

from typing import Any, NamedTuple

import numpy as np

from qnumba._support.dates.times import label_times
from qnumba._support.matching import is_default
from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats

from .tables import Table

_REGULAR, _JITTER = 0.7, 0.1  # This share of the steps must be within this share of the usual one.
_MOST_LAG, _PARTS = 120, 20  # Samples, and the parts of one that are tried
_MOST_SAMPLES = 5000  # That are searched
# An offset must leave at most this share of the unexplained variation, and explain as much more as
# this many samples' worth.
_BETTER, _SURE = 0.8, 30
_LEAST_LAG, _BETTER_FIT = 0.15, 0.9  # It must also be this much of a sample, and cut the errors so.
# A late class's correlation, in deviations, over that with no lag, and in itself
_CLEAR, _CLEARER, _LIKE = 6, 5, 0.25
_MOST_MISSING = 0.03  # Of a table's rows
_COVERED = 0.8  # Of a period, for its mean to count
_UNLIKE = 1.4  # Sampling periods, in this ratio
_LARGEST = 1e100  # Larger values are refused, or wild.
_FEWEST = 11  # Samples, to show an offset


class Series(NamedTuple):
    """A table with its times, in order."""

    times: Floats
    values: Floats  # (T, columns)

    @property
    def step(self) -> float:
        """The sampling period; NaN if there is none."""
        steps = np.diff(self.times)
        if not steps.size or steps.min() <= 0:
            return np.nan
        usual = float(np.quantile(steps, 0.1, method="lower"))
        counts = (steps / usual).round().clip(1)  # Some rows may be missing.
        on_time = abs(steps - counts * usual) <= _JITTER * usual
        return float(np.median((steps / counts)[on_time])) if on_time.mean() >= _REGULAR else np.nan

    def means(self, starts: Floats, length: float, step: float) -> Floats:
        """Over periods of this length. Each sample stands for one ``step`` from its time."""
        ends = np.minimum(self.times + step, np.r_[self.times[1:], np.inf])
        edges, known = np.c_[self.times, ends].ravel(), ~np.isnan(self.values).any(1, keepdims=True)
        amounts = np.where(known, np.c_[self.values, known], 0) * (ends - self.times)[:, None]
        totals = np.repeat(np.r_[0 * amounts[:1], amounts.cumsum(0)], 2, 0)[1:-1]
        sums = np.array(
            [np.interp(starts + length, edges, x) - np.interp(starts, edges, x) for x in totals.T]
        )
        return (sums[:-1].clip(0) / np.where(sums[-1] >= _COVERED * length, sums[-1], np.nan)).T


def _changes(values: Floats) -> Floats:
    """Scaled, and with wild ones cut down. Unknown ones are 0."""
    changes = np.nan_to_num(np.diff(values, axis=0))
    usual = [np.quantile(each[each > 0], 0.9) if each.any() else 1 for each in abs(changes).T]
    changes = changes.clip(np.multiply(usual, -2), np.multiply(usual, 2)) / usual
    changes -= changes.mean(0)
    sizes = np.linalg.norm(changes, axis=0)  # Those of a steady ramp are only rounding.
    return changes / np.where(sizes > 1e-6 * len(changes) ** 0.5, sizes, np.inf)


def _explained(rates: Floats, busy: Floats) -> float:
    """The share of the utilizations' changes that those of the throughputs explain."""
    x, y = _changes(rates), _changes(busy)
    return float(
        ((x @ np.linalg.lstsq(x, y, rcond=1e-6)[0].clip(0)) * y).sum() / max((y * y).sum(), 1)
    )


def misfit(rates: Floats, busy: Floats) -> float:
    """The mean size of the errors that plain least squares leaves; inf with too few samples."""
    known = ~np.isnan(np.c_[rates, busy]).any(1)
    if known.sum() < _FEWEST:
        return np.inf
    x, y = np.c_[rates, np.ones(known.size)][known], busy[known]
    x = x / abs(x).max(0).clip(1e-300)
    return float(abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]).mean())


def _best_offset(fine: Series, coarse: Series, fine_is_busy: bool) -> float:
    """What to add to the coarse table's times to get the fine one's; 0 unless that is clear."""
    step, length = fine.step, coarse.step
    starts, other = coarse.times[:_MOST_SAMPLES], coarse.values[:_MOST_SAMPLES]
    near = fine.times < starts[-1] + (_MOST_LAG + 2) * length
    fine = Series(fine.times[near], fine.values[near]) if near.sum() > 1 else fine

    def pair(offset: float) -> tuple[Floats, Floats]:
        own = fine.means(starts + offset, length, step)
        return (other, own) if fine_is_busy else (own, other)

    def score(offset: float) -> float:
        return _explained(*pair(offset))

    a, b = _changes(fine.means(starts, length, step)), _changes(other)
    lags = np.arange(-(most := min(_MOST_LAG, len(a) // 4)), most + 1)
    likeness = [((np.roll(a, -lag, 0).T @ b).clip(0) ** 2).sum() for lag in lags]
    parts = min(round(length / step), _PARTS) if length > 1.5 * step else _PARTS // 2
    offsets = length * (lags[np.argmax(likeness)] + np.arange(1 - parts, parts) / parts)
    scores, usual = np.array([*map(score, offsets)]), score(0)
    gain = scores.max() - usual
    is_clear = gain > (1 - _BETTER) * (1 - usual) and gain * len(a) > _SURE * (1 - scores.max()) + 1
    best = float(offsets[scores.argmax()])
    if not is_clear or abs(best) < _LEAST_LAG * length:
        return 0.0
    # A smooth load's changes can agree by chance, and there an offset does no harm.
    before, after = (misfit(*pair(offset)) for offset in (0, best))
    return best if after < _BETTER_FIT * before else 0.0


def late_class(rates: Floats, busy: Floats) -> tuple[int, int, int] | None:
    """A class and a station whose changes agree only if the class's are moved back so many rows."""
    x, y = _changes(rates[:_MOST_SAMPLES]), _changes(busy[:_MOST_SAMPLES])
    lags = np.arange(-(most := min(_MOST_LAG, len(x) // 4)), most + 1)
    likeness = np.array([np.roll(x, -lag, 0).T @ y for lag in lags])
    clear = likeness.max(0) > np.maximum(_CLEAR / np.sqrt(len(x)), _CLEARER * likeness[most])
    if not (clear := clear & (likeness.max(0) > _LIKE)).any():
        return None
    c, k = np.argwhere(clear)[0].tolist()
    return c, k, int(lags[likeness[:, c, k].argmax()])


def _series(table: Table) -> tuple[Series, Any, str] | None:
    """In order of time, with that order and the times' unit; None if the rows aren't times."""
    rows = table.rows
    if not hasattr(rows, "get_indexer") or is_default(rows):
        times, unit = np.arange(len(table.values), dtype=float), " sample(s)"
    elif rows.dtype.kind in "iuf":
        times, unit = rows.to_numpy(float), " unit(s)"
    elif found := label_times(rows):
        times, unit = found.values, " s"
    else:
        return None
    order = times.argsort(kind="stable")
    return Series(times[order], table.values[order]), order, unit


def on_one_clock(tables: dict[str, Table]) -> dict[str, Table]:
    """The throughput and the utilization, with one sampling period and no offset."""
    found = {name: each for name, table in tables.items() if (each := _series(table))}
    if any((table.values > _LARGEST).any() for table in tables.values()):
        return tables
    steps = {name: each[0].step for name, each in found.items()}
    if (
        len(found) < 2
        or len({each[2] for each in found.values()}) > 1
        or np.isnan([*steps.values()]).any()
    ):
        return tables
    finer = steps["utilization"] * _UNLIKE < steps["throughput"]
    moved, kept = ("utilization", "throughput") if finer else ("throughput", "utilization")
    (fine, _, unit), (coarse, order, _) = found[moved], found[kept]
    unlike = steps[moved] * _UNLIKE < steps[kept]
    if coarse.times.size < _FEWEST or not (unlike or np.isin(coarse.times, fine.times).any()):
        return tables
    if fine.times[0] > coarse.times[-1] or coarse.times[0] > fine.times[-1]:
        return tables
    missing = 1 - fine.times.size / (np.ptp(fine.times) / steps[moved] + 1)
    if (
        unlike
        and not finer
        and missing > _MOST_MISSING
        and np.nan_to_num(fine.values, nan=1).any(1).all()
    ):
        raise ValueError(
            f"throughput is sampled every {steps[moved]:g}{unit}, more often than utilization, but "
            f"lacks {missing:.0%} of its rows, and none is 0. If those had no jobs, add them with "
            ".asfreq(period, fill_value=0); if they are unknown, with .asfreq(period)"
        )
    if unit == " sample(s)" and fine.times.size != coarse.times.size:
        return tables
    if not ((offset := _best_offset(fine, coarse, finer)) or unlike):
        return tables
    done = unlike * [
        f"{moved} is sampled every {steps[moved]:g}{unit} and {kept} every {steps[kept]:g}, so the "
        "first was averaged over the second's periods"
    ] + bool(offset) * [
        f"the clock of {kept} is {abs(offset):.3g}{unit} {'late' if offset < 0 else 'early'} "
        f"against that of {moved}, going by when they change, so they were moved to match"
    ]
    warn("; and ".join(done))
    values = np.empty((order.size, fine.values.shape[1]))
    values[order] = fine.means(coarse.times + offset, steps[kept], steps[moved])
    return tables | {moved: tables[moved]._replace(values=values, rows=tables[kept].rows)}
