"""Whole runs with random hooks give the same bits compiled as in numpy."""

import numpy as np
import pytest

import amrflux
from amrflux.tracing import positions
from amrflux.tracing.tracer import SWITCH
from tests.amrflux.running.cases import EVERY_STEP, checkpoint, differing
from tests.amrflux.tracing import hooks
from tests.amrflux.tracing.harness import SMALL, Ripples
from tests.amrflux.tracing.hooks import HOOKS, MESHES, check, random_unit


def require_compiled(found, mesh, own_gas=False):
    if mesh == "subcycled":  # the guards of after_step are found in numpy
        found = found | {hook: "" for hook, verdict in found.items() if _lags(verdict)}
    assert found == dict.fromkeys(HOOKS | ({"fill"} if own_gas else set()), "")


def _lags(verdict):
    return "with subcycling" in verdict or "with after_step" in verdict


@pytest.mark.parametrize(("seed", "mesh"), list(enumerate(["line", "plane", "subcycled", "polar"])))
def test_meshes(seed, mesh, monkeypatch):
    monkeypatch.setattr(positions, "LEAST_CELLS", seed // 2 * 10**9)
    require_compiled(check(seed, mesh), mesh)


def test_two_threads_and_an_equation_of_state():
    require_compiled(check(1, "plane", own_gas=True, threads=2), "plane", own_gas=True)


@pytest.mark.slow
@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("seed", range(10, 16))
def test_many(seed, mesh, monkeypatch):
    monkeypatch.setattr(positions, "LEAST_CELLS", seed % 2 * 10**9)
    own_gas = seed % 3 == 0
    require_compiled(check(f"{seed}{mesh}", mesh, own_gas, threads=1 + seed // 14), mesh, own_gas)


def test_a_mesh_that_numpy_takes_in_several_batches():
    require_compiled(check(1, "plane", steps=1, nxb=98, nyb=98, nblockx=3, nblocky=4), "plane")


def test_a_compiled_restart_goes_on_as_numpy_did(tmp_path, monkeypatch):
    units, options = [random_unit(1)], {"threads": 1, "quiet": True}
    parameters = SMALL | MESHES["plane"] | EVERY_STEP | {"nend": 4}
    with np.errstate(all="ignore"):
        monkeypatch.setenv(SWITCH, "numpy")
        amrflux.run(Ripples, output=tmp_path / "a", units=units, **options, **parameters)
        monkeypatch.setenv(SWITCH, "compiled")
        start = checkpoint(tmp_path / "a", 2)
        amrflux.restart(start, tmp_path / "b", units=units, setup=Ripples, **options)
    assert checkpoint(tmp_path / "b", 4) and not differing(tmp_path / "b", tmp_path / "a")


@pytest.mark.slow
@pytest.mark.ci
def test_two_ranks(python):
    python.output(hooks.__file__, "plane", "refined", ranks=2, AMRFLUX_SPECIALISE="never")
