"""The functions of GNU Octave's ``queueing`` package, under their own names.

They take the same positional arguments, and return all their outputs as one tuple. As in Octave,
and only in this module, indices start at 1 and ``m < 1`` marks a delay station.
"""

from ._stations import (
    engset,
    erlangb,
    erlangc,
    qsammm,
    qsmg1,
    qsmh1,
    qsmm1,
    qsmm1k,
    qsmminf,
    qsmmm,
    qsmmmk,
)

__all__ = [
    "engset",
    "erlangb",
    "erlangc",
    "qsammm",
    "qsmg1",
    "qsmh1",
    "qsmm1",
    "qsmm1k",
    "qsmminf",
    "qsmmm",
    "qsmmmk",
]
