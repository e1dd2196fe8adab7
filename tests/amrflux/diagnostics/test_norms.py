"""Error norms, on states whose errors are known in closed form."""

import numpy as np
import pytest

from amrflux import InputError, Setup, Simulation

ANNULUS = {"geometry": "polar", "xmin": 1, "xmax": 2, "ymax": 360, "nblockx": 2, "nblocky": 2}
ANNULUS |= {"xl_boundary_type": "reflecting", "xr_boundary_type": "reflecting"}


def against(exact, region=lambda points: True, **parameters):
    class Uniform(Setup):
        def initial_state(self, points):
            return {"dens": 1.0, "pres": 1.0}

        def exact_state(self, points, time):
            return exact(points)

        def error_region(self, points):
            return region(points)

    return Simulation(Uniform, **parameters)


def test_norms_weigh_by_volume_on_a_refined_curved_mesh():
    refined = {"lrefine_max": 2, "refine_region_1": "2 1 1.5 0 90"}
    run = against(lambda p: {"dens": 1 + 2 * (p.r < 1.5)}, **ANNULUS, **refined)
    share = (1.5**2 - 1) / (2**2 - 1)
    assert run.errors() == {
        "dens": pytest.approx({"L1": 2 * share, "L2": 2 * share**0.5, "max": 2})
    }


def test_a_jump_within_a_cell_is_averaged():
    run = against(lambda p: {"pres": 1 + (p.x < 0.02)}, ndim=1)
    assert run.errors()["pres"]["L1"] == pytest.approx(0.02, abs=0.01 / 16)


def test_the_exact_state_need_not_be_finite_outside_the_region():
    run = against(lambda p: {"dens": np.where(p.x < 0.5, 4, np.nan)}, lambda p: p.x < 0.5)
    assert run.errors()["dens"] == pytest.approx({"L1": 3, "L2": 3, "max": 3})


def test_a_nan_in_the_region_shows_in_every_norm():
    run = against(lambda p: {"dens": np.where(p.x < 0.9, 4, np.nan)}, nblockx=4)
    assert np.isnan([*run.errors()["dens"].values()]).all()


def test_an_initial_state_has_no_error():
    class Swirl(Setup):
        scalars = ("dye",)

        def exact_state(self, points, time):
            r = points.r
            return {"dens": r**-3, "vely": r**2, "eint": 9 * r, "dye": np.sin(r + points.phi) ** 2}

    errors = Simulation(Swirl, init_samples=3, **ANNULUS).errors(samples=3)
    assert list(errors) == ["dens", "vely", "eint", "dye"]
    assert max(norms["max"] for norms in errors.values()) < 1e-13


@pytest.mark.parametrize(
    ("exact", "inside", "message"),
    [
        ({"density": 1}, True, "did you mean 'dens'"),
        ({"dens": np.ones(7)}, True, "dens must be real numbers"),
        (None, True, "must return a dict"),
        ({"dens": 1}, False, "holds no cell"),
    ],
)
def test_a_faulty_exact_state_is_named(exact, inside, message):
    with pytest.raises(InputError, match=message):
        against(lambda points: exact, lambda points: inside).errors()


def test_a_setup_without_an_exact_state_is_refused():
    with pytest.raises(InputError, match="blast has no exact_state"):
        Simulation("blast", nblockx=1, nblocky=1).errors()
