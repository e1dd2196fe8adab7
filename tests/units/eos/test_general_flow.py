"""The hydro unit with equations of state whose ρe / p varies."""

import functools

import numpy as np
import pytest

from amrflux import Parameter, Setup, Simulation, Unit, load_unit, testing
from tests.units.eos.gases import (
    MIXTURE,
    RADIATION,
    Covolume,
    covolume_pressure,
    radiation_pressure,
)
from tests.units.eos.general_riemann import GeneralRiemannSolution

GASES = {"radiation": ([], RADIATION), "mixture": ([], MIXTURE), "own": ([Covolume], {})}
OPEN = {f"{side}_boundary_type": "outflow" for side in ("xl", "xr")}


@functools.cache
def tube(left, right, pressure):
    solution = GeneralRiemannSolution(left, right, pressure)

    class Tube(Setup):
        def exact_state(self, points, time):
            speed = (points.x - 0.5) / time if time else np.copysign(np.inf, points.x - 0.5)
            return dict(zip(("dens", "velx", "pres"), solution.sample(speed), strict=True))

    return Tube


def tube_errors(setup, blocks, **options):
    run = Simulation(setup, ndim=1, nblockx=blocks, **OPEN, **options)
    run.evolve()
    assert run.history()["repeated_steps"] == 0
    return np.array([error["L1"] for error in run.errors(4).values()])


@pytest.mark.parametrize(
    "solver", ["HLLC", *(pytest.param(s, marks=pytest.mark.slow) for s in ("HLL", "two-shock"))]
)
def test_the_radiation_tube_converges_to_the_exact_solution(solver):
    """Radiation gives three quarters of the pressure on the left, and a third on the right."""
    setup = tube((1.0, 0.0, 6.0), (0.25, 0.0, 0.2), radiation_pressure)
    options = {"tmax": 0.08, "RiemannSolver": solver, **RADIATION}
    ladder = np.array([8, 16, 32, 48, 64])  # an error swings by a third with where the jumps lie
    errors = np.array([tube_errors(setup, blocks, **options) for blocks in ladder])
    slopes = np.polyfit(np.log(ladder), np.log(errors), 1)[0]
    assert (slopes < -0.75).all()  # a contact allows 3/4 at third order
    ideal = tube((1.0, 0.0, 6.0), (0.25, 0.0, 0.2), lambda dens, eint: 0.4 * dens * eint)
    plain = [tube_errors(ideal, n, tmax=0.08, RiemannSolver=solver, gamma=1.4)[0] for n in ladder]
    assert np.mean(errors[:, 0] / plain) < 1.1
    for gamma in (4 / 3, 5 / 3):  # neither limit would do
        assert tube_errors(setup, 64, tmax=0.08, gamma=gamma)[0] > 3 * errors[-1, 0]


def test_a_users_gas_converges_to_its_exact_solution():
    setup = tube((4.0, 0.3, 3.0), (0.5, 0.0, 0.2), covolume_pressure)
    coarse, fine = (tube_errors(setup, n, tmax=0.15, units=[Covolume]) for n in (8, 64))
    assert (np.log2(coarse / fine) / 3 > 0.75).all()


def test_two_gases_in_a_tube_reach_the_exact_star_state():
    left, right = (1.0, 0.0, 1.0), (0.125, 0.0, 0.1)

    class TwoGases(Setup):
        def initial_state(self, points):
            values = (np.where(points.x < 0.5, *pair) for pair in zip(left, right, strict=True))
            return dict(zip(("dens", "velx", "pres"), values, strict=True)) | {
                "light": points.x < 0.5
            }

    # A rarefaction in γ = 7/5 and a shock in γ = 5/3 (Toro 2009).
    star = np.linspace(0.1, 1, 900_001)
    behind_fan = 5 * np.sqrt(1.4) * (1 - star ** (1 / 7))
    behind_shock = (star - 0.1) * np.sqrt(6 / (star + 0.025))
    match = np.argmin(np.abs(behind_fan - behind_shock))
    run = Simulation(TwoGases, ndim=1, nblockx=32, tmax=0.2, **OPEN, **MIXTURE)
    run.evolve()
    end = run.snapshot()
    between = (end.x > 0.53) & (end.x < 0.85)
    assert end["pres"][between] == pytest.approx(star[match], rel=5e-3)
    assert end["velx"][between] == pytest.approx(behind_fan[match], rel=5e-3)


class Sources(Unit):
    """Heat, mass and a reaction: a general gas answers each in its own way."""

    def add_sources(self, cells, source):
        where = 1 + 0.8 * np.sin(2 * np.pi * cells.x)
        source.energy += 30 * where
        source.mass += 2 - where
        if self.parameters.get("eos_type") == "mixture":
            source["heavy"] -= 5 * where * cells["dens"] * cells["heavy"]


@pytest.mark.parametrize("gas", GASES)
def test_second_order_with_sources(gas):
    units, options = GASES[gas]
    testing.check_convergence([*units, Sources], order=1.9, ndim=1, nblockx=16, tmax=0.1, **options)


