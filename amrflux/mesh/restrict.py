"""Restriction: a parent's cell is the volume-weighted mean of its children."""

from ..kernels import Blocks, Rows, geometry, in_use, inline, rows, singly, threaded
from ..kernels._indices import LOW_SHARE
from ..kernels._rows import walk
from .domain import Floats, Ints
from .gather import block_rows


@inline
def _mix(low: float, high: float, share: float) -> float:
    return share * low + (1 - share) * high


@inline
def _plane_mean(fine: Rows, geo: Rows, i: int, at: int, step_y: int) -> float:
    share = geo[LOW_SHARE, i]
    low = _mix(fine[0, at], fine[0, at + 1], share)
    high = _mix(fine[0, at + step_y], fine[0, at + step_y + 1], share)
    return _mix(low, high, geo[LOW_SHARE + 1, i]) if step_y else low


@threaded
def restrict(
    b: int, thread: int, blocks: Blocks, slots: Ints, children: Ints, now: Floats, ghosts: Floats
) -> None:
    coarse, geo = singly(rows(now, slots[b])), singly(geometry(blocks, b))
    step_x = blocks.step[0]
    step_y, step_z = blocks.step[1] * (blocks.ndim > 1), blocks.step[2] * (blocks.ndim > 2)
    nx, ny, nz = blocks.size[0] // 2, max(blocks.size[1] // 2, 1), max(blocks.size[2] // 2, 1)
    for child in range(children.shape[1]):
        fine = singly(block_rows(children[b, child], now, ghosts))
        corner = (child & 1) * nx * step_x + (child >> 1 & 1) * ny * step_y
        corner += blocks.origin + (child >> 2) * nz * step_z
        for row in range(blocks.sound):
            if in_use(blocks, row):
                for offset in walk((0, nx, ny, nz, step_x, step_y, step_z)):
                    i, at = corner + offset, blocks.origin + 2 * offset
                    mean = _plane_mean(fine + row, geo, i, at, step_y)
                    if step_z:
                        mean = 0.5 * (mean + _plane_mean(fine + row, geo, i, at + step_z, step_y))
                    coarse[row, i] = mean
