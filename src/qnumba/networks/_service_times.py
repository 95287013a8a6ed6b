"""Read ``service_times``, in which an array under a station's name makes a batch.

A *row* is an innermost dict, such as ``{"web": 0.01, "db": [0.01, 0.02]}``. Its keys are stations.
A *sweep* is a ``service_times`` in which some row holds an array.

One form of a sweep has another reading. If the rows hold only arrays of one shape, then
``{"buy": [1, 2], "browse": [3, 4]}`` may list each class's times at two stations.
That reading is taken if the population or the arrival rate fits it, and a warning shows both.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, Index, Rule, broadcast_shape
from qnumba._support.containers import (
    Names,
    are_plain_numbers,
    as_real_array,
    as_table,
    dimensions,
    has_labels,
    is_table,
    map_entries,
)
from qnumba._support.labels import Labels, NamedArray
from qnumba._support.limits import require_memory
from qnumba._support.matching import are_numbers, counts_from_zero, respelt
from qnumba._support.messages import listing, warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats


class Argument(NamedTuple):
    """Another argument of the call, as the user gave it. Callers may pass a plain tuple."""

    name: str
    value: Any
    core_axes: int  # Its axes after the batch's, of which the first is the classes
    default: float | None  # For the classes that a dict leaves out; None if it may leave none out


def sweep_levels(service_times: Any, others: Iterable[tuple[Any, ...]]) -> int:
    """Return the levels of dicts and lists around a sweep's arrays, or 0 if this is no sweep.

    A sweep of one level has no class axis.
    ``others`` are the call's arguments that have a class axis, each as an ``Argument``.
    """
    rows = list(_rows(service_times))
    if all(are_plain_numbers(row.values()) for row, _ in rows):
        return 0
    shapes = {_shape(item) for row, _ in rows for item in row.values()}
    row, levels = rows[0]
    if len(shapes) > 1:
        return levels

    (shape,) = shapes
    if not shape:
        return 0
    arguments = [Argument(*other) for other in others if other[0] != "service_times"]
    if len(shape) > 1:
        return 0 if _are_whole_models(row, shape, arguments) else levels
    if _names_as_classes(_loads(arguments), tuple(row)):
        return 0
    if levels == 2 and isinstance(service_times, Mapping) and not are_numbers(service_times):
        outer_keys_are_classes = _names_as_classes(arguments, tuple(service_times))
        if outer_keys_are_classes:
            return levels
    return 0 if _are_lists_for_classes(row, shape[0], arguments) else levels


def warn_of_separate_models(load: Argument) -> None:
    """Warn if a load is a dict that may have been meant for classes, in a model that has none."""
    name, value, core_axes, default = load
    is_batch = core_axes == 1 and default is None
    if is_batch and isinstance(value, Mapping) and len(value) > 1:
        warn(
            f"{name} has {listing(value)}, but service_times has no classes, so each of those is "
            "solved as a separate network. If they are classes that share the stations, pass "
            f"dict.fromkeys({name}, service_times) as the service_times. If a batch is meant, "
            f"pass pandas.Series({name}) or list({name}.values())"
        )


def check_service_times(
    labels: Labels,
    value: Any,
    levels: int,
    workers: Workers | None = None,
    rule: Rule = NON_NEGATIVE,
) -> tuple[Floats, bool]:
    """Check ``service_times`` as it is given. Also return whether it has no class axis.

    ``levels`` comes from ``sweep_levels``.
    """
    if levels:
        is_single = levels == 1
        value = _stack_sweep(labels, value, levels)
    else:
        is_single = type(value) is NamedArray and value.has_no_class_axis
    core = (STATION,) if is_single else (CLASS, STATION)
    service = labels.checked("service_times", value, rule, core, None, workers)
    return service, is_single or service.ndim == 1


def is_row(value: Any) -> bool:
    """Return whether a value is a dict that has items, and no dict inside it."""
    if not (isinstance(value, Mapping) and value):
        return False
    return are_plain_numbers(value.values()) or not any(map(_holds_dict, value.values()))


def _holds_dict(value: Any) -> bool:
    """Return whether a value is a dict, or a list that has a dict somewhere in it."""
    if isinstance(value, list | tuple):
        return has_labels(value) and any(map(_holds_dict, value))
    return isinstance(value, Mapping)


def _rows(value: Any, level: int = 1) -> Iterator[tuple[Mapping[Any, Any], int]]:
    """Yield each row of a value, with its level. The value itself is at ``level``."""
    if is_row(value):
        yield value, level
    elif _holds_dict(value):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _rows(item, level + 1)


def _shape(value: Any) -> Index:
    """Return the shape of a number, a list, an array or a table."""
    values = as_table(value).values if is_table(value) else value
    return as_real_array("service_times", values).shape


def _class_axis(value: Any, core_axes: int) -> tuple[int, Names | None]:
    """Return the length of an argument's class axis, and any names on it.

    That axis is the first of the argument's last ``core_axes``. Its length is 0 if it is missing.
    """
    count = dimensions(value)
    if count < core_axes:
        return 0, None
    if is_table(value):
        table = as_table(value)
        return np.shape(table.values)[-core_axes], table.indexes[-core_axes]
    if isinstance(value, Mapping):
        if core_axes in (1, count):  # With one core axis, a dict's values are the batch.
            return len(value), tuple(value)
        return _class_axis(next(iter(value.values())), core_axes)
    if isinstance(value, list | tuple):
        return (len(value), None) if count == core_axes else _class_axis(value[0], core_axes)
    return value.shape[-core_axes], None


def _loads(arguments: list[Argument]) -> list[Argument]:
    """Return the population and the arrival rate, leaving out one that is just the default, 0."""
    return [
        argument
        for argument in arguments
        if argument.name in ("population", "arrival_rate")
        and not (isinstance(argument.value, int | float) and argument.value == 0)
    ]


def _names_as_classes(arguments: list[Argument], keys: tuple[Hashable, ...]) -> bool:
    """Return whether some argument has names on its class axis, which are all among these keys."""
    for argument in arguments:
        _, names = _class_axis(argument.value, argument.core_axes)
        if names is not None and len(names) and set(respelt(names, keys)) <= set(keys):
            return True
    return False


def _fits_by_position(loads: list[Argument], classes: int) -> bool:
    """Return whether some load lists one entry for each of so many classes, in order."""
    if not loads:
        return classes == 1
    for load in loads:
        if dimensions(load.value) == 0:
            length, names = 1, None
        else:
            length, names = _class_axis(load.value, load.core_axes)
        goes_by_name = isinstance(load.value, Mapping) and not counts_from_zero(names or ())
        if length == classes and not goes_by_name:
            return True
    return False


def _are_lists_for_classes(row: Mapping[Any, Any], length: int, arguments: list[Argument]) -> bool:
    """Return whether a row's keys are classes, each with its times at ``length`` stations.

    They are if a load has an entry for each key. This warns if they could as well be stations.
    """
    keys = tuple(row)
    loads = _loads(arguments)
    if not _fits_by_position(loads, len(keys)):
        return False

    # Another dict of lists, such as visits, is open to the same doubt, so it settles nothing.
    clear = [each for each in arguments if not (each.core_axes == 2 and is_row(each.value))]
    if _names_as_classes(clear, keys) or any(map(_has_names, row.values())):
        return True

    load = loads[0].name if loads else "population"
    by_key = ", ".join(f"{key!r}: …" for key in keys[:2])
    if len(keys) > 2:
        by_key += ", …"
    warn(
        f"service_times has a list under each of {listing(keys)}, so those are taken for classes, "
        f"at {length} station(s). If they are classes, name them in {load} too: {{{by_key}}}. "
        f"If they are stations, give each class a dict, {{class: {{{by_key}}}}}, and name the "
        f"classes in {load}: {{class: …}}. A list under a station's name then makes a batch"
    )
    return True


def _has_names(item: Any) -> bool:
    """Return whether an item of a row is a Series, or the like, whose labels aren't 0, 1, 2…."""
    _, names = _class_axis(item, 1)
    return names is not None and not counts_from_zero(names)


