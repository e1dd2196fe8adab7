"""The strain, divergence and curl of a vector, in any orthogonal coordinates.

For lengths s and scale factors h (Batchelor 1967),

    e_jj = ∂v_j/∂s_j + Σ_k v_k ∂ ln h_j/∂s_k
    2 e_jk = D_jk + D_kj,  with  D_jk = h_j ∂(v_j/h_j)/∂s_k
    (∇×v)_i = W_kj − W_jk,  with  W_jk = D_jk + 2 v_j ∂ ln h_j/∂s_k

where i, j, k are right-handed. In this form, solid rotation leaves nothing to difference.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from ..kernels import INV_GAP, INV_SPAN, SCALE
from ..mesh.geometry.domain import Floats
from ..mesh.geometry.measures import AxisCells, along
from ..mesh.mesh import Batch
from ..tracing.positions import as_array, zeros

Values = Floats | float


def _mean_even(cells: AxisCells) -> Floats:
    """The cells' means of r²/2 or of −cos θ: functions that are even across the axis."""
    if cells.axis:
        return np.asarray(-0.5 * (np.cos(cells.lower) + np.cos(cells.upper)))
    return 0.5 * (cells.middle**2 + cells.moment(2)) + cells.middle * cells.lean


class Metric:
    """The geometry of some cells, and of their lower faces. It runs on smoothly past an axis,
    where scale factors turn negative as the mirrored components do."""

    def __init__(self, batch: Batch, ranges: list[range]) -> None:
        self._batch, self._ranges, self.domain = batch, ranges, batch.context.domain
        self._factors: dict[tuple[int, bool, bool], Floats] = {}
        self._shares: dict[int, Floats] = {}

    def _cells(self, axis: int) -> AxisCells:
        batch, offsets = self._batch, np.array(self._ranges[axis])
        return AxisCells.of_blocks(self.domain, axis, batch.level, batch.index, offsets)

    @cached_property
    def scales(self) -> list[Floats]:
        return [self._batch.table(SCALE + j, self._ranges) for j in range(3)]

    @cached_property
    def bends(self) -> dict[tuple[int, int], Floats]:
        """∂ ln h_j/∂s_k by (j, k), where it is not zero."""
        domain = self.domain
        if not domain.curved:
            return {}
        inverse = 1 / along(0, self._cells(0).centroid)
        found = {(j, 0): inverse for j in range(3) if domain.coordinates.radial[j]}
        if domain.flared == 2 and domain.ndim > 1:
            found[2, 1] = inverse / np.tan(along(1, self._cells(1).centroid))
        return found

    def per_length(self, j: int, k: int, at_face: bool) -> Floats:
        """What turns a difference of component j along axis k into a derivative.

        Beside an axis, a component that is even across it goes as a + b r². Differences of the
        cells' means are second order there only if they are taken with respect to r².
        """
        domain = self.domain
        even = j != k and (j, k) not in self.bends and any(domain.on_axis(k, end) for end in (0, 1))
        if (key := (k, even, at_face)) not in self._factors:
            if even:
                cells = self._cells(k)
                place = cells.lower if at_face else cells.centroid
                rise = _mean_even(cells.shifted(not at_face)) - _mean_even(cells.shifted(-1))
                slope = cells.base(place) / np.where(rise, rise, np.inf)
                self._factors[key] = along(k, slope) / self.scales[k]
            else:
                inverse = self._batch.table((INV_GAP if at_face else INV_SPAN) + k, self._ranges)
                self._factors[key] = inverse * np.sign(self.scales[k])
        return self._factors[key]

    def share(self, axis: int) -> Floats:
        """The cells' weights in a linear interpolation to their lower faces."""
        if axis not in self._shares:
            cells = self._cells(axis)
            below = cells.shifted(-1)
            near, far = 0.5 * cells.width + cells.lean, 0.5 * below.width - below.lean
            self._shares[axis] = along(axis, far / (near + far))
        return self._shares[axis]


class Stencil(Protocol):
    """Cells that can reach their neighbours."""

    @property
    def _metric(self) -> Metric: ...
    def _moved(self, axis: int, shift: int) -> "Stencil": ...
    def __getitem__(self, name: str) -> Floats: ...


class VectorDerivatives:
    """At the centres of some cells or, given an `axis`, at their lower faces across it."""

    def __init__(
        self,
        cells: Stencil,
        shape: tuple[int, ...],
        names: Sequence[str | None],
        axis: int | None = None,
    ) -> None:
        """`names` has one for each component, or None for a component that is zero."""
        self._cells, self._shape, self._names, self._axis = cells, shape, names, axis
        self._domain = cells._metric.domain

    def _blank(self, *components: int) -> Floats:
        return zeros((*components, *self._shape))

    def strain(self) -> Floats:
        tensor = self._blank(3, 3)
        for j in range(3):
            tensor[j, j] = self._entry(j, j)
            for k in range(j):
                tensor[j, k] = tensor[k, j] = 0.5 * (self._entry(j, k) + self._entry(k, j))
        return tensor

    def divergence(self) -> Floats:
        return as_array(sum((self._entry(j, j) for j in range(3)), self._blank()))

    def curl(self) -> Floats:
        vector = self._blank(3)
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            if self._domain.geometry == "cylindrical":  # r, z, φ are left-handed
                j, k = k, j
            vector[i] = self._entry(k, j, turning=True) - self._entry(j, k, turning=True)
        return vector

    def _entry(self, j: int, k: int, turning: bool = False) -> Values:
        """e_jj on the diagonal; off it D_jk or, with `turning`, W_jk."""

        def at_centres(cells: Stencil) -> Values:
            found = self._curvature(cells, j, k, turning)
            return found if k == self._axis else found + self._difference(cells, j, k)

        if self._axis is None:
            return at_centres(self._cells)
        found = self._at_faces(at_centres(self._below), at_centres(self._cells))
        return found + self._difference(self._cells, j, k) if k == self._axis else found

    @property
    def _below(self) -> Stencil:
        assert self._axis is not None
        return self._cells._moved(self._axis, -1)

    def _at_faces(self, below: Values, above: Values) -> Values:
        if self._axis is not None and self._axis < self._domain.flared:
            return below + self._cells._metric.share(self._axis) * (above - below)
        return 0.5 * (below + above)

    def _curvature(self, cells: Stencil, j: int, k: int, turning: bool) -> Values:
        bends = cells._metric.bends
        if j == k:
            named = ((name, bends.get((j, a))) for a, name in enumerate(self._names))
            return sum((cells[name] * bend for name, bend in named if name and bend is not None), 0)
        name = self._names[j]
        return 2 * cells[name] * bends[j, k] if turning and name and (j, k) in bends else 0.0

    def _difference(self, cells: Stencil, j: int, k: int) -> Values:
        """h_j ∂(v_j/h_j)/∂s_k: across the faces if k is their axis, and otherwise centred."""
        name, metric, at_face = self._names[j], cells._metric, k == self._axis
        if name is None or k >= self._domain.ndim:
            return 0.0
        below, above = cells._moved(k, -1), cells if at_face else cells._moved(k, 1)
        lower, upper, factor = below[name], above[name], metric.per_length(j, k, at_face)
        if (j, k) not in metric.bends:
            return (upper - lower) * factor
        h_lower, h_upper = below._metric.scales[j], above._metric.scales[j]
        scale = self._at_faces(h_lower, h_upper) if at_face else metric.scales[j]
        return (upper / h_upper - lower / h_lower) * (scale * factor)
