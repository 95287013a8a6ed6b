"""Allow for the long services that a run may not have drawn.

A service of length s at a busy single server holds up a number of jobs that grows with s, each for
about s / 2. So a rare one can make most of the mean wait, and a run that lacks it looks precise.
But its chance is known. A run may miss all of those that it should draw only a few times, and a few
of each of the others.
"""

import numpy as np

from qnumba.kernels._compiler.array_types import Floats
from qnumba.simulation._estimates.measures import MISSED, Doubt, Measures
from qnumba.simulation._model.model import SHARING, Model
from qnumba.simulation._run.blueprint import Blueprint

_FULLEST = 0.999  # A utilization


def _most_held_up(model: Model, busy: Floats, flows: Floats) -> Floats:
    """For each stop, the jobs that one endless service would keep waiting."""
    given, visited = model.given, model.given.visits > 0
    others = given.servers - 1
    with np.errstate(all="ignore"):
        slack = np.where(others > busy, busy / (others - busy), np.inf)
        sharing = (1 + busy / (given.servers - busy)) ** 2 - 1
        most = np.where(given.discipline == SHARING, sharing, slack)
        impatient = np.where(model.may_give_up, flows * model.effects.longest_wait, np.inf)
    jobs = np.where(model.is_open, np.inf, model.together @ given.population)
    most = np.fmin(most, np.minimum(jobs[:, None], impatient).sum(0, where=visited))
    return np.minimum(most, np.where(model.effects.blocks, np.inf, model.effects.room - 1))


def unseen_services(plan: Blueprint, means: Measures, cycles: float) -> tuple[Doubt, int]:
    """For a run of so many cycles in all. Also gives the station whose services matter most."""
    model, given, shapes = plan.model, plan.model.given, plan.model.layout.shapes
    flows, queueing = means.throughput, given.servers < np.inf
    draws = plan.rough.flow[:, None] * given.visits * (cycles / plan.pace.rate)
    arrivals, width = (
        flows.sum(0),
        np.where(queueing, model.most_in_service.clip(given.servers), 1.0),
    )
    full = np.where(queueing, np.minimum(means.station_utilization, _FULLEST), 0)
    most = _most_held_up(model, full * np.where(queueing, given.servers, 0), flows)
    pile = arrivals / given.replicas / (2 * (1 - full))  # The jobs held up, for a service's length
    # For each class at each stop, in unit time: the work that is missed, and the waiting for it
    work, waiting = np.zeros((2, *flows.shape))
    blame, reached = (
        np.zeros(arrivals.size),
        model.layout.nesting.encloses | np.eye(arrivals.size, dtype=bool),
    )
    for c, k in np.argwhere((shapes.sizes > 0) & (draws > 0)):
        tail, stops = shapes.tails[shapes.starts[c, k]], reached[:, k]
        times = tail.times * given.service[c, k] / (model.layout.speedups[k, 0] or 1)
        seen, held = (
            draws[c, k] * tail.beyond,
            np.minimum(np.outer(pile[stops], times), most[stops, None]),
        )
        amounts = flows[c, k] * tail.chances * times
        # At a light load, most long services that are drawn hold nobody up.
        lines = (held * MISSED / np.maximum(seen * np.minimum(held, 1), MISSED)) @ amounts
        work[c, k] = MISSED / np.maximum(seen, MISSED) @ amounts
        waiting[c, stops] += lines
        blame[k] += work[c, k] + lines.sum()

    wait = waiting.sum(0) / np.where(arrivals > 0, arrivals, np.inf) * (flows > 0)
    time = wait + work / np.where(flows > 0, flows, np.inf)
    held = (reached @ work.T).T / (width * given.replicas)
    rate = np.where(means.class_throughput > 0, means.class_throughput, np.inf)
    cycle, pools = (flows * time).sum(1) / rate, np.s_[model.layout.stations :]
    share = float((held.sum(0) / (1 - full)).sum(where=queueing))
    with np.errstate(all="ignore"):  # Closed jobs that are held up make fewer cycles.
        slower = (
            np.nan_to_num(cycle / (means.class_response_time + given.think_time)) * ~model.is_open
        )
    lost = share * np.ones(rate.size) * model.effects.hides_load
    slower = slower + lost
    margins = Measures(
        utilization=held,
        response_time=time,
        queue_length=flows * time,
        throughput=flows * slower[:, None],
        class_throughput=means.class_throughput * slower,
        class_response_time=cycle,
        system_throughput=means.class_throughput @ slower,
        station_utilization=held.sum(0),
        loss_probability=lost * (model.effects.room < np.inf).any(),
        abandon_probability=lost * model.may_give_up.any(1),
        failure_probability=lost,
        tries=0 * lost,
        pool_queue_length=(waiting + held * width).sum(0)[pools],
        pool_waiting_time=wait.max(0)[pools],
        waiting_time=wait,
        class_waiting_time=(flows * wait).sum(1) / rate,
    )
    return Doubt(margins, share), int(blame.argmax())
