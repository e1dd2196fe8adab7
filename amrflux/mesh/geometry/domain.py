"""The computational domain: its coordinates, and where every cell of every level lies."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Coordinates:
    """An orthogonal system whose scale factors are h_j = r^radial[j] · (sin θ)^sine[j]."""

    axes: tuple[str, str, str]
    radial: tuple[int, int, int] = (0, 0, 0)
    sine: tuple[int, int, int] = (0, 0, 0)


COORDINATES = {
    "cartesian": Coordinates(("x", "y", "z")),
    "polar": Coordinates(("r", "phi", "z"), (0, 1, 0)),
    "cylindrical": Coordinates(("r", "z", "phi"), (0, 0, 1)),
    "spherical": Coordinates(("r", "theta", "phi"), (0, 1, 1), (0, 0, 1)),
}
# An axis beyond `ndim` spans a whole turn, or unit length.
UNUSED_SPAN = {"phi": 2 * math.pi, "theta": math.pi}


@dataclass(frozen=True)
class Domain:
    """A grid of root blocks. Angles are radians; the root is level 1."""

    geometry: str
    ndim: int
    lower: tuple[float, ...]  # these tuples have three entries, whatever `ndim`
    upper: tuple[float, ...]
    block: tuple[int, ...]  # cells in a block
    roots: tuple[int, ...]  # root blocks
    periodic: tuple[bool, ...]
    logarithmic: bool = False  # cells are evenly spaced in ln r

    @cached_property
    def coordinates(self) -> Coordinates:
        return COORDINATES[self.geometry]

    @cached_property
    def axes(self) -> tuple[str, str, str]:
        return self.coordinates.axes

    @cached_property
    def curved(self) -> bool:
        return self.geometry != "cartesian"

    @cached_property
    def flared(self) -> int:
        """The number of axes along which face areas grow: r and θ, which come first."""
        return self.curved + ("theta" in self.axes)

    @cached_property
    def azimuth(self) -> int:
        """The axis of φ, or −1."""
        return self.axes.index("phi") if self.curved else -1

    def is_angle(self, axis: int) -> bool:
        return self.axes[axis] in UNUSED_SPAN

    @cached_property
    def cells_per_block(self) -> int:
        return math.prod(self.block)

    def cell_count(self, axis: int, level: Ints) -> Ints:
        """Cells across the domain at each level."""
        return (self.roots[axis] * self.block[axis]) << ((level - 1) * (axis < self.ndim))

    def position(self, axis: int, cells: NDArray[Any], count: Ints) -> Floats:
        """The coordinate that lies `cells` cells from the lower end, when `count` span the domain.

        Every level gets the same bits for the same place, and mirror images get opposite ones.
        """
        lower, upper = self.lower[axis], self.upper[axis]
        if axis == 0 and self.logarithmic:
            inside = lower * np.exp(math.log(upper / lower) * (cells / count))
        else:
            inside = 0.5 * (lower + upper) + 0.5 * (upper - lower) * ((2 * cells - count) / count)
        return np.where(cells == 0, lower, np.where(cells == count, upper, inside))

    def edges(self, axis: int, level: Ints, index: Ints) -> Floats:
        """Cell edges along an axis, shaped (block, cells + 1), for indices shaped (block, 3)."""
        cells = index[:, axis, None] * self.block[axis] + np.arange(self.block[axis] + 1)
        return self.position(axis, cells, self.cell_count(axis, level)[:, None])

    def on_axis(self, axis: int, upper: int) -> bool:
        """Whether a side of the domain has no area: r = 0, or a pole."""
        end = (self.lower, self.upper)[upper][axis]
        name = self.axes[axis]
        return (name == "r" and end == 0) or (name == "theta" and end in (0, math.pi))
