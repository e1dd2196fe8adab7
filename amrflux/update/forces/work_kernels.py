"""Kernels that add the work of accelerations to the total energy, from the mass fluxes.

Mass m that enters a cell through a face brings it m (Φ_face − Φ_cell). The *rise* of a face is
Φ_face − Φ_cell or, for a force with no potential, −g times the distance to the face.

`fluxes` is the terms of the solver and of the units; an empty array stands for no mass flux.
The tables are those of `PotentialTables`, and are empty if there is no fixed potential.
"""

from typing import Any

from ...kernels import (
    AREA,
    COLUMN,
    DENS,
    ENER,
    INV_LEVER,
    INV_VOLUME,
    INV_WIDTH,
    MESH_SPEED,
    MOM,
    SKEW,
    VEL,
    VOLUME,
    WALL,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    axes,
    geometry,
    inline,
    lane_sum,
    lanes,
    pattern,
    primitives,
    routine,
    rows,
    side_faces,
    singly,
    splat,
    threaded,
    touches,
    where,
)
from ...kernels._indices import OPEN
from ...mesh.amr.registers import FIXED_LEVEL, OTHER_LEVEL
from ...mesh.geometry.domain import Floats, Ints

# Rows of `budget`, which has a column for each slot. There is one for each side from FIRST_SIDE.
FORCE_WORK, SOURCES, FLOORS, SHIFTS, FIRST_SIDE = range(5)


@inline
def amount(blocks: Blocks, geo: Rows, i: int, density: Lanes) -> Lanes:
    return where(geo[COLUMN, i] < blocks.size[0], density * geo[VOLUME, i], 0.0)


@inline
def _mass_flux(blocks: Blocks, given: Any, axis: int, i: int) -> Any:
    solver, units, flows, diffuses = given
    row = axis * blocks.nvar + DENS
    if flows and diffuses:
        return solver[row, i] + units[row, i]
    return solver[row, i] if flows else units[row, i]


@inline
def crossings(blocks: Blocks, geo: Rows, given: Any, axis: int, i: int) -> tuple[Lanes, Lanes]:
    """The mass that crosses a cell's lower and upper face, per time and per volume of the cell."""
    up = i + blocks.step[axis]
    low, high = _mass_flux(blocks, given, axis, i), _mass_flux(blocks, given, axis, up)
    if axis < blocks.flared:
        inverse = geo[INV_VOLUME, i]
        return geo[AREA + axis, i] * inverse * low, geo[AREA + axis, up] * inverse * high
    return geo[INV_WIDTH + axis, i] * low, geo[INV_WIDTH + axis, i] * high


@inline
def to_face(geo: Rows, axis: int, i: int, sign: int) -> Any:
    """From the centroid to the lower (−1) or the upper (+1) face."""
    return (0.5 - sign * geo[SKEW + axis, i]) / geo[INV_WIDTH + axis, i]


@inline
def stored_rise(blocks: Blocks, geo: Rows, potential: Rows, axis: int, i: int, sign: int) -> Any:
    """The rise of a potential that is known in the cells, and is linear between their centroids."""
    beside = i + sign * blocks.step[axis]
    near, far = to_face(geo, axis, i, sign), to_face(geo, axis, beside, -sign)
    return (potential[0, beside] - potential[0, i]) * (near / (near + far))


@threaded
def fixed_work(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    sloping: int,
    solver: Floats,
    units: Floats,
    rises: Floats,
    later: Floats,
    dt: float,
) -> None:
    """Add the work of the fixed potential, which varies along the axes with a bit in `sloping`."""
    geo, rise, new = geometry(blocks, b), pattern(rises, slots[b]), rows(later, slots[b])
    given = (rows(solver, b), rows(units, b), len(solver) > 0, len(units) > 0)
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        power = splat(-0.0)
        for a in axes(blocks.ndim):
            if sloping >> a & 1:
                low, high = crossings(blocks, geo, given, a, i)
                power += low * rise[2 * a, cell] - high * rise[2 * a + 1, cell]
        new[ENER, cell] += dt * power


