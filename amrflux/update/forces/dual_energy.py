"""For the dual-energy switch: how much of a cell's heat may be only an error of total energy."""

from typing import Any

from ...kernels import (
    COLUMN,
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

# Rows of `doubts`, both per mass: the most that an error in gravity's work or in kinetic energy
# can amount to, and the internal energy below which such errors would swamp the gas's own.
WORK_ERROR, COLD_BELOW = range(2)
FORCED, STRAINED = 1.0, 2.0  # why a block has doubts of its own; 0 if it has none
FALLING = 0.03  # gas is cold if it has less heat than this times the work across its cell
_COLLAPSING = 10.0  # or, in a smooth collapse, than this times Δv² across its cell
_STRAINING = 2.0  # in any smooth flow, than this; but than the former if it is also hypersonic:
_HYPERSONIC = 0.01  # its heat over v²
_UNSUPPORTED = 0.1  # gas falls freely if pressure bears less than this share of its weight
ORBITING = 0.5  # and rotation less than this
_THIN = 2.0  # its heat is in doubt if p / ρg is less than this many cells
_THIN_OWN = 0.25  # fewer under self-gravity, where the total energy is worth more than the heat
_FAST = 2.0  # slower gas, in units of sqrt(p/ρ), has not fallen far enough for errors to add up
_SHOCK = 0.05  # the least jump in velocity, over sqrt(p/ρ), that is taken for a shock


@inline
def lost_in_error(doubt: Rows, i: int, dens: Lanes, heat: Lanes, carried: Lanes) -> Lanes:
    """Whether `heat`, which is total less kinetic energy, may be only an error of that total.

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


@inline
def _strained(blocks: Blocks, q: Rows, i: int) -> Lanes:
    """The heat per mass below which the truncation error of a smooth expansion or compression
    would show, or 0 if the gas has more.

    The fluxes carry the kinetic energy of the motion within a cell, which its means leave out.
    That errs by about Δv² / 4 each time that the flow changes its size.
    """
    heat, most = q[EINT, i], splat(0.0)
    for a in axes(blocks.ndim):
        change = q[VEL + a, i + blocks.step[a]] - q[VEL + a, i]
        most += change * change
    if not any_lane(heat < _COLLAPSING * most):
        return splat(0.0)
    strain = square = splat(0.0)
    for a in axes(blocks.ndim):
        least, most = _strains(q + VEL + a, i, blocks.step[a])
        spread = max(least, 0.0) - min(most, 0.0)
        strain, square = strain + spread * spread, square + q[VEL + a, i] * q[VEL + a, i]
    bound = min(max(_HYPERSONIC * square, _STRAINING * strain), _COLLAPSING * strain)
    return where(heat < bound, bound, 0.0)


@threaded
def find_doubts(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    options: Any,
    has_other_forces: bool,
    acceleration: Floats,
    fields: Floats,
    fixed_doubts: Floats,
    doubts: Floats,
    marks: Floats,
) -> None:
    """Set a block's mark and, unless the fixed potential's `fixed_doubts` serve, its `doubts`."""
    slot, q, geo, pull = slots[b], primitives(blocks, b), geometry(blocks, b), rows(acceleration, b)
    field, known, doubt = pattern(fields, slot), pattern(fixed_doubts, slot), rows(doubts, slot)
    stored, fixed, flows = options.potential >= 0, len(fields) > 0, options.faces > 0
    strains = falls = splat(0.0) > 0
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        inside = geo[COLUMN, i] < blocks.size[0]
        if flows:
            strains |= inside & (_strained(blocks, q, i) > 0)
        if flows and fixed and not has_other_forces:
            falls |= inside & (
                _free_fall(blocks, geo, q, known[WORK_ERROR, cell], splat(0.0), i) > 0
            )
    marks[slot] = STRAINED if any_lane(strains) else FORCED * (has_other_forces or any_lane(falls))
    if not marks[slot]:
        return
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
        strain = _strained(blocks, q, i) if flows else splat(0.0)
        if stored:
            strain = max(strain, _collapse(blocks, geo, q, options.potential, i))
        falling = _free_fall(blocks, geo, q, across, own, i) if flows else splat(0.0)
        doubt[WORK_ERROR, cell] = max(across, falling) + strain
        doubt[COLD_BELOW, cell] = max(FALLING * across, falling) + strain
