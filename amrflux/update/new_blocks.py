"""Stores the blocks that a regrid has prolonged, so that each family keeps its parent's totals."""

from ..jit.walks import walk
from ..kernels import (
    DENS,
    EINT,
    ENER,
    INV_LEVER,
    LEVER,
    MOM,
    VOLUME,
    Blocks,
    Rows,
    geometry,
    in_use,
    inline,
    primitives,
    routine,
    rows,
    singly,
    threaded,
)
from ..kernels._blocks import component, has_trait
from ..kernels._indices import CARRIES, PER_MASS
from ..mesh.amr.conversion import conserved
from ..mesh.amr.gather import block_rows
from ..mesh.amr.prolong import child_corner, child_step
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.mesh import Batch, Mesh

_UNIFORM = -1  # stands for a row of ones


@inline
def _family_sum(blocks: Blocks, state: Rows, geo: Rows, row: int, weight: int, i: int) -> float:
    """Σ state × volume over the children at `i`, times a lever if `weight` names one.

    Summed in pairs, so that mirror images give the same bits.
    """
    total = plane = line = 0.0
    for part in range(1 << blocks.ndim):
        at = i + child_step(blocks, part)
        value = 1.0 if row == _UNIFORM else state[row, at]
        line += value * geo[VOLUME, at] * (geo[weight, at] if weight else 1.0)
        if part & 1:
            plane, line = plane + line, 0.0
        if part & 3 == 3:
            total, plane = total + plane, 0.0
    return total + plane


@routine
def _match_vector(
    blocks: Blocks,
    state: Rows,
    geo: Rows,
    i: int,
    row: int,
    carrier: int,
    total: float,
    rigid: bool,
) -> None:
    """Add the same to one component of a vector in each child, so that they hold `total`.

    If `rigid`, they all get the same.
    """
    lever, carried = LEVER + component(blocks, row), has_trait(blocks, row, PER_MASS)
    have = 0.0 if rigid else _family_sum(blocks, state, geo, row, 0, i)
    inertia = _family_sum(blocks, state, geo, carrier if carried else _UNIFORM, lever, i)
    shift = (total - have) / inertia if inertia > 0 else 0.0
    for part in range(1 << blocks.ndim):
        cell = i + child_step(blocks, part)
        kept = 0.0 if rigid else state[row, cell]
        state[row, cell] = (
            kept + shift * (state[carrier, cell] if carried else 1.0) * geo[lever, cell]
        )


@routine
def _match_parent(
    blocks: Blocks,
    state: Rows,
    geo: Rows,
    i: int,
    parent: Rows,
    at: int,
    volume: float,
    rigid: bool,
) -> bool:
    """Shift the children's velocities, or make them `rigid`, to give the parent's momenta.

    Motion within the parent cell is then paid for with heat. Returns whether most heat is left.
    """
    for row in range(MOM, MOM + blocks.nvel):
        _match_vector(blocks, state, geo, i, row, DENS, parent[row, at] * volume, rigid)
    if not blocks.has_energy:
        return True
    for part in range(1 << blocks.ndim):
        cell, twice = i + child_step(blocks, part), 0.0
        for j in range(blocks.nvel):
            momentum = state[MOM + j, cell] * geo[INV_LEVER + j, cell]
            twice += momentum * momentum
        state[ENER, cell] = 0.5 * twice / state[DENS, cell]
    heat = parent[ENER, at] * volume - _family_sum(blocks, state, geo, ENER, 0, i)
    left = heat / _family_sum(blocks, state, geo, EINT, 0, i)
    for part in range(1 << blocks.ndim):
        cell = i + child_step(blocks, part)
        state[ENER, cell] += left * state[EINT, cell]
    return left > 0.5


@threaded
def _store(
    b: int,
    thread: int,
    guarded: Blocks,
    blocks: Blocks,
    kin: Ints,
    slots: Ints,
    now: Floats,
    remote: Floats,
    cold: float,
) -> None:
    """Store prolonged blocks as conserved variables whose totals are their parents'.

    `kin` gives the slot of each block's parent, and which child it is. Gas whose heat is less than
    `cold` times its total energy keeps its slopes whatever they cost: it has its own `eint`.
    """
    q, geo = singly(primitives(guarded, b)), singly(geometry(blocks, b))
    state, parent = singly(rows(now, slots[b])), singly(block_rows(kin[b, 0], now, remote))
    size, step, wide = blocks.size, blocks.step, guarded.step
    carrier = DENS
    for row in range(blocks.sound):
        if row == ENER or not in_use(blocks, row):
            continue
        cells = walk((blocks.origin, size[0], size[1], size[2], step[0], step[1], step[2]))
        padded = walk((guarded.origin, size[0], size[1], size[2], wide[0], wide[1], wide[2]))
        for i, at in zip(cells, padded):  # noqa: B905
            state[row, i] = conserved(blocks, geo, row, i, q[row, at], q[carrier, at])
        carrier = row if has_trait(blocks, row, CARRIES) else carrier
    corner = blocks.origin + child_corner(blocks, kin[b, 1])
    nx, ny, nz = size[0] // 2, max(size[1] // 2, 1), max(size[2] // 2, 1)
    for offset in walk((0, nx, ny, nz, step[0], step[1], step[2])):
        i, at = blocks.origin + 2 * offset, corner + offset
        volume = _family_sum(blocks, state, geo, DENS, 0, i) / parent[DENS, at]
        affordable = _match_parent(blocks, state, geo, i, parent, at, volume, False)
        if not affordable and parent[EINT, at] > cold * parent[ENER, at]:
            _match_parent(blocks, state, geo, i, parent, at, volume, True)
        for row in range(blocks.first_density, blocks.sound):
            if has_trait(blocks, row, CARRIES):
                carrier = row
            elif component(blocks, row) >= 0:
                _match_vector(blocks, state, geo, i, row, carrier, parent[row, at] * volume, False)


def store_children(
    field: Field, mesh: Mesh, batch: Batch, guarded: Blocks, kin: Ints, cold: float
) -> None:
    """A `Store` for `carry_over`."""
    bare, pools = (
        batch.record(mesh.context.bare, field.variables),
        (field.now, field.remote_for(mesh)),
    )
    _store(batch.count, guarded, bare, kin, batch.slots, *pools, cold)
