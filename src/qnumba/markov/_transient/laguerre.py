"""A large chain over long times, in strides that grow with the time, each with its error bounded.

Time is counted in steps of a matrix P. R = (I - γ(P - I))⁻¹ takes a distribution through a random
time of mean γ, and elimination applies it without subtracting. With D = I - R, the distribution a
time κγ after v is the sum over n of Lₙ(κ)·v·Dⁿ·R, where Lₙ is Laguerre's polynomial; for a
discrete chain it is Meixner's. This is Weeks's way to invert a Laplace transform.

The first N terms start from v - v·Dᴺ, and miss the chain's equation by -L'ₙ(κ)·v·Dᴺ at n = N. A
chain never magnifies an error's 1-norm. So the error is at most |v·Dᴺ| times 1 plus the variation
of that polynomial, whether the chain drifts, cycles or is stiff, and the strides' errors add.

The terms die away once γ is short beside the time in which v changes. In most chains that time is
a share of the time so far, so the work grows with the logarithm of the time.
"""

import functools
import math

import numpy as np
from scipy import sparse

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.markov._solvers.elimination import SparseElimination

from .stepping import Step

FIRST_STEPS = 1024.0  # These are quicker taken one by one.

_ACCURACY = 5e-9  # Of all the strides together. The rest of 1e-8 is left for rounding.
_STRIDE_ERROR = 2e-12
# Terms are added, while they last, until each entry is within this share of itself or is tinier.
_ENTRY_ERROR, _TINY = 1e-7, 1e-30
_STRIDE = 8  # In units of γ
_MOST_TERMS = 48
_GROWTH = (4, 256), (10, 16), (26, 4), (34, 2)  # Up to so many terms, γ grows by such a factor.
_USUAL_TERMS = 40  # For each doubling of the time
_SHORTEST, _LONGEST = 1, 1e250  # γ. Beyond the second, elimination's pivots could underflow.
_TERM_SECONDS, _TERM_STATE_SECONDS = 2e-5, 1e-8  # Beside the solve; measured.


class Laguerre:
    """Follows distributions on from ``FIRST_STEPS``."""

    def __init__(self, step: Step, discrete: bool, workers: Workers) -> None:
        self._size, self._discrete, self._workers = step.stay.size, discrete, workers
        self._solver = SparseElimination(sparse.csr_array(step.moves), workers, solves=True)

    def cost(self, steps: float, seconds: float) -> Cost:
        """Its usual one. No time is spent on planning if that is clearly over these seconds."""
        doublings, solver = math.log2(steps / FIRST_STEPS) + 1, self._solver
        if (
            steps > _LONGEST
            or not doublings * solver.least_cost.seconds < seconds
            or not solver.cost.fits()
        ):
            return Cost(np.inf)
        doubling = solver.cost.seconds + _USUAL_TERMS * self._term_seconds()
        return Cost(doublings * doubling, solver.cost.bytes + 8.0 * self._size * (_MOST_TERMS + 8))

    def _term_seconds(self) -> float:
        return self._solver.solve_seconds + _TERM_SECONDS + _TERM_STATE_SECONDS * self._size

    def follow(
        self, start: Floats, steps: Floats, summed: bool, seconds: float, out: Floats
    ) -> bool:
        """Fill in the distribution after each rising number of further steps, or if ``summed`` its
        sum over them. Returns False if that can't be done, within its bound, in these seconds.
        """
        terms, total = np.empty((_MOST_TERMS, self._size)), np.zeros(self._size)
        now = error = spent = factorised = 0.0
        gamma, done = FIRST_STEPS / _STRIDE, 0
        while done < steps.size:
            if gamma < _SHORTEST or spent > seconds or error > _ACCURACY:
                return False
            if gamma != factorised:
                self._solver.factorise(np.full(self._size, 1 / gamma), self._workers.quiet())
                factorised, spent = gamma, spent + self._solver.cost.seconds
            shape = self._discrete / gamma
            count, bound = self._expand(start, gamma, _variations(shape), terms)
            spent += count * self._term_seconds()
            if not bound <= _STRIDE_ERROR:
                gamma /= 2
                continue
            end = int(steps.searchsorted(now + _STRIDE * gamma, "right"))
            values = _polynomials(np.r_[(steps[done:end] - now) / gamma, _STRIDE], shape)
            weights = values[:, :count]
            areas = gamma * (weights - values[:, 1 : count + 1])
            np.matmul((areas if summed else weights)[:-1], terms[:count], out=out[done:end])
            if summed:
                out[done:end] += total
                total += areas[-1] @ terms[:count]
            start, now, done = weights[-1] @ terms[:count], now + _STRIDE * gamma, end
            error += bound
            gamma *= next((factor for most, factor in _GROWTH if count <= most), 1)
            self._workers.report(math.log1p(now / FIRST_STEPS), math.log1p(steps[-1] / FIRST_STEPS))
        return error <= _ACCURACY

    def _expand(
        self, start: Floats, gamma: float, variations: Floats, terms: Floats
    ) -> tuple[int, float]:
        """Fill in the terms v·Dⁿ·R. Returns how many, and the bound on the rest."""
        rest = start.copy()
        for count, term in enumerate(terms, 1):
            term[:] = self._solver.left(rest / gamma)
            rest -= term
            size, gain = abs(rest), 1 + variations[count]
            if (bound := gain * size.sum()) <= _STRIDE_ERROR and (
                gain * size <= _ENTRY_ERROR * abs(terms[0]) + _TINY
            ).all():
                break
        return count, bound


def _polynomials(kappa: Floats, shape: float) -> Floats:
    """Lₙ(κ) for each κ, and n up to the most terms. ``shape`` is 0, or 1 / γ for Meixner's."""
    values = np.ones((_MOST_TERMS + 1, kappa.size))
    values[1] -= kappa
    for n in range(1, _MOST_TERMS):
        rise = n * (1 + shape) * (values[n] - values[n - 1]) - kappa * values[n]
        values[n + 1] = values[n] + rise / (n + 1)
    return values.T


@functools.lru_cache(64)
def _variations(shape: float) -> Floats:
    """The total rise and fall of each polynomial over a stride, from a grid that is fine enough."""
    points = _STRIDE * np.linspace(0, 1, 1000) ** 2
    return 1.01 * abs(np.diff(_polynomials(points, shape), axis=0)).sum(0)
