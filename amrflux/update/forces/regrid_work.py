"""The work that potentials do when a regrid moves mass within a parent cell."""

import numpy as np

from ...api.points import Points
from ...kernels import DENS, ENER
from ...mesh.geometry.domain import Floats, Ints
from ...mesh.geometry.measures import AxisCells, along, cell_volumes
from ...mesh.mesh import Mesh
from .potentials import Potentials


def _family_means(values: Floats, weights: Floats, ndim: int) -> Floats:
    """For each cell, the weighted mean over all the cells that have its parent cell."""
    sums = np.stack([values * weights, weights])
    for axis in range(-1, -1 - ndim, -1):
        sums = sums + sums.take(np.arange(sums.shape[axis]) ^ 1, axis)
    return np.asarray(sums[0] / sums[1])


def _fixed_drops(potentials: Potentials, mesh: Mesh, nodes: Ints) -> Floats:
    """The fixed Φ at the centroids of some blocks' cells, less that at their parent cells'."""
    domain, level, index = mesh.domain, mesh.tree.level[nodes], mesh.tree.index[nodes]
    fine = [AxisCells.of_blocks(domain, a, level, index) for a in range(domain.ndim)]
    coarse = [AxisCells(domain, c.axis, c.cells // 2, c.count // 2) for c in fine]
    own, parents = (
        potentials.at(Points.at(domain, [along(c.axis, c.centroid) for c in cells]))
        for cells in (fine, coarse)
    )
    return own - parents


def add_regrid_work(
    potentials: Potentials, mesh: Mesh, nodes: Ints, pool: Floats, sign: float
) -> Floats:
    """Give some leaves the energy that moving their mass to their parents' centroids releases.

    `sign` is +1 for leaves that are about to merge, and −1 for new ones. A family of cells shares
    the energy by mass. Returns each block's part of it that is not from the fixed potential.
    """
    if not len(nodes):
        return np.zeros(0)
    state, slots, ndim = mesh.context.bare.interior(pool), mesh.slot[nodes], mesh.domain.ndim
    volumes = cell_volumes(mesh.domain, mesh.tree.level[nodes], mesh.tree.index[nodes])
    dens, other = state[slots, DENS], np.zeros(())
    if (row := potentials.stored_rows[0]) >= 0:
        other = state[slots, row] - _family_means(state[slots, row], volumes, ndim)
    mass, drops = dens * volumes, _fixed_drops(potentials, mesh, nodes) + other
    state[slots, ENER] += sign * dens * _family_means(drops, mass, ndim)
    return np.asarray(sign * np.ascontiguousarray(mass * other).reshape(len(nodes), -1).sum(axis=1))
