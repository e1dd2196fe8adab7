"""Noise in gas at rest must not grow, at the step that the code chooses."""

import numpy as np
import pytest

from amrflux import Parameter, Setup, Simulation
from tests.verification.meshes import column, mesh


class Noise(Setup):
    units = ("hydro_ppm", "eos", "viscosity_flux")
    contrast = Parameter(1.0, "Density below x = 0.5")

    def initial_state(self, points):
        count = 1 if self.simulation.domain.flared > points.ndim else 3
        noise = 1e-9 * np.random.default_rng(1).normal(size=(count, *points.shape))
        dens = np.where(points.x1 < 0.5, self.contrast, 1)
        return {"dens": dens, "pres": 1, **dict(zip(("velx", "vely", "velz"), noise, strict=False))}


def assert_noise_decays(steps, **parameters):
    run = Simulation(Noise, init_samples=1, **parameters)

    def loudness():
        return column(run, lambda c: sum(c[f"vel{x}"] ** 2 for x in "xyz")).max()

    before = loudness()
    run.step(steps)
    assert loudness() < 2 * before
    assert run.history()["repeated_steps"] == 0


@pytest.mark.parametrize("viscosity", [(0, 0), (0.01, 0), (0.03, 0), (3, 0), (0, 0.03), (0, 3)])
@pytest.mark.parametrize(
    ("geometry", "ndim", "stretch"),
    [
        ("cylindrical", 1, {}),
        ("spherical", 1, {}),
        ("cylindrical", 2, {"ymax": 10}),
        ("spherical", 2, {"xmin": 0, "nyb": 4}),
        ("spherical", 2, {"xmin": 1, "xmax": 100}),
        ("cartesian", 3, {"nxb": 8, "nyb": 8, "nzb": 8}),
    ],
)
def test_the_step_is_stable_at_axes_and_poles(geometry, ndim, stretch, viscosity):
    shape = mesh(geometry, ndim, axis=True, block=16, roots=1) | stretch
    assert_noise_decays(100, **shape, diff_visc_nu=viscosity[0], diff_visc_zeta=viscosity[1])


@pytest.mark.parametrize("ndim", [1, 2])
def test_a_viscosity_limited_run_is_stable_on_fine_levels_with_subcycling(ndim):
    shape = mesh("cartesian", ndim, walls="periodic", level=3)
    assert_noise_decays(60, **shape, subcycle=True, diff_visc_nu=1)


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize("contrast", [3, 10, 1e6])
def test_viscosity_is_stable_beside_much_denser_gas(contrast, ndim):
    shape = mesh("cartesian", ndim, walls="periodic")
    assert_noise_decays(100, **shape, contrast=contrast, diff_visc_nu=1)
