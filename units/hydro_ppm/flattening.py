"""Finds shocks, and flattens the parabolas in slow ones (after Colella & Woodward 1984)."""

from amrflux.kernels import (
    DENS,
    INV_WIDTH,
    PRES,
    VEL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    axes,
    geometry,
    inline,
    primitives,
    routine,
    splat,
    sqrt,
    where,
)

from .scratch_layout import FLATTENING, SHOCK, SLOW_SHOCK, mesh_velocity, plane_lanes, traced
from .sources import net_acceleration

_LEAST_JUMP = 0.33  # in pressure
_ONSET, _RATE = 0.75, 10.0  # ω1 and ω2
_LEAST_CLOSING = 0.4  # of the jump in velocity that a shock across the axis would have
_SHARP = 0.6  # the jump in velocity over 2 cells, over that over 4; 0.5 where the flow is smooth
_SLOW, _FAST = 0.25, 0.5  # a shock's speed on the mesh, over |u| + c behind it


@inline
def _ramp(value: Lanes) -> Lanes:
    return min(max(value, 0.0), 1.0)


@inline
def _converges_like_a_shock(blocks: Blocks, q: Rows, geo: Rows, axis: int, i: int) -> Lanes:
    """A shock's gas converges by Δp / sqrt(ρ_ahead p_behind), roughly.

    Gas that is only sheared converges along one axis, and spreads along another.
    """
    s, net = blocks.step[axis], splat(0.0)
    for a in axes(blocks.ndim):
        closing = q[VEL + a, i - blocks.step[a]] - q[VEL + a, i + blocks.step[a]]
        net += closing * geo[INV_WIDTH + a, i]
    below, above = q[PRES, i - s], q[PRES, i + s]
    least = _LEAST_CLOSING * abs(above - below) * geo[INV_WIDTH + axis, i]
    square = min(q[DENS, i - s], q[DENS, i + s]) * max(below, above)
    return net * sqrt(square) > least


@inline
def _strength(blocks: Blocks, q: Rows, held: Lanes, axis: int, i: int) -> Lanes:
    """From 0 to 1, how much a steep pressure in converging gas is like a shock.

    `held` is the rise of pressure over two cells that forces would hold still, as in an envelope.
    A shock has a jump beyond that, and converges within the same few cells; a cold collapse
    converges everywhere.
    """
    s = blocks.step[axis]
    below, above = q[PRES, i - s], q[PRES, i + s]
    jump, closing = abs(above - below), q[VEL + axis, i - s] - q[VEL + axis, i + s]
    is_shock = jump - max(where(above > below, held, -held), 0.0) > _LEAST_JUMP * min(below, above)
    is_shock &= closing > _SHARP * abs(q[VEL + axis, i - 2 * s] - q[VEL + axis, i + 2 * s])
    narrowness = jump / abs(q[PRES, i + 2 * s] - q[PRES, i - 2 * s])
    return where(is_shock, _ramp(_RATE * (narrowness - _ONSET)), 0.0)


@inline
def _mass_flux(blocks: Blocks, q: Rows, geo: Rows, axis: int, i: int) -> Lanes:
    return q[DENS, i] * mesh_velocity(blocks, q, geo, axis, i)


@inline
def _slowness(blocks: Blocks, q: Rows, geo: Rows, axis: int, i: int) -> Lanes:
    """1 for a shock that lingers in its cells, 0 for a fast one.

    Its speed is ∇·(ρv) / |∇ρ|, so gas that only streams along an oblique shock does not count.
    """
    carried = square = splat(0.0)
    for a in axes(blocks.ndim):
        low, high, inverse = i - 2 * blocks.step[a], i + 2 * blocks.step[a], geo[INV_WIDTH + a, i]
        rise = (q[DENS, high] - q[DENS, low]) * inverse
        net = _mass_flux(blocks, q, geo, a, high) - _mass_flux(blocks, q, geo, a, low)
        carried, square = carried + net * inverse, square + rise * rise
    low, high = i - 2 * blocks.step[axis], i + 2 * blocks.step[axis]
    signal = where(
        q[PRES, high] > q[PRES, low],
        abs(mesh_velocity(blocks, q, geo, axis, high)) + q[blocks.sound, high],
        abs(mesh_velocity(blocks, q, geo, axis, low)) + q[blocks.sound, low],
    )
    carried, scale = abs(carried), signal * sqrt(square)
    return where(carried < _FAST * scale, _ramp((_FAST - carried / scale) / (_FAST - _SLOW)), 0.0)


@inline
def most_nearby(values: Rows, i: int, s: int) -> Lanes:
    """The greatest value in a cell and its two neighbours along an axis."""
    return max(values[0, i], max(values[0, i - s], values[0, i + s]))


@routine
def find_shocks(
    blocks: Blocks, b: int, z: int, work: Rows, pull: Rows, pulled: bool
) -> tuple[bool, bool]:
    """Set SHOCK and SLOW_SHOCK. Returns whether there is a shock, and whether a slow one."""
    q, geo = primitives(blocks, b), geometry(blocks, b)
    found = found_slow = False
    for axis in range(blocks.ndim):
        s = blocks.step[axis]
        for i in plane_lanes(blocks, z, axis, 1):
            below, above = q[PRES, i - s], q[PRES, i + s]
            strength = slow = splat(0.0)
            converges = q[VEL + axis, i - s] > q[VEL + axis, i + s]
            steep = (abs(above - below) > _LEAST_JUMP * min(below, above)) & converges
            if any_lane(steep):
                steep &= _converges_like_a_shock(blocks, q, geo, axis, i)
            if any_lane(steep):
                held = splat(0.0)
                if pulled:
                    held = net_acceleration(blocks, q, geo, pull, axis, i)
                    held *= 2 * q[DENS, i] / geo[INV_WIDTH + axis, i]
                strength = where(steep, _strength(blocks, q, held, axis, i), 0.0)
                if any_lane(strength > 0):
                    slow = strength * _slowness(blocks, q, geo, axis, i)
                    found, found_slow = True, found_slow or any_lane(slow > 0)
            work[SHOCK + axis, i], work[SLOW_SHOCK + axis, i] = strength, slow
    return found, found_slow


@routine
def find_flattening(blocks: Blocks, b: int, z: int, work: Rows) -> None:
    """Set FLATTENING to the strength of a slow shock in each cell, or in the one ahead of it."""
    q = primitives(blocks, b)
    for i in traced(blocks, z):
        most = splat(0.0)
        for axis in range(blocks.ndim):
            s, slow_shock = blocks.step[axis], work + (SLOW_SHOCK + axis)
            below, above = q[PRES, i - s], q[PRES, i + s]
            ahead = max(
                where(above <= below, slow_shock[0, i + s], 0.0),
                where(below <= above, slow_shock[0, i - s], 0.0),
            )
            most = max(most, max(ahead, slow_shock[0, i]))
        work[FLATTENING, i] = most
