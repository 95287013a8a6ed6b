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


class MillionTargets(_Warm):
    """Queues of 10 to 50 servers."""

    params = ["quantile", "rate for a service level", "rate for a quantile", "servers"]
    param_names = ["answer"]

    def prepare(self, answer):
        rng = np.random.default_rng(0)
        servers = rng.integers(10, 51, 10**6)
        load = servers * rng.uniform(0.5, 0.99, servers.size)
        most, level = (
            partial(qn.max_arrival_rate, 1, servers),
            {"service_level": 0.8, "within": 0.1},
        )
        return {
            "quantile": partial(qn.mmc(load, 1, servers).response_time_quantile, 0.95),
            "rate for a service level": partial(most, **level),
            "rate for a quantile": partial(most, response_time=3.5, quantile=0.95),
            "servers": partial(qn.servers_needed, load, 1, **level),
        }[answer]


class ResponseQuantile(_Warm):
    """1,000 queues of 30 servers."""

    params, param_names = ["capacity", "patience", "speedup"], ["feature"]

    def prepare(self, feature):
        options = {
            "capacity": {"servers": 30, "capacity": 60},
            "patience": {"servers": 30, "patience": 2},
            "speedup": {"speedup": np.arange(1, 31) ** 0.98},
        }[feature]
        return partial(qn.mmc(np.linspace(15, 26, 1000), 1, **options).response_time_quantile, 0.95)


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


class General(_Warm):
    params, param_names = [30, 10**6], ["servers"]

    def prepare(self, servers):
        return partial(qn.ggc, servers - servers**0.5, 1, servers, arrival_cv=2, service_cv=0.5)


class Capacity(_Warm):
    params, param_names = [10, 10**12], ["capacity"]

    def prepare(self, capacity):
        return partial(qn.mmc, 3.999, 1.0, 4, capacity=capacity)


class Day(_Warm):
    """48 half hours of up to 130 agents, with their service levels."""

    params, param_names = [1, 100], ["days"]

    def prepare(self, days):
        rates = 21 - 18 * np.cos(np.arange(48) * np.pi / 24)
        servers = np.ceil(3 * rates + np.sqrt(3 * rates))
        rates = rates * np.linspace(1, 0.9, days)[:, None]
        return lambda: qn.mmc(rates, 1 / 3, servers, interval=30).service_level(1 / 3)


class LargeWeek(_Warm):
    """Quarter hours at 99% of the agents' capacity, so that lines can be long."""

    params, param_names = [200, 2000], ["agents"]

    def prepare(self, agents):
        servers = np.ceil(agents * (0.55 - 0.45 * np.cos(np.arange(672) * np.pi / 48)))
        return partial(qn.mmc, 0.99 * servers / 3, 1 / 3, servers, interval=15)

    def peakmem_call(self, agents):
        self.prepare(agents)()


class Roster(_Warm):
    """Quarter hours of three-minute calls, 80% to be answered in 20 seconds."""

    params, param_names = [[1, 7], [50, 500]], ["days", "agents"]

    def prepare(self, days, agents):
        rates = agents / 3 * (0.53 - 0.45 * np.cos(np.arange(96 * days) * np.pi / 48))
        targets = {"service_level": 0.8, "within": 1 / 3}
        return partial(qn.servers_needed, rates, 1 / 3, **targets, interval=15)
