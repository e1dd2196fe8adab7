"""Atmospheres stay at rest with hydrostatic boundaries and the well-balanced solver."""

import numpy as np
import pytest

from amrflux import Setup, Simulation

COLUMN = {"ndim": 1, "gdirec": "x", "xmax": 4, "nblockx": 4}


def mach(simulation):
    return max(
        np.max(np.sqrt(sum(cells[f"vel{c}"] ** 2 for c in "xyz")) / cells["sound"])
        for cells in simulation.cells()
    )


def column(kind, **parameters):
    sides = {"xl_boundary_type": kind, "xr_boundary_type": kind}
    return Simulation("hydrostatic_atmosphere", **COLUMN | sides | parameters)


def test_the_default_atmosphere_stays_still():
    simulation = Simulation("hydrostatic_atmosphere")
    simulation.evolve()
    assert mach(simulation) < 1e-10


@pytest.mark.parametrize("stem", ["hydrostatic", "hydrostatic-F2"])
@pytest.mark.parametrize("suffix", ["", "+nvrefl", "+nvout", "+nvdiode", "+nvzero"])
def test_every_type_holds_the_equilibrium(stem, suffix):
    simulation = column(stem + suffix)
    simulation.step(40)
    assert mach(simulation) < 1e-12


@pytest.mark.parametrize(
    "options", [{"eos_type": "isothermal"}, {"gconst": 1}, {"order": 2}, {"order": 1}]
)
def test_other_gases_directions_and_orders(options):
    simulation = column("hydrostatic+nvrefl", **options)
    simulation.step(100)
    assert mach(simulation) < 1e-12


def test_three_dimensions():
    sides = {f"z{end}_boundary_type": "hydrostatic+nvrefl" for end in "lr"}
    sides |= {f"y{end}_boundary_type": "periodic" for end in "lr"}
    simulation = Simulation(
        "hydrostatic_atmosphere", ndim=3, gdirec="z", nxb=4, nyb=4, nblocky=1, **sides
    )
    simulation.step(30)
    assert mach(simulation) < 1e-12


def test_without_balance_the_gas_stirs_at_second_order():
    errors = []
    for blocks in (4, 8):
        run = column("hydrostatic+nvrefl", well_balanced=False, sim_discrete=False, nblockx=blocks)
        run.evolve(1.0)
        errors.append(run.errors()["velx"]["L1"])
    assert 1e-8 < errors[1] < errors[0] / 2**1.9


def test_a_pulse_converges_at_second_order_with_balance():
    def speeds(blocks):
        run = column("hydrostatic+nvrefl", sim_pulse=1e-6, nblockx=blocks)
        run.evolve(0.5)
        return np.concatenate([cells["velx"].flatten() for cells in run.cells()])

    runs = [speeds(blocks) for blocks in (8, 16, 32)]
    gaps = [np.abs(runs[n] - runs[n + 1].reshape(-1, 2).mean(axis=1)).mean() for n in (0, 1)]
    assert gaps[1] < gaps[0] / 2**1.9


@pytest.mark.parametrize(
    ("suffix", "leaves", "enters"),
    [("+nvrefl", False, False), ("+nvout", True, True), ("+nvdiode", True, False)],
)
def test_what_passes_through(suffix, leaves, enters):
    class Wind(Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):
            return {"dens": np.exp(-points.x), "pres": np.exp(-points.x), "velx": 0.1}

    sides = {f"x{end}_boundary_type": "hydrostatic" + suffix for end in "lr"}
    run = Simulation(Wind, gconst=-1, **COLUMN | sides)
    cells = next(run.cells(guards=True)).widened()
    assert (cells["velx"][-1, ..., -1] > 0) == leaves
    assert (cells["velx"][0, ..., 0] > 0) == enters


def test_balance_leaves_a_weightless_isothermal_wave_alone():
    class Wave(Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):
            return {"dens": 1 + 0.01 * np.sin(2 * np.pi * (points.x + points.y))}

    found = []
    for balanced in (False, True):
        run = Simulation(Wave, eos_type="isothermal", eos_soundSpeed=2, well_balanced=balanced)
        run.step(10)
        found.append(next(run.cells())["dens"].copy())
    assert np.abs(found[0] - found[1]).max() < 1e-12


def test_a_polytropic_atmosphere_stays_still():
    class Layer(Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):  # p = ρ², for which the trapezoidal rule is exact
            return {"dens": 3 - 0.5 * points.x}

    sides = {f"x{end}_boundary_type": "hydrostatic+nvout" for end in "lr"}
    gas = {"eos_type": "polytropic", "gamma": 2, "well_balanced": True}
    run = Simulation(Layer, gconst=-1, **COLUMN | sides | gas)
    run.step(100)
    assert mach(run) < 1e-12


def test_gas_too_cold_to_stand_falls_as_it_does_without_balance():
    class Rain(Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):
            return {"dens": 2 + np.sin(2 * np.pi * points.x)}

    found = []
    for balanced in (False, True):
        gas = {"eos_type": "isothermal", "eos_soundSpeed": 0.01, "well_balanced": balanced}
        run = Simulation(Rain, ndim=1, gconst=-1, **gas)
        run.evolve(0.5)
        found.append(next(run.cells())["dens"].copy())
    assert found[1] == pytest.approx(found[0], rel=1e-6)
