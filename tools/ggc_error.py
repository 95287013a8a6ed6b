"""The error of ``ggc``'s mean wait, against simulation with gamma times.

Run ``python -m tools.ggc_error``.
"""

import itertools

import numpy as np

import qnumba as qn

SERVERS, UTILIZATION = np.array([*itertools.product([1, 4, 20], [0.7, 0.9])]).T
VARIATIONS = [(0.5, 0.5), (0.5, 1), (0.5, 2), (1, 0), (1, 2), (2, 0.5), (2, 1), (2, 2)]


def simulated_waits(arrival_cv, service_cv):
    """The wait is the stay less the service that was drawn, which cancels that one's noise."""
    result = qn.simulate(
        [1], arrival_rate=SERVERS * UTILIZATION, servers=SERVERS[:, None], discipline="fcfs",
        arrival_cv=arrival_cv, service_cv=service_cv, cycles=10**7, progress=False,
    )  # fmt: skip
    return result.class_response_time - result.utilization[:, 0] * SERVERS / result.throughput[:, 0]


def main():
    columns = [f"{m:g} at {u:.0%}" for m, u in zip(SERVERS, UTILIZATION, strict=True)]
    print("| `arrival_cv` | `service_cv` |", " | ".join(columns), "|\n" + "|--:" * 8 + "|")
    for a, s in VARIATIONS:
        ours = qn.ggc(SERVERS * UTILIZATION, 1, SERVERS, arrival_cv=a, service_cv=s).waiting_time
        errors = ours / simulated_waits(a, s) - 1
        print(f"| {a} | {s} |", " | ".join(f"{e:+z.0%}" for e in errors), "|", flush=True)


if __name__ == "__main__":
    main()
