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
    scalar,
    vector,
)


@no_overload_option()
def qnos(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Measures:
    """One open class: U, R, Q, X."""
    return measures(open_network(scalar(lam, "lambda"), **one_class(S, V, m)))


@no_overload_option()
def qnom(lam: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Measures:
    """Open classes, with V per arrival of any class, or (lam[c, k], S, P, m): U, R, Q, X."""
    if as_real_array("V", optional(V, 1)).ndim == 4:
        model: dict[str, Any] = classes(S, None, m) | {"visits": None, "routing": V}
        return measures(open_network(matrix(lam, "lambda"), **model))
    rates = checked("lambda", vector(lam, "lambda"), NON_NEGATIVE)
    return measures(open_network(np.full(rates.size, sum(rates.tolist())), **classes(S, V, m)))


def qnopen(lam: Values, S: Values, V: Maybe = None, *rest: Any) -> Measures:
    """``qnos`` or ``qnom``, by the shape of lambda: U, R, Q, X."""
    return (qnos if as_real_array("lambda", lam).size == 1 else qnom)(lam, S, V, *rest)


@no_overload_option()
def qnmix(lam: Values, N: Values, S: Values, V: Maybe = None, m: Maybe = None) -> Measures:
    """Open and closed classes, with V per arrival of its own class: U, R, Q, X."""
    return measures(mixed_network(vector(lam, "lambda"), vector(N, "N"), **classes(S, V, m)))
