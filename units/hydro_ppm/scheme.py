"""One unsplit step on a block: corner transport upwind (Colella 1990; Saltzman 1994).

A 3-D block is taken one plane at a time, upwards, so that little scratch is in use and nothing is
computed twice. In its turn, a plane z is traced. What tracing reads along z is found one or two
planes ahead, and what needs the faces above a cell is done one plane behind. A part does nothing
in a turn that falls outside its range. In 1-D and 2-D there is one turn.
"""

from typing import Any

from amrflux import Floats
from amrflux.kernels import (
    COLUMN,
    INV_WIDTH,
    SCALARS,
    Blocks,
    Rows,
    geometry,
    inline,
    lane_max,
    lanes,
    primitives,
    rows,
    splat,
    threaded,
    where,
)

from .corners import bound_density, carry_corners, find_contacts
from .flattening import find_flattening, find_shocks
from .fluxes import Pass, pressure_sources, solve_faces, transverse_change
from .half_state import begin_half_state, end_half_state
from .scalars import bound_scalars, carry_scalars
from .scratch_layout import FIRST, LAST, change_set, early_flux, final_change, mesh_velocity
from .sides import continue_supersonic_outflow, mirror_at_walls
from .sources import gather_sources, net_pull, take_response
from .tracing import thermodynamics, trace

_LOWEST = -5  # the plane whose turn begins the work on the lowest guards that are read
_RECENT = 0b111  # what is found in one plane's turn matters in that and the next two


@inline
def _predict_faces(
    blocks: Blocks, b: int, z: int, options: Any, work: Rows, given: Any, seen: Any, dt: float
) -> None:
    """Set the face states of the plane z, and its half-step state."""
    (rate, pull, half), (has_rate, has_pull, wants_half) = given
    (shocked, slow, has_contacts), q, ndim = seen, primitives(blocks, b), blocks.ndim
    kicked, falls = has_rate or has_pull or blocks.curved, 0
    if slow:
        find_flattening(blocks, b, z, work)
    if kicked:
        falls = gather_sources(blocks, b, z, options, work, rate, pull, (has_rate, has_pull), dt)
    if options.general and has_rate:
        take_response(blocks, z, q, work, half)
    if wants_half:
        begin_half_state(blocks, z, q, options.general, work, half)
    for axis in range(ndim):
        is_falling = falls >> axis & 1 == 1
        if is_falling or (has_pull and axis == 2):  # gas may fall in the planes to come
            net_pull(blocks, b, z, work, pull, axis)
        flags = (kicked, shocked, slow, has_contacts, wants_half, is_falling)
        trace(blocks, b, z, options, work, pull, half, axis, flags, dt)
    if wants_half:
        end_half_state(blocks, z, q, options, half)
    if ndim == 3 or (has_contacts and ndim == 2):  # the next plane may have contacts
        bound_density(blocks, b, z, work, kicked, dt)
    if blocks.nvar > SCALARS:
        bound_scalars(blocks, b, z, work, kicked, dt)
    for axis in range(ndim):
        mirror_at_walls(blocks, b, z, work, axis)


@inline
def _transverse_changes(
    blocks: Blocks, b: int, z: int, options: Any, work: Rows, shocked: bool, dt: float
) -> None:
    """For each axis, set the `final_change` of the gas by the flow along the others."""
    ndim, flags = blocks.ndim, (shocked, False)
    for axis in range(ndim if ndim > 1 else 0):
        task = Pass(axis, FIRST, (1 << ndim) - 1 - (1 << axis))
        flux, change = early_flux(blocks, work, axis, FIRST), change_set(blocks, work, axis)
        solve_faces(blocks, b, z, options, work, task, flux, 0.0, work, flags, flux)
        transverse_change(blocks, b, z, options, work, task, flux, change, False, dt)
    for pair in range(6 if ndim == 3 else 0):  # each axis's flux, as each other axis alters it
        target, stage = pair // 2, 1 + pair % 2
        axis, other = (target + stage) % 3, (target - stage) % 3
        task, flux = Pass(axis, stage, 1 << target), early_flux(blocks, work, axis, stage)
        altered, change = change_set(blocks, work, other), final_change(blocks, work, target)
        solve_faces(blocks, b, z, options, work, task, altered, 1 / 3, work, flags, flux)
        transverse_change(blocks, b, z, options, work, task, flux, change, stage == 2, dt)


@inline
def _final_fluxes(
    blocks: Blocks, b: int, z: int, options: Any, work: Rows, arrays: Any, seen: Any, dt: float
) -> None:
    """Set the terms of the plane below z, and the fluxes between the two."""
    (marks, terms), (shocked, falls_back, has_contacts), ndim = arrays, seen, blocks.ndim
    share, flags = 0.5 if ndim > 1 else 0.0, (shocked, falls_back)
    for axis in range(ndim):
        plane = z if axis == 2 else z - 1
        if has_contacts and ndim > 1:
            carry_corners(blocks, b, plane, work, axis, dt)
        if blocks.nvar > SCALARS and ndim > 1:
            carry_scalars(blocks, b, plane, work, axis)
        change, flux = final_change(blocks, work, axis), terms + axis * blocks.nvar
        task = Pass(axis, LAST, 0)
        solve_faces(blocks, b, z, options, work, task, change, share, marks, flags, flux)
        pressure_sources(blocks, b, z - 1, work, axis, terms + ndim * blocks.nvar)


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
    """Set a block's terms and, if `half` is not empty, its half-step state."""
    work, pulled, solid = rows(scratch, thread), len(pull) > 0, blocks.ndim == 3
    given = (rows(rate, b), rows(pull, b), rows(half, b)), (len(rate) > 0, pulled, len(half) > 0)
    arrays = (rows(fallback, b), rows(terms, b))
    shocks = slow_shocks = contacts = 0  # a bit for each turn, with the latest lowest
    continue_supersonic_outflow(blocks, b)
    for z in range(_LOWEST if solid else 1, blocks.size[2] + 1):
        if not options.gamma:
            thermodynamics(blocks, z + 2, primitives(blocks, b), work)
        shock, slow = find_shocks(blocks, b, z, work, rows(pull, b), pulled)
        contact = find_contacts(blocks, b, z, work, options.gamma)
        shocks, slow_shocks = (shocks << 1 | shock) & _RECENT, (slow_shocks << 1 | slow) & _RECENT
        contacts, shocked = (contacts << 1 | contact) & _RECENT, shocks > 0
        _predict_faces(blocks, b, z, options, work, given, (shocked, slow_shocks > 0, contact), dt)
        _transverse_changes(blocks, b, z, options, work, shocked, dt)
        seen = (shocked, len(fallback) > 0, contacts > 0)
        _final_fluxes(blocks, b, z, options, work, arrays, seen, dt)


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
