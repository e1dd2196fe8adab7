"""RKL2: its coefficients, its order, its books and its cost."""

import time

import numpy as np
import pytest

import amrflux
from amrflux.stepping.supersteps import reach, stage_rules, stages_for
from tests.discs import evolved, imbalance, orders

JUMP = {"lrefine_max": 2, "refine_region_1": "2 0.3 0.45 0.3 0.45"}


class Shear(amrflux.Setup):
    """An oblique shear wave, too weak to compress the gas."""

    units = ("hydro_ppm", "eos", "viscosity_flux")

    def exact_state(self, points, time):
        decay = np.exp(-8 * np.pi**2 * self.parameters["diff_visc_nu"] * time)
        wave = 1e-3 * decay * np.sin(2 * np.pi * (points.x + points.y))
        return {"dens": 1.0, "pres": 0.6, "velx": 0.01 + wave, "vely": -0.01 - wave}


def shear(**parameters):
    mesh = {"nxb": 8, "nyb": 8, "nblockx": 4, "nblocky": 4, "diff_visc_nu": 0.2, "useSTS": True}
    return amrflux.Simulation(Shear, **(mesh | parameters))


@pytest.mark.parametrize("stages", [3, 5, 15, 101])
def test_the_stages_are_stable_and_second_order(stages):
    z = -np.concatenate([[1e-3], np.linspace(0, 2 * reach(stages), 2000)])
    gain = older = weighted = 0 * z
    for rule in stage_rules(stages):
        rate = z * (1 + gain)
        new = rule.last * gain + rule.older * older + rule.rate * rate + rule.first_rate * z
        gain, older, weighted = new, gain, weighted + rule.weight * rate
    assert np.abs(1 + gain).max() <= 1 + 1e-9
    assert abs(gain[0] - np.expm1(z[0])) < 1e-3**3 / 6
    assert np.allclose(weighted, gain, atol=1e-8)
    assert sum(rule.weight * rule.time for rule in stage_rules(stages)) == pytest.approx(0.5)
    assert stages_for(0.999 * reach(stages)) == stages


@pytest.mark.parametrize("mesh", [{}, JUMP])
def test_second_order_in_time(mesh):
    found = []
    for steps in (4, 8, 16):
        simulation = shear(dtmax=0.04 / steps, useHydro=False, **mesh)
        simulation.evolve(0.04)
        found.append(simulation.snapshot()["velx"])
    assert orders(found).min() > 1.8


def test_second_order_against_the_exact_decay():
    errors = []
    for blocks in (2, 4):
        simulation = shear(nblockx=blocks, nblocky=blocks, dtmax=0.04 / blocks)
        simulation.evolve(0.06)
        errors.append(simulation.errors(2)["velx"]["L1"])
    assert errors[0] / errors[1] > 3.7
    assert errors[1] < 2e-6


@pytest.mark.parametrize("subcycle", [False, True])
def test_conservative_across_a_level_jump(subcycle):
    simulation = shear(subcycle=subcycle, **JUMP)
    start, end = evolved(simulation, 0.06)
    assert simulation.steps < 8
    assert simulation.errors(2)["velx"]["L1"] < 5e-6
    for name in ("mass", "momentum_x", "momentum_y", "energy"):
        assert end[name] == pytest.approx(start[name], rel=1e-14, abs=0)


def test_boundaries_and_tallies_get_the_stages_weights():
    class Rain(amrflux.Unit):
        diffusive, accounts = True, ("rain",)

        def add_sources(self, cells, source):
            source.mass += 1e-3 * cells.time
            cells.tally("rain", mass=cells.weight * cells.block_integrals(1e-3 * cells.time))

    parameters = {"useSTS": True, "diff_visc_alpha": 3, "sim_accretionRate": 1}
    simulation = amrflux.Simulation("steady_disc", units=[Rain], **parameters)
    start, end = evolved(simulation, 0.5)
    assert end["rain_mass"] == pytest.approx(1e-3 * 0.5**2 / 2 * np.pi * (2**2 - 0.5**2), rel=1e-12)
    assert abs(end["xr_angular_momentum"]) > 1e-4 * start["angular_momentum"]
    assert imbalance(start, end, "mass") < 1e-14
    assert imbalance(start, end, "angular_momentum") < 1e-14


def test_the_step_keeps_within_the_stages_allowed():
    plain, few = shear(useSTS=False, useHydro=False), shear(useHydro=False, sts_stages=5)
    for simulation in (plain, few):
        simulation.step()
    assert few.time == pytest.approx(2 * reach(5) * plain.time)


def test_it_needs_a_diffusive_unit():
    with pytest.raises(amrflux.InputError, match="no diffusive unit"):
        shear(useViscosity=False)


@pytest.mark.slow
def test_three_times_as_fast_at_a_hundredth_of_the_step():
    mesh = {"nxb": 32, "nyb": 32, "diff_visc_nu": 100 * 1.01 * 3 / (16 * 128)}
    seconds = {True: [], False: []}
    for super_steps in (True, False) * 3:
        simulation = shear(useSTS=super_steps, **mesh)
        simulation.step()
        began, start = time.process_time(), simulation.time
        simulation.step(3 if super_steps else 100)
        seconds[super_steps].append((time.process_time() - began) / (simulation.time - start))
    hydro, viscous = simulation._engine.limits.present()
    assert hydro / viscous == pytest.approx(100, rel=0.01)
    print(f"speed-up {min(seconds[False]) / min(seconds[True]):.1f}")
    assert min(seconds[False]) > 3 * min(seconds[True])
