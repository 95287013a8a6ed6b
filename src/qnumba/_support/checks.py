"""Turn what users pass into checked float64 arrays, or say what is wrong with it."""

import contextlib
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._numerics.arrays import all_within

from .annotations import Values
from .containers import are_plain_numbers, as_real_array
from .limits import require_memory
from .messages import brief
from .workers import Workers

Index = tuple[int, ...]


class Rule(NamedTuple):
    """The values that an argument may take."""

    low: float
    high: float
    whole: bool
    text: str


_HUGE, _TINY = sys.float_info.max, sys.float_info.min
FINITE = Rule(-_HUGE, _HUGE, False, "finite")
NON_NEGATIVE = Rule(0.0, _HUGE, False, "finite and not negative")
NON_NEGATIVE_OR_INF = Rule(0.0, np.inf, False, "0 or more")
POSITIVE = Rule(_TINY, _HUGE, False, "finite and positive")
POSITIVE_OR_INF = Rule(_TINY, np.inf, False, "positive, or inf")
PROBABILITY = Rule(0.0, 1.0, False, "from 0 to 1")
COUNT = Rule(0.0, 2.0**53, True, "a whole number from 0 to 2**53")
POSITIVE_COUNT = Rule(1.0, 2.0**53, True, "a whole number from 1 to 2**53")
COUNT_OR_INF = Rule(1.0, np.inf, True, "a whole number, at least 1, or inf")
COUNT_FROM_0_OR_INF = Rule(0.0, np.inf, True, "a whole number, at least 0, or inf")

OVERLOAD_ADVICE = "To get infinite waits there instead, pass overload='inf'"
ROW_TOLERANCE = 1e-8  # How far probabilities may be from summing to 1.
# The same by the bytes in a shorter float: the rounding from dividing by a sum in it.
_SHORT_TOLERANCES = {4: 16 * 2.0**-23, 2: 2 * 2.0**-10}
_LEAST_EXIT = 1e-14  # What a routing row lacks of 1 is rounding, up to this.
COPY_SECONDS = 2e-9  # To copy one number into new memory, and check it.
_FLOAT, _INTEGER = np.dtype(np.float64), np.dtype(np.int64)
_LARGE = 1 << 18  # Elements; from here on, copying and checking is worth spreading over threads.


def checked(
    name: str,
    value: Values,
    rule: Rule,
    workers: Workers | None = None,
    out: Floats | None = None,
    place: Callable[[Index], str] | None = None,
) -> Floats:
    """Return a private, contiguous, writable copy, so that one compilation serves every input.

    ``out`` is room for that copy, with the value's shape. ``place`` names a bad element.
    """
    if type(value) is np.ndarray and (value.dtype is _FLOAT or value.dtype is _INTEGER):
        source = value
    elif (plain := as_plain(value, rule)) is not None:
        return np.array(plain)
    else:
        source = as_real_array(name, value)
    low, high, whole, _ = rule
    if source.size < _LARGE and out is None:
        array = source.astype(_FLOAT, "C")
        good = all_within(array.ravel(), low, high, whole)
    else:
        require_memory(8.0 * source.size, f"a copy of {name}")
        array, verdicts = np.empty(source.shape) if out is None else out, []

        def copy(rows: slice, _: Ints) -> None:
            array[rows] = source[rows]
            verdicts.append(all_within(array[rows].ravel(), low, high, whole))

        (workers or Workers()).spread(copy, len(array), COPY_SECONDS * array.size)
        good = all(verdicts)
    if not good:
        refused = ~((array >= low) & (array <= high))
        index = first(refused | (np.floor(array) != array) if whole else refused)
        raise ValueError(
            f"{name}{(place or subscript)(index)} is {number(array[index])}; it must be {rule.text}"
        )
    return array


