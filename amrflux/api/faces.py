"""The faces of a batch of cells, across one axis."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels import INV_GAP
from ..mesh.geometry.domain import Floats
from ..tracing.positions import fixed
from .cells import Cells, check_gradient
from .face_sides import Edges, FaceSide
from .gas import Gas
from .points import Points, block_coordinate


class Faces(Points):
    """The faces across `axis` of some cells. `below` and `above` are the cells on their sides."""

    def __init__(self, cells: Cells, axis: int) -> None:
        sample, ranges = cells._sample, list(cells._ranges)
        ranges[axis] = range(ranges[axis].start, ranges[axis].stop + 1)
        batch = sample.batch
        super().__init__(
            batch.context.domain, lambda a: block_coordinate(batch, a, ranges[a], a == axis)
        )
        self.axis = axis
        self.above = Cells(sample, ranges, cells.margin)
        self.below = self.above._moved(axis, -1)
        self.shape = self.above.shape

    @property
    def time(self) -> float:
        return self.above.time

    def mean(self, name: str | Callable[[Cells], Floats | float]) -> Floats:
        """The mean of a variable, or of a function of cells, over the two cells.

        Any derivatives that the function takes are those at the face, so two blocks agree on the
        result at a face that they share.
        """
        if isinstance(name, str):
            return 0.5 * (self.below[name] + self.above[name])
        found: dict[Hashable, Floats] = {}
        below, above = (
            name(_BesideFaces.of(side, self, found)) for side in (self.below, self.above)
        )
        return 0.5 * np.add(below, above)

    def sides(self) -> tuple[Gas, Gas]:
        """The gas just below and just above each face, to second order, by limited slopes."""
        return self._sides(self._edges())

    def _edges(self) -> Edges:
        sample, margin = self.above._sample, self.above.margin
        first = sample.start or sample
        if margin + 3 > first.reach or self.above._ranges[self.axis].start != -margin:
            raise InputError("the sides of faces need guard cells, which this hook does not have")
        sample.ready()
        return Edges(sample.physics, self.shape[0], sample.record, first.work, margin, self.axis)

    def _sides(self, edges: Edges) -> tuple[Gas, Gas]:
        values, physics = self.above.view(edges.array), self.above._sample.physics

        def side(n: int) -> Gas:
            return FaceSide(
                physics, self, lambda: self.time, lambda name: fixed(values[:, edges.row(name) + n])
            )

        return side(0), side(1)

    def normal_gradient(self, name: str) -> Floats:
        """A variable's derivative with respect to length, across the face."""
        return (self.above[name] - self.below[name]) * self.above._table(INV_GAP + self.axis)

    def gradient(self, name: str, axis: int) -> Floats:
        """A variable's derivative with respect to length along any axis, at the face's centre."""
        check_gradient(name, axis)
        if axis == self.axis:
            return self.normal_gradient(name)
        return 0.5 * (self.below.gradient(name, axis) + self.above.gradient(name, axis))

    def strain(self, name: str = "vel") -> Floats:
        """As `Cells.strain`, at the faces' centres."""
        return self.above._derivatives(name, self.axis).strain()

    def divergence(self, name: str = "vel") -> Floats:
        """As `Cells.divergence`, at the faces' centres."""
        return self.above._derivatives(name, self.axis).divergence()

    def curl(self, name: str = "vel") -> Floats:
        """As `Cells.curl`, at the faces' centres."""
        return self.above._derivatives(name, self.axis).curl()


class _BesideFaces(Cells):
    """The cells on one side of some faces, whose derivatives are those at the faces."""

    _faces: Faces
    _found: dict[Hashable, Floats]  # shared with the other side

    @classmethod
    def of(cls, side: Cells, faces: Faces, found: dict[Hashable, Floats]) -> "_BesideFaces":
        side = side._with_neighbours()
        cells = side._kept("beside", lambda: cls(side._sample, side._ranges, side.margin))
        cells._faces, cells._found = faces, found
        return cells

    def _at_faces(self, operator: str, *arguments: Any) -> Floats:
        if (key := (operator, *arguments)) in self._found:
            return self._found.pop(key)
        self._found[key] = getattr(self._faces, operator)(*arguments)
        return self._found[key].copy()

    def gradient(self, name: str, axis: int) -> Floats:
        return self._at_faces("gradient", name, axis)

    def strain(self, name: str = "vel") -> Floats:
        return self._at_faces("strain", name)

    def divergence(self, name: str = "vel") -> Floats:
        return self._at_faces("divergence", name)

    def curl(self, name: str = "vel") -> Floats:
        return self._at_faces("curl", name)

    def widened(self) -> Cells:
        raise InputError(
            "a function that is taken at faces, such as a law of viscosity, can use gradient, "
            "strain, divergence and curl, but not widened"
        )
