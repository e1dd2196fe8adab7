"""The equation of state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from amrflux import Cells, EquationOfState, Floats, Gas, Parameter, Points

from .laws import GammaLaw, Isothermal, Law, Polytrope, set_energy


class Eos(EquationOfState):
    """Gamma-law, isothermal, locally isothermal and polytropic gas."""

    title = "Equation of state"

    eos_type = Parameter(
        "gamma",
        "Equation of state",
        choices=("gamma", "isothermal", "locally_isothermal", "polytropic"),
        fixed=True,
    )
    gamma = Parameter(5 / 3, "Adiabatic index", above=1, maximum=100, fixed=True)
    eos_gasConstant = Parameter(1.0, "p / (ρ T) of the ideal gas", above=0, maximum=1e300)
    eos_soundSpeed = Parameter(1.0, "Isothermal sound speed", above=0, maximum=1e300)
    eos_polytropicK = Parameter(1.0, "K of the polytrope, p = K ρ^gamma", above=0, maximum=1e300)
    eos_aspectRatio = Parameter(
        0.05, "A disc's h/r at R = 1: sqrt(p/ρ) over the Keplerian speed", above=0, maximum=10
    )
    eos_flaringIndex = Parameter(0.0, "h/r grows as R to this power", minimum=-10, maximum=10)
    eos_resetEnergy = Parameter(False, "After each step, give a gamma-law gas the disc's h/r")

    def prepare(self) -> None:
        self._law = self._choose()
        self.has_energy, self.adiabatic_index = self._law.has_energy, self._law.adiabatic_index
        self.compiled = self._law.compiled
        if self.eos_resetEnergy and self.eos_type == "gamma":
            self.after_step = self._reset_energy  # type: ignore[method-assign]
        elif self.eos_resetEnergy and self.has_energy:
            raise self.parameters.error("eos_resetEnergy", "needs eos_type = gamma")

    def _choose(self) -> Law:
        if self.eos_type == "gamma":
            return GammaLaw(self.eos_gasConstant, self.gamma)
        if self.eos_type == "polytropic":
            return Polytrope(self.eos_gasConstant, self.eos_polytropicK, self.gamma)
        if self.eos_type == "isothermal":
            return Isothermal(self.eos_gasConstant, lambda points: self.eos_soundSpeed)
        return Isothermal(self.eos_gasConstant, self.disc_sound_speed)

    def disc_sound_speed(self, points: Points) -> Floats:
        """sqrt(p/ρ) in a disc of the chosen h/r about the gravity unit's point mass."""
        radius = points.cylindrical_radius
        mass = self.simulation.unit("gravity").central_gm()
        return self.eos_aspectRatio * radius**self.eos_flaringIndex * np.sqrt(mass / radius)

    def _reset_energy(self, cells: Cells, dt: float) -> None:
        """Edgar's (2006) stand-in for a locally isothermal gas."""
        scale = 1 / (self.gamma - 1)
        energy = cells.pattern("disc eint", lambda: [scale * self.disc_sound_speed(cells) ** 2])
        set_energy(cells.count, cells.blocks(), energy)

    def pressure(self, gas: Gas) -> Any:
        return self._law.pressure(gas)

    def sound_speed(self, gas: Gas) -> Any:
        return self._law.sound_speed(gas)

    def internal_energy(self, gas: Gas) -> Any:
        return self._law.internal_energy(gas)

    def energy_at_temperature(self, gas: Gas) -> Any:
        return self._law.energy_at_temperature(gas)

    def fill(self, cells: Cells) -> None:
        self._law.fill(cells)

    def derived_fields(self) -> dict[str, Callable[[Cells], Any]]:
        fields = {"temp": self._law.temperature}
        return {**fields, "cv": self._law.heat_capacity} if self.has_energy else {**fields}
