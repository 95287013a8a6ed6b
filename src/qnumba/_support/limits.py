"""Refuse work that is too large before it starts.

Times come from cost models, not from the clock, so the same call is refused everywhere.
"Estimated seconds", in docs/architecture.md, says how the models' constants are measured.
"""

import math
import os
from typing import NamedTuple

# The environment variables that set the limits
_SECONDS_VARIABLE = "QNUMBA_MAX_SECONDS"
_GIGABYTES_VARIABLE = "QNUMBA_MAX_GB"
# Judgements of how long a user would wait unwarned, and of the memory that a laptop can spare.
_DEFAULTS = {_SECONDS_VARIABLE: 600.0, _GIGABYTES_VARIABLE: 8.0}

# Work that needs less than this always runs, which spares small calls from reading the environment.
_TRIVIAL_SECONDS = 0.01
TRIVIAL_BYTES = 5e5


class Cost(NamedTuple):
    """The estimated time of some work on one core, and its peak memory."""

    seconds: float
    bytes: float = 0.0

    def fits(self) -> bool:
        """Return whether the cost is within both limits. Trivial work always is."""
        time_fits = self.seconds < _TRIVIAL_SECONDS or self.seconds <= max_seconds()
        if not time_fits:
            return False
        return self.bytes < TRIVIAL_BYTES or self.bytes <= max_bytes()


def max_seconds() -> float:
    """Return the limit on a call's estimated time."""
    return _read_limit(_SECONDS_VARIABLE)


def max_bytes() -> float:
    """Return the limit on a call's estimated memory."""
    return 1e9 * _read_limit(_GIGABYTES_VARIABLE)


def require(cost: Cost, what: str, advice: str = "") -> None:
    """Raise ValueError unless the cost is within the limits on time and memory.

    For the error, ``what`` names the work, and ``advice`` is any way to make it smaller.
    """
    if not cost.fits():
        raise ValueError(refusal(cost, what, advice))


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Raise ValueError unless ``size`` bytes are within the limit on memory.

    For the error, ``what`` names the work, and ``advice`` is any way to make it smaller.
    """
    require(Cost(0.0, size), what, advice)


def refusal(cost: Cost, what: str, advice: str = "") -> str:
    """Return a message that says what is too large, by how much, and what to do.

    ``what`` names the work, as in "a list of 1e+20 mixes". ``advice`` is any way to make the work
    smaller, as in "use a larger step".
    """
    needs = []
    variables = []
    # The comparisons are negated so that a cost of NaN counts as too large.
    if not cost.seconds <= max_seconds():
        needs.append(f"about {cost.seconds:.2g} s (the limit is {max_seconds():g} s)")
        variables.append(_SECONDS_VARIABLE)
    if not cost.bytes <= max_bytes():
        gigabytes = cost.bytes / 1e9
        needs.append(f"{gigabytes:.3g} GB of memory (the limit is {max_bytes() / 1e9:g} GB)")
        variables.append(_GIGABYTES_VARIABLE)

    listed = " and ".join(variables)
    if len(variables) > 1:
        remedy = f"raise the limits with the environment variables {listed}"
    else:
        remedy = f"raise the limit with the environment variable {listed}"
    if advice:
        remedy = f"{advice}, or {remedy}"
    return f"{what} is too large: it needs {' and '.join(needs)}; {remedy}"


def _read_limit(variable: str) -> float:
    """Return the positive number in an environment variable, or its default if it isn't set."""
    text = os.environ.get(variable)
    try:
        limit = float(text) if text else _DEFAULTS[variable]
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise ValueError(
            f"the environment variable {variable} is {text!r}; it must be a positive number"
        )
    return limit
