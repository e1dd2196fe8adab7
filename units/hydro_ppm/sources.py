"""What forces and the units' terms do to the face states in half a step."""

from typing import Any

from amrflux.kernels import (
    COLUMN,
    CURVATURE,
    DENS,
    EINT,
    INV_GAP,
    INV_WIDTH,
    PRES,
    SCALARS,
    VEL,
    WALL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    axes,
    centrifugal,
    geometry,
    in_plane,
    inline,
    primitives,
    routine,
    side_faces,
    singly,
    splat,
    touches,
    where,
)

from .scratch_layout import (
    HEAT_RATIO,
    KICK,
    plane_lanes,
    pull_along,
    row_set,
    traced,
)

_LEAST_FALL = 0.01  # the kick of half a step, over the speed of sound


@inline
def is_falling(kick: Lanes, sound: Lanes) -> Lanes:
    return abs(kick) > _LEAST_FALL * sound


@routine
def gather_sources(
    blocks: Blocks,
    b: int,
    z: int,
    options: Any,
    work: Rows,
    rate: Rows,
    pull: Rows,
    given: Any,
    dt: float,
) -> int:
    """Set KICK: half a step of the units' rates, the acceleration and the turning of the axes.

    Returns a bit for each axis along which some gas `is_falling`.
    """
    q, geo, kick = primitives(blocks, b), geometry(blocks, b), row_set(blocks, work, KICK)
    (has_rate, has_pull), half, gamma = given, 0.5 * dt, options.gamma
    falls = 0
    for i in traced(blocks, z):
        for j in axes(blocks.nvel):
            push = rate[VEL + j, i] if has_rate else splat(0.0)
            if has_pull:
                push += pull[j, i]
            if blocks.curved:
                push += centrifugal(blocks, geo, j, i, q[VEL + 1, i], q[VEL + 2, i])
                for k in axes(j):
                    push -= q[VEL + j, i] * q[VEL + k, i] * geo[CURVATURE + j + k - 1, i]
            kick[VEL + j, i] = half * push
            if has_pull and j < blocks.ndim:
                inside = (geo[COLUMN, i] > -2) & (geo[COLUMN, i] <= blocks.size[0])
                pulled = inside & (net_acceleration(blocks, q, geo, pull, j, i) != 0)
                falls |= any_lane(pulled & is_falling(half * push, q[blocks.sound, i])) << j
        mass = pressure = splat(0.0)
        if has_rate:
            mass = half * rate[DENS, i]
            if not blocks.has_energy:
                pressure = mass * q[blocks.sound, i] * q[blocks.sound, i]
            elif gamma:
                pressure = half * (gamma - 1) * rate[EINT, i]
        kick[DENS, i], kick[PRES, i] = mass, pressure
        if options.general:
            kick[EINT, i] = 0.0
        for row in range(SCALARS, blocks.nvar):
            kick[row, i] = half * rate[row, i] if has_rate else splat(0.0)
    return falls


@routine
def take_response(blocks: Blocks, z: int, q: Rows, work: Rows, later: Rows) -> None:
    """For a general equation of state: KICK's p and ρe / p, from the gas that the rates leave."""
    kick = row_set(blocks, work, KICK)
    for i in traced(blocks, z):
        kick[PRES, i] = later[PRES, i] - q[PRES, i]
        kick[EINT, i] = later[DENS, i] / later[PRES, i] * later[EINT, i] - work[HEAT_RATIO, i]


@inline
def net_acceleration(blocks: Blocks, q: Rows, geo: Rows, pull: Rows, axis: int, i: int) -> Lanes:
    """The acceleration along an axis, with the centrifugal one."""
    if not blocks.curved:
        return pull[axis, i]
    return pull[axis, i] + centrifugal(blocks, geo, axis, i, q[VEL + 1, i], q[VEL + 2, i])


@routine
def net_pull(blocks: Blocks, b: int, z: int, work: Rows, pull: Rows, axis: int) -> None:
    """Set `pull_along` an axis.

    Beyond a wall it goes on linearly: the guards there hold a mirror image.
    """
    q, geo = primitives(blocks, b), geometry(blocks, b)
    net, ahead = pull_along(work, axis), int(axis == 2)
    for i in plane_lanes(blocks, z, axis, 1 + ahead):  # a wall's guard needs two cells above it
        net[0, i] = net_acceleration(blocks, q, geo, pull, axis, i)
    line, closeness = singly(net), singly(geo + (INV_GAP + axis))
    for upper in range(2):
        if touches(blocks, b, axis, upper) >= WALL:
            outward = blocks.step[axis] * (2 * upper - 1)
            for face in in_plane(blocks, z + ahead, side_faces(blocks, 1, axis, upper)):
                edge = face - upper * outward
                slope = (line[0, edge] - line[0, edge - outward]) * closeness[0, face - outward]
                line[0, edge + outward] = line[0, edge] + slope / closeness[0, face]


@inline
def free_fall(
    geo: Rows, work: Rows, dens: Lanes, lift: Lanes, axis: int, i: int, s: int
) -> tuple[Lanes, Lanes]:
    """The part of the pull that the pressure's gradient `lift` does not bear, and its rise across a
    cell. Without the rise, gas would reach the centre of a collapse at the first cell's speed."""
    net = pull_along(work, axis)
    pull = net[0, i]
    below = (pull - net[0, i - s]) * geo[INV_GAP + axis, i]
    above = (net[0, i + s] - pull) * geo[INV_GAP + axis, i + s]
    slope, weight = max(min(below, max(above, 0.0)), min(above, 0.0)), dens * pull
    unborne = min(max(weight - lift, min(weight, 0.0)), max(weight, 0.0))
    per_width = where(weight != 0, unborne / (weight * geo[INV_WIDTH + axis, i]), 0.0)
    return pull * (per_width * geo[INV_WIDTH + axis, i]), slope * per_width
