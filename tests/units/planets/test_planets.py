"""Planets: their pull, their orbits, and the books that they keep."""

import cmath

import numpy as np
import pytest

import amrflux
from tests.discs import evolved, imbalance, orders, planet_disc
from units.planets.orbits import at_pericentre, elements, kepler, together

SECOND = {"planet_mass_2": 3e-4, "planet_axis_2": 1.6, "planet_longitude_2": 100}
FREE = {"planet_feelsDisc": True, "planet_feelsOthers": True}
HEAVY = {"sim_density": 1e-2, "units": "-damping"}


def body(row, number=1):
    x, y, vx, vy = (row[f"planet{number}_{name}"] for name in ("x", "y", "vx", "vy"))
    return complex(x, y), complex(vx, vy)


def spin(place, velocity):
    return (place.conjugate() * velocity).imag


@pytest.mark.parametrize("eccentricity", [0, 0.3, 0.69, 0.95])
def test_an_orbit_closes_after_its_period(eccentricity):
    start = state = at_pericentre(2.0, 1.5, eccentricity, 0.4)
    assert kepler(start, 2.0, 0.0) == pytest.approx(start, abs=1e-14)
    for step in range(14):
        state = kepler(state, 2.0, 2 * np.pi * np.sqrt(1.5**3 / 2.0) / 14)
        assert elements(state, 2.0) == pytest.approx((1.5, eccentricity), abs=1e-9)
        if step == 6:
            assert state[0] == pytest.approx(-cmath.rect(1.5 * (1 + eccentricity), 0.4), abs=1e-8)
    assert state[0] == pytest.approx(start[0], abs=1e-7)


def test_three_bodies_keep_their_energy_and_angular_momentum():
    masses = [0.01, 0.02]

    def invariants(bodies):
        drift = sum(m * v for m, (_, v) in zip(masses, bodies, strict=True)) / (1 + sum(masses))
        energy = 0.5 * abs(drift) ** 2 - masses[0] * masses[1] / abs(bodies[0][0] - bodies[1][0])
        total = 0.0
        for m, (x, v) in zip(masses, bodies, strict=True):
            energy += m * (0.5 * abs(v - drift) ** 2 - 1 / abs(x))
            total += m * spin(x, v - drift)
        return energy, total

    start = [at_pericentre(1.01, 1, 0.1, 0), at_pericentre(1.02, 1.7, 0, 1)]
    end = together(start, [1.01, 1.02], lambda time: masses, 0.0, 20.0)
    assert abs(elements(end[0], 1.01)[1] - 0.1) > 1e-3
    assert invariants(end) == pytest.approx(invariants(start), rel=1e-9)


class Still(amrflux.Setup):
    units = ("eos", "gravity", "planets")

    def initial_state(self, points):
        return {"dens": 1 + 0.3 * np.sin(points.phi) + 0 * points.r, "pres": 1.0}


TURN = {"ndim": 3, "zmin": 0, "zmax": 360, "nyb": 4}
WALLS = {f"{side}_boundary_type": "reflecting" for side in ("yl", "yr")}


@pytest.mark.parametrize(
    "mesh",
    [
        {"geometry": "polar", "ymax": 360},
        {"geometry": "polar", "ymax": 360, "ndim": 3, "zmin": -0.2, "zmax": 0.3, "nzb": 4},
        TURN | {"geometry": "cylindrical", "ymin": -0.2, "ymax": 0.3},
        TURN | WALLS | {"geometry": "spherical", "ymin": 60, "ymax": 100},
    ],
)
def test_the_pull_is_that_of_the_potential(mesh):
    given = {
        "xmin": 0.5,
        "xmax": 1.5,
        "nxb": 6,
        "ptmass": 2,
        "planet_softening": 0.2,
        "dtmax": 1e-8,
    }
    given |= {"xl_boundary_type": "reflecting", "xr_boundary_type": "reflecting"} | mesh
    planet = {"planet_mass_3": 0.1, "planet_axis_3": 1.2, "planet_longitude_3": 30}
    pulled, plain = amrflux.Simulation(Still, **given, **planet), amrflux.Simulation(Still, **given)
    for simulation in (pulled, plain):
        simulation.step()
    state, place = pulled.snapshot(), 1.2 * np.array([np.sqrt(0.75), 0.5, 0])
    gaps = [p - x for p, x in zip(place, (state.x, state.y, state.z), strict=True)]
    cube = (sum(gap**2 for gap in gaps) + (0.2 * 1.2) ** 2) ** 1.5
    direct = [0.2 * gap / cube for gap in gaps]
    expected = state.components(*(g - 0.2 * p / 1.2**3 for g, p in zip(direct, place, strict=True)))
    for name, pull in zip(("velx", "vely", "velz")[: state.ndim], expected, strict=False):
        assert np.abs((state[name] - plain.snapshot()[name]) / 1e-8 - pull).max() < 1e-6
    torque = -state.integrate(state["dens"] * (state.x * direct[1] - state.y * direct[0]))
    assert pulled.history()["planet3_torque"] == pytest.approx(torque, rel=0.01)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        SECOND | FREE,
        {
            "nxb": 6,
            "nblockx": 7,
            "frame_omega": 0,
            "planet_eccentricity_1": 0.2,
            "orbital_advection": False,
        },
        {"lrefine_max": 3, "subcycle": True, "nrefs": 0},
        {"lrefine_max": 2, "eos_type": "gamma", "units": "+beta_cooling", "diff_visc_alpha": 0.01},
        {"xl_boundary_type": "diode", "xr_boundary_type": "inflow", "useSTS": True},
    ],
)
def test_the_budget_closes(parameters):
    start, end = evolved(planet_disc(**parameters), 1.0)
    for name in ("planet1", "indirect", "damping_inner", "damping_outer"):
        assert abs(end[f"{name}_angular_momentum"]) > 1e-11 * start["angular_momentum"]
    assert imbalance(start, end, "angular_momentum") < 1e-14
    assert imbalance(start, end, "mass") < 1e-14


