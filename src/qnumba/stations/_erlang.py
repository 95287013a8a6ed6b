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

ANY_SERVERS = Rule(0.0, MOST_SERVERS, False, "from 0 to 1e12")
WHOLE_SERVERS = Rule(0.0, MOST_SERVERS, True, "a whole number from 0 to 1e12")
_SOURCES = Rule(1.0, MOST_SERVERS, True, "a whole number from 1 to 1e12")

# Seconds, all measured
_ERLANG_START = 1e-8  # For any entry of Erlang B or C
_ERLANG_TERM = 3e-9  # More for each √load
_ENGSET_START = 2e-7  # For any entry of Engset's formula
_ENGSET_TERM = 5e-8  # More for each √servers


def _erlang_seconds(load: Any, _servers: Any) -> Any:
    """Estimate the seconds for one entry of Erlang B or C."""
    return _ERLANG_START + _ERLANG_TERM * root(load)


def _engset_seconds(_load: Any, servers: Any, _sources: Any) -> Any:
    """Estimate the seconds for one entry of Engset's formula."""
    return _ENGSET_START + _ENGSET_TERM * root(servers)


def _engset_error(where: str, *_: float) -> str:
    """Say why Engset's formula failed for an entry."""
    return f"the queue{where} can't be solved: {OUT_OF_RANGE}"


_ERLANG_B = Formula(erlang_b_each, 1, _erlang_seconds, unstable)
_ERLANG_C = Formula(erlang_c_each, 1, _erlang_seconds, unstable)
_ENGSET = Formula(engset_each, 1, _engset_seconds, _engset_error)


def _erlang(load: Values, servers: Values, waiting: bool) -> Any:
    """Return Erlang C if ``waiting``, or else Erlang B."""
    # Two valid numbers need no table, unless the queue is unstable and must be refused.
    plain_load = as_plain(load, NON_NEGATIVE)
    plain_servers = as_plain(servers, ANY_SERVERS)
    if plain_load is not None and plain_servers is not None:
        has_answer = plain_load < plain_servers or not waiting
        if has_answer:
            return erlang_one(plain_load, plain_servers, waiting)

    table = tabulate({"load": (load, NON_NEGATIVE), "servers": (servers, ANY_SERVERS)})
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
    return _erlang(load, servers, waiting=False)


def erlang_c(load: Values, servers: Values) -> Measure:
    """Return the share of calls that must wait, in M/M/m. Broadcasts.

    The arguments, cost and accuracy are those of ``erlang_b``. ``load`` must be below ``servers``.

    Examples
    --------
    >>> round(qn.erlang_c(143, 144), 7)
    0.9012833
    """
    return _erlang(load, servers, waiting=True)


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
        "servers": (servers, WHOLE_SERVERS),
        "sources": (sources, _SOURCES),
    }
    return evaluate(_ENGSET, tabulate(arguments))[0]
