"""Means of pointwise functions over cells, by Gauss quadrature."""

import numpy as np

from .domain import Domain, Floats, Ints
from .measures import AxisCells, along


class Quadrature:
    """`samples` points along each axis of every cell of some blocks; one point is the centroid."""

    def __init__(self, domain: Domain, level: Ints, index: Ints, samples: int) -> None:
        self._samples, self._count = samples, len(level)
        self._axes = [AxisCells.of_blocks(domain, a, level, index) for a in range(domain.ndim)]
        nodes, self._weights = np.polynomial.legendre.leggauss(samples)
        self._places = [
            cells.centroid[..., None]
            if samples == 1
            else cells.middle[..., None] + 0.5 * cells.width[..., None] * nodes
            for cells in self._axes
        ]
        self.coordinates = [along(a, x.reshape(len(x), -1)) for a, x in enumerate(self._places)]

    def mean(self, values: Floats, component: int | None = None) -> Floats:
        """Cell means, shaped to broadcast over (block, z, y, x), of values at `coordinates`.

        The mean of a velocity `component` is that which carries the right (angular) momentum.
        """
        values = np.asarray(values, float)
        values = values.reshape((1,) * (4 - values.ndim) + values.shape)
        if self._samples == 1:
            return values
        for axis, (cells, x) in enumerate(zip(self._axes, self._places, strict=True)):
            exponent = 0 if component is None else cells.exponents[component]
            if values.shape[3 - axis] == 1 and not exponent:
                continue
            weights = self._weights * cells.base(x) ** (cells.power + exponent)
            # Normalised so that a constant, or for a levered component solid rotation, is exact.
            exact = cells.base(x) ** exponent
            scale = cells.integral(cells.power + exponent) / cells.volume
            weights *= (scale / _paired_sum(weights * exact))[..., None]
            lines = np.moveaxis(values, 3 - axis, -1)
            lines = np.broadcast_to(lines, (*lines.shape[:-1], x[0].size))
            grouped = lines.reshape(*lines.shape[:-1], -1, self._samples)
            values = np.moveaxis(_paired_sum(grouped * weights[:, None, None]), -1, 3 - axis)
        return values


def _paired_sum(terms: Floats) -> Floats:
    """The sum along the last axis, with the same bits in either direction."""
    return np.asarray(0.5 * (terms + terms[..., ::-1]).sum(axis=-1))
