"""Fit a continuous chain to observations of subjects over time, as ``ctmc.fit`` does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qnumba._support.tables import Columns, Tabular
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats
from qnumba.markov._states import Chain

from .estimates import by_counting, by_search
from .likelihood import Likelihood
from .observations import read_observations

# A column with more values is most likely not the states. ``likelihood.py`` needs at most 256.
_MOST_STATES = 200
_SHORTEST_TIME = 1e-100  # If every gap is shorter, the rates may leave floating point's range.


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
    _unseen: int = 0  # The number of moves that were ruled out only because they were never seen

    def _title(self) -> str:
        """Return the heading of the printed result, with notes on what the fit left out."""
        title = f"FittedChain with log-likelihood {self.log_likelihood:.8g}"
        if self.left_out:
            title += f", and {self.left_out} row(s) left out"
        if self.unit:
            title += f"; rates per {self.unit}"
        if self._unseen:
            title += (
                f"\n{self._unseen} move(s) were never seen, so have a rate and a margin of 0; to "
                "bound them, list them in allowed"
            )
        return title

    def _tables(self) -> list[Columns]:
        """Return one table, with the rate and the margin of each allowed move."""
        off_diagonal = ~np.eye(len(self.margin), dtype=bool)
        starts, ends = np.nonzero((self.margin > 0) & off_diagonal)
        names = np.fromiter(self.states, object)
        columns = {
            "from": names[starts],
            "to": names[ends],
            "rate": self.matrix[starts, ends],
            "margin": self.margin[starts, ends],
        }
        return [Columns(("move",), columns)]

    def __repr__(self) -> str:
        return Tabular.__repr__(self)


def fit_chain(
    columns: tuple[Any, Any, Any], allowed: Any, exact: Any, unit: str | None, until: Any
) -> FittedChain:
    """Find the rates of greatest likelihood for the columns subject, time and state.

    ``ctmc.fit`` describes the other arguments.
    """
    seen = read_observations(columns, allowed, exact, unit, until, _MOST_STATES)
    if seen.times.max() < _SHORTEST_TIME:
        raise ValueError("the times are too close together for floating point; change their unit")

    every_move_was_seen = seen.exact.all() or not seen.allowed.any()
    estimate = by_counting if every_move_was_seen else by_search
    with Workers(progress=False) as workers:
        rates, margins, log_likelihood = estimate(seen, Likelihood(seen, workers))
    np.fill_diagonal(rates, 0.0 - rates.sum(1))  # Unlike a negation, this is never -0.0.
    rates.flags.writeable = False
    margins.flags.writeable = False

    unseen = 0
    if allowed is None:
        unseen = int((~seen.allowed).sum()) - len(rates)  # The diagonal holds no moves.
    return FittedChain(
        rates, seen.states, margins, log_likelihood, seen.left_out, seen.unit, unseen
    )