@routine
def _extend_potential(blocks: Blocks, b: int, potential: int, pull: int) -> None:
    """Beyond the domain's open sides, let a stored potential go on at the last cell's slope."""
    q, geo = singly(primitives(blocks, b)), singly(geometry(blocks, b))
    for side in range(2 * blocks.ndim):
        axis, upper = side // 2, side % 2
        if OPEN < touches(blocks, b, axis, upper) < WALL:
            sign = 2 * upper - 1
            for face in side_faces(blocks, 0, axis, upper):
                i = face - upper * blocks.step[axis]
                guard = i + sign * blocks.step[axis]
                gap = to_face(geo, axis, i, sign) + to_face(geo, axis, guard, -sign)
                q[potential, guard] = q[potential, i] - sign * gap * q[pull + axis, i]


@threaded
def early_work(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    options: Any,
    fluxes: tuple[Floats, Floats],
    acceleration: Floats,
    fields: Floats,
    later: Floats,
    mean_fluxes: Floats,
    budget: Floats,
    dt: float,
) -> None:
    """Add the work of all but the fixed potential, as far as the start of the step knows it.

    That is the work of the stored potential as it stands, and half of that of the other forces.
    `late_work` adds the other half, and half of the stored potential's change, so the potential
    is the step's mean (Mullen, Hanawa & Gammie 2021). For that, `mean_fluxes` gets the mean mass
    flux in each cell.
    """
    slot, q, geo = slots[b], primitives(blocks, b), geometry(blocks, b)
    pull, pulls, new = rows(acceleration, b), len(acceleration) > 0, rows(later, slot)
    field, fixed, mean_flux = pattern(fields, slot), len(fields) > 0, rows(mean_fluxes, slot)
    given = (rows(fluxes[0], b), rows(fluxes[1], b), len(fluxes[0]) > 0, len(fluxes[1]) > 0)
    stored, total = options.potential >= 0 and options.faces > 0, splat(0.0)
    if stored:
        _extend_potential(blocks, b, options.potential, options.pull)
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        power = splat(0.0)
        for a in axes(blocks.ndim if given[2] or given[3] else 0):
            low, high = crossings(blocks, geo, given, a, i)
            if stored:
                below = stored_rise(blocks, geo, q + options.potential, a, i, -1)
                above = stored_rise(blocks, geo, q + options.potential, a, i, 1)
                power += low * below - high * above
            if pulls and a < options.faces:
                back, ahead = to_face(geo, a, i, -1), to_face(geo, a, i, 1)
                mean_flux[a, cell] = flux = low * back + high * ahead
                g = pull[a, i] - field[a, cell] if fixed else pull[a, i]
                own = q[options.pull + a, i] if stored else splat(0.0)
                power += flux * (0.5 * g - own)
        for j in axes(blocks.nvel if pulls else 0):
            if j >= options.faces:
                power += 0.5 * q[DENS, i] * q[VEL + j, i] * pull[j, i]
            elif j == blocks.azimuth:
                power += 0.5 * q[DENS, i] * geo[MESH_SPEED, i] * pull[j, i]
        new[ENER, cell] += dt * power
        total += amount(blocks, geo, i, power)
    budget[FORCE_WORK, slot] += dt * lane_sum(total)


@threaded
def late_work(
    b: int,
    thread: int,
    blocks: Blocks,
    slots: Ints,
    options: Any,
    acceleration: Floats,
    fields: Floats,
    mean_fluxes: Floats,
    pool: Floats,
    budget: Floats,
    dt: float,
) -> None:
    """Add half a step of the work of the forces at their new values, just before their kick.

    The fluxes are relative to the faces, so a torque also works at the speed of those. Along a
    direction that has no faces, the work is the kick's gain of kinetic energy.
    """
    slot, geo, pull = slots[b], geometry(blocks, b), rows(acceleration, b)
    state, field, flux = rows(pool, slot), pattern(fields, slot), rows(mean_fluxes, slot)
    total = splat(0.0)
    for i in lanes(blocks, 0):
        power, dens = splat(0.0), state[DENS, i]
        for j in axes(blocks.nvel):
            g = pull[j, i]
            if j >= options.faces:
                power += g * (state[MOM + j, i] * geo[INV_LEVER + j, i] + 0.5 * dt * dens * g)
            else:
                power += flux[j, i] * (g - field[j, i] if len(fields) else g)
                if j == blocks.azimuth:
                    power += dens * geo[MESH_SPEED, i] * g
        state[ENER, i] += 0.5 * dt * power
        total += amount(blocks, geo, i, power)
    budget[FORCE_WORK, slot] += 0.5 * dt * lane_sum(total)


