"""Says where a mesh needs the terms for the shear within its cells."""

import numpy as np

from ..api.roles import SolverArrays
from ..derived import Derived
from ..execution.views import BatchView
from ..mesh.geometry.domain import Ints
from ..mesh.rings import Rings
from ..mesh.state import MeshState
from .shear_kernels import add_shear_terms


class Shear:
    """Only gas that can rotate, on a curved mesh with more than one level, needs them."""

    def __init__(self, state: MeshState, rotation_slope: float) -> None:
        self._state, self._slope, domain = state, rotation_slope, state.domain
        self._rotates = domain.curved and domain.azimuth < state.variables.nvel
        self._broken = Derived(lambda: state.mesh, self._find_broken)

    def _find_broken(self) -> Ints:
        """1 for each leaf whose ring has a level jump."""
        mesh = self._state.mesh
        if mesh.domain.azimuth >= mesh.domain.ndim:
            return np.zeros(len(mesh.tree), np.int64)
        return (Rings(mesh).length == 0).astype(np.int64)

    def add(self, view: BatchView, arrays: SolverArrays) -> None:
        """Add to the solver's terms on a batch, whose pressure must be ready."""
        mesh, batch = self._state.mesh, view.batch
        if not self._rotates or mesh.tree.depth == mesh.coarsest:
            return
        if "broken" not in batch.memo:
            batch.memo["broken"] = self._broken()[batch.nodes]
        given = (batch.memo["broken"], self._slope, arrays.acceleration)
        add_shear_terms(batch.count, view.sample.record, *given, arrays.terms)
