"""Fluxes from the face states, and what they do to the cells between the faces."""

from typing import Any, NamedTuple

from amrflux.kernels import (
    AREA,
    CARRY,
    DENS,
    EINT,
    ENER,
    FACE_LEVER,
    INV_LEVER,
    INV_VOLUME,
    INV_WIDTH,
    MESH_SPEED,
    MOM,
    PRES,
    VEL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    axes,
    fma,
    geometry,
    in_plane,
    inline,
    lanes,
    lanes_between,
    primitives,
    routine,
    splat,
    where,
)

from .riemann import hllc, two_shock
from .scratch_layout import (
    HLL,
    LAST,
    OWN,
    SHOCK,
    TWO_SHOCK,
    cell_row,
    face_state,
    heat_index,
    passive_count,
    passive_row,
    star_state,
)
from .tracing import LEAST_SHARE, heat_ratio_response

_MOST_WARMTH = 2.0  # p / ρc² on a face, where pressure depends on density alone
_LEAST_SPREAD, _LEAST_SPEED = 1e-10, 1e-50  # of the outer waves, in gas with no pressure


class Pass(NamedTuple):
    """One round of Riemann problems."""

    axis: int  # across which the faces lie
    stage: int  # from FIRST to LAST
    wide: int  # a bit for each other axis along which it is needed in a guard cell too


@inline
def _covered(blocks: Blocks, z: int, task: Pass, faces: bool) -> Any:
    """The cells of a pass, or their faces, that can be done once the plane z has been traced."""
    above = task.wide | faces << task.axis
    positions = lanes_between(blocks, _bits(task.wide), _bits(above))
    return in_plane(blocks, z - 1 + (above >> 2), positions)


@inline
def _bits(number: int) -> tuple[int, int, int]:
    return number & 1, number >> 1 & 1, number >> 2


@inline
def on_side(states: Any, face: Rows, row: int, cell: int, positive: bool, fallback: Lanes) -> Lanes:
    """A variable on one side of a face, with its transverse correction; or the cell mean."""
    q, work, change, share, falls_back = states
    value = face[row, cell]
    if share:
        corrected = fma(share, change[row, cell], value)
        value = max(corrected, LEAST_SHARE * value) if positive else corrected
    return where(fallback, cell_row(q, work, row)[0, cell], value) if falls_back else value


@inline
def _near_shock(blocks: Blocks, work: Rows, axis: int, i: int) -> Lanes:
    """Whether a face lies within a shock that moves along it: there HLLC lets odd and even rows
    drift apart (Quirk 1994)."""
    strength = splat(0.0)
    for across in axes(blocks.ndim):
        if across != axis:
            strength += work[SHOCK + across, i] + work[SHOCK + across, i - blocks.step[axis]]
    return strength > 0


@inline
def own_solution(blocks: Blocks, options: Any, face: Any, problem: Any, found: Any) -> Any:
    """Stands where `own_riemann` puts a user's solver. Without one, it compiles to nothing."""
    return found


