"""Mix a chain's iterates into its distributions at many times: p(m) = Σk Poisson(k; m)·v(k).

Here m is a time, counted in steps. Neighbouring times form a *group*, which mixes the same
iterates, so its rows are a matrix product. That is done a *tile* of states at a time, and each tile
leaves out the iterates that add nothing to it. BLAS could do neither that nor take scattered rows.

The iterates come in *blocks*, and each block adds its share to the output. A group's Poisson
weights are in *bands* of WIDTH times: entry [t // WIDTH, j, t % WIDTH] is the weight of its time t
on its iterate j.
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

TILE = 2 * WIDTH  # The states in a tile, which is two vectors
# Each iterate is scaled to sum to this, which is nearly the largest double. Tiny weights times tiny
# probabilities would otherwise be denormal, and a hundred times slower.
GAIN = 2.0**1020
_NEGLIGIBLE = 1e-16  # A term under this share of a probability is lost in a double's rounding.

_TIMES_AT_ONCE = 4  # The times that are mixed at once. Their sums fill the vector registers.
# One term in so many goes into a lower bound on a tile. More would trim more, but take longer.
_BOUND_STRIDE = 4

Tile = tuple[Lanes, Lanes]


class Groups(NamedTuple):
    """Groups of times. Group g mixes the iterates first[g], first[g] + stride[g], …, last[g]."""

    starts: Ints  # Group g has the times starts[g]:starts[g + 1].
    first: Ints
    last: Ints
    stride: Ints


class Block(NamedTuple):
    """Some of the iterates v(k), in rising order."""

    steps: Ints  # The k of each
    values: Floats  # A row for each, with zeros up to a whole tile
    position: Ints  # As in ``iterates.py``. It has the window of states that were reached.
    cut: float  # Probabilities under this may be dropped.


class _Terms(NamedTuple):
    """The iterates that a group takes from a block."""

    offsets: Ints  # Where each one's row begins in the block's values, taken as flat
    least: Floats  # The least weight that any of the group's times has on each
    most: Floats  # The greatest such weight
    skipped: int  # How many iterates the group took from earlier blocks


@inline
def _load_tile(values: Floats, at: int) -> Tile:
    """Return TILE numbers of an array, from a flat index on, as two vectors of WIDTH."""
    return load(values, at), load(values, at + WIDTH)


@inline
def _add_term(sums: Tile, weight: float, tile: Tile) -> Tile:
    """Return sums + weight·tile."""
    return sums[0] + weight * tile[0], sums[1] + weight * tile[1]


@inline
def _weight_range(weights: LaneArray, j: int) -> tuple[float, float]:
    """Return the least and the greatest weight that any of a group of times has on its term j.

    The weight of time t is in lane t % WIDTH of weights[t // WIDTH, j].
    """
    lows = weights[0, j]
    highs = weights[0, j]
    for band in range(1, weights.shape[0]):
        lows = minimum(lows, weights[band, j])
        highs = maximum(highs, weights[band, j])
    low = 1.0
    high = 0.0
    for i in range(WIDTH):
        low = min(low, lane(lows, i))
        high = max(high, lane(highs, i))
    return low, high


@routine
def _find_terms(block: Block, weights: LaneArray, first: int, stride: int) -> _Terms:
    """Find which of a group's iterates, first, first + stride and so on, are in a block.

    The iterate k is the distribution after k steps, and a group is some close times that use the
    same iterates. ``weights`` are those times' Poisson weights. For each iterate that is found, the
    result has its place in the block, and the least and greatest weight of any time on it.
    """
    count = weights.shape[1]
    skipped = max(0, (block.steps[0] - first + stride - 1) // stride)
    offsets = empty_ints(count)
    least = empty(count)
    most = empty(count)
    found = 0
    for row in range(block.steps.size):
        j = skipped + found
        if j < count and block.steps[row] == first + j * stride:
            low, high = _weight_range(weights, j)
            offsets[found] = row * block.values.shape[1]
            least[found] = low
            most[found] = high
            found += 1
    return _Terms(offsets[:found], least, most, skipped)


@inline
def _matters(values: Floats, terms: _Terms, j: int, state: int, floor: Tile) -> bool:
    """Return whether term j, at its greatest weight, is above ``floor`` in any state of a tile.

    The tile is the TILE states from ``state`` on, and ``floor`` has a number for each. A term is a
    distribution in ``values``, which each time of a group weighs differently.
    """
    left, right = _load_tile(values, terms.offsets[j] + state)
    weight = terms.most[j]
    return any_lane((weight * left > floor[0]) | (weight * right > floor[1]))


@inline
def _trim(block: Block, terms: _Terms, state: int) -> tuple[int, int]:
    """Return the range of the terms that matter, at any time, to the tile from ``state`` on.

    A tile is TILE states. The terms are the distributions in ``block`` that a group of times adds
    up with Poisson weights. One matters unless it is lost in the sum's rounding or is under
    ``block.cut``. The range begin:end indexes ``terms``, and may be empty.
    """
    values = block.values
    begin = 0
    end = terms.offsets.size

    # Any of the terms, at their least weights, give a lower bound for all the times.
    bound = splat(0.0), splat(0.0)
    for j in range(0, end, _BOUND_STRIDE):
        tile = _load_tile(values, terms.offsets[j] + state)
        bound = _add_term(bound, terms.least[j], tile)
    cut = splat(block.cut * GAIN)
    floor = _add_term((cut, cut), _NEGLIGIBLE, bound)

    while begin < end and not _matters(values, terms, begin, state, floor):
        begin += 1
    while begin < end and not _matters(values, terms, end - 1, state, floor):
        end -= 1
    return begin, end


@inline
def _mix_four(weights: Floats, t: int, tiles: LaneArray, count: int) -> tuple[Tile, ...]:
    """Return Σj weights[j, t]·tiles[j] over ``count`` tiles, for time t and the next three.

    A tile is the probabilities of TILE states, as two vectors. The result has one for each time.
    """
    first = second = third = fourth = splat(0.0), splat(0.0)
    for j in range(count):
        tile = tiles[j, 0], tiles[j, 1]
        first = _add_term(first, weights[j, t], tile)
        second = _add_term(second, weights[j, t + 1], tile)
        third = _add_term(third, weights[j, t + 2], tile)
        fourth = _add_term(fourth, weights[j, t + 3], tile)
    return first, second, third, fourth


@inline
def _write_tile(row: Floats, state: int, sums: Tile, total: float, adding: bool) -> None:
    """Write the sums for TILE states to a row from ``state`` on, or add them to what is there.

    The sums are GAIN times too large, which kept them from underflow, and are scaled here to the
    row's ``total``. A row's first block of iterates is written without ``adding``, because to read
    new memory before writing it would fault it in twice.
    """
    left = flush(sums[0], TINY * GAIN) * (1 / GAIN) * total
    right = flush(sums[1], TINY * GAIN) * (1 / GAIN) * total
    if state + TILE <= row.size:
        # A group writes to more rows at once than the processor can foresee.
        prefetch(row, state + TILE + WIDTH)
        prefetch(row, state + 2 * TILE)
        store(row, state, left + load(row, state) if adding else left)
        store(row, state + WIDTH, right + load(row, state + WIDTH) if adding else right)
    else:  # The row ends within the tile.
        for i in range(row.size - state):
            value = lane(left, i) if i < WIDTH else lane(right, i - WIDTH)
            row[state + i] = value + row[state + i] if adding else value


@inline
def _mix_group(
    weights: Floats, terms: _Terms, block: Block, tiles: LaneArray, wanted: Outputs, out: Floats
) -> None:
    """Add a block of distributions, with their Poisson weights, to one group's rows of ``out``.

    A group is some close times, and ``wanted`` has only those. ``terms`` says which of the block's
    distributions they use. weights[t // WIDTH, j, t % WIDTH] is the weight of time t on the group's
    distribution j, counting those in earlier blocks.

    The states are taken a *tile* of TILE at a time. ``tiles`` is working space, for a tile of each
    term.
    """
    times = wanted.rows.size
    adding = terms.skipped > 0
    first_state = block.position[LOW] // TILE * TILE
    for state in range(first_state, block.position[HIGH], TILE):
        if times > _TIMES_AT_ONCE:
            begin, end = _trim(block, terms, state)
        else:
            begin, end = 0, terms.offsets.size
        if begin == end:
            continue

        for j in range(end - begin):
            left, right = _load_tile(block.values, terms.offsets[begin + j] + state)
            tiles[j, 0] = left
            tiles[j, 1] = right
        for t in range(0, times, _TIMES_AT_ONCE):
            band = weights[t // WIDTH, terms.skipped + begin :]
            sums = _mix_four(band, t % WIDTH, tiles, end - begin)
            for i in range(min(_TIMES_AT_ONCE, times - t)):
                row = out[wanted.rows[t + i]]
                _write_tile(row, state, sums[i], wanted.totals[t + i], adding)


@kernel
def mix(
    wanted: Outputs, groups: Groups, chosen: Ints, block: Block, out: Floats, progress: Ints
) -> None:
    """Add a block of iterates, with their Poisson weights, to the chosen groups' rows of ``out``.

    The iterate k is the distribution after k steps. A group is some close times of ``wanted`` that
    use the same iterates, and each time has a row of ``out``. Those rows start as zeros, and the
    blocks must come in rising order.
    """
    for g in chosen:
        times = slice(groups.starts[g], groups.starts[g + 1])
        group = Outputs(wanted.steps[times], wanted.rows[times], wanted.totals[times])
        first = groups.first[g]
        stride = groups.stride[g]
        weights = poisson_bands(group.steps, first, groups.last[g], stride)
        terms = _find_terms(block, weights, first, stride)
        tiles = empty_lanes(terms.offsets.size, 2)
        _mix_group(numbers(weights), terms, block, tiles, group, out)
        if stopped(progress, 0):
            return
