"""Finds shocks, where parabolas are flattened to stop ringing (Colella & Woodward 1984)."""

from amrflux.kernels import (
    PRES,
    VEL,
    Blocks,
    Rows,
    any_lane,
    lanes,
    lanes_along,
    routine,
    splat,
    where,
)

from .workings import FLATTENING, SHOCK

_LEAST_JUMP = 0.33  # in pressure
_ONSET, _RATE = 0.75, 10.0  # ω1 and ω2


@routine
def find_shocks(blocks: Blocks, q: Rows, work: Rows) -> bool:
    """Set the rows SHOCK and, if there is any shock, FLATTENING. Returns whether there is."""
    found = False
    for axis in range(blocks.ndim):
        s = blocks.step[axis]
        for i in lanes_along(blocks, 1, axis, 1, 1):
            below, above = q[PRES, i - s], q[PRES, i + s]
            jump, strength = abs(above - below), splat(0.0)
            converges = q[VEL + axis, i - s] > q[VEL + axis, i + s]
            shocked = (jump > _LEAST_JUMP * min(below, above)) & converges
            if any_lane(shocked):
                narrowness = jump / abs(q[PRES, i + 2 * s] - q[PRES, i - 2 * s])
                strength = where(shocked, min(max(_RATE * (narrowness - _ONSET), 0.0), 1.0), 0.0)
                found = True
            work[SHOCK + axis, i] = strength
    if found:
        for i in lanes(blocks, 1):
            most = splat(0.0)
            for axis in range(blocks.ndim):
                s = blocks.step[axis]
                below, above = q[PRES, i - s], q[PRES, i + s]
                ahead = max(
                    where(above <= below, work[SHOCK + axis, i + s], 0.0),
                    where(below <= above, work[SHOCK + axis, i - s], 0.0),
                )
                most = max(most, max(ahead, work[SHOCK + axis, i]))
            work[FLATTENING, i] = most
    return found
