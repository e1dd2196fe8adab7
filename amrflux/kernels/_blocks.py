"""The record that describes a batch of blocks to a kernel, and the walks over its cells."""

from typing import Any, TypeAlias

import numpy as np

from ..jit.records import frozen, live
from ..jit.rows import NEXT_CELL, NEXT_LANES, bounded, rows, rows_at, shifted, singly, table_at
from ..jit.threads import inline
from ..jit.vectors import LANES, lane, splat
from ..jit.walks import box_of, walk
from ._indices import AREA, CURVATURE, EINT, GUARD, SCALARS, TABLE_ROWS, WALL, WALL_SHIFT

# Annotations for the values that exist only inside kernels.
Blocks: TypeAlias = Any
Rows: TypeAlias = Any
Lanes: TypeAlias = Any

MOST_GROUPS = 8  # of species
MOST_DENSITY_ROWS = 128 - SCALARS - 2
BLOCKS = np.dtype(
    [
        ("ndim", "i8"),
        ("size", "i8", (3,)),  # cells in a block
        ("step", "i8", (3,)),  # adding one to a position moves it a cell along that axis
        ("origin", "i8"),  # position of the first cell that is not a guard
        ("length", "i8"),  # of a row
        ("curved", "?"),  # false on a Cartesian mesh
        ("flared", "i8"),  # areas grow along the axes below this number
        ("azimuth", "i8"),  # the axis of φ, or −1
        ("nvel", "i8"),  # velocity components in use
        ("has_energy", "?"),
        ("nvar", "i8"),  # rows up to the last scalar
        ("sound", "i8"),  # the row of the sound speed, after all the variables
        ("first_density", "i8"),  # the units' own densities come last, after their stored fields
        ("traits", "u1", (SCALARS + 2 + MOST_DENSITY_ROWS,)),  # see `traits`
        ("groups", "i8"),  # of species
        ("group_rows", "i8", (2 * MOST_GROUPS,)),  # where each starts and ends
        ("table_length", "i8"),
        ("_skipped", "i8"),  # cells of a row before this slab of the block
        ("_cuts", "i8"),  # a bit for each side of a slab that lies within the block
        ("_held", "i8"),  # blocks in the work array
        ("_data", "i8"),  # the rest are addresses
        ("_tables", "i8"),
        ("_facts", "i8"),
    ],
    align=True,
)
_MOST_SLABS = 32
FACTS = 7  # for each block: its entry in the tables, and what its six sides touch


@inline
def _fact(blocks: Blocks, block: int, number: int) -> int:
    return int(singly(rows_at(live(blocks, "_facts"), FACTS))[block, number])


@inline
def primitives(blocks: Blocks, block: int) -> Rows:
    """The primitive variables of one block."""
    length, place = blocks.length, np.uint32(block) % np.uint32(live(blocks, "_held"))
    address = live(blocks, "_data") + 8 * np.int64(place) * (blocks.sound + 1) * length
    return bounded(rows_at(address, length), blocks.sound + 1, blocks._skipped)


@inline
def slab_rows(blocks: Blocks, array: Any, block: int) -> Rows:
    """As `rows`, for a record from `slabs`."""
    return shifted(rows(array, block), live(blocks, "_skipped"))


