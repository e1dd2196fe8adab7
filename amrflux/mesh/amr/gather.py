"""Kernels that assemble a block and its guard cells, as primitive variables.

Fields are stored without guards. A block's neighbourhood is copied into a work array just before
it is used, so guard cells cost neither memory nor a pass through it.
"""

from ...jit.rows import NEXT_CELL, in_quads
from ...jit.vectors import LANES
from ...jit.walks import walk
from ...kernels import (
    DENS,
    MOM,
    Blocks,
    Lanes,
    Rows,
    geometry,
    inline,
    lanes,
    primitives,
    rows,
    threaded,
)
from ...kernels._blocks import has_trait
from ...kernels._indices import CARRIES
from ..geometry.domain import Floats, Ints
from ..mesh import FIRST_REMOTE
from ..tree import MISSING, OUTSIDE
from .boxes import COUNTS, FROM, QUAD, SOURCE, TO
from .conversion import copy_stored_rows, inverse_of, is_primitive, primitive, to_primitive


@inline
def block_rows(slot: int, own: Floats, remote: Floats) -> Rows:
    """The rows of a slot, whether it is this rank's or another's."""
    return rows(own, slot) if slot >= 0 else rows(remote, FIRST_REMOTE - slot)


@inline
def _blended(old: Rows, new: Rows, weight: float, row: int, at: int) -> Lanes:
    value = old[row, at]
    return value + weight * (new[row, at] - value) if weight else value


@inline
def _convert_box(
    blocks: Blocks, b: int, boxes: Ints, box: int, old: Rows, new: Rows, weight: float
) -> None:
    """Put a box of a stored block in the work array as primitives, `weight` of the way to new.

    It may write a few cells too many along x. If they are needed, a later box covers them.
    """
    size, step, paired = blocks.size, blocks.step, blocks.ndim > 1
    line = (size[0] + LANES - 1) // LANES * LANES
    q = in_quads(primitives(blocks, b), paired * step[1])
    geo = in_quads(geometry(blocks, b), paired * step[1])
    before, after = in_quads(old, paired * line), in_quads(new, paired * line)
    nx, ny = boxes[box, COUNTS], boxes[box, COUNTS + 1]
    nz = boxes[box, COUNTS + 2] if blocks.ndim > 2 else 1
    targets = walk((boxes[box, TO], nx, ny, nz, QUAD * NEXT_CELL, 2 * step[1], step[2]))
    sources = walk((boxes[box, FROM], nx, ny, nz, QUAD, 2 * line, line * size[1]))
    for i, at in zip(targets, sources):  # noqa: B905
        q[DENS, i] = dens = _blended(before, after, weight, DENS, at)
        inverse = 1 / dens
        for row in range(MOM, blocks.sound):
            if is_primitive(blocks, row):
                value = _blended(before, after, weight, row, at)
                q[row, i] = primitive(blocks, geo, row, i, value, inverse)
                if has_trait(blocks, row, CARRIES):
                    inverse = inverse_of(value)


@threaded
def gather(
    b: int,
    thread: int,
    blocks: Blocks,
    sources: Ints,
    spans: Ints,
    boxes: Ints,
    now: Floats,
    later: Floats,
    remote: Floats,
    progress: Floats,
) -> None:
    """Fill the `boxes` of a work array from `spans[b, 0]` up to `spans[b, 1]`.

    `sources` has the slots of the blocks that they lie in, which are of the work array's level.
    `progress` is empty unless the levels step apart.
    """
    for box in range(spans[b, 0], spans[b, 1]):
        slot = sources[b, boxes[box, SOURCE]]
        if slot != MISSING and slot != OUTSIDE:
            old, new = block_rows(slot, now, remote), rows(later, max(slot, 0))
            weight = progress[slot] if len(progress) and slot >= 0 else 0.0
            _convert_box(blocks, b, boxes, box, old, new, weight)


@threaded
def load(b: int, thread: int, blocks: Blocks, slots: Ints, pool: Floats) -> None:
    """Put stored blocks in the work array as primitives."""
    q, geo, state = primitives(blocks, b), geometry(blocks, b), rows(pool, slots[b])
    for i in lanes(blocks, 0):
        to_primitive(blocks, geo, state, q, i)
        copy_stored_rows(blocks, state, q, i)
