"""One model as the linear-response kernels take it, with the room that they all use."""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats
from qnumba.kernels._compiler.decorators import inline, routine
from qnumba.kernels._networks.demands import total_rate
from qnumba.kernels._numerics.padded_rows import ALL, add_combination, clear, set_scaled, zero_rows


class Network(NamedTuple):
    """Each class's times are in units of its cycle with no waiting. All rows are padded."""

    jobs: Floats  # N
    think: Floats  # Z
    cycle: Floats  # T = Z + D·u
    flow: Floats  # X
    servers: Floats  # m: from this many jobs on, the rate is constant
    load: Floats  # x = Dᵀ·X
    step: Floats  # A change in u
    demands: Floats  # D
    by_station: Floats  # Dᵀ
    speedup: Floats


@routine
def new_network(classes: int, speedup: Floats) -> Network:
    """Allocate the room, for stations with these tables."""
    stations = len(speedup)
    of_classes, of_stations = zero_rows(4, classes), zero_rows(3, stations)
    return Network(
        of_classes[0], of_classes[1], of_classes[2], of_classes[3],
        of_stations[0], of_stations[1], of_stations[2],
        zero_rows(classes, stations), zero_rows(stations, classes), speedup,
    )  # fmt: skip


@inline
def rate(network: Network, k: int, jobs: float) -> float:
    """α(jobs) at station k."""
    return total_rate(network.servers[k], network.speedup[k], jobs)


@inline
def find_cycles(network: Network, stretch: Floats) -> None:
    """T = Z + D·u."""
    set_scaled(network.cycle, 1.0, network.think)
    add_combination(network.cycle, 1.0, stretch, network.by_station, ALL)


@inline
def find_loads(network: Network) -> None:
    """x = Dᵀ·X."""
    clear(network.load)
    add_combination(network.load, 1.0, network.flow, network.demands, ALL)
