"""Kernels that add the planets' forces, and sum what those give the gas.

Vectors in the midplane are (x, y) along the mesh's own φ = 0 and φ = 90°.
"""

import numpy as np

from amrflux import Cells, Floats
from amrflux.kernels import (
    COLUMN,
    DENS,
    LEVER,
    VOLUME,
    Blocks,
    Lanes,
    Rows,
    fma,
    geometry,
    inline,
    lane_sum,
    lanes,
    pattern,
    primitives,
    rows,
    splat,
    sqrt,
    threaded,
    where,
)

Pair = tuple[float, float]
_RADIUS, _HEIGHT, _OUT, _UP, _OUT_ACROSS, _UP_ACROSS, _STAR = range(7)
_OUTWARD, _ALONG, SCRATCH_ROWS = range(3)
# A body's `numbers`. The turn from the mesh to the inertial frame is times the weight.
_TURN, _PLACE, _RECOIL, _GM, _SOFTENING, _WEIGHT, NUMBERS = 0, 2, 4, 6, 7, 8, 9


def numbers_of(
    turn: complex, place: complex, recoil: complex, gm: float, softening: float, weight: float
) -> list[float]:
    """What the kernels need of a body, whose `place` and `recoil` are inertial."""
    vectors = (weight * turn, place / turn, recoil / turn)
    return [*(part for z in vectors for part in (z.real, z.imag)), gm, softening, weight]


def places(cells: Cells) -> tuple[Floats, Floats]:
    """Patterns of cos φ and sin φ, and of what does not depend on φ."""

    def meridional() -> list[Floats | float]:
        radius, height = cells.cylindrical_radius, cells.z
        turn: list[Floats | float] = [1.0, 0.0, 0.0, 1.0]  # from (R, z) to the mesh's other axes
        if cells.geometry == "spherical":
            sin, cos = radius / cells.r, height / cells.r
            turn = [sin, cos, cos, -sin]
        return [radius, height, *turn, radius / np.hypot(radius, height) ** 3]

    around = cells.pattern("cos and sin of phi", lambda: [np.cos(cells.phi), np.sin(cells.phi)])
    return around, cells.pattern("meridional places", meridional)


@inline
def _local(vector: Pair, around: Rows, i: int) -> tuple[Lanes, Lanes]:
    """A vector's components along R and φ."""
    cos, sin = around[0, i], around[1, i]
    return fma(vector[0], cos, vector[1] * sin), fma(vector[1], cos, -vector[0] * sin)


@threaded
def add_planet(
    b: int,
    thread: int,
    blocks: Blocks,
    margin: int,
    angles: Floats,
    planes: Floats,
    numbers: Floats,
    keeps_pull: bool,
    scratch: Floats,
    acceleration: Floats,
    spins: Floats,
) -> None:
    """The pull of a Plummer sphere in the midplane, and its indirect term.

    `spins` gets the angular momentum that each gives in the time that is the weight. If it
    `keeps_pull`, that stays in `scratch`, for `sum_momentum`.
    """
    place, recoil = (numbers[_PLACE], numbers[_PLACE + 1]), (numbers[_RECOIL], numbers[_RECOIL + 1])
    gm, softening, weight = numbers[_GM], numbers[_SOFTENING], numbers[_WEIGHT]
    around, plane = pattern(angles, b), pattern(planes, b)
    total, pull = rows(acceleration, b), rows(scratch, b)
    phi, solid = blocks.azimuth, blocks.ndim > 2
    for i in lanes(blocks, margin):
        out, along = _local(place, around, i)
        out, up = out - plane[_RADIUS, i], -plane[_HEIGHT, i]
        square = fma(out, out, fma(along, along, fma(up, up, softening * softening)))
        strength = gm / (square * sqrt(square))
        out, along, indirect = strength * out, strength * along, _local(recoil, around, i)
        pull[_ALONG, i] = along
        if keeps_pull:
            pull[_OUTWARD, i] = out
        total[phi, i] += along + indirect[1]
        out += indirect[0]
        if solid:
            up *= strength
            total[3 - phi, i] += out * plane[_OUT_ACROSS, i] + up * plane[_UP_ACROSS, i]
            out = out * plane[_OUT, i] + up * plane[_UP, i]
        total[0, i] += out
    q, geo = primitives(blocks, b), geometry(blocks, b)
    own = others = splat(0.0)
    for i in lanes(blocks, 0):
        inside = geo[COLUMN, i] < blocks.size[0]
        arm = q[DENS, i] * geo[VOLUME, i] * geo[LEVER + phi, i]
        own += where(inside, arm * pull[_ALONG, i], 0.0)
        others += where(inside, arm * _local(recoil, around, i)[1], 0.0)
    spins[0, b], spins[1, b] = weight * lane_sum(own), weight * lane_sum(others)


@threaded
def star_pull(
    b: int, thread: int, blocks: Blocks, planes: Floats, gm: float, scratch: Floats
) -> None:
    """Put the star's pull, which the gravity unit applies, in `scratch`."""
    plane, pull = pattern(planes, b), rows(scratch, b)
    for i in lanes(blocks, 0):
        pull[_OUTWARD, i], pull[_ALONG, i] = -gm * plane[_STAR, i], 0.0


@threaded
def sum_momentum(
    b: int,
    thread: int,
    blocks: Blocks,
    angles: Floats,
    scratch: Floats,
    numbers: Floats,
    sums: Floats,
) -> None:
    """The inertial momentum that the pull in `scratch` gives a block."""
    q, geo = primitives(blocks, b), geometry(blocks, b)
    around, pull = pattern(angles, b), rows(scratch, b)
    x = y = splat(0.0)
    for i in lanes(blocks, 0):
        inside, mass = geo[COLUMN, i] < blocks.size[0], q[DENS, i] * geo[VOLUME, i]
        out, along = mass * pull[_OUTWARD, i], mass * pull[_ALONG, i]
        x += where(inside, out * around[0, i] - along * around[1, i], 0.0)
        y += where(inside, out * around[1, i] + along * around[0, i], 0.0)
    along_x, along_y = lane_sum(x), lane_sum(y)
    turn = numbers[_TURN], numbers[_TURN + 1]
    sums[0, b] = along_x * turn[0] - along_y * turn[1]
    sums[1, b] = along_x * turn[1] + along_y * turn[0]
