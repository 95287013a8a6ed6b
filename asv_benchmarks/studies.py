"""Optimisation loops and large batches."""

from functools import partial

import numba
import numpy as np

import qnumba as qn
from qnumba.kernels import convolution, mva, stationary

from .common import _Warm, farm, random_model, service_tiers


class Gradient(_Warm):
    params, param_names = [30, 300, 30_000], ["jobs"]

    def prepare(self, jobs):
        return partial(qn.throughput_gradient, **farm(jobs))


class HundredClasses(_Warm):
    params, param_names = ["schweitzer", "linearizer", "approximate"], ["method"]

    def prepare(self, method):
        return partial(qn.closed_network, **random_model([10**4] * 100, 100), method=method)


class Approximate(_Warm):
    params, param_names = [[(3, 7), (40, 20), (100, 100), (1000, 200)]], ["shape"]

    def prepare(self, shape):
        return partial(qn.closed_network, **service_tiers(*shape, 200), method="approximate")


class ApproximateBatch(_Warm):
    params, param_names = [1, None], ["workers"]

    def prepare(self, workers):
        model = service_tiers(3, 7, 200) | {"population": np.linspace([1, 1, 1], 300, 1000)}
        return partial(qn.closed_network, **model, method="approximate", workers=workers)


class MillionSmallModels(_Warm):
    params, param_names = [[(20,), (3, 3)], [1, None]], ["population", "workers"]

    def prepare(self, population, workers):
        demands = np.random.default_rng(0).random((10**6, len(population), 7))
        return partial(qn.closed_network, population, demands, workers=workers)

    def peakmem_call(self, population, workers):
        self.call()


@numba.njit
def _best_think_time(demands):
    queues, best = np.empty(demands.size), 0.0
    for think in range(10_000):
        best = max(best, think * mva(20, demands, think, queues))
    return best


class FromCompiledCode(_Warm):
    def prepare(self):
        return partial(_best_think_time, np.linspace(1, 2, 7))


@numba.njit
def _best_think_time_with_servers(jobs, demands, servers):
    queues, best = np.empty(demands.size), 0.0
    for think in range(1000):
        best = max(best, think * convolution(jobs, demands, servers, think, queues))
    return best


class ConvolutionFromCompiledCode(_Warm):
    params, param_names = [20, 1000], ["jobs"]

    def prepare(self, jobs):
        servers = np.array([1, 1, 1, 2, 4, 8, 16])
        return partial(_best_think_time_with_servers, jobs, np.linspace(1, 2, 7), servers)


@numba.njit
def _sweep_one_rate(rates):
    probabilities, total = np.empty(len(rates)), 0.0
    for rate in range(1, 101):
        rates[0, 1] = rate
        stationary(rates, probabilities)
        total += probabilities[0]
    return total


class StationaryFromCompiledCode(_Warm):
    params, param_names = [10, 200], ["states"]

    def prepare(self, states):
        return partial(_sweep_one_rate, np.random.default_rng(0).random((states, states)))
