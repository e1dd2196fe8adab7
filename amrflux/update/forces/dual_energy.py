"""For the dual-energy switch: how much of a cell's heat may be only an error of gravity's work."""

from typing import Any

from ...kernels import (
    DENS,
    EINT,
    INV_WIDTH,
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
    lanes,
    pattern,
    primitives,
    rows,
    splat,
    threaded,
    where,
)
from ...mesh.geometry.domain import Floats, Ints
from .work_kernels import stored_rise

# Rows of `doubts`, both per mass: the most that an error in gravity's work can amount to in a
# step, and the internal energy below which such errors would swamp the gas's own.
WORK_ERROR, COLD_BELOW = range(2)
FALLING = 0.03  # gas is cold if it has less heat than this times the work across its cell
_COLLAPSING = 10.0  # or, in a smooth collapse, than this times Δv² across its cell
_UNSUPPORTED = 0.1  # gas falls freely if pressure bears less than this share of its weight
ORBITING = 0.5  # and rotation less than this
_THIN = 2.0  # its heat is in doubt if p / ρg is less than this many cells
_THIN_OWN = 0.25  # fewer under self-gravity, where the total energy is worth more than the heat
_FAST = 2.0  # slower gas, in units of sqrt(p/ρ), has not fallen far enough for errors to add up
_SHOCK = 0.05  # the least jump in velocity, over sqrt(p/ρ), that is taken for a shock


@inline
def lost_in_work(doubt: Rows, i: int, dens: Lanes, heat: Lanes, carried: Lanes) -> Lanes:
    """Whether `heat`, which is total less kinetic energy, may be only the error of gravity's work.

    That counts where the `carried` internal energy is cold, or the error would take all the heat.
    """
    swamped = (carried < dens * doubt[COLD_BELOW, i]) | (heat <= 0)
    return swamped & (carried > 0) & (max(heat, carried) < dens * doubt[WORK_ERROR, i])


@inline
def _strains(speed: Rows, i: int, step: int) -> tuple[Lanes, Lanes]:
    """The least and the greatest of six differences of velocity about a cell.

    A shock is narrower than that, so what they share is smooth compression or expansion.
    """
    least = most = speed[0, i - 2 * step] - speed[0, i - 3 * step]
    for n in range(-2, 3):
        change = speed[0, i + (n + 1) * step] - speed[0, i + n * step]
        least, most = min(least, change), max(most, change)
    return least, most


@inline
def _free_fall(blocks: Blocks, geo: Rows, q: Rows, across: Lanes, own: Lanes, i: int) -> Lanes:
    """The heat per mass below which the error of the work would show, in gas that falls unshocked.

    For each cell that the gas falls, that error is about Δ²ρ / 12ρ of the work `across` the cell.
    The part `own` of that work is self-gravity's.
    """
    dens, pres = q[DENS, i], q[PRES, i]
    support = spin = jump = square = splat(0.0)
    scale = splat(1.0)  # `spin` is this many times too big, which saves divisions
    for a in axes(blocks.ndim if blocks.curved else 0):
        outward = centrifugal(blocks, geo, a, i, q[VEL + 1, i], q[VEL + 2, i])
        spin = spin * geo[INV_WIDTH + a, i] + abs(outward) * scale
        scale *= geo[INV_WIDTH + a, i]
    falls = spin < ORBITING * across * scale
    if not any_lane(falls):
        return splat(0.0)
    for a in axes(blocks.ndim):
        support += 0.5 * abs(q[PRES, i + blocks.step[a]] - q[PRES, i - blocks.step[a]])
        square += q[VEL + a, i] * q[VEL + a, i]
    falls &= support < _UNSUPPORTED * dens * across
    falls &= dens * (square + across) > _FAST * _FAST * pres
    if not any_lane(falls):
        return splat(0.0)
    for a in axes(blocks.ndim):
        least, most = _strains(q + VEL + a, i, blocks.step[a])
        jump = max(jump, min(most, 0.0) - least)
    falls &= dens * jump * jump < _SHOCK * _SHOCK * pres
    thin = _THIN * (across - own) + _THIN_OWN * own
    return where(falls, thin * dens * q[EINT, i] / pres, 0.0)


@inline
def _collapse(blocks: Blocks, geo: Rows, q: Rows, potential: int, i: int) -> Lanes:
    """The heat per mass below which the truncation error of a smooth free fall would show.

    That error is about Δv² / 5. Gravity gives Δv² of at most 2 Φ'' Δx², so no more is counted.
    """
    strain = support = weight = splat(0.0)
    for a in axes(blocks.ndim):
        below = stored_rise(blocks, geo, q + potential, a, i, -1)
        above = stored_rise(blocks, geo, q + potential, a, i, 1)
        least, most = _strains(q + VEL + a, i, blocks.step[a])
        spread = max(least, 0.0) - min(most, 0.0)
        strain += min(spread * spread, 4 * abs(below + above))
        support += 0.5 * abs(q[PRES, i + blocks.step[a]] - q[PRES, i - blocks.step[a]])
        weight += q[DENS, i] * (abs(below) + abs(above))
    return where(support < _UNSUPPORTED * weight, _COLLAPSING * strain, 0.0)


@threaded
def find_doubts(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    options: Any,
    acceleration: Floats,
    fields: Floats,
    fixed_doubts: Floats,
    doubts: Floats,
) -> None:
    """Set `doubts` from the work across each cell, by the fixed potential and all other forces."""
    slot, q, geo, pull = slots[b], primitives(blocks, b), geometry(blocks, b), rows(acceleration, b)
    field, known, doubt = pattern(fields, slot), pattern(fixed_doubts, slot), rows(doubts, slot)
    stored, fixed = options.potential >= 0, len(fields) > 0
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        across = known[WORK_ERROR, cell] if fixed else splat(0.0)
        own = splat(0.0)
        for a in axes(blocks.ndim):
            if stored:
                own += abs(stored_rise(blocks, geo, q + options.potential, a, i, -1))
                own += abs(stored_rise(blocks, geo, q + options.potential, a, i, 1))
            if len(acceleration):
                g = pull[a, i] - field[a, cell] if fixed else pull[a, i]
                across += abs(g - q[options.pull + a, i] if stored else g) / geo[INV_WIDTH + a, i]
        across += own
        collapse = _collapse(blocks, geo, q, options.potential, i) if stored else splat(0.0)
        falling = _free_fall(blocks, geo, q, across, own, i) if options.faces else splat(0.0)
        doubt[WORK_ERROR, cell] = max(across, falling) + collapse
        doubt[COLD_BELOW, cell] = max(FALLING * across, falling) + collapse
