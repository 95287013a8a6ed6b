"""Signs that a class's answer may be far off. Each is a share of the class's response time.

*Mixed sources.* A station takes its sources to be all alike. If it has a few large jobs among many
small ones, and a queue that varies widely, no number of like sources has that shape. Let d[c] be
the change in log T[c] for one deviation of u[k], and d that of a source. The misfit is
Σ N[c]·d[c]²·(d[c] - d)².

*Ties.* Near one, a station meets much skew from the others, and the correction for it falls short.

*One job fewer.* If that changes much, the first-order change misses. So does the fixed point.

The weights make the doubt 1 before an error reaches 3%. They were fitted to the worst cases that
``python -m tools.worst_approximations`` finds.
"""

import math

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, load, store
from qnumba.kernels._numerics.padded_rows import clear

from .covariance import multiply, variance
from .fixed_point import Iteration, copy
from .network import Network

_MIXED, _TIE, _SKEW, _MISS, _CHANGE_SQUARED = 350.0, 10.0, 130.0, 80.0, 400.0
# A shape adds up skewness and kurtosis. One past an exponential's comes from several servers.
_EXPONENTIAL_SHAPE, _MOST_SHAPE = 4.0, 200.0


@subroutine
def find_mismatch(network: Network, it: Iteration, out: Floats) -> None:
    """What each station misses, as a force on its u."""
    cov, typical = it.cov, network.step
    clear(out)
    clear(typical)
    for k in range(len(network.by_station)):  # Like w below, this is d·σ.
        typical[k] = variance(cov, k) * network.load[k] / max(it.sources[k], 1.0)
    for c in range(len(network.demands)):
        scale = 1 / math.sqrt(max(network.jobs[c], 1.0))
        for k in range(0, out.size, WIDTH):
            w = scale * load(cov.response[c], k) * load(cov.root_s, k)
            misfit = w * (w - load(typical, k))
            store(out, k, load(out, k) + network.jobs[c] * misfit * misfit)
    for k in range(len(network.by_station)):
        own = variance(cov, k)
        deviation = math.sqrt(own)
        shape = (abs(it.third[k]) + abs(it.fourth[k]) / (3 * deviation)) / (own * deviation)
        mixed = (
            _MIXED * out[k] / own**2 * min(shape * max(shape / _EXPONENTIAL_SHAPE, 1), _MOST_SHAPE)
        )
        out[k] = (mixed + _TIE * it.tie[k] * min(shape, _EXPONENTIAL_SHAPE)) / deviation


@inline
def _over_time(network: Network, c: int, stretch: Floats, doubt: float) -> float:
    time = 0.0
    for k in range(stretch.size):
        time += network.demands[c, k] * stretch[k]
    return doubt / abs(time) if time else 0.0


@subroutine
def first_order_doubt(
    network: Network, it: Iteration, c: int, stretch: Floats, skewed: Floats, mismatch: Floats
) -> float:
    """For a class whose ``stretch`` was derived from the fixed point at N, ``skewed``."""
    cov, mixed, skew, change = it.cov, 0.0, 0.0, 0.0
    for k in range(stretch.size):
        mixed += abs(cov.response[c, k]) * cov.root_s[k] * mismatch[k]
        skew += network.demands[c, k] * abs(skewed[k] - it.state[k])
        change += network.demands[c, k] * abs(skewed[k] - stretch[k])
    mixed /= cov.root_b[c]
    return (
        _over_time(network, c, stretch, mixed + _SKEW * skew)
        + _CHANGE_SQUARED * _over_time(network, c, stretch, change) ** 2
    )


@subroutine
def resolved_doubt(
    network: Network, it: Iteration, c: int, stretch: Floats, first_order: Floats
) -> float:
    """For a class whose ``stretch`` is that of the present fixed point, at N - 1c."""
    mismatch, response = it.cov.station_spare, network.step
    find_mismatch(network, it, mismatch)
    copy(network.demands[c], response)
    multiply(it.cov, response)
    mixed = skew = miss = 0.0
    for k in range(stretch.size):
        mixed += abs(response[k]) * mismatch[k]
        skew += network.demands[c, k] * (stretch[k] - it.state[k])
        miss += network.demands[c, k] * (stretch[k] - first_order[k])
    return _over_time(network, c, stretch, mixed + _SKEW * abs(skew) + _MISS * abs(miss))