@routine
def solve_faces(
    blocks: Blocks,
    b: int,
    z: int,
    options: Any,
    work: Rows,
    task: Pass,
    change: Rows,
    share: float,
    marks: Rows,
    flags: Any,
    flux: Rows,
) -> None:
    """Solve the Riemann problems across one axis, with `share` of a transverse `change`.

    The last pass gives the conserved fluxes. The others leave the pressure out of the momentum
    flux, and give no flux of energy or scalars.
    """
    (shocked, falls_back), axis, last = flags, task.axis, task.stage == LAST
    star = star_state(work, axis, task.stage)
    q, geo, s = primitives(blocks, b), geometry(blocks, b), blocks.step[axis]
    below, above = face_state(blocks, work, axis, 1), face_state(blocks, work, axis, 0)
    states, normal = (q, work, change, share, falls_back), VEL + axis
    general, constant, solver, sound = options.general, options.gamma, options.solver, blocks.sound
    moving, hybrid = options.moving and axis == blocks.azimuth, shocked and options.hybrid
    has_energy, levered = last and blocks.has_energy, last and blocks.curved
    heat_ratio, passives = 1 / (constant - 1), passive_count(blocks, general, last)
    for i in _covered(blocks, z, task, True):
        fallback = (marks[0, i - s] + marks[0, i] if falls_back else splat(0.0)) > 0
        dl = on_side(states, below, DENS, i - s, True, fallback)
        dr = on_side(states, above, DENS, i, True, fallback)
        ul = on_side(states, below, normal, i - s, False, fallback)
        ur = on_side(states, above, normal, i, False, fallback)
        cl, cr = q[sound, i - s], q[sound, i]
        if constant == 1 and not options.balanced:
            pl, pr = cl * cr * dl, cl * cr * dr
        else:
            pl = on_side(states, below, PRES, i - s, True, fallback)
            pr = on_side(states, above, PRES, i, True, fallback)
            if constant == 1:  # only the pressure was traced from the equilibrium
                dl, dr = pl / (cl * cr), pr / (cl * cr)
            elif not blocks.has_energy:  # at a free surface, pressure must vanish with density
                most = _MOST_WARMTH * max(cl * cl, cr * cr)
                pl, pr = min(pl, most * dl), min(pr, most * dr)
        frame = geo[MESH_SPEED, i] if moving else splat(0.0)
        left, right = (dl, ul - frame, pl), (dr, ur - frame, pr)
        diffusive = fallback | (solver == HLL)
        if hybrid:
            diffusive |= _near_shock(blocks, work, axis, i)
        spread = max(cl, cr)
        if options.pressureless:  # the outer waves must part, if only just
            spread = fma(_LEAST_SPREAD, abs(left[1]) + abs(right[1]), _LEAST_SPEED)
        found = hllc(left, right, spread, diffusive)
        if solver == TWO_SHOCK and any_lane(~diffusive):
            gamma = max(heat_index(work, constant, i - s), heat_index(work, constant, i))
            found = either(diffusive, found, _two_shock(left, right, gamma, options))
        if solver == OWN:
            face = (states, below, above, i, s, fallback)
            found = own_solution(blocks, options, face, (left, right, spread, diffusive), found)
        from_left, from_right, momentum, energy, speed, pressure = found
        flux[DENS, i] = mass = from_left + from_right
        star[0, i], star[1, i] = speed, pressure
        if moving:
            energy += frame * (momentum + 0.5 * frame * mass)
            momentum += frame * mass
        if not last:
            momentum -= pressure
        elif levered and axis:
            momentum = pressure + (momentum - pressure) * geo[CARRY + 4 * axis, i]
        flux[normal, i] = momentum
        ratio_l = ratio_r = splat(heat_ratio)
        for number in range(passives):
            row = passive_row(blocks, general, axis, number)
            on_left = on_side(states, below, row, i - s, row == EINT, fallback)
            on_right = on_side(states, above, row, i, row == EINT, fallback)
            part_l, part_r = from_left * on_left, from_right * on_right
            flux[row, i] = part_l + part_r
            if row == EINT:
                ratio_l, ratio_r = on_left, on_right
            elif last and row < EINT:
                energy += 0.5 * (part_l * on_left + part_r * on_right)
                if levered:
                    flux[row, i] *= geo[CARRY + 3 * axis + row - VEL, i]
        if has_energy:
            heat = from_left * (ratio_l * pl * dr) + from_right * (ratio_r * pr * dl)
            flux[EINT, i] = heat = heat * (1 / (dl * dr))
            flux[ENER, i] = energy + heat


@routine
def _two_shock(left: Any, right: Any, gamma: Lanes, options: Any) -> Any:
    return two_shock(left, right, gamma, options.iterations, options.tolerance)


@inline
def either(first: Lanes, a: Any, b: Any) -> Any:
    (a0, a1, a2, a3, a4, a5), (b0, b1, b2, b3, b4, b5) = a, b
    return (
        where(first, a0, b0),
        where(first, a1, b1),
        where(first, a2, b2),
        where(first, a3, b3),
        where(first, a4, b4),
        where(first, a5, b5),
    )


