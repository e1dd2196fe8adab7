"""Conservative sums of a mesh's cells over the cells of an even grid."""

import math
from collections.abc import Sequence

import numpy as np

from ..mesh.geometry.domain import Domain, Floats, Ints
from ..mesh.geometry.measures import AxisCells

_VALUES_AT_ONCE = 1 << 21


def _overlaps(cells: AxisCells, count: int, target: int) -> tuple[Ints, Floats]:
    """The target cells that each block meets, and (block, target cell, own cell) shared volumes."""
    own, size = cells.cells[:, None, :], cells.cells.shape[1]
    met = cells.cells[:, :1] * target // count + np.arange(min(size * target // count + 2, target))
    # In units of 1 / (count × target) of the domain, every edge is a whole number.
    lower = np.maximum(own * target, met[..., None] * count)
    upper = np.maximum(np.minimum((own + 1) * target, (met[..., None] + 1) * count), lower)
    low, high = (
        cells.domain.position(cells.axis, np.minimum(x, count * target), np.array(count * target))
        for x in (lower, upper)
    )
    if cells.domain.axes[cells.axis] == "theta":
        shared = np.sin(0.5 * (low + high)) * np.sin(0.5 * (high - low))
    else:
        shared = (high - low) * sum(
            low**n * high ** (cells.power - n) for n in range(cells.power + 1)
        )
    shared *= (cells.volume / shared.sum(axis=1))[:, None, :]
    return np.minimum(met, target - 1), shared


def deposit(
    domain: Domain, level: Ints, index: Ints, values: Floats, counts: Sequence[int]
) -> Floats:
    """∫ values dV over each cell of a grid with `counts` cells along x, y and z, as (z, y, x)."""
    total = np.zeros(math.prod(counts))
    for n in np.unique(level):
        blocks = np.flatnonzero(level == n)
        across = [int(domain.cell_count(axis, n)) for axis in range(3)]
        reach = [
            b * max(t // c, 1) + 2 for b, t, c in zip(domain.block, counts, across, strict=True)
        ]
        size = max(_VALUES_AT_ONCE // math.prod(reach), 1)
        for part in np.split(blocks, range(size, len(blocks), size)):
            sums, place = values[part], np.zeros((len(part), 1, 1, 1), np.int64)
            for axis in range(3):
                cells = AxisCells.of_blocks(domain, axis, level[part], index[part])
                met, shared = _overlaps(cells, across[axis], counts[axis])
                last = np.moveaxis(sums, 3 - axis, 3)
                sums = np.moveaxis(last @ shared.transpose(0, 2, 1)[:, None], 3, 3 - axis)
                place = place + np.moveaxis(met[:, None, None], 3, 3 - axis) * math.prod(
                    counts[:axis]
                )
            np.add.at(total, place.ravel(), sums.ravel())
    return total.reshape(tuple(counts)[::-1])
