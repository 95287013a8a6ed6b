"""Foresee what a day will take, by following the queue's drift and its spread."""

import math

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, kernel

from .periods import STEADY, SURE, Day, Period, birth, death, jobs_chain, line_rate, period_at
from .steady import likeliest, tail_length
from .uniformisation import CONVOLVING, FAR_REACHES, PIECE_EVENTS, reach

WORK, SPREAD, BACKLOG, EVENTS, FORESEEN = range(5)
_DEVIATIONS = 17.0  # In the width of a window
_SETTLING = 0.15  # The events that a queue takes to settle, over the square of its spread
_MEMORY = 30.0  # The mean services after which a start is forgotten
_PLACE_WORK = 500  # For each place in the line, whatever its steps; measured
_STEP_WORK = 40  # A step's overhead, in states


@inline
def _line_steps(period: Period, line: float) -> float:
    """To follow its places through a period. One that is sure to clear it has a closed form."""
    patiences = period.impatience * period.interval
    served = min(line_rate(period) * period.interval + 1, line)
    return served + (line * patiences if patiences < SURE else 0.0)


@kernel
def foresee(day: Day, out: Floats) -> None:
    """Fill in ``out``, (FORESEEN, P). A periodic day is taken to start empty."""
    jobs, spread = max(day.initial, 0.0), 1.0
    for i in range(len(day.periods)):
        period = period_at(day, i)
        chain, mode, steady = jobs_chain(period), likeliest(jobs_chain(period)), np.inf
        if mode < np.inf:
            steady = 1 + tail_length(chain, mode, 1.0, day.floor)
            steady += tail_length(chain, mode, -1.0, day.floor)
        if i == 0 and day.initial == STEADY:
            jobs, spread = mode, steady
        if i and not day.hands_back[i]:  # Servers who go take their jobs with them.
            before = period_at(day, i - 1).servers
            jobs -= (
                min(jobs, before) * (1 - period.servers / before) if period.servers < before else 0
            )
        drift = abs(birth(chain, jobs) - death(chain, jobs))
        moved = min(abs(mode - jobs), drift * period.interval)
        end = jobs + (moved if mode > jobs else -moved)
        top = max(jobs, end) + min(spread, steady) / 2
        rate = birth(chain, min(jobs, end)) + death(chain, top + 1)
        travel = moved / drift * rate if moved else 0.0
        settled = travel + _SETTLING * max(steady, spread) ** 2 + _MEMORY * rate / period.service
        events = min(rate * period.interval, settled + PIECE_EVENTS)
        grown = math.hypot(spread, _DEVIATIONS * math.sqrt(events))
        on_the_way = math.hypot(spread, _DEVIATIONS * math.sqrt(min(travel, events)))
        widest = min(grown, max(steady, on_the_way))
        line = max(top - period.servers, 0.0)
        backward = line * (_line_steps(period, line) + _PLACE_WORK)
        steps = events + _DEVIATIONS * math.sqrt(events) + _STEP_WORK
        stepped, fall = widest, reach(chain, PIECE_EVENTS / rate, day.floor)
        near = (FAR_REACHES + 1) * fall + math.sqrt(period.servers) * _DEVIATIONS / 2
        if near < widest:
            stepped = near + widest * CONVOLVING * 4 * fall / PIECE_EVENTS
        out[WORK, i] = steps * (stepped + _STEP_WORK) + 2 * backward
        out[SPREAD, i], out[BACKLOG, i], out[EVENTS, i] = widest + moved, line, events
        jobs, spread = end, min(grown, steady) if end == mode else widest
