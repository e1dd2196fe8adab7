"""Face states at the half step, by characteristic tracing (Colella & Woodward 1984)."""

from typing import Any

from amrflux.kernels import (
    AREA,
    DENS,
    EINT,
    FLARE,
    INV_VOLUME,
    INV_WIDTH,
    MESH_SPEED,
    PRES,
    SCALARS,
    SKEW,
    VEL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    fma,
    geometry,
    inline,
    lanes,
    lanes_along,
    primitives,
    routine,
    splat,
    where,
)

from .flattening import most_nearby
from .reconstruction import (
    contact_share,
    differences,
    edges,
    isothermal_pressure,
    limit_slopes,
    monotone,
    steepened,
    swept,
)
from .sources import free_fall, is_falling, net_pull
from .workings import (
    CONTACT,
    FLATTENING,
    GAMMA,
    HEAT_RATIO,
    HLL,
    KICK,
    SHOCK,
    SLOPE,
    SLOW_SHOCK,
    WEIGHT,
    cell_row,
    face_state,
    heat_index,
    passive_count,
    passive_row,
    row_set,
)

LEAST_SHARE = 0.1  # of a positive value, that a prediction may leave of it
_LEAST_EDGE = 1e-8  # the same at a face, where the next cell may be far thinner
_LEAST_STRAIN = 0.01  # the convergence within a cell that matters, over the speed of sound
_ONSET = 0.1  # of `_against_recoil`; so early only at the foot of a fast shock


@routine
def thermodynamics(blocks: Blocks, q: Rows, work: Rows) -> None:
    """The effective gammas of a general equation of state (Colella & Glaz 1985)."""
    for i in lanes(blocks, 4):
        ratio = q[DENS, i] / q[PRES, i]
        work[GAMMA, i] = ratio * q[blocks.sound, i] * q[blocks.sound, i]
        work[HEAT_RATIO, i] = ratio * q[EINT, i]


@inline
def heat_ratio_response(work: Rows, i: int) -> Lanes:
    """d(ρe/p) / d ln p along an adiabat."""
    return (work[HEAT_RATIO, i] + 1) / work[GAMMA, i] - work[HEAT_RATIO, i]


@inline
def _parabola(
    geo: Rows, cells: Rows, work: Rows, slope: Rows, row: int, i: int, how: Any, contact: Any
) -> tuple[Lanes, Lanes, Lanes]:
    """The two edges, and how far the parabola's unweighted mean lies below the mean by volume.

    `contact` is whether any lane is to be steepened, and the share of each. The scalars of a
    general gas are not: a sharp jump in γ would set off waves of pressure.
    """
    axis, s, curved, order, flatten, balanced, general = how
    if order == 3:
        below, above = differences(cells, work + WEIGHT, balanced and row == PRES, i, s)
        low, high = edges(geo, slope, below, above, axis, i, s, curved)
        sharpens = not general if row >= SCALARS else (row == DENS) | (row == EINT)
        if contact[0] and sharpens:
            low, high = steepened(slope, (below, above), low, high, contact[1], i, s)
    else:
        high = 0.5 * (order - 1) * slope[0, i]
        low = -high
    if flatten:
        kept = 1 - work[FLATTENING, i]
        low, high = kept * low, kept * high
    low, high = monotone(geo, low, high, axis, i, curved, row == DENS or row >= EINT)
    return low, high, (geo[SKEW + axis, i] * (high - low) if curved else splat(0.0))


