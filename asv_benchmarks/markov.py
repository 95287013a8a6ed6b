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


class Transient(_Warm):
    params, param_names = [1, 1000], ["times"]

    def prepare(self, times):
        chain = tandem(2, 100)
        start = np.arange(chain.shape[0]) == 0
        return partial(qn.ctmc.transient, chain, np.linspace(0, 100, times + 1)[1:], start)


class Stiff(_Warm):
    def prepare(self):
        return partial(qn.ctmc.transient, dense_generator(10), 1e10, np.eye(10)[0])
