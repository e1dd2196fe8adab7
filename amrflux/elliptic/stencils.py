"""The multigrid's kernels, on blocks with one layer of ghost cells across each face."""

from typing import Any, NamedTuple

import numpy as np

from ..jit.vectors import LANES
from ..jit.walks import walk
from ..kernels import DENS, Rows, inline, routine, rows, singly, threaded, where
from ..mesh.geometry.domain import Floats, Ints

PHI, SOURCE, CHANGE = range(3)  # rows of a block
SAME, COARSER, FIXED, MIRROR = range(4)  # what lies beyond a side
_OWN_SHARE = (0.0, 0.75, -1.0, 1.0)  # of a cell, in the ghost next to it
RED, BLACK, GHOSTS_ONLY = range(3)
RESIDUAL_SQUARED, PHI_SQUARED, SOURCE_SQUARED, PHI_SUM, SOURCE_SUM = range(5)
_NUMBER, _PARITY = range(2)
LANE_TABLE = np.array([[np.arange(LANES), np.arange(LANES) % 2]], float)


class Shape(NamedTuple):
    """The blocks of one grid. An unused axis has a step and a weight of 0."""

    ndim: int
    size: tuple[int, ...]
    step: tuple[int, ...]
    origin: int
    weight: tuple[float, ...]  # 1 / Δx²


class Stored(NamedTuple):
    """Where the run's field, which has no guards, holds the leaves of a grid."""

    pool: Floats
    slots: Ints
    line: int  # the stride along y


@inline
def _cells(shape: Shape) -> Any:
    size, step = shape.size, shape.step
    return walk((shape.origin, size[0], size[1], size[2], step[0], step[1], step[2]))


@inline
def families(shape: Shape) -> tuple[int, int, int]:
    """How many pairs of cells a block has along each axis."""
    return shape.size[0] // 2, max(shape.size[1] // 2, 1), max(shape.size[2] // 2, 1)


@inline
def _corner(fine: Shape, coarse: Shape, child: int) -> int:
    """The first of a parent's cells that a child covers."""
    (nx, ny, nz), step = families(fine), coarse.step
    offset = (child & 1) * nx + (child >> 1 & 1) * ny * step[1] + (child >> 2) * nz * step[2]
    return coarse.origin + offset


@inline
def _laplacian(shape: Shape, q: Rows, i: int) -> float:
    twice, step, weight = 2 * q[PHI, i], shape.step, shape.weight
    x = (q[PHI, i - 1] + q[PHI, i + 1]) - twice
    y = (q[PHI, i - step[1]] + q[PHI, i + step[1]]) - twice
    z = (q[PHI, i - step[2]] + q[PHI, i + step[2]]) - twice
    return weight[0] * x + weight[1] * y + weight[2] * z


@inline
def _residual(shape: Shape, q: Rows, i: int) -> float:
    return q[SOURCE, i] - _laplacian(shape, q, i)


@inline
def _diagonal(shape: Shape, sides: Ints, b: int, axis: int, cell: int) -> float:
    """A cell's own weight in the stencil along an axis, counting its share in a ghost."""
    at_end = axis < shape.ndim and (cell == 0 or cell == shape.size[axis] - 1)
    share = _OWN_SHARE[sides[b, 2 * axis + (cell > 0), 0]] if at_end else 0.0
    return shape.weight[axis] * (2 - share)


