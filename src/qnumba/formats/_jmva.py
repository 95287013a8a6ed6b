"""``read_jmva``: the model files of JMVA, the analytic solver of the Java Modelling Tools."""

from __future__ import annotations

import os

import numpy as np

from qnumba._support.messages import warn

from ._jmva_stations import TAGS, read_station
from ._jmva_values import amount, attribute, count, members, quoted
from ._jmva_what_if import plan_sweep, read_what_if
from ._model import Model
from ._xml import Element, Source, read_xml

_MOST_JOBS = 2.0**53
# The rest say how to solve or show the model, and don't change it.
_PARTS = {
    "model": {"description", "parameters", "algParams", "whatIf", "solutions", "pragma"},
    "parameters": {"classes", "stations", "ReferenceStation"},
}


def read_jmva(path_or_file: Source) -> Model:
    """Read a closed, open or mixed network, with any what-if, from a JMVA file.

    Parameters
    ----------
    path_or_file : str, path or open file
        At most 10 MB. Any results that it holds are ignored.

    Raises
    ------
    ValueError
        If it holds what qnumba can't solve, such as a priority station. The message gives the line.

    Examples
    --------
    >>> model = qn.read_jmva("examples/shop.jmva")
    >>> model.classes, model.stations
    (('browse', 'buy'), ('users', 'web', 'app', 'db'))
    >>> model.solve().class_throughput.round(2).tolist()
    [53.18, 8.75]
    """
    try:
        return _model(read_xml(path_or_file, skipped={"solutions"}))
    except ValueError as error:
        is_path = isinstance(path_or_file, str | os.PathLike)
        name = os.fspath(path_or_file) if is_path else getattr(path_or_file, "name", None)  # type: ignore[arg-type]
        raise ValueError(f"{name if isinstance(name, str) else 'the JMVA file'}: {error}") from None


def _model(root: Element) -> Model:
    if root.tag in ("archive", "sim"):
        raise root.error(
            "this is a simulation model, for JSIM; JMVA can import it and save it as its own"
        )
    if root.tag != "model":
        raise root.error(f"this is not a JMVA model: its root is {quoted(root.tag)}, not 'model'")
    parameters = root.only("parameters")
    for parent in root, parameters:
        for child in parent.children:
            if child.tag not in _PARTS[parent.tag]:
                raise child.error(f"the model has {quoted(child.tag)}, which qnumba can't solve")

    classes = members(parameters.only("classes"), ("closedclass", "openclass"))
    base = {}
    for argument, tag, key, read in [
        ("population", "closedclass", "population", count),
        ("arrival_rate", "openclass", "rate", amount),
    ]:
        if any(each.tag == tag for each in classes.values()):
            base[argument] = np.array(
                [
                    read(each, attribute(each, key), f"the {key} of class {quoted(name)}")
                    if each.tag == tag
                    else 0.0
                    for name, each in classes.items()
                ]
            )
    if (jobs := sum(base.get("population", np.zeros(0)).tolist())) > _MOST_JOBS:
        raise parameters.only("classes").error("the populations come to more than 2**53")

    places = members(parameters.only("stations"), TAGS)
    positions = {name: c for c, name in enumerate(classes)}
    stations = [
        read_station(each, name, positions, jobs, "arrival_rate" in base)
        for name, each in places.items()
    ]
    base["service_times"] = np.column_stack([station.service for station in stations])
    base["visits"] = np.column_stack([station.visits for station in stations])
    base["servers"] = np.array([station.servers for station in stations])
    speedup = {k: each.speedup for k, each in enumerate(stations) if each.speedup is not None}

    blocks, what_if, sweep = root.all("whatIf"), None, None
    if len(blocks) > 1:
        warn(str(blocks[1].error(f"there are {len(blocks)} what-ifs; only the first is solved")))
    if blocks and (what_if := read_what_if(blocks[0])):
        sweep = plan_sweep(blocks[0], what_if, base, speedup, classes, list(places))
    description = "".join(each.text for each in root.all("description"))
    return Model(tuple(classes), tuple(places), what_if, description, base, speedup, sweep)
