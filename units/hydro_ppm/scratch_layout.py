"""The solver's options, and the rows of the scratch area that its kernels share."""

from typing import Any

from amrflux.kernels import (
    EINT,
    MESH_SPEED,
    SCALARS,
    VEL,
    Blocks,
    Lanes,
    Rows,
    in_plane,
    inline,
    lanes_along,
    splat,
)

HLLC, HLL, TWO_SHOCK, OWN = range(4)

# In 3-D the rows overlap; see `Scratch.rolling`. While the plane z is traced, each has room for the
# planes from z − 2 to z. One that is written further up, to z + 2 at most, needs a gap after it.
PLANES = 3

# Single rows.
FLATTENING = 0
STAR = 1  # the velocity and the pressure on the faces; see `star_state`
_STAR_ACROSS_Z = 3  # + 2 stage
LEAVING = 11  # + axis: the share of a cell's mass that leaves it, with its direction
EXCESS = 14  # + axis: the density of the gas that leaves, over the mean, − 1

# Single rows that are followed by a gap.
SHOCK = 17  # + axis
SLOW_SHOCK = 21  # + axis
WEIGHT = 25  # + axis: half the hydrostatic rise of pressure across a cell
GAMMA = 29  # ρc² / p
HEAT_RATIO = 31  # ρe / p; in the sets below it has the row EINT
_PULL_ALONG_Z = 33
_SINGLE = 35

# This shares a row with one that is idle at the time, so that a block's work fits the cache.
CONTACT = STAR  # until the first Riemann problem

# Sets of one row for each variable. Along x and y, nothing in the first set outlasts its pass, so
# it serves for all slopes and early fluxes. The second is free once the faces are traced, and then
# holds the first changes. What is found along z is needed again later, and has sets of its own.
_PASSING = 0
KICK = 1  # the change by the sources in half a step
FACES = 2  # + 2 axis + upper; the other sets of changes follow
_SLOPE_ALONG_Z = 13  # these reach z + 1, but neither they nor the next set need z − 2
_FLUX_ACROSS_Z = 14  # + stage

# The stages of the Riemann problems across an axis. Between these two, 1 and 2 are those in 3-D
# whose states are corrected for the flow along one other axis.
FIRST, LAST = 0, 3


@inline
def _set_count(ndim: int) -> int:
    return _FLUX_ACROSS_Z + LAST if ndim == 3 else FACES + 3 * ndim - 1


def scratch_rows(ndim: int, nvar: int) -> int:
    return _SINGLE + nvar * _set_count.py_func(ndim) + ndim * (nvar - SCALARS)


@inline
def plane_lanes(blocks: Blocks, z: int, axis: int, further: int) -> Any:
    """Positions that cover a plane, with one guard cell around it and `further` along an axis.

    Along z, that is the plane so much higher. Those below it have been covered before.
    """
    return in_plane(
        blocks, z + further * (axis == 2), lanes_along(blocks, 1, axis, further, further)
    )


@inline
def traced(blocks: Blocks, z: int) -> Any:
    """Positions that cover a plane, with one guard cell around it."""
    return plane_lanes(blocks, z, 0, 0)


@inline
def row_set(blocks: Blocks, work: Rows, number: int) -> Rows:
    return work + (_SINGLE + number * blocks.nvar)


@inline
def slopes(blocks: Blocks, work: Rows, axis: int, row: int) -> Rows:
    """The limited differences of a variable, as row 0."""
    if axis == 2:
        return row_set(blocks, work, _SLOPE_ALONG_Z) + row
    return row_set(blocks, work, _PASSING)


@inline
def pull_along(work: Rows, axis: int) -> Rows:
    """Gravity and centrifugal acceleration along an axis, while that is traced."""
    return work + (_PULL_ALONG_Z if axis == 2 else STAR + 1)


@inline
def early_flux(blocks: Blocks, work: Rows, axis: int, stage: int) -> Rows:
    """The fluxes of a stage before the last."""
    return row_set(blocks, work, _FLUX_ACROSS_Z + stage if axis == 2 else _PASSING)


@inline
def star_state(work: Rows, axis: int, stage: int) -> Rows:
    """Two rows: the velocity and the pressure that a stage finds on the faces."""
    return work + (_STAR_ACROSS_Z + 2 * stage if axis == 2 else STAR)


@inline
def face_state(blocks: Blocks, work: Rows, axis: int, upper: int) -> Rows:
    """The primitive variables on one face of each cell, at the half step."""
    return row_set(blocks, work, FACES + 2 * axis + upper)


@inline
def change_set(blocks: Blocks, work: Rows, number: int) -> Rows:
    """The change of the primitive variables in a whole step of the fluxes along one axis."""
    return row_set(blocks, work, FACES + 2 * blocks.ndim + number - 1 if number else KICK)


@inline
def final_change(blocks: Blocks, work: Rows, axis: int) -> Rows:
    """The change by the flow along all the other axes, for the last pass across this one."""
    return change_set(blocks, work, 3 + axis if blocks.ndim == 3 else blocks.ndim - 1 - axis)


@inline
def scalar_excess(blocks: Blocks, work: Rows, row: int) -> Rows:
    """For each axis, a scalar in the strip that leaves the cell, less its mean."""
    return row_set(blocks, work, _set_count(blocks.ndim)) + blocks.ndim * (row - SCALARS)


@inline
def heat_index(work: Rows, constant: float, i: int) -> Lanes:
    """γ = ρc² / p, which is `constant` unless that is 0."""
    return splat(constant) if constant else work[GAMMA, i]


@inline
def mesh_velocity(blocks: Blocks, q: Rows, geo: Rows, axis: int, i: int) -> Lanes:
    """The gas's velocity along an axis, relative to the faces across it."""
    speed = q[VEL + axis, i]
    return speed - geo[MESH_SPEED, i] if axis == blocks.azimuth else speed


@inline
def cell_row(q: Rows, work: Rows, row: int) -> Rows:
    """The cell means of a traced variable, as row 0."""
    return work + HEAT_RATIO if row == EINT else q + row


@inline
def passive_count(blocks: Blocks, general: bool, with_scalars: bool) -> int:
    """The number of variables that only move with the gas, in the flow along one axis."""
    return blocks.nvel - 1 + general + (blocks.nvar - SCALARS) * with_scalars


@inline
def passive_row(blocks: Blocks, general: bool, axis: int, number: int) -> int:
    """The row of one of those: the other velocities, then ρe / p, then the scalars."""
    beyond = number - (blocks.nvel - 1)
    if beyond < 0:
        return VEL + number + (number >= axis)
    return EINT if beyond < general else SCALARS + beyond - general
