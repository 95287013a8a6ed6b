"""``Model``: a network from a file, with any what-if."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.axes import CLASS, STATION, Axis
from qnumba._support.checks import check_choice, no_overload_option
from qnumba._support.labels import NamedArray
from qnumba._support.limits import require_memory
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks._mixed import mixed_network
from qnumba.networks._open import open_network
from qnumba.networks._results import NetworkResult
from qnumba.networks.closed._methods import CHOICES
from qnumba.networks.closed._network import closed_network

_SWEEP_BYTES = 16.0  # For each entry of a swept array, of which two copies are held at once


@dataclass(frozen=True)
class WhatIf:
    """A series of changes to a model, which are solved as one batch.

    Attributes
    ----------
    kind : str
        "Number of Customers", "Arrival Rates", "Service Demands", "Population Mix" or
        "Number of Servers".
    values : tuple of float
        One for each step: the class's own value, or if there is no class a factor on them all.
        Servers are always given as their number.
    class_name, station : str or None
        The class and the station that the what-if changes.
    """

    kind: str
    values: tuple[float, ...]
    class_name: str | None
    station: str | None


class Sweep(NamedTuple):
    """What a what-if does: at its value v, one argument of the model is ``fixed + v * scaled``."""

    argument: str
    fixed: Floats
    scaled: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A queueing network that was read from a file.

    Attributes
    ----------
    classes, stations : tuple of str
        Their names, in the order of the arrays' axes.
    what_if : WhatIf or None
    description : str
    """

    classes: tuple[str, ...]
    stations: tuple[str, ...]
    what_if: WhatIf | None
    description: str = field(repr=False)
    _base: dict[str, Floats] = field(repr=False)  # The arguments, before any what-if
    _speedup: dict[int, Floats] = field(repr=False)  # By the station's position
    _sweep: Sweep | None = field(repr=False)

    @property
    def network(self) -> Callable[..., NetworkResult]:
        """The model's solver: ``closed_network``, ``open_network`` or ``mixed_network``."""
        if "population" not in self._base:
            return open_network
        return mixed_network if "arrival_rate" in self._base else closed_network

    @property
    def arguments(self) -> dict[str, Any]:
        """Copies of the model's arrays, as keywords for its solver, ``network``.

        A what-if adds a leading axis to the array that it changes. If there are open classes, it
        also adds ``overload="inf"``, so that an overloaded step is no error.
        """
        arguments: dict[str, Any] = {name: array.copy() for name, array in self._base.items()}
        if self._speedup:
            arguments["speedup"] = {k: rates.copy() for k, rates in self._speedup.items()}
        if self.what_if and self._sweep:
            name, fixed, scaled = self._sweep
            steps = len(self.what_if.values)
            require_memory(_SWEEP_BYTES * steps * fixed.size, f"a what-if of {steps} steps")
            with np.errstate(over="ignore"):
                swept = fixed + np.multiply.outer(self.what_if.values, scaled)
            if name == "population":
                swept = swept.round() + 0.0  # Adding 0 turns -0 into 0.
            arguments[name] = swept
            if "arrival_rate" in arguments:
                arguments["overload"] = "inf"
        return arguments

    def solve(self, method: str = "exact") -> NetworkResult:
        """Solve the model, by a ``method`` of ``closed_network``.

        Open classes are always solved exactly. The result has the model's names. A what-if is the
        result's leading axis, and an overloaded step of the what-if gets infinite measures.
        """
        check_choice("method", method, CHOICES)
        arguments = self.arguments
        if self.network is not open_network:
            arguments["method"] = method
        names: dict[Axis, tuple[Any, ...]] = {CLASS: self.classes, STATION: self.stations}
        if self.what_if:
            names[-1] = self.what_if.values
        arguments["service_times"] = NamedArray(arguments["service_times"], names)
        with no_overload_option():
            return self.network(**arguments)
