"""The manual covers the public API, and its kernel does what it says."""

import inspect
import re

import numpy as np
import pytest

import amrflux
import amrflux.kernels
import amrflux.testing
from tests.conftest import ROOT

INTERNAL = {"Parameter.convert", "Parameter.allowed"}  # for the reader of parameter files


def public_names(module):
    for name in module.__all__:
        yield name
        if inspect.isclass(kind := getattr(module, name)) and kind.__module__.startswith("amrflux"):
            yield from (f"{name}.{member}" for member in vars(kind) if member[0] != "_")


@pytest.mark.parametrize("module", [amrflux, amrflux.kernels, amrflux.testing])
def test_every_public_name_is_in_the_docs(module):
    pages = (page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    code = [span for page in pages for span in re.findall(r"(?s)```.*?```|`[^`]+`", page)]
    words = set(re.findall(r"\w+", " ".join(code)))
    missing = {name for name in public_names(module) if name.rpartition(".")[2] not in words}
    assert not missing - INTERNAL


class TwoDensities(amrflux.Setup):
    def initial_state(self, points):
        return {"dens": np.where(points.x < 0.5, 2.0, 0.25), "eint": 1.0}


def test_the_example_kernel_heats_only_the_dense_gas(tmp_path):
    page = (ROOT / "docs/kernels.md").read_text("utf-8")
    unit = tmp_path / "heating.py"
    unit.write_text(re.search(r"(?s)```python\n(# heating.py.*?)```", page)[1], "utf-8")
    options = {"nxb": 6, "nyb": 4, "nblockx": 4, "units": [str(unit)], "heating_rate": 3.0}
    still = amrflux.Simulation(TwoDensities, useHydro=False, dtmax=0.04, **options)
    still.evolve(0.1)
    state = still.snapshot()
    assert state["eint"] == pytest.approx(np.where(state["dens"] > 1, 1.3, 1.0), rel=1e-14)

    flowing = amrflux.Simulation(TwoDensities, heating_density=0.0, **options)  # chained
    before = flowing.history()
    flowing.evolve(0.1)
    gain = flowing.history()["energy"] - before["energy"]
    assert gain == pytest.approx(3.0 * 0.1 * before["mass"], rel=1e-2)
