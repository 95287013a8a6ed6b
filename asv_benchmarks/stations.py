"""Single queues."""

from functools import partial

import numpy as np

import qnumba as qn

from .common import _Warm


class MillionQueues(_Warm):
    params, param_names = ["erlang_b", "erlang_c", "mmc"], ["function"]

    def prepare(self, function):
        load = np.random.default_rng(0).uniform(1, 200, 10**6)
        rates = (load, 1.0) if function == "mmc" else (load,)
        return partial(getattr(qn, function), *rates, np.ceil(1.2 * load))


class Servers(_Warm):
    params = [[1, 100, 10**4, 10**6], ["erlang_b", "mmc", "servers_needed"]]
    param_names = ["servers", "function"]

    def prepare(self, servers, function):
        load = servers - 0.5 * servers**0.5
        return {
            "erlang_b": partial(qn.erlang_b, load, servers),
            "mmc": partial(qn.mmc, load, 1.0, servers),
            "servers_needed": partial(qn.servers_needed, load, 1.0, service_level=0.8, within=0.1),
        }[function]


class Capacity(_Warm):
    params, param_names = [10, 10**12], ["capacity"]

    def prepare(self, capacity):
        return partial(qn.mmc, 3.999, 1.0, 4, capacity=capacity)
