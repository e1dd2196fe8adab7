"""Löhner's (1987) error estimator, in the multidimensional form of Fryxell et al. (2000)."""

import math

from ...kernels import COLUMN, Blocks, geometry, lane_max, lanes, rows, splat, threaded, where
from ..geometry.domain import Floats

REACH = 2  # guard cells that count, so that a block refines before a feature arrives


@threaded
def largest_error(
    b: int, thread: int, blocks: Blocks, data: Floats, row: int, ripple: float, largest: Floats
) -> None:
    """The norm of the second differences over that of the first, plus `ripple` times the values."""
    q, geo, worst = rows(data, b) + row, geometry(blocks, b), splat(0.0)
    for i in lanes(blocks, REACH):
        curvature = scale = splat(0.0)
        for a in range(blocks.ndim):
            for c in range(blocks.ndim):
                along, across = blocks.step[a], blocks.step[c]
                up_high, up_low = q[0, i + across + along], q[0, i + across - along]
                down_high, down_low = q[0, i - across + along], q[0, i - across - along]
                up, down = up_high - up_low, down_high - down_low
                size = (abs(up_high) + abs(up_low)) + (abs(down_high) + abs(down_low))
                norm = (abs(up) + abs(down)) + ripple * size
                curvature += (up - down) * (up - down)
                scale += norm * norm
        column = geo[COLUMN, i]
        counts = (column >= -REACH) & (column < blocks.size[0] + REACH) & (scale > 0)
        worst = max(where(counts, curvature / scale, 0.0), worst)
    largest[b] = math.sqrt(lane_max(worst))
