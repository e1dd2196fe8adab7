"""Restriction: a parent's cell is the volume-weighted mean of its children."""

from ...jit.rows import NEXT_LANES
from ...jit.vectors import LANES, unzip
from ...jit.walks import walk
from ...kernels import COLUMN, Blocks, Lanes, Rows, geometry, in_use, inline, rows, threaded, where
from ...kernels._indices import LOW_SHARE
from ..geometry.domain import Floats, Ints
from ..tree import MISSING
from .gather import block_rows


@inline
def _mix(low: Lanes, high: Lanes, share: Lanes) -> Lanes:
    return share * low + (1 - share) * high


@inline
def _line_mean(fine: Rows, at: int, share: Lanes) -> Lanes:
    low, high = unzip(fine[0, at], fine[0, at + LANES])
    return _mix(low, high, share)


@inline
def _plane_mean(fine: Rows, geo: Rows, i: int, at: int, step_y: int) -> Lanes:
    low = _line_mean(fine, at, geo[LOW_SHARE, i])
    if not step_y:
        return low
    return _mix(low, _line_mean(fine, at + step_y, geo[LOW_SHARE, i]), geo[LOW_SHARE + 1, i])


@threaded
def restrict(
    b: int, thread: int, blocks: Blocks, slots: Ints, children: Ints, now: Floats, remote: Floats
) -> None:
    """Set the part of a parent that each child covers, unless that child is MISSING."""
    coarse, geo = rows(now, slots[b]), geometry(blocks, b)
    step_x = blocks.step[0]
    step_y, step_z = blocks.step[1] * (blocks.ndim > 1), blocks.step[2] * (blocks.ndim > 2)
    nx, ny, nz = blocks.size[0] // 2, max(blocks.size[1] // 2, 1), max(blocks.size[2] // 2, 1)
    vectors = (nx + LANES - 1) // LANES
    for child in range(children.shape[1]):
        if children[b, child] == MISSING:
            continue
        fine = block_rows(children[b, child], now, remote)
        corner = (child & 1) * nx * step_x + (child >> 1 & 1) * ny * step_y
        corner += blocks.origin + (child >> 2) * nz * step_z
        for row in range(blocks.sound):
            if in_use(blocks, row):
                for offset in walk((0, vectors, ny, nz, NEXT_LANES, step_y, step_z)):
                    i, at = corner + offset, blocks.origin + 2 * offset
                    mean = _plane_mean(fine + row, geo, i, at, step_y)
                    if step_z:
                        mean = 0.5 * (mean + _plane_mean(fine + row, geo, i, at + step_z, step_y))
                    if nx % LANES:  # some lanes lie beyond this child's share
                        mean = where(geo[COLUMN, i] < (1 + (child & 1)) * nx, mean, coarse[row, i])
                    coarse[row, i] = mean
