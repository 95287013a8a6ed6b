"""The functions of GNU Octave's ``queueing`` package, under their own names.

They take the same positional arguments, and return all their outputs as one tuple. As in Octave,
and only in this module, indices start at 1 and ``m < 1`` marks a delay station.

The letters are Octave's too. Among the arguments, N is the population, ``lam`` the arrival rate, S
the service times, V the visits, m the servers, Z the think time and P the routing. Among the
outputs, U is the utilization, R the response time, Q the mean number of jobs and X the throughput.
"""

from ._blocking import qncsmvablo, qnmarkov
from ._bounds import (
    qncmaba,
    qncmbsb,
    qncmcb,
    qncsaba,
    qncsbsb,
    qncsgb,
    qncspb,
    qnomaba,
    qnosaba,
    qnosbsb,
)
from ._closed import (
    qnclosed,
    qncmmva,
    qncmmvaap,
    qncmmvabs,
    qncmnpop,
    qncmpopmix,
    qncscmva,
    qncsconv,
    qncsconvld,
    qncsmva,
    qncsmvaap,
    qncsmvald,
)
from ._markov import (
    ctmc,
    ctmcbd,
    ctmcchkQ,
    ctmcexps,
    ctmcfpt,
    ctmcisir,
    ctmcmtta,
    ctmctaexps,
    dtmc,
    dtmcbd,
    dtmcchkP,
    dtmcexps,
    dtmcfpt,
    dtmcisir,
    dtmcmtta,
    dtmctaexps,
)
from ._nodes import qnmknode, qnsolve
from ._open import qnmix, qnom, qnopen, qnos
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
from ._visits import qncmvisits, qncsvisits, qnomvisits, qnosvisits

__all__ = [
    "ctmc",
    "ctmcbd",
    "ctmcchkQ",
    "ctmcexps",
    "ctmcfpt",
    "ctmcisir",
    "ctmcmtta",
    "ctmctaexps",
    "dtmc",
    "dtmcbd",
    "dtmcchkP",
    "dtmcexps",
    "dtmcfpt",
    "dtmcisir",
    "dtmcmtta",
    "dtmctaexps",
    "engset",
    "erlangb",
    "erlangc",
    "qnclosed",
    "qncmaba",
    "qncmbsb",
    "qncmcb",
    "qncmmva",
    "qncmmvaap",
    "qncmmvabs",
    "qncmnpop",
    "qncmpopmix",
    "qncmvisits",
    "qncsaba",
    "qncsbsb",
    "qncscmva",
    "qncsconv",
    "qncsconvld",
    "qncsgb",
    "qncsmva",
    "qncsmvaap",
    "qncsmvablo",
    "qncsmvald",
    "qncspb",
    "qncsvisits",
    "qnmarkov",
    "qnmix",
    "qnmknode",
    "qnom",
    "qnomaba",
    "qnomvisits",
    "qnopen",
    "qnos",
    "qnosaba",
    "qnosbsb",
    "qnosvisits",
    "qnsolve",
    "qsammm",
    "qsmg1",
    "qsmh1",
    "qsmm1",
    "qsmm1k",
    "qsmminf",
    "qsmmm",
    "qsmmmk",
]


def __dir__() -> list[str]:
    """List only the public names."""
    return __all__
