"""The exact gamma-law Riemann solution, against published values and the conservation laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amrflux.errors import InputError
from setups.sod.riemann import RiemannSolution

# Toro's tables 4.1 and 4.3: the two states, then p*, u* and the densities beside the contact.
TORO = [
    ((1, 0, 1), (0.125, 0, 0.1), "0.30313 0.92745 0.42632 0.26557"),
    ((1, -2, 0.4), (1, 2, 0.4), "0.00189 0.00000 0.02185 0.02185"),
    ((1, 0, 1000), (1, 0, 0.01), "460.894 19.5975 0.57506 5.99924"),
    ((1, 0, 0.01), (1, 0, 100), "46.0950 -6.19633 5.99242 0.57511"),
    ((5.99924, 19.5975, 460.894), (5.99242, -6.19633, 46.0950), "1691.64 8.68975 14.2823 31.0426"),
]


@pytest.mark.parametrize(("left", "right", "printed"), TORO)
def test_toro_star_states(left, right, printed):
    tube = RiemannSolution(left, right)
    densities = tube.sample(tube.star_velocity + np.array([-1e-9, 1e-9]))[0]
    found = tube.star_pressure, tube.star_velocity, *densities
    # Six figures or five decimals are printed, and the last tube's states are themselves rounded.
    assert found == pytest.approx([float(x) for x in printed.split()], rel=5e-6, abs=5e-6)


def test_leblanc():
    tube = RiemannSolution((1, 0, 2 / 3 * 1e-1), (1e-3, 0, 2 / 3 * 1e-10), 5 / 3)
    assert tube.star_pressure == pytest.approx(5.15578e-4, rel=2e-6)
    assert tube.star_velocity == pytest.approx(0.621839, rel=2e-6)
    assert_allclose(tube.sample([0.6, 0.8291, 0.8292])[0], [5.40793e-2, 4e-3, 1e-3], rtol=2e-6)


def test_cold_streams_give_the_noh_shock():
    state = RiemannSolution((1, 1, 0), (1, -1, 0), 5 / 3).sample([-0.334, -0.333, 0.333, 0.334])
    assert_allclose(state, [[1, 4, 4, 1], [1, 0, 0, -1], [0, 4 / 3, 4 / 3, 0]], atol=1e-14)


def test_vacuum_opens_between_the_escape_fronts():
    tube = RiemannSolution((1.4, -7, 1), (1.4, 6, 1))  # c = 1, so each gas can gain a speed of 5
    density, _, pressure = tube.sample([-2.001, -1.999, 0.999, 1.001])
    assert tube.has_vacuum
    assert tube.star_pressure == 0
    assert list(density > 0) == list(pressure > 0) == [True, False, False, True]


def random_tubes():
    rng = np.random.default_rng(1)
    for _ in range(20):
        states = [
            (10 ** rng.uniform(-2, 2), rng.normal(0, 3), 10 ** rng.uniform(-2, 2)) for _ in "lr"
        ]
        yield *states, rng.uniform(1.05, 3)


@pytest.mark.parametrize(
    ("left", "right", "gamma"),
    [
        *random_tubes(),
        ((1, -4, 0.4), (2, 5, 0.3), 1.4),
        ((1, 0.5, 1), (0, 0, 0), 1.4),
        ((0, 0, 0), (1, 0.5, 1), 5 / 3),
        ((1, 0, 1), (1, 0, 0), 1.4),
        ((1, -1, 0), (1, 1, 0), 1.4),
        ((1, 1, 1), (1, 1, 1), 1.4),
        ((1, -199, 1), (1, 199, 1), 1.01),
    ],
)
def test_conservation(left, right, gamma):
    def conserved_and_flux(rho, u, p):
        energy = p / (gamma - 1) + rho * u**2 / 2
        return np.array([[rho, rho * u, energy], [rho * u, rho * u**2 + p, (energy + p) * u]])

    reach = 2 * max(abs(u) + 3 * np.sqrt(gamma * p / rho) for rho, u, p in (left, right) if rho)
    speed, step = np.linspace(-reach, reach, 200_001, retstep=True)
    conserved, flux = conserved_and_flux(*RiemannSolution(left, right, gamma).sample(speed))
    assert_allclose(conserved[:, 0], conserved_and_flux(*left)[0], rtol=1e-14)
    assert_allclose(conserved[:, -1], conserved_and_flux(*right)[0], rtol=1e-14)
    # F − sU + ∫U ds is the same at every s = x/t, within the trapezoid rule's error at jumps.
    integral = step * (conserved.cumsum(axis=1) - conserved / 2)
    drift = np.ptp(flux - speed * conserved + integral, axis=1)
    variation = abs(np.diff(conserved)).sum(axis=1)
    assert (drift <= step * variation + 1e-10 * abs(integral).max(axis=1)).all()


@pytest.mark.parametrize("shape", [(), (0,), (2, 3, 4)])
def test_shapes(shape):
    for field in RiemannSolution(*TORO[0][:2]).sample(np.full(shape, 0.5)):
        assert field.shape == shape


def test_infinite_speeds_give_the_initial_states():
    left, right, _ = TORO[1]
    assert_allclose(
        np.transpose(RiemannSolution(left, right).sample([-np.inf, np.inf])), [left, right]
    )


@pytest.mark.parametrize(
    ("right", "gamma", "speed", "cause"),
    [
        ((1, 0, 1), 1, 0, "gamma"),
        ((-1, 0, 1), 1.4, 0, "right state.*negative"),
        ((1, 0, -1), 1.4, 0, "negative"),
        ((0, 0, 1), 1.4, 0, "no density"),
        ((1, np.nan, 1), 1.4, 0, "finite"),
        ((1, 0, 1), 1.4, np.nan, "NaN"),
    ],
)
def test_bad_input(right, gamma, speed, cause):
    with pytest.raises(InputError, match=cause):
        RiemannSolution((1, 0, 1), right, gamma).sample(speed)
