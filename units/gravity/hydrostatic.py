"""Boundaries beyond which the gas goes on in hydrostatic equilibrium."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from amrflux import BoundaryType, Cells, EquationOfState, Floats, Gas, Guards, Simulation, State

Field = Callable[[Cells, int], Floats]  # the acceleration of some cells along an axis

# FLASH's suffixes say what becomes of the normal velocity.
_BASES = {
    "": "diode",
    "+nvdiode": "diode",
    "+nvrefl": "reflecting",
    "+nvout": "outflow",
    "+nvzero": "outflow",
}
_STEEPEST = 20.0  # ratio of neighbouring densities, where a cell spans scale heights
_MOST_ITERATIONS = 30


def hydrostatic_types(simulation: Simulation, field: Field) -> dict[str, BoundaryType]:
    return {
        stem + suffix: BoundaryType(base, partial(_fill, simulation, field, suffix == "+nvzero"))
        for stem in ("hydrostatic", "hydrostatic-f2")
        for suffix, base in _BASES.items()
    }


class _Trial(Gas):
    """The guard cells' gas at another density."""

    def __init__(self, simulation: Simulation, guards: Guards, dens: Floats) -> None:
        super().__init__(simulation.domain, lambda axis: getattr(guards, f"x{axis + 1}"))
        self._guards, self._dens, self.time = guards, dens, guards.time

    def __getitem__(self, name: str) -> Floats:
        return self._dens if name == "dens" else self._guards[name]


def _half_rise(simulation: Simulation, field: Field, cells: Cells, guards: Guards) -> Floats:
    """The outward rise of pressure over half of each cell, per density. Rotation lessens it."""
    domain, axis = simulation.domain, guards.axis
    pull = field(cells, axis)
    if axis < domain.flared:
        spin = cells["vel" + "xyz"[domain.azimuth]] ** 2 / cells.r
        if axis == 1:
            spin = spin / np.tan(cells.theta)
        elif domain.geometry == "spherical":
            spin = spin + cells["vely"] ** 2 / cells.r
        pull = pull + spin
    return np.broadcast_to(0.5 * guards.outward * pull * cells.width(axis), cells.shape)


def _march(guards: Guards, edge: Cells, rises: list[Floats], base: Floats, slope: Floats) -> Floats:
    """The densities in equilibrium with the edge's, for gas in which p = base + slope ρ."""
    found = []
    dens, own = edge["dens"], edge["pres"] + edge["dens"] * rises[0]
    for layer in range(guards.shape[3 - guards.axis])[:: guards.outward]:
        at = (*[slice(None)] * (3 - guards.axis), slice(layer, layer + 1))
        stiffness = np.maximum(slope[at] - rises[1][at], slope[at] / _STEEPEST)
        dens = np.clip((own - base[at]) / stiffness, dens / _STEEPEST, dens * _STEEPEST)
        own = base[at] + dens * (slope[at] + rises[1][at])
        found.append(dens)
    return np.concatenate(found[:: guards.outward], 3 - guards.axis)


def _fill(simulation: Simulation, field: Field, still: bool, guards: Guards) -> State:
    """Go on from the last cell at its p/ρ, or along the gas's own p(ρ) if it has no energy.

    Pressure rises by the trapezoidal rule, which is the well-balanced solver's equilibrium.
    """
    eos: EquationOfState = simulation.unit("eos")
    if eos.pressureless:
        reason = "a gas with no pressure has no hydrostatic state"
        raise simulation.parameters.error(f"{guards.side}_boundary_type", reason)
    edge = guards.inside()
    rises = [_half_rise(simulation, field, cells, guards) for cells in (edge, guards)]
    state: dict[str, Any] = {"vel" + "xyz"[guards.axis]: 0.0} if still else {}
    if eos.has_energy:
        ratio = np.broadcast_to(edge["pres"] / edge["dens"], guards.shape)
        dens = _march(guards, edge, rises, np.broadcast_to(0.0, guards.shape), ratio)
        return state | {"dens": dens, "pres": ratio * dens}
    dens, moving = np.broadcast_to(edge["dens"], guards.shape), np.ones(edge.shape, bool)
    for _ in range(_MOST_ITERATIONS):  # Newton's method; each column stops by itself
        gas = _Trial(simulation, guards, dens)
        slope = np.broadcast_to(eos.sound_speed(gas) ** 2, guards.shape)
        better = _march(guards, edge, rises, eos.pressure(gas) - slope * dens, slope)
        if eos.adiabatic_index == 1:  # p(ρ) is a straight line
            return state | {"dens": better}
        change = np.abs(better / dens - 1).max(axis=3 - guards.axis, keepdims=True)
        dens, moving = np.where(moving, better, dens), moving & (change > 1e-9)
        if not moving.any():
            break
    return state | {"dens": dens}
