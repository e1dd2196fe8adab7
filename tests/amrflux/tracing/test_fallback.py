"""Hooks that cannot be compiled, or not always, and those that try the contract hardest."""

import collections
import random

import numpy as np
import pytest

from amrflux import InputError, RunError, Unit
from tests.amrflux.tracing.harness import compare, function_of, started, verdicts

CALLS = 0
REFINED = {"nblockx": 4, "lrefine_max": 2, "refine_region_1": "2 0.0 0.2 0.1 0.4"}


def unit_with(hook, lines, **attributes):
    extra = {"after_step": ", dt", "add_sources": ", source"}.get(hook, "")
    return type("Mine", (Unit,), {hook: function_of(lines, "self, cells" + extra)} | attributes)


def test_a_branch_that_turns_untraceable_late():
    class Late(Unit):
        accounts = ("gain",)

        def add_sources(self, cells, source):
            source.energy += cells["dens"]
            cells.tally("gain", energy=cells.weight * cells.block_integrals(cells["dens"]))
            if self.simulation.steps > 2 and cells.weight:
                source.energy += np.asarray(cells["dens"])

    run = started("compiled", [Late])
    run.step(3)
    assert verdicts(run) == {"add_sources": ""}
    verdict = verdicts(compare([Late], 5)[0])["add_sources"]
    assert "test_fallback.py, line" in verdict and "np.asarray(cells" in verdict


def test_tallies_are_not_counted_twice_when_another_hook_fails():
    lines = 'cells.tally("gain", mass=cells.weight * cells.block_integrals(1.0))'
    counting = unit_with("add_sources", lines, accounts=("gain",))

    class Failing(Unit):
        def add_sources(self, cells, source):
            source.energy += np.asarray(cells["dens"]) if cells.weight else 0

    run, _ = compare([counting, Failing])
    assert run.history()["gain_mass"] == pytest.approx(run.time)


def test_a_failed_trace_leaves_no_mark_on_the_hooks_own_state():
    class Box:
        __slots__ = ("count",)

    def states(mode):
        global CALLS
        CALLS, seen, closed = 0, [], 0

        class Counting(Unit):
            shared = 0

            def prepare(self):
                self.count, self.array, self.box = 0, np.zeros(2), Box()
                self.pair, self.queue = ([], {}), collections.deque()

            def _helper(self):
                self._deeper()

            def _deeper(self):
                global CALLS
                CALLS += 1
                Counting.shared += 1

            def add_sources(self, cells, source):
                nonlocal closed
                closed += 1
                self.count += 1
                self.array += 1
                self.box.count = getattr(self.box, "count", 0) + 1
                self._helper()
                for holder in (seen, self.pair[0], self.queue):
                    holder.append(cells["dens"] * 2)

        run = started(mode, [Counting])
        run.step(2)
        unit = run.unit("counting")
        sums = [[float(a.sum()) for a in one] for one in (seen, unit.pair[0], unit.queue)]
        return CALLS, closed, unit.count, unit.shared, unit.box.count, list(unit.array), sums

    assert states("compiled") == states("numpy")


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_random_numbers_are_drawn_as_in_numpy(make):
    class Noise(Unit):
        def prepare(self):
            self.generator = make(1)

        def add_sources(self, cells, source):
            source.energy += self.generator.random() * cells["dens"]

    assert "random numbers" in verdicts(compare([Noise])[0])["add_sources"]


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ('self.last = cells["dens"] * 2; source.energy += self.last', "keeps an array"),
        ('source.energy += cells.memo("first", lambda: cells["dens"] * 0 + 1)', "`memo`"),
        ("cells.blocks()", "a kernel"),
        ('try: source.energy += np.array(cells["dens"])\nexcept BaseException: pass', "real array"),
        ('try: source.energy += cells["rho"]\nexcept Exception: source.energy += 1', ""),
        ('t = cells.memo("t", lambda: np.sin(cells.x)); source.energy += t * cells["dens"]', ""),
        ("source.energy += sum(v**2 for v in cells.vector())", ""),
        ("source.energy += np.linalg.norm(np.stack(cells.vector()), axis=0)", ""),
    ],
)
def test_sources(lines, reason):
    verdict = verdicts(compare([unit_with("add_sources", lines)], 2)[0])["add_sources"]
    assert reason in verdict and bool(reason) == bool(verdict)


def test_the_sides_of_faces():
    class Upwind(Unit):
        def add_fluxes(self, faces, flux):
            if faces.above.margin == 0:
                below, above = faces.sides()
                flux.energy += 0.01 * (below["eint"] - above["eint"])

    assert verdicts(compare([Upwind])[0]) == {"add_fluxes": ""}