def as_plain(value: object, rule: Rule) -> float | None:
    """The value as a float, if it is a Python number within the rule. This is the quick test."""
    if not (isinstance(value, float) or (type(value) is int and abs(value) < 1 << 1000)):
        return None
    plain = float(value) + 0.0
    return plain if rule.low <= plain <= rule.high and not (rule.whole and plain % 1 > 0) else None


def filled(shape: Index, value: float) -> Floats:
    """``np.full``, in a third of the time."""
    array = np.empty(shape)
    array.fill(value)
    return array


def plain_array(value: Any) -> Floats | None:
    """An unchecked float64 copy of an array or of lists of numbers; None for anything else."""
    if type(value) is np.ndarray:
        kind = value.dtype
        return value.astype(_FLOAT, "C") if kind is _FLOAT or kind is _INTEGER else None
    if type(value) in (list, tuple) and (
        are_plain_numbers(value)
        or all(type(row) is list and are_plain_numbers(row) for row in value)
    ):
        try:
            return np.array(value, _FLOAT)
        except (ValueError, OverflowError):
            pass
    return None


def sum_tolerance(array: Any) -> float:
    """How far probabilities of this array's precision may be from summing to 1."""
    is_float = array.dtype.kind == "f"
    return _SHORT_TOLERANCES.get(array.dtype.itemsize if is_float else 0, ROW_TOLERANCE)


def exit_chances(moves: Floats) -> Floats:
    """What each row of routing probabilities lacks of 1, unless that is only rounding."""
    exits = 1 - moves.sum(1)
    return np.where(exits > _LEAST_EXIT, exits, 0.0)


def checked_scalar(name: str, value: Values, rule: Rule) -> float:
    """Like ``checked``, for an argument that doesn't broadcast."""
    if (plain := as_plain(value, rule)) is not None:
        return plain
    array = checked(name, value, rule)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, but has shape {array.shape}")
    return float(array)


def checked_index(name: str, value: Values, count: int) -> int:
    """Like ``checked_scalar``, for one of ``count`` places."""
    return int(checked_scalar(name, value, index_rule(count)))


def index_rule(count: int) -> Rule:
    """The places along an axis of this length."""
    return Rule(0.0, count - 1.0, True, f"a whole number from 0 to {count - 1}")


def may_overload(overload: object) -> bool:
    """Check ``overload``, and return whether an overloaded queue is to get infinite measures."""
    check_choice("overload", overload, ("raise", "inf"))
    return overload == "inf"


def overload_error(reason: str) -> ValueError:
    """For a queue that grows without end, which the caller could have allowed."""
    error = ValueError(f"{reason}. {OVERLOAD_ADVICE}")
    error.overload_reason = reason  # type: ignore[attr-defined]
    return error


@contextlib.contextmanager
def no_overload_option() -> Iterator[None]:
    """For a caller that has no ``overload`` argument, give the reason without the advice."""
    try:
        yield
    except ValueError as error:
        if hasattr(error, "overload_reason"):
            raise ValueError(error.overload_reason) from None
        raise


def check_choice(name: str, value: object, options: Iterable[str]) -> None:
    """Refuse anything but one of the options."""
    if not isinstance(value, str) or value not in options:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} is {brief(value)}; choose from {', '.join(map(repr, options))}")


def broadcast_shape(shapes: dict[str, Index], what: str = "shapes") -> Index:
    """The common shape of the named arguments."""
    distinct = set(shapes.values()) - {()}
    if len(distinct) < 2:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"these {what} don't broadcast together: {listing}") from None


def first(mask: Values) -> Index:
    """The index of the first true element."""
    mask = np.asarray(mask)
    return unravel(int(mask.argmax()), mask.shape)


def unravel(flat: int, shape: Index) -> Index:
    """The index of an element of a flattened array."""
    return tuple(map(int, np.unravel_index(flat, shape)))


def subscript(index: tuple[Hashable, ...]) -> str:
    """'[1, 2]', or nothing for a scalar."""
    return str(list(index)) if index else ""


def number(value: Any) -> str:
    """A number as it would be typed."""
    return repr(float(value)).removesuffix(".0")
