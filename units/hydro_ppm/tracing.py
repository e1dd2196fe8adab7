"""Face states at the half step, by characteristic tracing (Colella & Woodward 1984)."""

from typing import Any, NamedTuple

from amrflux.kernels import (
    AREA,
    DENS,
    EINT,
    FLARE,
    INV_VOLUME,
    INV_WIDTH,
    MESH_SPEED,
    PRES,
    SKEW,
    VEL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    fma,
    geometry,
    in_plane,
    inline,
    lanes,
    primitives,
    routine,
    splat,
    where,
)

from .flattening import most_nearby
from .profiles import (
    against_recoil,
    draw_parabolas,
    drawn,
    find_weights,
    pressure_follows_density,
    within_sheet,
)
from .reconstruction import (
    isothermal_pressure,
    swept,
)
from .scratch_layout import (
    CONTACT,
    GAMMA,
    HEAT_RATIO,
    HLL,
    KICK,
    OWN,
    SHOCK,
    SLOW_SHOCK,
    WEIGHT,
    cell_row,
    face_state,
    passive_count,
    passive_row,
    row_set,
    traced,
)
from .sources import free_fall, is_falling

LEAST_SHARE = 0.1  # of a positive value, that a prediction may leave of it
_LEAST_EDGE = 1e-8  # the same at a face, where the next cell may be far thinner
_LEAST_STRAIN = 0.01  # the convergence within a cell that matters, over the speed of sound
_NONE = -0.0  # unlike 0.0, adding it compiles to nothing


class Means(NamedTuple):
    """A cell's means, seen along one axis."""

    dens: Lanes
    vel: Lanes
    pres: Lanes
    sound: Lanes
    admittance: Lanes  # 1 / ρc
    cells_per_speed: Lanes  # Δt / Δx
    flow: Lanes  # the cells that the gas crosses in a step, with its sign


class Arrival(NamedTuple):
    """What the waves bring to a face, as offsets from the parabolas' means."""

    dens: Lanes
    vel: Lanes
    pres: Lanes
    sonic: Lanes  # p − ⟨p⟩, the part of it that is due to sound
    strip: Lanes  # the part of the cell that leaves through the face


@routine
def thermodynamics(blocks: Blocks, z: int, q: Rows, work: Rows) -> None:
    """The effective gammas of a general equation of state (Colella & Glaz 1985)."""
    for i in in_plane(blocks, z, lanes(blocks, 3)):
        ratio = q[DENS, i] / q[PRES, i]
        work[GAMMA, i] = ratio * q[blocks.sound, i] * q[blocks.sound, i]
        work[HEAT_RATIO, i] = ratio * q[EINT, i]


@inline
def heat_ratio_response(work: Rows, i: int) -> Lanes:
    """d(ρe/p) / d ln p along an adiabat."""
    return (work[HEAT_RATIO, i] + 1) / work[GAMMA, i] - work[HEAT_RATIO, i]


@inline
def _gas(blocks: Blocks, options: Any, cell: Any, dt: float) -> Means:
    q, geo, _, axis, i = cell
    dens, vel, c = q[DENS, i], q[VEL + axis, i], q[blocks.sound, i]
    cells_per_speed, moving = (
        dt * geo[INV_WIDTH + axis, i],
        options.moving and axis == blocks.azimuth,
    )
    flow = (vel - geo[MESH_SPEED, i] if moving else vel) * cells_per_speed
    admittance = splat(0.0) if options.pressureless else 1 / (dens * c)
    return Means(dens, vel, q[PRES, i], c, admittance, cells_per_speed, flow)


@inline
def _sweep_rate(near: Lanes, far: Lanes, fraction: Lanes) -> Lanes:
    """d swept / d fraction. As c → 0, the sound waves' compression of the gas tends to this."""
    return far - 2 * (1 - fraction) * (near + far)


