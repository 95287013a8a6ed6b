"""Sum an integrand over the grid, from θ = 0 outward, until what is left out is negligible."""

import math

import numpy as np

from ...._crew import Crew
from ...._limits import Cost, refusal
from ....kernels._angles import Grid, add_terms, choose_sizes, find_turns, grow
from ....kernels._compile import Floats, Ints
from ....kernels._lanes import WIDTH
from .integrands import Doubt, Integrand, Saddle

SECONDS_PER_POINT = 8e-7  # Listing it, its residues, and adding it in.
_NEGLIGIBLE = 1e-14  # A term this small, against the one at 0, is not followed further.
_TRUNCATION = 1e-12  # The most that the outermost terms may be of any sum.
_WAVE = 1 << 20  # Values that are held at a time.


class GridSum:
    """The sums, and what is needed to judge them."""

    def __init__(self, integrand: Integrand, jobs: Floats, saddle: Saddle, crew: Crew, budget: float) -> None:
        free = jobs.size - 1
        sizes, strides = np.empty(free, np.int64), np.empty((free, free), np.int64)
        self.may_alias = choose_sizes(jobs, saddle.reach, saddle.spread, sizes, strides)
        self.size = math.prod(sizes.tolist())
        if self.size >= 2**62 or sizes.max() >= 2**31:
            raise Doubt(f"its grid of {self.size:.3g} points is too fine")
        self._integrand, self._jobs, self._crew, self._budget = integrand, jobs, crew, budget
        self._grid = Grid(sizes, saddle.spread, strides, np.zeros((1, free), np.int64), np.empty(1), np.empty(0, np.int64))
        self._state = np.array([0, 1, 0])
        self._done = self._slow = 0
        self._probed = False
        self._make_room(512)
        self.sums = np.zeros((integrand.targets, integrand.outputs))
        self.scale = np.ones(integrand.outputs)

    def run(self, relative: bool) -> float:
        """Fill in the sums, and return their condition number.

        If ``relative``, each must be accurate by itself, and otherwise only against their total.
        """
        threshold = _NEGLIGIBLE
        self._check_cost(self._gaussian_points())
        self._grow(-1, threshold)
        expected = self._state[1]
        for _ in range(3):
            self._state[0] = 0
            while True:
                self._grow(self._done, threshold)
                if self._done == self._state[1]:
                    break
                if self._state[1] > 2 * expected and not self._probed:
                    self._check_cost(self._probe())
                self._check_cost(self._state[1])
                self._evaluate_wave(relative)
            magnitude = self._grid.magnitude[: self._done]
            least = (self.sums * self.scale).min() if relative else self.sums.sum()
            if not least > 0:
                break
            if magnitude.sum(where=magnitude <= threshold) <= _TRUNCATION * least:
                return 2 * magnitude.sum() / least
            threshold /= 100
        raise Doubt("its terms cancel or don't die away")

    def _make_room(self, count: int) -> None:
        grid, listed = self._grid, self._state[1]
        if not (cost := Cost(0.0, 12.0 * count * (grid.sizes.size + 3))).fits():
            raise Doubt(refusal(cost, "its grid"))
        points, magnitude = np.empty((count, grid.sizes.size), np.int64), np.empty(count)
        points[:listed], magnitude[:listed] = grid.points[:listed], grid.magnitude[:listed]
        self._grid = Grid(*grid[:3], points, magnitude, np.full(2 * count, -1))
        self._state[2] = 0

    def _grow(self, stop: int, threshold: float) -> None:
        while not self._crew.watch(lambda _: grow(self._grid, self._state, stop, threshold), 2e-7 * len(self._grid.points) * (stop < 0 or not self._state[2] or not self._state[0])):
            self._make_room(2 * len(self._grid.points))

    def _evaluate(self, points: Ints) -> tuple[Floats, Floats, int]:
        count, integrand, slow = len(points), self._integrand, []
        turns, values = np.empty((count, self._jobs.size + 1, 2)), np.empty((count, integrand.outputs, 2))

        def task(groups: slice, pulse: Ints) -> None:
            some = slice(groups.start * WIDTH, groups.stop * WIDTH)
            find_turns(points[some], self._grid.sizes, self._jobs, turns[some])
            slow.append(integrand.evaluate(turns[some], values[some], pulse))

        self._crew.spread(task, -(-count // WIDTH), count * self._seconds(), at_worst=count * integrand.seconds)
        return turns, values, sum(slow)

    def _evaluate_wave(self, relative: bool) -> None:
        wave = slice(self._done, min(self._state[1], self._done + 2 * WIDTH + _WAVE // self.scale.size))
        turns, values, slow = self._evaluate(self._grid.points[wave])
        if relative and not self._done:
            self.scale = 1 / values[0, :, 0]
        add_terms(turns, values, self.scale, self._grid.magnitude[wave], self.sums)
        self._done, self._slow = int(wave.stop), self._slow + slow

    def _seconds(self) -> float:
        """The time for a point, by how many have taken the long way so far."""
        slow = self._slow / self._done if self._done else self._integrand.slow
        return SECONDS_PER_POINT + slow * self._integrand.seconds

    def _check_cost(self, points: float) -> None:
        cost = Cost(float((points - self._done) * self._seconds()), 24.0 * points * (self._jobs.size + 2))
        if not cost.fits():
            raise Doubt(refusal(cost, f"its grid of about {points:.2g} points"))
        if cost.seconds > self._budget:
            raise Doubt("the lattice is quicker")

    def _count_within(self, radii: list[float]) -> float:
        """Half the points in an ellipsoid that is cut off where the grid wraps round."""
        sides = [min(2 * r + 1, m) for r, m in zip(radii, self._grid.sizes.tolist(), strict=True)]
        rounded = int(np.count_nonzero(sides < self._grid.sizes))
        return math.prod(sides) * (math.pi / 4) ** (rounded / 2) / math.gamma(rounded / 2 + 1) / 2

    def _gaussian_points(self) -> float:
        radius = math.sqrt(-2 * math.log(_NEGLIGIBLE)) / (2 * math.pi)
        sizes, variances = self._grid.sizes.tolist(), self._grid.spread.diagonal().tolist()
        return self._count_within([radius * m / math.sqrt(v) for m, v in zip(sizes, variances, strict=True)])

    def _probe(self) -> float:
        """Several bottlenecks make terms die slowly. Look along each axis to see how far they go."""
        self._probed, radii = True, []
        for c, size in enumerate(self._grid.sizes):
            distances = np.geomspace(1, size / 2, 3 * WIDTH).astype(np.int64)
            values = self._evaluate(distances[:, None] * (np.arange(self._grid.sizes.size) == c))[1]
            alive = (abs(values).sum(2) * self.scale).max(1) > _NEGLIGIBLE
            radii.append(float(distances.max(initial=1, where=alive)))
        return self._count_within(radii)
