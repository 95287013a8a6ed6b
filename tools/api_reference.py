"""Write docs/api.md from the docstrings: python -m tools.api_reference"""

import functools
import inspect
from pathlib import Path

import qnumba as qn

PAGE = Path(__file__).parent.parent / "docs/api.md"


def signature(function):
    found = inspect.signature(getattr(function, "py_func", function))
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def block(thing):
    """The summary as prose, and the rest as it is laid out."""
    summary, _, rest = inspect.getdoc(thing).partition("\n\n")
    return f"{summary}\n" + (f"\n```text\n{rest}\n\n```\n" if rest else "")


def describe_class(kind):
    yield f"### `{kind.__name__}`\n\n{block(kind)}"
    for name, member in inspect.getmembers(kind):
        lazy = isinstance(member, functools.cached_property | property)
        if not name.startswith("_") and (lazy or inspect.isfunction(member)):
            text = " ".join(member.__doc__.split())
            yield f"- `{name}{'' if lazy else signature(member)}`: {text}"
    yield ""


def render():
    parts = ["# API reference\n\nMade from the docstrings by `python -m tools.api_reference`.\n"]
    for module in (qn, qn.dtmc, qn.ctmc, qn.plot, qn.kernels, qn.examples, qn.octave):
        title = "qn" if module is qn else "qn." + module.__name__.rpartition(".")[2]
        parts.append(f"## `{title}`\n\n{inspect.getdoc(module)}\n")
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing) and not inspect.isclass(thing):
                parts.append(f"### `{title}.{name}{signature(thing)}`\n\n{block(thing)}")
    parts.append("## Results\n\nThese are returned, never constructed.\n")
    examples = (
        qn.closed_bounds,
        qn.throughput_gradient,
        qn.ctmc.absorption,
        qn.ctmc.communicating_classes,
    )
    for kind in (
        qn.NetworkResult,
        qn.StationResult,
        qn.dtmc.Chain,
        *(f.__annotations__["return"] for f in examples),
    ):
        parts += describe_class(kind)
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
