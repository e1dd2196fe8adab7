"""Löhner's (1987) error estimator, in the multidimensional form of Fryxell et al. (2000)."""

import math
from typing import Any

from ...jit.rows import NEXT_CELL, in_quads
from ...jit.walks import walk
from ...kernels import (
    COLUMN,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    geometry,
    inline,
    lane_max,
    rows,
    splat,
    threaded,
    where,
)
from ..geometry.domain import Floats
from .boxes import QUAD

REACH = 2  # guard cells that count, so that a block refines before a feature arrives
_ALMOST = 0.999  # keeps a bound clear of rounding


@inline
def _curvature(blocks: Blocks, q: Rows, i: int) -> Lanes:
    """The sum of the squares of the second differences."""
    total = splat(0.0)
    for a in range(blocks.ndim):
        for c in range(blocks.ndim):
            along, across = blocks.step[a], blocks.step[c]
            up = q[0, i + across + along] - q[0, i + across - along]
            down = q[0, i - across + along] - q[0, i - across - along]
            total += (up - down) * (up - down)
    return total


@inline
def _scale(blocks: Blocks, q: Rows, i: int, ripple: float) -> Lanes:
    """The same for the sizes of the first differences, plus `ripple` times the values'."""
    total = splat(0.0)
    for a in range(blocks.ndim):
        for c in range(blocks.ndim):
            along, across = blocks.step[a], blocks.step[c]
            up_high, up_low = q[0, i + across + along], q[0, i + across - along]
            down_high, down_low = q[0, i - across + along], q[0, i - across - along]
            size = (abs(up_high) + abs(up_low)) + (abs(down_high) + abs(down_low))
            norm = (abs(up_high - up_low) + abs(down_high - down_low)) + ripple * size
            total += norm * norm
    return total


@inline
def _quads(blocks: Blocks) -> Any:
    """The positions of four cells on each of two lines, over a block and `REACH` guard cells."""
    size, step = blocks.size, blocks.step
    y, z = REACH * (blocks.ndim > 1), REACH * (blocks.ndim > 2)
    first = blocks.origin - REACH * NEXT_CELL - y * step[1] - z * step[2]
    counts = (-(-(size[0] + 2 * REACH) // QUAD), (size[1] + 2 * y + 1) // 2, size[2] + 2 * z)
    return walk((first, *counts, QUAD * NEXT_CELL, 2 * step[1], step[2]))


@threaded
def rate_error(
    b: int,
    thread: int,
    blocks: Blocks,
    data: Floats,
    row: int,
    ripple: float,
    low: float,
    high: Floats,
    errors: Floats,
) -> None:
    """Find an error, √(curvature / scale), that can stand for a block's largest.

    It is at least `low`, and above `high[b]`, if the largest is. Cells that cannot change either
    answer are passed over, most of them on seeing that scale ≥ ndim (2 ripple q)².
    """
    line = blocks.step[1] * (blocks.ndim > 1)
    q, geo = in_quads(rows(data, b) + row, line), in_quads(geometry(blocks, b), line)
    largest, cutoff = 0.0, low
    for i in _quads(blocks):
        curvature, least = _curvature(blocks, q, i), 2 * ripple * q[0, i]
        bar = _ALMOST * cutoff * cutoff
        if not any_lane(curvature >= bar * blocks.ndim * (least * least)):
            continue
        scale, counts = _scale(blocks, q, i, ripple), geo[COLUMN, i] < blocks.size[0] + REACH
        if any_lane(counts & (curvature >= bar * scale)):
            squares = max(where(counts & (scale > 0), curvature / scale, 0.0), 0.0)
            largest = max(largest, math.sqrt(lane_max(squares)))
            if largest > high[b]:
                break
            if largest >= low:
                cutoff = high[b]
    errors[b] = largest
