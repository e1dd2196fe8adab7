"""The viscous stress, on flows for which it is known."""

import numpy as np
import pytest

from amrflux import Setup, Simulation
from tests.verification.measures import doubled, face_errors
from tests.verification.meshes import column, mesh


def test_the_papers_terms_on_both_kinds_of_face():
    coarse, fine = map(face_errors, doubled("stress_field"))
    assert max(coarse.values()) < 0.01
    assert min(np.log2(coarse[name] / fine[name]) for name in coarse) > 1.9


class Rigid(Setup):
    units = ("eos", "viscosity_flux")


class Spinning(Rigid):
    def initial_state(self, points):
        spin = "vel" + "xyz"[self.simulation.domain.azimuth]
        return {"dens": 1 + points.r, "pres": 1, spin: 3 * points.cylindrical_radius}


class Drifting(Rigid):
    def initial_state(self, points):
        flow = points.components(0.6, -0.8, 0.5)
        return {"dens": 1, "pres": 1, **dict(zip(("velx", "vely", "velz"), flow, strict=True))}


@pytest.mark.parametrize("axis", [False, True])
@pytest.mark.parametrize(
    ("geometry", "ndim"), [("polar", 2), ("cylindrical", 2), ("spherical", 2), ("spherical", 3)]
)
def test_solid_rotation_has_no_stress(geometry, ndim, axis):
    run = Simulation(Spinning, **mesh(geometry, ndim, axis=axis))
    for cells in run.cells(guards=True):
        for across in range(ndim):
            assert np.abs(run.unit("viscosity").face_stress(cells, across, 1, 1)).max() < 1e-12


@pytest.mark.parametrize(("geometry", "ndim"), [("polar", 2), ("spherical", 3)])
def test_the_force_on_a_uniform_stream_vanishes_at_second_order(geometry, ndim):
    def force(block):
        shape = mesh(geometry, ndim, walls="inflow", block=block)
        run = Simulation(Drifting, diff_visc_nu=1, diff_visc_zeta=0.5, init_samples=1, **shape)
        before = np.array([column(run, f"vel{c}") for c in "xyz"])
        run.evolve(1e-7)
        return np.abs([column(run, f"vel{c}") for c in "xyz"] - before).mean() / 1e-7

    assert np.log2(force(8) / force(16)) > 1.9
