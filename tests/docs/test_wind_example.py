"""The manual's example of a tallied source takes gas away, and leaves the rest as it was."""

import re

import numpy as np
import pytest

from amrflux import Setup, Simulation
from tests.conftest import ROOT


def test_the_wind_changes_only_the_density():
    text = (ROOT / "docs" / "units.md").read_text()
    exec(re.search(r'```python\n(accounts = \("wind",\).*?)```', text, re.DOTALL)[1], parts := {})

    class Wind(Setup):
        scalars, loss = ("dye",), 1.0
        accounts, add_sources = parts["accounts"], parts["add_sources"]

        def initial_state(self, points):
            return {"dens": 1.0, "eint": 1.5, "velx": 0.1, "dye": 0.7}

    run = Simulation(Wind, ndim=1)
    start = run.history()
    run.evolve(1.0)
    state, end = run.snapshot(), run.history()
    assert state["dens"] == pytest.approx(np.exp(-1), rel=1e-3)
    for name, value in (("eint", 1.5), ("velx", 0.1), ("dye", 0.7)):
        assert state[name] == pytest.approx(value, rel=1e-12)
    for name in ("mass", "energy"):
        assert end[name] - start[name] == pytest.approx(end[f"wind_{name}"], rel=1e-12)
