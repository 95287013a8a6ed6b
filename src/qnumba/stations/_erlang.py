"""The classical formulas of telephone traffic."""

from __future__ import annotations

from typing import Any

from qnumba._support.annotations import Measure, Values
from qnumba._support.checks import NON_NEGATIVE, Rule, as_plain
from qnumba.kernels._numerics.erlang import MOST_SERVERS, erlang_one
from qnumba.kernels._stations.erlang import erlang_b_each, erlang_c_each
from qnumba.kernels._stations.measures import engset_each

from ._elementwise import Formula, evaluate, root, tabulate
from ._markovian import OUT_OF_RANGE, unstable

_SERVERS = Rule(0.0, MOST_SERVERS, False, "from 0 to 1e12")
_WHOLE_SERVERS = Rule(0.0, MOST_SERVERS, True, "a whole number from 0 to 1e12")
_SOURCES = Rule(1.0, MOST_SERVERS, True, "a whole number from 1 to 1e12")

# Seconds for one entry, and more for each √load or √servers; measured.
_ERLANG_START, _ERLANG_TERM = 1e-8, 3e-9
_ENGSET_START, _ENGSET_TERM = 2e-7, 5e-8


def _seconds(load: Any, _servers: Any) -> Any:
    return _ERLANG_START + _ERLANG_TERM * root(load)


_ERLANG_B = Formula(erlang_b_each, 1, _seconds, unstable)
_ERLANG_C = Formula(erlang_c_each, 1, _seconds, unstable)
_ENGSET = Formula(
    engset_each,
    1,
    lambda _load, servers, _sources: _ENGSET_START + _ENGSET_TERM * root(servers),
    lambda where, *_: f"the queue{where} can't be solved: {OUT_OF_RANGE}",
)


def _erlang(load: Values, servers: Values, waiting: bool) -> Any:
    """Erlang C if ``waiting``, else Erlang B."""
    a, m = as_plain(load, NON_NEGATIVE), as_plain(servers, _SERVERS)
    if a is not None and m is not None and (a < m or not waiting):
        return erlang_one(a, m, waiting)
    table = tabulate({"load": (load, NON_NEGATIVE), "servers": (servers, _SERVERS)})
    return evaluate(_ERLANG_C if waiting else _ERLANG_B, table)[0]


def erlang_b(load: Values, servers: Values) -> Measure:
    """Return the share of calls that are lost where there is no room to wait. Broadcasts.

    Parameters
    ----------
    load
        The offered load in erlangs: arrival rate times mean service time.
    servers
        May be fractional: then 1/B = load·∫ exp(-load·t)·(1 + t)^servers dt over t > 0.

    Notes
    -----
    The cost is O(√servers), and the relative error is under 1e-10 up to a million servers.

    Examples
    --------
    >>> qn.erlang_b(2, [1, 2, 2.5]).round(4)
    array([0.6667, 0.4   , 0.2954])
    """
    return _erlang(load, servers, False)


def erlang_c(load: Values, servers: Values) -> Measure:
    """Return the share of calls that must wait, in M/M/m. Broadcasts.

    The arguments, cost and accuracy are those of ``erlang_b``. ``load`` must be below ``servers``.

    Examples
    --------
    >>> round(qn.erlang_c(143, 144), 7)
    0.9012833
    """
    return _erlang(load, servers, True)


def engset(load_per_source: Values, servers: Values, sources: Values) -> Measure:
    """Return the share of calls that are lost when they come from a few sources. Broadcasts.

    Parameters
    ----------
    load_per_source
        An idle source's call rate times the mean service time.
    servers, sources
        Whole numbers. With a server for each source, no call is lost.

    Examples
    --------
    >>> round(qn.engset(0.5, 2, 4), 4)
    0.2308
    """
    arguments = {
        "load_per_source": (load_per_source, NON_NEGATIVE),
        "servers": (servers, _WHOLE_SERVERS),
        "sources": (sources, _SOURCES),
    }
    return evaluate(_ENGSET, tabulate(arguments))[0]
