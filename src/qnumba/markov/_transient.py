"""Probabilities and sojourn times at given times: by stepping a vector, or by squaring a matrix.

Both only add and multiply non-negative numbers. Stepping costs the number of steps, or rate ×
time; squaring costs its logarithm, times n³, so it serves small chains over long times.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import COUNT, NON_NEGATIVE, checked
from .._crew import Crew
from .._limits import Cost, require, require_memory
from ..kernels._compile import Floats, Ints
from ..kernels._pulse import STOP
from ._absorption import absorption
from ._chain import Chain, Matrix, as_dense, count_moves, divide_rows
from ._elimination import SECONDS_PER_PRODUCT
from ._stepping import DEEP, SHALLOW, Walk

_SMALL = 2000  # A sparse chain of up to this many states is treated as fully as a dense one.
_TERMS = 18  # Of the series for one short step.


def transient(chain: Chain, time: ArrayLike, initial: ArrayLike) -> Floats:
    """The distribution at each time."""
    return _evolve(chain, _check_time(chain, time), chain.check_initial(initial), False)


def sojourn_times(
    chain: Chain, initial: ArrayLike, time: ArrayLike | None, averaged: bool
) -> Floats:
    """The mean time in each state up to each time, or up to absorption."""
    start = chain.check_initial(initial)
    if time is not None:
        times = _check_time(chain, time)
        shares = _evolve(chain, times, start, True)
        if not averaged:
            shares *= times[..., None] + chain.discrete
        return shares
    result = absorption(chain, start)
    if averaged and not result.mean_time:
        raise ValueError("the chain starts in a closed class, so there is no time to average over")
    return result.sojourn_times / (result.mean_time if averaged else 1.0)


def _check_time(chain: Chain, time: ArrayLike) -> Floats:
    times = checked("time", time, COUNT if chain.discrete else NON_NEGATIVE)
    size = 16.0 * times.size * chain.size
    require_memory(size, f"a dense result for {times.size} times", "ask for fewer at once")
    return times


def _evolve(chain: Chain, times: Floats, start: Floats, average: bool) -> Floats:
    """The distribution at each time, or its average up to then."""
    rate = 1.0 if chain.discrete else float(chain.leaving.max())
    if not times.size or not chain.leaving.any():
        return np.tile(start, (*times.shape, 1))
    if rate * float(times.max()) > 1e300:
        raise ValueError("the largest rate times the time is beyond floating point's range")
    distinct, places = np.unique(times.ravel(), return_inverse=True)
    # Time is counted in steps. For a discrete chain, sojourns include the last step.
    steps = distinct * rate + (chain.discrete and average)
    n, longest = chain.size, float(steps[-1])
    small = n <= _SMALL or not sparse.issparse(chain.rates)
    entries = min(count_moves(chain.rates), n * n / 2)
    per_step = 3e-8 + 1.2e-9 * (entries + n)
    stepping = Cost(per_step * (longest + (0 if chain.discrete else 40 * math.sqrt(longest) + 40)))
    products = (1 + average) * (
        math.log2(longest + 1) + (0 if chain.discrete else _TERMS + math.log2(n))
    )
    squaring = Cost(
        products * (2e-5 + SECONDS_PER_PRODUCT * n * n * (n + steps.size)), 48.0 * n * n
    )

    matrix = _one_step(chain, rate)
    with Crew() as crew:
        if small and squaring.fits() and squaring.seconds < stepping.seconds:
            rows = _by_squaring(chain, matrix, steps, start, average, crew, squaring.seconds)
        else:
            require(
                stepping,
                f"following {n} states for {longest:.3g} steps",
                "use stationary for the long run",
            )
            walk = Walk(chain, matrix, start, crew, per_step)
            rows = walk.to(steps, average, DEEP if chain.discrete and small else SHALLOW)
            # In a small chain, the times that have tiny probabilities are done again for those.
            if small and not chain.discrete and (tiny := (rows.min(1) < 1e-10) & (steps > 0)).any():
                rows[tiny] = walk.to(steps[tiny], average, DEEP)
    if not np.array_equal(distinct, times.ravel()):
        rows = rows[places]
    return rows.reshape(*times.shape, n)


def _one_step(chain: Chain, rate: float) -> tuple[Matrix, Floats]:
    """The moves and the diagonal of one step, which for a continuous chain lasts 1 / rate."""
    scale = np.maximum(chain.leaving, rate)
    stay = (scale - chain.leaving) / scale
    if chain.discrete:  # A diagonal that is right to rounding may know more: it can be 0 or 1e-20.
        stay = np.where(abs(stay - chain.diagonal) < 1e-15, np.maximum(chain.diagonal, 0), stay)
    return divide_rows(chain.rates, scale), stay


def _by_squaring(
    chain: Chain,
    matrix: tuple[Matrix, Floats],
    steps: Floats,
    start: Floats,
    average: bool,
    crew: Crew,
    seconds: float,
) -> Floats:
    """Step through the fraction of each time, then through its binary digits."""
    whole = np.floor(steps)
    now = mean = np.tile(start, (steps.size, 1))
    elapsed = steps - whole
    if not chain.discrete:
        walk, order = Walk(chain, matrix, start, crew, 1e-9 * start.size**2), elapsed.argsort()
        now = walk.to(elapsed[order], False, DEEP)[order.argsort()]
        if average:
            mean = walk.to(elapsed[order], True, DEEP)[order.argsort()]

    def run(pulse: Ints) -> Floats:
        power = as_dense(matrix[0]) + np.diag(matrix[1])
        span = np.eye(len(power)) if average else None
        if not chain.discrete:
            power, span = _unit_of_time(power, average)
        digits, length, total = whole, 1.0, mean * elapsed[:, None]
        while digits.any() and not pulse[STOP]:
            odd = digits % 2 == 1
            if span is not None:
                total[odd] += length * (now[odd] @ span)
            now[odd] = now[odd] @ power
            digits, length = digits // 2, 2 * length
            if digits.any():
                power, span = _double(power, span)
        return _stochastic(np.where(whole[:, None] > 0, total, mean) if average else now)

    return crew.watch(run, seconds)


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
