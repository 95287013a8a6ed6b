"""Invert one network, and refuse to return what can't be vouched for."""

import math

import numpy as np

from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats

from .grid import GridSum
from .integrands import AccuracyError, Integrand, Marginal, Means, Network, Saddle, find_weights

_ERROR = 2e-11  # The most that aliasing, rounding or imbalance may each amount to, relatively.


def _sum_over_grid(
    network: Network, station: int, workers: Workers, budget: float
) -> tuple[Floats, Saddle, float]:
    """The sums for the means or for a station's distribution, the saddle, and the log of the
    factor that turns a sum into a weighted G.
    """
    jobs, classes = float(network.jobs.sum()), network.jobs.size
    level = int(jobs) - (station < 0)
    # An alias can carry up to N times the wanted mix's weight into a[k].
    exposure = 2 * (classes - 1) * (jobs if station < 0 else 1)
    stand_in_excess = float(np.log(network.servers).sum()) / 2
    margin = math.log(exposure / _ERROR) + 2 + stand_in_excess
    for _ in range(3):
        saddle = find_weights(network, level, margin, workers)
        integrand: Integrand
        if station < 0:
            integrand = Means(network, saddle, workers)
        else:
            integrand = Marginal(network, saddle, station, workers)
        grid = GridSum(integrand, network.jobs, saddle, workers, budget)
        condition = grid.run(relative=station < 0)
        if not 1e-16 * math.sqrt(level) * condition <= _ERROR:
            raise AccuracyError(f"its sum has a condition number of {condition:.2g}")
        log_unit = integrand.log_total - math.log(grid.size)
        wanted = grid.sums[:, -1].min() if station < 0 else grid.sums.sum()
        excess = math.log(exposure * saddle.aliased / _ERROR / wanted) + saddle.log_total - log_unit
        if excess <= 0 or not grid.may_alias:
            return grid.sums, saddle, log_unit
        margin = min(margin + excess + 2, 500)
    raise AccuracyError("it can't bound its aliasing")


def means(network: Network, workers: Workers, budget: float) -> tuple[Floats, Floats, float]:
    """The throughputs, the stretches and log G."""
    sums, saddle, log_unit = _sum_over_grid(network, -1, workers, budget)
    jobs, demands, think, servers = network
    stretch = np.maximum(sums[:, :-1] / sums[:, -1:] / servers, 1.0)
    throughput = jobs / (think + (demands * stretch).sum(1))
    # Each class gives G(N) as G(N - 1c) / X[c]. That they agree is the population balance.
    constants = sums[:, -1] * np.exp(saddle.log_weights) / throughput
    imbalance = constants.max() / constants.min() - 1
    if not imbalance <= _ERROR:
        raise AccuracyError(f"its populations balance only to {imbalance:.2g}")
    log_constant = math.log(constants[-1]) + log_unit - float(saddle.log_weights @ jobs)
    return throughput, stretch, log_constant


def distribution(network: Network, station: int, workers: Workers, budget: float) -> Floats:
    """The probabilities of 0…N jobs at a station, to an absolute error of about 1e-11."""
    if np.count_nonzero(np.delete(network.servers, station) > 1):
        raise AccuracyError(
            "it finds distributions only where the other stations have single servers"
        )
    if network.servers.size == 1 and not network.think.any():
        return (np.arange(network.jobs.sum() + 1) == network.jobs.sum()) * 1.0
    sums = np.maximum(_sum_over_grid(network, station, workers, budget)[0][0], 0.0)
    return sums / sums.sum()
