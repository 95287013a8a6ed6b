"""``read_jmva``: the model files of JMVA, the analytic solver of the Java Modelling Tools."""

from __future__ import annotations

import os

import numpy as np

from qnumba._support.messages import warn
from qnumba.kernels._compiler.array_types import Floats

from ._jmva_stations import TAGS, read_station
from ._jmva_values import amount, attribute, count, members, quoted
from ._jmva_what_if import plan_sweep, read_what_if
from ._model import Model
from ._xml import Element, Source, read_xml

_MOST_JOBS = 2.0**53  # A double holds every whole number up to this.

# The tags that may be inside <model> and inside <parameters>. Some of them aren't read, since they
# say how to solve or show the model, and don't change it.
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
        root = read_xml(path_or_file, skipped={"solutions"})
        return _read_model(root)
    except ValueError as error:
        raise ValueError(f"{_file_name(path_or_file)}: {error}") from None


def _file_name(source: Source) -> str:
    """Return what to call a path or an open file in an error."""
    name: object
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
    else:
        name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the JMVA file"


def _read_model(root: Element) -> Model:
    """Read the model, with any what-if, from the root element of a JMVA file.

    A what-if is a series of values for one of the model's parameters, each of which is solved.
    """
    parameters = _checked_parameters(root)
    classes = members(parameters.only("classes"), ("closedclass", "openclass"))
    arrays = _read_workload(classes)
    jobs = sum(arrays["population"].tolist()) if "population" in arrays else 0
    if jobs > _MOST_JOBS:
        raise parameters.only("classes").error("the populations come to more than 2**53")

    station_elements = members(parameters.only("stations"), TAGS)
    class_positions = {name: c for c, name in enumerate(classes)}
    has_open_class = "arrival_rate" in arrays
    stations = [
        read_station(element, name, class_positions, jobs, has_open_class)
        for name, element in station_elements.items()
    ]
    arrays["service_times"] = np.column_stack([station.service for station in stations])
    arrays["visits"] = np.column_stack([station.visits for station in stations])
    arrays["servers"] = np.array([station.servers for station in stations])
    speedup = {k: each.speedup for k, each in enumerate(stations) if each.speedup is not None}

    what_if = None
    sweep = None
    element = _first_what_if(root)
    if element:
        what_if = read_what_if(element)
        if what_if:
            sweep = plan_sweep(element, what_if, arrays, speedup, classes, list(station_elements))
    description = "".join(each.text for each in root.all("description"))
    names = tuple(classes), tuple(station_elements)
    return Model(*names, what_if, description, arrays, speedup, sweep)


def _checked_parameters(root: Element) -> Element:
    """Check that a file is a JMVA model with no unknown parts, and return its <parameters>."""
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
    return parameters


def _read_workload(classes: dict[str, Element]) -> dict[str, Floats]:
    """Return the arguments ``population`` and ``arrival_rate``, from the classes' elements by name.

    The first is there only if some class is closed, and the second only if some class is open. Each
    has an entry for every class, which is 0 for a class of the other kind.
    """
    arrays = {}
    for argument, tag, key, read in [
        ("population", "closedclass", "population", count),
        ("arrival_rate", "openclass", "rate", amount),
    ]:
        if not any(element.tag == tag for element in classes.values()):
            continue
        values = np.zeros(len(classes))
        for c, (name, element) in enumerate(classes.items()):
            if element.tag == tag:
                what = f"the {key} of class {quoted(name)}"
                values[c] = read(element, attribute(element, key), what)
        arrays[argument] = values
    return arrays


def _first_what_if(root: Element) -> Element | None:
    """Return a model's first <whatIf>, or None if it has none. Warn if there are more."""
    elements = root.all("whatIf")
    if len(elements) > 1:
        problem = f"there are {len(elements)} what-ifs; only the first is solved"
        warn(str(elements[1].error(problem)))
    return elements[0] if elements else None