def test_a_fixed_planet_grows_and_keeps_its_orbit():
    _, row = evolved(planet_disc(sim_growthOrbits=1), np.pi / 1.5)
    assert row["planet1_q"] == pytest.approx(1e-3 * np.sin(np.pi / 6) ** 2)
    assert body(row)[0] == pytest.approx(cmath.rect(1, np.sqrt(1.001) * np.pi / 1.5), abs=1e-13)
    assert cmath.phase(body(row)[0]) == pytest.approx(row["frame_angle"], abs=1e-13)


@pytest.mark.parametrize("frame", [0.0, 1.0])
def test_a_free_planet_takes_what_it_gives(frame):
    simulation = planet_disc(
        planet_indirect=False, frame_omega=frame, dtmax=0.05, sim_planetMass=3e-3, **FREE, **HEAVY
    )
    start, end = evolved(simulation, 3.0)
    gained = 3e-3 * (spin(*body(end)) - spin(*body(start)))
    assert gained == pytest.approx(start["angular_momentum"] - end["angular_momentum"], rel=0.02)


def test_the_disc_pulls_on_the_star():
    """Gas that is denser towards +y pulls the star that way, and so the planet's frame."""
    given = {"geometry": "polar", "xmin": 0.5, "xmax": 1.5, "ymax": 360, "nyb": 64, "ptmass": 1}
    given |= {"xl_boundary_type": "reflecting", "xr_boundary_type": "reflecting", "dtmax": 1e-4}
    given |= {"planet_mass_1": 1e-9, "planet_axis_1": 1e3, "planet_feelsDisc": True}
    start, end = evolved(amrflux.Simulation(Still, **given), 1e-4)
    change = (body(end)[1] - body(start)[1]) / 1e-4
    assert change == pytest.approx(-0.3j * np.pi * np.log(3), rel=3e-3)


def test_a_free_orbit_is_second_order():
    found = []
    for step in (0.1, 0.05, 0.025):
        simulation = planet_disc(dtmax=step, planet_softening=0.3, **FREE, **SECOND, **HEAVY)
        found.append(body(evolved(simulation, 1.0)[1]))
    assert orders(found).min() > 1.8


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"ymax": 0}, "360 periodic degrees"),
        ({"ndim": 1}, "axis along phi"),
        ({"ndim": 3}, "flat disc"),
        ({"planet_mass_2": 1e-4}, "same place"),
        ({"ptxpos": 0.1}, "point mass at the origin"),
        ({"useGravity": False}, "star's gravity"),
    ],
)
def test_what_cannot_work_is_refused(parameters, words):
    with pytest.raises(amrflux.InputError, match=words):
        planet_disc(**parameters)


@pytest.mark.parametrize(
    "given",
    [
        {},
        SECOND | FREE | {"planet_eccentricity_1": 0.2, "sim_growthOrbits": 0.1},
        {"lrefine_max": 2, "subcycle": True, "nrefs": 3},
    ],
)
def test_replayed_kernels_give_the_bits_of_fresh_ones(given):
    class Fresh(amrflux.Unit):
        compiled = True

        def add_acceleration(self, cells, acceleration):
            pass

    runs = [planet_disc(units=units, **given) for units in ([], [Fresh])]
    for run in runs:
        run.step(8)
    assert runs[0].history() == runs[1].history()
    assert np.array_equal(*(run.snapshot()["vely"] for run in runs))
