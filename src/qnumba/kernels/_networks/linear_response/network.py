"""One model as the linear-response kernels take it, with the room that they all use."""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._networks.demands import total_rate
from qnumba.kernels._numerics.padded_rows import ALL, add_combination, clear, set_scaled, zero_rows


class Network(NamedTuple):
    """One model, with each class's times in units of its cycle with no waiting.

    Every row but those of ``speedup`` is padded with zeros, as ``padded_rows.py`` needs. So the
    number of classes is len(demands), and the number of stations is len(by_station).
    """

    # For each class
    jobs: Floats  # N
    think: Floats  # Z
    cycle: Floats  # T = Z + D·u
    flow: Floats  # X

    # For each station
    servers: Floats  # m: from this many jobs on, the rate is constant.
    load: Floats  # x = Dᵀ·X
    step: Floats  # Room for a change in u

    demands: Floats  # D, with a row for each class
    by_station: Floats  # Dᵀ, with a row for each station
    speedup: Floats  # Each station's table of total rates, or zeros


@routine
def new_network(classes: int, speedup: Floats) -> Network:
    """Allocate a network of zeros, which has a station for each row of ``speedup``.

    ``speedup`` is not copied or cleared. It becomes the network's tables of total rates.
    """
    stations = len(speedup)
    class_rows = zero_rows(4, classes)
    station_rows = zero_rows(3, stations)
    return Network(
        jobs=class_rows[0],
        think=class_rows[1],
        cycle=class_rows[2],
        flow=class_rows[3],
        servers=station_rows[0],
        load=station_rows[1],
        step=station_rows[2],
        demands=zero_rows(classes, stations),
        by_station=zero_rows(stations, classes),
        speedup=speedup,
    )


@inline
def rate(network: Network, k: int, jobs: float) -> float:
    """Return α(jobs), the total rate of station k with this many jobs, which may be inf.

    The rate is in units of one plain server's.
    """
    return total_rate(network.servers[k], network.speedup[k], jobs)


@inline
def find_cycles(network: Network, stretch: Floats) -> None:
    """Fill in each class's cycle time, T = Z + D·u, from its think time Z and its demands D.

    ``stretch`` starts with u, each station's response time over its service time. The rest of it is
    not read.
    """
    set_scaled(network.cycle, 1.0, network.think)
    add_combination(network.cycle, 1.0, stretch, network.by_station, ALL)


@inline
def find_loads(network: Network) -> None:
    """Fill in each station's load, x = Dᵀ·X, from the network's demands D and throughputs X."""
    clear(network.load)
    add_combination(network.load, 1.0, network.flow, network.demands, ALL)
