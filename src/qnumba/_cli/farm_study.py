"""``python -m qnumba``: the compute-farm study."""

import time
from typing import Any

import numpy as np

from qnumba import NetworkResult, closed_network, examples, plot, population_mixes
from qnumba._support.extras import optional


def _timed(population: Any, method: str) -> tuple[NetworkResult, str]:
    """Solve the farm. A short solve is run twice, so that compiling it is timed apart."""
    model = examples.compute_farm()
    model.update(population=population, method=method)
    seconds: list[float] = []
    while len(seconds) < 2 and sum(seconds) < 30:
        start = time.perf_counter()
        result = closed_network(**model)
        seconds.append(time.perf_counter() - start)
    if len(seconds) == 1:
        return result, f"{seconds[0]:.1f} s, compiling included"
    extra = max(0.0, seconds[0] - seconds[1])
    return result, f"{seconds[1] * 1e3:,.2f} ms (first call: {extra:.2f} s more to compile or load)"


def study(jobs: int, picture: str | None) -> None:
    """Print it, and draw its heat map if there is a file for the ``picture``."""
    pyplot = optional("matplotlib.pyplot", "plot") if picture else None
    mix = [jobs // 5, 3 * jobs // 10, jobs - jobs // 5 - 3 * jobs // 10]
    print(f"Compute farm with {jobs} jobs, mix {mix}\n", flush=True)
    exact, exact_time = _timed(mix, "exact")
    rough, rough_time = _timed(mix, "schweitzer")
    error = rough.system_throughput / exact.system_throughput - 1
    print(f"{exact}\n")
    print(f"exact       system throughput {exact.system_throughput:.7f} in {exact_time}")
    print(f"Schweitzer  system throughput {rough.system_throughput:.7f} in {rough_time}")
    print(f"Schweitzer's error: {error:+.4%}\n", flush=True)

    mixes = population_mixes(jobs, 3)
    print(f"Solving all {len(mixes):,} mixes", flush=True)
    surface, surface_time = _timed(mixes, "exact")
    best = np.argmax(surface.system_throughput)
    print(f"All {len(mixes):,} mixes, exactly, in {surface_time}")
    print(
        f"Best mix {mixes[best].tolist()}: system throughput {surface.system_throughput[best]:.7f}"
    )
    if pyplot:
        figure, ax = pyplot.subplots(layout="constrained")
        plot.population_mix(mixes, surface.system_throughput, ax=ax)
        figure.savefig(picture, dpi=150)
        print(f"Heat map written to {picture}")
