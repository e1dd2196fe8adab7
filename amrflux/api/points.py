"""Places in the domain, with their coordinates in every system."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..mesh.geometry.domain import Domain, Floats
from ..mesh.geometry.measures import AxisCells, along
from ..mesh.mesh import Batch
from ..tracing.positions import as_array, position, untraced


def _frozen(values: Floats) -> Floats:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


class _Coordinate:
    """A property that is computed once."""

    def __init__(self, compute: Callable[[Any], Floats]) -> None:
        self._compute, self._key = compute, f"_kept_{compute.__name__}"
        self.__doc__ = compute.__doc__

    def __get__(self, points: Any, owner: Any = None) -> Floats:
        found: Any = self if points is None else vars(points).get(self._key)
        if found is None:
            with untraced():
                found = vars(points)[self._key] = self._compute(points)
        return found if points is None else position(found)


def unused_coordinate(domain: Domain, axis: int) -> Floats:
    """Along an axis beyond `ndim`, points lie at 0, or on the equator."""
    return np.full((1, 1, 1, 1), np.pi / 2 if domain.axes[axis] == "theta" else 0.0)


def block_coordinate(batch: Batch, axis: int, cells: range, on_faces: bool = False) -> Floats:
    """The centroids, or the lower faces, of some cells of each block.

    A guard cell across a periodic boundary or an axis has the position of the cell that it
    repeats, so that whatever depends on position is the same on both sides.
    """
    domain = batch.context.domain
    if axis >= domain.ndim:
        return unused_coordinate(domain, axis)
    count = domain.cell_count(axis, batch.level)[:, None]
    numbers = batch.index[:, axis, None] * domain.block[axis] + np.array(cells)
    found = AxisCells(domain, axis, numbers % count if domain.periodic[axis] else numbers, count)
    values = found.lower if on_faces else found.centroid
    if domain.axes[axis] in ("r", "theta"):
        values = np.abs(values)
    if domain.axes[axis] == "theta":
        values = np.where(values > np.pi, 2 * np.pi - values, values)
    return along(axis, values)


class Points:
    """Arrays of positions that broadcast against each other. Angles are radians.

    `x1`, `x2` and `x3` are the mesh's own coordinates; the rest are derived from them.
    """

    def __init__(self, domain: Domain, coordinate: Callable[[int], Floats]) -> None:
        self.geometry, self.ndim = domain.geometry, domain.ndim
        self._domain, self._axes, self._coordinate = domain, domain.axes, coordinate

    @classmethod
    def at(cls, domain: Domain, coordinates: Sequence[Floats]) -> "Points":
        """The points with these mesh coordinates, one array for each dimension."""
        unused = [unused_coordinate(domain, a).reshape(()) for a in range(len(coordinates), 3)]
        return Points(domain, [*coordinates, *unused].__getitem__)

    @_Coordinate
    def x1(self) -> Floats:
        return _frozen(self._coordinate(0))

    @_Coordinate
    def x2(self) -> Floats:
        return _frozen(self._coordinate(1))

    @_Coordinate
    def x3(self) -> Floats:
        return _frozen(self._coordinate(2))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the coordinates broadcast."""
        return np.broadcast_shapes(self.x1.shape, self.x2.shape, self.x3.shape)

    def place(self, chosen: Any) -> str:
        """The coordinates of the first point at which `chosen` is true, for a message."""
        parts, chosen = [], np.broadcast_to(chosen, self.shape)
        for axis, name in enumerate(self._axes[: self.ndim]):
            value = np.broadcast_to(self._own(name), self.shape)[chosen][0]
            is_angle = self._domain.is_angle(axis)
            parts.append(
                f"{name} = " + (f"{np.degrees(value):.6g} deg" if is_angle else f"{value:.6g}")
            )
        return ", ".join(parts)

    def _own(self, name: str) -> Floats:
        return getattr(self, f"x{self._axes.index(name) + 1}")

    @_Coordinate
    def r(self) -> Floats:
        """The mesh's radial coordinate; on a Cartesian mesh, the distance from the origin."""
        if "r" in self._axes:
            return self.x1
        return _frozen(np.sqrt(self.x1**2 + self.x2**2 + self.x3**2))

    @_Coordinate
    def cylindrical_radius(self) -> Floats:
        """The distance from the z axis."""
        if self.geometry == "cartesian":
            return _frozen(np.hypot(self.x1, self.x2))
        return _frozen(self.x1 * np.sin(self.x2)) if self.geometry == "spherical" else self.x1

    @_Coordinate
    def phi(self) -> Floats:
        """The azimuth about the z axis."""
        return self._own("phi") if "phi" in self._axes else _frozen(np.arctan2(self.x2, self.x1))

    @_Coordinate
    def theta(self) -> Floats:
        """The angle from the z axis."""
        if "theta" in self._axes:
            return self.x2
        return _frozen(np.arctan2(self.cylindrical_radius, self.z))

    @_Coordinate
    def x(self) -> Floats:
        return self.x1 if "x" in self._axes else _frozen(self.cylindrical_radius * np.cos(self.phi))

    @_Coordinate
    def y(self) -> Floats:
        return self.x2 if "y" in self._axes else _frozen(self.cylindrical_radius * np.sin(self.phi))

    @_Coordinate
    def z(self) -> Floats:
        if "z" in self._axes:
            return self._own("z")
        return _frozen(self.x1 * np.sin(np.pi / 2 - self.x2))

    def components(
        self, x: Floats | float, y: Floats | float, z: Floats | float = 0.0
    ) -> list[Floats]:
        """A Cartesian vector's components along the mesh's three axes."""
        along_axis = {"x": x, "y": y, "z": z}
        if self.geometry != "cartesian":
            cos, sin = np.cos(self.phi), np.sin(self.phi)
            outward = x * cos + y * sin
            along_axis |= {"r": outward, "phi": y * cos - x * sin}
            if self.geometry == "spherical":
                cos, sin = np.sin(np.pi / 2 - self.x2), np.sin(self.x2)
                along_axis |= {"r": outward * sin + z * cos, "theta": outward * cos - z * sin}
        return [as_array(along_axis[name], float) for name in self._axes]
