"""No false alarms: the built-in units, and those of the manual, pass."""

import re

import pytest

from amrflux import testing
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

CHECKS = (testing.check_step_limit, testing.check_work, testing.check_repeats)
LINE = {"ndim": 1, "geometry": "cartesian"}
DISC = {"geometry": "polar", "ptmass": 1.0}
ORBITING = DISC | {"orbital_advection": True}
VISCOUS = {"diff_visc_nu": 0.01, "diff_visc_zeta": 0.01, "dt_diff_factor": 1.0}


@pytest.mark.parametrize(
    ("units", "options"),
    [
        ("conduction", LINE | {"cond_exponent": 2.5, "cond_kappa": 0.5, "useSTS": True}),
        ("viscosity_flux", LINE | VISCOUS | {"nvel": 2, "useHydro": False}),
        ("cooling", LINE | {"cool_minTemp": 0.1, "cool_rate": 3.0, "cool_exponent": -1.0}),
        ("gravity", LINE | {"useSelfGravity": True}),
        ((), {"eos_type": "mixture", "eos_species": "light 1.4 2, heavy 1.3 0.5"}),
        ("viscosity_flux", VISCOUS | {"geometry": "spherical", "nvel": 3}),
        (["viscosity_flux", "gravity"], ORBITING | {"diff_visc_alpha": 0.01}),
        (["beta_cooling", "damping", "gravity"], DISC | {"cool_beta": 1e-3}),
        (["planets", "gravity"], DISC | {"planet_mass_1": 1e-3, "planet_feelsDisc": True}),
        ("gravity", ORBITING | {"useSelfGravity": True, "lrefine_max": 1, "subcycle": False}),
    ],
)
def test_built_in_units(units, options):
    for check in CHECKS:
        check(units, **options)


def test_the_tutorials_units(tmp_path):
    pages = ("tutorial-unit.md", "kernels.md")
    page = "".join((ROOT / "docs" / name).read_text("utf-8") for name in pages)
    listings = re.findall(r"(?s)```python\n(# (?:heat/unit|saturated)\.py.*?)```", page)
    assert len(listings) == 2
    for number, listing in enumerate(listings):
        (unit := tmp_path / f"listing{number}.py").write_text(listing, "utf-8")
        for check in CHECKS:
            check(unit, **LINE)
