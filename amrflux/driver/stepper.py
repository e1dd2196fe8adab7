"""One step of the whole mesh, global or subcycled, repeated more cautiously if it fails."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..errors import StepError
from ..kernels import DENS, ENER, MOM
from ..mesh.field import Field
from ..mesh.layout import Variables
from ..mesh.parameters import SIDES
from ..mesh.regrid import copy_blocks
from .finish import Findings
from .ledger import ANGULAR_MOMENTUM, ENERGY, MASS
from .stage import NOTHING, Stage

if TYPE_CHECKING:
    from .engine import Engine

_MOST_HALVINGS = 4
_MOST_MARKINGS = 12  # at one length of step
_OVERRUN = 1.25  # how far a level's stable step may fall below its step during a subcycle


class _Unphysical(Exception):
    def __init__(self, findings: Findings) -> None:
        self.findings = findings


class _TooLong(Exception):
    def __init__(self, factor: float) -> None:
        self.factor = factor


def combined(limits: list[float]) -> float:
    """The units' limits together. Their rates add in quadrature.

    The least limit alone is not safe where advection and diffusion are both near theirs.
    """
    if 0 in limits:
        return 0.0
    rate = math.hypot(*(1 / limit for limit in limits))
    return 1 / rate if rate else math.inf


class Stepper:
    """Takes a step. Where that leaves unphysical cells, it is taken again with first-order fluxes
    through their faces; if that is not enough, at half the length; and at last with floors."""

    def __init__(self, engine: "Engine") -> None:
        self._engine, self._lap = engine, engine.stopwatch
        self._fallback: Field | None = None
        self._last_resort = False
        self._saved = NOTHING

    def advance(self, dt: float) -> float:
        """Advance the state by `dt` or less, set the engine's limits, and return the step taken."""
        engine, self._fallback, self._last_resort = self._engine, None, False
        repeats = halvings = markings = 0
        first_fault = ""
        self._save()
        while True:
            try:
                self._attempt(dt)
                break
            except _TooLong as overrun:
                dt *= overrun.factor
                if repeats > 100:
                    self._undo()
                    raise StepError("the stable step keeps falling within a subcycle") from None
            except _Unphysical as failure:
                first_fault = first_fault or next(
                    filter(None, engine.ranks.gather(failure.findings.first_bad))
                )
                if self._last_resort:
                    self._undo()
                    raise StepError(
                        f"{first_fault}. First-order fluxes and a shorter step did not mend it; "
                        "floors (smlrho, smallp) can, unless the cause is a NaN."
                    ) from None
                markings += 1
                if not self._mark(failure.findings) or markings == _MOST_MARKINGS:
                    self._last_resort = halvings == _MOST_HALVINGS
                    dt, halvings, markings = dt * (1 if self._last_resort else 0.5), halvings + 1, 0
            repeats += 1
            self._undo()
        self._close_books(repeats)
        return dt

    def _save(self) -> None:
        """Keep the state, unless a failed step is sure to leave `now` as it is."""
        engine = self._engine
        self._saved = (
            engine.field.now[: len(engine.mesh.leaves)].copy() if engine.steps_in_place else NOTHING
        )

    def _undo(self) -> None:
        field = self._engine.field
        if len(self._saved):
            field.now[: len(self._saved)] = self._saved
        field.progress[:] = 0
        self._engine.registers.data[:] = 0

    def _attempt(self, dt: float) -> None:
        engine = self._engine
        engine.ledger.open(len(engine.mesh.leaves))
        for unit in engine.roster.having("begin_step"):
            unit.begin_step(dt)
            self._lap(unit.name)
        if engine.subcycling:
            self._subcycle(engine.mesh.coarsest, engine.time, dt)
            engine.limits = None
        else:
            self._global_step(dt)

    def _global_step(self, dt: float) -> None:
        engine, stage = self._engine, self._engine.stage(None)
        engine.restriction.run(engine.field, engine.mesh.coarsest)
        engine.sweep.run(stage, engine.time, dt, self._fallback)
        engine.registers.correct(engine.field, None)
        self._lap("flux correction")
        for unit in engine.roster.having("after_transport"):
            engine.field.swap()  # for that while, the transported state is the present one
            try:
                unit.after_transport(dt)
            finally:
                engine.field.swap()
            self._lap(unit.name)
        engine.limits = self._finish(stage, engine.time + dt, dt)
        engine.field.swap()

    def _subcycle(self, level: int, time: float, dt: float, again: bool = False) -> None:
        """Step a level, then the finer ones twice (Berger & Colella 1989).

        `again` says that this level has another step to take before the one above is corrected.
        """
        engine, field, stage = self._engine, self._engine.field, self._engine.stage(level)
        engine.restriction.run(field, max(level - 1, engine.mesh.coarsest))
        engine.sweep.run(stage, time, dt, self._fallback)
        limits = self._finish(stage, time + dt, dt)
        if level < engine.mesh.tree.depth:
            self._subcycle(level + 1, time, 0.5 * dt, again=True)
            field.progress[stage.slots] = 0.5
            self._subcycle(level + 1, time + 0.5 * dt, 0.5 * dt)
            field.progress[stage.slots] = 0
            engine.registers.correct(field, level)
            self._lap("flux correction")
            limits = self._finish(stage, time + dt, 0.0)
        if again and dt > _OVERRUN * (limit := combined(limits)):
            raise _TooLong(min(max(limit / dt, 0.1), 0.7))
        used, slots = np.array(field.variables.used_rows), stage.slots
        copy_blocks(len(slots), used, slots, field.next, NOTHING, slots, field.now)
        self._lap("transport")

    def _finish(self, stage: Stage, time: float, dt: float) -> list[float]:
        engine = self._engine
        findings = engine.finish.run(stage, engine.field.next, time, dt, self._last_resort)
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
        engine, ledger = self._engine, self._engine.ledger
        if self._fallback:
            marked = self._fallback.now[: len(engine.mesh.leaves), DENS].sum(axis=1)
            ledger.count("fallback_cells", slice(None), marked)
        if sides := engine.open_sides:
            slots, side_of, inflow = engine.registers.take_inflow()
            rows = {MASS: DENS, ANGULAR_MOMENTUM: MOM + engine.domain.azimuth, ENERGY: ENER}
            for side in sides:
                here = side_of == side
                for quantity, row in rows.items():
                    ledger.add(SIDES[side], slots[here], quantity, inflow[here, row])
        ledger.close(engine.ranks, repeats)
        self._fallback, self._saved = None, NOTHING
