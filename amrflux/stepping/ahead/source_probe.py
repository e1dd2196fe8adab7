"""Asks the sources and the forces what they would do at any time, with the gas as it is now.

A probe covers one batch of blocks, or a whole chain: its numpy is traced along with the hooks'.
Arrays of values are shaped (row, block, z, y, x).
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...api.terms import Acceleration, Terms
from ...api.traced import GuardsWanted, is_same, permit
from ...api.unit import Unit, defines
from ...execution.views import BatchView
from ...kernels import DENS, EINT, ENER, MOM, SCALARS
from ...loading.registry import call_in_place
from ...mesh.geometry.domain import Floats
from ...tracing.positions import zeros
from ..clock import Clock
from .probes import Trial, scales_of

_MOST_TURN = 0.8  # the velocity that a cell may gain in a step, over its own
_MOST_CHANGE = 0.5  # of density or heat in a trial


class _BareTrial(Trial):
    """Has no guard cells. A hook that might need them is stopped, even if it catches that."""

    lacks_guards = _is_filling = False

    def with_guards(self) -> Any:
        self.lacks_guards = True
        raise GuardsWanted

    @property
    def record(self) -> Any:
        """A unit's kernel might read the neighbours of its cells."""
        return self._record if self._is_filling else self.with_guards()

    @record.setter
    def record(self, record: Any) -> None:
        self._record = record

    def fill_pressure(self) -> None:
        self._is_filling = True
        try:
            super().fill_pressure()
        finally:
            self._is_filling = False


def _speed(velocity: Floats) -> Any:
    return np.sqrt((velocity * velocity).sum(axis=0))


def paces(mass: Any, pull: Any, heat: Any, dens: Any, width: Any, speed: Any) -> list[Any]:
    """How fast gas gains mass, and speed from a force; and the cube of that rate for heat."""
    by_force = np.fmin(np.sqrt(pull / width), pull / (_MOST_TURN * speed))
    return [mass / dens, by_force, heat / (dens * width**2)]


class SourceProbe:
    def __init__(self, view: BatchView, clock: Clock, units: Sequence[Unit]) -> None:
        own = view.sample
        self.sample = (Trial if own.reach else _BareTrial)(
            own, clock, view.batch, own.work, min(own.reach, 1)
        )
        self._variables = own.physics.variables
        self._sources = [unit for unit in units if defines(unit, "add_sources")]
        self._pullers = [unit for unit in units if defines(unit, "add_acceleration")]
        self.cells = cells = self.sample.cells(0)
        self._moving = slice(MOM, MOM + self._variables.nvel)
        pull = view.arrays.acceleration if own.reach else view.arrays.bare_acceleration
        self._pull = Acceleration(cells.view, self._variables.nvel, pull[: cells.count])
        self.width = functools.reduce(np.minimum, map(cells.width, range(cells.ndim)))
        self.volume = cells.volume

    @property
    def lacks_guards(self) -> bool:
        return isinstance(self.sample, _BareTrial) and self.sample.lacks_guards

    @functools.cached_property
    def state(self) -> Floats:
        """The primitive variables."""
        return self.cells.view(self.sample.work).swapaxes(0, 1)

    def values(self, time: float) -> Floats:
        """Rates per volume of the conserved variables.

        Accelerations count as forces, and minus their work is in the row of internal energy.
        """
        cells, variables = self.cells, self._variables
        self.sample.renew(time)
        rates = zeros((variables.changing, *cells.shape))
        rows = rates.swapaxes(0, 1)
        terms = Terms(rows, variables, rows[:, variables.first_density :])
        for unit in self._sources:
            permit(unit)
            call_in_place(unit, unit.add_sources, cells, terms)
        if self._pullers:
            for pull in self._pull:
                pull[...] = 0
            for unit in self._pullers:
                permit(unit)
                call_in_place(unit, unit.add_acceleration, cells, self._pull)
            for j, pull in enumerate(self._pull):
                force = self.state[DENS] * pull
                rates[MOM + j] += force
                rates[EINT] -= force * self.state[MOM + j]
        return rates

    def scales(self, like: Floats, dt: float) -> Floats:
        """The rates that would change each variable by its own size in a step."""
        scales = scales_of(self.cells, like, self._variables) / dt
        scales[MOM : self._variables.nvar] *= self.state[DENS]
        for number, row in self._variables.own_rows.items():
            scales[number] *= self.cells[row.per] if row.per else 1
        return scales

    def _effects(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """What some rates do to density, to velocity and to the heat per volume."""
        mass, force, velocity = rates[DENS], rates[self._moving], self.state[self._moving]
        carried = velocity * mass
        work = (velocity * (force - 0.5 * carried)).sum(axis=0) + rates[EINT]
        return mass, (force - carried) / self.state[DENS], rates[ENER] - work

    def paces(self, rates: Floats) -> list[Floats]:
        mass, pull, heat = self._effects(rates)
        speed = _speed(self.state[self._moving])
        return paces(mass, _speed(pull), heat, self.state[DENS], self.width, speed)

    def feedback(self, rates: Floats, time: float, dt: float) -> dict[int, Floats]:
        """How much the sources change in half a step through their own effect, times the step.

        That of density and heat is over each cell's own. It spoils the batch.
        """
        state, variables = self.state, self._variables
        (mass, pull, heat), dens = self._effects(rates), state[DENS].copy()
        warmth = dens * state[EINT] if variables.has_energy else np.inf
        pace = np.maximum(np.abs(mass) / dens, np.abs(heat) / warmth)
        trial = np.fmin(0.5 * dt, _MOST_CHANGE / pace)
        state[DENS] += trial * mass
        state[self._moving] += trial * pull
        if variables.has_energy:
            state[EINT] = (warmth + trial * heat) / state[DENS]
        for row in range(SCALARS, variables.nvar):
            state[row] = (dens * state[row] + trial * rates[row]) / state[DENS]
        if is_same(later := self.values(time), rates):
            return {}
        change, weight = later - rates, 0.5 * dt * dt / trial
        # Neither a steady source of the conserved variables counts, nor one of heat or velocity.
        _, new_pull, new_heat = self._effects(later)
        heating = np.minimum(np.abs(new_heat - heat), np.abs(self._effects(change)[2]))
        pulling = np.minimum(_speed(new_pull - pull), _speed(change[self._moving]) / dens)
        rows = (DENS, *range(SCALARS, variables.nvar))
        found = {row: weight * np.abs(change[row]) / dens for row in rows}
        return found | {MOM: weight * pulling, ENER: weight * heating / warmth}
