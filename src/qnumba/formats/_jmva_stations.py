"""One station of a JMVA file."""

from typing import NamedTuple

import numpy as np

from qnumba.kernels._compiler.array_types import Floats

from ._jmva_values import amount, amounts, count, quoted
from ._xml import Element

PRIORITY_TAGS = "prsstation", "holstation"
TAGS = "listation", "delaystation", "ldstation", *PRIORITY_TAGS
_SAME = 1e-9  # Rates that differ by less, relatively, differ by rounding.


class Station(NamedTuple):
    """With a time and visits for each class."""

    service: list[float]
    visits: list[float]
    servers: float
    speedup: Floats | None = None


def read_station(
    element: Element, name: str, classes: dict[str, int], jobs: float, has_open: bool
) -> Station:
    """``classes`` gives each one's position, and ``jobs`` is the total closed population."""
    where = f"station {quoted(name)}"
    if element.tag in PRIORITY_TAGS:
        raise element.error(
            f"{where} is a priority station, which has no exact solution; "
            "qnumba.simulate takes priorities without preemption"
        )
    for child in element.children:
        if child.tag not in ("servicetimes", "visits"):
            raise child.error(f"{where} has {quoted(child.tag)}, which qnumba can't solve")
    times = _for_each_class(element.only("servicetimes"), classes, where, "service time")
    visits = [
        amount(e, e.text, what)
        for e, what in _for_each_class(element.only("visits"), classes, where, "visit count")
    ]
    servers = np.inf
    if element.tag != "delaystation":
        servers = count(element, element.attributes.get("servers", "1"), f"servers at {where}", 1)
    if element.tag != "ldstation":
        return Station([amount(e, e.text, what) for e, what in times], visits, servers)

    lists = [amounts(e, e.text, what) for e, what in times]
    station = Station([each[0] for each in lists], visits, servers)
    if servers > 1 and all(len(each) == 1 for each in lists):  # As LQNS writes several servers
        return station
    used = [
        (*time, np.array(each))
        for time, each, v in zip(times, lists, visits, strict=True)
        if v and any(each)
    ]
    if not used:
        return station
    speedup = _shared_speedup(used, jobs, where)
    if servers == 1 and not has_open:
        return station._replace(speedup=speedup)
    # LINE writes m servers as s / min(n, m). Only a list that levels off says what m is.
    m = servers if servers > 1 else float(round(speedup[-1]))
    if is_servers(speedup, m) and (servers > 1 or m < jobs):
        return station._replace(servers=m)
    if servers > 1:
        raise element.error(f"{where} has both {servers:g} servers and other load-dependent times")
    raise element.error(
        f"{where} is load-dependent, and the model has open classes; its list of times doesn't say "
        "how it works with their jobs too"
    )


def is_servers(speedup: Floats, m: float) -> bool:
    """Whether these are the rates of m servers."""
    return np.allclose(speedup, np.minimum(np.arange(1, speedup.size + 1), m), rtol=_SAME, atol=0)


def _for_each_class(
    group: Element, classes: dict[str, int], where: str, noun: str
) -> list[tuple[Element, str]]:
    """The entries, and whose each is. JMT goes by position and LQNS by name, so they must agree."""
    if len(group.children) != len(classes):
        raise group.error(
            f"{where} has {len(group.children)} {noun}(s), for {len(classes)} class(es)"
        )
    entries = []
    for (name, c), entry in zip(classes.items(), group.children, strict=True):
        if entry.tag not in (group.tag, group.tag.removesuffix("s")) or entry.children:
            raise entry.error(f"{quoted(entry.tag)} is not a {noun}, at {where}")
        if classes.get(stated := entry.attributes.get("customerclass", name), c) != c:
            raise entry.error(
                f"{where} has a {noun} for class {quoted(stated)} in the place of {quoted(name)}; "
                "list them in the order of the classes"
            )
        entries.append((entry, f"the {noun} of class {quoted(name)} at {where}"))
    return entries


def _shared_speedup(used: list[tuple[Element, str, Floats]], jobs: float, where: str) -> Floats:
    """The total rates with 1…N jobs, which must be the same for every class."""
    tables = []
    for element, what, times in used:
        if times.size != jobs:
            raise element.error(
                f"{what} is a list of length {times.size}; it needs a value for each of the "
                f"{jobs:g} closed jobs"
            )
        if not times.all():
            raise element.error(f"{what} is 0 at some loads and not at others")
        with np.errstate(over="ignore", invalid="ignore"):
            tables.append(times[0] / times)
            if not np.allclose(tables[-1], tables[0], rtol=_SAME, atol=0):
                raise element.error(
                    f"the load dependence at {where} differs by class, which has no exact "
                    f"solution: {what} is not in proportion to the first class's"
                )
    return tables[0]
