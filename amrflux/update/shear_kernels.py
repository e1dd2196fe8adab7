"""What the shear within a cell adds to the solver's terms, so that all levels hold the same disc.

The solver takes the flux across φ and the centrifugal force from a cell's means. Both are then
wrong by a part in (Δr/r)² of the orbital motion. On one level that is harmless, since the error is
the same all round a ring. But it differs between levels, and in a thin disc the difference is not
small beside the sound speed: a level jump would raise wakes as a small planet does.

These kernels add the leading term of that error. It follows from the mean of a product over a
cell, <f g> = <f><g> + cov(f, g), with cov(f, g) = Σ Δf Δg / 12 for the changes Δ across the cell
along each axis. A cell's v_φ stands for the mean of R v_φ by volume, as in the initial state.
"""

from typing import Any

from ..kernels import (
    CARRY,
    CURVATURE,
    DENS,
    EINT,
    ENER,
    FACE_LEVER,
    INV_SCALE,
    INV_WIDTH,
    LEVER,
    MESH_SPEED,
    MOM,
    PRES,
    SCALARS,
    SCALE,
    VEL,
    Blocks,
    Lanes,
    Rows,
    axes,
    geometry,
    inline,
    lanes,
    lanes_along,
    primitives,
    rows,
    splat,
    threaded,
    where,
)
from ..mesh.geometry.domain import Floats, Ints

_NEAR_AXIS = 1 / (12 * 8**2)  # var(R) / R² at eight cells from the axis, within which series fail


@inline
def _spread(blocks: Blocks, geo: Rows, i: int) -> Lanes:
    """var(R) / R² over a cell."""
    return geo[LEVER + blocks.azimuth, i] * geo[INV_SCALE + blocks.azimuth, i] - 1


@inline
def _change(below: Lanes, here: Lanes, above: Lanes) -> Lanes:
    """The change across a cell, as a monotonised central difference."""
    lower, upper = 2 * (here - below), 2 * (above - here)
    centred = 0.5 * (above - below)
    return min(max(centred, min(max(lower, upper), 0.0)), max(min(lower, upper), 0.0))


