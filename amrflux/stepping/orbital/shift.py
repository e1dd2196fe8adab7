"""The plan that turns the gas along the rings."""

import numpy as np

from ...jit.threads import thread_count
from ...kernels._scratch import aligned
from ...mesh.amr.transfer import Transfer
from ...mesh.field import Field
from ...mesh.geometry.domain import Floats, Ints
from ...mesh.mesh import Mesh
from ...mesh.rings import Rings
from ...mesh.variables import Variables
from .shift_kernels import AFTER, BEFORE, column_starts, scratch_shape, shift_blocks


class Shift:
    """Turns the gas of whole rings. All ranks make it, and run it, together.

    `speeds` is in cells along the azimuth per time, and is laid out like a row of the geometry
    tables, with an odd length; `entries` gives each own leaf's.
    """

    def __init__(
        self, mesh: Mesh, variables: Variables, rings: Rings, speeds: Floats, entries: Ints
    ) -> None:
        self._mesh, self._nodes, self._speeds = mesh, rings.nodes, speeds
        self._size = size = mesh.domain.block[mesh.domain.azimuth]
        self._slowest, self._fastest = (f(speeds, axis=(1, 2))[entries] for f in (np.min, np.max))
        moves = (self._slowest != 0) | (self._fastest != 0) | (len(rings.broken) == 0)
        length = rings.length[mesh.leaves] * moves
        place = mesh.tree.index[mesh.leaves, mesh.domain.azimuth]
        self._rings = np.column_stack([entries, rings.first[mesh.leaves], length, place])
        self._batch = mesh.batch(mesh.leaves)
        self._record = self._batch.record(mesh.context.bare, variables)
        self._columns = column_starts(mesh.context.bare, mesh.domain.azimuth)
        self._scratch = aligned(thread_count(), *scratch_shape(variables.nrows, size))
        self._horizon = 0.0  # the longest turn that the transfer serves
        self._slack = 0.0  # and the largest extra one

    def _plan(self, dt: float) -> None:
        """Ask other ranks for just the blocks that gas can come from within `dt`."""
        _, first, length, place = self._rings.T
        slack = self._slack * length * self._size
        least, most = dt * self._slowest.clip(max=0) - slack, dt * self._fastest.clip(min=0) + slack
        back = np.ceil((np.floor(most) + BEFORE) / self._size)
        ahead = np.ceil((AFTER - np.floor(least)) / self._size)
        counts = np.minimum(back + ahead + 1, length).astype(np.int64)
        leaf = np.repeat(np.arange(len(counts)), counts)
        along = np.arange(len(leaf)) - (np.cumsum(counts) - counts)[leaf]
        places = ((place - back.astype(np.int64))[leaf] + along) % length[leaf]
        wanted, whole = self._nodes[first[leaf] + places], 3**self._mesh.domain.ndim // 2
        self._transfer, self._horizon = Transfer(self._mesh, wanted, whole), dt
        self._slots = self._mesh.slot[self._nodes]

    def run(self, field: Field, dt: float, extra: float) -> None:
        """Turn the leaves of `now`. Its parents, and `next`, are left out of date.

        If every ring is whole, all may turn further by `extra` of their length.
        """
        if not 0.25 * self._horizon <= dt <= self._horizon or abs(extra) > self._slack:
            self._slack = max(self._slack, 2 * abs(extra))
            self._plan(1.25 * dt)
        self._transfer.run(field)
        turn = (self._columns, self._rings, self._slots, self._speeds, dt, extra)
        pools = (field.now, field.remote_for(self._mesh), self._scratch, field.next)
        shift_blocks(self._batch.count, self._record, *turn, *pools)
        field.swap()
