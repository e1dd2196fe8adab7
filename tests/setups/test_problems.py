"""The problems without an exact solution, and what the setups refuse."""

import numpy as np
import pytest
from scipy.linalg import circulant, eigvals

from amrflux import InputError, Simulation
from tests.verification.measures import asymmetry
from tests.verification.meshes import column, evolved


def growth_rate(run, start, end):
    """Of the seeded mode's vertical velocity."""
    k = 2 * np.pi / (run.domain.upper[0] - run.domain.lower[0])

    def size(time):
        rows = evolved(run, time).snapshot().uniform("vely")
        x = np.unique(column(run, lambda cells: cells.x))
        return np.linalg.norm(rows @ np.exp(1j * k * x))

    return -np.log(size(start) / size(end)) / (end - start)


@pytest.mark.slow
def test_kelvin_helmholtz_grows_as_rayleighs_equation_says():
    run = Simulation(
        "kelvin_helmholtz", sim_amplitude=1e-7, sim_pressure=60, useViscosity=False, nyb=64
    )
    flow, k = run.snapshot().uniform("velx")[:, 0], 2 * np.pi
    bend = circulant(np.fft.ifft(-((np.pi * np.fft.fftfreq(256, 1 / 256)) ** 2)).real)
    laplacian = bend - k**2 * np.eye(256)
    speeds = eigvals(flow[:, None] * laplacian - np.diag(bend @ flow), laplacian)
    # By t = 2 the mode has outgrown the sound that the seed also starts.
    assert growth_rate(run, 2, 3) == pytest.approx(k * speeds.imag.max(), rel=0.03)


def test_rayleigh_taylor_grows_at_the_incompressible_rate():
    run = Simulation("rayleigh_taylor", sim_amplitude=1e-4, nxb=16, nyb=16)
    rate = np.sqrt(0.1 * 4 * np.pi / 3)  # √(A g k); the seed grows as its cosh
    expected = np.log(np.cosh(5 * rate) / np.cosh(3 * rate)) / 2
    assert growth_rate(run, 3, 5) == pytest.approx(expected, rel=0.1)
    assert asymmetry(run, "dens", np.fliplr) < 1e-12


def test_the_double_mach_shock_keeps_its_speed_and_its_wedge_is_tight():
    run = evolved(Simulation("double_mach", lrefine_max=1))
    dens = run.snapshot().uniform("dens")
    front = (dens[-1] - 1.4).sum() / (8 - 1.4) / 32
    assert front == pytest.approx(1 / 6 + (63 / 64 + 20 * 0.2) / np.sqrt(3), abs=1 / 32)
    fed = 8 * 8.25 * np.sin(np.pi / 6) * 0.2 * 5 / 32  # through the five faces before the wedge
    assert run.history()["yl_mass"] == pytest.approx(-fed, rel=0.1)


@pytest.mark.parametrize(
    ("setup", "parameters", "message"),
    [
        ("sod", {"sim_xangle": 30}, "no direction in 1-D"),
        ("sod", {"ndim": 3, "sim_yangle": 10}, "no direction in 3-D"),
        ("sedov", {"par": "spherical", "sim_xctr": 0.2}, "must be at r = 0"),
        ("couette", {"visc_whichCoefficientIsConst": 2, "diff_visc_nu": 0.1}, "diff_visc_mu"),
        ("isentropic_vortex", {"ndim": 1}, "not 1-D"),
        ("stress_field", {"ndim": 1}, "polar mesh"),
    ],
)
def test_what_a_setup_cannot_do_is_refused(setup, parameters, message):
    with pytest.raises(InputError, match=message):
        Simulation(setup, **parameters)