@inline
def _to_face(options: Any, side: float, parabolas: Any, gas: Means, carried: Lanes) -> Arrival:
    """What the three waves bring to the upper (+1) or the lower (−1) face in half a step.

    With Z = ρc, and means over the part of the cell that each wave reaches the face from,

        p ± Z u = ⟨p ± Z u⟩ at the speeds u ± c,    ρ = ⟨ρ⟩ + (p − ⟨p⟩) / c² at the speed u.
    """
    dens, c, cells_per_speed, inverse = gas.dens, gas.sound, gas.cells_per_speed, gas.admittance
    d_shape, u_shape, p_shape = parabolas
    d, u, p = _from_face(d_shape, side), _from_face(u_shape, side), _from_face(p_shape, side)
    # Where gas converges, it reaches each face at that face's own speed. Were it to do so in
    # an expansion too, a rarefaction would start from a jump with twice the error. It matters
    # only where the gas is slow, and would upset a fast stream that runs into a shock.
    lag = max(1 - 2 * abs(carried), 0.0) * cells_per_speed
    out = side * carried + min(fma(_LEAST_STRAIN, c, side * u[0]), 0.0) * lag
    # HLL feels the waves that leave a face too, as a user's solver may. So those are extrapolated
    # rather than dropped.
    slowest = -1.0 if (options.solver == HLL) | (options.solver == OWN) else 0.0
    wave, push = c * cells_per_speed, side * (dens * c)
    fast, flow, slow = max(out + wave, slowest), max(out, slowest), max(out - wave, slowest)

    plus = fma(push, swept(u[0], u[1], fast), swept(p[0], p[1], fast))
    minus = fma(-push, swept(u[0], u[1], slow), swept(p[0], p[1], slow))
    pressure, velocity = 0.5 * (plus + minus), 0.5 * side * (plus - minus) * inverse
    density, sonic = swept(d[0], d[1], flow), pressure - swept(p[0], p[1], flow)
    if options.pressureless:
        velocity, rate = swept(u[0], u[1], flow), _sweep_rate(u[0], u[1], out)
        density += side * where(out > slowest, dens * cells_per_speed * rate, 0.0)
    density = fma(sonic, (dens * inverse) * (dens * inverse), density)
    return Arrival(density, velocity, pressure, sonic, flow)


@inline
def _from_face(profile: Any, side: float) -> tuple[Lanes, Lanes]:
    """A parabola's near edge and its far one."""
    return (profile[1], profile[0]) if side > 0 else (profile[0], profile[1])


@inline
def _spreading(blocks: Blocks, cell: Any, vel: Any) -> Lanes:
    """∇·v less ∂v/∂r, from the faces' velocities: exact for v ∝ r, even at r = 0."""
    (q, geo, _, axis, i), (low, high, lean) = cell, vel
    opens = geo[AREA + axis, i + blocks.step[axis]] * geo[INV_VOLUME, i] - geo[INV_WIDTH + axis, i]
    return (q[VEL + axis, i] - lean + low) * geo[FLARE + axis, i] + opens * (high - low)


@inline
def _parabolas(blocks: Blocks, options: Any, cell: Any, has_shock: bool) -> Any:
    """Those of ρ, u and p; and whether the cell is at a shock."""
    q, _, work, axis, i = cell
    s, d, u = blocks.step[axis], drawn(blocks, cell, DENS), drawn(blocks, cell, VEL + axis)
    at_shock = most_nearby(work + (SHOCK + axis), i, s) > 0 if has_shock else splat(0.0) > 0
    u = within_sheet(blocks, options, cell, u, at_shock)
    if pressure_follows_density(options):
        p = isothermal_pressure(q[DENS, i], d, q + blocks.sound, i, s)
    else:
        p = drawn(blocks, cell, PRES)
    return (d, u, p), at_shock


@inline
def _whole_cell(blocks: Blocks, cell: Any, gas: Means, shapes: Any, kicked: bool, dt: float) -> Any:
    """The ρ, u and p that the parabolas start from, after half a step of geometry and sources.

    Also returns the geometry's part: δρ = −½ Δt ρ (∇·v − ∂v/∂r), and δp = c² δρ.
    """
    (_, _, work, axis, i), (d, u, p) = cell, shapes
    dens, vel, pres = gas.dens, gas.vel, gas.pres
    d_own = p_own = splat(0.0)
    if axis < blocks.flared:
        d_own = -0.5 * dt * dens * _spreading(blocks, cell, u)
        p_own = d_own * (gas.sound * gas.sound)
        dens, vel, pres = dens + d_own - d[2], vel - u[2], pres + p_own - p[2]
    if kicked:
        kick = row_set(blocks, work, KICK)
        dens, vel, pres = dens + kick[DENS, i], vel + kick[VEL + axis, i], pres + kick[PRES, i]
    return (dens, vel, pres), (d_own, p_own)