def _are_whole_models(row: Mapping[Any, Any], shape: Index, arguments: list[Argument]) -> bool:
    """Return whether a row's keys name the entries of a batch, each an array (classes, stations).

    This warns if the keys could as well be stations, each with a grid of times.
    """
    if any(map(has_labels, row.values())):
        return True
    classes, stations = shape[-2:]
    loads = _loads(arguments)
    if not _fits_by_position(loads, classes):
        return False
    if classes in (1, stations):  # The load then broadcasts against a grid too.
        load = loads[0].name if loads else "population"
        warn(
            f"the keys of service_times, {listing(row)}, are taken for models, each with "
            f"{classes} class(es) at {stations} station(s). If they are, pass "
            "list(service_times.values()). If they are stations, each with a grid of times, pass "
            f"{{'jobs': service_times}}, and {{'jobs': …}} as the {load}"
        )
    return True


def _stack_sweep(labels: Labels, value: Any, levels: int) -> Any:
    """Return a sweep as one array, with its labels taken off.

    The array's axes are those of any outer levels, then those of the swept arrays, then the classes
    if there are any, and last the stations.
    """
    # Number the times, and line the numbers up by their names in the usual way.
    times: dict[str, Any] = {}
    numbered = _number_times("service_times", value, times)
    columns = {name: labels.take_off(name, item, ()) for name, item in times.items()}
    batch = broadcast_shape({name: array.shape for name, array in columns.items() if array.ndim})

    size = 2 * 8.0 * len(times) * math.prod(batch)  # Two copies of the doubles
    require_memory(size, f"a batch of shape {batch}", "solve it in parts")

    outer_levels = max(levels - 2, 0)
    outer_axes = range(-len(batch) - outer_levels, -len(batch))
    numbers = labels.take_off("service_times", numbered, (*outer_axes, CLASS, STATION))

    by_number = np.stack([np.broadcast_to(array, batch) for array in columns.values()])
    swept_last = by_number[numbers.astype(np.int64)]
    swept_axes = range(levels, swept_last.ndim)
    return np.moveaxis(swept_last, swept_axes, range(outer_levels, outer_levels + len(batch)))


def _number_times(name: str, value: Any, times: dict[str, Any]) -> Any:
    """Return a sweep with 0, 1, 2… in place of its times, and add those to ``times`` in order.

    An array in a row counts as one time. ``name`` is how a message would refer to the value.
    """

    def number(time_name: str, time: Any) -> int:
        """Keep one time under its name, and return its number."""
        times[time_name] = time
        return len(times) - 1

    if is_row(value):
        return {key: number(f"{name}[{key!r}]", item) for key, item in value.items()}
    if isinstance(value, Mapping):
        return {key: _number_times(f"{name}[{key!r}]", item, times) for key, item in value.items()}
    if _holds_dict(value):
        return [_number_times(f"{name}[{i}]", item, times) for i, item in enumerate(value)]
    # This class gives its times as a list or a Series, beside others that give a dict.
    return map_entries(lambda time: number(f"{name}, time {len(times)}", time), value)
