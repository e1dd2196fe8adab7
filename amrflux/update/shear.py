"""Says where a mesh needs the terms for the shear within its cells."""

import numpy as np

from ..api.roles import SolverArrays
from ..execution.blocks import WorkBatch
from ..mesh.field import Field
from ..mesh.mesh import Mesh
from ..mesh.rings import Rings
from .shear_kernels import add_shear_terms


class Shear:
    """Only gas that can rotate, on a curved mesh with more than one level, needs them."""

    def __init__(self) -> None:
        self._mesh: Mesh | None = None
        self._broken = np.zeros(0, np.int64)  # for each leaf: its ring has a level jump

    def add(self, mesh: Mesh, field: Field, piece: WorkBatch, arrays: SolverArrays) -> None:
        """Add to the solver's terms on a batch, whose pressure must be ready."""
        domain, batch = mesh.domain, piece.batch
        rotates = domain.curved and domain.azimuth < field.variables.nvel
        if not rotates or mesh.tree.depth == mesh.coarsest:
            return
        if mesh is not self._mesh:
            self._mesh, self._broken = mesh, np.zeros(len(mesh.tree), np.int64)
            if domain.azimuth < domain.ndim:
                self._broken[:] = Rings(mesh).length == 0
        if "broken" not in batch.memo:
            batch.memo["broken"] = self._broken[batch.nodes]
        given = (batch.memo["broken"], field.rotation_slope, arrays.acceleration)
        add_shear_terms(batch.count, piece.sample.record, *given, arrays.terms)
