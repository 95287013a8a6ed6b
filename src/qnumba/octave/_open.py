"""Open and mixed networks. ``lam`` holds the arrival rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import NON_NEGATIVE, checked, no_overload_option
from qnumba._support.containers import as_real_array
from qnumba.networks._mixed import mixed_network
from qnumba.networks._open import open_network

from ._conventions import (
    Maybe,
    Measures,
    classes,
    matrix,
    measures,
    one_class,
    optional,
    routed_classes,
    scalar,
    vector,
)


@no_overload_option()
def qnos(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Measures:
    """Solve an open network with one class, and return U, R, Q, X.

    ``lam`` is the arrival rate, S the service times, V the visits and m the servers. An m below 1
    marks a delay station. The outputs are the utilization, response time, mean number of jobs and
    throughput at each station.
    """
    return measures(open_network(scalar(lam, "lambda"), **one_class(S, V, m)))


@no_overload_option()
def qnom(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Measures:
    """Solve an open network with several classes, and return U, R, Q, X.

    V counts the visits for each arrival of any class. The function may also be called as
    ``qnom(lam, S, P, m)``, with a routing, and with lam[c, k] arrivals of class c at station k.

    ``lam`` is each class's arrival rate, S the service times and m the servers. An m below 1 marks
    a delay station. The outputs are the utilization, response time, mean number of jobs and
    throughput, each with a row for each class and a column for each station.
    """
    if as_real_array("V", optional(V, 1)).ndim == 4:
        model = routed_classes(S, V, m)
        return measures(open_network(matrix(lam, "lambda"), **model))
    rates = checked("lambda", vector(lam, "lambda"), NON_NEGATIVE)
    # Every class's visits are counted for the arrivals of all, so each class gets the total rate.
    total_rates = np.full(rates.size, sum(rates.tolist()))
    return measures(open_network(total_rates, **classes(S, V, m)))


def qnopen(lam: Values, S: Values, V: Maybe = None, *rest: Any) -> Measures:
    """Solve an open network, and return U, R, Q, X.

    ``lam`` is the arrival rates, S the service times and V the visits. The arguments are those of
    ``qnos`` if ``lam`` is one number, and otherwise those of ``qnom``. The outputs are the
    utilization, response time, mean number of jobs and throughput at each station.
    """
    if as_real_array("lambda", lam).size == 1:
        return qnos(lam, S, V, *rest)
    return qnom(lam, S, V, *rest)


@no_overload_option()
def qnmix(lam: Values, N: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Measures:
    """Solve a network with both open and closed classes, and return U, R, Q, X.

    V counts an open class's visits for each arrival of that class.

    Each class has an arrival rate in ``lam`` or a population in N, and 0 in the other. S is the
    service times, and m the servers. An m below 1 marks a delay station. The outputs are the
    utilization, response time, mean number of jobs and throughput, each with a row for each class
    and a column for each station.
    """
    rates = vector(lam, "lambda")
    population = vector(N, "N")
    return measures(mixed_network(rates, population, **classes(S, V, m)))
