"""Restriction: a parent's cell is the volume-weighted mean of its children."""

from ...jit.rows import NEXT_CELL, in_quads
from ...jit.vectors import unzip
from ...kernels import (
    COLUMN,
    ENER,
    GUARD,
    Blocks,
    Lanes,
    Rows,
    geometry,
    in_use,
    inline,
    rows,
    threaded,
    where,
)
from ...kernels._indices import LOW_SHARE
from ..geometry.domain import Floats, Ints
from ..tree import MISSING
from .boxes import QUAD
from .gather import block_rows
from .prolong import child_corner


@inline
def _mix(low: Lanes, high: Lanes, share: Lanes) -> Lanes:
    return share * low + (1 - share) * high


@inline
def _line_means(fine: Rows, at: int, step_y: int, share: Lanes) -> Lanes:
    """The means along x in the fine line at `at`, and in the next but one."""
    low, high = unzip(fine[0, at], fine[0, at + 2 * step_y])
    return _mix(low, high, share)


@inline
def _plane_means(fine: Rows, at: int, step_y: int, share_x: Lanes, share_y: Lanes) -> Lanes:
    low = _line_means(fine, at, step_y, share_x)
    return _mix(low, _line_means(fine, at + step_y, step_y, share_x), share_y) if step_y else low


@inline
def _extent(blocks: Blocks, side: int, axis: int) -> tuple[int, int]:
    """The range of coarse cells in a child: `GUARD` on its side −1 or +1 or, for 0, all."""
    half = max(blocks.size[axis] // 2, 1)
    return half - GUARD if side > 0 else 0, GUARD if side < 0 else half


@inline
def _restrict_quads(
    blocks: Blocks, fine: Rows, coarse: Rows, geo: Rows, child: int, offset: int, energy: bool
) -> None:
    """Four coarse cells on each of two lines, at an offset from the child's corner."""
    step_y, step_z = blocks.step[1] * (blocks.ndim > 1), blocks.step[2] * (blocks.ndim > 2)
    target, table, half = in_quads(coarse, step_y), in_quads(geo, step_y), blocks.size[0] // 2
    i, at = blocks.origin + child_corner(blocks, child) + offset, blocks.origin + 2 * offset
    share_x, share_y = table[LOW_SHARE, i], table[LOW_SHARE + 1, i]
    for row in range(blocks.sound):
        if in_use(blocks, row) and (energy or row != ENER):
            mean = _plane_means(fine + row, at, step_y, share_x, share_y)
            if step_z:
                mean = 0.5 * (
                    mean + _plane_means(fine + row, at + step_z, step_y, share_x, share_y)
                )
            if half % QUAD:  # some lanes lie beyond this child's share
                mean = where(table[COLUMN, i] < (1 + (child & 1)) * half, mean, target[row, i])
            target[row, i] = mean


@threaded
def restrict(
    b: int,
    thread: int,
    blocks: Blocks,
    slots: Ints,
    children: Ints,
    sides: Ints,
    energy: bool,
    now: Floats,
    remote: Floats,
) -> None:
    """Set the part of a parent that each child covers, unless that child is MISSING.

    `sides[b, child, axis]` may confine that to one side of the child. Total energy is left out
    unless `energy` is set.
    """
    coarse, geo, step = rows(now, slots[b]), geometry(blocks, b), blocks.step
    for child in range(children.shape[1]):
        if children[b, child] == MISSING:
            continue
        fine = block_rows(children[b, child], now, remote)
        first_x, end_x = _extent(blocks, sides[b, child, 0], 0)
        first_y, end_y = _extent(blocks, sides[b, child, 1], 1)
        first_z, end_z = _extent(blocks, sides[b, child, 2], 2)
        for z in range(first_z, end_z):
            for y in range(first_y, end_y, 2):
                line = min(y, max(end_y - 2, 0)) * step[1] + z * step[2]  # an odd count overlaps
                for x in range(first_x, end_x, QUAD):
                    _restrict_quads(blocks, fine, coarse, geo, child, line + x * NEXT_CELL, energy)
