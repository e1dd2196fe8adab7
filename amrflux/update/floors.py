"""Floors on density and pressure. What they add goes in the budget."""

from collections.abc import Callable

import numpy as np

from ..accounting.budget import ANGULAR_MOMENTUM, ENERGY, MASS, Budget, quantity_rows
from ..api.gas import Physics
from ..execution.views import BatchView
from ..kernels import DENS, EINT, ENER
from ..loading.parameters import PhysicsParameters
from ..mesh.geometry.domain import Floats


class Floors:
    def __init__(self, parameters: PhysicsParameters, physics: Physics, budget: Budget) -> None:
        self._physics, self._budget = physics, budget
        self._dens, self._pres = parameters.smlrho, parameters.smallp * physics.variables.has_energy
        self.are_set = bool(self._dens or self._pres)

    def apply(self, view: BatchView, store: Callable[[Floats], None]) -> None:
        """Raise positive values to the floors. `store` keeps the changes and reports on them."""
        cells, slots = view.sample.cells(0), view.batch.slots
        for name, floor in (("dens", self._dens), ("pres", self._pres)):
            # Gas that was put on a floor can read back a rounding error below it.
            if not floor or not (low := cells[name] < floor * (1 - 1e-12)).any():
                continue
            view.sample.writable, changed = True, "dens" if name == "dens" else "eint"
            before = cells[changed].copy()
            cells[name] = np.maximum(cells[name], floor)
            cells[changed] = np.where(low, cells[changed], before)
            store(added := np.zeros((len(slots), 4)))
            self._budget.count("floored_cells", low.sum(axis=(1, 2, 3)))
            for quantity in (MASS, ANGULAR_MOMENTUM, ENERGY):
                self._budget.add("floor", quantity, added[:, quantity])

    def rescue(self, view: BatchView, pool: Floats, earlier: Floats | None = None) -> None:
        """Make negative density or heat positive, for `apply` to raise.

        An emptied cell gets a little of the gas that it held `earlier`, before the step, with that
        velocity, temperature and composition. If there was no step, it gets its block's mean.
        """
        slots, variables = view.batch.slots, self._physics.variables
        stored, interior = pool[slots], view.sample.layout.interior
        state = interior(stored)[:, : variables.nvar]
        before = state.copy()
        empty = state[:, DENS] <= 0
        if variables.has_energy:
            empty |= (state[:, DENS] < self._dens) & (state[:, EINT] <= 0)
        if self._dens and empty.any():
            if earlier is None:
                model = np.where(empty[:, None], 0, state).sum(axis=(2, 3, 4), keepdims=True)
            else:
                model = interior(earlier[slots])[:, : variables.nvar]
            np.copyto(state, model * (0.5 * self._dens / model[:, :1]), where=empty[:, None])
        if self._pres:
            cold = (state[:, EINT] <= 0) & (state[:, DENS] > 0)
            heat = np.maximum(1e-3 * self._pres, 1e-14 * np.abs(state[:, ENER]))
            state[:, ENER] += np.where(cold, heat - state[:, EINT], 0)
            state[:, EINT] = np.where(cold, heat, state[:, EINT])
        pool[slots] = stored
        for quantity, row in quantity_rows(self._physics.domain).items():
            added = view.sample.cells(0).block_integrals(state[:, row] - before[:, row])
            self._budget.add("floor", quantity, added)
