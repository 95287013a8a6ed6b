"""``python -m qnumba``: the compute-farm study."""

import time
from typing import Any

import numpy as np

from qnumba import NetworkResult, closed_network, examples, plot, population_mixes
from qnumba._support.extras import optional

_SHORT_SECONDS = 30  # A solve that takes longer than this isn't worth the wait to time again.


def study(jobs: int, picture: str | None) -> None:
    """Print the study of the compute farm with this many jobs.

    If ``picture`` names a file, the throughput of every mix is drawn there as a heat map.

    A mix is a way to divide the jobs among the farm's three classes.
    """
    pyplot = (
        optional("matplotlib.pyplot", "plot") if picture else None
    )  # If it's missing, fail now.
    _compare_methods(jobs)

    mixes = population_mixes(jobs, 3)
    print(f"Solving all {len(mixes):,} mixes", flush=True)
    surface, surface_time = _timed(mixes, "exact")
    throughputs = surface.system_throughput
    best = np.argmax(throughputs)
    print(f"All {len(mixes):,} mixes, exactly, in {surface_time}")
    print(f"Best mix {mixes[best].tolist()}: system throughput {throughputs[best]:.7f}")
    if pyplot:
        figure, ax = pyplot.subplots(layout="constrained")
        plot.population_mix(mixes, throughputs, ax=ax)
        figure.savefig(picture, dpi=150)
        print(f"Heat map written to {picture}")


def _compare_methods(jobs: int) -> None:
    """Solve the 20/30/50 % mix of these jobs exactly and by Schweitzer's method, and print both."""
    first_class = jobs // 5
    second_class = 3 * jobs // 10
    mix = [first_class, second_class, jobs - first_class - second_class]
    print(f"Compute farm with {jobs} jobs, mix {mix}\n", flush=True)
    exact, exact_time = _timed(mix, "exact")
    rough, rough_time = _timed(mix, "schweitzer")
    error = rough.system_throughput / exact.system_throughput - 1
    print(f"{exact}\n")
    print(f"exact       system throughput {exact.system_throughput:.7f} in {exact_time}")
    print(f"Schweitzer  system throughput {rough.system_throughput:.7f} in {rough_time}")
    print(f"Schweitzer's error: {error:+.4%}\n", flush=True)


def _timed(population: Any, method: str) -> tuple[NetworkResult, str]:
    """Solve the farm, and return the result with words that say how long it took.

    A short solve is run twice, so that compiling it is timed apart.

    ``population`` is the jobs in each of the farm's three classes, or a batch of such mixes.
    """
    model = examples.compute_farm()
    model.update(population=population, method=method)
    result, first_seconds = _solve(model)
    if first_seconds >= _SHORT_SECONDS:
        return result, f"{first_seconds:.1f} s, compiling included"
    result, seconds = _solve(model)
    extra = max(0.0, first_seconds - seconds)
    return result, f"{seconds * 1e3:,.2f} ms (first call: {extra:.2f} s more to compile or load)"


def _solve(model: dict[str, Any]) -> tuple[NetworkResult, float]:
    """Solve a closed network, and return the result and the seconds that it took."""
    start = time.perf_counter()
    result = closed_network(**model)
    return result, time.perf_counter() - start
