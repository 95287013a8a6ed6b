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
    """The visits of one closed class, for each visit to station r."""
    routing = matrix(P, "P")
    return visit_ratios(routing, reference=from_one("r", scalar(optional(r, 1), "r"), len(routing)))


def qncmvisits(P: Values, r: Maybe = None) -> tuple[Floats, Ints]:
    """The visits of closed classes with reference stations r, and each class's chain."""
    routes = check_routing(with_axes(P, "P", 4), Labels())
    references = from_one("r", vector(optional(r, 1), "r"), routes.stations)
    if references.size not in (1, routes.classes):
        raise ValueError(f"r has {references.size} entries, but there are {routes.classes} classes")
    visits, chains, _ = closed_visits(routes, np.full(routes.classes, references))
    return visits, chains + 1


def qnosvisits(P: Values, lam: Values) -> Floats:
    """The visits of one open class, per arrival."""
    return visit_ratios(matrix(P, "P"), arrival_rate=vector(lam, "lambda"))


def qnomvisits(P: Values, lam: Values) -> Floats:
    """The visits of open classes, per arrival of any class."""
    rates = matrix(lam, "lambda").astype(float)
    visits = visit_ratios(with_axes(P, "P", 4), arrival_rate=rates)
    own = (rates / (rates.max() or 1.0)).sum(1, keepdims=True)
    return visits * np.where(own > 0, own / (own.sum() or 1.0), 1.0)
