"""How the stretches vary together: their covariance Σ = (diag(1/s) + Dᵀ·diag(b)·D)⁻¹.

Σ is never formed. With A = √b·D·√s, the *response* is W = A·(I + AᵀA)⁻¹ = (I + AAᵀ)⁻¹·A, which is
found from whichever of those two systems is smaller. Then

    Σ = √s·(I - AᵀW)·√s        Γ = -√b·W·√s        γ[c] = -Σk A[c,k]·W[c,k]

and γ[k] is the same sum, taken over the classes.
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

_LEAST_SHARE = 1e-12  # A variance is at least this share of s, since less is lost in rounding.


class Covariance(NamedTuple):
    """The factors of Σ. The caller fills in ``root_b`` and ``root_s``, and ``factorise`` the rest.

    Every row is padded with zeros, as ``padded_rows.py`` needs.
    """

    root_b: Floats  # √b[c]
    root_s: Floats  # √s[k]
    class_gamma: Floats  # γ[c]
    station_gamma: Floats  # γ[k]
    response: Floats  # W
    scaled: Floats  # A
    scaled_by_station: Floats  # Aᵀ
    response_by_station: Floats  # Wᵀ, if there are fewer stations than classes
    upper: Floats  # The Cholesky factor of the smaller system
    class_spare: Floats  # Room for a number for each class, which ``multiply`` overwrites
    station_spare: Floats  # Room for a number for each station, for callers to use


@routine
def new_covariance(classes: int, stations: int) -> Covariance:
    """Allocate a ``Covariance`` of zeros for a model of this shape."""
    class_rows = zero_rows(3, classes)
    station_rows = zero_rows(3, stations)
    transposed_rows = stations if stations < classes else 0
    fewer = min(classes, stations)
    return Covariance(
        root_b=class_rows[0],
        root_s=station_rows[0],
        class_gamma=class_rows[1],
        station_gamma=station_rows[1],
        response=zero_rows(classes, stations),
        scaled=zero_rows(classes, stations),
        scaled_by_station=zero_rows(stations, classes),
        response_by_station=zero_rows(transposed_rows, classes),
        upper=zero_rows(fewer, fewer),
        class_spare=class_rows[2],
        station_spare=station_rows[2],
    )


@inline
def _scale(matrix: Floats, left: Floats, right: Floats, out: Floats) -> None:
    """Fill ``out`` with diag(left)·matrix·diag(right).

    ``right`` and the rows of both matrices must be padded to a whole number of vectors.
    """
    for i in range(len(matrix)):
        for j in range(0, right.size, WIDTH):
            scaled = left[i] * load(matrix[i], j) * load(right, j)
            store(out[i], j, scaled)


@subroutine
def factorise(cov: Covariance, demands: Floats, by_station: Floats, progress: Ints) -> None:
    """Fill in the factors of Σ = (diag(1/s) + Dᵀ·diag(b)·D)⁻¹, the covariance of the stretches.

    ``demands`` is D[class, station], and ``by_station`` is its transpose. The caller must have set
    ``cov.root_b`` and ``cov.root_s``. This fills in A = √b·D·√s (``scaled``), W = A·(I + AᵀA)⁻¹
    (``response``), and the two γ, which are the sums of -A[c,k]·W[c,k] for each class and for each
    station.
    """
    classes = len(demands)
    stations = len(by_station)
    rows = cov.scaled
    columns = cov.scaled_by_station
    response = cov.response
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
    """Return the variance of the stretch at station k, from a ``cov`` that has been factorised.

    It is s·(1 + γ), where s is the variance if the loads were held still, and γ, from -1 to 0, is
    the covariance of the station's load with its stretch. The result is kept above 0.
    """
    return cov.root_s[k] ** 2 * max(1 + cov.station_gamma[k], _LEAST_SHARE)


@subroutine
def multiply(cov: Covariance, vector: Floats) -> None:
    """Multiply a padded vector over the stations by the stretches' covariance Σ, in place.

    ``cov`` must have been factorised. Then Σ = √s·(I - AᵀW)·√s, where A is ``cov.scaled`` and W is
    ``cov.response``. ``cov.class_spare`` is overwritten.
    """
    for k in range(vector.size):
        vector[k] *= cov.root_s[k]
    # AᵀW is symmetric, so it is applied as WᵀA: first A, and then Wᵀ.
    by_class = cov.class_spare
    clear(by_class)
    add_combination(by_class, 1.0, vector, cov.scaled_by_station, ALL)
    add_combination(vector, -1.0, by_class, cov.response, ALL)
    for k in range(vector.size):
        vector[k] *= cov.root_s[k]


@inline
def find_row(cov: Covariance, k: int, row: Floats) -> None:
    """Fill a padded row with the covariances of station k's stretch with each other station's.

    row[k] gets 0, in place of the station's own variance. ``cov`` must have been factorised.
    """
    clear(row)
    add_combination(row, -cov.root_s[k], cov.scaled_by_station[k], cov.response, ALL)
    for j in range(0, row.size, WIDTH):
        store(row, j, load(row, j) * load(cov.root_s, j))
    row[k] = 0.0
