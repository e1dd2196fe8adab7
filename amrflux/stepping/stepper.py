"""One step of the whole mesh, global or subcycled, repeated more cautiously if it fails."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..accounting.budget import quantity_rows
from ..errors import StepError
from ..execution.blocks import BlockSet
from ..execution.workspace import NOTHING
from ..kernels import DENS
from ..kernels._scratch import aligned
from ..mesh.amr.regrid import copy_blocks
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats
from ..mesh.geometry.layout import Variables
from ..mesh.parameters import SIDES
from .foresight import Foresight
from .limits import TooLong, combined
from .step_end import Findings

if TYPE_CHECKING:
    from ..driver.engine import Engine

_MOST_HALVINGS = 4  # not counting those of a step that is a large part of the run
_LARGE_PART = 1 / 256
_MOST_MARKINGS = 12  # at one length of step
_MOST_REPEATS = 100
_FAR_TOO_LONG = 2.5  # a step over the limit that its result gives
_SUDDEN, _AFTER_SUDDEN = 0.1, 0.3  # a fall of the limit in a step; the part of it then allowed
_OVERRUN = 1.25  # how far a level's stable step may fall below its step during a subcycle


class _Unphysical(Exception):
    def __init__(self, findings: Findings) -> None:
        self.findings = findings


class Stepper:
    """Takes a step, and takes it again if its result shows that it was far too long.

    Where it leaves unphysical cells, it is taken again with first-order fluxes through their
    faces; if that is not enough, at half the length; and at last with floors.
    """

    def __init__(self, engine: "Engine") -> None:
        self._engine, self._lap = engine, engine.stopwatch
        self._fallback: Field | None = None
        self._last_resort = self._stepping = False
        self._lags = bool(engine.registry.having("after_step"))
        self._foresight = Foresight(engine)
        self._saved = NOTHING
        self._limits: list[float] = []  # at the start of the step
        self._used = np.array(engine.physics.variables.used_rows)
        self._super = [unit in engine.supersteps.units for unit in engine.finish.limiters]

    def stretched(self, limits: list[float], steps: int = 1) -> list[float]:
        """A level's limits, as limits on a step of the whole mesh in which it takes `steps`."""
        factors = (self._engine.supersteps.stretch if flag else steps for flag in self._super)
        return [limit * factor for limit, factor in zip(limits, factors, strict=True)]

    @property
    def before(self) -> Floats | None:
        """The conserved variables at the start of the step that is being taken, if one is."""
        if not self._stepping:
            return None
        return self._saved if self._engine.steps_in_place else self._engine.field.now

    def advance(self, dt: float) -> float:
        """Advance the state by `dt` or less, set the engine's limits, and return the step taken."""
        engine, self._fallback, self._last_resort = self._engine, None, False
        self._limits, self._stepping = engine.clock.limits(), True
        self._save()
        try:
            dt, repeats = self._insist(dt)
        except BaseException:  # such as an interrupt, after which a notebook goes on
            self._undo()
            raise
        finally:
            self._stepping, engine.motion.middle = False, None
        self._close_books(repeats)
        return dt

    def _insist(self, dt: float) -> tuple[float, int]:
        """Attempt the step until it succeeds. Returns its length and the number of repeats."""
        engine, clock = self._engine, self._engine.clock
        repeats = halvings = markings = trials = 0
        first_fault, unhalved = "", 0.0
        while True:
            dt = self._begin(dt, repeats > 0)
            try:
                self._attempt(dt)
                break
            except TooLong as overrun:
                clock.note_overrun(dt)
                trials += not clock.steps  # to find the first step is not to repeat one
                dt, self._fallback, markings = dt * overrun.factor, None, 0
                if repeats > _MOST_REPEATS or engine.time + dt == engine.time:
                    raise StepError("the stable step keeps falling within a step") from None
            except _Unphysical as failure:
                first_fault = first_fault or engine.ranks.first_fault(failure.findings.first_bad)
                if self._last_resort:
                    raise StepError(
                        f"{first_fault}. First-order fluxes and a shorter step did not mend it; "
                        "floors (smlrho, smallp) can, unless the cause is a NaN."
                    ) from None
                markings += 1
                if not self._mark(failure.findings) or markings == _MOST_MARKINGS:
                    self._last_resort = halvings == _MOST_HALVINGS
                    unhalved, markings = max(unhalved, dt), 0
                    halvings += dt <= _LARGE_PART * clock.span
                    dt *= 1 if self._last_resort else 0.5
            repeats += 1
            self._undo()
        if self._last_resort:  # shorter steps did not help, so the next need not be short
            clock.note_landing(unhalved)
        elif unhalved:
            clock.note_failure(2 * dt)
        return dt, repeats - trials

    def _begin(self, dt: float, is_repeat: bool) -> float:
        """Tell the units of the step, and shorten it to suit the sources and the boundaries."""
        engine = self._engine
        self._announce(dt)
        shorter, lands = self._foresight.shorten(dt, is_repeat)
        if shorter == dt:
            return dt
        if lands:
            engine.clock.note_landing(dt)
        else:
            engine.clock.note_forcing(shorter)
        self._announce(shorter)
        return shorter

    def _announce(self, dt: float) -> None:
        engine = self._engine
        engine.budget.open()
        engine.motion.middle = engine.time + 0.5 * dt
        for unit in engine.registry.having("begin_step"):
            unit.begin_step(dt)
            self._lap(unit.name)

    def _save(self) -> None:
        """Keep the state, unless a failed step is sure to leave `now` as it is."""
        engine, now = self._engine, self._engine.field.now
        if engine.steps_in_place:
            if len(self._saved) < len(engine.mesh.leaves):
                self._saved = aligned(*now.shape)
            self._copy(engine.stage(None), now, self._saved)

    def _copy(self, stage: BlockSet, source: Floats, target: Floats) -> None:
        copy_blocks(len(stage.slots), self._used, stage.slots, source, NOTHING, stage.slots, target)
        self._lap("transport")

    def _undo(self) -> None:
        field = self._engine.field
        if self._engine.steps_in_place:
            self._copy(self._engine.stage(None), self._saved, field.now)
        self._engine.stage(None).abandon()
        field.progress[:] = 0
        self._engine.registers.data[:] = 0

    def _attempt(self, dt: float) -> None:
        """The step, between halves of the orbital shift and of the super-step."""
        engine, motion, half = self._engine, self._engine.motion, 0.5 * dt
        engine.sweep.plan(dt, self._limits)
        engine.supersteps.open()
        motion.shift(half)
        self._super_step(engine.time, half)
        engine.bounds.begin(engine.all_leaves, engine.field)
        if engine.subcycling:
            self._subcycle(engine.mesh.coarsest, engine.time, dt)
            self._bound(engine.stage(None), engine.field.now)
        else:
            limits = self._global_step(dt)
        self._super_step(engine.time + half, half)
        motion.shift(half)
        if motion.advects and engine.physics.variables.has_energy:
            self._mend(engine.time + dt)
        motion.middle = None
        if engine.steps_in_place:
            limits = engine.clock.survey_after(dt)
        self._judge(dt, combined(limits))
        if not engine.steps_in_place:
            engine.field.swap()
        engine.limits = limits

    def _judge(self, dt: float, limit: float) -> None:
        """Refuse a step that is far longer than its result allows.

        The speed that a steady force gives grows as the step, so the geometric mean of the two is
        about right. What `after_step` does reaches the flow a step late, so a sudden change needs
        a step well within the new limit. The first step is held closer: a jump in the initial
        state makes waves faster than any in it, and an error there stays for the whole run.
        """
        aim, allowed = limit, (_FAR_TOO_LONG if self._engine.clock.steps else _OVERRUN) * limit
        if self._lags and limit < _SUDDEN * combined(self._limits):
            aim = allowed = _AFTER_SUDDEN * limit
        if dt > allowed and self._engine.clock.may_shorten(dt, limit):
            raise TooLong(min(max(math.sqrt(aim / dt), 0.01), 0.5))

    def _super_step(self, time: float, dt: float) -> None:
        engine = self._engine
        if engine.supersteps.units:
            found = engine.ranks.minimum(engine.finish.survey(engine.stage(None), time).limits)
            limit = combined([x for x, flag in zip(found, self._super, strict=True) if flag])
            if 2 * dt > _OVERRUN * engine.supersteps.stretch * limit:
                raise TooLong(0.5)
            engine.supersteps.run(time, dt, limit)
            self._mend(time + dt)

    def _mend(self, time: float) -> None:
        """Check the present state, and reconcile its energies."""
        self._finish(self._engine.stage(None), time, 0.0, False, self._engine.field.now)

    def _global_step(self, dt: float) -> list[float]:
        """Returns the limits on the next step. Unless steps are in place, `now` is left alone."""
        engine, stage = self._engine, self._engine.stage(None)
        if not engine.for_guards.is_current:
            engine.for_guards.run(engine.field, engine.mesh.coarsest)
        engine.for_guards.is_current = False
        solvers = engine.registry.having("after_transport")
        at_once = engine.finish.compiled and not (solvers or engine.registers.any_jump)
        at_once &= not engine.bounds.any
        engine.sweep.run(stage, engine.time, dt, self._fallback, waits=at_once)
        if engine.registers.any_jump:
            engine.registers.correct(engine.field, None)
            self._lap("flux correction")
        self._bound(stage, engine.field.next)
        for unit in solvers:
            engine.field.swap()  # for that while, the transported state is the present one
            try:
                unit.after_transport(dt)
            finally:
                engine.field.swap()
            self._lap(unit.name)
        limits = self._finish(stage, engine.time + dt, dt, not engine.steps_in_place)
        if engine.steps_in_place:
            engine.field.swap()
        return limits

    def _subcycle(self, level: int, time: float, dt: float, again: bool = False) -> None:
        """Step a level, then the finer ones twice (Berger & Colella 1989).

        `again` says that this level has another step to take before the one above is corrected.
        """
        engine, field, stage = self._engine, self._engine.field, self._engine.stage(level)
        engine.restriction.run(field, max(level - 1, engine.mesh.coarsest))
        engine.sweep.run(stage, time, dt, self._fallback)
        self._bound(stage, field.next)
        with engine.bounds.allowing_for_hooks(stage.batch, field.next):
            limits = self._finish(stage, time + dt, dt, again and level == engine.mesh.tree.depth)
        if level < engine.mesh.tree.depth:
            self._subcycle(level + 1, time, 0.5 * dt, again=True)
            field.progress[stage.slots] = 0.5
            self._subcycle(level + 1, time + 0.5 * dt, 0.5 * dt)
            field.progress[stage.slots] = 0
            engine.registers.correct(field, level)
            self._lap("flux correction")
            self._bound(stage, field.next)
            limits = self._finish(stage, time + dt, 0.0, again)
        if again and dt > _OVERRUN * (limit := combined(self.stretched(limits))) > 0:
            raise TooLong(min(max(limit / dt, 0.1), 0.7))
        self._copy(stage, field.next, field.now)

    def _bound(self, stage: BlockSet, pool: Floats) -> None:
        if self._engine.bounds.any:
            self._engine.bounds.restore(stage.batch, pool, stage is self._engine.stage(None))
            self._lap("transport")

    def _finish(
        self, stage: BlockSet, time: float, dt: float, limit: bool, pool: Floats | None = None
    ) -> list[float]:
        engine = self._engine
        pool = engine.field.next if pool is None else pool
        findings = engine.finish.run(stage, pool, time, dt, self._last_resort, limit)
        *limits, sound = engine.ranks.minimum([*findings.limits, not findings.bad])
        self._lap("waiting")
        if not sound:
            raise _Unphysical(findings)
        return limits

    def _mark(self, findings: Findings) -> bool:
        """Ask for first order around the bad cells. Returns whether any of them is new."""
        engine = self._engine
        marks = self._fallback = self._fallback or Field(engine.mesh, Variables())
        is_new = False
        for slots, flags in findings.bad:
            is_new |= bool((flags > marks.now[slots, DENS]).any())
            marks.now[slots, DENS] = np.maximum(marks.now[slots, DENS], flags)
        engine.restriction.run(marks, engine.mesh.coarsest)
        return any(engine.ranks.gather(is_new))

    def _close_books(self, repeats: int) -> None:
        engine, budget = self._engine, self._engine.budget
        if self._fallback:
            marked = self._fallback.now[: len(engine.mesh.leaves), DENS].sum(axis=1)
            budget.count("fallback_cells", marked)
        if sides := engine.open_sides:
            side_of, inflow = engine.registers.take_inflow()
            rows = quantity_rows(engine.domain)
            for side in sides:
                here = side_of == side
                for quantity, row in rows.items():
                    budget.add(SIDES[side], quantity, inflow[here, row])
        budget.last_step = budget.close(engine.ranks, repeats)
        self._fallback = None
