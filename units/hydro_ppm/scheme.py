"""One unsplit step on a block: corner transport upwind (Colella 1990; Saltzman 1994)."""

from typing import Any

from amrflux import Floats
from amrflux.kernels import (
    COLUMN,
    INV_WIDTH,
    SCALARS,
    Blocks,
    Rows,
    geometry,
    lane_max,
    lanes,
    primitives,
    routine,
    rows,
    slab_rows,
    splat,
    threaded,
    where,
)

from .corners import bound_density, carry_corners, find_contacts
from .flattening import find_shocks
from .fluxes import pressure_sources, solve_faces, transverse_change
from .half_state import begin_half_state, end_half_state
from .scalars import bound_scalars, carry_scalars
from .scratch_layout import FLUX, change_set, final_change, mesh_velocity, row_set
from .sides import continue_supersonic_outflow, mirror_at_walls
from .sources import gather_sources, take_response
from .tracing import thermodynamics, trace


@routine
def _solve_slab(
    blocks: Blocks, b: int, options: Any, work: Rows, arrays: Any, present: Any, dt: float
) -> None:
    q, ndim = primitives(blocks, b), blocks.ndim
    rate, pull, marks, terms, half = arrays
    given, falls_back, wants_half = (present[0], present[1]), present[2], present[3]
    kicked = given[0] or given[1] or blocks.curved
    continue_supersonic_outflow(blocks, b)
    if not options.gamma:
        thermodynamics(blocks, q, work)
    shocked, slow = find_shocks(blocks, b, work, pull, given[1])
    has_contacts, falls = find_contacts(blocks, b, work, options.gamma), 0
    if kicked:
        falls = gather_sources(blocks, b, options, work, rate, pull, given, dt)
    if options.general and given[0]:
        take_response(blocks, q, work, half)
    if wants_half:
        begin_half_state(blocks, q, options.general, work, half)
    for axis in range(ndim):
        flags = (kicked, shocked, slow, has_contacts, wants_half, falls >> axis & 1 == 1)
        trace(blocks, b, options, work, pull, half, axis, flags, dt)
    if wants_half:
        end_half_state(blocks, q, options, half)
    has_corners = has_contacts and ndim > 1
    if has_corners:
        bound_density(blocks, b, work, kicked, dt)
    has_scalars = blocks.nvar > SCALARS
    if has_scalars:
        bound_scalars(blocks, b, work, kicked, dt)
    for axis in range(ndim):
        mirror_at_walls(blocks, b, work, axis)

    flux, early = row_set(blocks, work, FLUX), (False, shocked, False)
    for axis in range(ndim if ndim > 1 else 0):
        solve_faces(blocks, b, options, work, axis, flux, 0.0, marks, early, flux)
        change = change_set(blocks, work, axis)
        transverse_change(blocks, b, options, work, axis, flux, change, False, dt)
    for pair in range(6 if ndim == 3 else 0):  # each axis's flux, as each other axis alters it
        target = pair // 2
        axis, other = (target + 1 + pair % 2) % 3, (target + 2 - pair % 2) % 3
        solve_faces(
            blocks,
            b,
            options,
            work,
            axis,
            change_set(blocks, work, other),
            1 / 3,
            marks,
            early,
            flux,
        )
        change = change_set(blocks, work, 3 + target)
        transverse_change(blocks, b, options, work, axis, flux, change, pair % 2 == 1, dt)

    last, share = (True, shocked, falls_back), 0.5 if ndim > 1 else 0.0
    for axis in range(ndim):
        if has_corners:
            carry_corners(blocks, b, work, axis, dt)
        if has_scalars and ndim > 1:
            carry_scalars(blocks, b, work, axis)
        change, flux = final_change(blocks, work, axis), terms + axis * blocks.nvar
        solve_faces(blocks, b, options, work, axis, change, share, marks, last, flux)
        pressure_sources(blocks, b, work, axis, terms + ndim * blocks.nvar)


@threaded
def unsplit_fluxes(
    b: int,
    thread: int,
    blocks: Blocks,
    options: Any,
    scratch: Floats,
    rate: Floats,
    pull: Floats,
    fallback: Floats,
    terms: Floats,
    half: Floats,
    dt: float,
) -> None:
    present = (len(rate) > 0, len(pull) > 0, len(fallback) > 0, len(half) > 0)
    inputs = (
        slab_rows(blocks, rate, b),
        slab_rows(blocks, pull, b),
        slab_rows(blocks, fallback, b),
    )
    outputs = (slab_rows(blocks, terms, b), slab_rows(blocks, half, b))
    _solve_slab(blocks, b, options, rows(scratch, thread), inputs + outputs, present, dt)


@threaded
def courant_limit(b: int, thread: int, blocks: Blocks, cfl: float, limits: Floats) -> None:
    """Each block's least cfl Δx / (|v| + c) over its cells and axes."""
    q, geo, most = primitives(blocks, b), geometry(blocks, b), splat(0.0)
    for i in lanes(blocks, 0):
        for axis in range(blocks.ndim):
            speed = mesh_velocity(blocks, q, geo, axis, i)
            rate = (abs(speed) + q[blocks.sound, i]) * geo[INV_WIDTH + axis, i]
            most = max(where(geo[COLUMN, i] < blocks.size[0], rate, 0.0), most)
    limits[b] = cfl / lane_max(most)
