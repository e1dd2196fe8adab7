"""The data on a mesh."""

import numpy as np

from ..kernels._scratch import aligned
from .geometry.domain import Floats
from .mesh import Mesh
from .variables import Variables


class Field:
    """Conserved variables, shaped (slot, row, cell), without guard cells.

    A step reads `now` and writes `next`. While finer levels catch up, a slot stands `progress` of
    the way between the two.
    """

    def __init__(self, mesh: Mesh, variables: Variables) -> None:
        self.variables = variables
        self.version = 0  # counts the changes to `now`, so all ranks must make them together
        self._shape = (variables.nrows, mesh.context.bare.length)
        self._wide = (variables.nrows + 1, mesh.context.guarded.length)
        self.now, self.next = (aligned(len(mesh.held), *self._shape) for _ in range(2))
        self.progress = np.zeros(len(mesh.held))
        self._most_slots = len(mesh.held)
        self._remote = aligned(0, *self._shape)
        self._rooms: dict[str, Floats] = {}

    def swap(self) -> None:
        self.now, self.next = self.next, self.now
        self.version += 1

    def edit(self) -> Floats:
        """`now`, for a caller that is about to change its leaves."""
        self.version += 1
        return self.now

    def reserve_next(self, slots: int) -> None:
        """Make room in `next`, losing what it holds.

        Pages cost memory, and time, only when they are first written. So a pool grows by a lot.
        """
        self._most_slots = max(self._most_slots, slots)
        if len(self.next) < slots:
            self.next = aligned(2 * slots, *self._shape)
        if len(self.progress) < slots:
            self.progress = np.zeros(len(self.next))

    def remote_for(self, mesh: Mesh) -> Floats:
        """Copies of parts of other ranks' blocks."""
        if len(self._remote) < mesh.remote_count:
            grown = aligned(mesh.remote_count, *self._shape)
            grown[: len(self._remote)] = self._remote
            self._remote = grown
        return self._remote

    def room(self, purpose: str, count: int) -> Floats:
        """A work array for at least `count` guarded blocks, kept for the next time."""
        if len(self._rooms.get(purpose, ())) < count:
            self._rooms[purpose] = aligned(count + count // 4, *self._wide)
        return self._rooms[purpose]

    def arrays(self) -> list[Floats]:
        """All that kernels may read or write. Each is replaced when it has to grow."""
        return [self.now, self.next, self.progress, self._remote, *self._rooms.values()]

    @property
    def nbytes(self) -> int:
        """The memory in use, without the slots that no mesh has needed yet."""
        spare = sum(a[self._most_slots :].nbytes for a in (self.now, self.next, self.progress))
        return sum(array.nbytes for array in self.arrays()) - spare
