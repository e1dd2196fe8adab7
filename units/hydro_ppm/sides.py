"""What the solver does of its own at the sides of the domain."""

from amrflux.kernels import (
    DENS,
    GUARD,
    PRES,
    VEL,
    WALL,
    Blocks,
    Rows,
    in_plane,
    inline,
    primitives,
    routine,
    side_faces,
    singly,
    touches,
)

from .scratch_layout import face_state


@inline
def _lesser(a: float, b: float, neutral: float) -> float:
    """The one that is nearer to `neutral`, or that itself if they lie on either side of it."""
    return max(min(a, max(b, neutral)), min(b, neutral))


@inline
def _continue_line(q: Rows, normal: int, edge: int, outward: int) -> None:
    for row in (DENS, PRES, normal):
        last, second, third = q[row, edge], q[row, edge - outward], q[row, edge - 2 * outward]
        if row == normal or last == 0:  # a gas may have no pressure
            ratio, rise = 1.0, _lesser(last - second, second - third, 0.0)
        else:
            ratio, rise = _lesser(last / second, second / third, 1.0), 0.0
        for depth in range(1, GUARD + 1):
            q[row, edge + depth * outward] = last = last * ratio + rise


@routine
def continue_supersonic_outflow(blocks: Blocks, b: int) -> None:
    """Where guards only repeat the last cell, let them go on along its trend.

    No wave comes back from them, but a flat profile in the last cell would leave its sources
    unbalanced in the half step. The flux out would then depend on the length of the step.
    """
    q = singly(primitives(blocks, b))
    for side in range(2 * blocks.ndim):
        axis, upper = side // 2, side % 2
        if not 0 < touches(blocks, b, axis, upper) < WALL:
            continue
        sign, normal = 2 * upper - 1, VEL + axis
        outward = sign * blocks.step[axis]
        for face in side_faces(blocks, 1, axis, upper):
            edge = face - upper * outward
            is_copy = q[DENS, edge + outward] == q[DENS, edge]
            is_copy &= q[normal, edge + outward] == q[normal, edge]
            if is_copy and sign * q[normal, edge] > q[blocks.sound, edge]:
                _continue_line(q, normal, edge, outward)


@routine
def mirror_at_walls(blocks: Blocks, b: int, z: int, work: Rows, axis: int) -> None:
    """Give a wall's face the mirror image of the inner state, whatever is in the guards."""
    for upper in range(2):
        if touches(blocks, b, axis, upper) >= WALL:
            inner = singly(face_state(blocks, work, axis, upper))
            outer = singly(face_state(blocks, work, axis, 1 - upper))
            s = blocks.step[axis]
            for row in range(blocks.nvar):
                sign = -1.0 if row == VEL + axis else 1.0
                for i in in_plane(blocks, z, side_faces(blocks, 1, axis, upper)):
                    outer[row, i - (1 - upper) * s] = sign * inner[row, i - upper * s]
