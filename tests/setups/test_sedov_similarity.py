"""The Sedov-Taylor solution, against published values and the Euler equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson

from amrflux.errors import InputError
from setups.sedov.similarity import SedovSolution


@pytest.fixture(params=[(n, g) for n in (1, 2, 3) for g in (1.01, 1.4, 5 / 3, 2, 3, 6.5)], ids=str)
def blast(request):
    return SedovSolution(*request.param, energy=2.5, density=0.7)


@pytest.mark.parametrize(
    ("ndim", "energy", "radius", "tolerance"),
    [(1, 2 * 0.0673185, 0.5, 2e-4), (2, 0.311357, 0.75, 2e-5), (3, 0.851072, 1, 1e-6)],
)
def test_published_radii(ndim, energy, radius, tolerance):
    """Kamm & Timmes (2007), γ = 1.4, t = 1. Their planar energy is that of one side."""
    assert SedovSolution(ndim, 1.4, energy).shock_radius(1) == pytest.approx(radius, rel=tolerance)


def test_monatomic_sphere():
    assert SedovSolution(3, 5 / 3).shock_radius(1) == pytest.approx(1.15167, abs=5e-6)


def test_mass_and_energy(blast):
    n, shock = blast.ndim, blast.shock_radius(0.3)
    r = shock * np.sin(np.linspace(0, np.pi / 2, 20_001)) ** 2
    rho, u, p = blast.sample(r, 0.3)
    area = (2, 2 * np.pi * r, 4 * np.pi * r**2)[n - 1]
    assert_allclose(simpson(rho * r ** (n - 1), x=r), 0.7 * shock**n / n, rtol=1e-8)
    assert_allclose(simpson((rho * u**2 / 2 + p / (blast.gamma - 1)) * area, x=r), 2.5, rtol=1e-8)


def test_strong_shock_jump(blast):
    before, shock, after = blast.shock_radius([0.3 - 1e-6, 0.3, 0.3 + 1e-6])
    speed, gamma = (after - before) / 2e-6, blast.gamma
    behind = 0.7 * (gamma + 1) / (gamma - 1), 2 * speed / (gamma + 1), 1.4 * speed**2 / (gamma + 1)
    assert_allclose(blast.sample(blast.shock_radius(0.3) * (1 - 1e-15), 0.3), behind, rtol=1e-8)
    assert blast.sample(shock * (1 + 1e-12), 0.3) == (0.7, 0, 0)


def test_euler_equations(blast):
    r, t, h = blast.shock_radius(1) * np.linspace(0.2, 0.999, 200), 1, 1e-6
    rho, u, p = state = np.array(blast.sample(r, t))

    def log_derivative(dr, dt):
        near, far = (
            np.log(
                np.divide(
                    blast.sample(r + k * dr, t + k * dt), blast.sample(r - k * dr, t - k * dt)
                )
            )
            for k in (1, 2)
        )
        return (8 * near - far) / (12 * h)

    d_dr, d_dt = log_derivative(h, 0), log_derivative(0, h)
    assert (state > 0).all()
    compression, acceleration, heating = d_dt + u * d_dr
    assert_allclose(compression, -u * (d_dr[1] + (blast.ndim - 1) / r), rtol=1e-5)
    assert_allclose(heating, blast.gamma * compression, rtol=1e-5)
    assert_allclose(rho * u * acceleration / p, -d_dr[2], rtol=1e-5, atol=1e-6)


def test_centre_is_empty_still_and_under_pressure(blast):
    rho, u, p = blast.sample([0, 1e-9], 1)
    assert rho[0] == u[0] == 0
    assert p[0] > 0
    assert p[0] == pytest.approx(p[1], rel=1e-8)


def test_radius_and_time_broadcast():
    blast = SedovSolution(2)
    r, t = np.linspace(0, 2, 12).reshape(3, 4, 1), np.array([0.5, 2])
    fields = np.array(blast.sample(r, t))
    assert fields.shape == (3, 3, 4, 2)
    assert_allclose(fields[:, 1, 2, 1], blast.sample(r[1, 2, 0], 2), rtol=1e-13)


@pytest.mark.parametrize(
    ("arguments", "radius", "time", "cause"),
    [
        ((4,), 1, 1, "dimensions"),
        ((2, 1.0), 1, 1, "gamma"),
        ((3, 7.0), 1, 1, "hollow"),
        ((3, 1.4, 0), 1, 1, "energy"),
        ((3, 1.4, 1, np.nan), 1, 1, "density"),
        ((3,), -1, 1, "radius"),
        ((3,), 1, 0, "time"),
        ((3,), 1, np.inf, "time"),
    ],
)
def test_bad_input(arguments, radius, time, cause):
    with pytest.raises(InputError, match=cause):
        SedovSolution(*arguments).sample(radius, time)
