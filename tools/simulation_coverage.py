"""How often the 95% margins of ``simulate`` cover the exact value.

Run ``python -m tools.simulation_coverage [seeds]``.
"""

import sys

import numpy as np

import qnumba as qn
from asv_benchmarks.common import THREE_STATIONS, farm


def one_queue(utilization, **options):
    return {"service_times": [utilization], "arrival_rate": 1, "discipline": "fcfs"} | options


def cases():
    """A name, the arguments, the exact mean response time, and the exact p95 if it is known."""
    busy = qn.mmc(1, 1 / 0.95)
    exact = busy.response_time, busy.response_time_quantile(0.95)
    yield "M/M/1 at 95%, `precision=0.1`", one_queue(0.95, precision=0.1), *exact
    yield "M/M/1 at 95%, `cycles=20_000`", one_queue(0.95, cycles=20_000), *exact
    uneven = qn.mg1(1, 0.7, 0.49 * 10).response_time
    yield (
        "M/G/1 at 70% with a cv of 3, `precision=0.05`",
        one_queue(0.7, service_cv=3, precision=0.05),
        uneven,
        None,
    )
    three = qn.open_network(1, THREE_STATIONS["service_times"], servers=THREE_STATIONS["servers"])
    yield (
        "Three stations, `precision=0.02`",
        THREE_STATIONS | {"precision": 0.02},
        three.class_response_time,
        None,
    )
    tiers = {
        "service_times": [0.01, 0.04, 0.01],
        "servers": [1, 4, 1],
        "population": 460,
        "think_time": 5,
    }
    for name, model in [("460 users at three tied tiers", tiers), ("The compute farm", farm())]:
        exact = qn.closed_network(**model).class_response_time
        yield f"{name}, `precision=0.05`", model | {"precision": 0.05}, exact, None


def covered(model, mean, p95, seed):
    result = qn.simulate(**model, seed=seed, progress=False)
    quantile, margin = (each.response_time_quantile(0.95) for each in (result, result.margin))
    return (
        np.mean(abs(result.class_response_time - mean) <= result.margin.class_response_time),
        np.nan if p95 is None else abs(quantile - p95) <= margin,
    )


def main():
    seeds = int(sys.argv[1]) if sys.argv[1:] else 400
    print("| Model | Mean | p95 |\n|---|--:|--:|")
    for name, *case in cases():
        shares = np.mean([covered(*case, seed) for seed in range(seeds)], 0)
        print(
            "|",
            name,
            "|",
            " | ".join(f"{x:.0%}" if x >= 0 else "" for x in shares),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