@pytest.mark.parametrize(
    ("lines", "is_compiled"),
    [
        ("return 1e-3 / np.max(v) ** 0.7", True),
        ("dt = 1e-3 / v.max(); dt *= 0.5; return np.minimum(dt, 1e-3 * e.min())", True),
        ("return cells.diffusion_limit(v)", True),
        ('return 1e-3 / np.max(cells["velx"])', True),  # in some blocks, that is negative
        ("return 1e-3 / (np.max(v) + np.max(e))", False),
        ("return 1e-3 * np.max(v)", False),
        ("return 0.01 * cells.width(0) / np.max(v)", False),
        ("return 1e-3 * v / np.max(v)", False),
        ("return min(1e-3, 1e-3 / np.max(v))", False),
        ("return 1e-3 * np.min(e[v > 0])", False),
    ],
)
def test_extremes_in_a_limit(lines, is_compiled):
    unit = unit_with("max_timestep", f'v, e = cells["dens"], cells["eint"]\n{lines}')
    assert (verdicts(compare([unit], 2, **REFINED)[0])["max_timestep"] == "") == is_compiled


@pytest.mark.parametrize(
    ("lines", "is_compiled"),
    [
        ('old = c["eint"]; c["eint"] = 1.1 * old; c["dens"] = old', True),
        ('old = c["eint"]; c["eint"] *= 1.1; c["dens"] = old', True),
        ('c["velx"], c["vely"] = c["vely"], c["velx"]', True),
        ('old = c["pres"]; c["dens"] *= 1.1; c["velx"] = c["pres"] - old', True),
        ('c["temp"] *= 1.1; c["pres"] += 0.1; c["eint"][c["dens"] > 1] = 2', True),
        ('t = c["temp"]; t[t > 1] = 1; c["temp"] = t', True),
        ('c["dens"] = 2; c["velx"] = 0.01 * c.gradient("dens", 0)', True),
        ('c["velx"][..., 0] = 0; c["velx"] = 0.5 * c["velx"]', True),
        ('old = c["eint"][..., ::-1]; c["eint"] = 2; c["dens"] = old', False),
        ('old = c["same"]; c["dens"] *= 1.1; c["eint"] = old', True),
    ],
)
def test_after_step_sees_a_dict_of_arrays(lines, is_compiled):
    same = {"derived_fields": lambda self: {"same": lambda gas: gas["dens"]}}
    unit = unit_with("after_step", f"c = cells\n{lines}", **same)
    assert (verdicts(compare([unit], 2)[0])["after_step"] == "") == is_compiled


@pytest.mark.parametrize(
    ("hook", "lines"),
    [
        ("after_step", 'cells["temp"][cells["dens"] > 1] = 2'),
        ("after_step", 'cells["temp"][..., 1:] = 2'),
        ("after_step", 't = cells["pres"]; t *= 2'),
        ("after_step", 'old = cells["eint"]; cells["eint"] = 2; old *= 2'),
        ("after_step", 'cells["sound"] = 1'),
        ("after_step", 'cells["dens"] -= 1'),
        ("add_sources", 'source.energy = cells["dens"]'),
        ("add_sources", 'cells["dens"][...] = 1'),
        ("add_sources", 'source.energy += cells["dens"][..., 1:]'),
        ("add_sources", 'source.energy += np.log(cells["velx"])'),
        ("add_sources", 'with np.errstate(invalid="raise"): np.log(cells["velx"])'),
        ("max_timestep", 'return np.sqrt(cells["velx"])'),
        ("max_timestep", 'return 1 / np.max(np.sqrt(cells["velx"]))'),
    ],
)
def test_errors_are_the_same(hook, lines):
    errors = []
    for mode in ("compiled", "numpy"):
        kinds = (InputError, RunError, ValueError, FloatingPointError)
        with np.errstate(all="ignore"), pytest.raises(kinds) as caught:
            started(mode, [unit_with(hook, lines)]).step(2)
        errors.append((caught.type, str(caught.value)))
    assert errors[0] == errors[1]


def test_steps_that_go_bad_are_repeated_alike():
    class Harsh(Unit):
        accounts = ("loss",)

        def add_sources(self, cells, source):
            source.energy -= 0.1 * cells["dens"]
            cells.tally("loss", energy=cells.weight * cells.block_integrals(-0.1 * cells["dens"]))

        def after_step(self, cells, dt):
            cells["dens"] *= np.where((cells.x > 0.8) & (dt > 0.008), -1.0, 1.0)

    class Next(Unit):
        def after_step(self, cells, dt):
            cells["eint"] *= cells["dens"] ** 0.01

    run, _ = compare([Harsh, Next])
    assert run.history()["repeated_steps"] > 0 and not any(verdicts(run).values())
