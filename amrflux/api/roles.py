"""The two roles that the time step itself calls on: the equation of state and the flow solver."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..mesh.geometry.domain import Floats
from .cells import Cells
from .gas import Gas
from .unit import Unit


class EquationOfState(Unit):
    """Relates pressure to `dens`, `eint` (per mass), the scalars and position."""

    provides = ("eos",)

    has_energy: bool = True  # if not, pressure depends on density and position alone
    adiabatic_index: float | None = None  # if it is constant; 1 means isothermal
    pressureless: bool = False  # an isothermal gas whose sound speed is zero

    def pressure(self, gas: Gas) -> Any:
        raise self._lacks("pressure")

    def sound_speed(self, gas: Gas) -> Any:
        raise self._lacks("sound_speed")

    def internal_energy(self, gas: Gas) -> Any:
        """`eint` from `dens` and `pres`."""
        raise self._lacks("internal_energy")

    def energy_at_temperature(self, gas: Gas) -> Any:
        """`eint` from `dens` and `temp`."""
        raise self._lacks("energy_at_temperature")

    def check_state(self, gas: Gas) -> None:
        """Raise an InputError if an initial state is one that this gas cannot have."""

    def fill(self, cells: Cells) -> None:
        """Set the pressure and the sound speed in the work area. Override it to use a kernel."""
        cells.eos_output("pres")[...] = self.pressure(cells)
        cells.eos_output("sound")[...] = self.sound_speed(cells)

    def _lacks(self, method: str) -> InputError:
        return InputError(f"this run needs {method}, which the unit {self.name} does not define")


@dataclass(slots=True)
class SolverArrays:
    """Work arrays shaped (block, row, cell). One that is not in use has length 0."""

    rate: (
        Floats  # in: the units' d/dt of dens, velocities, ρe and scalars, one cell into the guards
    )
    acceleration: Floats  # in: three rows, in all the guards
    fallback: Floats  # in: row 0 is positive in the cells whose faces must be first order
    terms: Floats  # out: `nvar` rows of fluxes for each axis, then of sources
    half: Floats  # out: primitive variables at the half step, one cell into the guards


class FlowSolver(Unit):
    """Gives the fluxes of the Euler equations, averaged over a step."""

    provides = ("hydro",)

    def solve(self, cells: Cells, dt: float, arrays: SolverArrays) -> None:
        """Fill `arrays.terms` and `arrays.half`.

        The sources are the pressure's work on ρe and, on a curved mesh, its geometric force.
        If the gas has energy and no `adiabatic_index`, `arrays.half` comes holding the density,
        `eint` and pressure after half a step of `arrays.rate` alone.
        Centrifugal force and the acceleration are applied by the framework.
        """
        raise NotImplementedError
