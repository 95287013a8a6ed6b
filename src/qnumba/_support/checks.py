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

    low: float  # The least value allowed
    high: float  # The greatest value allowed
    whole: bool  # Whether only whole numbers are allowed
    text: str  # Ends the error's sentence "it must be …"


_HUGE = sys.float_info.max
_TINY = sys.float_info.min
_MOST_COUNTED = 2.0**53  # Up to here, a float holds every whole number.
FINITE = Rule(-_HUGE, _HUGE, False, "finite")
NON_NEGATIVE = Rule(0.0, _HUGE, False, "finite and not negative")
NON_NEGATIVE_OR_INF = Rule(0.0, np.inf, False, "0 or more")
POSITIVE = Rule(_TINY, _HUGE, False, "finite and positive")
POSITIVE_OR_INF = Rule(_TINY, np.inf, False, "positive, or inf")
PROBABILITY = Rule(0.0, 1.0, False, "from 0 to 1")
COUNT = Rule(0.0, _MOST_COUNTED, True, "a whole number from 0 to 2**53")
POSITIVE_COUNT = Rule(1.0, _MOST_COUNTED, True, "a whole number from 1 to 2**53")
COUNT_OR_INF = Rule(1.0, np.inf, True, "a whole number, at least 1, or inf")
COUNT_FROM_0_OR_INF = Rule(0.0, np.inf, True, "a whole number, at least 0, or inf")

OVERLOAD_ADVICE = "To get infinite waits there instead, pass overload='inf'"

# How far probabilities may be from summing to 1. A judgement: above rounding, and below a typo.
ROW_TOLERANCE = 1e-8
# The tolerances for float32 and float16, by their bytes. Each is a few of the type's epsilons,
# which allows for the rounding from dividing by a sum in that type.
_SHORT_TOLERANCES = {4: 16 * 2.0**-23, 2: 2 * 2.0**-10}
# If a routing row lacks no more than this of 1, that is rounding and not a chance of leaving.
_LEAST_EXIT = 1e-14

COPY_SECONDS = 2e-9  # To copy one number into new memory, and check it
_LARGE = 1 << 18  # Elements. From here on, copying and checking is worth spreading over threads.
_LONGEST_INTEGER = 1 << 1000  # Not far beyond this, ``float`` raises OverflowError.
_FLOAT = np.dtype(np.float64)
_INTEGER = np.dtype(np.int64)


def checked(
    name: str,
    value: Values,
    rule: Rule,
    workers: Workers | None = None,
    out: Floats | None = None,
    place: Callable[[Index], str] | None = None,
) -> Floats:
    """Check an argument against a rule, and return it as a new array of float64.

    The array is contiguous and writable, so that one compilation of a kernel serves every input.
    ``out`` is room for that array, with the value's shape. ``place`` puts the index of a bad
    element into words.

    ``name`` is the argument's, for errors. ``workers`` lends its threads to the copying of a large
    array.
    """
    if type(value) is np.ndarray and (value.dtype is _FLOAT or value.dtype is _INTEGER):
        source = value
    else:
        plain = as_plain(value, rule)
        if plain is not None:
            return np.array(plain)
        source = as_real_array(name, value)

    if source.size < _LARGE and out is None:
        array = source.astype(_FLOAT, "C")
        low, high, whole, _ = rule
        is_allowed = all_within(array.ravel(), low, high, whole)
    else:
        require_memory(8.0 * source.size, f"a copy of {name}")
        array = np.empty(source.shape) if out is None else out
        is_allowed = _copy_and_check(source, array, rule, workers or Workers())
    if not is_allowed:
        raise _bad_element_error(name, array, rule, place or subscript)
    return array


def _copy_and_check(source: Any, copy: Floats, rule: Rule, workers: Workers) -> bool:
    """Fill ``copy`` from ``source`` on threads, and return whether every value keeps the rule.

    The two arrays have the same shape, with at least one axis.
    """
    verdicts: list[bool] = []

    def copy_rows(rows: slice, _: Ints) -> None:
        """Copy and check a slice of the rows."""
        copy[rows] = source[rows]
        verdicts.append(all_within(copy[rows].ravel(), rule.low, rule.high, rule.whole))

    workers.spread(copy_rows, len(copy), COPY_SECONDS * copy.size)
    return all(verdicts)


def _bad_element_error(
    name: str, array: Floats, rule: Rule, place: Callable[[Index], str]
) -> ValueError:
    """Return the error for the first element of an argument that breaks a rule.

    ``name`` is the argument's, and ``place`` puts the element's index into words.
    """
    in_range = (array >= rule.low) & (array <= rule.high)  # NaN is not.
    refused = ~in_range
    if rule.whole:
        refused = refused | (np.floor(array) != array)
    index = first(refused)
    value = number(array[index])
    return ValueError(f"{name}{place(index)} is {value}; it must be {rule.text}")


