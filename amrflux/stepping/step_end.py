"""The last part of a step: forces, checks, floors, after-step hooks and the next step's limit."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.unit import Unit
from ..errors import InputError
from ..execution.blocks import BlockSet, Job, WorkBatch
from ..execution.workspace import NOTHING
from ..kernels._scratch import aligned
from ..loading.registry import call_in_place
from ..mesh.geometry.domain import Floats, Ints
from ..update.floors import Floors
from ..update.settle import BAD_CELLS, ENERGY_ADDED, settle, store_changes

if TYPE_CHECKING:
    from ..driver.engine import Engine


@dataclass
class Findings:
    """What one rank learns from finishing some leaves."""

    limits: list[float]  # on the step, for each unit that has one
    bad: list[tuple[Ints, Floats]] = field(default_factory=list)  # slots, and their flagged cells
    first_bad: str = ""  # what and where


class Finish:
    """Kernels may be chained, so what they report is read only when all the batches are done."""

    def __init__(self, engine: "Engine") -> None:
        self._engine, self._lap, registry = engine, engine.stopwatch, engine.registry
        self._switch = engine.physics_parameters.eintSwitch
        self._floors = Floors(engine.physics_parameters, engine.physics, engine.budget)
        self.limiters, self._hooks = registry.having("max_timestep"), registry.having("after_step")
        self._spins = engine.domain.curved and registry.solver is not None
        involved = registry.having("max_timestep", "after_step", "add_acceleration")
        self.compiled = registry.compiled(involved) and not self._floors.are_set
        self._steady = registry.steady(involved)
        self._survey_compiled = registry.compiled(self.limiters)
        self._survey_steady = registry.steady(self.limiters)
        self._flags = NOTHING

    def run(
        self,
        stage: BlockSet,
        pool: Floats,
        time: float,
        dt: float,
        last_resort: bool = False,
        limit: bool = True,
        has_doubts: bool = False,
    ) -> Findings:
        """Finish a step of `dt` that ends at `time`.

        With no `dt`, only mend a state that flux correction, a remap or a regrid has changed.
        Without `limit`, the units are not asked for their limits. `has_doubts` says that
        `Work.renew_doubts` has seen this state.
        """
        if len(self._flags) < len(pool):
            self._flags = aligned(len(pool), 1, pool.shape[2])
        hooks = self._hooks if dt else []
        reports = np.zeros((1 + len(hooks), len(stage.nodes), 4))
        limits: list[list[Any]] = [[] for _ in self.limiters]
        forces, renewed = self._engine.work, has_doubts or pool is self._engine.field.next
        doubts = forces.doubts(renewed) if self._switch and len(stage.nodes) else NOTHING

        def work(piece: WorkBatch, dt: float) -> None:
            report = reports[:, piece.part]
            pull = self._engine.contributions.accelerate(piece, 0.5 * dt) if dt else NOTHING
            forces.finish(piece, pull, pool, dt)
            self._settle(piece, pool, pull, doubts, dt, report[0], last_resort)
            if last_resort and self._floors.are_set and report[0, :, BAD_CELLS].any():
                with forces.noting_floors(piece, pool):
                    self._floors.rescue(piece, pool, self._engine.stepper.before)
                added = report[0, :, ENERGY_ADDED].copy()
                self._settle(piece, pool, NOTHING, doubts, 0.0, report[0], last_resort)
                report[0, :, ENERGY_ADDED] += added
            for unit, changes in zip(hooks, report[1:], strict=True):
                if self.compiled or not report[..., BAD_CELLS].any():
                    piece.sample.writable, piece.sample.weight = True, dt
                    call_in_place(unit, unit.after_step, piece.sample.cells(0), dt)
                    self._store("source", piece, pool, changes)
                    self._lap(unit.name)
            if self.compiled or not report[..., BAD_CELLS].any():
                self._floors.apply(piece, partial(self._store, "floor", piece, pool))
                if limit:
                    self._limit(limits, piece)

        name = ("finish", bool(dt), last_resort, limit, id(self._flags), id(doubts))
        job = Job(work, dt, self.compiled, name if self._steady else None, (reports, limits))
        reports, limits = stage.work_without_guards(pool, time, job)
        findings = Findings(self._least(limits))
        self._read(reports, hooks, stage, pool, time, findings)
        return findings

    def survey(self, stage: BlockSet, time: float) -> Findings:
        """The limits on the step, with no change to the state."""
        limits: list[list[Any]] = [[] for _ in self.limiters]
        job = Job(
            lambda piece, dt: self._limit(limits, piece),
            compiled=self._survey_compiled,
            steady="survey" if self._survey_steady else None,
            results=limits,
        )
        return Findings(self._least(stage.work_without_guards(self._engine.field.now, time, job)))

    def _settle(
        self,
        piece: WorkBatch,
        pool: Floats,
        pull: Floats,
        doubts: Floats,
        dt: float,
        report: Floats,
        last_resort: bool,
    ) -> None:
        batch, sample = piece.batch, piece.sample
        forces = (pull, self._spins and dt > 0, dt)
        settle(
            batch.count,
            sample.record,
            batch.slots,
            pool,
            *forces,
            self._switch,
            doubts,
            last_resort,
            report,
            self._flags,
        )
        sample.renew(sample.time)
        self._lap("transport")

    def _store(self, cause: str, piece: WorkBatch, pool: Floats, report: Floats) -> None:
        """Keep what was changed in a writable sample."""
        batch, sample = piece.batch, piece.sample
        self._engine.work.note_change(cause, piece, pool)
        store_changes(batch.count, sample.record, batch.slots, pool, report, self._flags)
        sample.renew(sample.time)

    def _limit(self, limits: list[list[Any]], piece: WorkBatch) -> None:
        for unit, found in zip(self.limiters, limits, strict=True):
            limit = unit.max_timestep(piece.sample.cells(0))
            if limit is None:
                raise InputError(f"max_timestep of {unit.name} must return a number or an array")
            found.append(limit if piece.sample.chained else float(np.min(limit)))
            self._lap(unit.name)

    @staticmethod
    def _least(limits: list[list[Any]]) -> list[float]:
        """Each unit's least limit; NaN counts as zero."""
        least = [math.inf] * len(limits)
        for n, found in enumerate(limits):
            for limit in found:
                value = limit if type(limit) is float else float(np.minimum.reduce(limit, None))
                least[n] = min(least[n], value) if value >= 0 else 0.0
        return least

    def _read(
        self,
        reports: Floats,
        hooks: list[Unit],
        stage: BlockSet,
        pool: Floats,
        time: float,
        findings: Findings,
    ) -> None:
        for number in np.logical_or.reduce(reports, 1).ravel().nonzero()[0].tolist():
            n, column = divmod(number, reports.shape[2])
            if column == BAD_CELLS:
                which = np.flatnonzero(reports[n, :, BAD_CELLS])
                flags = self._flags[stage.slots[which], 0]
                findings.bad.append((stage.slots[which], flags))
                piece = WorkBatch(stage, slice(which[0], which[0] + 1), guarded=False)
                state = _describe_cell(piece.offer(pool, time), flags[:1])
                culprit = f"after_step of {hooks[n - 1].name}" if n else "the step"
                findings.first_bad = findings.first_bad or f"{culprit} left {state}"
            elif not (n and hooks[n - 1].accounts):
                account = hooks[n - 1].name if n else "dual_energy"
                self._engine.budget.add(account, column, reports[n, :, column].copy())


def _describe_cell(piece: WorkBatch, flags: Floats) -> str:
    sample = piece.sample
    cell = tuple(np.argwhere(sample.layout.interior(flags))[0])
    cells, rows = sample.cells(0), sample.physics.variables.primitive_rows
    state = ", ".join(f"{name} = {cells[name][cell]:.6g}" for name in rows)
    return f"{state} at {describe_place(piece, cell)}"


def describe_place(piece: WorkBatch, cell: tuple[int, ...]) -> str:
    """The position and level of the cell (block, z, y, x) of a batch."""
    cells = piece.sample.cells(0)
    chosen = np.zeros(cells.shape, bool)
    chosen[cell] = True
    return f"{cells.place(chosen)} (level {piece.batch.level[cell[0]]})"