def slabs(blocks: Blocks, planes: int) -> list[Blocks]:
    """Records that each pass some planes in z for a whole block, so that scratch stays in cache.

    A very deep block gets thicker slabs, so that a chain has room for a call on each.
    """
    depth, plane = int(blocks["size"][2]), int(blocks["step"][2])
    planes = max(planes, -(-depth // _MOST_SLABS))
    starts = np.arange(0, depth, planes)
    parts = np.frombuffer(bytearray(blocks.tobytes() * len(starts)), BLOCKS)
    parts["size"][:, 2] = np.minimum(planes, depth - starts)
    parts["_skipped"] = starts * plane
    parts["_data"] += 8 * parts["_skipped"]
    parts["_cuts"] = (starts > 0) << 4 | (starts + planes < depth) << 5
    return list(frozen(parts))


@inline
def geometry(blocks: Blocks, block: int) -> Rows:
    """The geometry table of one block."""
    length = blocks.table_length
    address = live(blocks, "_tables") + 8 * _fact(blocks, block, 0) * TABLE_ROWS * length
    return bounded(table_at(address, length), TABLE_ROWS, 0)


@inline
def touches(blocks: Blocks, block: int, axis: int, upper: int) -> int:
    """What is beyond the lower (0) or upper (1) side of a block: OPEN, WALL, ..."""
    side = 2 * axis + upper
    return 0 if live(blocks, "_cuts") >> side & 1 else _fact(blocks, block, 1 + side)


@inline
def meets(blocks: Blocks, block: int, axis: int, upper: int, row: int) -> int:
    """As `touches`, for a variable to which a wall may be open. An axis never is."""
    kind, own = touches(blocks, block, axis, upper), traits(blocks, row) >> WALL_SHIFT
    if kind < WALL or not own:
        return kind
    face = blocks.origin + upper * blocks.size[axis] * blocks.step[axis]
    return own if singly(geometry(blocks, block))[AREA + axis, face] else WALL


@inline
def in_use(blocks: Blocks, row: int) -> bool:
    """Whether this run has the variable in one of the first `nvar` rows."""
    return row <= blocks.nvel or row >= SCALARS or (row >= EINT and blocks.has_energy)


@inline
def traits(blocks: Blocks, row: int) -> Any:
    """PER_MASS, CARRIES, ... of a row. The scalars share one entry, and so do the stored fields."""
    if row >= blocks.first_density:
        return np.int64(blocks.traits[SCALARS + 2 + row - blocks.first_density])
    return np.int64(blocks.traits[min(row, SCALARS) + (row >= blocks.nvar)])


@inline
def has_trait(blocks: Blocks, row: int, trait: int) -> bool:
    return traits(blocks, row) & trait != 0


@inline
def component(blocks: Blocks, row: int) -> int:
    """Which component of a vector a row holds; −1 if it holds a scalar."""
    return (traits(blocks, row) & 3) - 1


@inline
def term_row(blocks: Blocks, row: int, part: int) -> int:
    """Where `terms` has a variable's flux across the axis `part`; or its source, for `ndim`."""
    if row < blocks.nvar:
        return part * blocks.nvar + row
    count = blocks.sound - blocks.first_density
    return (blocks.ndim + 1) * blocks.nvar + part * count + row - blocks.first_density


@inline
def group_end(blocks: Blocks, row: int) -> int:
    """The row after the group of species that starts at `row`; the next, if none starts there."""
    for group in range(blocks.groups):
        if blocks.group_rows[2 * group] == row:
            return blocks.group_rows[2 * group + 1]
    return row + 1


@inline
def _margins(blocks: Blocks, margin: int, axis: int, extra: int) -> tuple[int, int, int]:
    return (
        margin + extra * (axis == 0),
        (margin + extra * (axis == 1)) * (blocks.ndim > 1),
        (margin + extra * (axis == 2)) * (blocks.ndim > 2),
    )


@inline
def _box(blocks: Blocks, below: Any, above: Any) -> Any:
    """The first position and the counts of cells of a block that is widened on each side."""
    x, y, z = below
    return (
        blocks.origin - x * NEXT_CELL - y * blocks.step[1] - z * blocks.step[2],
        x + blocks.size[0] + above[0],
        y + blocks.size[1] + above[1],
        z + blocks.size[2] + above[2],
    )


@inline
def lanes_between(blocks: Blocks, below: Any, above: Any) -> Any:
    """As `lanes`, with three margins below the block and three above; 0 for an axis it lacks."""
    first, nx, ny, nz = _box(blocks, below, above)
    if nx != blocks.size[0]:  # start with the row, where vectors are aligned
        first, nx = first - (GUARD - below[0]) * NEXT_CELL, nx + GUARD - below[0]
    return walk(
        (first, (nx + LANES - 1) // LANES, ny, nz, NEXT_LANES, blocks.step[1], blocks.step[2])
    )


@inline
def lanes_along(blocks: Blocks, margin: int, axis: int, below: int, above: int) -> Any:
    """As `lanes`, reaching `below` and `above` cells further along one axis."""
    return lanes_between(
        blocks, _margins(blocks, margin, axis, below), _margins(blocks, margin, axis, above)
    )


@inline
def lanes(blocks: Blocks, margin: int) -> Any:
    """Positions, eight cells apart, that cover a block and `margin` guard cells around it.

    They may cover more along x. Those lanes compute rubbish, which nothing may use.
    """
    return lanes_along(blocks, margin, 0, 0, 0)


@inline
def side_faces(blocks: Blocks, margin: int, axis: int, upper: int) -> Any:
    """The position of each face on one side of a block, for rows read `singly`."""
    size = blocks.size[axis]
    below = _margins(blocks, margin, axis, -margin - upper * size)
    above = _margins(blocks, margin, axis, 1 - margin - size + upper * size)
    first, nx, ny, nz = _box(blocks, below, above)
    return walk((first, nx, ny, nz, NEXT_CELL, blocks.step[1], blocks.step[2]))


@inline
def in_plane(blocks: Blocks, z: int, positions: Any) -> Any:
    """Those of a walk's positions that lie in the plane z, if any. In 1-D and 2-D, all of them.

    The block's own planes are numbered from 0.
    """
    first, nx, ny, nz, step_x, step_y, step_z = box_of(positions)
    if blocks.ndim == 3:
        corner = blocks.origin - GUARD * (NEXT_CELL + step_y + step_z)
        skipped = z + GUARD - np.uint32(first - corner) // np.uint32(step_z)
        first += skipped * step_z
        if not 0 <= skipped < nz:
            nx, ny = 0, 1
    return walk((first, nx, ny, 1, step_x, step_y, step_z))


@inline
def lane_sum(value: Lanes) -> float:
    """The sum of the lanes, in a fixed order."""
    total = 0.0
    for number in range(LANES):
        total += lane(value, number)
    return total


@inline
def lane_max(value: Lanes) -> float:
    """The largest of the lanes."""
    largest = lane(value, 0)
    for number in range(1, LANES):
        largest = max(largest, lane(value, number))
    return largest


@inline
def centrifugal(blocks: Blocks, geo: Rows, j: int, i: int, second: Lanes, third: Lanes) -> Lanes:
    """On a curved mesh, the acceleration along axis j from motion along axes 1 and 2."""
    force = splat(0.0)
    if j == 0 and blocks.nvel > 1:
        force = second * second * geo[CURVATURE, i]
    if j < 2 and blocks.nvel > 2:
        force += third * third * geo[CURVATURE + j + 1, i]
    return force
