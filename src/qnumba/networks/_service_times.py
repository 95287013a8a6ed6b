"""Tell whether the keys of ``service_times`` are stations or classes, and check its values.

An array under a station's name is a *sweep*, which makes a batch; see ``_sweeps.py``.
One form of a sweep has another reading. If the innermost dicts hold only arrays of one shape, then
``{"buy": [1, 2], "browse": [3, 4]}`` may list each class's times at two stations.
That reading is taken if a *load*, which is the population or the arrival rate, fits it.
A warning then shows how to write each reading, unless another argument settles the matter.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, Index, Rule
from qnumba._support.containers import (
    Names,
    as_real_array,
    as_table,
    dimensions,
    has_labels,
    is_table,
)
from qnumba._support.labels import Labels, NamedArray
from qnumba._support.matching import are_numbers, counts_from_zero, same_set
from qnumba._support.messages import listing, warn
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from ._sweeps import are_among, has_arrays_in_rows, rows_of, stack_sweep

_ROUTED_ADVICE = (
    "If they are classes, give each one's arrival_rate as a dict by position, such as {0: rate}. "
    "If they are stations, give routing as a DataFrame that has their names"
)


class Argument(NamedTuple):
    """Another argument of the call, as the user gave it. Callers may pass a plain tuple."""

    name: str
    value: Any
    core_axes: int  # Its axes after the batch's: the classes, and then any stations
    default: float | None  # For the names that a dict leaves out; None if it may leave none out

    @property
    def is_given_load(self) -> bool:
        """Whether this is the population or the arrival rate, and not just the default, 0."""
        is_zero = isinstance(self.value, int | float) and self.value == 0
        return self.name in ("population", "arrival_rate") and not is_zero

    @property
    def may_be_sweep(self) -> bool:
        """Whether its keys may be stations or classes, just as those of ``service_times`` may."""
        return self.core_axes == 2 and has_arrays_in_rows(self.value)

    def names_as_classes(self, keys: tuple[Hashable, ...]) -> bool:
        """Return whether it has names where the classes would be, and all are among these keys."""
        _, names = _axis(self.value, self.core_axes)
        return names is not None and are_among(names, keys)


def sweep_levels(service_times: Any, others: Iterable[tuple[Any, ...]], routing: Any) -> int:
    """Return the levels of dicts and lists around a sweep's arrays, or 0 if this is no sweep.

    ``others`` are the call's arguments that have a class axis, each as an ``Argument``.
    """
    if not has_arrays_in_rows(service_times):
        return 0
    rows = list(rows_of(service_times))
    row, levels = rows[0]
    shapes = {_shape(item) for each, _ in rows for item in each.values()}
    if len(shapes) > 1:
        return levels

    (shape,) = shapes
    arguments = [Argument(*other) for other in others if other[0] != "service_times"]
    if len(shape) > 1:
        return 0 if _are_whole_models(row, shape, arguments) else levels

    clear = [argument for argument in arguments if not argument.may_be_sweep]
    naming_inner_keys = [each for each in clear if each.names_as_classes(tuple(row))]
    if any(argument.is_given_load for argument in naming_inner_keys):
        return 0
    has_outer_names = levels == 2 and isinstance(service_times, Mapping)
    if has_outer_names and not (naming_inner_keys or are_numbers(service_times)):
        outer_keys = tuple(service_times)
        if any(argument.names_as_classes(outer_keys) for argument in clear):
            return levels
    return 0 if _are_lists_for_classes(row, arguments, routing) else levels


def class_names(service_times: Any, levels: int) -> Names | None:
    """Return the classes' names, if ``service_times`` has them as its outer keys or its rows."""
    if (levels or dimensions(service_times)) != 2:
        return None
    if isinstance(service_times, Mapping):
        return tuple(service_times)
    return as_table(service_times).indexes[0] if is_table(service_times) else None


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
        value = stack_sweep(labels, "service_times", value, levels)
    else:
        is_single = type(value) is NamedArray and value.has_no_class_axis
    core = (STATION,) if is_single else (CLASS, STATION)
    service = labels.checked("service_times", value, rule, core, None, workers)
    return service, is_single or service.ndim == 1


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


def _shape(value: Any) -> Index:
    """Return the shape of a number, a list, an array or a table."""
    values = as_table(value).values if is_table(value) else value
    return as_real_array("service_times", values).shape


