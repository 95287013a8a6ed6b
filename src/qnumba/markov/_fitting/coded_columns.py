"""Number the distinct values in a column of subjects or of states."""

import contextlib
from typing import Any

import numpy as np

from qnumba._support.dates.times import is_missing
from qnumba._support.messages import brief, warn
from qnumba.kernels._compiler.array_types import Ints


def plain_name(name: Any) -> Any:
    """Return a name as Python's own type, and a whole float as an integer.

    In a column that has blanks, integers have become floats.
    """
    if isinstance(name, np.number | np.str_ | np.bool_):
        name = name.item()
    return int(name) if isinstance(name, float) and name.is_integer() else name


def coded(name: str, column: Any, count: int) -> tuple[Ints, list[Any]]:
    """Return each entry's place among the distinct values, or -1 for a blank; and those values.

    The values are sorted if they can be. ``name`` is the column's name in messages, and ``count``
    is the number of rows.
    """
    array = _exact_array(name, column)
    if array.dtype.kind in "fiub":
        values, codes = np.unique(array, return_inverse=True)
        names = values.tolist()
    else:
        places: dict[Any, int] = {}
        try:
            codes = np.array([places.setdefault(each, len(places)) for each in array.tolist()])
        except TypeError:
            raise TypeError(f"{name} must hold names or numbers, but is {brief(column)}") from None
        names = list(places)
    order = [i for i, each in enumerate(names) if not is_missing(each)]
    with contextlib.suppress(TypeError):
        order = sorted(order, key=names.__getitem__)
    ranks = np.full(len(names), -1)
    ranks[order] = np.arange(len(order))
    distinct = [plain_name(names[i]) for i in order]
    return np.broadcast_to(ranks[codes], count), distinct


def _exact_array(name: str, column: Any) -> Any:
    """Return a column as an array in which long integers keep all their digits.

    Warns if the column itself holds floats too large to keep all their digits. ``name`` is the
    column's name in that warning.
    """
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()  # With None for what is masked
    if not hasattr(column, "dtype"):
        return np.fromiter(column, object)
    array = np.asarray(column)
    if array.dtype.kind != "f":
        return array
    exact_up_to = 2.0 ** (np.finfo(array.dtype).nmant + 1)
    is_long = (abs(array) > exact_up_to) & np.isfinite(array)
    if not is_long.any():
        return array
    # NumPy makes floats of a column of integers that has a blank, but the column still has them.
    objects = np.fromiter(column, object)
    if isinstance(objects[is_long.argmax()], float | np.floating):
        warn(
            f"{name} has floats as large as {abs(array[is_long]).max():.3g}, which can't hold all "
            "the digits of a whole number, so different ones may have merged. Read that column as "
            "text, or with dtype='Int64'"
        )
    return objects
