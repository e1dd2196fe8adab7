"""Each law of viscosity gives the torque 3π ν Σ ℓ of a Keplerian disc, and its step."""

import numpy as np
import pytest

import amrflux
from tests.discs import ANNULUS


class Keplerian(amrflux.Setup):
    units = ("eos", "gravity", "viscosity_flux")
    own = amrflux.Parameter(0.0, "Adds ν = own r²")

    def prepare(self):
        if self.own:
            self.simulation.unit("viscosity").law = lambda cells: self.own * cells.r**2

    def initial_state(self, points):
        return {"dens": 3 / points.r, "vely": 2 / np.sqrt(points.r), "pres": 0.06 / points.r**2}


def disc(**parameters):
    given = {"ptmass": 4, "nxb": 20, "nblockx": 3, "nyb": 4, "nblocky": 2, "dtmax": 1e-6}
    return amrflux.Simulation(Keplerian, **(ANNULUS | given | parameters))


DYNAMIC = {"visc_whichCoefficientIsConst": 1, "diff_visc_mu": 0.3}
LAWS = [
    ({"diff_visc_nu": 0.1}, lambda r: 0.1 + 0 * r),
    (DYNAMIC, lambda r: 0.1 * r),
    ({"diff_visc_alpha": 10}, lambda r: 0.1 * np.sqrt(r)),
    ({"own": 0.1}, lambda r: 0.1 * r**2),
    (DYNAMIC | {"diff_visc_alpha": 10, "own": 0.1}, lambda r: 0.1 * (r + np.sqrt(r) + r**2)),
]


@pytest.mark.parametrize(("parameters", "nu"), LAWS)
def test_the_torque(parameters, nu):
    flows = disc(dtmax=1e-9, **parameters).radial_transport()
    r = flows["r"][1:-1]
    assert flows["viscous"][1:-1] == pytest.approx(3 * np.pi * nu(r) * 6 / np.sqrt(r), rel=1e-3)
    assert flows["viscous"][0] == flows["viscous"][-1] == 0


@pytest.mark.parametrize(("parameters", "nu"), LAWS)
def test_the_limit(parameters, nu):
    simulation, width = disc(dtmax=1, **parameters), 0.8 / 60
    simulation.step()
    assert simulation.time == pytest.approx(
        0.8 * width**2 / (8 / 3 * nu(1.5 - width / 2)), rel=2e-3
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_alpha_in_a_chain_and_in_batches(threads):
    class Plain(amrflux.Unit):
        def add_sources(self, cells, source):
            """Being here, it keeps the step out of the chain."""

    chained, batched = (disc(diff_visc_alpha=10, units=u, threads=threads) for u in ([], [Plain]))
    for simulation in (chained, batched):
        simulation.step(2)
    assert (chained.snapshot()["vely"] == batched.snapshot()["vely"]).all()


def test_a_negative_law_is_refused():
    with pytest.raises(amrflux.InputError, match="negative"):
        disc(own=-1.0)


def test_a_coefficient_that_is_not_chosen_is_noted():
    notes = amrflux.Simulation("shear_wave", diff_visc_mu=0.1).parameters.notes
    assert sum("diff_visc_mu has no effect" in note for note in notes) == 1