@threaded
def record_sides(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    options: Any,
    fluxes: tuple[Floats, Floats],
    acceleration: Floats,
    tables: tuple[Floats, Floats, Floats],
    entries: Ints,
    registers: Floats,
    budget: Floats,
    dt: float,
) -> None:
    """Record the potential energy that crosses level jumps and the domain's open sides.

    At a jump it joins the energy in the register, so the correction keeps E + ρΦ. The register
    also gets the level to which the correction lifts its mass: the cell's own potential.
    """
    slot, fixed, stored = slots[b], len(tables[0]) > 0, options.potential >= 0 and options.faces > 0
    q, geo = singly(primitives(blocks, b)), singly(geometry(blocks, b))
    levels, rises = singly(pattern(tables[0], slot)), singly(pattern(tables[1], slot))
    field, pull = singly(pattern(tables[2], slot)), singly(rows(acceleration, b))
    solver, units = singly(rows(fluxes[0], b)), singly(rows(fluxes[1], b))
    given = (solver, units, len(fluxes[0]) > 0, len(fluxes[1]) > 0)
    for side in range(2 * blocks.ndim):
        axis, upper = side // 2, side % 2
        kind, sign, left = touches(blocks, b, axis, upper), 2 * upper - 1, 0.0
        if entries[slot, side] < 0 or kind >= WALL:
            continue
        passed = singly(rows(registers, entries[slot, side]))
        faces = zip(side_faces(blocks, 0, axis, upper), side_faces(bare, 0, axis, upper))  # noqa: B905
        for n, (face, bare_face) in enumerate(faces):
            i, cell = face - upper * blocks.step[axis], bare_face - upper * bare.step[axis]
            mass = dt * (geo[AREA + axis, face] * _mass_flux(blocks, given, axis, face))
            level = levels[0, cell] if fixed else 0.0
            on_face = level + rises[side, cell] if fixed else 0.0
            if kind != OPEN:
                left += sign * mass * on_face
                continue
            other = 0.0
            if stored:
                other = q[options.potential, i]
                own = other + stored_rise(blocks, geo, q + options.potential, axis, i, sign)
                on_face, left = on_face + own, left + sign * mass * own
            if len(acceleration) and axis < options.faces:
                g = pull[axis, i] - field[axis, cell] if fixed else pull[axis, i]
                g -= q[options.pull + axis, i] if stored else 0.0
                other += sign * g * to_face(geo, axis, i, sign)
            passed[ENER, n] += mass * on_face
            passed[blocks.nvar + FIXED_LEVEL, n] = level
            passed[blocks.nvar + OTHER_LEVEL, n] = other
        if kind == OPEN:
            budget[FORCE_WORK, slot] += left
        else:
            budget[FIRST_SIDE + side, slot] -= left


@threaded
def weigh(
    b: int,
    thread: int,
    blocks: Blocks,
    slots: Ints,
    levels: Floats,
    pool: Floats,
    factor: float,
    sums: Floats,
) -> None:
    """Add `factor` times each block's ∫ ρ Φ dV to its slot in `sums`."""
    geo, level, state = geometry(blocks, b), pattern(levels, slots[b]), rows(pool, slots[b])
    total = splat(0.0)
    for i in lanes(blocks, 0):
        total += amount(blocks, geo, i, state[DENS, i] * level[0, i])
    sums[slots[b]] += factor * lane_sum(total)


@threaded
def weigh_change(
    b: int, thread: int, blocks: Blocks, slots: Ints, levels: Floats, pool: Floats, sums: Floats
) -> None:
    """The same for the density in the work array, less that in the pool."""
    geo, level, state = geometry(blocks, b), pattern(levels, slots[b]), rows(pool, slots[b])
    q, total = primitives(blocks, b), splat(0.0)
    for i in lanes(blocks, 0):
        if any_lane(q[DENS, i] != state[DENS, i]):
            total += amount(blocks, geo, i, (q[DENS, i] - state[DENS, i]) * level[0, i])
    sums[slots[b]] += lane_sum(total)


@threaded
def weigh_sources(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    levels: Floats,
    units: Floats,
    sums: Floats,
    dt: float,
) -> None:
    """The same for the mass that the units' sources add in a step."""
    geo, level, total = geometry(blocks, b), pattern(levels, slots[b]), splat(0.0)
    source = rows(units, b) + blocks.ndim * blocks.nvar
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        total += amount(blocks, geo, i, source[DENS, i] * level[0, cell])
    sums[slots[b]] += dt * lane_sum(total)
