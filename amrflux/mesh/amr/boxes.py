"""The boxes of cells that guards are made from, as tables for kernels.

They depend only on the shape of a block. A *way* is the number of a direction to a neighbour.
"""

import functools

import numpy as np

from ...kernels import GUARD
from ..geometry.domain import Ints
from ..geometry.layout import Layout
from ..tree import MISSING, Flags, digits, directions

QUAD = 4  # cells along x that are copied at once, on each of two lines
# A box to copy: the column of `sources` that names its block, its first position in the work array
# and in that block, and its numbers of quads along x, pairs of lines along y and planes along z.
SOURCE, TO, FROM, COUNTS = range(4)
# A tile of 2 × 2 coarse cells to prolong: its way, the first tile of the next way, and its position
# in the patch, were the block its parent's first child, and in the block.
WAY, NEXT_WAY, COARSE, FINE = range(4)
_AT_ONCE = np.array([QUAD, 2, 1])
_OUTSIDE, _EDGE, _INSIDE = range(3)  # the zones of a patch along one axis


class Boxes:
    """`copies` has a block's own cells, then its guards way by way, then each child's zones.

    The *zones* are the parts of a patch that one child's guards can need. Along each axis, they
    are the parent's guards on the child's side, the parent's first few cells there, and the rest
    of the child's half with `GUARD` cells more.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._size = layout, np.array(layout.size)
        ndim = layout.ndim
        self.ways = 3**ndim
        towards = directions(ndim)
        first = np.where(towards < 0, -GUARD, self._size * towards)
        count = np.where(towards, GUARD, self._size)
        self.tiles = self._tiles(first, count)
        strips = self._copies(first, count)[np.argsort(towards.any(axis=1), kind="stable")]
        zones = [self._copies(*self._zones(upper)) for upper in digits(2, ndim)]
        self.copies: Ints = np.concatenate([strips, *zones])

        outward, place = (2 * digits(2, ndim) - 1)[:, None, :ndim], 3 ** np.arange(ndim)
        zone, across = digits(3, ndim)[:, :ndim], digits(2, ndim)[1:, :ndim]
        # For each child: the ways from its parent to the zones, and those that lead out of it.
        self.zone_ways: Ints = (1 + outward * (zone == _OUTSIDE)) @ place
        self._ways_out: Ints = (1 + outward * across) @ place
        self._needs: Flags = ((zone != _INSIDE) | (across[:, None] == 0)).all(axis=2)

    def zones_needed(self, around: Ints, child: Ints) -> Flags:
        """The zones from which some blocks' guards are prolonged, given their neighbours."""
        beyond = around[np.arange(len(child))[:, None], self._ways_out[child]]
        return (beyond == MISSING) @ self._needs

    def _zones(self, upper: Ints) -> tuple[Ints, Ints]:
        """The first cells and the sizes of one child's zones."""
        zone, in_use = digits(3, self._layout.ndim), np.arange(3) < self._layout.ndim
        ends = np.array([[-GUARD] * 3, [0] * 3, _AT_ONCE, self._size // 2 + GUARD])
        first, count = ends[zone, range(3)], np.diff(ends, axis=0)[zone, range(3)]
        first = np.where(upper, self._size - first - count, first)
        return first * in_use, np.where(in_use, count, 1)

    def _copies(self, first: Ints, count: Ints) -> Ints:
        line = self._layout.widths[0] - 2 * GUARD
        to = self._layout.origin + first @ self._layout.steps
        source = first % self._size @ (1, line, line * self._size[1])
        return np.column_stack([np.arange(self.ways), to, source, -(-count // _AT_ONCE)])

    def _tiles(self, first: Ints, count: Ints) -> Ints:
        """Where a side has an odd number of coarse cells, its last tile overlaps the one before."""
        origin, steps = self._layout.origin, self._layout.steps
        found: list[Ints] = []
        end = 0
        for way, (start, cells) in enumerate(zip(first // 2, -(-count // 2), strict=True)):
            x, y, z = (
                np.minimum(np.arange(0, n, width), max(n - width, 0))
                for n, width in zip(cells, (2, 2, 1), strict=True)
            )
            lines = z[:, None, None] * steps[2] + y[:, None] * steps[1]
            offsets = (start @ steps + lines + x * steps[0]).ravel()
            end += len(offsets)
            columns = np.broadcast_arrays(way, end, origin + offsets, origin + 2 * offsets)
            found.append(np.column_stack(columns))
        return np.concatenate(found)


@functools.lru_cache(maxsize=4)
def boxes_of(layout: Layout) -> Boxes:
    """For a layout with guards."""
    return Boxes(layout)
