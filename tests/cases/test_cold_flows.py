"""Cold gas that expands or contracts smoothly keeps its entropy, with no gravity to blame."""

import numpy as np
import pytest

from amrflux import Parameter, Setup, Simulation
from tests.verification.meshes import evolved, sides


class Homologous(Setup):
    """Uniform gas with v = H r. Its size grows as 1 + H t, and p / ρ^γ stays as it is."""

    warmth = Parameter(1e-5, "p / ρ at the start")
    hubble = Parameter(1.0, "H")

    def exact_state(self, points, time):
        domain, size = self.simulation.domain, 1 + self.hubble * time
        radial = domain.geometry == "spherical"
        dens = size ** -(3 if radial else domain.ndim + domain.curved)
        places = (points.x1, points.x2)[: 1 if radial else domain.ndim]
        flow = {f"vel{c}": self.hubble * x / size for c, x in zip("xy", places, strict=False)}
        return {"dens": dens, "pres": self.warmth * dens ** (5 / 3), **flow}

    def boundary_state(self, guards):
        return self.exact_state(guards, guards.time)

    def mark_refinement(self, cells):
        """A patch that crosses the mesh, so that blocks both split and merge."""
        return np.abs(cells.x1 - 0.1 - 0.6 * cells.time) < 0.05


def homologous(geometry, ndim, **options):
    box = {"geometry": geometry, "ndim": ndim, "nxb": 16, "nyb": 16, "nblockx": 4, "nblocky": 2}
    box |= {"xl_boundary_type": "reflecting", "xr_boundary_type": "user"}
    if ndim == 2 and geometry == "spherical":
        box |= {"ymax": 90, "nyb": 4, "yl_boundary_type": "reflecting"}
        box["yr_boundary_type"] = "reflecting"
    elif ndim == 2:
        box |= {"ymax": 0.5, "yl_boundary_type": "reflecting", "yr_boundary_type": "user"}
    return Simulation(Homologous, **(box | options))


def entropy_error(run):
    state = run.snapshot()
    return np.abs(state["pres"] / state["dens"] ** (5 / 3) / run.parameters["warmth"] - 1).max()


@pytest.mark.parametrize("warmth", [1e-3, 1e-4, 1e-5, 1e-7])
@pytest.mark.parametrize(("hubble", "end"), [(1, 2), (-1, 0.5)])
@pytest.mark.parametrize("geometry", ["cartesian", "spherical"])
def test_at_any_temperature(geometry, hubble, end, warmth):
    run = evolved(homologous(geometry, 1, warmth=warmth, hubble=hubble), end)
    assert entropy_error(run) < 0.05
    assert run.history()["repeated_steps"] == 0


@pytest.mark.parametrize("subcycle", [False, True])
@pytest.mark.parametrize("geometry", ["cartesian", "cylindrical", "spherical"])
def test_through_regrids(geometry, subcycle):
    run = evolved(homologous(geometry, 2, lrefine_max=2, subcycle=subcycle), 1)
    assert entropy_error(run) < 0.05


def test_what_the_switch_adds_is_in_the_budget():
    run = homologous("spherical", 1)
    start, end = run.history(), evolved(run, 1).history()
    added = end["dual_energy_energy"] + end["xr_energy"]
    assert end["dual_energy_energy"] != 0
    assert end["energy"] - start["energy"] == pytest.approx(added, abs=1e-14)


@pytest.mark.parametrize("cells", [8, 16, 32])
@pytest.mark.parametrize("setup", ["blast", "sedov"])
def test_coarse_blasts_keep_their_total_energy(setup, cells):
    mesh = {"nxb": cells, "nyb": cells, "nblockx": 2, "nblocky": 2, **sides("reflecting", 2)}
    run = Simulation(setup, lrefine_max=1, **mesh)
    start = run.history()["energy"]
    assert evolved(run).history()["energy"] == pytest.approx(start, rel=1e-13)
