"""Slips that a unit's author may make. Each must work, or raise a clear error."""

import numpy as np
import pytest

import amrflux
from amrflux import InputError, Simulation, Unit, testing
from amrflux.kernels import EINT, lanes, primitives, threaded


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("source.ener += 1", r"did you mean \.energy"),
        ("source.momentun = 1", r"did you mean \.momentum"),
        ("source.dye += 1", r"\['dye'\]"),
    ],
)
def test_a_misspelt_term_is_named(line, hint):
    class Slip(Unit):
        scalars = ("dye",)

        def add_sources(self, cells, source):
            assert not hasattr(source, "other")
            exec(line)

    with pytest.raises(InputError, match=hint):
        Simulation("sod", units=[Slip]).step()


@threaded
def _heat(b, thread, blocks, amount):
    q = primitives(blocks, b)
    for i in lanes(blocks, 0):
        q[EINT, i] += amount


def heated_by(amount):
    class Heater(Unit):
        compiled = steady = True

        def after_step(self, cells, dt):
            _heat(cells.count, cells.blocks(), amount(dt))

    run = Simulation("sod", units=[Heater])
    run.step(3)
    return run.history()


def test_a_steady_unit_gets_each_real_step():
    row = heated_by(lambda dt: dt)
    (added,) = (row[name] for name in row if name.lower() == "heater_energy")
    assert added == pytest.approx(row["mass"] * row["time"], rel=1e-10)


@pytest.mark.parametrize(
    "amount", [lambda dt: 2 * dt, lambda dt: dt**2, np.expm1, lambda dt: np.float64(3) * dt]
)
def test_a_steady_unit_cannot_compute_with_the_step(amount):
    with pytest.raises(InputError, match="hand dt straight to a kernel"):
        heated_by(amount)


def test_a_unit_that_saves_nothing_sees_the_mesh_again_at_a_restart(tmp_path):
    class Heater(Unit):
        rate = 0.0

        def mesh_changed(self):
            self.rate = 1 / self.simulation.integrate(lambda cells: cells.x < 0.3)

        def add_sources(self, cells, source):
            source.energy += self.rate * (cells.x < 0.3)

    given = {"units": [Heater], "quiet": True}
    half = amrflux.run("sod", output=tmp_path, nend=10, **given)
    history = amrflux.restart(half, nend=20, **given).history
    assert history["energy"][-1] - history["energy"][0] == pytest.approx(history["time"][-1])


class Drifter(Unit):
    """It never touches the gas."""

    place = 0.0

    def end_step(self, dt):
        self.place += dt

    def save_state(self):
        return {"place": self.place}

    def load_state(self, state):
        self.place = float(state["place"])


class Forgetful(Drifter):
    def load_state(self, state):
        pass


def test_the_restart_check_covers_a_unit_that_does_not_act():
    testing.check_restart(Drifter, ndim=1)
    for units in (Forgetful, [Forgetful, "conduction"]):
        with pytest.raises(AssertionError, match=r"saved state \w+\.place differs"):
            testing.check_restart(units, ndim=1)
