"""How often the 95% margins of ``fit_demands`` and ``ctmc.fit`` cover the truth.

Run ``python -m tools.fit_coverage``.
"""

import warnings

import numpy as np
from scipy import signal

import qnumba as qn
from asv_benchmarks.common import panel

DEMANDS = np.array([[0.02, 0.01], [0.05, 0.06], [0.01, 0.0]])
ILLNESS = np.array([[0, 0.13, 0, 0.04], [0.22, 0, 0.34, 0.04], [0, 0.13, 0, 0.3], [0, 0, 0, 0]])


def monitoring(rng, count, memory=0.5, spikes=0.0):
    """A daily load, and errors of which this share lasts from each sample to the next."""

    def lasting(columns, share):
        noise = rng.normal(size=(count + 200, columns)) * np.sqrt(1 - share**2)
        return signal.lfilter([1], [1, -share], noise, axis=0)[200:]

    day = 1 + 0.5 * np.sin(2 * np.pi * np.arange(count) / count + rng.uniform(0, 6))
    rates = [6, 2, 3] * day[:, None] * np.exp(0.25 * lasting(3, 0.9))
    busy = rates @ DEMANDS + 0.08 + 0.015 * lasting(2, memory) * day[:, None]
    busy += (rng.random(busy.shape) < spikes) * rng.uniform(0.1, 0.5, busy.shape)
    return rates, np.where(rng.random(busy.shape) < spikes, np.nan, busy.clip(0, 1))


def demand_coverage(seeds, **options):
    fits = (
        qn.fit_demands(*monitoring(np.random.default_rng(seed), **options)) for seed in range(seeds)
    )
    with warnings.catch_warnings(action="ignore"):
        return np.mean([abs(fit.service_times - DEMANDS) <= fit.margin for fit in fits])


def rate_coverage(seeds, subjects):
    """Each subject is seen six times."""
    moves, covered = list(zip(*np.nonzero(ILLNESS), strict=True)), []
    for seed in range(seeds):
        fit = qn.ctmc.fit(*panel(ILLNESS, subjects, 6, seed), allowed=moves)
        covered.append((abs(fit.matrix - ILLNESS) <= fit.margin)[ILLNESS > 0])
    return np.mean(covered)


def main():
    print("| Samples | None of it | 80% | 95% |\n|--:|--:|--:|--:|")
    for count in (60, 360, 1440):
        found = [
            demand_coverage(300, count=count, memory=each, spikes=0.02) for each in (0, 0.8, 0.95)
        ]
        print(f"| {count} | {' | '.join(f'{each:.0%}' for each in found)} |", flush=True)
    for subjects in (100, 1000):
        print(f"ctmc.fit, {subjects} subjects: {rate_coverage(300, subjects):.0%}")


if __name__ == "__main__":
    main()
