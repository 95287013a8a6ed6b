"""Check ``service_distribution``, and turn each one into a table whose mean is 1."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, checked
from qnumba._support.labels import Labels
from qnumba._support.messages import brief
from qnumba._support.times import in_seconds
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.shapes import LAST_X

_CURVE_POINTS, _DISCRETE_POINTS = 8193, 1 << 17
_NEGLIGIBLE = 1e-6  # A chance of a negative time, as a normal distribution has


class Shapes(NamedTuple):
    """The tables, end to end, and where each class at each stop has its own."""

    values: Floats
    starts: Ints  # (C, stops)
    sizes: Ints  # 0 where it has none
    curves: Ints  # 1 for a curve, 0 for samples
    cvs: Floats

    @property
    def has_samples(self) -> bool:
        """Whether any time can be drawn twice."""
        return bool((self.sizes * (1 - self.curves)).any())


def _from_scipy(name: str, distribution: Any) -> tuple[Floats, Floats | None]:
    """The table, and for a curve the chance of each of its steps."""
    if np.ndim(variance := distribution.var()):
        raise ValueError(f"{name} must be one distribution, not a batch")
    if not np.isfinite(variance):
        raise ValueError(
            f"{name} has no finite variance, so no run would settle; cut off its tail, or give "
            "measured times"
        )
    if (negative := distribution.cdf(-1e-300)) > _NEGLIGIBLE:
        raise ValueError(f"{name} gives a negative time with the chance {negative:.3g}")
    if hasattr(distribution, "pmf"):
        levels = (np.arange(_DISCRETE_POINTS) + 0.5) / _DISCRETE_POINTS
        return distribution.ppf(levels).clip(0), None
    beyond = np.exp(-(np.linspace(0, LAST_X, _CURVE_POINTS) ** 2))
    with np.errstate(all="ignore"):
        times = distribution.isf(beyond)
    times = np.fmax.accumulate(np.where(np.isfinite(times), times, 0).clip(0))
    return times, -np.diff(beyond)


def _table(name: str, distribution: Any) -> tuple[Floats, bool, float]:
    """The table, whether it is a curve, and its coefficient of variation."""
    if all(hasattr(distribution, method) for method in ("isf", "ppf", "cdf", "var")):
        if getattr(distribution, "numargs", 0):
            raise TypeError(f"{name} must be frozen with its parameters, as stats.lognorm(0.5) is")
        table, chances = _from_scipy(name, distribution)
    else:
        table, chances = checked(name, in_seconds(name, distribution)[0], NON_NEGATIVE), None
        if table.ndim != 1:
            raise ValueError(f"{name} has shape {table.shape}; it must be a list of measured times")
    if not table.any():
        raise ValueError(f"{name} must have some times above 0")
    table = table / table.max()
    times = table if chances is None else (table[1:] + table[:-1]) / 2
    mean = np.average(times, weights=chances)
    cv = np.sqrt(np.average((times / mean - 1) ** 2, weights=chances))
    return table / mean, chances is not None, float(cv)


def check_shapes(given: Any, labels: Labels, classes: int, stops: int) -> Shapes:
    """One that is given for a class replaces one for its station."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise TypeError(
            f"service_distribution is {brief(given)}; give a dict from stations to measured times "
            "or to distributions, like {0: scipy.stats.lognorm(0.5)}"
        )
    places, cvs = np.zeros((3, classes, stops), np.int64), np.zeros((classes, stops))
    tables, argument = [np.empty(0)], "a key of service_distribution"
    for key, value in sorted(given.items(), key=lambda item: isinstance(item[1], Mapping)):
        name, nested = f"service_distribution[{key!r}]", isinstance(value, Mapping)
        c = labels.position(argument, key, CLASS, classes) if nested else slice(None)
        for station, each in value.items() if nested else [(key, value)]:
            k = labels.position(argument, station, STATION, labels.lengths[STATION])
            table, is_curve, cvs[c, k] = _table(name + f"[{station!r}]" * nested, each)
            places[0, c, k], places[1, c, k] = sum(map(len, tables)), table.size
            places[2, c, k] = is_curve
            tables.append(table)
    return Shapes(np.concatenate(tables), places[0], places[1], places[2], cvs)
