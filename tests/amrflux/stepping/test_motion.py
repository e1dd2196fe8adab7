"""Whole steps with orbital advection and in a rotating frame."""

import contextlib

import numpy as np
import pytest

import amrflux
from tests.discs import ANNULUS, SMALL, evolved, imbalance, orders, planet_disc

PATCH = {"lrefine_max": 2, "nblockx": 8}


class Blob(amrflux.Setup):
    """Dye goes round with a warm disc."""

    units = ("hydro_ppm", "eos", "gravity")
    scalars = ("dye",)

    def exact_state(self, points, time):
        dye = 0.5 + 0.3 * np.sin(
            points.phi + self.simulation.mesh_angle(time) - time * points.r**-1.5
        )
        return {"dens": 1.0, "vely": points.r**-0.5, "pres": 0.01, "dye": dye}


def blob(**parameters):
    mesh = {"nxb": 8, "nyb": 8, "nblockx": 4, "nblocky": 8, "ptmass": 1}
    return amrflux.Simulation(Blob, **(ANNULUS | mesh | parameters))


RING = {"lrefine_max": 2, "refine_region_1": "2 0.95 1.05"}
SPOT = {"lrefine_max": 2, "refine_region_1": "2 0.95 1.05 50 120"}


@pytest.mark.parametrize(
    "mesh", [{}, RING, SPOT, RING | {"subcycle": True}, SPOT | {"subcycle": True}]
)
@pytest.mark.parametrize(
    ("advects", "frame"), [(True, 0.0), (True, 1.0), (False, 1.0), (False, -0.5)]
)
def test_dye_follows_its_orbit(mesh, advects, frame):
    simulation = blob(orbital_advection=advects, frame_omega=frame, **mesh)
    start, end = evolved(simulation, 1.0)
    errors = simulation.errors(2)
    assert errors["dye"]["L1"] < 2e-4
    assert errors["dens"]["L1"] < 1e-3
    for name in ("mass", "angular_momentum"):
        assert end[name] == pytest.approx(start[name], rel=2e-15, abs=0)
    assert end["dye_mass"] == pytest.approx(start["dye_mass"], rel=2e-15, abs=0)
    assert end.get("frame_angle", 0) == frame


def test_the_step_is_longer_but_within_each_limit():
    def step(**parameters):
        simulation = blob(**parameters)
        simulation.step()
        return simulation.history()["dt"]

    assert step(orbital_advection=True) > 2.5 * step()
    fastest, slide = 0.7125**-1.5, (0.7125**-1.5 - 0.7375**-1.5) / (2 * np.pi / 64)
    assert step(orbital_advection=True, orbital_shear=0.02) == pytest.approx(0.02 / slide, rel=1e-3)
    assert step(orbital_advection=True, grav_orbitStep=0.01) == pytest.approx(
        0.01 / fastest, rel=0.01
    )


def test_the_inertial_and_the_planets_frame_agree():
    """After a quarter of a turn, the two meshes coincide again."""
    found = []
    for parameters in ({}, {"frame_omega": 0}, {"frame_omega": 0, "orbital_advection": False}):
        simulation = planet_disc(nyb=16, planet_softening=0.3, **parameters)
        simulation.evolve(0.5 * np.pi / np.sqrt(1.001))
        dens = simulation.snapshot().uniform("dens") / 6.3662e-4 - 1
        found.append(np.roll(dens, 0 if parameters else 32, axis=0))
    assert np.abs(found[1] - found[0]).sum() < 0.02 * np.abs(found[0]).sum()
    assert np.abs(found[2] - found[0]).sum() < 0.06 * np.abs(found[0]).sum()


@pytest.mark.parametrize("frame", [0.0, 1.0])
def test_second_order_with_a_planet(frame):
    found = []
    for n in (1, 2, 4):
        mesh = {"nxb": 16, "nyb": 16, "nblockx": n, "nblocky": 4 * n, "xmin": 0.6, "xmax": 1.6}
        simulation = planet_disc(
            frame_omega=frame, planet_softening=0.3, dtmax=0.16 / n, units="-damping", **mesh
        )
        simulation.evolve(0.96)
        found.append(simulation.snapshot().uniform("dens", cells=(16, 64))[:, 4:12])
    assert orders(found).min() > 1.8


