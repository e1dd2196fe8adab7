"""Kernels that let freely falling gas move as it would in a frame that falls with it."""

from typing import Any

from ...kernels import (
    AREA,
    DENS,
    ENER,
    INV_LEVER,
    INV_WIDTH,
    LEVER,
    MOM,
    PRES,
    VEL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    axes,
    centrifugal,
    geometry,
    inline,
    lane_max,
    lane_sum,
    lanes,
    pattern,
    primitives,
    rows,
    side_faces,
    singly,
    splat,
    threaded,
    touches,
    where,
)
from ...kernels._indices import OPEN
from ...mesh.geometry.domain import Floats, Ints
from .dual_energy import ORBITING
from .work_kernels import FORCE_WORK, amount, crossings, to_face

_UNRESOLVED = 4.0  # gas is thin if p / ρg is less than this many cells
_REACH = 2  # cells on each side that must be too fast for pressure to hold them up


@inline
def _pull(q: Rows, forces: Any, axis: int, i: int, cell: int) -> Any:
    """The acceleration along an axis, less self-gravity, and less the field that is left out."""
    pull, field, leaves_field, own = forces
    g = pull[axis, i] - field[axis, cell] if leaves_field else pull[axis, i]
    return g - q[own + axis, i] if own >= 0 else g


@inline
def _is_fast(blocks: Blocks, q: Rows, across: Lanes, i: int) -> Lanes:
    """Whether gas is faster than sqrt(p/ρ), or will be in half a cell. Orbits do not count."""
    square = across
    for a in axes(blocks.ndim):
        if not (blocks.curved and a == blocks.azimuth):
            square += q[VEL + a, i] * q[VEL + a, i]
    return q[DENS, i] * square > q[PRES, i]


@inline
def _falls(blocks: Blocks, geo: Rows, q: Rows, forces: Any, i: int, cell: int) -> Lanes:
    """Whether thin gas is held up neither by rotation nor, in any cell near it, by pressure."""
    across, spin, scale = splat(0.0), splat(0.0), splat(1.0)  # the sums are `scale` times too big
    for a in axes(blocks.ndim):
        inverse = geo[INV_WIDTH + a, i]
        across = across * inverse + abs(_pull(q, forces, a, i, cell)) * scale
        if blocks.curved:
            turning = centrifugal(blocks, geo, a, i, q[VEL + 1, i], q[VEL + 2, i])
            spin = spin * inverse + abs(turning) * scale
        scale *= inverse
    falls = spin < ORBITING * across
    if any_lane(falls):
        falls &= q[PRES, i] * scale < _UNRESOLVED * q[DENS, i] * across
    if any_lane(falls):
        across /= scale
        for a in axes(blocks.ndim):
            for n in range(-_REACH, _REACH + 1):
                falls &= _is_fast(blocks, q, across, i + n * blocks.step[a])
    return falls


@threaded
def falling_work(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    options: Any,
    solver: Floats,
    acceleration: Floats,
    fields: Floats,
    later: Floats,
    budget: Floats,
    dt: float,
) -> None:
    """Where gas falls, make the work the kinetic energy that the step's two kicks give.

    The work on the solver's mass fluxes differs from that, most of all at a shock, and the
    difference would be taken for heat. Self-gravity and any `fields` keep the fluxes' work.
    """
    slot, q, geo = slots[b], primitives(blocks, b), geometry(blocks, b)
    pull, new, total = rows(acceleration, b), rows(later, slot), splat(0.0)
    forces = (pull, pattern(fields, slot), len(fields) > 0, options.pull)
    given = (rows(solver, b), rows(solver, b), True, False)
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        falls = _falls(blocks, geo, q, forces, i, cell)
        if not any_lane(falls):
            continue
        power, before, after = splat(0.0), q[DENS, i], new[DENS, cell]
        for a in axes(blocks.ndim):
            if blocks.curved and a == blocks.azimuth:
                continue
            net = pull[a, i]
            if blocks.curved:
                net += centrifugal(blocks, geo, a, i, q[VEL + 1, i], q[VEL + 2, i])
            momenta = before * q[VEL + a, i] + new[MOM + a, cell] * geo[INV_LEVER + a, i]
            mean = 0.5 * momenta + 0.125 * dt * net * (before + after)
            low, high = crossings(blocks, geo, given, a, i)
            flux = low * to_face(geo, a, i, -1) + high * to_face(geo, a, i, 1)
            power += (mean - flux) * _pull(q, forces, a, i, cell)
        power = where(falls, power, 0.0)
        new[ENER, cell] += dt * power
        total += amount(blocks, geo, i, power)
    budget[FORCE_WORK, slot] += dt * lane_sum(total)


@inline
def _unborne(blocks: Blocks, geo: Rows, q: Rows, pull: Rows, axis: int, i: int) -> Any:
    """The part of the acceleration along an axis that neither rotation nor pressure bears."""
    g, step = pull[axis, i], blocks.step[axis]
    net = g - 0.5 * (q[PRES, i + step] - q[PRES, i - step]) * geo[INV_WIDTH + axis, i] / q[DENS, i]
    if blocks.curved:
        net += lane_max(centrifugal(blocks, geo, axis, i, q[VEL + 1, i], q[VEL + 2, i]))
    return min(max(net, min(g, 0.0)), max(g, 0.0))


@threaded
def record_speeding(
    b: int,
    thread: int,
    blocks: Blocks,
    slots: Ints,
    acceleration: Floats,
    entries: Ints,
    registers: Floats,
    dt: float,
) -> None:
    """Add to the registers at level jumps the momentum that a flux at the half step leaves out.

    With an acceleration a, the mean of ρ v v over a step exceeds that flux by ρ a a Δt² / 12. One
    long step leaves out more than two short ones, and the correction would give the difference to
    the coarse cell. Angular momentum is left as it is, so its budget stays exact.
    """
    q, geo = singly(primitives(blocks, b)), singly(geometry(blocks, b))
    pull = singly(rows(acceleration, b))
    for side in range(2 * blocks.ndim):
        axis, upper, entry = side // 2, side % 2, entries[slots[b], side]
        if entry < 0 or touches(blocks, b, axis, upper) != OPEN:
            continue
        passed = singly(rows(registers, entry))
        for n, face in enumerate(side_faces(blocks, 0, axis, upper)):
            i = face - upper * blocks.step[axis]
            mass = geo[AREA + axis, face] * q[DENS, i] * _unborne(blocks, geo, q, pull, axis, i)
            for j in axes(blocks.ndim):
                if not (blocks.curved and j == blocks.azimuth):
                    gain = _unborne(blocks, geo, q, pull, j, i) * geo[LEVER + j, i]
                    passed[MOM + j, n] += mass * gain * (dt * dt * dt / 12)
