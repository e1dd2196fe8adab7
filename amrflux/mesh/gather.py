"""Kernels that assemble a block and its guard cells, as primitive variables.

Fields are stored without guards. A block's neighbourhood is copied into a work array just before
it is used, so guard cells cost neither memory nor a pass through it.
"""

from ..kernels import (
    DENS,
    EINT,
    ENER,
    GUARD,
    INV_LEVER,
    MOM,
    SCALARS,
    Blocks,
    Lanes,
    Rows,
    axes,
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
from ..kernels._rows import TABLE_SHIFT, copy_four, shifted
from ..kernels._vectors import LANES
from .domain import Floats, Ints
from .mesh import FIRST_GHOST
from .tree import MISSING, OUTSIDE

_OFFSET = (1 << TABLE_SHIFT) - 1  # keeps the half of a position that is a cell's offset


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
    for j in axes(blocks.nvel):
        q[MOM + j, i] = per_mass(blocks, geo, MOM + j, i, state[MOM + j, i], inverse)
    if blocks.has_energy:
        q[EINT, i] = state[EINT, i] * inverse
    for row in range(SCALARS, blocks.nvar):
        q[row, i] = state[row, i] * inverse


@inline
def strip(blocks: Blocks, way: int, axis: int) -> tuple[int, int]:
    """Along one axis: the first cell and the number of cells that lie in direction `way`."""
    towards = way // (1, 3, 9)[axis] % 3 - 1 if axis < blocks.ndim else 0
    if towards == 0:
        return 0, blocks.size[axis]
    return (-GUARD if towards < 0 else blocks.size[axis]), GUARD


@inline
def _copy_columns(blocks: Blocks, q: Rows, old: Rows, line: int, ny: int, wide: bool) -> None:
    """Copy eight cells, or four, from each of `ny` lines of every primitive variable."""
    step = blocks.step[1] & _OFFSET
    for row in range(blocks.sound):
        if is_primitive(blocks, row):
            to, at = q + row, old + row
            for _ in range(ny):
                if wide:
                    to[0, 0] = at[0, 0]
                else:
                    copy_four(to, at)
                to, at = shifted(to, step), shifted(at, line)


@inline
def _blend(blocks: Blocks, q: Rows, new: Rows, line: int, nx: int, ny: int, weight: float) -> None:
    for row in range(blocks.sound):
        if is_primitive(blocks, row):
            for j in range(ny):
                for i in range(nx):
                    to = j * blocks.step[1] + i
                    q[row, to] += weight * (new[row, j * line + i] - q[row, to])


@routine
def _copy_neighbour(blocks: Blocks, q: Rows, way: int, old: Rows, new: Rows, weight: float) -> None:
    """Copy the part of a block that another sees in direction `way`, `weight` of the way to new."""
    (x, nx), (y, ny), (z, nz) = strip(blocks, way, 0), strip(blocks, way, 1), strip(blocks, way, 2)
    size, width = blocks.size, LANES if nx >= LANES else GUARD
    line = (size[0] + LANES - 1) // LANES * LANES
    for k in range(nz):
        at = _wrapped(x, size[0]) + line * (
            _wrapped(y, size[1]) + size[1] * (_wrapped(z, size[2]) + k)
        )
        to = (blocks.origin + x + y * blocks.step[1] + (z + k) * blocks.step[2]) & _OFFSET
        for column in range(0, nx, width):
            i = min(column, nx - width)  # the last may overlap the one before
            _copy_columns(
                blocks, shifted(q, to + i), shifted(old, at + i), line, ny, width == LANES
            )
        if weight:
            _blend(blocks, singly(shifted(q, to)), singly(shifted(new, at)), line, nx, ny, weight)


@inline
def _wrapped(first: int, size: int) -> int:
    """Where a strip that starts at `first` starts in the neighbour that holds it."""
    return size + first if first < 0 else 0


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
