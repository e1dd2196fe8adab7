"""The present mesh, and what is stored on it."""

import numpy as np

from ..derived import Derived
from .amr.plans import Restriction
from .amr.registers import Registers
from .field import Field
from .mesh import Mesh, MeshContext
from .variables import Variables


class MeshState:
    """It has a mesh and a field once it has been given them by `start`."""

    def __init__(
        self, context: MeshContext, variables: Variables, flux_correct: bool, whole_parents: bool
    ) -> None:
        """With `whole_parents`, guards may depend on any cell of a parent."""
        self.context, self.variables = context, variables
        self.domain, self.ranks = context.domain, context.ranks
        self._flux_correct, self._whole_parents = flux_correct, whole_parents
        self._meshes = 0
        self._restricted = Derived(lambda: self.version, self.restrict_for_level)

    def start(self, mesh: Mesh) -> None:
        """Move to a mesh, with a field of zeros."""
        self.field = Field(mesh, self.variables)
        self.adopt(mesh)

    def adopt(self, mesh: Mesh) -> None:
        """Move to a mesh that the field has been carried to."""
        self.mesh, self._meshes = mesh, self._meshes + 1
        self.leaves = mesh.batch(mesh.leaves)
        self._has_jumps = mesh.tree.depth > mesh.coarsest
        self.subcycling = self.context.subcycle and self._has_jumps
        levels = mesh.tree.level[mesh.tree.leaves]
        steps = np.sum(1 << (levels - mesh.coarsest)) if self.subcycling else len(levels)
        self.cell_updates = int(steps) * self.domain.cells_per_block  # in a step of the whole mesh
        self.registers = Registers(mesh, self.variables, self._flux_correct)
        self.restriction = Restriction(mesh)
        self._for_guards: dict[int | None, Restriction] = {}

    @property
    def version(self) -> tuple[int, int]:
        """Changes with the mesh and with the gas. It is the same on every rank."""
        return self._meshes, self.field.version

    def levels(self) -> list[tuple[int | None, int]]:
        """The levels that step apart, each with the number of its steps in one of the whole mesh.

        None stands for all the leaves at once.
        """
        if not self.subcycling:
            return [(None, 1)]
        first, last = self.mesh.coarsest, self.mesh.tree.depth
        return [(level, 2 ** (level - first)) for level in range(first, last + 1)]

    def restrict(self, coarsest: int = 0) -> None:
        """Bring the parents up to date, down to a level; by default that of the coarsest leaf."""
        self.restriction.run(self.field, coarsest or self.mesh.coarsest)

    def restrict_for_guards(self) -> None:
        """Bring up to date as much of the parents as the leaves' guards need."""
        if not self._has_jumps:
            return
        if self.variables.stored:  # a unit may write its fields at any time, on any rank
            self.restrict_for_level()
        else:
            self._restricted()

    def restrict_for_level(self, level: int | None = None) -> None:
        """The same for the leaves of one level, or of all, whether the gas has changed or not."""
        mesh, tree = self.mesh, self.mesh.tree
        coarsest = max((level or 0) - 1, mesh.coarsest)
        if self._whole_parents:
            self.restrict(coarsest)
            return
        if level not in self._for_guards:
            seen, sides = tree.seen_from_leaves(level), tree.coarser_sides
            self._for_guards[level] = Restriction(mesh, seen, for_guards=True, sides=sides)
        self._for_guards[level].run(self.field, coarsest)
