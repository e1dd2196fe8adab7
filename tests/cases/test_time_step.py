"""The step follows boundaries, sources and forces that the gas at its start does not show."""

import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import amrflux
from amrflux import Parameter, RunError, Setup, Simulation, Unit
from tests.amrflux.running.cases import checkpoint, differing
from tests.discs import planet_disc
from tests.verification import driven
from tests.verification.meshes import SHAPES, column, evolved, mesh

slow = pytest.mark.slow
LINE = {"ndim": 1, "nblockx": 4}
NESTED = {"lrefine_max": 3, "refine_region_1": "3 0 0.3", "subcycle": True}


class Cold(Setup):
    """Gas at rest, with a Courant limit far longer than any run here."""

    scalars = ("dye",)
    pressure = Parameter(1e-10, "Of the gas")

    def initial_state(self, points):
        return {"dens": 1.0, "pres": self.pressure, "dye": 1e-6}


def gained(run, name, until=None):
    start = run.history()
    return evolved(run, until).history()[name] - start[name]


@pytest.mark.parametrize(
    "variant",
    [
        *driven.JETS,
        {"sim_on": 0.0},
        {"sim_mach": 1e8, "sim_on": 1e-3, "tmax": 1e-3 + 6e-9},
        {"sim_on": 0.1, "tmax": 0.106, "nblockx": 4, "refine_var_1": "dens"} | NESTED,
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_jet_has_its_two_shocks(variant):
    found = driven.jet(**variant)
    assert found["front"] == pytest.approx(0.4, abs=0.01)
    assert found["density"] == pytest.approx(4, rel=0.03)
    assert found["L1"] < 0.05


@pytest.mark.parametrize(
    "variant",
    [
        {"nblockx": 5, "xmax": 0.5, "sim_mdot": 0.01, "sim_on": 0.4, "tmax": 0.7},
        *(pytest.param(variant, marks=slow) for variant in driven.WINDS),
        pytest.param(
            {"sim_on": 0.1, "tmax": 0.4, "sim_p": 1e-14, "nblockx": 5} | NESTED, marks=slow
        ),
    ],
)
def test_the_wind_blows_weavers_bubble(variant):
    found = driven.wind(**variant)
    assert found["front"] == pytest.approx(0.427, rel=0.04)
    assert found["energy"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("geometry", "ndim"), [pytest.param(*s, marks=[slow] * (s[1] == 3)) for s in SHAPES]
)
@pytest.mark.parametrize("subcycle", [False, True])
def test_a_late_stream_through_a_side_brings_its_mass(geometry, ndim, subcycle):
    class Burst(Cold):
        def boundary_state(self, guards):
            return {"dens": 1.0, "pres": 1e-10, "velx": 100.0 * (guards.time > 0.503)}

    shape = mesh(geometry, ndim, level=2) | {"xl_boundary_type": "user"}
    run = Simulation(Burst, subcycle=subcycle, **shape)
    volume, power = run.history()["mass"], run.domain.curved + (geometry == "spherical")
    area = volume * (power + 1) * 0.5**power / (1.5 ** (power + 1) - 0.5 ** (power + 1))
    assert gained(run, "xl_mass", 0.506) == pytest.approx(area * 100 * 0.003, rel=0.15)


@slow
@pytest.mark.parametrize("pressure", [1e-6, 1e-3])
def test_the_check_alone_finds_the_winds_step(pressure):
    found = driven.wind(dt_source_tolerance=0, sim_p=pressure, nblockx=5, xmax=0.5)
    assert found["front"] == pytest.approx(0.427, rel=0.04)


def test_a_burst_through_a_side_in_the_middle_of_a_long_step_is_found(tmp_path):
    class Burst(Cold):
        def boundary_state(self, guards):
            return {"dens": 1.0, "pres": 1e-10, "velx": 10.0 * (0.3 < guards.time < 0.31)}

    sides = {"xl_boundary_type": "user", "xr_boundary_type": "outflow"}
    run = amrflux.run(Burst, None, tmp_path, quiet=True, tmax=1, ndim=1, nblockx=16, **sides)
    assert run.history["xl_mass"].max() == pytest.approx(10 * 0.01, rel=0.04)


def test_a_jet_starts_on_time_after_many_short_steps():
    found = driven.jet(nblockx=2, sim_on=7.3, tmax=7.306)
    assert found["steps"] > 256 and found["front"] == pytest.approx(0.4, abs=1 / 32)


def test_a_stream_that_a_flag_starts_is_caught_by_its_result():
    class Tap(Setup):
        def initial_state(self, points):
            return {"dens": 1.0, "pres": 0.6}

        def boundary_state(self, guards):
            return {"dens": 1.0, "pres": 0.6, "velx": 100.0 * (self.simulation.steps >= 3)}

    run = Simulation(Tap, xl_boundary_type="user", xr_boundary_type="outflow", **LINE)
    run.step(3)
    start = run.time
    run.step(50)
    assert column(run, "dens").max() == pytest.approx(4, rel=0.03)
    assert run.history()["xl_mass"] == pytest.approx(100 * (run.time - start), rel=0.01)


@pytest.mark.parametrize("clock", ["cells", "simulation"])
@pytest.mark.parametrize("levels", [{}, NESTED])
def test_a_pulse_in_the_middle_of_a_long_step_is_found(levels, clock):
    class Pulse(Cold):
        def add_sources(self, cells, source):
            time = cells.time if clock == "cells" else self.simulation.time
            source.energy += 0.1 * (cells.x < 0.25) * (0.31 < time < 0.32)

    run = Simulation(Pulse, tmax=1, **LINE, **levels)
    assert gained(run, "energy") == pytest.approx(0.1 * 0.25 * 0.01, rel=1e-4)
    assert run.history()["repeated_steps"] < 3


def test_a_smooth_flash_gives_its_energy():
    class Flash(Cold):
        def add_sources(self, cells, source):
            source.energy += np.exp(-(((cells.time - 0.37) / 0.01) ** 2))

    run = Simulation(Flash, tmax=1, **LINE)
    assert gained(run, "energy") == pytest.approx(0.01 * math.sqrt(math.pi), rel=0.01)


@pytest.mark.parametrize("levels", [{}, NESTED])
@pytest.mark.parametrize("start", [-1, 5])
def test_a_force_on_cold_gas_makes_it_swing(start, levels):
    class Spring(Cold):
        def add_acceleration(self, cells, acceleration):
            acceleration[0] -= (cells.x - 0.5) * (cells.time > start)

    sides = {"xl_boundary_type": "outflow", "xr_boundary_type": "outflow"}
    run = evolved(Simulation(Spring, **LINE, **sides, **levels), max(start, 0) + 1)
    middle = abs(column(run, lambda cells: cells.x) - 0.5) < 0.15
    assert column(run, "dens")[middle].mean() == pytest.approx(1 / math.cos(1), rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"useSTS": True},
        *(
            pytest.param(NESTED | {"refine_region_1": region}, marks=slow)
            for region in ("3 0 0.1", "3 0.5 0.75")
        ),
    ],
)
def test_a_bomb_in_after_step_goes_off_on_time(options):
    class Bomb(Cold):
        units = (*Setup.units, "viscosity_flux")

        def after_step(self, cells, dt):
            goes_off = cells.time - dt < 0.777 <= cells.time
            cells["eint"] = cells["eint"] + 900 * goes_off * (abs(cells.x - 0.625) < 0.0625)

    shape = LINE | options | {"diff_visc_nu": 1e-9}
    late = evolved(Simulation(Bomb, **shape), 0.781)
    prompt = evolved(Simulation(Bomb, tinitial=0.777 - 1e-6, dtmax=2e-5, **shape), 0.781)
    places = [run.integrate(lambda c: c["dens"] * abs(c["velx"])) for run in (late, prompt)]
    assert places[0] == pytest.approx(places[1], rel=0.1)


