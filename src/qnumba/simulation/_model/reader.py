"""Read the arguments of ``simulate`` into arrays, with their class and stop axes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from qnumba._support.checks import FINITE, Index, Rule, broadcast_shape, check_choice, first
from qnumba._support.containers import map_entries
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._arguments import Stations

from .nesting import Nesting

CV = Rule(0.0, 100.0, False, "from 0 to 100")
_LEAST_TIME, _MOST_TIME = 1e-100, 1e100  # So that squares of times stay in range.


class Reader:
    """Each method checks an argument, and keeps it under that name."""

    def __init__(self, given: Mapping[str, Any], stations: Stations, nesting: Nesting) -> None:
        self.given, self.stations, self.nesting = dict(given), stations, nesting
        self.labels, (self.classes, self.width) = stations.labels, stations.service.shape[-2:]
        self.stops = self.width + len(nesting.names)
        self.arrays: dict[str, tuple[Floats, Index]] = {}  # Each with the shape of its last axes
        self.tables: dict[str, Any] = {}  # What all the entries of a batch have in common

    def keep(self, name: str, array: Floats, axes: int = 1) -> None:
        """An array whose last ``axes`` are one network's."""
        self.arrays[name] = array, array.shape[array.ndim - axes :]

    def per_class(self, name: str, rule: Rule, default: float) -> None:
        """(..., C). One number may serve all."""
        value = self.given[name]
        self.keep(name, self.stations.per_class(name, value, rule, shared=True, default=default))

    def per_station(self, name: str, rule: Rule, default: float, pools: float) -> None:
        """(..., K), with this for the ``pools``."""
        array = self.stations.per_station(name, self.given[name], rule, default)
        self.keep(name, with_pools(array, [pools] * len(self.nesting.names)))

    def per_stop(self, name: str, rule: Rule, default: float, usual: float) -> None:
        """(..., K). A dict may name pools too. The others have the ``usual`` value."""
        own: dict[Hashable, Any] = dict.fromkeys(self.nesting.names, usual)
        if isinstance(value := self.given[name], Mapping):
            own |= {key: each for key, each in value.items() if key in own}
            value = {key: each for key, each in value.items() if key not in own} or default
        array = self.stations.per_station(name, value, rule, default)
        pools = [self.labels.checked(f"{name}[{k!r}]", v, rule, ()) for k, v in own.items()]
        self.keep(name, with_pools(array, pools))

    def number_words(self, name: str, options: tuple[str, ...]) -> Rule:
        """Replace an argument's words by their places among the options. Returns its rule."""

        def place(word: Any) -> float:
            check_choice(name, word, options)
            return float(options.index(word))

        self.given[name] = map_entries(place, self.given[name])
        return FINITE


def with_pools(array: Floats, pools: list[Any]) -> Floats:
    """Add a value for each pool to the last axis."""
    if not pools:
        return array
    shapes = {f"pool {i}": np.shape(each) for i, each in enumerate(pools)}
    shape = broadcast_shape({"the stations": array.shape[:-1]} | shapes, "batch shapes")
    columns = [np.broadcast_to(each, shape)[..., None] for each in pools]
    return np.concatenate([np.broadcast_to(array, (*shape, array.shape[-1])), *columns], -1)


def check_range(name: str, values: Floats) -> None:
    """For times and rates."""
    finite = (values > 0) & (values < np.inf)
    if (wrong := finite & ((values < _LEAST_TIME) | (values > _MOST_TIME))).any():
        raise ValueError(
            f"{name} holds {values[first(wrong)]:.3g}; to simulate, choose a unit of time that "
            f"puts it between {_LEAST_TIME:g} and {_MOST_TIME:g}"
        )


def gamma_shape(cv: Floats) -> Floats:
    """Of the times that vary so much."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / cv**2
