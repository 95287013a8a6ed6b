"""The what-if of a JMVA file."""

import numpy as np

from qnumba._support.checks import number
from qnumba.kernels._compiler.array_types import Floats

from ._jmva_stations import is_servers
from ._jmva_values import WHOLE_TOLERANCE, amounts, attribute, quoted
from ._model import Sweep, WhatIf
from ._xml import Element

_CUSTOMERS, _RATES, _DEMANDS, _MIX, _SERVERS = _NAMES = (
    "Number of Customers",
    "Arrival Rates",
    "Service Demands",
    "Population Mix",
    "Number of Servers",
)
_KINDS = {kind.lower(): kind for kind in _NAMES} | {"customer numbers": _CUSTOMERS}


def read_what_if(element: Element) -> WhatIf | None:
    """As in JMT, a single value is no what-if."""
    kind, text = attribute(element, "type"), element.attributes.get("values", "")
    if kind.lower() not in _KINDS:
        known = ", ".join(map(repr, _NAMES))
        raise element.error(f"the what-if {quoted(kind)} is not one of {known}")
    values = amounts(element, text, "a what-if value") if text else []
    names = (element.attributes.get(name) or None for name in ("className", "stationName"))
    return WhatIf(_KINDS[kind.lower()], tuple(values), *names) if len(values) > 1 else None


def plan_sweep(
    element: Element, what_if: WhatIf, base: dict[str, Floats], speedup: dict[int, Floats],
    classes: dict[str, Element], stations: list[str],
) -> Sweep:  # fmt: skip
    """Check a what-if against its model, and say what it does to the arrays."""
    name, kind = what_if.class_name, what_if.kind
    if name is not None and name not in classes:
        raise element.error(f"the what-if is for class {quoted(name)}, but there is none")
    chosen = np.array([name in (None, each) for each in classes])
    if kind in (_DEMANDS, _SERVERS):
        if what_if.station not in stations:
            raise element.error(
                f"the what-if is for station {quoted(what_if.station or '')}, but there is none"
            )
        k = stations.index(what_if.station)
        if kind == _SERVERS:
            return _sweep_servers(element, what_if, base["servers"], speedup, k)
        if name is not None and k in speedup:
            raise element.error(
                f"the what-if sets one demand at {quoted(stations[k])}, which is load-dependent"
            )
        times, visits = base["service_times"], base["visits"]
        places = chosen[:, None] & (np.arange(len(stations)) == k)
        with np.errstate(over="ignore"):
            unit = times if name is None else 1 / np.where(visits > 0, visits, np.inf)
        return Sweep("service_times", np.where(places, 0, times), np.where(places, unit, 0))

    argument, tag = (
        ("arrival_rate", "openclass") if kind == _RATES else ("population", "closedclass")
    )
    suits = np.array([each.tag == tag for each in classes.values()])
    if not (chosen & suits).any():
        whose = "the model has none" if name is None else f"{quoted(name)} isn't one"
        raise element.error(f"the what-if {kind!r} needs a class of the kind <{tag}>, and {whose}")
    given = base[argument]
    sweep = Sweep(argument, given * ~chosen, given if name is None else chosen * 1.0)
    if kind == _MIX:
        if name is None or suits.sum() != 2 or max(what_if.values) > 1 + WHOLE_TOLERANCE:
            raise element.error(
                f"the what-if {kind!r} needs two closed classes, one's name, and shares from 0 to 1"
            )
        other = given.sum() * (suits & ~chosen)
        sweep = Sweep(argument, other, given.sum() * chosen - other)
    if argument == "population":
        _check_populations(element, np.array(what_if.values), sweep, speedup, stations)
    return sweep


def _sweep_servers(
    element: Element, what_if: WhatIf, servers: Floats, speedup: dict[int, Floats], k: int
) -> Sweep:
    """LQNS's what-if. If the station's servers were written as a speedup, that is taken out."""
    where = f"the what-if sets the servers at {quoted(what_if.station or '')}"
    if servers[k] == np.inf:
        raise element.error(f"{where}, which is a delay station")
    if k in speedup and not is_servers(rates := speedup.pop(k), round(rates[-1])):
        raise element.error(f"{where}, which has other load-dependent times")
    if wrong := [value for value in what_if.values if value < 1 or value % 1]:
        raise element.error(f"{where} to {number(wrong[0])}; it must be a whole number, at least 1")
    chosen = np.arange(servers.size) == k
    return Sweep("servers", np.where(chosen, 0, servers), chosen * 1.0)


def _check_populations(
    element: Element, values: Floats, sweep: Sweep, speedup: dict[int, Floats], stations: list[str]
) -> None:
    # Every population is whole just if their common divisor is, so no step needs them all.
    with np.errstate(over="ignore", invalid="ignore"):
        unit = values * np.gcd.reduce(abs(sweep.scaled).astype(np.int64))
        most = round(min(sweep.fixed.sum() + values.max() * sweep.scaled.sum(), 1e300))
        if (wrong := ~(abs(unit - unit.round()) <= WHOLE_TOLERANCE)).any():
            value = number(values[wrong.argmax()])
            raise element.error(
                f"the what-if value {value} gives a population that isn't a whole number"
            )
    for k, rates in speedup.items():
        if most > rates.size and not (
            round(rates[-1]) < rates.size and is_servers(rates, round(rates[-1]))
        ):
            raise element.error(
                f"the what-if reaches {most:g} jobs, but the load-dependent station "
                f"{quoted(stations[k])} has times for only {rates.size}"
            )
