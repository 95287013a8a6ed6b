"""The ways to divide a population among classes."""

from __future__ import annotations

import math

import numpy as np

from qnumba._support.checks import COUNT, POSITIVE_COUNT, checked_scalar
from qnumba._support.limits import Cost, require
from qnumba.kernels._compiler.array_types import Floats, Ints

# Seconds, measured.
_CLASS_SECONDS, _BYTE_SECONDS = 1e-5, 2e-9  # To list mixes: for each class, and each byte
COUNTING_SECONDS = 2e-7  # To count them: for each class and number of jobs


def population_mixes(total: int, classes: int, *, step: int = 1) -> Ints:
    """List every way to divide ``total`` jobs among ``classes`` classes.

    Parameters
    ----------
    total : int
        The jobs in each mix.
    classes : int
        At least 1.
    step : int
        All classes but the last take multiples of this; the last takes the rest.

    Returns
    -------
    (mixes, classes) array of int
        In lexicographic order. Each row sums to ``total``.

    Examples
    --------
    >>> qn.population_mixes(4, 2, step=2).tolist()
    [[0, 4], [2, 2], [4, 0]]
    """
    total = int(checked_scalar("total", total, COUNT))
    classes = int(checked_scalar("classes", classes, POSITIVE_COUNT))
    step = int(checked_scalar("step", step, POSITIVE_COUNT))
    units = total // step
    fewer = min(units, classes - 1)
    count = min(math.comb(units + classes - 1, fewer), 10**200) if fewer < 700 else 10**200
    size = 8.0 * count * classes
    require(
        Cost(_CLASS_SECONDS * classes + _BYTE_SECONDS * size, 2 * size),
        f"a list of {count:.3g} mixes",
        "use a larger step",
    )
    mixes = bounded_mixes(units, np.full(classes, units)) * step
    mixes[:, -1] += total % step
    return mixes


def bounded_mixes(total: int, limits: Ints) -> Ints:
    """The mixes of ``total`` jobs with at most ``limits[c]`` in class c, lexicographically."""
    room = np.cumsum(limits[::-1])[::-1] - limits  # What the classes after each can take.
    left, levels = np.array([total]), []
    for limit, after in zip(limits, room, strict=True):
        least = np.maximum(left - after, 0)
        choices = np.maximum(np.minimum(left, limit) - least + 1, 0)
        parent = np.repeat(np.arange(left.size), choices)
        jobs = np.arange(parent.size) + (least + choices - np.cumsum(choices))[parent]
        left = left[parent] - jobs
        levels.append((parent, jobs))
    mixes, rows = np.empty((left.size, len(levels)), np.int64), np.arange(left.size)
    for c, (parent, jobs) in reversed(list(enumerate(levels))):
        mixes[:, c], rows = jobs[rows], parent[rows]
    return mixes


def count_mixes(limits: Ints, total: int) -> Floats:
    """counts[c, n] is the number of mixes of n jobs over classes 0…c, within their limits."""
    counts = np.zeros((len(limits), total + 1))
    row = (np.arange(total + 1) == 0).astype(object)  # Python's integers, which never overflow.
    for c, limit in enumerate(limits):
        row = np.cumsum(row + 0)
        row[limit + 1 :] -= row[: max(total - limit, 0)].copy()
        counts[c] = np.minimum(row, 10**300)
    return counts
