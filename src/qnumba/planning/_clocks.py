"""Bring throughputs and utilizations onto one clock.

Two exporters may sample at different periods, and may stamp the same moment differently. The finer
table is averaged over the other's periods, at whatever offset makes their changes agree best.
Changes, unlike levels, lose their likeness within one sample.
"""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

_REGULAR, _JITTER = 0.7, 0.1  # This share of the steps must be within this share of the usual one.
_MOST_LAG, _PARTS = 120, 20  # Samples, and the parts of one that are tried
_MOST_SAMPLES = 5000  # That are searched
# An offset must leave at most this share of the unexplained variation, and explain as much more as
# this many samples' worth.
_BETTER, _SURE = 0.8, 30
_COVERED = 0.8  # Of a period, for its mean to count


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
        usual = float(np.median(steps))
        return usual if np.mean(abs(steps - usual) <= _JITTER * usual) >= _REGULAR else np.nan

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


def best_offset(fine: Series, coarse: Series, fine_is_busy: bool) -> float:
    """What to add to the coarse table's times to get the fine one's; 0 unless that is clear."""
    step, length = fine.step, coarse.step
    starts, other = coarse.times[:_MOST_SAMPLES], coarse.values[:_MOST_SAMPLES]
    near = fine.times < starts[-1] + (_MOST_LAG + 2) * length
    fine = Series(fine.times[near], fine.values[near]) if near.sum() > 1 else fine

    def score(offset: float) -> float:
        own = fine.means(starts + offset, length, step)
        return _explained(other, own) if fine_is_busy else _explained(own, other)

    a, b = _changes(fine.means(starts, length, step)), _changes(other)
    lags = np.arange(-(most := min(_MOST_LAG, len(a) // 4)), most + 1)
    likeness = [((np.roll(a, -lag, 0).T @ b).clip(0) ** 2).sum() for lag in lags]
    parts = min(round(length / step), _PARTS) if length > 1.5 * step else _PARTS // 2
    offsets = length * (lags[np.argmax(likeness)] + np.arange(1 - parts, parts) / parts)
    scores, usual = np.array([*map(score, offsets)]), score(0)
    gain = scores.max() - usual
    is_clear = gain > (1 - _BETTER) * (1 - usual) and gain * len(a) > _SURE * (1 - scores.max()) + 1
    return float(offsets[scores.argmax()]) * is_clear
