"""Mix a chain's iterates into its distributions at many times: p(m) = Σk Poisson(k; m)·v(k).

Neighbouring times form a *group*, which mixes the same iterates, so its rows are a matrix product.
That is done a *tile* of states at a time, and each tile leaves out the iterates that add nothing to
it. BLAS could do neither that nor take scattered rows.
"""

from typing import NamedTuple

from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.kernels._compiler.arrays import empty, empty_ints
from qnumba.kernels._compiler.cancellation import stopped
from qnumba.kernels._compiler.decorators import inline, kernel, routine
from qnumba.kernels._compiler.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    any_lane,
    empty_lanes,
    lane,
    load,
    maximum,
    minimum,
    numbers,
    prefetch,
    splat,
    store,
)
from qnumba.kernels._numerics.poisson import TINY, flush, poisson_bands

from .iterates import HIGH, LOW, Outputs

TILE = 2 * WIDTH
# What the iterates sum to. Tiny weights times tiny probabilities would otherwise be denormal, and a
# hundred times slower.
GAIN = 2.0**1020
_NEGLIGIBLE = 1e-16  # A term under this share of a probability may be left out.

_TIMES_AT_ONCE = 4  # The times that are mixed at once. Their sums fill the vector registers.

Tile = tuple[Lanes, Lanes]


class Groups(NamedTuple):
    """Group g mixes the iterates first[g], first[g] + stride[g], …, last[g]."""

    starts: Ints  # Its times are starts[g]:starts[g + 1].
    first: Ints
    last: Ints
    stride: Ints


class Block(NamedTuple):
    """Some of the iterates, in rising order."""

    steps: Ints
    values: Floats  # A row for each, with zeros up to a whole tile
    position: Ints  # Of the stepping, for its window
    cut: float  # Probabilities under this may be dropped.


class _Terms(NamedTuple):
    """The iterates that a group takes from a block."""

    offsets: Ints  # Of their rows in the block
    least: Floats  # The least weight that any of the times has on each
    most: Floats
    skipped: int  # How many it took from earlier blocks


@inline
def _load_tile(values: Floats, at: int) -> Tile:
    return load(values, at), load(values, at + WIDTH)


@inline
def _add_term(sums: Tile, weight: float, tile: Tile) -> Tile:
    return sums[0] + weight * tile[0], sums[1] + weight * tile[1]


@routine
def _find_terms(block: Block, weights: LaneArray, first: int, stride: int) -> _Terms:
    """Find a group's iterates in a block."""
    bands, count = weights.shape
    skipped = max(0, (block.steps[0] - first + stride - 1) // stride)
    offsets, least, most = empty_ints(count), empty(count), empty(count)
    j = skipped
    for row in range(block.steps.size):
        if j < count and block.steps[row] == first + j * stride:
            lows = highs = weights[0, j]
            for band in range(1, bands):
                lows, highs = minimum(lows, weights[band, j]), maximum(highs, weights[band, j])
            low, high = 1.0, 0.0
            for i in range(WIDTH):
                low, high = min(low, lane(lows, i)), max(high, lane(highs, i))
            at, j = j - skipped, j + 1
            offsets[at], least[at], most[at] = row * block.values.shape[1], low, high
    return _Terms(offsets[: j - skipped], least, most, skipped)


@inline
def _trim(block: Block, terms: _Terms, state: int) -> tuple[int, int]:
    """The range of the terms that matter, at some time, to some state of a tile."""
    values, begin, end = block.values, 0, terms.offsets.size
    sums = splat(0.0), splat(0.0)
    for j in range(0, end, 4):  # Any of the terms give a lower bound for all the times.
        sums = _add_term(sums, terms.least[j], _load_tile(values, terms.offsets[j] + state))
    floor = _add_term((splat(block.cut * GAIN), splat(block.cut * GAIN)), _NEGLIGIBLE, sums)
    while begin < end and not _matters(values, terms, begin, state, floor):
        begin += 1
    while begin < end and not _matters(values, terms, end - 1, state, floor):
        end -= 1
    return begin, end


@inline
def _matters(values: Floats, terms: _Terms, j: int, state: int, floor: Tile) -> bool:
    """Whether term j can be above the floor, at some time and some state of a tile."""
    left, right = _load_tile(values, terms.offsets[j] + state)
    return any_lane((terms.most[j] * left > floor[0]) | (terms.most[j] * right > floor[1]))


@inline
def _mix_four(weights: Floats, t: int, tiles: LaneArray, count: int) -> tuple[Tile, ...]:
    """Σj weights[j, t]·tiles[j], and likewise for the next three times."""
    a = b = c = d = splat(0.0), splat(0.0)
    for j in range(count):
        tile = tiles[j, 0], tiles[j, 1]
        a, b = _add_term(a, weights[j, t], tile), _add_term(b, weights[j, t + 1], tile)
        c, d = _add_term(c, weights[j, t + 2], tile), _add_term(d, weights[j, t + 3], tile)
    return a, b, c, d


@inline
def _write_tile(row: Floats, state: int, sums: Tile, total: float, adding: bool) -> None:
    """Write a tile, or add it. To read new memory before writing it would fault it in twice."""
    left = flush(sums[0], TINY * GAIN) * (1 / GAIN) * total
    right = flush(sums[1], TINY * GAIN) * (1 / GAIN) * total
    if state + TILE <= row.size:
        # A group writes to more rows at once than the processor can foresee.
        prefetch(row, state + TILE + WIDTH)
        prefetch(row, state + 2 * TILE)
        store(row, state, left + load(row, state) if adding else left)
        store(row, state + WIDTH, right + load(row, state + WIDTH) if adding else right)
    else:
        for i in range(row.size - state):
            value = lane(left, i) if i < WIDTH else lane(right, i - WIDTH)
            row[state + i] = value + row[state + i] if adding else value


@inline
def _mix_group(
    weights: Floats, terms: _Terms, block: Block, tiles: LaneArray, wanted: Outputs, out: Floats
) -> None:
    """Write or add one group's rows, a tile at a time."""
    times, adding = wanted.rows.size, terms.skipped > 0
    for state in range(block.position[LOW] // TILE * TILE, block.position[HIGH], TILE):
        begin, end = (
            _trim(block, terms, state) if times > _TIMES_AT_ONCE else (0, terms.offsets.size)
        )
        if begin == end:
            continue
        for j in range(end - begin):
            tiles[j, 0], tiles[j, 1] = _load_tile(block.values, terms.offsets[begin + j] + state)
        for t in range(0, times, _TIMES_AT_ONCE):
            band = weights[t // WIDTH, terms.skipped + begin :]
            sums = _mix_four(band, t % WIDTH, tiles, end - begin)
            for i in range(min(_TIMES_AT_ONCE, times - t)):
                _write_tile(out[wanted.rows[t + i]], state, sums[i], wanted.totals[t + i], adding)


@kernel
def mix(
    wanted: Outputs, groups: Groups, chosen: Ints, block: Block, out: Floats, progress: Ints
) -> None:
    """Add a block's share to the chosen groups' rows, which start as zeros. Blocks must rise."""
    for g in chosen:
        some = slice(groups.starts[g], groups.starts[g + 1])
        own = Outputs(wanted.steps[some], wanted.rows[some], wanted.totals[some])
        weights = poisson_bands(own.steps, groups.first[g], groups.last[g], groups.stride[g])
        terms = _find_terms(block, weights, groups.first[g], groups.stride[g])
        _mix_group(numbers(weights), terms, block, empty_lanes(terms.offsets.size, 2), own, out)
        if stopped(progress, 0):
            return
