"""A small chain over long times: square its matrix, and apply the binary digits of each time.

A continuous chain is first taken through the fraction of a step that each time has.

Below, ``power`` is the transition matrix over some length of time. ``span`` is the mean of the
transition matrices over that time, or None if no averages are wanted.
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

_TERMS = 18  # Of the exponential's series, for half a step or less. The rest is under 1e-22.

_PRODUCT_START_SECONDS = 2e-5  # NumPy's overhead for one matrix product and its scaling
_BYTES_PER_PAIR = 48.0  # Room for six (n, n) arrays of doubles


def squaring_cost(chain: Transitions, steps: Floats, starts: int, average: bool) -> Cost:
    """Return the cost of ``square`` for these rising numbers of steps, and this many starts.

    A start is an initial distribution. ``average`` says that averages over time are wanted.
    """
    n = chain.size
    products = math.log2(steps[-1] + 1)
    if not chain.discrete:  # These make the matrix for one unit of time.
        products += _TERMS + math.log2(n)
    if average:
        products *= 2
    rows = n + starts * steps.size  # The matrix multiplies itself, and each distribution.
    product_seconds = _PRODUCT_START_SECONDS + SECONDS_PER_PRODUCT * n * n * rows
    return Cost(products * product_seconds, _BYTES_PER_PAIR * n * n)


def square(
    chain: Transitions, step: Step, starts: Floats, steps: Floats, average: bool, workers: Workers
) -> Floats:
    """Return the distribution after each rising number of steps, or its average up to then.

    ``starts`` has an initial distribution in each row. The result is (starts, steps, n).

    The result has the averages if ``average``. It is found by squaring ``step``, the matrix of one
    step, again and again. For a continuous chain, ``steps`` are mean numbers, and need not be
    whole.
    """
    # ``now`` is the distribution after the fraction of a step, and ``mean`` is its average up to
    # then. They have a row for each start and number of steps.
    if chain.discrete:
        whole_steps = steps + 1 if average else steps  # Its averages include the last step.
        fractions = np.zeros(steps.size)
        now = starts.repeat(steps.size, 0)
        mean = now
    else:
        whole_steps, fractions = np.divmod(steps, 1.0)
        step_matrix = as_step_matrix(step)
        wanted = in_order(fractions, np.ones(steps.size))
        # False asks for the distribution itself, and True for its average.
        now = _within_a_step(step_matrix, starts, wanted, False, workers)
        mean = _within_a_step(step_matrix, starts, wanted, True, workers) if average else now
    whole_steps = np.tile(whole_steps, len(starts))
    fractions = np.tile(fractions, len(starts))

    def square_repeatedly(progress: Ints) -> Floats:
        """Take each row through its whole steps, a binary digit at a time, from the lowest."""
        power = as_dense(step.moves) + np.diag(step.stay)
        span = np.eye(len(power)) if average else None
        if not chain.discrete:
            power, span = _unit_of_time(power, average)

        time_spent = mean * fractions[:, None]
        length = 1.0  # The steps that ``power`` takes
        remaining = whole_steps  # In units of that length. The last row has the most.
        while remaining[-1] and not progress[STOP]:
            halves = np.floor(remaining / 2)
            odd = np.flatnonzero(remaining > 2 * halves)
            rows = now.take(odd, 0)
            if span is not None:
                time_spent[odd] += length * (rows @ span)
            now[odd] = rows @ power
            remaining = halves
            length = 2 * length
            if remaining[-1]:
                power, span = _double(power, span)

        if not average:
            return _stochastic(now)
        # With no whole step the time spent may be 0, but the mean is already the answer.
        return _stochastic(np.where(whole_steps[:, None] > 0, time_spent, mean))

    cost = squaring_cost(chain, steps, len(starts), average)
    rows = workers.run(square_repeatedly, cost.seconds)
    return rows.reshape(len(starts), steps.size, chain.size)


def _within_a_step(
    step_matrix: StepMatrix, starts: Floats, fractions: Outputs, average: bool, workers: Workers
) -> Floats:
    """Return the distribution after each fraction of a step, or its average up to then.

    The result has a row for each start and fraction, with each start's rows together.

    The chain is continuous, and a fraction is a time, as a mean number of steps under 1. ``starts``
    has an initial distribution in each row.
    """
    n = starts.shape[1]
    out = np.zeros((len(starts), fractions.rows.size, n))
    for start, rows in zip(starts, out, strict=True):
        Uniformisation(step_matrix, start, average, workers).write(fractions, rows, keep_tiny=True)
    return out.reshape(-1, n)


def _unit_of_time(step: Floats, average: bool) -> tuple[Floats, Floats | None]:
    """Return exp(P - I) for the matrix P of a step, and if ``average`` its mean over that time.

    The series is summed for about 1/n of a unit, so that even a path through every state needs few
    terms in each part. That keeps the smallest entries accurate. The time is then doubled up to 1.

    exp(P - I) is a continuous chain's transition matrix over the mean time of one step. Without
    ``average``, the second result is None.
    """
    halvings = len(step).bit_length()
    part = 2.0**-halvings
    # Up to a factor, these are the Poisson chances of k steps in the part, and of more than k.
    weights = np.cumprod(np.r_[1, part / np.arange(1, _TERMS + 2)])
    tails = weights[::-1].cumsum()[::-1][1:]

    term = np.eye(len(step))
    power = weights[0] * term
    total = tails[0] * term
    for k in range(1, _TERMS + 1):
        term = term @ step
        power += weights[k] * term
        total += tails[k] * term

    power = _stochastic(power)
    span = _stochastic(total) if average else None
    for _ in range(halvings):
        power, span = _double(power, span)
    return power, span


def _double(power: Floats, span: Floats | None) -> tuple[Floats, Floats | None]:
    """Return the transition matrix and its mean over twice a time, given those over the time.

    ``power`` is the matrix, and ``span`` its mean. If ``span`` is None, so is the second result.
    """
    doubled = _stochastic(power @ power)
    if span is None:
        return doubled, None
    return doubled, _stochastic(span + power @ span)


def _stochastic(rows: Floats) -> Floats:
    """Return a matrix with each row scaled to sum to 1.

    Doing so after each product keeps rounding errors from doubling with each squaring.
    """
    return rows / rows.sum(1, keepdims=True)