@routine
def _fill_side(
    shape: Shape, q: Rows, side: int, kind: int, other: Rows, child: int, colour: int
) -> None:
    """Fill the ghosts next to the cells of a colour. `other` is a block, or boundary values.

    Next to a coarser block, the fine gradients through a coarse face average to the gradient
    between the coarse cell and the mean of the fine ones.
    """
    axis, upper, size, step = side >> 1, side & 1, shape.size, shape.step
    first, second = int(axis == 0), 2 - (axis == 2)
    su, sv, nu, nv = step[first], step[second], size[first], size[second]
    out, depth = (2 * upper - 1) * step[axis], size[axis] - 1
    near = shape.origin + upper * depth * step[axis]
    far = shape.origin + (1 - upper) * depth * step[axis]
    shift = (child >> first & 1) * (nu >> 1) * su + (child >> second & 1) * (nv >> 1) * sv
    skips = int(colour != GHOSTS_ONLY)
    stride = su << skips
    for v in range(nv):
        u = (colour + v + upper * depth) & skips
        start, count = near + u * su + v * sv, (nu - u + skips) >> skips
        if kind == SAME:
            for n in range(count):
                q[PHI, start + out + n * stride] = other[PHI, start + far - near + n * stride]
            continue
        for n in range(count):
            i = start + n * stride
            if kind == COARSER:
                at = far + shift + (u >> 1) * su + (v >> 1) * sv
                tilt = (2 * (u & 1) - 1) * (other[PHI, at + su] - other[PHI, at - su])
                tilt += (2 * (v & 1) - 1) * (other[PHI, at + sv] - other[PHI, at - sv])
                beyond = other[PHI, at] + 0.125 * tilt
                ghost = q[PHI, i] + 0.5 * (beyond - 0.5 * (q[PHI, i] + q[PHI, i - out]))
            else:
                ghost = 2 * other[0, u + v * nu] - q[PHI, i] if kind == FIXED else q[PHI, i]
            q[PHI, i + out] = ghost
            u += 1 + skips


@inline
def _smooth(
    shape: Shape, q: Rows, sides: Ints, b: int, lane: Rows, colour: int, factor: float
) -> None:
    """Whole vectors are written, with their old values in the lanes that are not to change."""
    size, step, weight = shape.size, shape.step, shape.weight
    usual = 2 * weight[2] + 2 * weight[1]
    for x in range(0, size[0], LANES):
        column = lane[_NUMBER, 0] + x
        along = where(column == 0, _diagonal(shape, sides, b, 0, 0), 2 * weight[0])
        along = where(column == size[0] - 1, _diagonal(shape, sides, b, 0, size[0] - 1), along)
        inner = factor / (usual + along)
        for z in range(size[2]):
            vertical = _diagonal(shape, sides, b, 2, z)
            for y in range(size[1]):
                across = vertical + _diagonal(shape, sides, b, 1, y)
                gain = inner if across == usual else factor / (across + along)
                i = shape.origin + x + y * step[1] + z * step[2]
                chosen = (lane[_PARITY, 0] == (colour + y + z) & 1) & (column < size[0])
                q[PHI, i] = where(chosen, q[PHI, i] - gain * _residual(shape, q, i), q[PHI, i])


@threaded
def relax(
    b: int,
    thread: int,
    shape: Shape,
    data: Floats,
    coarse: Floats,
    boundary: Floats,
    sides: Ints,
    child: Ints,
    lanes: Floats,
    colour: int,
    factor: float,
) -> None:
    """Over-relax the cells of one colour by `factor`. Of other blocks it reads the other colour."""
    q = singly(rows(data, b))
    for side in range(2 * shape.ndim):
        kind, slot = sides[b, side, 0], sides[b, side, 1]
        pool = data if kind == SAME else coarse if kind == COARSER else boundary
        _fill_side(shape, q, side, kind, singly(rows(pool, slot)), child[b], colour)
    if colour != GHOSTS_ONLY:
        _smooth(shape, rows(data, b), sides, b, rows(lanes, 0), colour, factor)


@inline
def member(shape: Shape, part: int) -> int:
    """The offset of one of the cells that make up a coarser one."""
    return (part & 1) + (part >> 1 & 1) * shape.step[1] + (part >> 2) * shape.step[2]


@inline
def _pairs(fine: Shape, coarse: Shape, child: int) -> Any:
    """The first of each family of fine cells, with the coarse cell that they make up."""
    (nx, ny, nz), step, wide = families(fine), fine.step, coarse.step
    firsts = walk((fine.origin, nx, ny, nz, 2, 2 * step[1], 2 * step[2]))
    return firsts, walk((_corner(fine, coarse, child), nx, ny, nz, 1, wide[1], wide[2]))


