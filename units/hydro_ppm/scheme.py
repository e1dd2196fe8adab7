"""One unsplit step on a block: corner transport upwind (Colella 1990; Saltzman 1994)."""

from typing import Any

from amrflux import Floats
from amrflux.kernels import (
    COLUMN,
    INV_WIDTH,
    MESH_SPEED,
    VEL,
    Blocks,
    geometry,
    lane_max,
    lanes,
    primitives,
    rows,
    splat,
    threaded,
    where,
)

from .flattening import find_shocks
from .fluxes import pressure_sources, solve_faces, transverse_change
from .tracing import (
    begin_half_state,
    end_half_state,
    gather_sources,
    take_response,
    thermodynamics,
    trace,
)
from .workings import FLUX, change_set, row_set


@threaded
def unsplit_fluxes(
    b: int,
    thread: int,
    blocks: Blocks,
    options: Any,
    scratch: Floats,
    rate: Floats,
    acceleration: Floats,
    fallback: Floats,
    terms: Floats,
    midway: Floats,
    dt: float,
) -> None:
    q, work, ndim = primitives(blocks, b), rows(scratch, thread), blocks.ndim
    pull, marks, half = rows(acceleration, b), rows(fallback, b), rows(midway, b)
    given, wants_half = (len(rate) > 0, len(acceleration) > 0), len(midway) > 0
    kicked = given[0] or given[1] or blocks.curved
    if not options.gamma:
        thermodynamics(blocks, q, work)
    shocked = (options.flatten or options.hybrid) and find_shocks(blocks, q, work)
    if kicked:
        gather_sources(blocks, b, options, work, rows(rate, b), pull, given, dt)
    if options.general and given[0]:
        take_response(blocks, q, work, half)
    if wants_half:
        begin_half_state(blocks, q, options.general, work, half)
    for axis in range(ndim):
        trace(blocks, b, options, work, pull, half, axis, (kicked, shocked, wants_half), dt)
    if wants_half:
        end_half_state(blocks, q, options, half)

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

    last, share = (True, shocked, len(fallback) > 0), 0.5 if ndim > 1 else 0.0
    for axis in range(ndim):
        change = change_set(blocks, work, 3 + axis if ndim == 3 else ndim - 1 - axis)
        flux = rows(terms, b) + axis * blocks.nvar
        solve_faces(blocks, b, options, work, axis, change, share, marks, last, flux)
        pressure_sources(blocks, b, work, axis, rows(terms, b) + ndim * blocks.nvar)


@threaded
def courant_limit(b: int, thread: int, blocks: Blocks, cfl: float, limits: Floats) -> None:
    """Each block's least cfl Δx / (|v| + c) over its cells and axes."""
    q, geo, most = primitives(blocks, b), geometry(blocks, b), splat(0.0)
    for i in lanes(blocks, 0):
        for axis in range(blocks.ndim):
            speed = q[VEL + axis, i]
            if axis == blocks.azimuth:
                speed -= geo[MESH_SPEED, i]
            rate = (abs(speed) + q[blocks.sound, i]) * geo[INV_WIDTH + axis, i]
            most = max(where(geo[COLUMN, i] < blocks.size[0], rate, 0.0), most)
    limits[b] = cfl / lane_max(most)