def _axis(value: Any, from_end: int) -> tuple[int, Names | None]:
    """Return the length of one axis of an argument, and any names on it.

    ``from_end`` is 1 for the last axis, and 2 for the one before. A missing axis has a length of 0.
    """
    count = dimensions(value)
    if count < from_end:
        return 0, None
    if is_table(value):
        table = as_table(value)
        return np.shape(table.values)[-from_end], table.indexes[-from_end]
    if isinstance(value, Mapping):
        if from_end in (1, count):  # A dict for the last axis has the batch in its values.
            return len(value), tuple(value)
        return _axis(next(iter(value.values())), from_end)
    if isinstance(value, list | tuple):
        return (len(value), None) if count == from_end else _axis(value[0], from_end)
    return value.shape[-from_end], None


def _fits_by_position(loads: list[Argument], classes: int) -> bool:
    """Return whether some load lists one entry for each of so many classes, in order."""
    if not loads:
        return classes == 1
    for load in loads:
        if dimensions(load.value) == 0:
            length, names = 1, None
        else:
            length, names = _axis(load.value, load.core_axes)
        goes_by_name = isinstance(load.value, Mapping) and not counts_from_zero(names or ())
        if length == classes and not goes_by_name:
            return True
    return False


def _are_lists_for_classes(row: Mapping[Any, Any], arguments: list[Argument], routing: Any) -> bool:
    """Return whether the keys of a dict of lists are classes, each with its times at the stations.

    They are if a load has an entry for each key. This warns if they could as well be stations.
    """
    keys = tuple(row)
    length, index = _axis(row[keys[0]], 1)
    labels = () if index is None or counts_from_zero(index) else tuple(index)  # Of a Series
    loads = [argument for argument in arguments if argument.is_given_load]

    # With a routing, the arrivals at each station may be lists under the same keys.
    is_routed = any(load.may_be_sweep and load.names_as_classes(keys) for load in loads)
    if is_routed:
        fits = _suits_routing(routing, keys, length)
    else:
        fits = _fits_by_position(loads, len(keys)) and not _are_labelled(loads, labels)
    if not fits:
        return False

    # Text in a Series' index names stations, as a dict's keys would. Numbers or dates may be draws.
    lists_name_stations = labels and all(isinstance(label, str) for label in labels)
    clear = [argument for argument in arguments if not argument.may_be_sweep]
    if not (lists_name_stations or any(argument.names_as_classes(keys) for argument in clear)):
        advice = _ROUTED_ADVICE if is_routed else _advice(keys, loads)
        warn(
            f"service_times has a list under each of {listing(keys)}, so those are taken for "
            f"classes, at {length} station(s). {advice}. A list under a station's name then makes "
            "a batch"
        )
    return True


def _are_labelled(loads: list[Argument], labels: tuple[Hashable, ...]) -> bool:
    """Return whether some load is a table with these labels along its last axis."""
    for load in loads:
        if labels and load.core_axes == 1 and is_table(load.value):
            _, names = _axis(load.value, 1)
            if names is not None and same_set(names, labels):
                return True
    return False


def _advice(keys: tuple[Hashable, ...], loads: list[Argument]) -> str:
    """Return how to show that the keys of a dict of lists are classes, or are stations."""
    load = loads[0].name if loads else "population"
    by_key = ", ".join(f"{key!r}: …" for key in keys[:2])
    if len(keys) > 2:
        by_key += ", …"
    return (
        f"If they are classes, name them in {load} too: {{{by_key}}}. If they are stations, give "
        f"each class a dict, {{class: {{{by_key}}}}}, and name the classes in {load}: {{class: …}}"
    )


def _suits_routing(routing: Any, keys: tuple[Hashable, ...], stations: int) -> bool:
    """Return whether a routing could be among so many stations, if these keys are not stations."""
    if dimensions(routing) != 2:
        return True
    length, names = _axis(routing, 2)
    has_names = names is not None and not are_numbers(names)
    if isinstance(routing, Mapping):  # It may leave stations out.
        return not (has_names and are_among(names, keys))
    return length == stations and not (has_names and same_set(names, keys))


def _are_whole_models(row: Mapping[Any, Any], shape: Index, arguments: list[Argument]) -> bool:
    """Return whether a dict's keys name the entries of a batch, each an array (classes, stations).

    This warns if the keys could as well be stations, each with a grid of times.
    """
    if any(map(has_labels, row.values())):
        return True
    classes, stations = shape[-2:]
    loads = [argument for argument in arguments if argument.is_given_load]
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
