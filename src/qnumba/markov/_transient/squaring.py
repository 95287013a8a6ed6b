"""A small chain over long times: square its matrix, and apply the binary digits of each time.

A continuous chain is first taken through the fraction of a step that each time has.
"""

import math

import numpy as np

from qnumba._support.limits import Cost
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.cancellation import STOP
from qnumba.kernels._markov.iterates import Outputs, StepMatrix
from qnumba.markov._solvers.elimination import SECONDS_PER_PRODUCT
from qnumba.markov._transitions import Transitions, as_dense

from .stepping import Step, as_step_matrix, in_order
from .uniformisation import Uniformisation

_TERMS = 18  # Of the series for one short step.

_PRODUCT_START_SECONDS = 2e-5  # NumPy's overhead for each product and its scaling; measured.


def squaring_cost(chain: Transitions, steps: Floats, starts: int, average: bool) -> Cost:
    """The cost of ``square`` for these rising numbers of steps, and this many starts."""
    n = chain.size
    products = (1 + average) * (
        math.log2(steps[-1] + 1) + (0 if chain.discrete else _TERMS + math.log2(n))
    )
    return Cost(
        products
        * (_PRODUCT_START_SECONDS + SECONDS_PER_PRODUCT * n * n * (n + starts * steps.size)),
        48.0 * n * n,
    )


def square(
    chain: Transitions, step: Step, starts: Floats, steps: Floats, average: bool, workers: Workers
) -> Floats:
    """From each start, the distribution at each rising number of steps, or its average so far."""
    if chain.discrete:  # Its averages include the last step.
        whole, elapsed = steps + average, np.zeros(steps.size)
        now = mean = starts.repeat(steps.size, 0)
    else:
        whole, elapsed = np.divmod(steps, 1.0)
        step_matrix, fractions = as_step_matrix(step), in_order(elapsed, np.ones(steps.size))
        now = _within_a_step(step_matrix, starts, fractions, False, workers)
        mean = _within_a_step(step_matrix, starts, fractions, True, workers) if average else now
    whole, elapsed = np.tile(whole, len(starts)), np.tile(elapsed, len(starts))

    def square_repeatedly(progress: Ints) -> Floats:
        power = as_dense(step.moves) + np.diag(step.stay)
        span = np.eye(len(power)) if average else None
        if not chain.discrete:
            power, span = _unit_of_time(power, average)
        digits, length, total = whole, 1.0, mean * elapsed[:, None]
        while digits[-1] and not progress[STOP]:
            halves = np.floor(digits / 2)
            odd = np.flatnonzero(digits > 2 * halves)
            rows = now.take(odd, 0)
            if span is not None:
                total[odd] += length * (rows @ span)
            now[odd] = rows @ power
            digits, length = halves, 2 * length
            if digits[-1]:
                power, span = _double(power, span)
        return _stochastic(np.where(whole[:, None] > 0, total, mean) if average else now)

    rows = workers.run(square_repeatedly, squaring_cost(chain, steps, len(starts), average).seconds)
    return rows.reshape(len(starts), steps.size, chain.size)


def _within_a_step(
    step_matrix: StepMatrix, starts: Floats, fractions: Outputs, average: bool, workers: Workers
) -> Floats:
    """The distribution after each fraction of a step, or its average up to it."""
    out = np.zeros((len(starts), fractions.rows.size, starts.shape[1]))
    for start, rows in zip(starts, out, strict=True):
        Uniformisation(step_matrix, start, average, workers).write(fractions, rows, keep_tiny=True)
    return out.reshape(-1, starts.shape[1])


def _unit_of_time(step: Floats, average: bool) -> tuple[Floats, Floats | None]:
    """exp(P - I), and its average over one unit of time.

    The series is summed for 1/n of a unit, so that even a path through every state needs few
    terms in each part. That keeps the smallest entries accurate.
    """
    halvings = len(step).bit_length()
    weights = np.cumprod(np.r_[1, 2.0**-halvings / np.arange(1, _TERMS + 2)])
    tails = weights[::-1].cumsum()[::-1][1:]
    term = np.eye(len(step))
    power, span = weights[0] * term, tails[0] * term
    for k in range(1, _TERMS + 1):
        term = term @ step
        power += weights[k] * term
        span += tails[k] * term
    pair = _stochastic(power), _stochastic(span) if average else None
    for _ in range(halvings):
        pair = _double(*pair)
    return pair


def _double(power: Floats, span: Floats | None) -> tuple[Floats, Floats | None]:
    """From the transition matrix over a time, and its average, to those over twice the time."""
    return _stochastic(power @ power), None if span is None else _stochastic(span + power @ span)


def _stochastic(rows: Floats) -> Floats:
    """Restoring the row sums after each product keeps rounding errors from doubling with it."""
    return rows / rows.sum(1, keepdims=True)
