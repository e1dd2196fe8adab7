"""The general-EOS Riemann solution, against the gamma-law one and invariants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from amrflux.errors import InputError
from setups.sod.riemann import RiemannSolution
from tests.units.eos.general_riemann import GeneralRiemannSolution


def gamma_law(gamma):
    return lambda rho, e: (gamma - 1) * rho * e


def temperature(rho, total, gas, radiation):
    """The root of total = gas·ρT + radiation·T⁴."""
    highest = 2 * min(total / (gas * rho), (total / radiation) ** 0.25)
    return brentq(lambda t: gas * rho * t + radiation * t**4 - total, 0, highest, xtol=1e-300)


def gas_and_radiation(rho, e):
    t = temperature(rho, rho * e, 1.5, 1)
    return rho * t + t**4 / 3


@pytest.mark.parametrize(
    ("left", "right", "gamma"),
    [
        ((1, 0, 1), (0.125, 0, 0.1), 1.4),
        ((1, -2, 0.4), (1, 2, 0.4), 1.4),
        ((1, 0, 0.01), (1, 0, 100), 1.1),
        ((6, 19.6, 461), (6, -6.2, 46), 1.4),
        ((1, 0, 2e-1 / 3), (1e-3, 0, 2e-10 / 3), 5 / 3),
        ((1, 0.3, 1), (5, 0.3, 1), 3),
        ((1, 0, 1.00001), (1, 0, 1), 1.4),
        ((1e-24, 0, 1e-12), (1e-25, 1e5, 1e-14), 5 / 3),
    ],
)
def test_agrees_with_the_gamma_law_solver(left, right, gamma):
    scale = np.sqrt(max(left[2] / left[0], right[2] / right[0]))
    speed = scale * np.linspace(-4, 4, 1000).reshape(10, 100)
    rho, u, p = GeneralRiemannSolution(left, right, gamma_law(gamma)).sample(speed)
    expected = RiemannSolution(left, right, gamma).sample(speed)
    assert_allclose([rho, p], expected[::2], rtol=1e-8)
    assert_allclose(u, expected[1], rtol=0, atol=1e-8 * scale)


def test_gas_and_radiation_keep_entropy_and_the_conserved_totals():
    left, right = (1, 0.2, 8), (0.2, 0, 0.1)  # mostly radiation, and mostly gas
    tube = GeneralRiemannSolution(left, right, gas_and_radiation)
    speed, step = np.linspace(-6, 6, 20_001, retstep=True)
    rho, u, p = tube.sample(speed)
    t = np.vectorize(temperature)(rho, p, 1, 1 / 3)

    entropy = (np.log(t**1.5 / rho) + 4 * t**3 / (3 * rho))[speed < tube.star_velocity]
    assert rho[speed < tube.star_velocity].min() < 0.5
    assert np.ptp(entropy) < 1e-8

    conserved = np.array([rho, rho * u, 1.5 * rho * t + t**4 + rho * u**2 / 2])
    outflow = conserved * (u - speed) + [0 * p, p, p * u]
    residual = np.trapezoid(conserved, speed) + outflow[:, -1] - outflow[:, 0]
    assert (abs(residual) < step / 2 * abs(np.diff(conserved)).sum(axis=1)).all()


def test_one_speed_gives_scalars():
    state = GeneralRiemannSolution((1, 0, 1), (2, 0, 3), gamma_law(1.4)).sample(9.0)
    assert state == (2, 0, 3)


@pytest.mark.parametrize(("right", "cause"), [((1, 20, 1), "vacuum"), ((1, 0, 0), "positive")])
def test_refusals(right, cause):
    with pytest.raises(InputError, match=cause):
        GeneralRiemannSolution((1, 0, 1), right, gamma_law(1.4))
