"""Keeps the heat of a thin disc through a regrid.

A cell's kinetic energy is that of its mean motion, so a parent and its children differ by the
energy of the shear within the parent. In a thin disc that is a large part of the heat, and keeping
total energy would leave each new block too hot or too cold.
"""

import numpy as np

from ..kernels import (
    COLUMN,
    DENS,
    EINT,
    ENER,
    INV_LEVER,
    MOM,
    VOLUME,
    Blocks,
    axes,
    geometry,
    lane_sum,
    lanes,
    rows,
    splat,
    threaded,
    where,
)
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.mesh import Batch

THIN = 0.1  # internal over kinetic energy, below which gas about a central mass is a thin disc
_ROUNDING = 1e-14  # of the total energy; cells that the regrid did not touch keep their bits


@threaded
def _follow_heat(
    b: int, thread: int, blocks: Blocks, slots: Ints, pool: Floats, added: Floats
) -> None:
    state, geo, gained = rows(pool, slots[b]), geometry(blocks, b), splat(0.0)
    for i in lanes(blocks, 0):
        square = splat(0.0)
        for j in axes(blocks.nvel):
            momentum = state[MOM + j, i] * geo[INV_LEVER + j, i]
            square += momentum * momentum
        kinetic, heat, total = 0.5 * square / state[DENS, i], state[EINT, i], state[ENER, i]
        change = (heat + kinetic) - total
        follows = (geo[COLUMN, i] < blocks.size[0]) & (heat < THIN * kinetic)
        follows &= abs(change) > _ROUNDING * total
        state[ENER, i] = where(follows, heat + kinetic, total)
        gained += where(follows, change * geo[VOLUME, i], 0.0)
    added[b] = lane_sum(gained)


def keep_heat(field: Field, leaves: Batch) -> Floats:
    """Make total energy follow internal energy in a thin disc. Returns what each leaf gained."""
    added, pool = np.zeros(leaves.count), field.edit()
    if leaves.count:
        record = leaves.record(leaves.context.bare, field.variables)
        _follow_heat(leaves.count, record, leaves.slots, pool, added)
    return added
