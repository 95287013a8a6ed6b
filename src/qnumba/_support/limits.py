"""Refuse work that is too large before it starts.

Times come from cost models, not from the clock, so the same call is refused everywhere. A
model's constants stand at the top of the module that uses them. Those marked *measured* were fitted
to timings on one Xeon core, and need only be right to a small factor; bytes are counted from the
arrays.
"""

import math
import os
from typing import NamedTuple

_SECONDS, _GIGABYTES = "QNUMBA_MAX_SECONDS", "QNUMBA_MAX_GB"
_DEFAULTS = {_SECONDS: 600.0, _GIGABYTES: 8.0}
_TRIVIAL_SECONDS, TRIVIAL_BYTES = 0.01, 5e5  # Less than this always runs.


class Cost(NamedTuple):
    """The estimated time on one core, and the peak memory."""

    seconds: float
    bytes: float = 0.0

    def fits(self) -> bool:
        """Whether this is within both limits. Trivial work always is."""
        return (self.seconds < _TRIVIAL_SECONDS or self.seconds <= max_seconds()) and (
            self.bytes < TRIVIAL_BYTES or self.bytes <= max_bytes()
        )


def max_seconds() -> float:
    """The limit on a call's estimated time."""
    return _setting(_SECONDS)


def max_bytes() -> float:
    """The limit on a call's estimated memory."""
    return 1e9 * _setting(_GIGABYTES)


def require(cost: Cost, what: str, advice: str = "") -> None:
    """Raise unless the cost is within the limits."""
    if not cost.fits():
        raise ValueError(refusal(cost, what, advice))


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Raise unless this many bytes are within the limit."""
    require(Cost(0.0, size), what, advice)


def refusal(cost: Cost, what: str, advice: str = "") -> str:
    """Say what is too large, by how much, and the ways out."""
    needs, names = [], []
    if not cost.seconds <= max_seconds():
        needs.append(f"about {cost.seconds:.2g} s (the limit is {max_seconds():g} s)")
        names.append(_SECONDS)
    if not cost.bytes <= max_bytes():
        needs.append(f"{cost.bytes / 1e9:.3g} GB of memory (the limit is {max_bytes() / 1e9:g} GB)")
        names.append(_GIGABYTES)
    s = "s" * (len(names) > 1)
    remedy = f"raise the limit{s} with the environment variable{s} {' and '.join(names)}"
    remedies = f"{advice}, or {remedy}" if advice else remedy
    return f"{what} is too large: it needs {' and '.join(needs)}; {remedies}"


def _setting(name: str) -> float:
    text = os.environ.get(name)
    try:
        value = float(text) if text else _DEFAULTS[name]
    except ValueError:
        value = math.nan
    if not value > 0:
        raise ValueError(
            f"the environment variable {name} is {text!r}; it must be a positive number"
        )
    return value
