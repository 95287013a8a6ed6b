"""Models for the benchmarks."""

from functools import partial, reduce

import numpy as np
from scipy import sparse

import qnumba as qn

THREE_STATIONS = {
    "service_times": [1.5, 3.2, 1.4],
    "servers": [2, 4, 2],
    "arrival_rate": 1,
    "discipline": "fcfs",
}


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


def service_tiers(classes, stations, users, seed=0):
    """Users who think, and visit about half of the stations, which have 1 to 64 servers.

    Were there no waiting, one station would be offered 1.2 times what it can do, and the rest less.
    """
    rng = np.random.default_rng(seed)
    think, servers = rng.uniform(2, 12, classes), 2 ** rng.integers(0, 7, stations)
    demands = rng.uniform(0.2, 1, (classes, stations)) * (rng.random((classes, stations)) < 0.5)
    demands[0] += 0.1
    offered = np.r_[1.2, rng.uniform(0.3, 0.95, stations - 1)] * servers
    return {
        "population": np.full(classes, users),
        "service_times": demands * offered / (users / think @ demands),
        "think_time": think,
        "servers": servers,
    }


def dense_generator(states):
    rates = np.random.default_rng(0).random((states, states))
    return rates - np.diag(rates.sum(1))


def tandem(queues, places):
    """The generator of queues in a row, each holding 0 to places - 1 jobs."""
    same, more, fewer = (sparse.eye_array(places, k=k) for k in (0, 1, -1))
    rates = 0
    for q, rate in enumerate(np.linspace(0.9, 1.1, queues + 1)):
        parts = [fewer if i == q - 1 else more if i == q else same for i in range(queues)]
        rates = rates + rate * reduce(partial(sparse.kron, format="csr"), parts)
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(1)))


def panel(rates, subjects, visits, seed=0):
    """Three columns of subjects that start in any state but the last, and are seen at random."""
    rng, leaving = np.random.default_rng(seed), rates.sum(1)
    jumps = (rates + np.diag(leaving.max() - leaving)).cumsum(1) / leaving.max()
    gaps = rng.uniform(0.2, 2, (subjects, visits))
    states = np.empty((subjects, visits), np.int64)
    states[:, 0] = now = rng.integers(len(rates) - 1, size=subjects)
    for visit in range(1, visits):
        steps = rng.poisson(leaving.max() * gaps[:, visit])
        for step in range(steps.max()):
            now = np.where(steps > step, (jumps[now, :-1] < rng.random((subjects, 1))).sum(1), now)
        states[:, visit] = now
    return np.arange(subjects).repeat(visits), gaps.cumsum(1).ravel(), states.ravel()
