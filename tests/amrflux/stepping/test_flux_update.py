"""The short cuts of a sweep: one pass for weak diffusion, unused terms, and chains that wait."""

from unittest import mock

import numpy as np
import pytest

import amrflux
from amrflux import InputError, Simulation, Unit
from amrflux.kernels import DENS, ENER, lanes, rows, threaded
from tests.verification.meshes import column, evolved

ALLOWED = {"diff_onePassBelow": 0.03}


def passes(run):
    """How often the viscous stress is evaluated in the next step."""
    viscosity, margins = run.unit("viscosity"), []
    add_terms = viscosity.add_terms
    viscosity.add_terms = lambda cells, t: margins.append(cells.margin) or add_terms(cells, t)
    run.step()
    return len(margins)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"diff_visc_nu": 5e-5} | ALLOWED, 1),
        ({"diff_visc_nu": 2e-4} | ALLOWED, 2),
        ({"diff_visc_nu": 5e-5}, 2),
        ({"diff_visc_nu": 5e-5, "useHydro": False, "dtmax": 1e-3} | ALLOWED, 2),
    ],
)
def test_only_weak_diffusion_takes_one_pass_and_only_if_allowed(given, expected):
    assert passes(Simulation("shear_wave", **given)) == expected


def test_one_pass_keeps_a_moving_wave_in_phase_and_decays_it_as_two_do():
    """Were the solver shown half of the viscous change, or none, the wave would lag."""
    given = {"ndim": 1, "nxb": 64, "nblockx": 2, "sim_flow": 3.0, "diff_visc_nu": 3e-4, "tmax": 4}
    assert passes(Simulation("shear_wave", **given, **ALLOWED)) == 1

    def mode(**more):
        run = evolved(Simulation("shear_wave", **given | more))
        return np.fft.rfft(column(run, "vely"))[1]

    decay = given["diff_visc_nu"] * (2 * np.pi) ** 2 * given["tmax"]
    inviscid = mode(diff_visc_nu=1e-300)
    for below in (0.03, 0):
        # Half of the change would give an imaginary part of 0.015.
        assert np.log(inviscid / mode(diff_onePassBelow=below)) / decay == pytest.approx(
            1, abs=1e-3
        )


@pytest.mark.parametrize("eos", [{}, {"eos_type": "radiation", "eos_radiationConstant": 0.1}])
def test_one_pass_heats_the_gas_as_two_do_but_half_a_step_early(eos):
    """The heat makes sound, whose pressure shows when it was released."""

    def gap(roots):
        given = {"ndim": 1, "nxb": 64, "nblockx": roots, "diff_visc_nu": 5e-5, "eos_type": "gamma"}
        runs = [Simulation("shear_wave", **given | eos | more) for more in (ALLOWED, {})]
        start = column(runs[0], "pres")
        one, two = (column(evolved(run), "pres") - start for run in runs)
        return np.abs(one - two).max() / np.abs(two).max(), 1 / runs[0].steps

    for part, step in map(gap, (2, 4)):
        assert 0.5 * step < part < 1.5 * step


@threaded
def add_source(b, thread, blocks, margin, row, terms):
    source = rows(terms, b) + blocks.ndim * blocks.nvar
    for i in lanes(blocks, margin):
        source[row, i] += 1.0


class Heater(Unit):
    compiled, adds_only, row = True, ("energy_source",), ENER

    def add_terms(self, cells, terms):
        add_source(cells.count, cells.blocks(), cells.margin, self.row, terms)


class Spring(Heater):
    row = DENS


@pytest.mark.parametrize(("unit", "total"), [(Heater, "energy"), (Spring, "mass")])
def test_a_promise_holds_for_its_class_alone(unit, total):
    run = Simulation("shear_wave", eos_type="gamma", units=[unit])
    before = run.history()[total]
    run.step(3)
    assert run.history()[total] - before == pytest.approx(run.time, rel=1e-12)


@pytest.mark.parametrize(
    ("promise", "message"), [("energy_source", "has added to mass_source"), ("heat", "choose from")]
)
def test_a_false_promise_is_an_error(promise, message):
    class Liar(Spring):
        adds_only = (promise,)

    with pytest.raises(InputError, match=message):
        Simulation("sod", units=[Liar]).step()


def test_a_promise_that_is_broken_late_is_found_by_the_end(tmp_path):
    class Late(Heater):
        adds_only = ("energy_source",)

        def add_terms(self, cells, terms):
            self.row = DENS if self.simulation.steps > 4 else ENER
            super().add_terms(cells, terms)

    with pytest.raises(InputError, match="mass_source"):
        amrflux.run("sod", None, tmp_path, quiet=True, units=[Late], nend=7)


@threaded
def pull(b, thread, blocks, margin, strength, acceleration):
    for i in lanes(blocks, margin):
        rows(acceleration, b)[0, i] += strength[0]


def test_a_hook_may_use_one_array_for_each_of_its_calls():
    class Ramp(Unit):
        compiled, strength = True, np.zeros(1)

        def add_acceleration(self, cells, acceleration):
            self.strength[0] = cells.time
            pull(cells.count, cells.blocks(), cells.margin, self.strength, acceleration.array)

    run = evolved(Simulation("shear_wave", ndim=1, sim_amplitude=0.0, units=[Ramp]))
    assert column(run, "velx") == pytest.approx(0.5 * run.time**2, rel=1e-12)


def test_a_sweep_that_waited_for_an_interrupted_finish_is_dropped():
    def history(interrupted):
        run = Simulation("sod", sim_uLeft=0.5)
        if interrupted:
            breaking = mock.patch.object(
                run._engine.regridder.end, "run", side_effect=KeyboardInterrupt
            )
            with breaking, pytest.raises(KeyboardInterrupt):
                run.step()
        run._engine.limits.explicit(run.time)  # a chain with no flux update of its own
        run.step(2)
        return run.history()

    assert history(True) == history(False)