@inline
def _balanced(options: Any, cell: Any, gas: Means, base: Any, pull: Rows, dt: float) -> Any:
    """The base if p departs from an equilibrium (Käppeli & Mishra 2016), which then bears the pull.

    Also returns the equilibrium's p on the upper and on the lower face, less that of the cell.
    """
    if not options.balanced:
        return base, splat(_NONE), splat(_NONE)
    (_, _, work, axis, i), (dens, vel, pres) = cell, base
    rise = work[WEIGHT + axis, i]
    vel -= where(rise != 0, 0.5 * dt * pull[axis, i], 0.0)
    return (dens, vel, pres - gas.flow * rise), rise, -rise


@inline
def _falling(
    blocks: Blocks, cell: Any, gas: Means, p: Any, vel: Lanes, rise: Lanes, dt: float
) -> Any:
    """For gas in free fall: the base of u, its tilt ¼ Δt Δg at the faces, and the cells crossed."""
    _, geo, work, axis, i = cell
    falls = is_falling(row_set(blocks, work, KICK)[VEL + axis, i], gas.sound)
    if not any_lane(falls):
        return vel, splat(_NONE), gas.flow
    lift, counts = (p[1] - p[0]) * geo[INV_WIDTH + axis, i], falls & (rise == 0)
    falling, rising = free_fall(geo, work, gas.dens, lift, axis, i, blocks.step[axis])
    tilt = 0.25 * dt * where(counts, rising, 0.0)
    if axis < blocks.flared:
        vel -= 2 * geo[SKEW + axis, i] * tilt
    return vel, tilt, fma(0.5 * dt * gas.cells_per_speed, where(counts, falling, 0.0), gas.flow)


@inline
def _eased(blocks: Blocks, cell: Any, gas: Means, waves: Any, carried: Lanes, steep: Any) -> Any:
    """The part of the velocity's profile to keep `against_recoil`, and ρ's offsets at the faces."""
    (_, _, work, axis, i), (up, down), (may_be_steep, at_shock) = cell, waves, steep
    is_steep = at_shock | (work[CONTACT, i] > 0) if may_be_steep else splat(0.0) > 0
    if blocks.has_energy and not any_lane(is_steep):
        return splat(1.0), up.dens, down.dens
    leaving, excess = max(up.strip, down.strip), where(carried > 0, up.dens, down.dens)
    early = at_shock & (most_nearby(work + (SLOW_SHOCK + axis), i, blocks.step[axis]) < 0.5)
    if blocks.has_energy:
        excess = where(is_steep, excess, 0.0)
    kept, eased = against_recoil(gas.dens, leaving, excess, early)
    if blocks.has_energy:  # only a contact needs so steep a density
        return kept, up.dens, down.dens
    return kept, eased * up.dens, eased * down.dens


@inline
def _add_to_half(half: Rows, cell: Any, gas: Means, shapes: Any, own: Any, rise: Lanes) -> Lanes:
    """Half a step of the Euler equations along the axis. Returns the part ½ Δt ρ u′.

    ρ̇ = −u ρ′ − ρ u′,    u̇ = −u u′ − p′ / ρ,    ṗ = −u p′ − ρ c² u′
    """
    (_, _, _, axis, i), (d, u, p), c, flow = cell, shapes, gas.sound, gas.flow
    squeeze, p_slope = 0.5 * gas.cells_per_speed * gas.dens * (u[1] - u[0]), p[1] - p[0] + 2 * rise
    half[DENS, i] += own[0] - (0.5 * flow * (d[1] - d[0]) + squeeze)
    half[PRES, i] += own[1] - (0.5 * flow * p_slope + squeeze * (c * c))
    pushed = c * gas.cells_per_speed * gas.admittance * p_slope
    half[VEL + axis, i] -= 0.5 * (flow * (u[1] - u[0]) + pushed)
    return squeeze