def test_steady_heating_in_after_step_drives_the_right_flow():
    class Lamp(Cold):
        def after_step(self, cells, dt):
            cells["eint"] = cells["eint"] + dt * np.exp(-(((cells.x - 0.5) / 0.1) ** 2))

    own, fine = (evolved(Simulation(Lamp, **LINE, **limit), 0.4) for limit in ({}, {"dtmax": 1e-3}))
    assert own.history()["repeated_steps"] < 5
    change = np.abs(column(fine, "dens") - 1).mean()
    # The heat comes half a step late, of about twenty, and the change in density grows as t³.
    assert np.abs(column(own, "dens") - column(fine, "dens")).mean() < 0.1 * change


def test_heating_that_starts_in_a_disc_is_followed_with_orbital_advection():
    class Flare(Unit):
        def after_step(self, cells, dt):
            cells["eint"] = cells["eint"] + 1e3 * dt * (cells.time > 0.2) * (abs(cells.r - 1) < 0.1)

    run = planet_disc(units=[Flare], eos_type="gamma", nblocky=2, dtmax=1)
    while run.time <= 0.2:
        run.step()
    assert run.history()["dt"] < 2.5 * min(run._engine.limits.present())
    assert run.history()["repeated_steps"] > 0


class Decay(Cold):
    kind = Parameter("dye", "What decays")

    def add_sources(self, cells, source):
        if self.kind == "dye":
            source["dye"] -= 5 * cells["dens"] * cells["dye"]
        elif self.kind == "eint":
            source.energy -= 5 * cells["dens"] * cells["eint"]
        else:
            source.mass -= 5 * cells["dens"]
            source.energy -= 5 * cells["dens"] * cells["eint"]


