"""Things that a user might add to the 2-D blast."""

import numpy as np

from amrflux import Unit
from setups.blast.problem import Blast

from .launch import ROOT


class Cooling(Unit):
    def add_sources(self, cells, source):
        source.energy -= 0.5 * cells["dens"] * (cells["eint"] - 0.25)


class Conduction(Unit):
    def add_fluxes(self, faces, flux):
        flux.energy -= 1e-5 * faces.normal_gradient("temp")


class Stirring(Unit):
    def add_acceleration(self, cells, acceleration):
        acceleration[0] += np.sin(2 * np.pi * cells.y) * np.cos(30 * cells.time)


class Floor(Unit):
    def after_step(self, cells, dt):
        cells["dens"] = np.maximum(cells["dens"], 0.2)


class Uncompiled(Unit):
    def add_sources(self, cells, source):
        source.energy -= 0.5 * np.asarray(cells["dens"]) * (cells["eint"] - 0.25)


class BoundedBlast(Blast):
    def boundary_state(self, guards):
        return {"dens": 1.0, "pres": 0.1, "velx": guards.inside()["velx"]}


def _sides(kind):
    return {f"{side}_boundary_type": kind for side in ("xl", "xr", "yl", "yr")}


SETUP, PARAMETERS = BoundedBlast, ROOT / "setups/blast/default.par"
CASES = {
    "a numpy source": {"units": [Cooling]},
    "a numpy flux": {"units": [Conduction]},
    "inflow on four sides": _sides("inflow"),
    "a user boundary on four sides": _sides("user"),
    "a force that varies in time": {"units": [Stirring]},
    "a numpy after_step": {"units": [Floor]},
    "a source that cannot be compiled": {"units": [Uncompiled]},
}

EDITED = """
import numpy as np
from amrflux import Unit

class Edited(Unit):
    def add_sources(self, cells, source):
        temp = cells["temp"]
        source.energy -= np.where(temp > 1, 1e-3 * cells["dens"] * temp**POWER, 0.0)

    def add_fluxes(self, faces, flux):
        flux.energy -= 1e-5 * faces.normal_gradient("temp")
"""
