"""Spread replications over threads or an executor, and put their faults into words."""

import math
from contextlib import closing

from qnumba._support.executors import remotely
from qnumba._support.workers import UNTRACKED, Workers
from qnumba.kernels._compiler import notice
from qnumba.kernels._compiler.array_types import Ints
from qnumba.simulation._model.model import Batch

from .replication import Deadlock, NoTimePasses, Outcome, Run, Unstable, run_once
from .run_length import REPLICATIONS


def _attempt(run: Run, progress: Ints = UNTRACKED) -> list[Outcome] | Exception:
    try:
        return run_once(run, progress)
    except (Deadlock, NoTimePasses, Unstable) as fault:
        return fault


def _run_silently(run: Run) -> list[Outcome] | Exception:
    """This runs on an executor's worker."""
    with notice.working_for(notice.SILENT):
        return _attempt(run)


def run_all(runs: list[Run], workers: Workers) -> list[list[Outcome] | Exception]:
    """The outcomes, in order. Those after a fault may be left empty."""
    if workers.executor:
        with closing(remotely(_run_silently, runs, workers.executor, workers)) as futures:
            return [future.result() for future in futures]
    outcomes: list[list[Outcome] | Exception] = [[] for _ in runs]
    faults = [len(runs)]

    def task(some: slice, progress: Ints) -> None:
        for i in range(len(runs))[some]:
            if i < min(faults):
                outcomes[i] = _attempt(runs[i], progress)
                faults.extend([i] * isinstance(outcomes[i], Exception))

    costs = [run.blueprint.pace.cost(run.length) for run in runs]
    seconds = sum(c.seconds * len(r.seeds) for c, r in zip(costs, runs, strict=True)) / REPLICATIONS
    events = sum(run.blueprint.pace.events_in(run.length) * len(run.seeds) for run in runs)
    size = max(cost.bytes for cost in costs)
    workers.spread(task, len(runs), seconds, units=events, at_worst=math.inf, size=size)
    return outcomes


def explain(fault: Exception, batch: Batch, where: str) -> str:
    """What the user should know of a run that failed."""
    if isinstance(fault, Deadlock):
        stops = ", ".join(map(batch.describe, fault.args[0]))
        return (
            f"there is a deadlock{where}: the jobs at {stops} wait for one another's room for "
            "ever. Give one of them more capacity, or blocking='reject'"
        )
    if isinstance(fault, NoTimePasses):
        return (
            f"a closed job{where} with no think_time is turned away as it starts, so it would try "
            "again for ever at one instant; give it a think_time, or its first station "
            "blocking='wait'"
        )
    return (
        f"over {fault.args[0]:g} jobs piled up{where}, most at {batch.describe(fault.args[1])}, "
        "and more would pass the limit in the environment variable QNUMBA_MAX_GB. Priorities, or "
        "an order of service, can starve an open class even where no station is overloaded"
    )
