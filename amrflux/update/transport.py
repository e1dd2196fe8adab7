"""Kernels that carry a block's conserved variables through a step."""

from typing import Any

from ..jit.rows import CELL_OFFSET, flat, shifted
from ..jit.vectors import LANES
from ..kernels import (
    DENS,
    EINT,
    ENER,
    LEVER,
    MOM,
    SCALARS,
    VEL,
    Blocks,
    Lanes,
    Rows,
    axes,
    centrifugal,
    fma,
    geometry,
    inline,
    lanes,
    primitives,
    rows,
    splat,
    threaded,
)
from ..mesh.geometry.domain import Floats, Ints
from .divergence import close_walls, gain, physical

_NONE = -0.0  # unlike 0.0, adding it compiles to nothing


@threaded
def clear_vector(b: int, thread: int, blocks: Blocks, vector: Floats) -> None:
    target = flat(rows(vector, b))
    for i in range(0, blocks.nvel * blocks.length, LANES):
        target[0, i] = 0.0


@threaded
def copy_stored(b: int, thread: int, blocks: Blocks, other: Floats) -> None:
    """Copy the units' stored fields to another work array."""
    source, target = primitives(blocks, b), rows(other, b)
    for i in range(blocks.nvar * blocks.length, blocks.first_density * blocks.length, LANES):
        target[0, i] = source[0, i]


@inline
def _solver_terms(blocks: Blocks) -> int:
    """Every flux, and the sources of internal energy and of momentum along the flared axes."""
    sources = 1 << EINT | ((1 << blocks.flared) - 1) << MOM
    return ((1 << SCALARS) - 1) | sources << SCALARS


@inline
def _carried(blocks: Blocks, geo: Rows, flow: Any, row: int, i: int, dt: float) -> Lanes:
    """A conserved variable after a step of the solver's terms, if there are any."""
    old, terms, flows = flow
    value = old[row, 0]
    return (
        fma(dt, gain(blocks, geo, terms, _solver_terms(blocks), row, i), value) if flows else value
    )


@inline
def _added(blocks: Blocks, geo: Rows, added: Any, row: int, i: int, dt: float) -> Lanes:
    """What a step of the units' terms adds to a conserved variable, or from rates to ρe."""
    terms, used, q, rate, has_rates = added
    if not has_rates:
        return dt * gain(blocks, geo, terms, used, row, i)
    change = 0.5 * dt * rate[EINT if row == ENER else row, i]
    if row == DENS or row == ENER:  # noqa: SIM109
        return change
    change = q[DENS, i] * change + q[row, i] * (0.5 * dt * rate[DENS, i])
    return change * geo[LEVER + row - MOM, i] if blocks.curved and MOM < row < EINT else change


@inline
def _start_velocity(q: Rows, rate: Rows, has_rates: bool, j: int, i: int, dt: float) -> Lanes:
    """With rates, the units' step comes before the flow's."""
    return fma(0.5 * dt, rate[VEL + j, i], q[VEL + j, i]) if has_rates else q[VEL + j, i]


@threaded
def advance(
    b: int,
    thread: int,
    blocks: Blocks,
    bare: Blocks,
    slots: Ints,
    solver: Floats,
    units: Floats,
    used: int,
    midway: Floats,
    rates: Floats,
    acceleration: Floats,
    now: Floats,
    later: Floats,
    dt: float,
) -> None:
    """Write `later` as `now` plus a step of the terms. An empty array stands for no terms.

    `midway` holds the primitives on which the units' terms were evaluated. If instead there are
    `rates`, they are twice those terms' tendency at the start. Internal energy gets the part of
    the units' energy that is not work. Half a step of the forces is taken, at their old values;
    their work is added apart, from the mass fluxes.
    """
    q, geo, rate = primitives(blocks, b), geometry(blocks, b), rows(rates, b)
    pull, old, new = rows(acceleration, b), rows(now, slots[b]), rows(later, slots[b])
    flows, pulls, has_rates = len(solver) > 0, len(acceleration) > 0, len(rates) > 0
    spins, seen = blocks.curved and flows, q if has_rates else rows(midway, b)
    added = (rows(units, b), used * (len(units) > 0), q, rate, has_rates)
    if flows:
        close_walls(blocks, b, 0, rows(solver, b), False)
    if len(units) and not has_rates:
        close_walls(blocks, b, 0, rows(units, b), True)
    for i, cell in zip(lanes(blocks, 0), lanes(bare, 0)):  # noqa: B905
        flow = (shifted(old, cell & CELL_OFFSET), rows(solver, b), flows)
        mass = _added(blocks, geo, added, DENS, i, dt) if len(units) else splat(_NONE)
        new[DENS, cell] = _carried(blocks, geo, flow, DENS, i, dt) + mass
        impulse = 0.5 * dt * (q[DENS, i] + mass if has_rates else q[DENS, i])
        second = _start_velocity(q, rate, has_rates, 1, i, dt)
        third = _start_velocity(q, rate, has_rates, 2, i, dt)
        work = splat(_NONE)
        for j in axes(blocks.nvel):
            momentum = _carried(blocks, geo, flow, MOM + j, i, dt)
            if len(units):
                change, v = _added(blocks, geo, added, MOM + j, i, dt), seen[VEL + j, i]
                momentum += change
                work += v * (physical(blocks, geo, j, i, change) - 0.5 * v * mass)
            if pulls or spins:
                g = pull[j, i] if pulls else splat(_NONE)
                if spins:
                    g += centrifugal(blocks, geo, j, i, second, third)
                momentum += impulse * g * geo[LEVER + j, i]
            new[MOM + j, cell] = momentum
        if blocks.has_energy:
            total = heat = _added(blocks, geo, added, ENER, i, dt) if len(units) else splat(_NONE)
            total, heat = (total + work, heat) if has_rates else (total, heat - work)
            new[ENER, cell] = total + _carried(blocks, geo, flow, ENER, i, dt)
            new[EINT, cell] = _carried(blocks, geo, flow, EINT, i, dt) + heat
        for row in range(SCALARS, blocks.nvar):
            change = _added(blocks, geo, added, row, i, dt) if len(units) else splat(_NONE)
            new[row, cell] = _carried(blocks, geo, flow, row, i, dt) + change
        for row in range(blocks.nvar, blocks.sound):
            new[row, cell] = old[row, cell]
