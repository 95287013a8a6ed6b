"""The rule for two labelled axes that meet. The first line that fits applies:

the same set, in any order; 0, 1, 2… is a set too        lined up by label
the same but for letter case and outer spaces            lined up by label
one side is 0, 1, 2…, and the other is not               by position
partly the same, or duplicates and not identical         ValueError
none in common                                           by position, with a warning
"""

import sys
from collections import Counter
from collections.abc import Hashable, Iterable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .containers import Names
from .messages import listing, warn

Order = Any  # An index into an axis: positions, or a whole slice


class Labelled(NamedTuple):
    """One argument's labels on an axis."""

    argument: str
    names: Names


def is_position(value: object) -> bool:
    """Whether this is a whole number, which stands for a place by its position and not its name."""
    return isinstance(value, int | np.integer) or (
        isinstance(value, float | np.floating) and float(value).is_integer()
    )


def is_default(names: Names) -> bool:
    """Whether this is the index that pandas gives a table that has none. It names nothing."""
    if type(names) is tuple:
        return False
    is_range = isinstance(names, getattr(sys.modules.get("pandas"), "RangeIndex", ()))
    return is_range and (names.start, names.step) == (0, 1)


def counts_from_zero(names: Names) -> bool:
    """Whether these are 0, 1, 2…, which one version of pandas makes a default index and one not."""
    return is_default(names) or all(is_position(x) and x == i for i, x in enumerate(names))


def are_numbers(names: Names) -> bool:
    """Two axes can have the same numbers for labels by chance."""
    return all(isinstance(name, Number) for name in names)


def folded(name: Hashable) -> Hashable:
    """A label without its letter case and outer spaces."""
    if isinstance(name, tuple):
        return tuple(map(folded, name))
    return name.strip().casefold() if isinstance(name, str) else name


def same_set(one: Names, other: Names) -> bool:
    """Whether these are the same labels, in any order and spelling."""
    return len(one) == len(other) and {*map(folded, one)} == {*map(folded, other)}


def respelt(names: Iterable[Hashable], known: Names) -> list[Hashable]:
    """Spell each name as the one known name that it stands for, if there is one."""
    exact, alike = set(known), Counter(map(folded, known))
    spellings = {folded(name): name for name in known if alike[folded(name)] == 1}
    return [name if name in exact else spellings.get(folded(name), name) for name in names]


def refuse_duplicates(argument: str, names: Names) -> None:
    """Labels that repeat can't say which place is meant."""
    if len(set(names)) < len(names):
        twice = [name for name, count in Counter[Hashable](names).items() if count > 1]
        raise ValueError(f"the labels of {argument} repeat {listing(twice)}; make them unique")


def line_up(known: Labelled, new: Labelled, of_one_matrix: bool = False) -> Order | None:
    """Where to find each known label among the new, or None if they go by position.

    The rows 0, 1, 2 and the columns 1, 2, 3 ``of_one_matrix`` are four states, not three, unless
    pandas made up one side.
    """
    if hasattr(known.names, "equals") and known.names.equals(new.names):
        return slice(None)
    wanted, given = tuple(known.names), tuple(new.names)
    if wanted == given:
        return slice(None)
    places, expected = {name: i for i, name in enumerate(given)}, set(wanted)
    if places.keys() != expected:
        places = {name: i for i, name in enumerate(respelt(given, wanted))}
    if len(places) == len(given) == len(wanted) and places.keys() == expected:
        return [places[name] for name in wanted]
    if any(map(is_default if of_one_matrix else counts_from_zero, (known.names, new.names))):
        return None
    refuse_duplicates(known.argument, wanted)
    refuse_duplicates(new.argument, given)
    if {*map(folded, wanted)}.isdisjoint(map(folded, given)):
        return None
    odd = [
        (known.argument, [name for name in wanted if name not in places]),
        (new.argument, [given[i] for name, i in places.items() if name not in expected]),
    ]
    found = "; ".join(f"{listing(only)} only in {argument}" for argument, only in odd if only)
    raise ValueError(
        f"the labels of {known.argument} and {new.argument} differ: "
        + (found or f"{listing(wanted)}, against {listing(given)}")
    )


def warn_if_unrelated(known: Labelled, new: Labelled) -> bool:
    """For labels that go by position. Returns whether there was cause to warn."""
    sides = known.names, new.names
    if len({*map(len, sides), 1}) > 2:  # Their shapes will be refused.
        return False
    if any(map(counts_from_zero, sides)):
        # A file's headings are text, so "2", "0", "1" may have been meant for 2, 0, 1.
        one, other = ([*map(str, names)] if _starts_with_digits(names) else [] for names in sides)
        if one == other or set(one) != set(other):
            return False
    warn(
        f"the labels of {known.argument} ({listing(known.names)}) and of {new.argument} "
        f"({listing(new.names)}) have none in common, so they go by position; rename them to "
        "match, or pass .to_numpy() to say that position is meant"
    )
    return True


def _starts_with_digits(names: Names) -> bool:
    return len(names) > 0 and str(names[0]).isdigit()
