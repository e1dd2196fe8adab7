"""What is kept from an earlier version of the state is never stale."""

import numpy as np
import pytest

from amrflux import Simulation, Unit
from amrflux.derived import Derived

BLAST = {"nxb": 8, "nyb": 8, "nblockx": 4, "nblocky": 4, "lrefine_max": 3, "refine_var_1": "pres"}
RUNS = {
    "regrids": ("blast", BLAST),
    "subcycles": ("blast", BLAST | {"subcycle": True}),
    "floors": ("sod", {"sim_uLeft": -9, "sim_uRight": 9, "smlrho": 1e-3, "smallp": 1e-5}),
    "shifts": ("planet_disc", {"nxb": 8, "nyb": 8, "planet_feelsDisc": True}),
    "super-steps": ("steady_disc", {"useSTS": True}),
    "self-gravity": ("evrard", {"nblockx": 4, "lrefine_max": 3, "refine_jeans": 16}),
    "repeats": ("jet", {"sim_on": 0.002}),
}


@pytest.mark.parametrize("name", RUNS)
def test_one_version_has_one_state_and_one_set_of_limits(name, monkeypatch):
    setup, options = RUNS[name]
    run = Simulation(setup, **options)
    state, limits, seen, call = run._engine.state, run._engine.limits, {}, Derived.__call__

    def checked(derived):
        if derived in (state._restricted, limits.present):
            gas = state.context.bare.interior(state.field.now[: len(state.mesh.leaves)])
            gas = gas[:, : state.variables.nvar]
            assert np.array_equal(seen.setdefault(state.version, gas.copy()), gas)
        return call(derived)

    monkeypatch.setattr(Derived, "__call__", checked)
    for _ in range(18):
        run.step()
        assert limits.present() == limits.after(0.0)
    assert len(seen) >= 18


def test_a_limit_follows_what_a_unit_changes_after_a_step():
    class Brake(Unit):
        longest = 1e-3

        def max_timestep(self, cells):
            return self.longest

        def end_step(self, dt):
            self.longest = 1e-6

    run = Simulation("sod", units=[Brake])
    run.step(2)
    assert run.history()["dt"] == pytest.approx(1e-6, rel=1e-3)
