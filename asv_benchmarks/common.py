"""Models for the benchmarks."""

import numpy as np

import qnumba as qn


class _Warm:
    """Times ``self.call``, which ``prepare`` returns, after one call to compile it."""

    def setup(self, *parameters):
        self.call = self.prepare(*parameters)
        self.call()

    def prepare(self, *parameters):
        raise NotImplementedError

    def time_call(self, *parameters):
        self.call()


def farm(jobs=300, **changes):
    return qn.examples.compute_farm() | {"population": np.array([2, 3, 5]) * jobs // 10} | changes


def random_model(population, stations, seed=0):
    rng = np.random.default_rng(seed)
    classes = len(population)
    return {
        "population": np.array(population),
        "service_times": rng.uniform(0.1, 1, (classes, stations)),
        "think_time": rng.uniform(1, 10, classes),
    }
