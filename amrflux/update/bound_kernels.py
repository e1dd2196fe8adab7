"""Kernels that find the scalars' ranges, and bring stray cells back within them.

A *group* is (first row, number of rows, least, span), and its shares are Y = (X − least) / span.
None may be negative, and their sum may not pass 1. A lone scalar is a group of one.
"""

import math
from typing import Any

from ..jit.rows import CELL_OFFSET, shifted
from ..kernels import (
    COLUMN,
    DENS,
    SCALARS,
    VOLUME,
    Blocks,
    Lanes,
    Rows,
    geometry,
    inline,
    lane_max,
    lane_sum,
    lanes,
    primitives,
    rows,
    side_faces,
    singly,
    splat,
    threaded,
    touches,
    where,
)
from ..mesh.geometry.domain import Floats, Ints
from .divergence import gain

# An array of `extremes` is shaped (block, scalar, 2), and holds the greatest −X and the greatest X.
LOW, HIGH = range(2)
_EVERY_FLUX = (1 << SCALARS) - 1


@inline
def _largest(values: Lanes, counts: Lanes, so_far: Lanes) -> Lanes:
    return where(counts & (values > so_far), values, so_far)


@threaded
def find_extremes(
    b: int, thread: int, blocks: Blocks, slots: Ints, pool: Floats, extremes: Floats
) -> None:
    geo, state = geometry(blocks, b), rows(pool, slots[b])
    for row in range(SCALARS, blocks.nvar):
        low = high = splat(-math.inf)
        for i in lanes(blocks, 0):
            value, inside = state[row, i] / state[DENS, i], geo[COLUMN, i] < blocks.size[0]
            low, high = _largest(-value, inside, low), _largest(value, inside, high)
        extremes[b, row - SCALARS, LOW] = lane_max(low)
        extremes[b, row - SCALARS, HIGH] = lane_max(high)


@threaded
def note_guards(
    b: int, thread: int, blocks: Blocks, slots: Ints, sides: int, extremes: Floats
) -> None:
    """Widen a slot's extremes by the guards beyond those `sides` whose bits are set."""
    q = singly(primitives(blocks, b))
    for side in range(2 * blocks.ndim):
        axis, upper = side // 2, side % 2
        if sides >> side & 1 and touches(blocks, b, axis, upper):
            for face in side_faces(blocks, 0, axis, upper):
                for n in range(blocks.nvar - SCALARS):
                    for depth in range(2):
                        outward = depth if upper else -1 - depth
                        value = q[SCALARS + n, face + outward * blocks.step[axis]]
                        extremes[slots[b], n, LOW] = max(extremes[slots[b], n, LOW], -value)
                        extremes[slots[b], n, HIGH] = max(extremes[slots[b], n, HIGH], value)


@threaded
def note_sources(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    solver: Floats,
    now: Floats,
    later: Floats,
    dt: float,
    allowed: Floats,
    extremes: Floats,
) -> None:
    """Widen a slot's extremes by what the units' terms have made of a flow that kept its bounds."""
    geo, terms, new = geometry(blocks, b), rows(solver, b), rows(later, slots[b])
    for n in range(blocks.nvar - SCALARS):
        row, least, most = SCALARS + n, -allowed[n, LOW], allowed[n, HIGH]
        low, high = splat(extremes[slots[b], n, LOW]), splat(extremes[slots[b], n, HIGH])
        for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
            old = shifted(rows(now, slots[b]), cell & CELL_OFFSET)
            carried = old[row, 0] + dt * gain(blocks, geo, terms, _EVERY_FLUX, row, i)
            carried /= old[DENS, 0] + dt * gain(blocks, geo, terms, _EVERY_FLUX, DENS, i)
            value, inside = new[row, cell] / new[DENS, cell], geo[COLUMN, i] < blocks.size[0]
            added = value - carried
            inside &= abs(added) > 1e-14 * max(abs(least), abs(most))
            bounded = min(max(carried, least), most) + added
            low = _largest(-max(value, bounded), inside, low)
            high = _largest(min(value, bounded), inside, high)
        extremes[slots[b], n, LOW], extremes[slots[b], n, HIGH] = lane_max(low), lane_max(high)


@inline
def _share(state: Rows, group: Any, k: int, i: int, inverse: Lanes) -> Lanes:
    first, _, least, span = group
    return (state[first + k, i] * inverse - least) * (1 / span)


