"""How much slower ``method="exact"`` is than the better of the lattice and inversion.

Run ``python -m qnumba compile``, and then ``python -m tools.exact_choice [models]``. The models are
random, but always the same.
"""

import os
import sys
import time

import numpy as np

import qnumba as qn

_REPEATS, _ENOUGH_SECONDS = 5, 0.02  # A time is the best of this many runs, or of this long.
_LONGEST_SECONDS = 1  # A model that no method expects to solve in this time is left out.
_TOO_SLOW, _FAR_BEHIND = 3, 5


def random_model(seed):
    """A quarter of them have several servers at some stations."""
    rng = np.random.default_rng(seed)
    classes, stations = rng.integers(2, 9), int(10 ** rng.uniform(0.4, 2))
    points, shape = 10 ** rng.uniform(2, 6.3), (classes, stations)
    jobs = np.maximum(1, np.round(points ** rng.dirichlet(np.full(classes, 5)) - 1))
    demands = 10 ** rng.uniform(-rng.choice([0.3, 1, 2]), 0, shape)
    demands *= rng.random(shape) < rng.choice([0.5, 1])
    cycles = demands.sum(1)
    return {
        "population": jobs,
        "service_times": demands,
        "think_time": cycles * rng.choice([0, 1, jobs.sum() / stations]) + (cycles == 0),
        "servers": rng.choice([1, 1, 2, 8], stations) if seed % 4 == 0 else 1,
    }


def seconds(model, method):
    """Infinite if the method refuses."""
    times = []
    while len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        try:
            qn.closed_network(**model, method=method, progress=False)
        except ValueError:
            return np.inf
        times.append(time.perf_counter() - start)
    return min(times)


def regret(model):
    """A method that its own estimate puts far behind the one chosen is not run."""
    lattice = "convolution" if np.max(model["servers"]) > 1 else "mva"
    os.environ["QNUMBA_MAX_SECONDS"] = str(_LONGEST_SECONDS)
    chosen = seconds(model, "exact")
    os.environ["QNUMBA_MAX_SECONDS"] = str(min(_FAR_BEHIND * chosen, _LONGEST_SECONDS))
    best = min(chosen, seconds(model, lattice), seconds(model, "inversion"))
    return min(chosen, _LONGEST_SECONDS) / best if chosen == np.inf else chosen / best


def main():
    os.environ["QNUMBA_COMPILE"] = "first"
    models = int(sys.argv[1]) if sys.argv[1:] else 1000
    ratios = []
    for seed in range(models):
        if (ratio := regret(random_model(seed))) > _TOO_SLOW:
            ratio = regret(random_model(seed))  # Loading a kernel, or a busy machine, can do that.
        if ratio > _TOO_SLOW:
            print(f"seed {seed}: {ratio:.1f} times slower", flush=True)
        if ratio > 0:
            ratios.append(ratio)
    share = np.mean(np.array(ratios) > _TOO_SLOW)
    print(f"{len(ratios)} models: median {np.median(ratios):.2f}, worst {max(ratios):.1f}")
    print(f"over {_TOO_SLOW} times slower: {share:.2%}")


if __name__ == "__main__":
    main()
