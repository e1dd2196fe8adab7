"""Boundary conditions that are written in Python."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels import GUARD
from ..mesh.geometry.domain import Floats
from .cells import Cells, Sample
from .gas import State
from .points import Points, block_coordinate


class Guards(Cells):
    """The guard cells beyond one side of the domain, already filled by the boundary's base type.

    `side` is "xl", "xr", ...; `outward` is −1 or +1 along `axis`.
    """

    def __init__(self, sample: Sample, axis: int, upper: int) -> None:
        size = sample.layout.size[axis]
        self.axis, self.outward, self.side = axis, 2 * upper - 1, "xyz"[axis] + "lr"[upper]
        self._face = size * upper
        super().__init__(sample, self._along(sample, self._face - GUARD * (1 - upper), GUARD))

    def _along(self, sample: Sample, first: int, count: int) -> list[range]:
        ranges = sample.layout.ranges(GUARD)
        ranges[self.axis] = range(first, first + count)
        return ranges

    def inside(self, depth: int = 0) -> Cells:
        """The layer of cells that lies `depth` cells (0 to 3) in from the boundary."""
        first = self._face - 1 - depth if self.outward > 0 else depth
        return self._layers(first, 1)

    def _layers(self, first: int, count: int) -> Cells:
        key = ("layers", first, count)
        return self._kept(key, lambda: Cells(self._sample, self._along(self._sample, first, count)))

    def mirror(self, name: str) -> Floats:
        """A variable in the cells that are the guards' mirror images."""
        first = self._face - GUARD if self.outward > 0 else 0
        return np.flip(self._layers(first, GUARD)[name], 3 - self.axis)

    @cached_property
    def wall(self) -> Points:
        """The centres of the faces on the boundary."""
        batch, ranges = self._sample.batch, self._along(self._sample, self._face, 1)
        return Points(
            batch.context.domain, lambda a: block_coordinate(batch, a, ranges[a], a == self.axis)
        )


@dataclass(frozen=True)
class BoundaryType:
    """A unit's own kind of boundary.

    `base` ("reflecting", "noslip", "outflow" or "diode") fills the guards first, and decides
    whether the side is closed. `fill(guards)` returns the variables that it wants otherwise.
    """

    base: str
    fill: Callable[[Guards], State | None] | None = None
