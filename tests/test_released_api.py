"""What was released keeps working: its names, parameters, defaults and return types.

``released_api.json`` may only grow. At a release, run this file to add to it.
"""

import contextlib
import dataclasses
import functools
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from calls import CALLS

import qnumba as qn

RECORD = Path(__file__).with_name("released_api.json")
MODULES = "qn", "qn.dtmc", "qn.ctmc", "qn.plot", "qn.kernels", "qn.examples", "qn.octave"


def find(name):
    return functools.reduce(getattr, name.split(".")[1:], qn)


def parameters(function):
    """As they would be written, with a * before those that are keyword-only."""
    if inspect.isclass(function) or not callable(function):
        return []
    signature = inspect.signature(getattr(function, "py_func", function))
    return [
        "* " * (each.kind is each.KEYWORD_ONLY) + str(each.replace(annotation=each.empty))
        for each in signature.parameters.values()
    ]


def description(value):
    """The type of a result, and of all that it holds."""
    if dataclasses.is_dataclass(value):
        members = {"type": type(value).__name__}
        for name in dir(value):
            if not name.startswith("_"):
                with contextlib.suppress(ValueError):  # Not every result has every measure.
                    members[name] = description(getattr(value, name))
        return members
    if inspect.ismethod(value):
        return parameters(value)
    if isinstance(value, tuple):
        return {str(i): description(part) for i, part in enumerate(value)} | {"len": len(value)}
    if isinstance(value, np.ndarray):
        return f"{type(value).__name__} of {value.dtype}, {value.shape}"
    return type(value).__name__.removesuffix("_") + " (NumPy)" * isinstance(value, np.generic)


def today():
    names = [f"{module}.{name}" for module in MODULES for name in find(module).__all__]
    found = {name: parameters(find(name)) for name in names}
    for function, arguments in CALLS:
        shown = {name: np.asarray(value).tolist() for name, value in arguments.items()}
        found[f"{function.__name__}({shown})"] = description(function(**arguments))
    return found


def keeps(now, released):
    """Fields may be added, and so may parameters that have defaults, after the positional ones."""
    if isinstance(released, dict):
        return isinstance(now, dict) and all(keeps(now.get(k), v) for k, v in released.items())
    if isinstance(released, list) and isinstance(now, list):
        positional = [each for each in released if not each.startswith("*")]
        return (
            now[: len(positional)] == positional
            and {*released} <= {*now}
            and all("=" in each for each in {*now} - {*released})
        )
    return now == released


def test_nothing_that_was_released_has_changed():
    now, released = today(), json.loads(RECORD.read_text())
    assert {key: now.get(key) for key in released if not keeps(now.get(key), released[key])} == {}


@pytest.mark.parametrize(
    "now", [["b", "a", "* c=1"], ["a", "b", "* c=2"], ["a", "b"], ["a", "b", "d", "* c=1"], None]
)
def test_a_break_would_be_noticed(now):
    released = ["a", "b", "* c=1"]
    assert keeps(["a", "b", "d=0", "* c=1", "* e=0"], released) and not keeps(now, released)


def test_the_chain_modules_keep_their_first_addresses():
    from qnumba.markov import ctmc
    from qnumba.markov.dtmc import stationary

    assert ctmc.validate is qn.ctmc.validate and stationary is qn.dtmc.stationary


if __name__ == "__main__":
    record = today() | (json.loads(RECORD.read_text()) if RECORD.exists() else {})
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    RECORD.write_text(f"{{\n{lines}\n}}\n")
