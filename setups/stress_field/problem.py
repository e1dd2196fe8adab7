"""The perturbed Keplerian flow with which Edgar (2006) checks the components of the stress."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from amrflux import Cells, Floats, Parameter, Points, Setup, State

# The axis of the faces, the component of the stress there, and the ν and ζ that isolate the term.
TERMS = {
    "S_rr": (0, 0, 1.0, 2 / 3),
    "S_pp": (1, 1, 1.0, 2 / 3),
    "T_rp": (0, 1, 1.0, 0.0),
    "T_pr": (1, 0, 1.0, 0.0),
    "B_r": (0, 0, 0.0, 1.0),
    "B_p": (1, 1, 0.0, 1.0),
}


class StressField(Setup):
    """The viscous stress of a known velocity field, against its formulae. Nothing moves."""

    units = ("eos", "viscosity_flux")

    sim_v1 = Parameter(0.1, "v_r has the term v1 sin(m1 φ)")
    sim_m1 = Parameter(2, "Its azimuthal number")
    sim_v2 = Parameter(0.1, "v_r has the term v2 sin(k r)")
    sim_k = Parameter(10.0, "Its wavenumber")
    sim_v3 = Parameter(0.1, "v_φ is r^(−1/2) + v3 sin(m3 φ)")
    sim_m3 = Parameter(3, "Its azimuthal number")

    def prepare(self) -> None:
        if self.simulation.domain.geometry != "polar" or self.simulation.domain.ndim < 2:
            raise self.parameters.error("geometry", "the formulae are for a polar mesh with φ")

    def initial_state(self, points: Points) -> State:
        r, phi = points.r, points.phi
        return {
            "dens": 1.0,
            "velx": self.sim_v1 * np.sin(self.sim_m1 * phi) + self.sim_v2 * np.sin(self.sim_k * r),
            "vely": r**-0.5 + self.sim_v3 * np.sin(self.sim_m3 * phi),
            "pres": 1.0,
        }

    def exact_state(self, points: Points, time: float) -> State:
        r, phi, flow = points.r, points.phi, self.initial_state(points)
        radial = self.sim_v2 * self.sim_k * np.cos(self.sim_k * r)
        azimuthal = (self.sim_v3 * self.sim_m3 * np.cos(self.sim_m3 * phi) + flow["velx"]) / r
        twist = self.sim_v1 * self.sim_m1 * np.cos(self.sim_m1 * phi)
        shear, divergence = (twist - flow["vely"]) / r - 0.5 * r**-1.5, radial + azimuthal
        terms = 2 * radial, 2 * azimuthal, shear, shear, divergence, divergence
        return dict(zip(TERMS, terms, strict=True))

    def on_faces(self, name: str, cells: Cells) -> Floats:
        """A term on its faces, from the kernel that gives a run its viscous fluxes."""
        axis, component, nu, zeta = TERMS[name]
        stress = self.simulation.unit("viscosity").face_stress(cells, axis, nu, zeta)
        return np.asarray(stress[component])

    def _in_cells(self, name: str, cells: Cells) -> Floats:
        along = 3 - TERMS[name][0]
        faces = self.on_faces(name, cells)
        return 0.5 * (np.delete(faces, 0, along) + np.delete(faces, -1, along))

    def derived_fields(self) -> dict[str, Callable[[Cells], Any]]:
        return {name: partial(self._in_cells, name) for name in TERMS}
