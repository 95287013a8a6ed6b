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
_STRIDE_ERROR = 2e-12  # The bound that one stride must meet, which allows 2,500 strides
# Terms are added, while they last, until each entry's error is within the share _ENTRY_ERROR of
# that entry, or is under _TINY.
_ENTRY_ERROR = 1e-7
_TINY = 1e-30

# Longer strides and more terms need fewer factorisations, but more solves with each.
_STRIDE = 8  # The length of a stride, in units of γ
_MOST_TERMS = 48  # In one stride
# Pairs (terms, factor): after a stride that needed at most those terms, γ grows by that factor.
_GROWTH = (4, 256), (10, 16), (26, 4), (34, 2)
_SHORTEST_GAMMA = 1  # In steps. Where γ must be shorter, stepping is quicker.
_MOST_STEPS = 1e250  # With a longer γ, elimination's pivots could underflow.

_USUAL_TERMS = 40  # For each doubling of the time
_TERM_SECONDS = 2e-5  # For one term, beside its solve
_TERM_STATE_SECONDS = 1e-8  # For each state in one term, beside its solve

# A polynomial's variation is measured on a grid of this many points, and raised by this factor for
# the peaks that fall between them.
_GRID_POINTS = 1000
_GRID_MARGIN = 1.01


class Laguerre:
    """Follows distributions on from ``FIRST_STEPS``."""

    def __init__(self, step: Step, discrete: bool, workers: Workers) -> None:
        self._size = step.stay.size
        self._discrete = discrete
        self._workers = workers
        self._solver = SparseElimination(sparse.csr_array(step.moves), workers, solves=True)

    def cost(self, steps: float, seconds: float) -> Cost:
        """Return the usual cost of following one distribution for this many steps.

        If that is clearly over ``seconds``, no time is spent on planning, and the cost is inf. It
        is also inf if the steps are too many for doubles, or if the elimination is past the limits.
        """
        solver = self._solver
        doublings = math.log2(steps / FIRST_STEPS) + 1
        if steps > _MOST_STEPS:
            return Cost(np.inf)
        may_be_in_time = doublings * solver.least_cost.seconds < seconds
        if not (may_be_in_time and solver.cost.fits()):
            return Cost(np.inf)
        doubling_seconds = solver.cost.seconds + _USUAL_TERMS * self._term_seconds()
        vectors = _MOST_TERMS + 8  # The terms, and a few to work in
        return Cost(doublings * doubling_seconds, solver.cost.bytes + 8.0 * self._size * vectors)

    def _term_seconds(self) -> float:
        """Estimate the seconds that one term of the series takes."""
        return self._solver.solve_seconds + _TERM_SECONDS + _TERM_STATE_SECONDS * self._size

    def follow(
        self, start: Floats, steps: Floats, summed: bool, seconds: float, out: Floats
    ) -> bool:
        """Write the distribution after each rising number of steps from ``start``, as rows of out.

        If ``summed``, write its sum over those steps instead. Returns False if that can't be done
        within the bound on the error, and within these estimated seconds.

        ``out`` may then be partly written. The time is covered in *strides*, each with its own
        series. A stride lasts ``_STRIDE`` times ``gamma`` steps. ``gamma`` is halved if the series
        misses its bound, and grows if the series needs few terms.
        """
        terms = np.empty((_MOST_TERMS, self._size))
        sum_so_far = np.zeros(self._size)
        now = 0.0  # The step at which the next stride begins, with the distribution ``start``
        done = 0  # The rows that have been written
        error = 0.0
        spent_seconds = 0.0
        gamma = FIRST_STEPS / _STRIDE
        factorised_gamma = 0.0
        while done < steps.size:
            if gamma < _SHORTEST_GAMMA or spent_seconds > seconds or error > _ACCURACY:
                return False
            if gamma != factorised_gamma:
                self._solver.factorise(np.full(self._size, 1 / gamma), self._workers.quiet())
                factorised_gamma = gamma
                spent_seconds += self._solver.cost.seconds

            shape = 1 / gamma if self._discrete else 0.0
            count, bound = self._expand(start, gamma, _variations(shape), terms)
            spent_seconds += count * self._term_seconds()
            if not bound <= _STRIDE_ERROR:
                gamma /= 2
                continue

            # The weights have a row for each wanted time in the stride, and a last for its end.
            stride_end = now + _STRIDE * gamma
            end = int(steps.searchsorted(stride_end, "right"))
            kappa = np.r_[(steps[done:end] - now) / gamma, _STRIDE]
            polynomials = _polynomials(kappa, shape)
            weights = polynomials[:, :count]
            used_terms = terms[:count]
            if summed:
                # The integral of Lₙ from 0 to κ is Lₙ(κ) - Lₙ₊₁(κ).
                areas = gamma * (weights - polynomials[:, 1 : count + 1])
                np.matmul(areas[:-1], used_terms, out=out[done:end])
                out[done:end] += sum_so_far
                sum_so_far += areas[-1] @ used_terms
            else:
                np.matmul(weights[:-1], used_terms, out=out[done:end])

            start = weights[-1] @ used_terms
            now = stride_end
            done = end
            error += bound
            gamma *= _growth(count)
            work_done = math.log1p(now / FIRST_STEPS)  # Work grows with the time's logarithm.
            self._workers.report(work_done, math.log1p(steps[-1] / FIRST_STEPS))
        return error <= _ACCURACY

    def _expand(
        self, start: Floats, gamma: float, variations: Floats, terms: Floats
    ) -> tuple[int, float]:
        """Write the terms v·Dⁿ·R for v = ``start``, as rows of ``terms``, until they die away.

        With P the matrix of one step, R = (I - gamma·(P - I))⁻¹ and D = I - R. The solver must have
        been factorised for this ``gamma``. ``variations[n]`` is the total rise and fall, over one
        stride of time, of the polynomial that weighs term n.

        Returns the number of terms, and the bound on the error from leaving out the rest. If the
        rows of ``terms`` run out first, that bound may be over ``_STRIDE_ERROR``.
        """
        rest = start.copy()  # v·Dⁿ
        for count, term in enumerate(terms, 1):
            term[:] = self._solver.left(rest / gamma)
            rest -= term
            sizes = abs(rest)
            gain = 1 + variations[count]
            bound = gain * sizes.sum()
            if bound <= _STRIDE_ERROR:
                allowed_errors = _ENTRY_ERROR * abs(terms[0]) + _TINY
                if (gain * sizes <= allowed_errors).all():
                    break
        return count, bound