@inline
def _trespass(state: Rows, group: Any, i: int, inverse: Lanes) -> tuple[Lanes, Lanes]:
    """How far a cell is out of bounds; and what scales its positive shares to at most 1 in all."""
    worst = total = splat(0.0)
    for k in range(group[1]):
        share = _share(state, group, k, i, inverse)
        worst, total = max(worst, -share), total + max(share, 0.0)
    return max(worst, total - 1), 1 / max(total, 1.0)


@threaded
def find_trespass(
    b: int, thread: int, blocks: Blocks, slots: Ints, pool: Floats, group: Any, found: Floats
) -> None:
    """Each block's worst trespass, its heaviest cell, and 1 if some cell has no mass."""
    geo, state = geometry(blocks, b), rows(pool, slots[b])
    worst = heaviest = empty = splat(0.0)
    for i in lanes(blocks, 0):
        dens, inside = state[DENS, i], geo[COLUMN, i] < blocks.size[0]
        worst = _largest(_trespass(state, group, i, 1 / dens)[0], inside, worst)
        heaviest = _largest(dens * geo[VOLUME, i], inside, heaviest)
        empty = where(inside & ~(dens > 0), 1.0, empty)
    found[b, 0], found[b, 1], found[b, 2] = lane_max(worst), lane_max(heaviest), lane_max(empty)


@inline
def _add_exactly(sums: Rows, row: int, amount: Lanes, grains: tuple[float, float]) -> None:
    """Add to two rows, each rounded to a fixed grain, so that the order of a sum cannot matter."""
    coarse = (amount + grains[0]) - grains[0]
    sums[2 * row, 0] += coarse
    sums[2 * row + 1, 0] += ((amount - coarse) + grains[1]) - grains[1]


@threaded
def sum_room(
    b: int,
    thread: int,
    blocks: Blocks,
    slots: Ints,
    pool: Floats,
    group: Any,
    grains: tuple[float, float],
    scratch: Floats,
    totals: Floats,
) -> None:
    """With Y' the clipped shares, Σ m (Y_k − Y'_k) and then Σ m Y'_k (δ_kl − Y'_l) for l ≤ k."""
    geo, state, sums = geometry(blocks, b), rows(pool, slots[b]), rows(scratch, thread)
    for row in range(totals.shape[1]):
        sums[row, 0] = 0.0
    for i in lanes(blocks, 0):
        inverse, inside = 1 / state[DENS, i], geo[COLUMN, i] < blocks.size[0]
        mass, scale = state[DENS, i] * geo[VOLUME, i], _trespass(state, group, i, inverse)[1]
        row = group[1]
        for k in range(group[1]):
            share = _share(state, group, k, i, inverse)
            own = scale * max(share, 0.0)
            _add_exactly(sums, k, where(inside, mass * (share - own), 0.0), grains)
            for n in range(k + 1):
                other = scale * max(_share(state, group, n, i, inverse), 0.0)
                room = mass * own * (1.0 * (n == k) - other)
                _add_exactly(sums, row, where(inside, room, 0.0), grains)
                row += 1
    for row in range(totals.shape[1]):
        totals[b, row] = lane_sum(sums[row, 0])


@threaded
def clip_and_share(
    b: int,
    thread: int,
    blocks: Blocks,
    slots: Ints,
    pool: Floats,
    group: Any,
    growth: Floats,
    slack: float,
    counts: Floats,
) -> None:
    """Set Y_k = Y'_k (1 + a_k − Σ a_l Y'_l) for `growth` a, and count trespasses above `slack`."""
    geo, state, count = geometry(blocks, b), rows(pool, slots[b]), splat(0.0)
    first, size, least, span = group
    for i in lanes(blocks, 0):
        dens = state[DENS, i]
        inverse, mean = 1 / dens, splat(0.0)
        worst, scale = _trespass(state, group, i, inverse)
        count += where((geo[COLUMN, i] < blocks.size[0]) & (worst > slack), 1.0, 0.0)
        for k in range(size):
            mean += growth[k] * (scale * max(_share(state, group, k, i, inverse), 0.0))
        for k in range(size):
            share = _share(state, group, k, i, inverse)
            own = scale * max(share, 0.0)
            own += own * (growth[k] - mean)
            amount = dens * (least + span * own)
            state[first + k, i] = where(own != share, amount, state[first + k, i])
    counts[b] = lane_sum(count)