@inline
def _openings(geo: Rows, axis: int, flared: bool, i: int, s: int) -> tuple[Lanes, Lanes]:
    """The areas of a cell's lower and upper faces over its volume."""
    if flared:
        inverse = geo[INV_VOLUME, i]
        return geo[AREA + axis, i] * inverse, geo[AREA + axis, i + s] * inverse
    return geo[INV_WIDTH + axis, i], geo[INV_WIDTH + axis, i]


@routine
def transverse_change(
    blocks: Blocks,
    b: int,
    z: int,
    options: Any,
    work: Rows,
    task: Pass,
    flux: Rows,
    out: Rows,
    adds: bool,
    dt: float,
) -> None:
    """The change of each cell's primitives in a step of the fluxes along one axis (Colella 1990).

    Pressure follows its own equation, so that the kinetic energy of a cold flow cannot swamp it.
    """
    axis, star = task.axis, star_state(work, task.axis, task.stage)
    q, geo, s = primitives(blocks, b), geometry(blocks, b), blocks.step[axis]
    general, flared, sound = options.general, axis < blocks.flared, blocks.sound
    isothermal, passives = options.gamma == 1, passive_count(blocks, general, False)
    for i in _covered(blocks, z, task, False):
        low, high = _openings(geo, axis, flared, i, s)
        low, high, dens = dt * low, dt * high, q[DENS, i]
        mass = low * flux[DENS, i] - high * flux[DENS, i + s]
        out[DENS, i] = out[DENS, i] + mass if adds else mass
        inverse = 1 / max(dens + 0.5 * mass, 0.5 * dens)
        p_low, p_high = star[1, i], star[1, i + s]
        squeeze = splat(0.0)
        if not isothermal:
            pres, c = q[PRES, i], q[sound, i]
            inflow, outflow = low * star[0, i], high * star[0, i + s]
            squeeze = dens * (c * c) * (inflow - outflow)
            change = squeeze + (inflow * (p_low - pres) - outflow * (p_high - pres))
            out[PRES, i] = out[PRES, i] + change if adds else change
        elif options.balanced:
            out[PRES, i] = out[DENS, i] * q[sound, i] * q[sound, i]
        row = VEL + axis
        change = (low * flux[row, i] - high * flux[row, i + s]) - mass * q[row, i]
        change = (change + dt * geo[INV_WIDTH + axis, i] * (p_low - p_high)) * inverse
        out[row, i] = out[row, i] + change if adds else change
        for number in range(passives):
            row = passive_row(blocks, general, axis, number)
            change = low * flux[row, i] - high * flux[row, i + s]
            change = (change - mass * cell_row(q, work, row)[0, i]) * inverse
            if row == EINT:
                change += heat_ratio_response(work, i) * squeeze / q[PRES, i]
            out[row, i] = out[row, i] + change if adds else change


@routine
def pressure_sources(blocks: Blocks, b: int, z: int, work: Rows, axis: int, source: Rows) -> None:
    """After an axis's last pass: its share of −p ∇·v, and the force that turns the divergence of
    the pressure's flux into its gradient."""
    geo, s, flared = geometry(blocks, b), blocks.step[axis], axis < blocks.flared
    star = star_state(work, axis, LAST)
    for i in in_plane(blocks, z, lanes(blocks, 0)):
        low, high = _openings(geo, axis, flared, i, s)
        p_low, p_high = star[1, i], star[1, i + s]
        if blocks.has_energy:
            squeeze = low * star[0, i] - high * star[0, i + s]
            heating = 0.5 * (p_low + p_high) * squeeze
            source[EINT, i] = source[EINT, i] + heating if axis else heating
        if flared:
            lever = geo + (FACE_LEVER + 4 * axis)
            flow = high * lever[0, i + s] * p_high - low * lever[0, i] * p_low
            flow *= geo[INV_LEVER + axis, i]
            source[MOM + axis, i] = flow - geo[INV_WIDTH + axis, i] * (p_high - p_low)
