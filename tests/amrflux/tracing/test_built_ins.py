"""What comes with amrflux, and what it does with users' functions, stays in the chain."""

import numpy as np
import pytest

from amrflux import InputError, Setup, Unit, run
from amrflux.tracing.tracer import SWITCH
from tests.amrflux.densities.examples import Dust

from .harness import Ripples, compare, started, verdicts


class Eddies(Ripples):
    units = (*Setup.units, "viscosity_flux")

    def prepare(self):
        self.simulation.unit("viscosity").law = self._law

    def _law(self, cells):
        return 1e-3 * np.sqrt((cells.strain() ** 2).sum(axis=(0, 1)))


class Warm(Eddies):
    def _law(self, cells):
        return 1e-2 * cells["temp"] ** 1.5


class Swinging(Ripples):
    units = (*Setup.units, "gravity")

    def prepare(self):
        self.simulation.unit("gravity").add_potential(self._potential, steady=False)

    def _potential(self, points, time):
        return 0.1 * np.sin(2 * np.pi * points.x + time) * np.cos(2 * np.pi * points.y)


class Whirls(Ripples):
    def mark_refinement(self, cells):
        return abs(cells.curl()[2]) > 1.5


class Sliding(Ripples):
    units = (*Setup.units, "viscosity_flux")

    def wall_velocity(self, guards):
        return {"velx": 0.2 * guards.outward * np.cos(guards.time + guards.wall.x)}


def sides(kind, *names):
    return {f"{side}_boundary_type": kind for side in names or ("xl", "xr", "yl", "yr")}


FALLING = {"gconst": -1.0, "gdirec": "y", **sides("hydrostatic", "yl", "yr")}
CASES = {
    "inflow": (Ripples, [], sides("inflow"), {"inflow"}),
    "no-slip": (Sliding, [], sides("noslip", "yl", "yr") | {"diff_visc_nu": 0.01}, {"noslip"}),
    "hydrostatic": (Ripples, ["gravity"], FALLING, {"hydrostatic"}),
    "conduction": (Ripples, ["conduction"], {"cond_exponent": 2.5}, {"add_fluxes", "max_timestep"}),
    "a law of the gas": (Warm, [], {}, {"add_terms", "max_timestep"}),
    "a law of the strain": (Eddies, [], {}, {"add_terms", "max_timestep"}),
    "a changing potential": (Swinging, [], {}, {"add_acceleration", "max_timestep"}),
    "marks": (Whirls, [], {"lrefine_max": 2, "refine_var_1": "temp"}, {"mark_refinement", "temp"}),
    "dust": (Ripples, [Dust], {}, {"add_terms", "add_sources", "max_timestep"}),
}


@pytest.mark.parametrize(("setup", "units", "parameters", "hooks"), CASES.values(), ids=CASES)
def test_compiled_with_numpys_bits(setup, units, parameters, hooks):
    compiled, _ = compare(units, setup=setup, **parameters)
    assert verdicts(compiled) == dict.fromkeys(hooks, "")


def test_an_isothermal_hydrostatic_side():
    options = {"eos_type": "isothermal", "nblocky": 4}
    compiled, _ = compare([], setup="hydrostatic_atmosphere", **options)
    assert set(verdicts(compiled).values()) == {""}


class Decaying(Unit):
    def add_sources(self, cells, source):
        source.energy -= 300 * (cells.x > 0.7) * cells["dens"] * cells["eint"]


class Bursting(Unit):
    def add_sources(self, cells, source):
        source.energy += 1e6 * (cells.x < 0.2) * (cells.time > 0.004)


class Steepening(Unit):
    def add_sources(self, cells, source):
        source.momentum[0] -= 1e3 * cells.gradient("dens", 0) * np.sin(3e3 * cells.time)


@pytest.mark.parametrize("unit", [Decaying, Bursting, Steepening])
def test_looking_ahead_shortens_the_same_steps(unit):
    compiled, _ = compare([unit], steps=4, tmax=10.0)
    free = started("compiled", [], tmax=10.0)
    free.step(4)
    assert compiled.time < 0.5 * free.time
    assert set(compiled._engine.executor.space.tracer.verdicts().values()) == {""}


