"""The rings of leaves around the axis."""

import numpy as np

from .geometry.domain import Floats, Ints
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
