"""The likelihood of a chain's rates, given pairs of consecutive observations.

The unknowns are *roots*: the square roots of the allowed rates, scaled so that each has about the
same standard error. A rate of 0 is then no boundary. The *loss* is minus the log-likelihood.
"""

import numpy as np

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._markov.panel_likelihood import Sightings, log_likelihood

from .observations import Observations

# With more distinct pairs than this, the times are at first rounded to this many bits after the
# leading one. Fewer bits leave fewer pairs, but a fit that is further from the exact one.
_MOST_PAIRS = 20_000
_ROUNDED_BITS = 6

# The search is bounded, since the work grows with the rates. A rate may reach _MOST_MOVES expected
# moves in a short gap, past which the data can't tell it from a higher one. And the rates out of a
# state may together reach _MOST_TERMS in the longest gap.
_MOST_MOVES = 40
_MOST_TERMS = 2e4
_SHORT_GAP_QUANTILE = 0.05

# The step for differences of the gradient, in standard errors. Rounding in the gradient is divided
# by it, so with a smaller one the margins from Python and from compiled code differ by over 1e-12.
_NUDGE = 1e-3

_PAIR_SECONDS = 1e-7  # For each distinct pair of observations
_TERM_SECONDS = 4e-9  # For each of the n³ products in one power of the matrix
_TAIL_POWERS = 50  # The powers that are needed beyond the expected number of moves, roughly
_CELL_BYTES = 24  # For each entry of each power


class Likelihood:
    """The likelihood as a function of the roots, which are in the order of the allowed moves.

    Attributes
    ----------
    counts : (n, n)
        The number of pairs that begin in the row's state and end in the column's.
    exposure : (n,)
        The total time of the pairs that begin in each state.
    units : (moves,)
        Each rate where its root is 1.
    first, highest : (moves,)
        A first guess at the roots, and their upper bounds.
    exact_pairs, pairs
        The distinct pairs; and the same, or for a large panel those with their times rounded.
    """

    def __init__(self, seen: Observations, workers: Workers) -> None:
        n = len(seen.states)
        self._allowed = seen.allowed
        self._exact = seen.exact.astype(np.int64)
        self._longest = float(seen.times.max())
        self._workers = workers
        kinds = seen.starts * n + seen.ends
        self.counts = np.bincount(kinds, minlength=n**2).reshape(n, n)
        self.exposure = np.bincount(seen.starts, seen.times, n)

        # If a rate is a Poisson count over an exposure, its root is 2√count, with an error near 1.
        sources, _ = np.nonzero(seen.allowed)
        exposure = np.maximum(self.exposure, seen.times.mean())[sources]
        self.units = 1 / (4 * exposure)
        self.first = np.sqrt(4 * self.counts[seen.allowed] + 1.0)

        short_gap = np.quantile(seen.times, _SHORT_GAP_QUANTILE)
        fastest = min(_MOST_MOVES / short_gap, _MOST_TERMS / n / self._longest)
        # A root may always reach twice its first guess.
        self.highest = np.sqrt(np.maximum(fastest / self.units, 4 * self.first**2))

        self.exact_pairs = _distinct_pairs(seen, seen.times)
        self.pairs = self.exact_pairs
        if self.exact_pairs.times.size > _MOST_PAIRS:
            rounded = np.minimum(_rounded(seen.times), self._longest)
            self.pairs = _distinct_pairs(seen, rounded)

    def rates(self, roots: Floats) -> Floats:
        """Return the (n, n) rates: units·roots² for the allowed moves, and 0 elsewhere."""
        rates = np.zeros(self._allowed.shape)
        rates[self._allowed] = self.units * roots**2
        return rates

    def cost(self, rates: Floats, pairs: Sightings) -> Cost:
        """Return the cost of one call of ``loss``, at these rates and for these observed pairs."""
        powers = rates.sum(1).max() * self._longest + _TAIL_POWERS
        cells = rates.size * powers
        seconds = _PAIR_SECONDS * pairs.times.size + _TERM_SECONDS * cells * len(rates)
        return Cost(seconds, _CELL_BYTES * cells)

    def loss(self, roots: Floats, pairs: Sightings | None = None) -> tuple[float, Floats]:
        """Return minus the log-likelihood, and its gradient with respect to the roots.

        Each allowed move has the rate units·root². ``pairs`` are the pairs of consecutive
        observations. The default is ``self.pairs``, whose times are rounded if there are many.
        """
        chosen_pairs = self.pairs if pairs is None else pairs
        rates = self.rates(roots)
        slopes = np.zeros(rates.shape)  # Of the log-likelihood, by each rate
        value = self._workers.run(
            lambda progress: log_likelihood(
                rates, self._exact, chosen_pairs, self._longest, slopes, progress
            ),
            self.cost(rates, chosen_pairs).seconds,
        )
        gradient = -2 * self.units * roots * slopes[self._allowed]
        return -value, gradient

    def curvature(self, roots: Floats) -> Floats:
        """Return the second derivatives of minus the log-likelihood, with respect to the roots.

        The roots are the allowed rates' scaled square roots. The result is (moves, moves), and
        comes from central differences of the gradient.
        """
        rows = []
        for nudge in _NUDGE * np.eye(roots.size):
            _, above = self.loss(roots + nudge)
            _, below = self.loss(roots - nudge)
            rows.append(above - below)
        differences = np.array(rows)
        # Each difference spans two nudges, and each entry is the mean of two differences.
        return (differences + differences.T) / (4 * _NUDGE)


def _rounded(times: Floats) -> Floats:
    """Return times rounded to ``_ROUNDED_BITS`` bits after their leading bits."""
    bits = _ROUNDED_BITS + 1
    fractions, exponents = np.frexp(times)
    return np.ldexp(np.round(fractions * 2**bits), exponents - bits)


def _distinct_pairs(seen: Observations, times: Floats) -> Sightings:
    """Sort the pairs of observations by their states and times, and count those that are alike.

    ``times`` has the time between each pair's two observations: ``seen.times``, or those rounded.
    """
    kinds = seen.starts * len(seen.states) + seen.ends
    order = np.argsort(times)
    # The limit on the states keeps the kinds within 16 bits, which NumPy sorts fastest.
    order = order[np.argsort(kinds[order].astype(np.uint16), kind="stable")]

    has_new_kind = np.diff(kinds[order]) != 0
    has_new_time = np.diff(times[order]) != 0
    run_starts = np.flatnonzero(np.r_[True, has_new_kind | has_new_time])
    counts = np.diff(run_starts, append=order.size).astype(float)
    firsts = order[run_starts]
    return Sightings(seen.starts[firsts], seen.ends[firsts], times[firsts], counts)
