"""The Green's function's factors along one axis, from the masses to the faces on the open sides."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..kernels._scratch import aligned
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.tree import Flags
from .green import heat, reach, tabulate
from .grids import Grid
from .masses import MassTree, padded

_MOST_PARTS = 16  # into which a coarse cell is divided, along an axis


class Factors(NamedTuple):
    """A matrix for each term, span of the tree, and row of faces that is within their reach."""

    row_count: int
    first: Ints  # (term, span): the first row within reach
    after: Ints  # one more than the last
    offset: Ints  # from a row's number to that of its matrix
    matrices: Floats  # (matrix, point of the span, face of the row)


@kernel
def _fill(
    factors: Factors,
    points: Floats,
    counts: Ints,
    widths: Floats,
    faces: Floats,
    mirror: float,
    variances: Floats,
    tables: Floats,
) -> None:
    """Evaluate h g. A cell that is wider than the term is divided, to spread its mass evenly."""
    for term, span in np.ndindex(factors.first.shape):
        variance, table, width = float(variances[term]), tables[term], float(widths[span])
        parts = min(int(width), _MOST_PARTS) if width * width > max(variance, 1.0) else 1
        for row in range(factors.first[term, span], factors.after[term, span]):
            matrix = factors.matrices[factors.offset[term, span] + row]
            for point, part, face in np.ndindex(counts[span], parts, faces.shape[1]):
                place = points[span, point] + width * ((part + 0.5) / parts - 0.5)
                value = heat(faces[row, face] - place, variance, table)
                if math.isfinite(mirror):
                    value += heat((faces[row, face] - mirror) + (place - mirror), variance, table)
                matrix[point, face] += value / parts


class FactorsAlong:
    """Makes an axis's factors for the faces of one grid, in whose cells lengths are measured.

    Term k is that of `times[k]`, and takes the nodes `cut[k]`. `mirrors` flags the axis's two ends.
    """

    def __init__(
        self, axis: int, tree: MassTree, grid: Grid, times: Floats, cut: Flags, mirrors: Flags
    ) -> None:
        spans, self._size = tree.spans[axis], int(grid.size[axis])
        scale = float(self._size << (grid.level - 1))
        self._length, self._ends = scale * grid.mesh.domain.roots[axis], scale * spans.ends
        widths = np.diff(self._ends)[:, 0] / self._size * tree.is_leaf[spans.node]
        self._masses = scale * spans.points, spans.counts, widths
        self._mirror = 0.0 if mirrors[0] else self._length if mirrors[1] else math.inf
        self._variances, self._taken = 2 * times / grid.width[axis] ** 2, cut[:, spans.node]
        self._tables = tabulate(self._variances)

    def _to(self, faces: Floats) -> Factors:
        """`faces` has their positions, shaped (row, face) and in rising order."""
        margin = reach(self._variances)[:, None]
        first = faces[:, -1].searchsorted(self._ends[:, 0] - margin)
        after = faces[:, 0].searchsorted(self._ends[:, 1] + margin, side="right")
        after = np.where(self._taken, after, first)
        totals = np.cumsum(after - first).reshape(first.shape)
        matrices = aligned(totals[-1, -1], self._masses[0].shape[1], padded(faces.shape[1]))
        factors = Factors(len(faces), first, after, totals - after, matrices)
        _fill(factors, *self._masses, faces, self._mirror, self._variances, self._tables)
        return factors

    def to_rows(self, blocks: Ints) -> Factors:
        """To faces that lie along the axis, in a row for each of some blocks' indices."""
        return self._to(blocks[:, None] * self._size + (np.arange(self._size) + 0.5))

    def to_ends(self) -> Factors:
        """To a face at each end of the axis, whose φ is the mean of the cells on its two sides."""
        factors = self._to(np.add.outer([0, self._length], [-0.5, 0.5]))
        factors.matrices[..., 0] = factors.matrices[..., :2].mean(axis=2)
        return factors
