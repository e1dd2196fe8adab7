"""Integrals of the scale factors over cells. All geometry is a product of these, axis by axis."""

import numpy as np

from .domain import Domain, Floats, Ints

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)  # exact to rounding for sin³θ over π


class AxisCells:
    """Cells along one axis, given by their numbers from the domain's lower end.

    The Jacobian's factor along the axis is `base(x) ** power`: r^n, sin θ or 1. Cells beyond
    r = 0 or a pole are mirror images, with positive measures.
    """

    def __init__(self, domain: Domain, axis: int, cells: Ints, count: Ints) -> None:
        self.domain, self.axis, self.cells, self.count = domain, axis, cells, count
        system = domain.coordinates
        self.exponents = (system.radial, system.sine, (0, 0, 0))[axis]
        self.power = sum(self.exponents)
        self.lower = domain.position(axis, cells, count)
        self.upper = domain.position(axis, cells + 1, count)
        if axis == 0 and domain.logarithmic:
            self.middle, self.width = 0.5 * (self.lower + self.upper), self.upper - self.lower
        else:
            self.middle = domain.position(axis, cells + 0.5, count)
            span = domain.upper[axis] - domain.lower[axis]
            self.width = np.broadcast_to(span / count, self.middle.shape)

    @classmethod
    def of_blocks(
        cls, domain: Domain, axis: int, level: Ints, index: Ints, offsets: Ints | None = None
    ) -> "AxisCells":
        """The blocks' cells, shaped (block, cell), or those at `offsets` from their first."""
        size = domain.block[axis]
        cells = index[:, axis, None] * size + (np.arange(size) if offsets is None else offsets)
        return cls(domain, axis, cells, domain.cell_count(axis, level)[:, None])

    def shifted(self, cells: int) -> "AxisCells":
        return AxisCells(self.domain, self.axis, self.cells + cells, self.count)

    def half(self, upper: int) -> "AxisCells":
        return AxisCells(self.domain, self.axis, 2 * self.cells + upper, 2 * self.count)

    def base(self, x: Floats) -> Floats:
        if self.domain.axes[self.axis] == "theta":
            return np.where(x == np.pi, 0.0, np.sin(x))
        return x if self.power else np.ones_like(x)

    def _mean(self, power: int, moment: int) -> Floats:
        offset = 0.5 * self.width[..., None] * _NODES
        values = np.abs(self.base(self.middle[..., None] + offset)) ** power * offset**moment
        return np.asarray(0.5 * (values * _WEIGHTS).sum(axis=-1))

    def integral(self, power: int) -> Floats:
        """∫ |base|^power dx over each cell."""
        return self.width * self._mean(power, 0) if power else self.width

    def moment(self, order: int) -> Floats:
        """The volume-weighted mean of (x − middle)^order."""
        return self._mean(self.power, order) / self._mean(self.power, 0)

    @property
    def volume(self) -> Floats:
        return self.integral(self.power)

    @property
    def lean(self) -> Floats:
        """From the middle to the centroid."""
        return self.moment(1) if self.power else np.zeros_like(self.middle)

    @property
    def centroid(self) -> Floats:
        return self.middle + self.lean

    def lever(self, component: int) -> Floats:
        """This axis's factor of <h²>/<h>, with which solid rotation has exact cell means."""
        exponent = self.exponents[component]
        return self.integral(self.power + 2 * exponent) / self.integral(self.power + exponent)


def along(axis: int, values: Floats) -> Floats:
    """Shape (block, cell) values so that they broadcast over (block, z, y, x)."""
    shape = [len(values), 1, 1, 1]
    shape[3 - axis] = values.shape[1]
    return values.reshape(shape)


def cell_volumes(domain: Domain, level: Ints, index: Ints) -> Floats:
    """The volumes of the blocks' cells, shaped (block, z, y, x)."""
    x, y, z = (along(a, AxisCells.of_blocks(domain, a, level, index).volume) for a in range(3))
    return x * y * z


def cell_levers(domain: Domain, component: int, level: Ints, index: Ints) -> Floats:
    """What multiplies ρ v in a conserved momentum, broadcasting over (block, z, y, x)."""
    x, y = (along(a, AxisCells.of_blocks(domain, a, level, index).lever(component)) for a in (0, 1))
    return x * y


def block_bounds(domain: Domain, level: Ints, index: Ints) -> Floats:
    """The blocks' lower and upper ends, shaped (block, 3, 2)."""
    return np.stack([domain.edges(a, level, index)[:, [0, -1]] for a in range(3)], axis=1)
