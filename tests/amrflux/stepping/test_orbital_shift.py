"""The shift along the azimuth, alone, against the profile that it should give."""

import numpy as np
import pytest

import amrflux
from tests.discs import ANNULUS

SPHERE = {"geometry": "spherical", "ndim": 3, "ymin": 70, "ymax": 100, "zmin": 0, "zmax": 360}
SPHERE |= {"yl_boundary_type": "reflecting", "yr_boundary_type": "reflecting"}
CYLINDER = {"geometry": "cylindrical", "ndim": 3, "ymax": 1, "zmin": 0, "zmax": 360}
MESHES = {
    "polar": {"nxb": 12, "nyb": 16, "nblocky": 4},
    "one block": {"nxb": 4, "nyb": 64},
    "small blocks": {"nxb": 4, "nyb": 4, "nblocky": 16},
    "wedge": {"nxb": 4, "nyb": 16, "nblocky": 2, "ymax": 180},
    "polar 3-D": {"ndim": 3, "nxb": 4, "nyb": 16, "nzb": 4, "nblocky": 4, "nblockz": 2},
    "cylindrical": CYLINDER | {"nxb": 4, "nyb": 4, "nzb": 16, "nblockz": 4},
    "spherical": SPHERE | {"nxb": 4, "nyb": 4, "nzb": 16, "nblocky": 2, "nblockz": 4},
    "refined ring": {"nxb": 4, "nyb": 16, "nblockx": 2, "nblocky": 4, "lrefine_max": 2}
    | {"refine_region_1": "2 0.7 0.8"},
}
CELL = 2 * np.pi / 64


class Pattern(amrflux.Setup):
    """Waves, or jumps, around the axis."""

    scalars = ("dye",)
    jumps = amrflux.Parameter(False, "")

    def orbital_frequency(self, points):
        return 1.0 if self.jumps else 2.1 - points.r

    def initial_state(self, points):
        phi = points.phi
        if self.jumps:
            inside = np.cos(phi) > 0.5
            state = {"dens": np.where(inside, 1e6, 1), "dye": 1.0 * (np.sin(3 * phi) > 0)}
            return state | {"eint": np.where(np.cos(phi) > 0.4, 1e-6, 1e-3), "vely": 1 + 0 * phi}
        state = {"dens": 2 + np.sin(2 * phi), "dye": 0.5 + 0 * phi, "eint": 1.0}
        return state | {"velx": 0.1 / state["dens"]}


def shifted(angle, times=1, **parameters):
    given = ANNULUS | {"orbital_advection": True, "init_samples": 4} | parameters
    simulation = amrflux.Simulation(Pattern, **given)
    before = simulation.snapshot(), simulation.history()
    for _ in range(times):
        simulation._engine.motion.shift(simulation._engine.state.field, angle / times)
    return simulation, *before


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("cells", [0.3, 2.5, 21.7, 150.2])
@pytest.mark.parametrize("frame", [0.0, 1.0])
def test_any_shift(mesh, cells, frame):
    """In the turning frame, the inner rings go forward and the outer ones back."""
    angle = cells * CELL
    simulation, _, start = shifted(angle, frame_omega=frame, **MESHES[mesh])
    state, end = simulation.snapshot(), simulation.history()
    half = CELL / 2.0 ** (state.level - 1).reshape(-1, 1, 1, 1)
    turned = state.phi - angle * (2.1 - state.r - frame)
    assert np.abs(state["dens"] - 2 - np.sin(2 * turned) * np.sin(half) / half).max() < 1e-6
    assert np.abs(state["dye"] - 0.5).max() < 1e-15
    for name in ("mass", "momentum_x", "energy", "dye_mass"):
        assert end[name] == pytest.approx(start[name], rel=1e-15, abs=0)


def test_fifth_order_over_many_shifts():
    errors = []
    for cells in (32, 64, 128):
        simulation, *_ = shifted(1.0, cells, nxb=4, nyb=cells)
        state, half = simulation.snapshot(), 2 * np.pi / cells
        exact = 2 + np.sin(2 * (state.phi - (2.1 - state.r))) * np.sin(half) / half
        errors.append(np.abs(state["dens"] - exact).max())
    assert np.log2(errors[0] / errors[1]) > 4.8
    assert np.log2(errors[1] / errors[2]) > 4.8


def test_jumps_make_no_new_extremes_and_move_no_gas_off_its_orbit():
    simulation, before, start = shifted(7.7 * CELL, 20, jumps=True, nxb=4, nyb=64)
    simulation._engine.regridder.synchronise_energies()
    state = simulation.snapshot()
    assert -1e-10 < state["dye"].min() < state["dye"].max() < 1 + 1e-10  # 1e6 times the rounding
    for name in ("dens", "eint"):  # a smooth top may rise above its cell means
        assert state[name].min() > 0.999 * before[name].min()
        assert state[name].max() < 1.001 * before[name].max()
    assert np.abs(state["vely"] - before["vely"]).max() < 1e-9
    assert simulation.history()["energy"] == pytest.approx(start["energy"], rel=1e-13)
