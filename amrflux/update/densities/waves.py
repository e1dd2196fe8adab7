"""Turns a unit's `physical_flux` and `signal_speeds` into upwind fluxes, sources and a step."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...api.cells import Cells
from ...api.faces import Faces
from ...api.gas import Gas, Physics, no_such_variable
from ...api.unit import Unit, defines
from ...errors import InputError
from ...kernels import CURVATURE, INV_WIDTH, MESH_SPEED, Scratch
from ...loading.densities import families, own_densities
from ...mesh.amr.conversion import EMPTY
from ...mesh.geometry.domain import Floats
from ...mesh.variables import Row
from ...tracing.positions import zeros
from .wave_kernels import FASTEST, FLUXES, ROUNDING, SLOWEST, add_upwind

_ORBIT = 2.5  # a step's turn about the axis, in radians, is at most the Courant number over this
SIGNALS = "'s signals"  # ends the name of such a unit
Speeds = tuple[Any, Any]  # the slowest and the fastest


class Waves(Unit):
    """A unit that the framework adds beside each one that declares densities.

    A *family* is a density per volume with those that it carries.
    """

    adds_only = ()  # none of the gas's terms
    kernels_can_wait = True

    def __init__(self, owner: Unit, physics: Physics, cfl: float, mesh_moves: bool) -> None:
        super().__init__(owner.parameters)
        self.name, self.owner = owner.name + SIGNALS, owner.name
        self._physics, self._cfl, self._mesh_moves = physics, cfl, mesh_moves
        self._scratch = Scratch()
        self._flux = getattr(owner, "physical_flux", None)
        self._speeds = getattr(owner, "signal_speeds", None)
        rows = physics.variables.densities
        self._places = {row.name: n for n, row in enumerate(rows)}
        self._families = {
            head: [row for row in rows if head in (row.owner, row.per)]
            for head in families(own_densities(owner))
        }
        self.rows = [row for own in self._families.values() for row in own]
        self.has_flux, self._vectors = bool(self._flux), [r for r in self.rows if r.component >= 0]
        owners = {row.owner for row in self.rows}
        self._known = {n for n in physics.names if n in owners or n[:-1] in owners}

    def fluxes(self, gas: Gas, axis: int) -> dict[str, Floats]:
        """What `physical_flux` gives, by component."""
        source = f"physical_flux of {self.owner}"
        given = self._flux(gas, axis) if self._flux else {}
        if not isinstance(given, Mapping):
            raise InputError(f"{source} must return a dict of fluxes, by the densities' names")
        found = self._physics.by_component(given, source)
        for name in found.keys() - self._known:
            raise no_such_variable(name, self._known, f"{source}: among its densities, ")
        return {name: Physics.real_array(gas, name, v, source) for name, v in found.items()}

    def signals(self, gas: Gas, axis: int) -> dict[str, Speeds]:
        """What `signal_speeds` gives, by family."""
        source = f"signal_speeds of {self.owner}"
        given = self._speeds(gas, axis) if self._speeds else {}
        if not isinstance(given, Mapping):
            given = dict.fromkeys(self._families, given)
        for name in given.keys() - self._families.keys():
            raise no_such_variable(
                name, self._families, f"{source}: among its densities per volume, "
            )
        found = {}
        for name, pair in given.items():
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError(
                    f"{source} must give the slowest and the fastest, as (v - c, v + c)"
                )
            first, second = (Physics.real_array(gas, "speeds", v, source) for v in pair)
            found[name] = first, second
        return found

    def add_terms(self, cells: Cells, terms: Floats) -> None:
        variables, domain = self._physics.variables, self._physics.domain
        for axis in range(cells.ndim):
            if self._flux or (self._mesh_moves and axis == domain.azimuth):
                self._add_upwind(cells, cells.memo(axis, partial(Faces, cells, axis)), terms)
        if self._flux and self._vectors and domain.curved:
            target = cells.view(terms)[:, variables.term_rows(cells.ndim, cells.ndim)[1]]
            for name, source in self._turning(cells):
                target[:, self._places[name]] += source

    def _add_upwind(self, cells: Cells, faces: Faces, terms: Floats) -> None:
        axis, edges, blocks = faces.axis, faces._edges(), cells.blocks()
        sides = faces._sides(edges)
        fluxes = [self.fluxes(side, axis) for side in sides]
        signals = [self.signals(side, axis) if self._flux else {} for side in sides]
        for head, rows in self._families.items():
            has_flux = np.array([row.name in fluxes[0] for row in rows], np.int64)
            if has_flux.any() and head not in signals[0]:
                raise InputError(f"signal_speeds of {self.owner} gives no speeds for {head}")
            given = self._scratch.per_block(blocks, FLUXES + 2 * len(rows))
            view = faces.above.view(given)
            for side in range(2):
                view[:, SLOWEST + side], view[:, FASTEST + side] = signals[side].get(head, (0, 0))
                for n, row in enumerate(rows):
                    if has_flux[n] or not row.per:
                        view[:, FLUXES + 2 * n + side] = fluxes[side].get(row.name, 0.0)
            first, *_ = (edges.row(row.name) // 2 for row in rows)
            family = (first, has_flux, edges.array, given)
            add_upwind(cells.count, blocks, cells.margin, axis, *family, terms)

    def _turning(self, cells: Cells) -> Iterator[tuple[str, Floats]]:
        """The sources of a vector whose component j has the flux T_aj along a, as the axes turn:

        S_j = Σ_(k>j) T_kk ∂_j ln h_k − Σ_(k<j) (T_jk − T_kj) ∂_k ln h_j.
        """
        radial = self._physics.domain.coordinates.radial
        fluxes = [self.fluxes(cells, axis) for axis in range(3)]

        def tensor(row: Row, axis: int, j: int) -> Any:
            name = row.owner + "xyz"[j]
            carried = fluxes[axis].get(row.per, 0.0) * cells[name] if row.per else 0.0
            return fluxes[axis].get(name, carried)

        for row in self._vectors:
            j, source = row.component, zeros(cells.shape)
            for k in range(3):
                if k > j and radial[k]:
                    source += tensor(row, k, k) * cells._table(CURVATURE + j + k - 1)
                elif k < j and radial[j]:
                    twist = _difference(tensor(row, j, k), tensor(row, k, j))
                    source -= twist * cells._table(CURVATURE + j + k - 1)
            yield row.name, source

    def max_timestep(self, cells: Cells) -> Floats:
        """cfl / Σ (fastest signal against the mesh / Δx), over the cells that are not empty."""
        domain, fastest = self._physics.domain, zeros(cells.shape)
        signals = [self.signals(cells, axis) for axis in range(cells.ndim)]
        for head, rows in self._families.items():
            rate = zeros(cells.shape)
            for axis, found in enumerate(signals):
                first, second = found.get(head, (0.0, 0.0))
                own = (
                    cells._table(MESH_SPEED) if self._mesh_moves and axis == domain.azimuth else 0.0
                )
                if self._flux:
                    speed = np.maximum(np.abs(first - own), np.abs(second - own))
                else:  # the unit's own fluxes do not know of the mesh's motion
                    speed = np.maximum(np.abs(first), np.abs(second)) + np.abs(own)
                rate += speed * cells._table(INV_WIDTH + axis)
            for row in rows:
                if domain.curved and row.per and row.component == domain.azimuth:
                    rate = np.maximum(
                        rate, _ORBIT * np.abs(cells[row.name]) / cells.cylindrical_radius
                    )
            if rows[-1].per:
                rate = np.where(cells[head] > EMPTY, rate, 0.0)
            fastest = np.maximum(fastest, rate)
        with np.errstate(divide="ignore"):
            limit: Floats = self._cfl / np.max(fastest)
        return limit


def _difference(a: Any, b: Any) -> Floats:
    """a − b, but zero if that is only rounding."""
    return np.where(np.abs(a - b) <= ROUNDING * np.abs(a), 0.0, a - b)


def needs_waves(unit: Unit) -> bool:
    """A compiled unit gives its densities' whole fluxes, and its limit, in kernels."""
    in_kernels = unit.compiled and defines(unit, "add_terms") and not unit.diffusive
    return bool(own_densities(unit)) and (hasattr(unit, "signal_speeds") or not in_kernels)
