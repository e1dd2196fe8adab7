"""Guard cells in which a disc goes on beyond the domain, with its rotation and its slopes."""

import math
from collections.abc import Callable

import numpy as np

from ..kernels import (
    DENS,
    EINT,
    GUARD,
    VEL,
    WALL,
    Blocks,
    Rows,
    inline,
    primitives,
    routine,
    singly,
    threaded,
    touches,
)
from ..kernels._indices import OPEN, OUTFLOW
from ..mesh.geometry.domain import Domain, Floats, Ints
from ..mesh.mesh import Batch
from .walls import fill_side

# Each line of cells that crosses a side has a table. A column is a step outward from one cell to
# the next: INSIDE steps up to the last cell, then one to each guard.
INSIDE = 3
DENSITY, HEAT, ROTATION = range(3)  # the ratios of the two cells' values, in the initial disc
ORBITS = 3  # the ratio of their orbital speeds
DRIFT = 4  # the logarithm of the ratio of their radial speeds, in a steady flow
STRETCH = 5  # the step in ln r, z or θ, over the sum of those inside
FALL = 6  # the same for a fall in density; see `_fall`
LAST = 7  # these numbers, of the last cell:
FIRST_DENSITY, FIRST_HEAT = range(2)
FASTEST = 2  # the greatest speed of inflow
SPAN = 3  # the sum of the steps inside
TABLE_SHAPE = (8, INSIDE + GUARD)

_LEAST_RATIO = 0.1  # that a fall may leave of a guard's density, from one guard to the next


def line_axis(domain: Domain, axis: int) -> int:
    """The axis along which the lines that cross a side differ: the one that is not φ."""
    return 3 - axis - domain.azimuth


@inline
def _rise(q: Rows, row: int, edge: int, outward: int) -> float:
    """The rise of a variable's logarithm over the last cells; 0 if it changes sign.

    A slope from two cells alone would amplify epicycles in a cold viscous disc.
    """
    ratio = q[row, edge] / q[row, edge - INSIDE * outward]
    return math.log(ratio) if 0 < ratio < math.inf else 0.0


@inline
def _first_rise(table: Floats, line: int, of: int) -> float:
    """The same in the initial disc."""
    return math.log(table[line, of, 0] * table[line, of, 1] * table[line, of, 2])


@inline
def _fall(q: Rows, edge: int, outward: int, table: Floats, line: int) -> float:
    """How much more steeply than at the start the density falls towards the side; not positive.

    Such a fall, the flank of a ring or a gap, is continued. A rise is not: it would feed itself.
    """
    rise = _rise(q, DENS, edge, outward)
    return min(max(rise, rise - _first_rise(table, line, DENSITY)), 0.0)


@inline
def _follow(
    q: Rows,
    edge: int,
    outward: int,
    reach: int,
    table: Floats,
    line: int,
    fall: float,
    enters: bool,
) -> None:
    """Go on with the initial slope of the density, and any fall. Gas that enters is no denser
    than the last cell, or than it would have been at the start."""
    dens, first = q[DENS, edge], table[line, LAST, FIRST_DENSITY]
    for n in range(INSIDE, INSIDE + reach):
        dens *= table[line, DENSITY, n] * max(math.exp(table[line, FALL, n] * fall), _LEAST_RATIO)
        first *= table[line, DENSITY, n]
        most = max(q[DENS, edge], first) if enters else math.inf
        q[DENS, edge + (n - INSIDE + 1) * outward] = min(dens, most)


@inline
def _rotate(
    q: Rows, row: int, edge: int, outward: int, reach: int, table: Floats, line: int
) -> None:
    """Go on with the present shear, held between the initial shear and that of the orbits."""
    value, change = q[row, edge], _rise(q, row, edge, outward) - _first_rise(table, line, ROTATION)
    for n in range(INSIDE, INSIDE + reach):
        first, orbits = table[line, ROTATION, n], table[line, ORBITS, n]
        ratio = first * math.exp(table[line, STRETCH, n] * change)
        value *= min(max(ratio, min(first, orbits)), max(first, orbits))
        q[row, edge + (n - INSIDE + 1) * outward] = value


@inline
def _drift(
    q: Rows,
    row: int,
    edge: int,
    outward: int,
    table: Floats,
    line: int,
    fall: float,
    factor: float,
    most: float,
) -> None:
    """Go on as in a steady flow with `factor` times the velocity across the side, up to `most`.

    A viscous drift is ∝ (1/2 + s) ν / r, so it is flatter where the density falls with a slope s.
    """
    value, share = factor * q[row, edge], 1 / (1 - 2 * fall / table[line, LAST, SPAN])
    for n in range(INSIDE, INSIDE + GUARD):
        value *= math.exp(share * table[line, DRIFT, n])
        q[row, edge + (n - INSIDE + 1) * outward] = min(max(value, -most), most)