@pytest.mark.parametrize("options", [{}, NESTED, {"useHydro": False}])
@pytest.mark.parametrize("kind", ["dye", "eint", "dens"])
def test_a_plain_decay_is_exponential(kind, options):
    run = Simulation(Decay, kind=kind, **LINE, **options)
    start = column(run, kind)
    assert column(evolved(run, 1), kind) / start == pytest.approx(math.exp(-5), rel=0.025)
    assert run.steps < 60 and run.history()["repeated_steps"] == 0


def test_a_stiff_mass_source_slows_the_gas_and_heats_it():
    class Loading(Setup):
        def initial_state(self, points):
            return {"dens": 1.0, "pres": 1e-3, "velx": 1 + 0.1 * np.sin(2 * np.pi * points.x)}

        def add_sources(self, cells, source):
            source.mass += 1e4

    own, fine = (Simulation(Loading, **LINE, **limit) for limit in ({}, {"dtmax": 2e-5}))
    own, fine = (column(evolved(run, 0.01), "dens") - 101 for run in (own, fine))
    assert np.abs(own - fine).max() < 0.05 * np.abs(fine).max()


@slow
def test_noise_and_moving_sources_do_not_stall_a_run():
    class Stirred(Cold):
        def add_sources(self, cells, source):
            noise = np.random.default_rng(hash(cells.time) % 2**32).random()
            source["dye"] += noise
            source.energy += 0.1 * (np.hypot(cells.x - 0.3 - cells.time, cells.y - 0.5) < 0.15)

    assert evolved(Simulation(Stirred, pressure=0.6, nblockx=2, nblocky=2), 0.3).steps < 40


