"""Visit ratios from routing. P[r, i, s, j] leads from class r at station i to class s at j."""

from __future__ import annotations

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.labels import Labels
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.networks._routing import check_routing, closed_visits
from qnumba.networks._visits import visit_ratios

from ._conventions import Maybe, from_one, matrix, optional, scalar, vector, with_axes


def qncsvisits(P: Values, r: Maybe = None) -> Floats:
    """Return the visits of one closed class to each station, for each visit to station r.

    P[i, j] is the chance of going from station i to station j. r is numbered from 1, and defaults
    to 1.
    """
    routing = matrix(P, "P")
    reference = from_one("r", scalar(optional(r, 1), "r"), len(routing))
    return visit_ratios(routing, reference=reference)


def qncmvisits(P: Values, r: Maybe = None) -> tuple[Floats, Ints]:
    """Return the visits of closed classes with reference stations r, and each class's chain.

    P[c, i, d, j] is the chance that class c at station i goes on as class d at station j. A chain
    is a set of classes that switch among themselves. Chains, and the stations in r, are numbered
    from 1.
    """
    routes = check_routing(with_axes(P, "P", 4), Labels())
    references = from_one("r", vector(optional(r, 1), "r"), routes.stations)
    if references.size not in (1, routes.classes):
        raise ValueError(f"r has {references.size} entries, but there are {routes.classes} classes")
    visits, chains, _ = closed_visits(routes, np.full(routes.classes, references))
    return visits, chains + 1


def qnosvisits(P: Values, lam: Values) -> Floats:
    """Return the visits of one open class to each station, for each arrival.

    P[i, j] is the chance of going from station i to station j. ``lam`` has the rate of arrivals
    from outside at each station.
    """
    return visit_ratios(matrix(P, "P"), arrival_rate=vector(lam, "lambda"))


def qnomvisits(P: Values, lam: Values) -> Floats:
    """Return the visits of open classes to each station, for each arrival of any class.

    P[c, i, d, j] is the chance that class c at station i goes on as class d at station j. lam[c, k]
    is class c's rate of arrivals from outside at station k.
    """
    rates = matrix(lam, "lambda").astype(float)
    visits = visit_ratios(with_axes(P, "P", 4), arrival_rate=rates)

    # Those visits are for each arrival of the class itself, so they are scaled by its share.
    relative_rates = rates / (rates.max() or 1.0)  # Their sums can't overflow.
    class_rates = relative_rates.sum(1, keepdims=True)
    shares = class_rates / (class_rates.sum() or 1.0)
    return visits * np.where(class_rates > 0, shares, 1.0)