@inline
def _trace_passives(
    blocks: Blocks,
    options: Any,
    cell: Any,
    gas: Means,
    flow: Any,
    half: Rows,
    flags: Any,
) -> None:
    """Set the faces' values of what only moves with the gas: its means over the strips that leave.

    ρe / p also follows the pressure along an adiabat.
    """
    (q, _, work, axis, i), (up, down, kept, p_own, squeeze), (kicked, wants_half) = (
        cell,
        flow,
        flags,
    )
    lower, upper = face_state(blocks, work, axis, 0), face_state(blocks, work, axis, 1)
    for number in range(passive_count(blocks, options.general, True)):
        row = passive_row(blocks, options.general, axis, number)
        low, high, lean = drawn(blocks, cell, row)
        base = cell_row(q, work, row)[0, i] - lean
        if kicked:
            base += row_set(blocks, work, KICK)[row, i]
        on_upper, on_lower = swept(high, low, up.strip), swept(low, high, down.strip)
        if row < EINT:
            on_upper, on_lower = kept * on_upper, kept * on_lower
        on_upper, on_lower = base + on_upper, base + on_lower
        if wants_half:
            half[row, i] -= 0.5 * gas.flow * (high - low)
        if row == EINT:
            response, least = heat_ratio_response(work, i) / gas.pres, LEAST_SHARE * base
            on_upper = max(on_upper + response * (up.sonic + p_own), least)
            on_lower = max(on_lower + response * (down.sonic + p_own), least)
            if wants_half:
                half[EINT, i] += response * (p_own - squeeze * (gas.sound * gas.sound))
        upper[row, i], lower[row, i] = on_upper, on_lower


@routine
def trace(
    blocks: Blocks,
    b: int,
    z: int,
    options: Any,
    work: Rows,
    pull: Rows,
    half: Rows,
    axis: int,
    flags: Any,
    dt: float,
) -> None:
    """Set the face states along one axis, and add that axis's share to the half-step state.

    A face's value is a base, which belongs to the whole cell, plus what the waves bring to it.
    """
    kicked, has_shock, has_slow_shock, has_contacts, wants_half, falls = flags
    q, geo = primitives(blocks, b), geometry(blocks, b)
    lower, upper = face_state(blocks, work, axis, 0), face_state(blocks, work, axis, 1)
    steepen = has_contacts and options.steepen and blocks.has_energy and options.order == 3
    find_weights(blocks, b, z, options, work, pull, axis)
    draw_parabolas(blocks, b, z, options, work, axis, (has_slow_shock and options.flatten, steepen))

    for i in traced(blocks, z):
        cell = (q, geo, work, axis, i)
        gas = _gas(blocks, options, cell, dt)
        shapes, at_shock = _parabolas(blocks, options, cell, has_shock)
        base, own = _whole_cell(blocks, cell, gas, shapes, kicked, dt)
        (dens, vel, pres), rise, fall = _balanced(options, cell, gas, base, pull, dt)
        tilt, carried = splat(_NONE), gas.flow
        if falls:
            vel, tilt, carried = _falling(blocks, cell, gas, shapes[2], vel, rise, dt)

        up = _to_face(options, 1.0, shapes, gas, carried)
        down = _to_face(options, -1.0, shapes, gas, carried)
        upper[PRES, i] = max(pres + (up.pres + rise), _LEAST_EDGE * gas.pres)
        lower[PRES, i] = max(pres + (down.pres + fall), _LEAST_EDGE * gas.pres)
        steep = (has_shock or has_contacts, at_shock)
        kept, d_up, d_down = _eased(blocks, cell, gas, (up, down), carried, steep)
        upper[DENS, i] = max(dens + d_up, _LEAST_EDGE * gas.dens)
        lower[DENS, i] = max(dens + d_down, _LEAST_EDGE * gas.dens)
        upper[VEL + axis, i] = fma(kept, up.vel + tilt, vel)
        lower[VEL + axis, i] = fma(kept, down.vel - tilt, vel)

        squeeze = _add_to_half(half, cell, gas, shapes, own, rise) if wants_half else splat(0.0)
        flow = (up, down, kept, own[1], squeeze)
        _trace_passives(blocks, options, cell, gas, flow, half, (kicked, wants_half))
