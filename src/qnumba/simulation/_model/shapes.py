"""Turn distributions and measured times into tables whose mean is 1."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, checked
from qnumba._support.dates.times import read_times
from qnumba._support.labels import Labels
from qnumba._support.messages import brief
from qnumba._support.time_text.durations import DefaultUnit
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.mechanisms.shapes import CURVE, LAST_X, SAMPLES, STEPS

from .scipy_distributions import Law, is_distribution, read_law

_CURVE_POINTS = 8193
_STEP_GROWTH, _LONGEST_STEP = 1.001, 2.0**52  # Times this close, relatively, are taken together.
_NEGLIGIBLE = 1e-6  # A chance of a negative time, as a normal distribution has
_RAREST = np.exp(-(LAST_X**2))
_CACHED, _FEW = 100_000, 1000  # Past the first, so few different samples are quicker as steps.
_TAIL_GROUPS = 4  # For each factor of e in the chance of a longer time


class Tail(NamedTuple):
    """A distribution whose mean is 1, in groups of times that are about as rare."""

    times: Floats
    chances: Floats
    beyond: Floats  # The chance of that group or a longer one


class Shapes(NamedTuple):
    """The tables, end to end, and where each class at each stop has its own."""

    values: Floats
    starts: Ints  # (C, stops)
    sizes: Ints  # 0 where it has none
    kinds: Ints
    cvs: Floats
    tails: dict[int, Tail]  # By their starts

    @property
    def has_samples(self) -> bool:
        """Whether any time can be drawn twice."""
        return bool((self.sizes * (self.kinds != CURVE)).any())


def _check_law(name: str, law: Law, needs_variance: bool) -> None:
    """Refuse a distribution that can't be that of a time."""
    if needs_variance and not np.isfinite(law.variance):
        raise ValueError(
            f"{name} has no finite variance, so no run would settle; cut off its tail, or give "
            "measured times"
        )
    negative = law.cdf(-1e-300)
    if negative > _NEGLIGIBLE:
        raise ValueError(f"{name} gives a negative time with the chance {negative:.3g}")


def _steps(law: Law) -> tuple[Floats, Floats]:
    """Return a discrete distribution's times and their chances.

    SciPy's quantiles would take for ever in a long tail, so the steps are taken in growing groups.
    """
    if law.listed is not None:
        times, chances = law.listed
    else:
        assert law.whole_steps is not None
        first = max(law.support[0], law.quantile(1e-14))
        span = min(law.support[1] - first + 1, _LONGEST_STEP)
        count = int(np.log(span) / np.log(_STEP_GROWTH)) + 2
        edges = np.unique(np.r_[0, np.geomspace(1, span, count).round()])
        times = first + (edges[:-1] + edges[1:]) // 2
        with np.errstate(all="ignore"):
            chances = np.nan_to_num(law.whole_steps(times)) * np.diff(edges)
    kept = (chances > 0) & (_beyond(chances) > _RAREST)
    return times[kept].clip(0).astype(float), chances[kept] / chances[kept].sum()


def _beyond(chances: Floats) -> Floats:
    return chances[::-1].cumsum()[::-1]


def _curve(law: Law) -> tuple[Floats, Floats]:
    """The table, and the chance of each of its steps."""
    beyond = np.exp(-(np.linspace(0, LAST_X, _CURVE_POINTS) ** 2))
    with np.errstate(all="ignore"):
        times = law.upper_quantile(beyond)
    return np.fmax.accumulate(np.where(np.isfinite(times), times, 0).clip(0)), -np.diff(beyond)


def _tail(times: Floats, chances: Floats, square: float) -> Tail:
    """Of times in order. What they lack of the true mean ``square`` is a group never drawn."""
    beyond = _beyond(chances)
    starts = np.unique((-_TAIL_GROUPS * np.log(beyond)).astype(np.int64), return_index=True)[1]
    weights, squares = (np.add.reduceat(x, starts) for x in (chances, chances * times**2))
    lacking = square - squares.sum() if square > 1.001 * squares.sum() else 0.0
    return Tail(
        np.r_[np.sqrt(squares / weights), times[-1]],
        np.r_[weights, lacking / times[-1] ** 2],
        np.r_[beyond[starts], _RAREST],
    )


class Table(NamedTuple):
    """One distribution."""

    values: Floats
    kind: int
    cv: float
    tail: Tail
    mean: float  # Of the times that were given


def tabulate(name: str, distribution: Any, needs_variance: bool = True) -> Table:
    """For a distribution, or for measured times."""
    square = 0.0
    if is_distribution(distribution):
        law = read_law(name, distribution)
        _check_law(name, law, needs_variance)
        kind = STEPS if law.whole_steps or law.listed else CURVE
        table, chances = _steps(law) if kind == STEPS else _curve(law)
        if needs_variance and table.any():
            square = 1 + law.variance / law.mean() ** 2
    else:
        measured = read_times(name, distribution, unit=DefaultUnit("s"))
        kind, table = SAMPLES, checked(name, measured.values, NON_NEGATIVE)
        if table.ndim != 1:
            raise ValueError(f"{name} has shape {table.shape}; it must be a list of measured times")
        chances = np.full(table.size, 1 / max(table.size, 1))
        if (
            table.size > _CACHED
            and (distinct := np.unique(table, return_counts=True))[0].size < _FEW
        ):
            kind, table, chances = STEPS, distinct[0], distinct[1] / table.size
    if not table.any():
        raise ValueError(f"{name} must have some times above 0")
    table = table / (longest := table.max())
    times = (table[1:] + table[:-1]) / 2 if kind == CURVE else np.sort(table)
    mean = np.average(times, weights=chances)
    cv = np.sqrt(np.average((times / mean - 1) ** 2, weights=chances))
    table = np.r_[table / mean, -np.log(_beyond(chances))] if kind == STEPS else table / mean
    return Table(
        table, kind, float(cv), _tail(times / mean, chances, square), float(mean * longest)
    )


def check_shapes(given: Any, labels: Labels, classes: int, stops: int) -> Shapes:
    """One that is given for a class replaces one for its station."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise TypeError(
            f"service_distribution is {brief(given)}; give a dict from stations to measured times "
            "or to distributions, like {0: scipy.stats.lognorm(0.5)}"
        )
    places, cvs = np.zeros((3, classes, stops), np.int64), np.zeros((classes, stops))
    tables, tails, argument = [np.empty(0)], {}, "a key of service_distribution"
    for key, value in sorted(given.items(), key=lambda item: isinstance(item[1], Mapping)):
        name, nested = f"service_distribution[{key!r}]", isinstance(value, Mapping)
        c = labels.position(argument, key, CLASS, classes) if nested else slice(None)
        for station, each in value.items() if nested else [(key, value)]:
            k = labels.position(argument, station, STATION, labels.lengths[STATION])
            start = sum(map(len, tables))
            table, kind, cvs[c, k], tails[start], _ = tabulate(
                name + f"[{station!r}]" * nested, each
            )
            places[0, c, k], places[1, c, k], places[2, c, k] = start, table.size, kind
            tables.append(table)
    return Shapes(np.concatenate(tables), places[0], places[1], places[2], cvs, tails)
