"""Markov chains."""

from functools import partial

import numpy as np

import qnumba as qn

from .common import _Warm, dense_generator, tandem


class Dense(_Warm):
    params, param_names = [[200, 2000], ["stationary", "first_passage"]], ["states", "function"]

    def prepare(self, states, function):
        return partial(getattr(qn.ctmc, function), dense_generator(states))


class Tandem(_Warm):
    params, param_names = [[(2, 300), (2, 1000), (3, 40), (5, 11)]], ["queues_and_places"]

    def prepare(self, shape):
        return partial(qn.ctmc.stationary, tandem(*shape))

    def peakmem_call(self, shape):
        self.call()


class BirthDeath(_Warm):
    params, param_names = [10**5, 10**7], ["states"]

    def prepare(self, n):
        return partial(qn.ctmc.stationary, qn.ctmc.birth_death(np.ones(n), np.ones(n), sparse=True))


def _at_many_times(chain, last, times):
    start = np.arange(chain.shape[0]) == 0
    return partial(qn.ctmc.transient, chain, np.linspace(0, last, times + 1)[1:], start)


class Transient(_Warm):
    params = [[30, 100], [100, 3000], [1, 1000]]
    param_names = ["places", "last", "times"]

    def prepare(self, places, last, times):
        return _at_many_times(tandem(2, places), last, times)


class DenseTransient(_Warm):
    params, param_names = [[1, 10**6], [1, 1000]], ["last", "times"]

    def prepare(self, last, times):
        return _at_many_times(dense_generator(200), last, times)


class FillingAResult(_Warm):
    """What a result at 1,000 times costs with nothing to compute."""

    def prepare(self):
        return partial(np.ones, (1000, 100**2))


class Stiff(_Warm):
    def prepare(self):
        return partial(qn.ctmc.transient, dense_generator(10), 1e10, np.eye(10)[0])
