"""Simulation."""

import warnings
from functools import partial

import numpy as np

import qnumba as qn

from .common import THREE_STATIONS, _Warm, farm


def _crowd(**options):
    """10⁵ jobs at 100 stations. The run is far too short to settle; it times the events."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        times = np.linspace(0.5, 1, 100)
        return qn.simulate(times, population=10**5, think_time=5e4, cycles=10**3, **options)


class Simulate(_Warm):
    params = [["three stations", "farm", "crowd"], [1, 2]]
    param_names = ["model", "workers"]

    def prepare(self, model, workers):
        run = {
            "three stations": partial(qn.simulate, **THREE_STATIONS, cycles=10**6),
            "farm": partial(qn.simulate, **farm()),
            "crowd": _crowd,
        }[model]
        return partial(run, workers=workers)
