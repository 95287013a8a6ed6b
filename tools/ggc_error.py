"""The errors of ``ggc``, against simulation with gamma times: python -m tools.ggc_error

The queues are random: 1 to 100 servers and coefficients from 0 to 3, where over 10% of jobs wait.
"""

import warnings

import numpy as np

import qnumba as qn

CASES, JOBS = 120, 4 * 10**6


def cases():
    rng = np.random.default_rng(0)
    while True:
        servers, (a, s) = np.floor(101 ** rng.random()), 3 * rng.random(2) ** 1.5
        spare = rng.uniform(0.15, 0.8) * min(np.hypot(a, s), 1) / servers**0.4
        queue = {
            "arrival_rate": servers * (1 - spare),
            "servers": servers,
            "arrival_cv": a,
            "service_cv": s,
        }
        if qn.ggc(**queue, service_rate=1).wait_probability > 0.1:
            yield queue


def errors(queue, jobs=JOBS):
    """The wait is the stay less the service that was drawn, which cancels that one's noise."""
    try:
        with warnings.catch_warnings(action="error"):
            run = qn.simulate([1], **queue, discipline="fcfs", cycles=jobs, progress=False)
    except RuntimeWarning:  # It was too few to settle.
        return errors(queue, 4 * jobs)
    wait = run.class_response_time - run.utilization[0] * queue["servers"] / run.throughput[0]
    ours = qn.ggc(**queue, service_rate=1)
    return ours.waiting_time / wait - 1, ours.waiting_time_quantile(
        0.95
    ) / run.waiting_time_quantile(0.95) - 1


def main():
    found = abs(np.array([errors(queue) for _, queue in zip(range(CASES), cases(), strict=False)]))
    print("| Error in | Mean | 90th percentile | Worst |\n|---|--:|--:|--:|")
    for name, each in zip(("the mean wait", "the wait's p95"), found.T, strict=True):
        print(f"| {name} | {each.mean():.1%} | {np.quantile(each, 0.9):.1%} | {each.max():.0%} |")


if __name__ == "__main__":
    main()
