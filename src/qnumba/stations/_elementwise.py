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
from qnumba.kernels._stations.rows import FIELDS

_WORTH_NO_COPY = 10_000  # Entries. A longer argument is checked in its place in the table.
_SAMPLE = 4000  # Entries. A larger batch is costed from a sample, which may miss slow ones.
_MOST_TERMS = 1e7  # The most terms that the cost models count on each side of a sum's peak
_SPEEDUP_TERM = 2e-8  # Seconds for each rate of a speedup; measured
_PASS_SECONDS = 1e-4  # For one pass through a job's Markov chain, with a speedup; measured

Arguments = dict[str, tuple[Values, Rule]]  # Each argument's value and rule, by its name


class PerDay(NamedTuple):
    """An argument with one value for each day, so that it lacks the last axis of the others."""

    value: Values


class Table(NamedTuple):
    """Checked arguments: a row for each argument and a column for each entry of the batch."""

    rows: Floats
    shape: Index  # The batch's shape, which is () for scalars
    labels: Labels = NO_LABELS
    order: Any = slice(None)  # An index that puts the last axis in time order, if it is periods


class Formula(NamedTuple):
    """A kernel, and what it takes to run it."""

    kernel: Callable[..., int]  # (table, out, start, stop, progress, *shared) -> a bad entry, or -1
    outputs: int  # The rows of ``out``
    seconds: Callable[..., Any]  # The time for an entry, from its arguments, as numbers or arrays
    # What is wrong with a bad entry, from the words that name the entry and from its arguments
    error_message: Callable[..., str | ValueError]
    passes: int = 0  # With a speedup, the times that it may step through a job's Markov chain
    unsure: bool = False  # An entry may take far longer than ``seconds`` says.

    def with_speedup(self, rates: int) -> "Formula":
        """Return the formula with the time added for a speedup that has this many rates.

        A speedup lists the total rate of service with 1, 2, 3… jobs present.
        """
        more = _SPEEDUP_TERM * rates + _PASS_SECONDS * self.passes

        def seconds(*arguments: Any) -> Any:
            """Return the time for an entry, with the speedup."""
            return self.seconds(*arguments) + more

        return self._replace(seconds=seconds, unsure=self.passes > 0)


def tabulate(
    arguments: Arguments, known: Labels = NO_LABELS, defaults: dict[str, float] | None = None
) -> Table:
    """Check and broadcast the arguments, lined up with any labels that are already ``known``.

    ``defaults`` are for the entries that a dict leaves out.
    """
    numbers = [as_plain(value, rule) for value, rule in arguments.values()]
    if None not in numbers:  # Every argument is one valid number.
        return Table(np.array(numbers)[:, None], ())

    labels = Labels(known)
    defaults = defaults or {}
    arrays = {
        name: _take_off(labels, name, value, defaults.get(name))
        for name, (value, _) in arguments.items()
    }
    shape = broadcast_shape({name: array.shape for name, array in arrays.items()})
    size = math.prod(shape)
    needed_bytes = 8.0 * size * (len(arrays) + FIELDS)  # For the table and the results
    require_memory(needed_bytes, f"a batch of shape {shape}", "solve it in parts")

    rows = np.empty((len(arrays), *shape))
    for i, (name, array) in enumerate(arrays.items()):
        _, rule = arguments[name]
        if array.shape == shape and size > _WORTH_NO_COPY:
            checked(name, array, rule, out=rows[i], place=labels.subscript)
        else:
            rows[i] = labels.checked(name, array, rule, ())
    return Table(rows.reshape(len(arrays), size), shape, labels)


def _take_off(labels: Labels, name: str, value: Any, default: float | None) -> Any:
    """Return an argument as an array, and record any labels that it has in ``labels``.

    ``default`` is for the entries that a dict leaves out. A ``PerDay`` that is not a scalar gets a
    last axis of length 1, to broadcast against the periods.
    """
    if not isinstance(value, PerDay):
        return labels.take_off(name, value, (), default)
    array = labels.take_off(name, value.value, (), default, lacking=1)
    return array[..., None] if array.ndim else array


def evaluate(formula: Formula, table: Table, *shared: object) -> Sequence[Any]:
    """Return the formula's outputs: floats for scalar arguments, or else arrays.

    ``shared`` are more arguments for the kernel, the same for every entry.

    There is one item for each output, and an array has the table's shape. If the kernel can't solve
    an entry, the formula's error for that entry is raised.
    """
    rows = table.rows
    count = rows.shape[1]
    out = np.empty((formula.outputs, count))
    is_quick = False
    if count == 1 and not formula.unsure:
        is_quick = formula.seconds(*rows.ravel().tolist()) < INTERRUPTIBLE_SECONDS
    if is_quick:
        fault = formula.kernel(rows, out, 0, 1, UNTRACKED, *shared)
    else:
        fault = _run_batch(formula, rows, out, shared)

    if fault >= 0:
        where = table.labels.in_entry(unravel(fault, table.shape))
        problem = formula.error_message(where, *rows[:, fault].tolist())
        raise ValueError(problem) if isinstance(problem, str) else problem
    if table.shape:
        return list(out.reshape(formula.outputs, *table.shape))
    return out.ravel().tolist()


def _run_batch(formula: Formula, rows: Floats, out: Floats, shared: tuple[object, ...]) -> int:
    """Run the formula's kernel on threads, and return the first bad entry, or -1.

    ``rows`` is (arguments, entries), and the kernel fills in ``out``, (outputs, entries).
    ``shared`` are its last arguments. A batch that would take too long is refused.
    """
    count = rows.shape[1]
    if not count:
        return -1
    stride = 1 + count // (_SAMPLE + 1)
    with np.errstate(all="ignore"):
        sampled_seconds = formula.seconds(*rows[:, ::stride])
        seconds = count * float(np.mean(sampled_seconds))
    require(Cost(seconds), f"a batch of {count} queues", "solve it in parts")

    def task(some: slice, progress: Ints) -> int:
        """Run the kernel on some of the entries, and return the first bad one, or -1."""
        return formula.kernel(rows, out, some.start, some.stop, progress, *shared)

    may_take_longer = count > _SAMPLE or formula.unsure
    at_worst = math.inf if may_take_longer else 0
    with Workers() as workers:
        return workers.first_fault(task, count, seconds, at_worst=at_worst)


def root(x: Any) -> Any:
    """Return √x for an estimate of time, capped at _MOST_TERMS. x is a number or an array."""
    if isinstance(x, float):
        return math.sqrt(x) if x < _MOST_TERMS**2 else _MOST_TERMS
    return np.sqrt(np.fmin(x, _MOST_TERMS**2))
