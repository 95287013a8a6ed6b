"""How the stretches vary together: Σ = (diag(1/s) + Dᵀ·diag(b)·D)⁻¹, which is never formed.

With A = √b·D·√s and W = A·(I + AᵀA)⁻¹ = (I + AAᵀ)⁻¹·A, found from whichever system is smaller,

    Σ = √s·(I - AᵀW)·√s        Γ = -√b·W·√s        γ[c] = -Σk A·W        γ[k] = -Σc A·W
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.decorators import inline, routine, subroutine
from qnumba.kernels._compiler.lanes import WIDTH, lane_sum, load, splat, store
from qnumba.kernels._numerics.padded_rows import (
    ALL,
    add_combination,
    clear,
    solve_regularised,
    zero_rows,
)

_LEAST_SHARE = 1e-12  # Of s, that rounding may leave of a variance.


class Covariance(NamedTuple):
    """The caller fills in the first two. All rows are padded."""

    root_b: Floats
    root_s: Floats
    class_gamma: Floats
    station_gamma: Floats
    response: Floats  # W
    scaled: Floats  # A
    scaled_by_station: Floats  # Aᵀ
    response_by_station: Floats  # Wᵀ, if the stations are the fewer
    upper: Floats
    class_spare: Floats
    station_spare: Floats


@routine
def new_covariance(classes: int, stations: int) -> Covariance:
    """Allocate the room."""
    by_class, by_station = zero_rows(3, classes), zero_rows(3, stations)
    fewer = min(classes, stations)
    return Covariance(
        by_class[0], by_station[0], by_class[1], by_station[1],
        zero_rows(classes, stations), zero_rows(classes, stations), zero_rows(stations, classes),
        zero_rows(stations * (stations < classes), classes), zero_rows(fewer, fewer),
        by_class[2], by_station[2],
    )  # fmt: skip


@inline
def _scale(matrix: Floats, left: Floats, right: Floats, out: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(0, right.size, WIDTH):
            store(out[i], j, left[i] * load(matrix[i], j) * load(right, j))


@subroutine
def factorise(cov: Covariance, demands: Floats, by_station: Floats, progress: Ints) -> None:
    """Fill in W and both γ, from D and its transpose."""
    classes, stations = len(demands), len(by_station)
    rows, columns, response = cov.scaled, cov.scaled_by_station, cov.response
    _scale(demands, cov.root_b, cov.root_s, rows)
    _scale(by_station, cov.root_s, cov.root_b, columns)
    if classes <= stations:
        solve_regularised(rows, columns, cov.upper, response, cov.class_spare, progress)
    else:
        transposed = cov.response_by_station
        solve_regularised(columns, rows, cov.upper, transposed, cov.class_spare, progress)
        for c in range(classes):
            for k in range(stations):
                response[c, k] = transposed[k, c]
    clear(cov.station_gamma)
    for c in range(classes):
        total = splat(0.0)
        for k in range(0, cov.station_gamma.size, WIDTH):
            products = load(rows[c], k) * load(response[c], k)
            store(cov.station_gamma, k, load(cov.station_gamma, k) - products)
            total -= products
        cov.class_gamma[c] = lane_sum(total)


@inline
def variance(cov: Covariance, k: int) -> float:
    """Σ[k, k]."""
    return cov.root_s[k] ** 2 * max(1 + cov.station_gamma[k], _LEAST_SHARE)


@subroutine
def multiply(cov: Covariance, vector: Floats) -> None:
    """vector = Σ·vector."""
    for k in range(vector.size):
        vector[k] *= cov.root_s[k]
    clear(cov.class_spare)
    add_combination(cov.class_spare, 1.0, vector, cov.scaled_by_station, ALL)
    add_combination(vector, -1.0, cov.class_spare, cov.response, ALL)
    for k in range(vector.size):
        vector[k] *= cov.root_s[k]


@inline
def find_row(cov: Covariance, k: int, row: Floats) -> None:
    """Fill in Σ[k], with 0 for its diagonal entry."""
    clear(row)
    add_combination(row, -cov.root_s[k], cov.scaled_by_station[k], cov.response, ALL)
    for j in range(0, row.size, WIDTH):
        store(row, j, load(row, j) * load(cov.root_s, j))
    row[k] = 0.0