@pytest.mark.parametrize(
    ("setup", "par"), [("blast", "amr"), ("spreading_ring", "fast"), ("planet_disc", None)]
)
def test_ordinary_runs_repeat_nothing_and_survey_once_a_step(setup, par, monkeypatch):
    run = Simulation(setup, par, nxb=8, nyb=8, nrefs=0)
    run.step()
    limits, surveys = run._engine.limits, []
    survey = limits.survey
    monkeypatch.setattr(limits, "survey", lambda *a: surveys.append(1) or survey(*a))
    run.step(6)
    per_step = len(run._engine.state.levels()) * (
        run._engine.state.subcycling or run.parameters["orbital_advection"]
    )
    assert (len(surveys), run.history()["repeated_steps"]) == (6 * per_step, 0)


@pytest.mark.parametrize("mesh", [{}, {"lrefine_max": 2, "refine_region_1": "2 -0.1 0.3"}])
def test_super_steps_alone_are_accurate(mesh):
    found = driven.hot_spot(**mesh)
    assert found["error"] < 3e-3 and found["steps"] < 40
    assert driven.hot_spot(sts_tolerance=0, **mesh)["error"] > 10 * found["error"]


def test_a_locally_isothermal_disc_damps_an_odd_even_ripple():
    class Rippled(Setup):
        units = (*Setup.units, "gravity")

        def initial_state(self, points):
            cell = np.floor(64 * np.log2(2 * points.r))
            return {"dens": 1 + 1e-3 * (-1) ** cell, "vely": np.sqrt(0.99 / points.r)}

    disc = {"geometry": "polar", "radial_spacing": "log", "xmin": 0.5, "xmax": 1, "ptmass": 1}
    sides = {"xl_boundary_type": "inflow", "xr_boundary_type": "inflow"}
    run = Simulation(
        Rippled, eos_type="locally_isothermal", eos_aspectRatio=0.1, **LINE | disc | sides
    )
    run.step(12)
    assert np.abs(np.diff(column(run, "dens"), 4)[8:-8]).max() / 16 < 1e-5


@slow
def test_super_steps_leave_no_ripple_at_an_inflow_side():
    run, rates = Simulation("steady_disc", useSTS=True, xmax=1), []
    run.step(360)
    for _ in range(3):
        run.step()
        rates.append(run.history()["accretion_rate"])
    assert abs(np.diff(rates, 2)[0]) < 1e-3 * rates[0]


@pytest.mark.parametrize("levels", [{}, NESTED])
def test_smlrho_alone_saves_an_emptied_cell_and_its_composition(levels):
    class Hole(Setup):
        scalars = ("a", "b")

        def initial_state(self, points):
            return {"dens": 1.0, "pres": 1.0, "a": 0.3, "b": 0.7}

        def add_sources(self, cells, source):
            source.mass -= (loss := 1e6 * (abs(cells.x - 0.51) < 0.006))
            source["a"] -= 0.3 * loss
            source["b"] -= 0.7 * loss
            cells.tally("hole", mass=-cells.weight * cells.block_integrals(loss))

        accounts = ("hole",)

    run = Simulation(Hole, smlrho=1e-3, **LINE, **levels)
    start = run.history()
    with warnings.catch_warnings(action="ignore"):
        run.step(5)
    end = run.history()
    assert column(run, "dens").min() == pytest.approx(1e-3) and column(run, "pres").min() > 0
    assert column(run, "a") == pytest.approx(0.3, rel=1e-9)
    assert column(run, "b") == pytest.approx(0.7, rel=1e-9)
    booked = end["floor_mass"] + end["hole_mass"]
    assert end["mass"] - start["mass"] == pytest.approx(booked, abs=1e-12 * end["floor_mass"])
    booked = end["floor_energy"] + end["dual_energy_energy"]
    assert end["energy"] - start["energy"] == pytest.approx(booked, abs=1e-12 * end["floor_mass"])


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-1.0, "-1")])
def test_a_senseless_limit_is_reported_as_such(value, word):
    class Limit(Unit):
        def max_timestep(self, cells):
            return np.where(cells.x > 0.7, value, 1.0)

    with pytest.raises(RunError, match=rf"max_timestep of limit gives {word} near x = 0\.70"):
        Simulation("sod", units=[Limit]).step()


