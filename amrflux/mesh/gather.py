"""Kernels that assemble a block and its guard cells, as primitive variables.

Fields are stored without guards. A block's neighbourhood is copied into a work array just before
it is used, so guard cells cost neither memory nor a pass through it.
"""

from ..kernels import (
    DENS,
    ENER,
    GUARD,
    INV_LEVER,
    MOM,
    Blocks,
    Lanes,
    Rows,
    geometry,
    in_use,
    inline,
    lanes,
    primitives,
    routine,
    rows,
    singly,
    threaded,
)
from ..kernels._vectors import LANES
from .domain import Floats, Ints
from .mesh import FIRST_GHOST
from .tree import MISSING, OUTSIDE


@inline
def block_rows(slot: int, own: Floats, ghosts: Floats) -> Rows:
    """The rows of a slot, whether it is this rank's or a ghost."""
    return rows(own, slot) if slot >= 0 else rows(ghosts, FIRST_GHOST - slot)


@inline
def is_primitive(blocks: Blocks, row: int) -> bool:
    """Whether a row holds an independent primitive variable; total energy is not one."""
    return row != ENER and in_use(blocks, row)


@inline
def per_mass(blocks: Blocks, geo: Rows, row: int, i: int, value: Lanes, inverse: Lanes) -> Lanes:
    """The primitive variable of a conserved one, given the inverse of the density."""
    if blocks.curved and row <= blocks.nvel:
        return value * inverse * geo[INV_LEVER + row - MOM, i]
    return value * inverse


@inline
def to_primitive(blocks: Blocks, geo: Rows, state: Rows, q: Rows, i: int) -> None:
    dens = state[DENS, i]
    inverse = 1 / dens
    q[DENS, i] = dens
    for row in range(MOM, blocks.nvar):
        if is_primitive(blocks, row):
            q[row, i] = per_mass(blocks, geo, row, i, state[row, i], inverse)


@inline
def strip(blocks: Blocks, way: int, axis: int) -> tuple[int, int]:
    """Along one axis: the first cell and the number of cells that lie in direction `way`."""
    towards = way // (1, 3, 9)[axis] % 3 - 1 if axis < blocks.ndim else 0
    if towards == 0:
        return 0, blocks.size[axis]
    return (-GUARD if towards < 0 else blocks.size[axis]), GUARD


@inline
def _copy_line(q: Rows, to: int, old: Rows, at: int, count: int) -> None:
    whole = count // LANES * LANES
    for cell in range(0, whole, LANES):
        q[0, to + cell] = old[0, at + cell]
    for cell in range(whole, count, 2):  # blocks have even sizes
        singly(q)[0, to + cell] = singly(old)[0, at + cell]
        singly(q)[0, to + cell + 1] = singly(old)[0, at + cell + 1]


@inline
def _blend_line(q: Rows, to: int, new: Rows, at: int, count: int, weight: float) -> None:
    for cell in range(count):
        old = singly(q)[0, to + cell]
        singly(q)[0, to + cell] = old + weight * (singly(new)[0, at + cell] - old)


@routine
def _copy_neighbour(blocks: Blocks, q: Rows, way: int, old: Rows, new: Rows, weight: float) -> None:
    """Copy the part of a block that another sees in direction `way`, `weight` of the way to new."""
    (x, nx), (y, ny), (z, nz) = strip(blocks, way, 0), strip(blocks, way, 1), strip(blocks, way, 2)
    size, step_y, step_z = blocks.size, blocks.step[1], blocks.step[2]
    line = (size[0] + LANES - 1) // LANES * LANES
    plane = line * size[1]
    source = x % size[0] + y % size[1] * line + z % size[2] * plane
    target = blocks.origin + x + y * step_y + z * step_z
    for row in range(blocks.sound):
        if is_primitive(blocks, row):
            for k in range(nz):
                for j in range(ny):
                    at, to = source + j * line + k * plane, target + j * step_y + k * step_z
                    _copy_line(q + row, to, old + row, at, nx)
                    if weight:
                        _blend_line(q + row, to, new + row, at, nx, weight)


@threaded
def gather(
    b: int,
    thread: int,
    blocks: Blocks,
    sources: Ints,
    now: Floats,
    later: Floats,
    ghosts: Floats,
    progress: Floats,
) -> None:
    """Fill a work array from a block and from its neighbours of the same level."""
    q, geo = primitives(blocks, b), geometry(blocks, b)
    for way in range(sources.shape[1]):
        slot = sources[b, way]
        if slot != MISSING and slot != OUTSIDE:
            old, new = block_rows(slot, now, ghosts), rows(later, max(slot, 0))
            _copy_neighbour(blocks, q, way, old, new, progress[slot] if slot >= 0 else 0.0)
    for i in lanes(blocks, GUARD):
        to_primitive(blocks, geo, q, q, i)
