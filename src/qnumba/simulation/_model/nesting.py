"""Check ``pools`` and ``parallel``, and work out what lies within what."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import STATION
from qnumba._support.checks import COUNT_FROM_0_OR_INF, COUNT_OR_INF
from qnumba._support.labels import Labels
from qnumba._support.messages import brief
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._simulation.records import NO_POOL


class Nesting(NamedTuple):
    """Pools are known by their numbers as stops."""

    names: tuple[Hashable, ...]
    members: tuple[list[int], ...]  # Each pool's stations
    within: Ints  # For each stop, the innermost pool around it
    groups: tuple[list[int], ...]  # Of parallel stations
    around: tuple[int, ...]  # For each group, the innermost pool around it all

    @property
    def encloses(self) -> Any:
        """(K, K) of bool: whether the first stop is a pool that the second lies in."""
        found, pools = np.zeros((self.within.size,) * 2, bool), self.within
        while (inside := np.flatnonzero(pools >= 0)).size:
            found[pools[inside], inside] = True
            pools = np.where(pools >= 0, self.within[pools], pools)
        return found


def _stations(name: str, value: Any, labels: Labels) -> list[int]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    count = labels.lengths[STATION]
    found = [labels.position(f"a station of {name}", each, STATION, count) for each in value]
    if not found or len(set(found)) < len(found):
        raise ValueError(f"{name} must list some stations, each once")
    return sorted(found)


def _check_groups(parallel: Any, labels: Labels) -> tuple[list[int], ...]:
    if isinstance(parallel, str | Mapping) or not isinstance(parallel, Iterable):
        raise TypeError(f"parallel is {brief(parallel)}; give lists of stations, like [[1, 2]]")
    lists = list(parallel)
    if lists and all(isinstance(each, str) or not isinstance(each, Iterable) for each in lists):
        lists = [lists]
    groups = [_stations(f"parallel[{i}]", each, labels) for i, each in enumerate(lists)]
    for a, b in combinations(groups, 2):
        if shared := set(a) & set(b):
            raise ValueError(f"parallel has {labels.describe(STATION, min(shared))} in two lists")
    return tuple(group for group in groups if len(group) > 1)


def check_nesting(
    pools: Any, parallel: Any, labels: Labels, may_close: bool
) -> tuple[Nesting, list[Floats]]:
    """The nesting, and each pool's size, which may be a batch, and 0 if it ``may_close``."""
    pools, count = {} if pools is None else pools, labels.lengths[STATION]
    if not isinstance(pools, Mapping) or any(
        not isinstance(each, tuple | list) or len(each) != 2 for each in pools.values()
    ):
        raise TypeError(f"pools is {brief(pools)}; give a dict like {{'threads': (20, [0, 1])}}")
    names, sizes, members = tuple(pools), [], []
    rule = COUNT_FROM_0_OR_INF if may_close else COUNT_OR_INF
    for name, (size, stations) in pools.items():
        if name in (labels.names(STATION) or ()) or name in range(count):
            raise ValueError(f"pools has {name!r}, which is a station; give the pool its own name")
        sizes.append(labels.checked(f"the size of pools[{name!r}]", size, rule, ()))
        members.append(_stations(f"pools[{name!r}]", stations, labels))
    sets = [set(each) for each in members]
    for (a, first), (b, second) in combinations(zip(names, sets, strict=True), 2):
        if first & second and first - second and second - first:
            raise ValueError(f"pools {a!r} and {b!r} overlap; pools must nest, or be apart")

    # Of two pools around the same stations, the first is taken first.
    inward = sorted(range(len(names)), key=lambda p: -len(sets[p]))

    def innermost(stations: Iterable[int], among: list[int]) -> int:
        return next((count + p for p in reversed(among) if sets[p] >= set(stations)), NO_POOL)

    within = [innermost([k], inward) for k in range(count)]
    within += [innermost(sets[p], inward[: inward.index(p)]) for p in range(len(names))]
    groups = () if parallel is None else _check_groups(parallel, labels)
    for group in groups:
        for name, own in zip(names, sets, strict=True):
            if len(own) > 1 and own & set(group) and not own >= set(group):
                raise ValueError(
                    f"pool {name!r} has some of the stations that are parallel with "
                    f"{labels.describe(STATION, min(own & set(group)))}; it must have them all, or "
                    "one of them and nothing else"
                )
    around = tuple(innermost(group, inward) for group in groups)
    return Nesting(names, tuple(members), np.array(within, np.int64), groups, around), sizes