@inline
def _missed_fluxes(
    blocks: Blocks, q: Rows, geo: Rows, forces: Any, i: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """What a cell's means miss of its fluxes across φ: of mass, of momentum along φ, of internal
    energy and of total energy. The missed mass's own momentum and kinetic energy are left out."""
    phi, (pull, pulled) = blocks.azimuth, forces
    dens, v, inverse, radius = (
        q + DENS,
        q + (VEL + phi),
        geo + (INV_SCALE + phi),
        geo + (SCALE + phi),
    )
    rho, speed, arm = dens[0, i], v[0, i], geo[FACE_LEVER + 4 * phi, i]
    flow = speed - geo[MESH_SPEED, i]
    # Terms in flow × Δρ quieten a disc with a slope of density, but push on a clump as it moves
    # through the mesh. They matter near corotation, so they fade out by half the orbital speed.
    slow_flow = where(2 * abs(flow) < abs(speed), flow * (1 - 2 * abs(flow / speed)), 0.0)
    lag = arm * (speed * inverse[0, i]) - speed  # the mean Ω less the solver's, times R
    mass = momentum = heat = energy = splat(0.0)
    for a in axes(blocks.ndim):
        if a == phi:
            continue
        down, up = i - blocks.step[a], i + blocks.step[a]
        d_log_r = 0.5 * (radius[0, up] - radius[0, down]) * inverse[0, i]
        d_rho = _change(dens[0, down], rho, dens[0, up])
        d_flow = arm * _change(
            v[0, down] * inverse[0, down], speed * inverse[0, i], v[0, up] * inverse[0, up]
        )
        d_speed = d_flow + speed * d_log_r
        shear = d_flow * (1 / 12)
        d_mass_flux = rho * shear + slow_flow * d_rho * (1 / 12)
        lag -= 2 * d_log_r * shear
        mass += d_rho * shear
        momentum += (d_speed + speed * d_log_r) * d_mass_flux
        if blocks.has_energy:
            e = q + EINT
            heat += shear * _change(
                dens[0, down] * e[0, down], rho * e[0, i], dens[0, up] * e[0, up]
            )
            energy += shear * _change(q[PRES, down], q[PRES, i], q[PRES, up])
            unresolved = d_speed * d_speed * (1 / 24) - speed * d_log_r * shear  # kinetic, per mass
            energy += speed * d_speed * d_mass_flux + rho * flow * unresolved
            if pulled:  # the same for potential energy, which is otherwise that at the centroid
                bend = rho * flow * (pull[a, up] - pull[a, down]) * (1 / 48)
                energy -= (pull[a, i] * d_mass_flux + bend) / geo[INV_WIDTH + a, i]
    if blocks.has_energy:
        heat += rho * q[EINT, i] * lag
        energy += q[PRES, i] * lag + heat
    return mass + rho * lag, momentum, heat, energy


@inline
def _add_fluxes(blocks: Blocks, q: Rows, geo: Rows, forces: Any, flux: Rows) -> None:
    phi = blocks.azimuth
    s = blocks.step[phi]
    for i in lanes_along(blocks, 0, phi, 0, 1):
        behind = _missed_fluxes(blocks, q, geo, forces, i - s)
        ahead = _missed_fluxes(blocks, q, geo, forces, i)
        # Each side counts by the other's density, so that a thin cell is not drained.
        scale = where(_spread(blocks, geo, i) < _NEAR_AXIS, 1 / (q[DENS, i - s] + q[DENS, i]), 0.0)
        first, second = scale * q[DENS, i], scale * q[DENS, i - s]
        mass, square = first * behind[0] + second * ahead[0], splat(0.0)
        flux[DENS, i] += mass
        for j in axes(blocks.nvel):
            v = where(mass > 0, q[VEL + j, i - s], q[VEL + j, i])
            flux[MOM + j, i] += mass * v * geo[CARRY + 3 * phi + j, i]
            square += v * v
        flux[MOM + phi, i] += first * behind[1] + second * ahead[1]
        if blocks.has_energy:
            flux[EINT, i] += first * behind[2] + second * ahead[2]
            flux[ENER, i] += (first * behind[3] + second * ahead[3]) + 0.5 * mass * square
        for row in range(SCALARS, blocks.nvar):
            flux[row, i] += mass * where(mass > 0, q[row, i - s], q[row, i])


@inline
def _add_centrifugal(blocks: Blocks, q: Rows, geo: Rows, slope: float, source: Rows) -> None:
    """Make the force that at the centroid, where gravity is taken, if v_φ ∝ R^slope."""
    phi = blocks.azimuth
    radius, s = geo + (SCALE + phi), blocks.step[1]
    for i in lanes(blocks, 0):
        spread = _spread(blocks, geo, i)
        excess = (1 - slope - slope * slope) * spread
        if blocks.flared > 1:  # the mean of sin θ is below its value at the centroid
            bend = (radius[0, i - s] + radius[0, i + s]) * geo[INV_SCALE + phi, i] - 2
            excess -= slope * (1 / 12) * bend
        v = q[VEL + phi, i]
        force = where(spread < _NEAR_AXIS, excess * q[DENS, i] * v * v, 0.0)
        for j in axes(blocks.flared):
            source[MOM + j, i] += force * geo[CURVATURE + j + phi - 1, i]


@threaded
def add_shear_terms(
    b: int,
    thread: int,
    blocks: Blocks,
    broken: Ints,
    rotation_slope: float,
    acceleration: Floats,
    terms: Floats,
) -> None:
    """Add to the solver's `terms`. Only a `broken` ring has level jumps across φ."""
    q, geo, given = primitives(blocks, b), geometry(blocks, b), rows(terms, b)
    if broken[b]:
        forces = (rows(acceleration, b), len(acceleration) > 0)
        _add_fluxes(blocks, q, geo, forces, given + blocks.azimuth * blocks.nvar)
    if rotation_slope != 1:
        _add_centrifugal(blocks, q, geo, rotation_slope, given + blocks.ndim * blocks.nvar)
