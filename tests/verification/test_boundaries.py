"""Each kind of boundary, against a flow that is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from amrflux import Parameter, Setup, Simulation
from tests.verification.measures import doubled
from tests.verification.meshes import column, evolved, mesh, orders, sides


class Stream(Setup):
    """A ripple of density and dye in a uniform flow."""

    scalars = ("dye",)
    speed = Parameter(2.0, "Along x")
    ripple = Parameter(0.0, "Amplitude")

    def exact_state(self, points, time):
        wave = self.ripple * np.sin(5 * (points.x - self.speed * time))
        return {"dens": 1 + wave, "velx": self.speed, "pres": 1.0, "dye": 0.5 - wave}

    def boundary_state(self, guards):
        return self.exact_state(guards, guards.time)


class StokesLayer(Setup):
    """Gas beside a wall that oscillates in its own plane."""

    units = ("hydro_ppm", "eos", "viscosity_flux")

    def exact_state(self, points, time):
        depth = points.x * np.sqrt(5 / (2 * self.parameters["diff_visc_nu"]))
        return {"vely": np.exp(-depth) * np.cos(5 * time - depth)}

    def initial_state(self, points):
        return {"dens": 1.0, **self.exact_state(points, 0)}

    def wall_velocity(self, guards):
        return self.exact_state(guards.wall, guards.time)


def test_inflow_keeps_feeding_the_initial_state():
    class Slug(Stream):
        def initial_state(self, points):
            return {"dens": 1 + (points.x < 0), "velx": 3, "pres": 1, "dye": points.x < 0}

    shape = mesh("cartesian", 1, walls="outflow", roots=8) | {"xl_boundary_type": "inflow"}
    books = evolved(Simulation(Slug, **shape), 0.1).history()
    assert books["dye_mass"] == pytest.approx(2 * 3 * 0.1, rel=1e-13)
    assert (books["xl_mass"], books["xr_mass"]) == pytest.approx((0.6, -0.3), rel=1e-13)


@pytest.mark.parametrize("subcycle", [False, True])
def test_a_time_dependent_inflow_is_second_order(subcycle):
    shape = mesh("cartesian", 1, walls="user", roots=8, level=2)
    runs = doubled(Stream, ripple=0.2, tmax=0.6, subcycle=subcycle, **shape)
    coarse, fine = ({"dens": run.errors()["dens"]} for run in runs)
    assert orders(coarse, fine)["dens"] > 1.9


@pytest.mark.parametrize("speed", [-4, -0.5, 0.5, 4])
def test_a_diode_lets_gas_out_and_none_in(speed):
    run = Simulation(Stream, speed=speed, **mesh("cartesian", 1, walls="diode", roots=8))
    books = evolved(run, 0.1).history()
    upstream, downstream = (books[f"{side}_mass"] for side in ("xl", "xr")[:: int(np.sign(speed))])
    assert downstream == pytest.approx(-0.1 * abs(speed), rel=1e-12)
    assert upstream <= 0
    assert books["mass"] == pytest.approx(1 + upstream + downstream, rel=1e-14)


def test_a_shock_leaves_through_an_outflow_boundary():
    run = evolved(Simulation("sod", tmax=0.4))
    assert run.errors()["dens"]["L1"] < 4e-3


def test_a_wall_stops_a_stream_with_the_exact_shock():
    run = evolved(Simulation("noh", ndim=1, nblockx=8, tmax=0.9))
    dens, x = column(run, "dens"), column(run, lambda cells: cells.x)
    assert_allclose(dens[(x > 0.05) & (x < 0.28)], 4, rtol=0.02)
    assert_allclose(dens[x > 0.32], 1, rtol=1e-9)


def test_half_a_symmetric_viscous_problem_equals_the_whole():
    common = {"units": "+viscosity_flux", "diff_visc_nu": 0.01, "sim_radius": 0.25, "tmax": 0.2}
    common |= {"nxb": 8, "nyb": 8, **sides("reflecting")}
    whole = evolved(Simulation("blast", nblockx=4, nblocky=4, **common))
    corner = evolved(Simulation("blast", nblockx=2, nblocky=2, xmin=0, ymin=0, **common))
    for name in ("dens", "velx", "pres"):
        expected = column(whole, name).reshape(32, 32)[16:, 16:]
        assert_allclose(column(corner, name).reshape(16, 16), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("par", [None, "plane"])
def test_couette_flow_is_second_order(par):
    coarse, fine = doubled("couette", par, nblockx=2, tmax=4)
    assert orders(coarse.errors(), fine.errors())["vely"] > 1.9


def test_couette_flow_passes_the_exact_torque():
    run = evolved(Simulation("couette", geometry="cylindrical", tmax=2))
    torque = 4 * np.pi * run.parameters["diff_visc_mu"] * 0.5 * 4 / 3  # 4π μ Ω a² b² / (b² − a²)
    books = run.history()
    assert books["xl_angular_momentum"] == pytest.approx(2 * torque, rel=2e-3)
    assert books["xr_angular_momentum"] == pytest.approx(-2 * torque, rel=2e-3)


def test_an_oscillating_wall_is_second_order_in_time():
    shape = mesh("cartesian", 1, walls="noslip", block=16, roots=8)
    coarse, fine = doubled(StokesLayer, eos_type="isothermal", diff_visc_nu=1e-3, tmax=1, **shape)
    assert orders(coarse.errors(), fine.errors())["vely"] > 1.9