def _growth(terms: int) -> int:
    """Return the factor by which to lengthen the next stride, after one with this many terms."""
    for most_terms, factor in _GROWTH:
        if terms <= most_terms:
            return factor
    return 1


def _polynomials(kappa: Floats, shape: float) -> Floats:
    """Return Lₙ(κ), with a row for each κ and a column for each n from 0 to ``_MOST_TERMS``.

    Lₙ(κ) is the weight of the series' term n at the time κ·γ, where γ is the series' time scale in
    steps. ``shape`` is 0 for Laguerre's polynomials, which suit a continuous chain, or 1 / γ for
    Meixner's, which suit a discrete one.
    """
    values = np.ones((_MOST_TERMS + 1, kappa.size))
    values[1] -= kappa
    for n in range(1, _MOST_TERMS):
        last_rise = values[n] - values[n - 1]
        rise = n * (1 + shape) * last_rise - kappa * values[n]
        values[n + 1] = values[n] + rise / (n + 1)
    return values.T


@functools.lru_cache(64)
def _variations(shape: float) -> Floats:
    """Return the total rise and fall of each of ``_polynomials``, from 0 to ``_STRIDE``.

    There is an entry for each degree, which errs on the high side. ``shape`` is 0 for Laguerre's
    polynomials, and positive for Meixner's. The result is cached, so it must not be changed.
    """
    # The polynomials swing fastest near 0, so the grid is finest there.
    points = _STRIDE * np.linspace(0, 1, _GRID_POINTS) ** 2
    changes = np.diff(_polynomials(points, shape), axis=0)
    return _GRID_MARGIN * abs(changes).sum(0)