class Breeze(Setup):
    """Uniform flow along x or z."""

    along = Parameter("x", "Its direction")

    def initial_state(self, points):
        flow = points.components(*(0.3 * (c == self.along) for c in "xyz"))
        velocity = {f"vel{c}": v for c, v in zip("xyz"[: points.ndim], flow, strict=False)}
        return {"dens": 1.0, "pres": 0.6, **velocity}


CENTRE = {"xmin": 0, "xl_boundary_type": "reflecting"}


@pytest.mark.parametrize(
    ("geometry", "ndim", "along", "more"),
    [
        ("polar", 2, "y", {}),
        ("spherical", 2, "z", CENTRE),
        pytest.param("spherical", 3, "x", {}, marks=slow),
        pytest.param("cylindrical", 3, "x", {}, marks=slow),
    ],
)
def test_flow_across_an_axis_is_warned_of_once(geometry, ndim, along, more):
    shape = mesh(geometry, ndim, axis=True, walls="inflow", block=4, level=2) | more
    with pytest.warns(RuntimeWarning, match="flows across the axis") as caught:
        Simulation(Breeze, along=along, **shape).step(5)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("setup", "geometry", "ndim", "more"),
    [
        ("noh", "polar", 2, {}),
        ("noh", "spherical", 2, CENTRE),
        (Breeze, "cylindrical", 2, {"along": "z"}),
        pytest.param(Breeze, "spherical", 3, {"along": "z"}, marks=slow),
        pytest.param("noh", "spherical", 3, CENTRE, marks=slow),
    ],
)
@pytest.mark.parametrize("level", [1, 2])
def test_symmetric_flow_raises_no_alarm(setup, geometry, ndim, more, level):
    shape = mesh(geometry, ndim, axis=True, walls="inflow", block=8, level=level) | more
    Simulation(setup, **shape).step(16)


def test_doubts_reach_the_terminal_the_log_and_the_summary(tmp_path, capsys):
    class Leak(Unit):
        def add_sources(self, cells, source):
            source.mass -= 1e6 * (abs(cells.x - 0.3) < 0.002)

    run = amrflux.run("sod", None, tmp_path / "a", units=[Leak], smlrho=1e-3, nend=6, quiet=True)
    (text,) = json.loads((run.directory / "summary.json").read_text())["warnings"]
    assert "repeated" in text and text in capsys.readouterr().err
    assert text in next(run.directory.glob("*.log")).read_text()
    assert amrflux.run("sod", None, tmp_path / "b", nend=6, quiet=True).summary["warnings"] == []


SMALL = {"nxb": 4, "nyb": 4, "lrefine_max": 2, "subcycle": True, "checkpointFileIntervalStep": 1}
RUNS = {
    "jet": ("cylindrical", {"sim_on": 0.01, "sim_radius": 0.2, "refine_region_1": "2 0 .1 0 .1"}),
    "wind": (
        "cylindrical",
        {"sim_on": 0.01, "sim_radius": 0.2, "refine_region_1": "2 0 .1 0 .1"}
        | {"units": ["conduction"], "cond_kappa": 3, "useSTS": True},
    ),
}


def run_driven(root):
    for setup, (par, options) in RUNS.items():
        amrflux.run(setup, par, root / setup, quiet=True, nend=8, **SMALL, **options)


@slow
def test_the_same_bits_on_ranks_and_after_a_restart(tmp_path, python):
    run_driven(tmp_path / "one")
    python.output(__file__, tmp_path / "three", ranks=3)
    for setup in RUNS:
        reference = tmp_path / "one" / setup
        assert not differing(tmp_path / "three" / setup, reference)
        for step in (1, 2, 5):
            again = amrflux.restart(checkpoint(reference, step), tmp_path / f"{setup}{step}")
            assert not differing(again.directory, reference)


if __name__ == "__main__":
    run_driven(Path(sys.argv[1]))
