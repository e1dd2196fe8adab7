"""A sinusoidal shear flow decays as exp(−ν k² t)."""

import numpy as np

from amrflux import Parameter, Points, Setup, State


class ShearWave(Setup):
    """A shear wave along the diagonal of a periodic box decays by viscosity."""

    units = ("hydro_ppm", "eos", "viscosity_flux")

    sim_amplitude = Parameter(0.1, "Largest speed across the wave's direction")
    sim_flow = Parameter(0.0, "Speed of the gas along the wave's direction")

    def prepare(self) -> None:
        domain, values = self.simulation.domain, self.parameters
        if domain.curved:
            raise values.error("geometry", "this wave needs a Cartesian mesh")
        vector = 2 * np.pi / np.subtract(domain.upper, domain.lower) * (np.arange(3) < domain.ndim)
        self._k = float(np.linalg.norm(vector))
        self._along = vector / self._k
        self._across = np.cross((0, 0, 1), vector) / np.hypot(*vector[:2])
        self._nu = 0.0
        if values.get("useViscosity"):  # the density is 1, so μ is ν
            self._nu = self.simulation.unit("viscosity").constant

    def initial_state(self, points: Points) -> State:
        return {"dens": 1.0, "pres": 1.0, **self.exact_state(points, self.parameters["tinitial"])}

    def exact_state(self, points: Points, time: float) -> State:
        distance = sum(n * getattr(points, c) for c, n in zip("xyz", self._along, strict=True))
        height = self.sim_amplitude * np.exp(-self._nu * self._k**2 * time)
        wave = height * np.sin(self._k * (distance - self.sim_flow * time))
        parts = zip("xyz", self._along * self.sim_flow, self._across, strict=True)
        return {f"vel{c}": flow + share * wave for c, flow, share in parts if flow or share}
