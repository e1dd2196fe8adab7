"""The isolated solvers, against direct summation and exact solutions."""

import numpy as np
import pytest

from amrflux import InputError, Setup, Simulation
from tests.verification.meshes import column, sides

BOX = {"ndim": 3, **sides("outflow")}
DISC = {"geometry": "polar", "ymax": 360, **sides("outflow", 1)}


def solved(density, **parameters):
    class Given(Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):
            return {"dens": density(points), "pres": 1.0}

    return Simulation(Given, useSelfGravity=True, **parameters)


def columns(simulation, *names):
    """Variables, and attributes of the cells such as `r`."""
    return [
        column(simulation, lambda cells, n=n: getattr(cells, n) if hasattr(cells, n) else cells[n])
        for n in names
    ]


def test_gas_that_fills_the_box_has_the_potential_of_a_cube():
    simulation = solved(lambda points: 1.0, nblockx=2, nblocky=2, nblockz=2, **BOX)
    exact = -0.2 * (1 + 2**0.5 - 2 * 3**0.5) + np.pi / 3 - np.log((1 + 2**0.5) * (2 + 3**0.5))
    assert simulation.history()["self_gravity_energy"] == pytest.approx(exact, rel=2e-3)


def test_a_lopsided_pair_has_its_potential_whatever_mpole_lmax_is():
    clumps = [(1.0, 0.4, 0.45, 0.55), (0.5, 0.7, 0.6, 0.35)]

    def distances(x, y, z):
        return [np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) for _, a, b, c in clumps]

    def density(points):
        first, second = distances(points.x, points.y, points.z)
        shape = np.exp(-((first / 0.07) ** 2)) + 0.5 * np.exp(-((second / 0.07) ** 2))
        return shape / (np.pi**1.5 * 0.07**3) + 1e-12

    errors = []
    for order in (0, 12):
        simulation = solved(density, nblockx=2, nblocky=2, nblockz=2, mpole_lmax=order, **BOX)
        *place, potential = columns(simulation, "x", "y", "z", "gpot")
        first, second = distances(*place)
        far = np.minimum(first, second) > 0.3
        errors.append(np.abs(potential / (1 / first + 0.5 / second) + 1)[far].max())
    assert errors[0] == errors[1] < 3e-3


@pytest.mark.parametrize("mirrors", [("xl",), ("yr",), ("zl",), ("xl", "yl", "zr")])
def test_a_mirror_stands_for_the_other_half(mirrors):
    def density(points):
        place = (points.x, points.y, points.z)
        folded = [abs(x) if c in "".join(mirrors) else x for c, x in zip("xyz", place, strict=True)]
        return 1e-9 + np.exp(-40 * sum((x - 0.1 * n) ** 2 for n, x in enumerate(folded, 1)))

    whole = BOX | {"mg_maxResidualNorm": 1e-10}
    for c in "xyz":
        whole |= {f"{c}min": -1, f"n{c}b": 8, f"nblock{c}": 2}
    part = dict(whole)
    for side in mirrors:
        part |= {f"{side}_boundary_type": "reflecting", f"nblock{side[0]}": 1}
        part[side[0] + ("min" if side[1] == "l" else "max")] = 0
    energies = [solved(density, **mesh).history()["self_gravity_energy"] for mesh in (whole, part)]
    assert energies[1] * 2 ** len(mirrors) == pytest.approx(energies[0], rel=1e-8)


def test_shells_are_second_order_across_level_jumps():
    mesh = {"ndim": 1, "geometry": "spherical", "xmin": 0, "xl_boundary_type": "reflecting"}
    coarse, fine = (Simulation("poisson_sphere", nxb=n, **mesh).errors() for n in (16, 32))
    for name in ("gpot", "gacx"):
        assert np.log2(coarse[name]["L1"] / fine[name]["L1"]) > 1.9


@pytest.mark.parametrize("spacing", ["log", "uniform"])
def test_a_lopsided_disc_pulls_as_by_direct_summation(spacing):
    def density(points):
        spiral = 0.5 * np.cos(2 * points.phi + 3 * np.log(points.r)) + 0.3 * np.sin(points.phi)
        return np.exp(-8 * np.log(points.r) ** 2) * (1 + spiral)

    mesh = {"xmin": 0.4, "xmax": 2.5, "nblockx": 8, "nblocky": 16, "radial_spacing": spacing}
    simulation = solved(density, grav_discSoftening=0.05, **DISC | mesh)
    r, phi, volume, dens, *pulls = columns(simulation, "r", "phi", "volume", "dens", "gacx", "gacy")
    for n in np.random.default_rng(1).choice(len(r), 100):
        cos, sin = np.cos(phi - phi[n]), np.sin(phi - phi[n])
        weight = dens * volume / (r**2 + r[n] ** 2 - r * r[n] * (2 * cos - 0.05**2)) ** 1.5
        direct = weight @ (r * (cos - 0.05**2 / 2) - r[n]), weight @ (r * sin)
        for pull, exact in zip(pulls, direct, strict=True):
            assert abs(pull[n] - exact) < 0.01 * np.abs(pull).max()
    torques = dens * volume * r * pulls[1]
    assert abs(torques.sum()) < 1e-13 * np.abs(torques).sum()


def test_the_force_of_an_unsoftened_kuzmin_disc():
    mesh = {"xmin": 1e-3, "xmax": 200, "nblockx": 32, "nblocky": 16, "radial_spacing": "log"}
    simulation = solved(lambda points: (1 + points.r**2) ** -1.5 / (2 * np.pi), **DISC | mesh)
    r, pull = columns(simulation, "r", "gacx")
    clear = (r > 0.1) & (r < 20)  # of the hole and the edge, which the exact disc does not have
    assert np.abs(pull * (1 + r**2) ** 1.5 / r + 1)[clear].max() < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ymax": 90}, "360 periodic degrees"),
        ({"lrefine_max": 2, "refine_region_1": "2 1 1.1"}, "one level"),
        ({"radial_spacing": "uniform", "nblockx": 40, "nblocky": 40}, "GB; use log"),
    ],
)
def test_other_disc_meshes_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Simulation("self_gravitating_disc", **options)


@pytest.mark.parametrize("setup", ["dust_collapse", "self_gravitating_disc", "jeans"])
def test_a_bad_cell_does_not_spread_through_the_potential(setup):
    """The step has to find that cell, to repeat itself with more care there."""
    simulation = Simulation(setup)
    before = simulation.stored("gacx").copy()
    simulation._engine.state.field.now[0, 0, 0] = np.nan
    simulation.unit("gravity").solver.solve(1.0)
    assert (simulation.stored("gacx") == before).all()
