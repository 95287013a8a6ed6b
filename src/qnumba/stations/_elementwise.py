"""Run a station kernel like a ufunc: broadcast, spread over threads, and name a bad entry."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import (
    Index,
    Rule,
    as_plain,
    broadcast_shape,
    checked,
    unravel,
)
from qnumba._support.labels import NO_LABELS, Labels
from qnumba._support.limits import Cost, require, require_memory
from qnumba._support.workers import INTERRUPTIBLE_SECONDS, UNTRACKED, Workers
from qnumba.kernels._compiler.array_types import Floats, Ints

_WORTH_NO_COPY = 10_000  # Entries; a longer argument is checked in its place in the table.

_SAMPLE = 4000  # Entries. A larger batch is costed from a sample, which may miss slow ones.
_MOST_TERMS = 1e7  # On each side of a sum's peak, for the cost models.
_SPEEDUP_TERM, _PASS_SECONDS = 2e-8, 1e-4  # For each rate of a speedup, and for a pass; measured

Arguments = dict[str, tuple[Values, Rule]]


class PerDay(NamedTuple):
    """An argument that lacks the last axis."""

    value: Values


class Table(NamedTuple):
    """Checked arguments: a row for each argument and a column for each entry of the batch."""

    rows: Floats
    shape: Index
    labels: Labels = NO_LABELS
    order: Any = slice(None)  # Of the last axis in time, if that is a day's periods


class Formula(NamedTuple):
    """A kernel, and what it takes to run it."""

    kernel: Callable[..., int]  # (table, out, start, stop, progress, *shared) -> a bad entry, or -1
    outputs: int
    seconds: Callable[..., Any]  # The time for an entry, from its arguments, as numbers or arrays
    error_message: Callable[..., str | ValueError]  # What is wrong with a bad entry
    passes: int = 0  # With a speedup, the times that it may step through a job's Markov chain
    unsure: bool = False  # An entry may take far longer than ``seconds`` says.

    def with_speedup(self, rates: int) -> "Formula":
        """Add the time for a table of this length."""
        more = _SPEEDUP_TERM * rates + _PASS_SECONDS * self.passes
        return self._replace(seconds=lambda *row: self.seconds(*row) + more, unsure=self.passes > 0)


def tabulate(
    arguments: Arguments, known: Labels = NO_LABELS, defaults: dict[str, float] | None = None
) -> Table:
    """Check and broadcast the arguments, lined up with any labels that are already ``known``.

    ``defaults`` are for the entries that a dict leaves out.
    """
    numbers = [as_plain(value, rule) for value, rule in arguments.values()]
    if None not in numbers:
        return Table(np.array(numbers)[:, None], ())
    labels, defaults = Labels(known), defaults or {}
    arrays = {
        name: _take_off(labels, name, value, defaults.get(name))
        for name, (value, _) in arguments.items()
    }
    shape = broadcast_shape({name: array.shape for name, array in arrays.items()})
    size = math.prod(shape)
    require_memory(8.0 * size * (len(arrays) + 9), f"a batch of shape {shape}", "solve it in parts")
    rows = np.empty((len(arrays), *shape))
    for i, (name, array) in enumerate(arrays.items()):
        rule = arguments[name][1]
        if array.shape == shape and size > _WORTH_NO_COPY:
            checked(name, array, rule, out=rows[i], place=labels.subscript)
        else:
            rows[i] = labels.checked(name, array, rule, ())
    return Table(rows.reshape(len(arrays), size), shape, labels)


def _take_off(labels: Labels, name: str, value: Any, default: float | None) -> Any:
    if not isinstance(value, PerDay):
        return labels.take_off(name, value, (), default)
    array = labels.take_off(name, value.value, (), default, lacking=1)
    return array[..., None] if array.ndim else array


def evaluate(formula: Formula, table: Table, *shared: object) -> Sequence[Any]:
    """Return the formula's outputs: floats for scalar arguments, or else arrays.

    ``shared`` are more arguments for the kernel, the same for every entry.
    """
    rows, count = table.rows, table.rows.shape[1]
    out = np.empty((formula.outputs, count))
    alone = count == 1 and not formula.unsure
    if alone and formula.seconds(*rows.ravel().tolist()) < INTERRUPTIBLE_SECONDS:
        fault = formula.kernel(rows, out, 0, 1, UNTRACKED, *shared)
    else:
        fault = _run_batch(formula, rows, out, shared)
    if fault >= 0:
        where = table.labels.in_entry(unravel(fault, table.shape))
        problem = formula.error_message(where, *rows[:, fault].tolist())
        raise ValueError(problem) if isinstance(problem, str) else problem
    return list(out.reshape(formula.outputs, *table.shape)) if table.shape else out.ravel().tolist()


def _run_batch(formula: Formula, rows: Floats, out: Floats, shared: tuple[object, ...]) -> int:
    """Run the kernel on threads. Returns the first bad entry, or -1."""
    count = rows.shape[1]
    if not count:
        return -1
    with np.errstate(all="ignore"):
        seconds = count * float(np.mean(formula.seconds(*rows[:, :: 1 + count // (_SAMPLE + 1)])))
    require(Cost(seconds), f"a batch of {count} queues", "solve it in parts")

    def task(some: slice, progress: Ints) -> int:
        return formula.kernel(rows, out, some.start, some.stop, progress, *shared)

    with Workers() as workers:
        return workers.first_fault(
            task, count, seconds, at_worst=math.inf if count > _SAMPLE or formula.unsure else 0
        )


def root(x: Any) -> Any:
    """√x, for a number or an array, but no more than the longest sum allows."""
    if isinstance(x, float):
        return math.sqrt(x) if x < _MOST_TERMS**2 else _MOST_TERMS
    return np.sqrt(np.fmin(x, _MOST_TERMS**2))
