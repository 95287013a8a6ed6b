"""Sum an integrand over the grid, from θ = 0 outward, until what is left out is negligible."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnumba._support.limits import Cost, refusal
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._networks.inversion.angle_grid import (
    ENTERED,
    LISTED,
    NEXT,
    ROWS,
    Grid,
    add_terms,
    choose_sizes,
    find_turns,
    grow,
)

from .integrands import AccuracyError, Integrand, Saddle

SECONDS_PER_POINT = 8e-7  # Listing it, its residues, and adding it in.
_NEGLIGIBLE = 1e-14  # A term this small, against the one at 0, is not followed further.
_TRUNCATION = 5e-12  # The most that the outermost terms may be of any sum.
_WORTH_A_PROBE = 5e5  # Points. Before listing this many, see whether the Gaussian is right.
_WAVE = 1 << 20  # Values that are held at a time.


def _new_grid(sizes: Ints, spread: Floats, strides: Ints) -> Grid:
    """Room for a small grid. Its first point is 0."""
    points = np.zeros((512, sizes.size), np.int64), np.empty(512), np.zeros(512, bool)
    return Grid(sizes, spread, strides, *points, np.zeros((256, 2), np.int64))


def _doubled(array: NDArray[Any]) -> NDArray[Any]:
    longer = np.zeros((2 * len(array), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _grow(grid: Grid, state: Ints, stop: int, threshold: float, _: Ints) -> bool:
    return grow(grid, state, stop, threshold)


class GridSum:
    """The sums, and what is needed to judge them."""

    def __init__(
        self, integrand: Integrand, jobs: Floats, saddle: Saddle, workers: Workers, budget: float
    ) -> None:
        free = jobs.size - 1
        sizes, strides = np.empty(free, np.int64), np.empty((free, free), np.int64)
        self.may_alias = choose_sizes(jobs, saddle.reach, saddle.spread, sizes, strides)
        self.size = math.prod(sizes.tolist())
        if self.size >= 2**62 or sizes.max() >= 2**31:
            raise AccuracyError(f"its grid of {self.size:.3g} points is too fine")
        self._integrand, self._jobs, self._workers, self._budget = integrand, jobs, workers, budget
        self._grid = _new_grid(sizes, saddle.spread, strides)
        self._state = np.array([0, 1, 0, 0])
        self._done = self._slow = 0
        self._probed = False
        self.sums = np.zeros((integrand.targets, integrand.outputs))
        self.scale = np.ones(integrand.outputs)

    def run(self, relative: bool) -> float:
        """Fill in the sums, and return their condition number.

        If ``relative``, each must be accurate by itself, and otherwise only against their total.
        """
        threshold = _NEGLIGIBLE
        if self._is_dear():
            self._check_cost(gaussian := self._gaussian_points())
            if gaussian > _WORTH_A_PROBE:
                self._check_cost(self._probe(relative))
        self._grow(-1, threshold)
        expected = self._state[LISTED]
        for _ in range(3):
            self._state[NEXT] = 0
            while True:
                self._grow(self._done, threshold)
                if self._done == self._state[LISTED]:
                    break
                if not self._probed and self._state[LISTED] > 2 * expected and self._is_dear():
                    self._check_cost(self._probe(relative))
                self._check_cost(int(self._state[LISTED]))
                self._evaluate_wave(relative)
            magnitude = self._grid.magnitude[: self._done]
            least = (self.sums * self.scale).min() if relative else self.sums.sum()
            if not least > 0:
                break
            rim = magnitude.sum(where=~self._grid.followed[: self._done])
            if rim <= _TRUNCATION * least:
                return 2 * magnitude.sum() / least
            threshold *= _TRUNCATION * least / rim / 8
        raise AccuracyError("its terms cancel or don't die away")

    def _grow(self, stop: int, threshold: float) -> None:
        while True:
            # Going over the whole list can take a while. A wave's worth of it never does.
            afresh = self._state[NEXT] == 0 or self._state[ENTERED] == 0
            action = partial(_grow, self._grid, self._state, stop, threshold)
            if self._workers.run(action, 2e-7 * len(self._grid.points) * afresh):
                return
            self._check_cost(int(self._state[LISTED]))
            self._make_room()

    def _make_room(self) -> None:
        grid = self._grid
        if 4 * self._state[ROWS] > len(grid.table):
            self._grid = grid._replace(table=np.zeros((4 * len(grid.table), 2), np.int64))
            self._state[[ENTERED, ROWS]] = 0
        else:
            points, magnitude, followed = map(_doubled, grid[3:6])
            self._grid = grid._replace(points=points, magnitude=magnitude, followed=followed)

    def _evaluate(self, points: Ints) -> tuple[Floats, Floats, int]:
        count, integrand, slow = len(points), self._integrand, []
        turns = np.empty((count, self._jobs.size + 1, 2))
        values = np.empty((count, integrand.outputs, 2))

        def task(groups: slice, progress: Ints) -> None:
            some = slice(groups.start * WIDTH, groups.stop * WIDTH)
            find_turns(points[some], self._grid.sizes, self._jobs, turns[some])
            slow.append(integrand.evaluate(turns[some], values[some], progress))

        self._workers.spread(
            task, -(-count // WIDTH), count * self._seconds(), at_worst=count * integrand.seconds
        )
        return turns, values, sum(slow)

    def _evaluate_wave(self, relative: bool) -> None:
        wave = slice(
            self._done, min(self._state[LISTED], self._done + 2 * WIDTH + _WAVE // self.scale.size)
        )
        turns, values, slow = self._evaluate(self._grid.points[wave])
        if relative and not self._done:
            self.scale = 1 / values[0, :, 0]
        add_terms(turns, values, self.scale, self._grid.magnitude[wave], self.sums)
        self._done, self._slow = int(wave.stop), self._slow + slow

    def _seconds(self) -> float:
        """The time for a point, by how many have taken the long way so far."""
        slow = self._slow / self._done if self._done else self._integrand.slow
        return SECONDS_PER_POINT + slow * self._integrand.seconds

    def _is_dear(self) -> bool:
        """Whether the whole grid would take long enough to be worth an estimate."""
        return self.size * self._seconds() > 0.02

    def _check_cost(self, points: float) -> None:
        cost = Cost(
            float((points - self._done) * self._seconds()), 16.0 * points * (self._jobs.size + 1)
        )
        if not cost.fits():
            raise AccuracyError(refusal(cost, f"its grid of about {points:.2g} points"))
        if cost.seconds > self._budget:
            raise AccuracyError("the lattice is quicker")

    def _gaussian_points(self) -> float:
        """Half the points in the Gaussian's ellipsoid, which is cut off where the grid wraps."""
        width = math.sqrt(-2 * math.log(_NEGLIGIBLE)) / math.pi
        shares = [
            width / math.sqrt(v) for v in self._grid.spread.diagonal().tolist() if v > width**2
        ]
        ball = (math.pi / 4) ** (len(shares) / 2) / math.gamma(len(shares) / 2 + 1)
        return self.size * math.prod(shares) * ball / 2

    def _probe(self, relative: bool) -> float:
        """Count the points that matter by sampling. Several bottlenecks make them many more."""
        self._probed, sizes = True, self._grid.sizes
        centre = self._evaluate(self._grid.points[:1])[1][0, :, 0] if relative else 1.0

        def matter(points: Floats) -> NDArray[np.bool_]:
            values = self._evaluate(np.round(points).astype(np.int64))[1]
            return (abs(values).sum(2) / centre).max(1) > _NEGLIGIBLE

        radii = np.empty(sizes.size)
        for c, size in enumerate(sizes):
            distances = np.geomspace(1, size / 2, 2 * WIDTH)
            along = matter(distances[:, None] * np.eye(sizes.size)[c])
            radii[c] = distances.max(initial=1, where=along)
        count = min(2 * WIDTH << sizes.size, 2048)
        sample = np.random.default_rng(0).uniform(-radii, radii, (count, sizes.size))
        # Conjugates halve this, but as measured, the rim and what lies outside the box double it.
        return min(float(np.prod(2 * radii) * matter(sample).mean()), self.size / 2)