@threaded
def restrict(
    b: int,
    thread: int,
    shape: Shape,
    data: Floats,
    above: Shape,
    coarse: Floats,
    parent: Ints,
    child: Ints,
    with_residual: bool,
) -> None:
    """Give the parent the mean potential and, as its source, the mean residual."""
    q, target, count = singly(rows(data, b)), singly(rows(coarse, parent[b])), 1 << shape.ndim
    firsts, cells = _pairs(shape, above, child[b])
    share = 1 / count
    for first, at in zip(firsts, cells):  # noqa: B905
        phi = residual = 0.0
        for part in range(count):
            i = first + member(shape, part)
            phi += q[PHI, i]
            if with_residual:
                residual += _residual(shape, q, i)
        target[PHI, at], target[SOURCE, at] = share * phi, share * residual


@threaded
def complete_source(b: int, thread: int, shape: Shape, data: Floats) -> None:
    """Turn a parent's residual into the source of the full approximation scheme."""
    q = singly(rows(data, b))
    for i in _cells(shape):
        q[SOURCE, i] += _laplacian(shape, q, i)


@threaded
def prolong(
    b: int,
    thread: int,
    shape: Shape,
    data: Floats,
    above: Shape,
    coarse: Floats,
    parent: Ints,
    child: Ints,
) -> None:
    """Add the parent's change, interpolated linearly."""
    q, source, step = singly(rows(data, b)), singly(rows(coarse, parent[b])), above.step
    firsts, cells = _pairs(shape, above, child[b])
    for first, at in zip(firsts, cells):  # noqa: B905
        for part in range(1 << shape.ndim):
            nearest = source[CHANGE, at] + source[CHANGE, at + 2 * (part & 1) - 1]
            nearest += source[CHANGE, at + ((part & 2) - 1) * step[1]]
            nearest += source[CHANGE, at + ((part >> 1 & 2) - 1) * step[2]]
            q[PHI, first + member(shape, part)] += 0.25 * nearest


@threaded
def measure(b: int, thread: int, shape: Shape, data: Floats, sums: Floats) -> None:
    """Each block's sums, from RESIDUAL_SQUARED to SOURCE_SUM."""
    q = singly(rows(data, b))
    residuals = phis = sources = phi = source = 0.0
    for i in _cells(shape):
        residual = _residual(shape, q, i)
        residuals += residual * residual
        phis, phi = phis + q[PHI, i] * q[PHI, i], phi + q[PHI, i]
        sources, source = sources + q[SOURCE, i] * q[SOURCE, i], source + q[SOURCE, i]
    sums[RESIDUAL_SQUARED, b], sums[PHI_SQUARED, b], sums[PHI_SUM, b] = residuals, phis, phi
    sums[SOURCE_SQUARED, b], sums[SOURCE_SUM, b] = sources, source


@inline
def _stored_cells(shape: Shape, stored: Stored) -> Any:
    size, line = shape.size, stored.line
    return walk((0, size[0], size[1], size[2], 1, line, line * size[1]))


@threaded
def load(
    b: int, thread: int, shape: Shape, data: Floats, stored: Stored, row: int, scale: float
) -> None:
    """Take a stored potential from `row`, and the density times `scale` as the source."""
    q, state = singly(rows(data, b)), singly(rows(stored.pool, stored.slots[b]))
    for i, at in zip(_cells(shape), _stored_cells(shape, stored)):  # noqa: B905
        q[PHI, i], q[SOURCE, i] = state[row, at], scale * state[DENS, at]


@threaded
def store(
    b: int, thread: int, shape: Shape, data: Floats, stored: Stored, targets: Ints, zero: float
) -> None:
    """Store the potential less `zero`, then −∇φ: the mean of its values on a cell's two faces."""
    q, state = singly(rows(data, b)), singly(rows(stored.pool, stored.slots[b]))
    for i, at in zip(_cells(shape), _stored_cells(shape, stored)):  # noqa: B905
        state[targets[0], at] = q[PHI, i] - zero
    for axis in range(shape.ndim):
        row, s, scale = targets[1 + axis], shape.step[axis], 0.5 * shape.weight[axis] ** 0.5
        for i, at in zip(_cells(shape), _stored_cells(shape, stored)):  # noqa: B905
            state[row, at] = scale * (q[PHI, i - s] - q[PHI, i + s])
