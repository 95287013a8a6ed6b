"""The rates of greatest likelihood, and their margins.

The unknowns are the rates' square roots, scaled so that each has about the same standard error. A
rate of 0 is then no boundary. A large panel is first fitted with its times rounded, which leaves
few distinct pairs; that fit's curvature then takes the exact likelihood to its top in a few steps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from qnumba._support.limits import Cost, require
from qnumba._support.messages import RoughAnswerWarning, warn
from qnumba._support.tables import Columns, Tabular
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._markov.panel_likelihood import Sightings, log_likelihood
from qnumba.markov._states import Chain

from .observations import Observations, read_observations

_NORMAL = 1.959963984540054  # Standard errors in a 95% margin
_MOST_STATES = 200
_MOST_PAIRS, _ROUNDED_BITS = 20_000, 6  # With more pairs, times keep this many bits at first.
_MOST_MOVES, _MOST_TERMS = 40, 2e4  # Expected by one rate: in a short gap, and in the longest
_SETTLED, _MOST_STEPS, _NUDGE = 1e-7, 30, 1e-4  # In standard errors
_FLAT = 1e-6  # A curvature, where the usual is 1
_FAR = 30.0  # A rate that could be this many times larger is not fixed.
_PAIR_SECONDS, _TERM_SECONDS = 1e-7, 4e-9  # For a pair, and for a power's state³; measured


@dataclass(frozen=True, eq=False, repr=False)
class FittedChain(Chain, Tabular):
    """A ``Chain`` that was fitted to observations.

    Attributes
    ----------
    margin : (n, n)
        Each entry of ``matrix`` is within this of the truth, with 95% confidence. It is 0 for a
        move that is not allowed, and inf for a rate that the data can't fix.
    log_likelihood : float
    left_out : int
        The rows that lacked a value.
    unit : str or None
        The rates are per this; None if the times were bare numbers, and none was given.
    """

    margin: Floats
    log_likelihood: float
    left_out: int
    unit: str | None = None
    _unseen: int = 0  # The moves that were ruled out only for that

    def _title(self) -> str:
        title = f"FittedChain with log-likelihood {self.log_likelihood:.8g}"
        title += f", and {self.left_out} row(s) left out" * bool(self.left_out)
        title += f"; rates per {self.unit}" * bool(self.unit)
        return title + bool(self._unseen) * (
            f"\n{self._unseen} move(s) were never seen, so have a rate and a margin of 0; to bound "
            "them, list them in allowed"
        )

    def _tables(self) -> list[Columns]:
        starts, ends = np.nonzero((self.margin > 0) & ~np.eye(len(self.margin), dtype=bool))
        names = np.fromiter(self.states, object)
        rates = {"rate": self.matrix[starts, ends], "margin": self.margin[starts, ends]}
        return [Columns(("move",), {"from": names[starts], "to": names[ends]} | rates)]

    def __repr__(self) -> str:
        return Tabular.__repr__(self)


def _sightings(seen: Observations, times: Floats) -> Sightings:
    kinds = seen.starts * len(seen.states) + seen.ends
    order = np.argsort(times)
    order = order[np.argsort(kinds[order].astype(np.uint16), kind="stable")]
    new = np.flatnonzero(np.r_[True, (np.diff(kinds[order]) != 0) | (np.diff(times[order]) != 0)])
    firsts, counts = order[new], np.diff(new, append=order.size).astype(float)
    return Sightings(seen.starts[firsts], seen.ends[firsts], times[firsts], counts)


class _Likelihood:
    """As a function of the scaled roots of the allowed rates."""

    def __init__(self, seen: Observations, workers: Workers) -> None:
        size, self._seen, self._workers = len(seen.states), seen, workers
        self.counts = np.bincount(seen.starts * size + seen.ends, minlength=size**2).reshape(
            size, size
        )
        self.exposure = np.bincount(seen.starts, seen.times, size)
        self._longest, self._exact = float(seen.times.max()), seen.exact.astype(np.int64)
        exposure = np.maximum(self.exposure, seen.times.mean())[np.nonzero(seen.allowed)[0]]
        self.units = 1 / (4 * exposure)  # The rate where a root is 1
        self.first = np.sqrt(4 * self.counts[seen.allowed] + 1.0)
        fastest = min(
            _MOST_MOVES / np.quantile(seen.times, 0.05), _MOST_TERMS / size / self._longest
        )
        self.highest = np.sqrt(np.maximum(fastest / self.units, 4 * self.first**2))
        self.exact_pairs = self.pairs = _sightings(seen, seen.times)
        if self.pairs.times.size > _MOST_PAIRS:
            fractions, exponents = np.frexp(seen.times)
            rounded = np.ldexp(
                np.round(fractions * 2 ** (_ROUNDED_BITS + 1)), exponents - _ROUNDED_BITS - 1
            )
            self.pairs = _sightings(seen, np.minimum(rounded, self._longest))

    def rates(self, roots: Floats) -> Floats:
        """As a matrix, with a diagonal of 0."""
        rates = np.zeros(self._seen.allowed.shape)
        rates[self._seen.allowed] = self.units * roots**2
        return rates

    def cost(self, rates: Floats, pairs: Sightings) -> Cost:
        """Of one evaluation."""
        cells = rates.size * (rates.sum(1).max() * self._longest + 50)
        return Cost(
            _PAIR_SECONDS * pairs.times.size + _TERM_SECONDS * cells * len(rates), 24 * cells
        )

    def loss(self, roots: Floats, pairs: Sightings | None = None) -> tuple[float, Floats]:
        """Minus the log-likelihood, and its gradient."""
        rates, pairs = self.rates(roots), pairs or self.pairs
        slopes = np.zeros(rates.shape)
        value = self._workers.run(
            lambda progress: log_likelihood(
                rates, self._exact, pairs, self._longest, slopes, progress
            ),
            self.cost(rates, pairs).seconds,
        )
        return -value, -2 * self.units * roots * slopes[self._seen.allowed]

    def curvature(self, roots: Floats) -> Floats:
        """Of the loss, from differences of its exact gradient."""
        rows = [
            self.loss(roots + each)[1] - self.loss(roots - each)[1]
            for each in _NUDGE * np.eye(roots.size)
        ]
        return (np.array(rows) + np.transpose(rows)) / (4 * _NUDGE)


def _climb(likelihood: _Likelihood) -> tuple[Floats, float, Floats, Any]:
    """The best roots, their loss, their covariance, and which of them nothing fixes."""
    bounds = optimize.Bounds(-likelihood.highest, likelihood.highest)
    options = {"ftol": 0, "gtol": 1e-4, "maxcor": 30, "maxiter": 3000}
    roots = abs(
        optimize.minimize(
            likelihood.loss,
            likelihood.first,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        ).x
    )
    values, vectors = np.linalg.eigh(likelihood.curvature(roots))
    flat = values < _FLAT
    covariance = (vectors / np.where(flat, np.inf, values)) @ vectors.T
    loss, gradient = likelihood.loss(roots, likelihood.exact_pairs)
    for _ in range(_MOST_STEPS):
        step = covariance @ gradient
        if gradient @ step < _SETTLED**2:
            break
        for part in (1, 0.25, 0.01):
            trial = np.minimum(abs(roots - part * step), likelihood.highest)
            if (found := likelihood.loss(trial, likelihood.exact_pairs))[0] <= loss:
                break
        if not found[0] < loss:
            break
        roots, (loss, gradient) = trial, found
    if gradient @ covariance @ gradient > 0.01:
        warn(
            "the fit did not settle, so its rates are rough; allow fewer moves", RoughAnswerWarning
        )
    return (
        roots,
        loss,
        covariance,
        ((vectors[:, flat] ** 2).sum(1) > 1e-4) | (roots >= likelihood.highest),
    )


def _has_no_top(likelihood: _Likelihood, roots: Floats, covariance: Floats, k: int) -> bool:
    """Whether rate k can be far larger, with the others following it, and fit nearly as well."""
    follows = covariance[k] / covariance[k, k] * roots[k] / np.maximum(roots, 1e-300)
    with np.errstate(over="ignore"):
        along = [
            np.minimum(roots * _FAR ** (each / 2), likelihood.highest)
            for each in (follows.clip(-1, 1), np.round(follows).clip(0, 1))
        ]
    return (
        min(likelihood.loss(each)[0] for each in along) - likelihood.loss(roots)[0] < _NORMAL**2 / 2
    )


def _by_likelihood(seen: Observations, likelihood: _Likelihood) -> tuple[Floats, Floats, float]:
    """The rates, their margins with those of their sums on the diagonal, and the log-likelihood."""
    once = likelihood.cost(likelihood.rates(likelihood.first), likelihood.pairs)
    calls = 100 + 10 * likelihood.first.size
    require(
        once._replace(seconds=once.seconds * calls),
        "the fit",
        "allow fewer moves, or cut the longest gaps",
    )
    roots, loss, covariance, unfixed = _climb(likelihood)
    errors = np.sqrt(covariance.diagonal())
    roots = np.where(roots < 1e-3 * np.minimum(errors, 1), 0.0, roots)
    for k in np.flatnonzero(~unfixed & (roots > 0) & (errors > 0.15 * roots)).tolist():
        unfixed[k] = _has_no_top(likelihood, roots, covariance, k)
    # At 0 the margin is where the likelihood has fallen as far as it does at any other.
    spreads = 2 * likelihood.units * np.maximum(roots, _NORMAL / 2 * errors)
    margins, starts = np.zeros(seen.allowed.shape), np.nonzero(seen.allowed)[0]
    margins[seen.allowed] = np.where(unfixed, np.inf, _NORMAL * spreads * errors)
    for i in np.unique(starts):
        own = spreads * (starts == i)
        margins[i, i] = (
            np.inf
            if unfixed[starts == i].any()
            else _NORMAL * math.sqrt(max(own @ covariance @ own, 0))
        )
    return likelihood.rates(roots), margins, -loss


def _by_counting(seen: Observations, likelihood: _Likelihood) -> tuple[Floats, Floats, float]:
    """If every move was seen, a rate is its count over the time in its state."""
    counts, exposure = likelihood.counts * seen.allowed, likelihood.exposure[:, None]
    rates = counts / np.where(exposure > 0, exposure, 1)
    errors = np.maximum(np.sqrt(counts + np.diag(counts.sum(1))), _NORMAL / 2)
    with np.errstate(divide="ignore"):
        margins = np.where(
            seen.allowed | np.diag(seen.allowed.any(1)), _NORMAL * errors / exposure, 0
        )
    return rates, margins, float(counts[counts > 0] @ np.log(rates[counts > 0]) - counts.sum())


def fit_chain(
    columns: tuple[Any, Any, Any], allowed: Any, exact: Any, unit: str | None, until: Any
) -> FittedChain:
    """See ``ctmc.fit``."""
    seen = read_observations(columns, allowed, exact, unit, until, _MOST_STATES)
    if seen.times.max() < 1e-100:
        raise ValueError("the times are too close together for floating point; change their unit")
    with Workers(progress=False) as workers:
        method = _by_counting if seen.exact.all() or not seen.allowed.any() else _by_likelihood
        rates, margins, value = method(seen, _Likelihood(seen, workers))
    np.fill_diagonal(rates, 0.0 - rates.sum(1))
    rates.flags.writeable = margins.flags.writeable = False
    unseen = int((~seen.allowed).sum()) - len(rates) if allowed is None else 0
    return FittedChain(rates, seen.states, margins, value, seen.left_out, seen.unit, unseen)
