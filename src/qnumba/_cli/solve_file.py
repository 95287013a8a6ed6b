"""``qnumba solve``: a model file's results as a table, a CSV file and a picture."""

import csv
import os
import re
import sys
from typing import Any

import numpy as np

from qnumba import NetworkResult, plot, read_jmva
from qnumba._support.drawing import add_legend, line_style, plain_text
from qnumba._support.extras import optional
from qnumba._support.tables import as_text, cell
from qnumba.formats._model import Model, WhatIf
from qnumba.networks._tables import time_without_delays

_AT_STATIONS = "utilization", "response_time", "queue_length", "throughput"
_OF_CLASSES = "class_throughput", "class_response_time"
_NOUNS = {
    "Number of Customers": "population",
    "Arrival Rates": "arrival rate",
    "Service Demands": "demand",
    "Population Mix": "share",
}
_MOST_MARKED = 40  # Steps that each get a marker.
# What a spreadsheet would read as a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[-=+@＝＋－＠\t\r]|[\d\s.,:/%$()-]+(e[-+]?\d+)?$|(true|false)$", re.IGNORECASE
)


def solve_file(path: str, method: str, table: str | None, picture: str | None) -> None:
    """Print the results, and write the files that are asked for."""
    figures = optional("matplotlib.figure", "plot") if picture else None
    model = read_jmva(path)
    for out in filter(None, (table, picture)):
        if os.path.exists(out) and os.path.samefile(out, path):
            raise ValueError(f"{out} is the model itself; write to another file")
    result = model.solve(method)
    print(_steps(model, model.what_if, result) if model.what_if else result._text(sys.maxsize))
    if table:
        _write_csv(table, model, result)
    if figures:
        figure = figures.Figure(figsize=(9 if model.what_if else 6.4, 4), layout="constrained")
        if model.what_if:
            _draw_steps(figure, model, model.what_if, result)
        else:
            plot.utilization(result, ax=figure.subplots())
        figure.savefig(picture, dpi=150)


def _swept(what_if: WhatIf) -> str:
    """What the values are, in words."""
    if what_if.kind not in _NOUNS:
        return f"servers at {what_if.station}"
    noun, name = _NOUNS[what_if.kind], what_if.class_name
    place = f" at {what_if.station}" if noun == "demand" else ""
    return f"factor on each {noun}{place}" if name is None else f"{noun} of {name}{place}"


def _steps(model: Model, what_if: WhatIf, result: NetworkResult) -> str:
    """A line for each step."""
    measures = {"throughput": result.class_throughput, "response time": result.class_response_time}
    if result._is_delay().any():
        measures["without delay stations"] = time_without_delays(result)
    columns = {
        f"{name} {measure}": values[:, c]
        for c, name in enumerate(model.classes)
        for measure, values in measures.items()
    }
    rows = [["value", *columns, "bottleneck"]]
    for i, (value, k) in enumerate(zip(what_if.values, result.bottleneck, strict=True)):
        busiest = "none" if k < 0 else model.stations[k]
        busiest += " (overloaded)" * bool(np.isinf(result.queue_length[i]).any())
        rows.append([f"{value:.6g}", *(cell(each[i]) for each in columns.values()), busiest])
    return as_text(f"What-if: {_swept(what_if)}, by {result.method}", rows)


def _as_text(name: str) -> str:
    """A leading apostrophe tells a spreadsheet that a cell is text."""
    return "'" + name if _NOT_TEXT.match(name) else name


def _write_csv(path: str, model: Model, result: NetworkResult) -> None:
    """A row for each step, class and station."""
    values = model.what_if.values if model.what_if else ()
    shape = max(len(values), 1), len(model.classes), len(model.stations)
    columns = {name: np.reshape(getattr(result, name), shape) for name in _AT_STATIONS}
    columns["residence_time"] = columns["response_time"] * model.arguments["visits"]
    for name in (*_OF_CLASSES, "system_throughput"):
        columns[name] = np.broadcast_to(np.reshape(getattr(result, name), (shape[0], -1, 1)), shape)
    # Excel takes a file for UTF-8 only if it is marked.
    encoding = "utf-8" if "".join(model.classes + model.stations).isascii() else "utf-8-sig"
    with open(path, "w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*["what_if"] * bool(values), "class", "station", *columns])
        for i, c, k in np.ndindex(shape):
            names = _as_text(model.classes[c]), _as_text(model.stations[k])
            writer.writerow(
                [*values[i : i + 1], *names, *(float(each[i, c, k]) for each in columns.values())]
            )


def _draw_steps(figure: Any, model: Model, what_if: WhatIf, result: NetworkResult) -> None:
    """Each class's throughput and response time. An overloaded step leaves a gap."""
    order, marker = np.argsort(what_if.values), "o" if len(what_if.values) <= _MOST_MARKED else None
    for ax, measure in zip(figure.subplots(1, 2, sharex=True), _OF_CLASSES, strict=True):
        x, drawn = np.take(what_if.values, order), []
        for c, name in enumerate(model.classes):
            y = getattr(result, measure)[order, c]
            drawn += ax.plot(
                x, y, **line_style(c), marker=marker, markersize=3, label=plain_text(name)
            )
        ylabel = measure.removeprefix("class_").replace("_", " ")
        ax.set(xlabel=plain_text(_swept(what_if)), ylabel=ylabel, ylim=(0, None))
        add_legend(ax, drawn)
