"""The rings of leaves around the axis, and the plan that turns the gas along them."""

import numpy as np

from ..jit.threads import thread_count
from ..kernels._scratch import aligned
from ..stepping.orbital.shift_kernels import AFTER, BEFORE, scratch_shape, shift_blocks
from .amr.transfer import Transfer
from .field import Field
from .geometry.domain import Floats, Ints
from .geometry.layout import Variables
from .mesh import Mesh


class Rings:
    """Leaves that differ only in azimuth make a ring. It is whole if they go all the way round."""

    def __init__(self, mesh: Mesh) -> None:
        tree, domain, azimuth = mesh.tree, mesh.domain, mesh.domain.azimuth
        level, index = tree.level[tree.leaves], tree.index[tree.leaves]
        keys = np.column_stack([index[:, azimuth], np.delete(index, azimuth, axis=1), level])
        order = np.lexsort(keys.T)
        self.nodes: Ints = tree.leaves[order]  # ring by ring
        is_first = np.diff(keys[order, 1:], axis=0, prepend=-1).any(axis=1)
        starts, ring = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        counts = np.diff(starts, append=len(order))[ring]
        whole = counts * domain.block[azimuth] == domain.cell_count(azimuth, level[order])
        # For each leaf: where its ring starts in `nodes`, and its length, or 0 if it is not whole.
        self.first, self.length = np.zeros((2, len(tree)), np.int64)
        self.first[self.nodes], self.length[self.nodes] = starts[ring], counts * whole
        broken = self.nodes[is_first & ~whole]
        edges = domain.edges(0, tree.level[broken], tree.index[broken])
        self.broken: Floats = np.unique(edges[:, [0, -1]], axis=0)  # radii between which they lie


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
        self._record = self._batch.record(mesh.frame.bare, variables)
        self._scratch = aligned(thread_count(), *scratch_shape(variables.nvar, size))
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
        turn = (self._rings, self._slots, self._speeds, dt, extra)
        pools = (field.now, field.ghosts_for(self._mesh), self._scratch, field.next)
        shift_blocks(self._batch.count, self._record, *turn, *pools)
        field.swap()