class ViscousWave(Setup):
    """A weak sound wave along the diagonal, damped by viscosity, in gas with radiation."""

    units = ("hydro_ppm", "eos", "viscosity_flux")
    sim_strength = Parameter(1e-6, "Amplitude")

    def exact_state(self, points, time):
        eint, h, along = 4.5, 1e-5, [points.x, points.y][: points.ndim]  # T = 1 and p = 2
        ends = [radiation_pressure(1 + d, eint + 2 * d) for d in (h, -h)]
        k, squared = 2 * np.pi * np.sqrt(points.ndim), (ends[0] - ends[1]) / (2 * h)
        damping = 2 / 3 * self.parameters["diff_visc_nu"] * k**2
        omega = np.sqrt(squared * k**2 - damping**2) - 1j * damping
        wave = self.sim_strength * np.exp(1j * (2 * np.pi * sum(along) - omega * time))
        speed = (omega / k * wave).real / np.sqrt(points.ndim)
        velocity = dict.fromkeys(("velx", "vely")[: points.ndim], speed)
        return {"dens": 1 + wave.real, "pres": 2 + squared * wave.real, **velocity}


@pytest.mark.parametrize(("ndim", "subcycle"), [(1, False), (1, True), (2, True)])
def test_a_viscous_sound_wave_is_second_order_across_level_jumps(ndim, subcycle):
    mesh = {"nxb": 8, "nyb": 8, "nblockx": 8 // ndim**2, "nblocky": 2, "subcycle": subcycle}
    refined = {"lrefine_max": 2, "refine_region_1": "2 0 0.5 0 0.5"}
    options = {"ndim": ndim, "diff_visc_nu": 2e-3, "tmax": 0.1, **mesh, **refined, **RADIATION}
    testing.check_convergence(setup=ViscousWave, order=1.9, **options)


@pytest.mark.slow
@pytest.mark.parametrize("gas", GASES)
def test_a_nonlinear_viscous_flow_is_second_order_in_two_dimensions(gas):
    units, options = GASES[gas]
    units = [*units, "viscosity_flux", Sources]
    testing.check_convergence(units, order=1.9, nblockx=8, nblocky=8, diff_visc_nu=1e-3, **options)


@pytest.mark.parametrize("gas", GASES)
@pytest.mark.parametrize(
    "check", ["conservation", "restart", pytest.param("independence", marks=pytest.mark.slow)]
)
def test_the_ready_checks_with_viscosity(gas, check):
    units, options = GASES[gas]
    mesh = {"geometry": "polar", "subcycle": True}
    getattr(testing, f"check_{check}")(
        [*units, "viscosity_flux"], diff_visc_nu=3e-3, **mesh, **options
    )


class Violence(Setup):
    """A blast with a pressure ratio of a million; or streams that part at Mach 30."""

    units = ("hydro_ppm", "eos", "viscosity_flux")
    sim_parting = Parameter(False, "Which")

    def initial_state(self, points):
        inside = np.hypot(points.x - 0.5, (points.y - 0.5) * (points.ndim > 1)) < 0.15
        state = {"dens": 1.0, "pres": np.where(inside, 1e3, 1e-3)}
        if self.sim_parting:
            state = {"dens": 1.0, "pres": 0.5, "velx": 30 * np.sign(points.x - 0.5)}
        return state | ({"heavy": inside} if self.parameters.get("eos_type") == "mixture" else {})


@pytest.mark.parametrize("gas", GASES)
@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize("parting", [False, True])
def test_violent_flows_stay_positive_and_conservative_with_no_floors(gas, ndim, parting):
    units, options = GASES[gas]
    mesh = {"nxb": 8, "nyb": 8, "nblockx": 2, "nblocky": 2, "lrefine_max": 5 - ndim}
    mesh |= {"refine_var_1": "pres", "refine_var_2": "velx", "subcycle": parting, "ndim": ndim}
    options = {"sim_parting": parting, "diff_visc_nu": 1e-3, **mesh, **options}
    run = Simulation(Violence, units=units, **options)
    start = run.history()
    run.evolve(0.008)
    end, state = run.history(), run.snapshot()
    assert min(state[name].min() for name in ("dens", "eint", "pres")) > 0
    assert state["dens"].min() < 0.9 < 1.5 < state["dens"].max()
    assert end["mass"] == pytest.approx(start["mass"], rel=1e-13)
    assert end["energy"] - end["dual_energy_energy"] == pytest.approx(start["energy"], rel=1e-13)


def sod(**options):
    run = Simulation("sod", **options)
    run.evolve()
    return run.snapshot()


def test_a_tabulated_gamma_law_gives_the_analytic_sod_result(tmp_path):
    table = tmp_path / "ideal.h5"
    load_unit("eos").write_table(table, lambda d, e: 0.4 * d * e, dens=(0.01, 10), eint=(0.1, 10))
    analytic, tabulated = sod(), sod(eos_type="table", eos_table=str(table))
    for name in ("dens", "velx", "pres"):
        assert np.abs(tabulated[name] - analytic[name]).max() < 1e-11


def test_a_table_of_the_radiating_gas_gives_its_result(tmp_path):
    table = tmp_path / "radiation.h5"
    ranges = {"dens": (0.05, 2), "eint": (0.5, 10), "points": 60}
    load_unit("eos").write_table(table, radiation_pressure, **ranges)
    analytic, tabulated = sod(**RADIATION), sod(eos_type="table", eos_table=str(table))
    assert np.abs(tabulated["dens"] - analytic["dens"]).mean() < 1e-5