@pytest.mark.parametrize("subcycle", [False, True])
def test_a_patch_that_follows_a_planet_keeps_the_books(subcycle):
    simulation = planet_disc(frame_omega=0, subcycle=subcycle, **PATCH)
    before = simulation.snapshot().bounds
    start, end = evolved(simulation, 1.0)
    assert not np.array_equal(before, simulation.snapshot().bounds)
    assert imbalance(start, end, "angular_momentum") < 1e-14


def test_self_gravity_follows_the_shifted_gas():
    """What the gas's own pull does to a spiral must not depend on how the gas is advected."""

    class Spiral(amrflux.Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):
            dens = 0.01 * (1 + 0.2 * np.sin(3 * points.phi))
            return {"dens": dens, "vely": points.r**-0.5, "pres": 1e-4}

    found = []
    for advects in (True, False):
        given = {"nyb": 32, "nblocky": 3, "ptmass": 1, "useSelfGravity": True, "dtmax": 0.15}
        simulation = amrflux.Simulation(
            Spiral, orbital_advection=advects, grav_discSoftening=0.1, **ANNULUS, **given
        )
        simulation.evolve(0.6)
        speed = simulation.snapshot().uniform("vely")[:, 4:-2]  # away from the walls' layers
        found.append(speed - speed.mean(axis=0))
    assert np.abs(found[0] - found[1]).mean() < 0.01 * np.abs(found[1]).mean()


def test_a_field_that_would_be_left_behind_is_refused():
    class Solving(amrflux.Unit):
        def after_transport(self, dt):
            """It has no after_shift."""

    with pytest.raises(amrflux.InputError, match="after_shift"):
        blob(orbital_advection=True, units=[Solving])


def test_a_repeated_step_starts_from_the_same_state():
    class Spoiler(amrflux.Unit):
        def after_step(self, cells, dt):
            if dt > 0.06:
                cells["dens"] = -cells["dens"]

    spoilt, plain = planet_disc(units=[Spoiler], dtmax=0.1), planet_disc(dtmax=0.05)
    start = spoilt.history()
    for simulation in (spoilt, plain):
        simulation.step()
    assert spoilt.history()["repeated_steps"] > 0
    assert spoilt.time == plain.time
    assert imbalance(start, spoilt.history(), "angular_momentum") < 1e-15
    assert np.allclose(spoilt.snapshot()["dens"], plain.snapshot()["dens"], rtol=0.02, atol=0)


@pytest.mark.parametrize("switch", [{"orbital_advection": True}, {"frame_omega": 1}])
@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"geometry": "cartesian"}, "needs polar"),
        ({"yl_boundary_type": "reflecting", "yr_boundary_type": "outflow"}, "periodic"),
        ({"useHydro": False}, "flow solver"),
    ],
)
def test_what_cannot_work_is_refused(switch, parameters, words):
    with pytest.raises(amrflux.InputError, match=f"(?s){next(iter(switch))}.*{words}"):
        blob(**switch, **parameters)


def test_orbital_advection_needs_orbits():
    with pytest.raises(amrflux.InputError, match="orbital_frequency"):
        blob(orbital_advection=True, ptmass=0)


def test_asking_for_the_transport_changes_nothing():
    asked, plain = (planet_disc(subcycle=True, planet_feelsDisc=True, **PATCH) for _ in range(2))
    for _ in range(2):
        asked.radial_transport()
        asked.step()
    plain.step(2)
    assert asked.history() == plain.history()
    assert len(asked.radial_transport()["r"]) == SMALL["nxb"] * PATCH["nblockx"] + 1


def test_a_shifted_step_that_is_interrupted_leaves_the_gas_as_it_was():
    """The state before the step is not a copy, so no later part of the step may write to it."""

    class Stopping(amrflux.Unit):
        shifts = 0

        def after_shift(self):
            self.shifts += 1
            if self.shifts in (3, 5, 11):  # after a step's first shift, and after its second
                raise KeyboardInterrupt

    plain, stopped = planet_disc(), planet_disc(units=[Stopping])
    plain.step(6)
    while stopped.steps < 6:
        with contextlib.suppress(KeyboardInterrupt):
            stopped.step()
    assert stopped.history() == plain.history()
    assert np.array_equal(stopped.snapshot()["dens"], plain.snapshot()["dens"])
