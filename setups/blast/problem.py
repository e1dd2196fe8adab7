"""A ball of high pressure bursts into gas at rest."""

import numpy as np

from amrflux import Parameter, Points, Setup, State


class Blast(Setup):
    """A blast wave from a ball of high pressure: the speed benchmark."""

    sim_radius = Parameter(0.1, "Radius of the ball", above=0)
    sim_pInside = Parameter(10.0, "Pressure in the ball", above=0)
    sim_pAmbient = Parameter(0.1, "Pressure outside", above=0)
    sim_rhoAmbient = Parameter(1.0, "Density everywhere", above=0)

    def initial_state(self, points: Points) -> State:
        inside = points.x**2 + points.y**2 + points.z**2 < self.sim_radius**2
        return {
            "dens": self.sim_rhoAmbient,
            "pres": np.where(inside, self.sim_pInside, self.sim_pAmbient),
        }
