"""What `Cells` gives to the hooks of several units."""

import numpy as np
import pytest

from amrflux import InputError, Simulation, Unit
from amrflux.kernels import DENS, SCALARS, threaded


class Slow(Unit):
    rate = 1.0

    def add_sources(self, cells, source):
        source.energy += cells.memo("rate", lambda: self.rate)


class Fast(Slow):
    rate = 10.0


class Other(Unit):
    def add_sources(self, cells, source):
        source.energy += cells.memo("rate", lambda: 100.0)


def test_units_do_not_share_memo_keys():
    run = Simulation("sod", units=[Slow, Fast, Other])
    before = run.history()["energy"]
    run.step()
    after = run.history()
    gain = after["energy"] - before - after["xl_energy"] - after["xr_energy"]
    assert gain / run.time == pytest.approx(111)


def test_a_total_is_not_tallied_once_for_each_block():
    class Wind(Unit):
        accounts = ("wind",)

        def add_sources(self, cells, source):
            cells.tally("wind", mass=cells.block_integrals(1.0).sum())

    with pytest.raises(InputError, match="one number for each block"):
        Simulation("sod", units=[Wind]).step()


def test_rows_of_scalars_and_fields():
    class Dyes(Unit):
        scalars, fields = ("red", "blue"), ("age",)

    cells = next(Simulation("sod", units=[Dyes]).cells())
    assert [cells.row(name) for name in ("dens", "blue", "age")] == [DENS, SCALARS + 1, SCALARS + 2]
    with pytest.raises(InputError, match="did you mean 'blue'"):
        cells.row("bleu")


def test_a_compiled_unit_may_limit_the_step_with_a_whole_number():
    class Limit(Unit):
        compiled = True

        def max_timestep(self, cells):
            return 1

    run = Simulation("sod", units=[Limit], useHydro=False)
    run.step()
    assert run.time == 1


def add_whole(self, cells, acceleration):
    acceleration += np.ones(1)


def add_momentum(self, cells, source):
    source.momentum -= np.ones(1)


def set_momentum(self, cells, source):
    source.momentum = [1.0]


@pytest.mark.parametrize(
    ("hook", "function", "message"),
    [
        ("add_acceleration", add_whole, "one component"),
        ("add_sources", add_momentum, "one component"),
        ("add_sources", set_momentum, "one component"),
        ("add_acceleration", lambda *_: [1.0], "return nothing"),
        ("add_fluxes", lambda *_: {"mass": 1.0}, "return nothing"),
        ("add_sources", lambda *_: 1.0, "return nothing"),
        ("after_step", lambda *_: {"pres": 1.0}, "return nothing"),
        ("mark_refinement", lambda *_: np.ones(999, bool), "fit shape"),
    ],
)
def test_a_hook_whose_work_would_be_lost_is_refused(hook, function, message):
    unit, levels = type("Lost", (Unit,), {hook: function}), 1 + (hook == "mark_refinement")
    with pytest.raises(InputError, match=message):
        Simulation("sod", units=[unit], lrefine_max=levels).step()


def test_a_hook_with_the_wrong_arguments_is_named():
    class Short(Unit):
        def add_sources(self, cells):
            pass

    with pytest.raises(InputError, match=r"add_sources\(self, cells, source\)"):
        Simulation("sod", units=[Short])


def test_other_codes_names_lead_to_ours():
    with pytest.raises(InputError, match="mean 'dens'"):
        next(Simulation("sod").cells())["rho"]


def test_a_parameter_of_a_unit_beside_the_setup_says_how_to_add_it(cli, tmp_path):
    assert cli("new", "setup", "mine")[0] == 0
    (tmp_path / "mine/glow").mkdir()
    (tmp_path / "mine/glow/unit.py").write_text(
        "from amrflux import *\nclass Glow(Unit):\n    glow_rate = Parameter(1.0, 'Rate')\n"
    )
    assert "units=+glow" in cli("check", "mine", "glow_rate=2")[1]
    assert "did you mean mine?" in cli("check", "mnie")[1]


def test_replayed_calls_give_the_bits_of_fresh_ones():
    class Fresh(Unit):
        compiled = True

        def add_acceleration(self, cells, acceleration):
            pass

    mesh = {"nxb": 8, "nyb": 8, "sim_tauStart": 0.1, "dtinit": 1e-4}
    runs = [Simulation("spreading_ring", units=units, **mesh) for units in ([], [Fresh])]
    for run in runs:
        run.step(6)
    assert runs[0].history() == runs[1].history()
    assert np.array_equal(*(run.snapshot()["velx"] for run in runs))


def test_a_steady_unit_cannot_read_the_time_and_its_subclass_is_not_steady():
    times = []

    class Clocked(Unit):
        compiled = steady = True

        def add_acceleration(self, cells, acceleration):
            times.append(cells.time)

    class Child(Clocked):
        pass

    with pytest.raises(InputError, match="steady"):
        Simulation("sod", units=[Clocked]).step()
    Simulation("sound_wave", units=[Child]).step(4)
    assert len(set(times)) == 5


class Timekeeper(Unit):
    """Notes each time and weight that it is given, and tallies the weight as mass."""

    compiled = steady = True
    accounts = ("clock",)

    def prepare(self):
        self.seen, self.calls = [], 0

    def _note(self, hook, cells):
        amounts, self.calls = np.empty(cells.count), self.calls + 1
        weight = np.empty(1)
        cells.each_time(lambda cells: self.seen.append((hook, cells.time, cells.weight)))
        cells.each_time(lambda cells: weight.fill(cells.weight))
        _spread(cells.count, weight, amounts)
        cells.each_time(lambda cells: cells.tally("clock", mass=amounts))

    def add_acceleration(self, cells, acceleration):
        self._note("add_acceleration", cells)

    def add_terms(self, cells, terms):
        self._note("add_terms", cells)

    def after_step(self, cells, dt):
        self._note("after_step", cells)


@threaded
def _spread(b, thread, number, amounts):
    amounts[b] = number[0]


@pytest.mark.parametrize("subcycle", [False, True])
def test_each_time_gives_a_replay_the_times_and_tallies_of_a_fresh_call(subcycle):
    mesh = {"lrefine_max": 3, "refine_var_1": "dens", "nrefs": 0, "subcycle": subcycle}
    kinds = (Timekeeper, type("Fresh", (Timekeeper,), {}))
    runs = [Simulation("sod", units=[kind], **mesh) for kind in kinds]
    for run in runs:
        run.step(8)
    steady, fresh = (next(u for u in r._engine.units if isinstance(u, Timekeeper)) for r in runs)
    assert steady.calls < 0.5 * fresh.calls
    assert steady.seen == fresh.seen
    assert runs[0].history()["clock_mass"] == runs[1].history()["clock_mass"] > 0


@pytest.mark.parametrize("is_steady", [False, True])
def test_each_time_cannot_call_kernels(is_steady):
    class Late(Unit):
        compiled, steady = True, is_steady

        def after_step(self, cells, dt):
            cells.each_time(lambda cells: _spread(cells.count, np.ones(1), np.ones(cells.count)))

    with pytest.raises(InputError, match="cannot call kernels"):
        Simulation("sod", units=[Late]).step()
