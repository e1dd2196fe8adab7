"""Two smooth shear layers roll up (Lecoanet et al. 2016)."""

import numpy as np

from amrflux import Parameter, Points, Setup, State


class KelvinHelmholtz(Setup):
    """The Kelvin-Helmholtz instability of a dyed stream, from a smooth start."""

    units = ("hydro_ppm", "eos", "viscosity_flux")
    scalars = ("dye",)

    sim_speed = Parameter(1.0, "Speed of each stream")
    sim_densityRatio = Parameter(1.0, "Density of the middle stream; the outer has 1", above=0)
    sim_pressure = Parameter(10.0, "Pressure everywhere", above=0)
    sim_width = Parameter(0.05, "Half-width of the layers", above=0)
    sim_amplitude = Parameter(0.01, "Largest speed of the seed, across the layers")

    def prepare(self) -> None:
        if self.simulation.domain.curved or self.simulation.domain.ndim < 2:
            raise self.parameters.error("ndim", "needs a Cartesian mesh in 2-D or 3-D")

    def initial_state(self, points: Points) -> State:
        domain = self.simulation.domain
        length, height, _ = np.subtract(domain.upper, domain.lower)
        low, high = (points.y - domain.lower[1] - share * height for share in (0.25, 0.75))
        middle = 0.5 * (np.tanh(low / self.sim_width) - np.tanh(high / self.sim_width))
        near = sum(np.exp(-((y / (4 * self.sim_width)) ** 2)) for y in (low, high))
        return {
            "dens": 1 + (self.sim_densityRatio - 1) * middle,
            "velx": self.sim_speed * (2 * middle - 1),
            "vely": self.sim_amplitude * np.sin(2 * np.pi * points.x / length) * near,
            "pres": self.sim_pressure,
            "dye": 1 - middle,
        }