def as_plain(value: object, rule: Rule) -> float | None:
    """Return a Python number that keeps the rule as a float, and None for anything else.

    This is the quick test. What fails it may still be allowed, and goes on to ``checked``.
    """
    if isinstance(value, float) or (type(value) is int and abs(value) < _LONGEST_INTEGER):
        plain = float(value) + 0.0  # Adding 0 turns -0.0 into 0.0.
    else:
        return None
    if not rule.low <= plain <= rule.high:
        return None
    if rule.whole and plain % 1 > 0:  # inf passes, since its remainder is NaN.
        return None
    return plain


def filled(shape: Index, value: float) -> Floats:
    """Return an array that is full of one value, in a third of the time of ``np.full``."""
    array = np.empty(shape)
    array.fill(value)
    return array


def plain_array(value: Any) -> Floats | None:
    """Return an unchecked float64 copy of a plain array or list, and None for anything else.

    A plain array is of float64 or int64. A plain list holds numbers, or lists of numbers.
    """
    if type(value) is np.ndarray:
        dtype = value.dtype
        if dtype is _FLOAT or dtype is _INTEGER:
            return value.astype(_FLOAT, "C")
        return None
    if type(value) not in (list, tuple):
        return None
    if not are_plain_numbers(value):
        for row in value:
            if type(row) is not list or not are_plain_numbers(row):
                return None
    try:
        return np.array(value, _FLOAT)
    except (ValueError, OverflowError):  # The rows are ragged, or an integer is too long.
        return None


def sum_tolerance(array: Any) -> float:
    """Return how far probabilities of this array's precision may be from summing to 1."""
    if array.dtype.kind == "f":
        return _SHORT_TOLERANCES.get(array.dtype.itemsize, ROW_TOLERANCE)
    return ROW_TOLERANCE


def exit_chances(moves: Floats) -> Floats:
    """Return what each row of routing probabilities lacks of 1, or 0 if that is only rounding."""
    exits = 1 - moves.sum(axis=1)
    return np.where(exits > _LEAST_EXIT, exits, 0.0)


def checked_scalar(name: str, value: Values, rule: Rule) -> float:
    """Check an argument that must be one number against a rule, and return it as a float."""
    plain = as_plain(value, rule)
    if plain is not None:
        return plain
    array = checked(name, value, rule)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, but has shape {array.shape}")
    return float(array)


def checked_index(name: str, value: Values, count: int) -> int:
    """Check an argument that must be the position of one of ``count`` places, and return it."""
    return int(checked_scalar(name, value, index_rule(count)))


def index_rule(count: int) -> Rule:
    """Return the rule for a position along an axis of ``count`` places."""
    return Rule(0.0, count - 1.0, True, f"a whole number from 0 to {count - 1}")


def may_overload(overload: object) -> bool:
    """Check ``overload``, and return whether an overloaded queue is to get infinite measures."""
    check_choice("overload", overload, ("raise", "inf"))
    return overload == "inf"


def overload_error(reason: str) -> ValueError:
    """Return the error for a queue that grows without end, with advice on how to allow that.

    The error keeps the bare reason too, for ``no_overload_option``.
    """
    error = ValueError(f"{reason}. {OVERLOAD_ADVICE}")
    error.overload_reason = reason  # type: ignore[attr-defined]
    return error


@contextlib.contextmanager
def no_overload_option() -> Iterator[None]:
    """Take the advice off any ``overload_error``, in a call that has no ``overload`` argument."""
    try:
        yield
    except ValueError as error:
        if hasattr(error, "overload_reason"):
            raise ValueError(error.overload_reason) from None
        raise


def check_choice(name: str, value: object, options: Iterable[str]) -> None:
    """Refuse an argument that is not one of the options."""
    if isinstance(value, str) and value in options:
        return
    error = ValueError if isinstance(value, str) else TypeError
    listed = ", ".join(map(repr, options))
    raise error(f"{name} is {brief(value)}; choose from {listed}")


def broadcast_shape(shapes: dict[str, Index], what: str = "shapes") -> Index:
    """Return the shape that some arguments broadcast to, given each one's name and shape.

    ``what`` is the error's word for the shapes.
    """
    # NumPy's function is slow, and most calls have no more than one shape besides a scalar's.
    distinct = set(shapes.values()) - {()}
    if not distinct:
        return ()
    if len(distinct) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"these {what} don't broadcast together: {listed}") from None


def first(mask: Values) -> Index:
    """Return the index of a mask's first true element. The mask must have one."""
    mask = np.asarray(mask)
    return unravel(int(mask.argmax()), mask.shape)


def unravel(flat: int, shape: Index) -> Index:
    """Return an element's index in an array of this shape, from its place in the flattened one."""
    return tuple(map(int, np.unravel_index(flat, shape)))


def subscript(index: tuple[Hashable, ...]) -> str:
    """Write an element's index as "[1, 2]", or as nothing for a scalar."""
    return str(list(index)) if index else ""


def number(value: Any) -> str:
    """Write a number as it would be typed: "3" and not "3.0"."""
    return repr(float(value)).removesuffix(".0")
