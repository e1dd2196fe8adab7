"""The parabola of each variable in a cell, along one axis: (low edge, high edge, lean).

The edges are offsets from the parabola's unweighted mean, which lies `lean` below the cell's mean.
"""

from typing import Any

from amrflux.kernels import (
    DENS,
    EINT,
    INV_WIDTH,
    PRES,
    SCALARS,
    SKEW,
    VEL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    geometry,
    inline,
    primitives,
    routine,
    splat,
    where,
)

from .reconstruction import (
    contact_share,
    differences,
    edges,
    limit_slopes,
    monotone,
    steepened,
)
from .scratch_layout import (
    CONTACT,
    FLATTENING,
    WEIGHT,
    cell_row,
    face_state,
    heat_index,
    passive_count,
    passive_row,
    plane_lanes,
    slopes,
    traced,
)

_ONSET = 0.1  # of `against_recoil`; so early only at the foot of a fast shock


@inline
def pressure_follows_density(options: Any) -> bool:
    """Whether pressure has no parabola of its own, but that of `isothermal_pressure`."""
    return bool(options.gamma == 1 and options.order == 3 and not options.balanced)


@inline
def find_weights(
    blocks: Blocks, b: int, z: int, options: Any, work: Rows, pull: Rows, axis: int
) -> None:
    """Set WEIGHT, if the solver is balanced."""
    if options.balanced:
        q, geo = primitives(blocks, b), geometry(blocks, b)
        for i in plane_lanes(blocks, z, axis, 2):
            weight = 0.5 * q[DENS, i] * pull[axis, i] / geo[INV_WIDTH + axis, i]
            # A cell whose pressure cannot bear its weight has no equilibrium to depart from.
            work[WEIGHT + axis, i] = where(abs(weight) < q[PRES, i], weight, 0.0)


@inline
def _steepening(blocks: Blocks, options: Any, cell: Any) -> Lanes:
    q, _, work, axis, i = cell
    if not any_lane(work[CONTACT, i] > 0):
        return splat(0.0)
    return contact_share(q, heat_index(work, options.gamma, i), i, blocks.step[axis])


@inline
def parabola(
    blocks: Blocks, options: Any, cell: Any, row: int, flatten: bool, steepen: bool
) -> tuple[Lanes, Lanes]:
    """The low edge and the high one.

    The scalars of a general gas are not steepened: a sharp jump in γ would set off sound waves.
    """
    q, geo, work, axis, i = cell
    s, curved, slope = blocks.step[axis], axis < blocks.flared, slopes(blocks, work, axis, row)
    if options.order == 3:
        balanced = options.balanced and row == PRES
        below, above = differences(cell_row(q, work, row), work + (WEIGHT + axis), balanced, i, s)
        low, high = edges(geo, slope, below, above, axis, i, s, curved)
        sharpens = not options.general if row >= SCALARS else (row == DENS) | (row == EINT)
        if steepen and sharpens:
            share = _steepening(blocks, options, cell)
            if any_lane(share > 0):
                low, high = steepened(slope, (below, above), low, high, share, i, s)
    else:
        high = 0.5 * (options.order - 1) * slope[0, i]
        low = -high
    if flatten:
        kept = 1 - work[FLATTENING, i]
        low, high = kept * low, kept * high
    return monotone(geo, low, high, axis, i, curved, row == DENS or row >= EINT)


@routine
def draw_parabolas(
    blocks: Blocks, b: int, z: int, options: Any, work: Rows, axis: int, seen: Any
) -> None:
    """Put the edges of each variable's parabola in the rows of its face states."""
    q, geo, (flatten, steepen) = primitives(blocks, b), geometry(blocks, b), seen
    lower, upper = face_state(blocks, work, axis, 0), face_state(blocks, work, axis, 1)
    for number in range(-3, passive_count(blocks, options.general, True)):
        if number < 0:
            row = (PRES, VEL + axis, DENS)[~number]
        else:
            row = passive_row(blocks, options.general, axis, number)
        if row == PRES and pressure_follows_density(options):
            continue
        means, slope = cell_row(q, work, row), slopes(blocks, work, axis, row)
        balanced = options.balanced and row == PRES
        limit_slopes(blocks, z, axis, means, work + (WEIGHT + axis), balanced, slope)
        for i in traced(blocks, z):
            cell = (q, geo, work, axis, i)
            lower[row, i], upper[row, i] = parabola(blocks, options, cell, row, flatten, steepen)


@inline
def drawn(blocks: Blocks, cell: Any, row: int) -> tuple[Lanes, Lanes, Lanes]:
    """The parabola that `draw_parabolas` has left."""
    _, geo, work, axis, i = cell
    low, high = face_state(blocks, work, axis, 0)[row, i], face_state(blocks, work, axis, 1)[row, i]
    return low, high, (geo[SKEW + axis, i] * (high - low) if axis < blocks.flared else splat(0.0))


@inline
def within_sheet(blocks: Blocks, options: Any, cell: Any, vel: Any, at_shock: Lanes) -> Any:
    """The velocity's parabola, flattened in a dense sheet between supersonic streams.

    Such a sheet moves as one, whatever the thin gas beside it does.
    """
    (q, _, _, axis, i), (low, high, lean) = cell, vel
    if blocks.has_energy and not any_lane(at_shock):
        return vel
    s, is_sheet = blocks.step[axis], low - high > q[blocks.sound, i]
    if blocks.has_energy:
        is_sheet &= at_shock
    if not (any_lane(is_sheet) or options.pressureless):
        return vel
    loose = min(2 * min(q[DENS, i - s], q[DENS, i + s]) / q[DENS, i], 1.0)
    loose = loose if options.pressureless else where(is_sheet, loose, 1.0)
    return loose * low, loose * high, loose * lean


@inline
def against_recoil(dens: Lanes, leaving: Lanes, excess: Lanes, early: Lanes) -> tuple[Lanes, Lanes]:
    """Factors for the profiles of velocity and of density, in a cell that is about to be emptied.

    The strip that leaves is `leaving` cells wide, and denser than the mean by `excess`. The little
    gas that stays gets the recoil of all that, and would fly off. The second factor leaves it half
    of what a flat profile would.
    """
    plain, loss = dens * max(1 - leaving, 0.01), 2 * leaving * excess
    onset = where(early, _ONSET, 1.0)
    if not any_lane(loss > onset * plain):
        return splat(1.0), splat(1.0)
    kept = where(loss > onset * plain, max(1 + onset - loss / plain, 0.0), 1.0)
    return kept, where(loss > plain, plain / loss, 1.0)