class Watched(Unit):
    """Its loop has so many `turns`, and gains `growth` more at each step."""

    turns, growth = 1, 0

    def prepare(self):
        self.traced = []

    def begin_step(self, dt):
        self.traced.append(False)
        self.turns += self.growth

    def after_step(self, cells, dt):
        self.traced[-1] = type(cells["velx"]) is not np.ndarray
        for turn in range(self.turns):
            cells["velx"] += dt * (turn + cells["dens"])


def traced_steps(unit, blocks, steps):
    simulation = started("auto", [unit], nxb=32, nyb=32, nblockx=blocks, nblocky=blocks)
    simulation.step(steps)
    return simulation.unit(unit.__name__.lower()).traced[-steps:]


def test_by_default_a_hook_is_traced_only_where_that_pays():
    class Picky(Watched):
        def after_step(self, cells, dt):
            super().after_step(cells, dt)
            hot = cells["eint"] > 1e9
            picked = cells["eint"][hot]
            for _ in range(40):
                picked = np.log(picked)
            cells["eint"][hot] = picked

    assert traced_steps(Watched, 2, 2) == [False] * 2
    assert traced_steps(Watched, 10, 2) == [True] * 2
    assert traced_steps(Picky, 10, 2) == [False] * 2


def test_a_formula_that_keeps_changing_is_left_to_numpy():
    class Growing(Watched):
        growth = 1

    traced = traced_steps(Growing, 10, 9)
    assert traced[0] and not any(traced[-2:])


def test_the_summary_names_a_hook_that_falls_back_late(tmp_path, monkeypatch):
    class Late(Unit):
        def after_step(self, cells, dt):
            if self.simulation.steps > 1:
                np.asarray(cells["dens"])

    monkeypatch.setenv(SWITCH, "compiled")
    result = run(Ripples, units=[Late], nend=3, output=tmp_path)
    assert list(result.summary["uncompiled_hooks"]) == ["after_step of late"]


def test_a_wrong_switch_is_named():
    with pytest.raises(InputError, match=f"{SWITCH} must be auto, compiled or numpy"):
        started("fast", [])


def test_a_unit_is_charged_for_looking_ahead():
    class Slow(Unit):
        def add_sources(self, cells, source):
            if not cells.weight:  # in a trial, or in the predictor
                clock[0] += 1

    clock = [0.0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("amrflux.accounting.stopwatch.perf_counter", lambda: clock[0])
        simulation = started("numpy", [Slow])
        simulation.step(3)
    assert simulation._engine.stopwatch.seconds["slow"] == clock[0] == 6


UNIT = """
import numpy as np
from amrflux import Unit

class Mixed(Unit):
    def add_fluxes(self, faces, flux):
        flux.energy -= 1e-3 * faces.normal_gradient("temp")

    def add_sources(self, cells, source):
        source.energy += np.asarray(cells["dens"])

    def after_step(self, cells, dt):
        cells["velx"] *= np.exp(-dt)
"""


def test_check_names_each_hook_and_the_line_in_the_way(cli, tmp_path, monkeypatch):
    (tmp_path / "mixed.py").write_text(UNIT)
    monkeypatch.delenv(SWITCH, raising=False)
    status, text = cli("check", "sod", "units=+./mixed.py", "xl_boundary_type=inflow")
    assert status == 0
    assert "add_sources of mixed: numpy (mixed.py, line 10: " in text
    assert 'source.energy += np.asarray(cells["dens"])' in text
    assert "add_fluxes of mixed: numpy (it shares a pass over the mesh with add_sources" in text
    assert "after_step of mixed: numpy (it can be compiled, but would be slower below about" in text
    assert "the inflow boundary at xl: numpy" in text
    _, text = cli("check", "blast", "units=+./mixed.py")
    assert "after_step of mixed: compiled" in text
    monkeypatch.setenv(SWITCH, "numpy")
    _, text = cli("check", "sod", "units=+./mixed.py")
    assert f"after_step of mixed: numpy ({SWITCH} says so)" in text
