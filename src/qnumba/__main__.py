"""``python -m qnumba``: the compute-farm study, and the command that fills the cache."""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import NetworkResult, closed_network, examples, plot, population_mixes
from ._support.extras import optional

__all__: list[str] = []

_DESCRIPTION = """\
Study the compute farm of Marzolla's paper on Octave's queueing package: three classes of job,
seven stations and a CPU farm. Solves the 20/30/50 % mix exactly and by the Bard-Schweitzer
approximation, then finds the exact throughput of every mix of the classes, and the best one.
"""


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


def _study(jobs: int, picture: str | None) -> None:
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


def _compile() -> None:
    from ._precompile import fill_cache

    print(f"The compiled code is in {fill_cache()}")


def _main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m qnumba", description=_DESCRIPTION)
    parser.add_argument("--jobs", type=int, default=300, metavar="N", help="the population (300)")
    parser.add_argument("--plot", metavar="FILE", help="draw the heat map (needs matplotlib)")
    commands = parser.add_subparsers(dest="command", title="other commands", metavar="COMMAND")
    commands.add_parser("compile", help="compile everything now, so that no later call has to")
    options = parser.parse_args(arguments)
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    try:
        if options.command == "compile":
            _compile()
        else:
            _study(options.jobs, options.plot)
    except (ValueError, ImportError, OSError) as error:
        parser.exit(1, f"{parser.prog}: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\ninterrupted\n")


if __name__ == "__main__":
    _main()