@inline
def _acoustic(
    side: float, dens: Any, vel: Any, pres: Any, speeds: Any, impedance: Lanes, inverse: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """What the three waves bring to one face: ρ at fixed pressure, u, p, and the p that they add.

    Each variable is (near edge, far edge); the speeds are in cells per step, towards the face.
    """
    fast, flow, slow = speeds
    push = side * impedance
    plus = fma(push, swept(vel[0], vel[1], fast), swept(pres[0], pres[1], fast))
    minus = fma(-push, swept(vel[0], vel[1], slow), swept(pres[0], pres[1], slow))
    pressure = 0.5 * (plus + minus)
    sonic = pressure - swept(pres[0], pres[1], flow)
    return swept(dens[0], dens[1], flow), 0.5 * side * (plus - minus) * inverse, pressure, sonic


@inline
def _sweep_rate(near: Lanes, far: Lanes, fraction: Lanes) -> Lanes:
    """d swept / d fraction. As c → 0, the sound waves' compression of the gas tends to this."""
    return far - 2 * (1 - fraction) * (near + far)


@inline
def _against_recoil(
    dens: Lanes, leaving: Lanes, excess: Lanes, early: Lanes
) -> tuple[Lanes, Lanes]:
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


@routine
def trace(
    blocks: Blocks,
    b: int,
    options: Any,
    work: Rows,
    pull: Rows,
    half: Rows,
    axis: int,
    flags: Any,
    dt: float,
) -> None:
    """Set the face states along one axis, and add that axis's share to the half-step state."""
    kicked, has_shock, has_slow_shock, has_contacts, wants_half, falls = flags
    q, geo, s = primitives(blocks, b), geometry(blocks, b), blocks.step[axis]
    slope, kick = row_set(blocks, work, SLOPE), row_set(blocks, work, KICK)
    lower, upper = face_state(blocks, work, axis, 0), face_state(blocks, work, axis, 1)
    general, balanced, sound = options.general, options.balanced, blocks.sound
    curved = axis < blocks.flared
    moving = options.moving and axis == blocks.azimuth
    # HLL feels the waves that leave a face too, so those are extrapolated rather than dropped.
    slowest = -1.0 if options.solver == HLL else 0.0
    flatten = has_slow_shock and options.flatten
    how = (axis, s, curved, options.order, flatten, balanced, general)
    steepen = has_contacts and options.steepen and blocks.has_energy and options.order == 3
    normal, nowhere = VEL + axis, splat(0.0) > 0
    if balanced:
        for i in lanes_along(blocks, 1, axis, 2, 2):
            weight = 0.5 * q[DENS, i] * pull[axis, i] / geo[INV_WIDTH + axis, i]
            # A cell whose pressure cannot bear its weight has no equilibrium to depart from.
            work[WEIGHT, i] = where(abs(weight) < q[PRES, i], weight, 0.0)
    if falls:
        net_pull(blocks, b, work, pull, axis)
    passives = passive_count(blocks, general, True)
    follows_density = options.gamma == 1 and options.order == 3 and not balanced  # of pressure
    for number in range(-3, passives):
        row = (
            (PRES, normal, DENS)[~number]
            if number < 0
            else passive_row(blocks, general, axis, number)
        )
        cells = cell_row(q, work, row)
        if row == PRES and follows_density:
            continue
        limit_slopes(blocks, axis, cells, work + WEIGHT, balanced and row == PRES, slope + row)

    for i in lanes(blocks, 1):
        dens, vel, pres, c = q[DENS, i], q[normal, i], q[PRES, i], q[sound, i]
        share = splat(0.0)
        if steepen and any_lane(work[CONTACT, i] > 0):
            share = contact_share(q, heat_index(work, options.gamma, i), i, s)
        contact = (steepen and any_lane(share > 0), share)
        d_low, d_high, d_lean = _parabola(geo, q + DENS, work, slope + DENS, DENS, i, how, contact)
        u_low, u_high, u_lean = _parabola(
            geo, q + normal, work, slope + normal, normal, i, how, contact
        )
        at_shock = most_nearby(work + (SHOCK + axis), i, s) > 0 if has_shock else nowhere
        # A dense sheet between supersonic streams moves as one, whatever the gas beside it does.
        if not blocks.has_energy or any_lane(at_shock):
            is_sheet = (u_low - u_high > c) & (at_shock if blocks.has_energy else ~nowhere)
            if any_lane(is_sheet) or options.pressureless:
                loose = min(2 * min(q[DENS, i - s], q[DENS, i + s]) / dens, 1.0)
                loose = loose if options.pressureless else where(is_sheet, loose, 1.0)
                u_low, u_high, u_lean = loose * u_low, loose * u_high, loose * u_lean
        if follows_density:
            of_density = (d_low, d_high, d_lean)
            p_low, p_high, p_lean = isothermal_pressure(dens, of_density, q + sound, i, s)
        else:
            p_low, p_high, p_lean = _parabola(
                geo, q + PRES, work, slope + PRES, PRES, i, how, contact
            )
        cells_per_speed = dt * geo[INV_WIDTH + axis, i]
        flow = (vel - geo[MESH_SPEED, i] if moving else vel) * cells_per_speed
        wave, impedance = c * cells_per_speed, dens * c
        inverse = splat(0.0) if options.pressureless else 1 / impedance
        softness = (dens * inverse) * (dens * inverse)  # 1 / c²
        d_base, u_base, p_base = dens, vel, pres
        rise = fall = splat(-0.0)  # unlike 0.0, adding it compiles to nothing
        d_own = p_own = splat(0.0)  # changes in half a step that the waves do not carry
        if curved:
            # ∇·v less ∂v/∂r, from the faces' velocities: exact for v ∝ r, even at r = 0.
            opens = geo[AREA + axis, i + s] * geo[INV_VOLUME, i] - geo[INV_WIDTH + axis, i]
            spreading = (vel - u_lean + u_low) * geo[FLARE + axis, i] + opens * (u_high - u_low)
            d_own = -0.5 * dt * dens * spreading
            p_own = d_own * (c * c)
            d_base, u_base, p_base = dens + d_own - d_lean, vel - u_lean, pres + p_own - p_lean
        if kicked:
            d_base, u_base = d_base + kick[DENS, i], u_base + kick[normal, i]
            p_base += kick[PRES, i]
        if balanced:  # Käppeli & Mishra (2016): the parabola is the departure from equilibrium
            rise, fall = work[WEIGHT, i], -work[WEIGHT, i]
            u_base -= where(rise != 0, 0.5 * dt * pull[axis, i], 0.0)
            p_base -= flow * rise

        tilt, carried = splat(-0.0), flow
        if falls and any_lane(is_falling(kick[normal, i], c)):
            lift = (p_high - p_low) * geo[INV_WIDTH + axis, i]
            falling, rising = free_fall(geo, work, dens, lift, axis, i, s)
            counts = is_falling(kick[normal, i], c) & (rise == 0)
            falling, rising = where(counts, falling, 0.0), where(counts, rising, 0.0)
            tilt, carried = 0.25 * dt * rising, fma(0.5 * dt * cells_per_speed, falling, flow)
            if curved:
                u_base -= 2 * geo[SKEW + axis, i] * tilt

        # Where gas converges, it reaches each face at that face's own speed. Were it to do so in
        # an expansion too, a rarefaction would start from a jump with twice the error. It matters
        # only where the gas is slow, and would upset a fast stream that runs into a shock.
        lag = max(1 - 2 * abs(carried), 0.0) * cells_per_speed
        out = carried + min(fma(_LEAST_STRAIN, c, u_high), 0.0) * lag
        up = (max(out + wave, slowest), max(out, slowest), max(out - wave, slowest))
        d_up, u_up, p, sonic_up = _acoustic(
            1.0, (d_high, d_low), (u_high, u_low), (p_high, p_low), up, impedance, inverse
        )
        if options.pressureless:
            u_up, rate = swept(u_high, u_low, up[1]), _sweep_rate(u_high, u_low, out)
            d_up += where(out > slowest, dens * cells_per_speed * rate, 0.0)
        upper[PRES, i] = max(p_base + (p + rise), _LEAST_EDGE * pres)
        out = -carried - max(fma(-_LEAST_STRAIN, c, u_low), 0.0) * lag
        down = (max(out + wave, slowest), max(out, slowest), max(out - wave, slowest))
        d_down, u_down, p, sonic_down = _acoustic(
            -1.0, (d_low, d_high), (u_low, u_high), (p_low, p_high), down, impedance, inverse
        )
        if options.pressureless:
            u_down, rate = swept(u_low, u_high, down[1]), _sweep_rate(u_low, u_high, out)
            d_down -= where(out > slowest, dens * cells_per_speed * rate, 0.0)
        lower[PRES, i] = max(p_base + (p + fall), _LEAST_EDGE * pres)
        d_up, d_down = fma(sonic_up, softness, d_up), fma(sonic_down, softness, d_down)
        kept = splat(1.0)
        is_steep = at_shock | (work[CONTACT, i] > 0) if has_shock or has_contacts else nowhere
        if not blocks.has_energy or any_lane(is_steep):
            leaving, excess = max(up[1], down[1]), where(carried > 0, d_up, d_down)
            early = at_shock & (most_nearby(work + (SLOW_SHOCK + axis), i, s) < 0.5)
            if blocks.has_energy:
                excess = where(is_steep, excess, 0.0)
            kept, eased = _against_recoil(dens, leaving, excess, early)
            if not blocks.has_energy:  # only a contact needs so steep a density
                d_up, d_down = eased * d_up, eased * d_down
        upper[DENS, i] = max(d_base + d_up, _LEAST_EDGE * dens)
        lower[DENS, i] = max(d_base + d_down, _LEAST_EDGE * dens)
        upper[normal, i] = fma(kept, u_up + tilt, u_base)
        lower[normal, i] = fma(kept, u_down - tilt, u_base)

        if wants_half:
            squeeze = 0.5 * cells_per_speed * dens * (u_high - u_low)
            p_slope = (p_high - p_low) + 2 * rise
            half[DENS, i] += d_own - (0.5 * flow * (d_high - d_low) + squeeze)
            half[PRES, i] += p_own - (0.5 * flow * p_slope + squeeze * (c * c))
            half[normal, i] -= 0.5 * (flow * (u_high - u_low) + wave * inverse * p_slope)
        for number in range(passives):
            row = passive_row(blocks, general, axis, number)
            cells = cell_row(q, work, row)
            low, high, lean = _parabola(geo, cells, work, slope + row, row, i, how, contact)
            base = cells[0, i] - lean
            if kicked:
                base += kick[row, i]
            on_upper, on_lower = swept(high, low, up[1]), swept(low, high, down[1])
            if row < EINT:
                on_upper, on_lower = kept * on_upper, kept * on_lower
            on_upper, on_lower = base + on_upper, base + on_lower
            if wants_half:
                half[row, i] -= 0.5 * flow * (high - low)
            if row == EINT:
                response, least = heat_ratio_response(work, i) / pres, LEAST_SHARE * base
                on_upper = max(on_upper + response * (sonic_up + p_own), least)
                on_lower = max(on_lower + response * (sonic_down + p_own), least)
                if wants_half:
                    half[EINT, i] += response * (p_own - squeeze * (c * c))
            upper[row, i], lower[row, i] = on_upper, on_lower


@routine
def begin_half_state(blocks: Blocks, q: Rows, general: bool, work: Rows, half: Rows) -> None:
    kick = row_set(blocks, work, KICK)
    for row in range(blocks.nvar):
        if row <= blocks.nvel or row >= PRES:
            for i in lanes(blocks, 1):
                half[row, i] = q[row, i] + kick[row, i]
    if general:
        for i in lanes(blocks, 1):
            half[EINT, i] = work[HEAT_RATIO, i] + kick[EINT, i]


@routine
def end_half_state(blocks: Blocks, q: Rows, options: Any, half: Rows) -> None:
    """Keep the prediction positive, and turn its pressure into internal energy."""
    for i in lanes(blocks, 1):
        dens = half[DENS, i] = max(half[DENS, i], LEAST_SHARE * q[DENS, i])
        if blocks.has_energy:
            ratio = half[EINT, i] if options.general else splat(1 / (options.gamma - 1))
            half[EINT, i] = max(ratio * half[PRES, i] / dens, LEAST_SHARE * q[EINT, i])