@inline
def _warm(q: Rows, edge: int, outward: int, table: Floats, line: int, enters: bool) -> None:
    """Go on with the initial slope of the heat. Gas that enters is no hotter than the last cell,
    or than it would have been at the start."""
    growth = 1.0
    for n in range(INSIDE, INSIDE + GUARD):
        growth *= table[line, HEAT, n]
        heat, most = growth * q[EINT, edge], growth * table[line, LAST, FIRST_HEAT]
        if enters:
            heat = min(heat, max(q[EINT, edge], most))
        q[EINT, edge + (n - INSIDE + 1) * outward] = heat


@routine
def _continue_disc(
    blocks: Blocks, b: int, axis: int, upper: int, reach: int, table: Floats, first: int
) -> None:
    """Overwrite `reach` layers of one side's guards. Its lines' tables start at `first`."""
    q, kind, phi = singly(primitives(blocks, b)), touches(blocks, b, axis, upper), blocks.azimuth
    sign, across = 2 * upper - 1, 3 - axis - phi
    outward = sign * blocks.step[axis]
    corner = blocks.origin + upper * (blocks.size[axis] - 1) * blocks.step[axis]
    beside, around = reach * (across < blocks.ndim), reach * (phi < blocks.ndim)
    for n in range(-beside, blocks.size[across] + beside):
        line = first + GUARD + n
        for k in range(-around, blocks.size[phi] + around):
            edge = corner + n * blocks.step[across] + k * blocks.step[phi]
            if phi < blocks.nvel:
                _rotate(q, VEL + phi, edge, outward, reach, table, line)
            fall, most, back = _fall(q, edge, outward, table, line), math.inf, 1.0
            inward = axis < blocks.nvel and sign * q[VEL + axis, edge] < 0
            enters = inward and kind == OUTFLOW
            if enters:
                # Gas takes its state from the cell that it feeds, so inflow could run away. The
                # side closes as that cell gets denser than it began: the face has this share of
                # its velocity.
                share = min(table[line, LAST, FIRST_DENSITY] / q[DENS, edge], 1.0)
                fall, most, back = (1 - share) * fall, table[line, LAST, FASTEST], 2 * share - 1
            _follow(q, edge, outward, reach, table, line, fall, enters)
            if kind >= WALL:  # its mirrored heat and velocity let nothing through
                continue
            if axis < blocks.nvel and (enters or not inward):
                _drift(q, VEL + axis, edge, outward, table, line, fall, back, most)
            if blocks.has_energy:
                _warm(q, edge, outward, table, line, enters)


@threaded
def _fill(
    b: int,
    thread: int,
    blocks: Blocks,
    rotation_slope: float,
    walls_only: bool,
    firsts: Ints,
    table: Floats,
) -> None:
    reach = 1 if walls_only else GUARD
    for side in range(2 * blocks.ndim):
        axis, upper = side // 2, side % 2
        kind = touches(blocks, b, axis, upper)
        if kind >= WALL or (kind != OPEN and not walls_only):
            fill_side(blocks, b, axis, upper, reach, rotation_slope)
            if firsts[b, side] >= 0:
                _continue_disc(blocks, b, axis, upper, reach, table, firsts[b, side])


class DiscSides:
    """Fills all the sides of a domain of which some continue a disc.

    `tables(side, level, index)` gives the tables of the lines of one block and of its guards,
    where `index` is the block's place along `line_axis`.
    """

    def __init__(self, sides: list[int], tables: Callable[[int, int, int], Floats]) -> None:
        self._sides, self._tables = sides, tables

    def fill(
        self, batch: Batch, blocks: Blocks, rotation_slope: float, walls_only: bool = False
    ) -> None:
        """As `fill_boundaries`; or with `walls_only`, as `mirror_walls`."""
        if "disc sides" not in batch.memo:
            batch.memo["disc sides"] = self._gathered(batch)
        _fill(batch.count, blocks, rotation_slope, walls_only, *batch.memo["disc sides"])

    def _gathered(self, batch: Batch) -> tuple[Ints, Floats]:
        """Where each side of each block starts among the batch's tables, or −1; and those."""
        firsts, parts = np.full((batch.count, 6), -1), [np.ones((1, *TABLE_SHAPE))]
        for side in self._sides:
            which = np.flatnonzero(batch.facts[:, 1 + side])
            place = batch.index[which, line_axis(batch.context.domain, side // 2)]
            keys = np.column_stack([batch.level[which], place])
            for key in np.unique(keys, axis=0):
                firsts[which[(keys == key).all(axis=1)], side] = sum(map(len, parts))
                parts.append(self._tables(side, *key.tolist()))
        return firsts, np.concatenate(parts)
