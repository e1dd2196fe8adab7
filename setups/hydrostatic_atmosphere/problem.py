"""An isothermal atmosphere at rest in uniform gravity."""

import math

import numpy as np

from amrflux import Parameter, Points, Setup, State


class HydrostaticAtmosphere(Setup):
    """An isothermal atmosphere in uniform gravity, which should stay at rest."""

    units = ("hydro_ppm", "eos", "gravity")

    sim_rhoBase = Parameter(1.0, "Density at height 0", above=0)
    sim_pBase = Parameter(1.0, "Pressure at height 0", above=0)
    sim_discrete = Parameter(True, "Start in the equilibrium of the cells at lrefine_min")
    sim_pulse = Parameter(0.0, "Relative pressure of a pulse at half height", above=-1)

    def _decay(self) -> float:
        """d ln p / dz. Between cells in equilibrium, ln p changes by 2 artanh(Δz / 2H)."""
        values, domain = self.parameters, self.simulation.domain
        rate = values["gconst"] * self.sim_rhoBase / self.sim_pBase
        if not self.sim_discrete:
            return float(rate)
        axis = "xyz".index(values["gdirec"])
        count = domain.cell_count(axis, values["lrefine_min"])
        width = (domain.upper[axis] - domain.lower[axis]) / count
        if abs(rate * width) >= 2:
            raise values.error("gconst", "a cell must span less than two scale heights")
        return float(2 * math.atanh(0.5 * rate * width) / width)

    def exact_state(self, points: Points, time: float) -> State:
        direction = self.parameters["gdirec"]
        height = (points.x1, points.x2, points.x3)["xyz".index(direction)]
        profile = np.exp(self._decay() * height)
        return {
            "dens": self.sim_rhoBase * profile,
            "pres": self.sim_pBase * profile,
            f"vel{direction}": 0.0,
        }

    def initial_state(self, points: Points) -> State:
        domain, axis = self.simulation.domain, "xyz".index(self.parameters["gdirec"])
        height = (points.x1, points.x2, points.x3)[axis] - domain.lower[axis]
        offset = height / (domain.upper[axis] - domain.lower[axis]) - 0.5
        state = self.exact_state(points, 0.0)
        return {**state, "pres": state["pres"] * (1 + self.sim_pulse * np.exp(-100 * offset**2))}
