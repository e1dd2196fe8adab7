"""Heavy gas lies on light gas at y = 0, and one mode is disturbed."""

import numpy as np

from amrflux import Parameter, Points, Setup, State


class RayleighTaylor(Setup):
    """A single mode of the Rayleigh-Taylor instability."""

    units = ("hydro_ppm", "eos", "gravity")
    scalars = ("heavy",)

    sim_rhoHeavy = Parameter(2.0, "Density above the interface", above=0)
    sim_rhoLight = Parameter(1.0, "Density below it", above=0)
    sim_pressure = Parameter(2.5, "Pressure at the interface", above=0)
    sim_amplitude = Parameter(0.01, "Largest speed of the seed")

    def prepare(self) -> None:
        if self.simulation.domain.curved or self.parameters["gdirec"] != "y":
            raise self.parameters.error("gdirec", "needs gravity along y on a Cartesian mesh")

    def initial_state(self, points: Points) -> State:
        domain, x, y = self.simulation.domain, points.x, points.y
        k = 2 * np.pi / (domain.upper[0] - domain.lower[0])
        dens = np.where(y > 0, self.sim_rhoHeavy, self.sim_rhoLight)
        seed = self.sim_amplitude * np.exp(-k * np.abs(y))  # the incompressible eigenmode
        return {
            "dens": dens,
            "velx": seed * np.sin(k * x) * np.sign(y),
            "vely": seed * np.cos(k * x),
            "pres": self.sim_pressure + dens * self.parameters["gconst"] * y,
            "heavy": y > 0,
        }
