"""Equations of state for the tests, with formulae that share nothing with the unit."""

import numpy as np
from scipy.optimize import brentq

from amrflux import EquationOfState, Parameter

RADIATION = {"eos_type": "radiation", "gamma": 5 / 3, "eos_radiationConstant": 3.0}
MIXTURE = {"eos_type": "mixture", "gamma": 5 / 3, "eos_species": "heavy 1.1 0.3, light 7/5 2"}


def radiation_temperature(dens, eint):
    return brentq(lambda t: 1.5 * t + 3 * t**4 / dens - eint, 0, eint, xtol=1e-300, rtol=1e-15)


def radiation_pressure(dens, eint):
    temp = radiation_temperature(dens, eint)
    return dens * temp + temp**4


def covolume_pressure(dens, eint):
    return 0.4 * dens * eint / (1 - 0.1 * dens)


class Covolume(EquationOfState):
    """A user's own, in plain numpy: the Noble-Abel gas."""

    gamma = Parameter(1.4, "Ratio of the heat capacities")
    covolume = Parameter(0.1, "Volume of the molecules, per mass")

    def _free(self, gas):
        return 1 / gas["dens"] - self.covolume

    def pressure(self, gas):
        return (self.gamma - 1) * gas["eint"] / self._free(gas)

    def sound_speed(self, gas):
        return np.sqrt(self.gamma * self.pressure(gas) / self._free(gas)) / gas["dens"]

    def internal_energy(self, gas):
        return gas["pres"] * self._free(gas) / (self.gamma - 1)
