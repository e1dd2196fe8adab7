"""A 3-D block is solved plane by plane, on scratch rows that overlap. Neither may show."""

import numpy as np
import pytest

from amrflux import Setup, Simulation
from amrflux.kernels import Scratch

WALLS = {f"z{side}_boundary_type": "reflecting" for side in "lr"}
FALLING = WALLS | {"useGravity": True, "grav_pointMasses": "2 0.4 0.6 0.1 0.2"}
CASES = {
    "plain": {},
    "falling": FALLING,
    "balanced": FALLING | {"well_balanced": True},
    "general": FALLING | {"eos_type": "radiation", "useViscosity": True, "diff_visc_nu": 2e-3},
}


class Rough(Setup):
    """Shocks, contacts and sharp species that lie askew, and in only some of the planes."""

    units = ("hydro_ppm", "eos", "gravity", "viscosity_flux")
    scalars = ("fuel", "ash")
    species_groups = (scalars,)

    def initial_state(self, points):
        x, y, z = points.x, points.y, points.z
        fuel = 1.0 * (np.sin(4 * x + 5 * y + 9 * z) > 0)
        return {
            "dens": 1 + 2.0 * ((np.sin(5 * x + 4 * y + 7 * z) > 0.6) & (z < 0.4)),
            "velx": np.sin(6 * x + 2 * y + 5 * z),
            "vely": np.cos(3 * x + 7 * y + 4 * z),
            "velz": 1.5 * np.sin(2 * x + 4 * y + 8 * z + 4),
            "pres": 0.2 + 3.0 * ((x - 0.6) ** 2 + (y - 0.5) ** 2 + (z - 0.7) ** 2 < 0.05),
            "fuel": fuel,
            "ash": 1 - fuel,
        }


def evolved(depth, options):
    mesh = {"nxb": 8, "nyb": 8, "nzb": depth, "nblockx": 1, "nblocky": 1, "nblockz": 24 // depth}
    forces = {"useGravity": False, "useViscosity": False}
    run = Simulation(Rough, ndim=3, threads=1, **mesh, **forces | options)
    run.step(6)
    end = run.snapshot()
    return np.array([end.uniform(name) for name in ("dens", "velx", "velz", "pres", "fuel")])


@pytest.mark.parametrize("case", CASES)
def test_overlapping_rows_give_what_whole_ones_do(case, monkeypatch):
    rolled = evolved(24, CASES[case])
    monkeypatch.setattr(Scratch, "rolling", lambda self, blocks, rows, planes: self(blocks, rows))
    assert np.array_equal(rolled, evolved(24, CASES[case]))


@pytest.mark.parametrize("case", CASES)
def test_the_depth_of_the_blocks_does_not_matter(case):
    assert evolved(4, CASES[case]) == pytest.approx(evolved(24, CASES[case]), abs=1e-12)
