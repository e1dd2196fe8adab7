"""The last part of a step: forces, checks, floors, after-step hooks and the next step's limit."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..hooks.unit import Unit
from ..kernels import DENS, EINT, ENER, MOM
from ..mesh.domain import Floats, Ints
from .ledger import ANGULAR_MOMENTUM, ENERGY, MASS
from .settle import BAD_CELLS, ENERGY_ADDED, settle, store_changes
from .stage import NOTHING, Piece, Stage

if TYPE_CHECKING:
    from .engine import Engine


@dataclass
class Findings:
    """What one rank learns from finishing some leaves."""

    limits: list[float]  # on the step, for each unit that has one
    bad: list[tuple[Ints, Floats]] = field(default_factory=list)  # slots, and their flagged cells
    first_bad: str = ""  # what and where


class Finish:
    def __init__(self, engine: "Engine") -> None:
        self._engine, self._lap = engine, engine.stopwatch
        self._values = engine.physics_parameters
        self.limiters = engine.roster.having("max_timestep")
        self._spins = engine.domain.curved and engine.roster.solver is not None
        self._report = np.zeros((engine.space.bare_count, 4))

    def run(
        self, stage: Stage, pool: Floats, time: float, dt: float, last_resort: bool = False
    ) -> Findings:
        """Finish a step of `dt` that ends at `time`.

        With no `dt`, only mend a state that flux correction, a remap or a regrid has changed.
        """
        findings = Findings([math.inf] * len(self.limiters))
        for piece in stage.without_guards(pool, time):
            pull = self._engine.sweep.accelerate(piece, 0.5 * dt) if dt else NOTHING
            sound = self._settle(piece, pool, pull, dt, time)
            if not sound and last_resort:
                self._rescue(piece, pool)
                sound = self._settle(piece, pool, NOTHING, 0.0, time)
            self._lap("transport")
            culprit = "" if sound else "the step"
            for unit in self._engine.roster.having("after_step") if dt else ():
                culprit = culprit or self._after_step(unit, piece, pool, dt)
            if culprit:
                self._note_bad(piece, findings, culprit)
            else:
                self._apply_floors(piece, pool)
                self._limit(piece, findings.limits)
        return findings

    def survey(self, stage: Stage, time: float) -> Findings:
        """The limits on the step, with no change to the state."""
        findings = Findings([math.inf] * len(self.limiters))
        for piece in stage.without_guards(self._engine.field.now, time):
            self._limit(piece, findings.limits)
        return findings

    def _settle(self, piece: Piece, pool: Floats, pull: Floats, dt: float, time: float) -> bool:
        batch, sample, report = piece.batch, piece.sample, self._report[: piece.batch.count]
        spins, switch = self._spins and dt > 0, self._values.eintSwitch
        settle(batch.count, sample.record, batch.slots, pool, pull, spins, dt, switch, report)
        sample.renew(time)
        if not report[:, :2].any():
            return True
        self._engine.ledger.add("dual_energy", batch.slots, ENERGY, report[:, ENERGY_ADDED])
        return not report[:, BAD_CELLS].any()

    def _store(self, piece: Piece, pool: Floats, account: str | None) -> bool:
        """Keep what was changed in a writable sample. Returns whether the gas is still physical."""
        batch, sample, added = piece.batch, piece.sample, self._report[: piece.batch.count]
        store_changes(batch.count, sample.record, batch.slots, pool, added)
        sample.renew(sample.time)
        changed = added.any(axis=0).tolist()
        for quantity in (MASS, ANGULAR_MOMENTUM, ENERGY):
            if account and changed[quantity]:
                self._engine.ledger.add(account, batch.slots, quantity, added[:, quantity])
        return not changed[3]

    def _after_step(self, unit: Unit, piece: Piece, pool: Floats, dt: float) -> str:
        piece.sample.writable, piece.sample.weight = True, dt
        unit.after_step(piece.sample.cells(0), dt)
        sound = self._store(piece, pool, None if unit.accounts else unit.name)
        self._lap(unit.name)
        return "" if sound else f"after_step of {unit.name}"

    def _apply_floors(self, piece: Piece, pool: Floats) -> None:
        cells, values = piece.sample.cells(0), self._values
        floors = {
            "dens": values.smlrho,
            "pres": values.smallp * piece.sample.physics.variables.has_energy,
        }
        for name, floor in floors.items():
            # Gas that was put on a floor can read back a rounding error below it.
            if floor and (low := cells[name] < floor * (1 - 1e-12)).any():
                piece.sample.writable = True
                if name == "dens":
                    cells["dens"] = np.maximum(cells["dens"], floor)
                else:
                    before = cells["eint"].copy()
                    cells["pres"] = np.maximum(cells["pres"], floor)
                    cells["eint"] = np.where(low, cells["eint"], before)
                self._engine.ledger.count(
                    "floored_cells", piece.batch.slots, low.sum(axis=(1, 2, 3))
                )
                self._store(piece, pool, "floor")

    def _rescue(self, piece: Piece, pool: Floats) -> None:
        """Lift cells of negative density or heat to just above zero, if there are floors for them."""
        values, sample, ledger = self._values, piece.sample, self._engine.ledger
        slots, cells, variables = piece.batch.slots, sample.cells(0), sample.physics.variables
        stored = pool[slots]
        state = sample.layout.interior(stored)
        before = state.copy()
        empty = (state[:, DENS] <= 0) & (values.smlrho > 0)
        np.moveaxis(state, 1, -1)[empty, : variables.nvar] = 0
        state[:, DENS][empty] = 0.5 * values.smlrho
        if variables.has_energy and values.smallp:
            cold = (state[:, EINT] <= 0) & (state[:, DENS] > 0)
            scale = np.maximum(1e-3 * values.smallp, 1e-14 * np.abs(state[:, ENER]))
            state[:, ENER] += np.where(cold, scale - state[:, EINT], 0)
            state[:, EINT] = np.where(cold, scale, state[:, EINT])
        pool[slots] = stored
        rows = {MASS: DENS, ANGULAR_MOMENTUM: MOM + self._engine.domain.azimuth, ENERGY: ENER}
        for quantity, row in rows.items():
            ledger.add(
                "floor", slots, quantity, cells.block_integrals(state[:, row] - before[:, row])
            )

    def _limit(self, piece: Piece, limits: list[float]) -> None:
        cells = piece.sample.cells(0)
        for n, unit in enumerate(self.limiters):
            limit = unit.max_timestep(cells)
            if limit is None:
                raise InputError(f"max_timestep of {unit.name} must return a number or an array")
            least = limit if type(limit) is float else float(np.min(limit))
            limits[n] = min(limits[n], least if least >= 0 else 0.0)  # NaN counts as zero
            self._lap(unit.name)

    def _note_bad(self, piece: Piece, findings: Findings, culprit: str) -> None:
        sample = piece.sample
        flags = sample.work[:, -1].copy()
        flags[:, sample.layout.cells :] = 0
        findings.bad.append((piece.batch.slots, flags))
        if not findings.first_bad:
            cell = tuple(np.argwhere(sample.layout.interior(flags))[0])
            cells, rows = sample.cells(0), sample.physics.variables.primitive_rows
            state = ", ".join(f"{name} = {cells[name][cell]:.6g}" for name in rows)
            findings.first_bad = f"{culprit} left {state} at {describe_place(piece, cell)}"


def describe_place(piece: Piece, cell: tuple[int, ...]) -> str:
    """The position and level of the cell (block, z, y, x) of a batch."""
    cells, domain = piece.sample.cells(0), piece.batch.frame.domain
    parts = []
    for axis, name in enumerate(domain.axes[: domain.ndim]):
        value = np.broadcast_to(getattr(cells, f"x{axis + 1}"), cells.shape)[cell]
        is_angle = name in ("phi", "theta")
        parts.append(
            f"{name} = {np.degrees(value):.6g} deg" if is_angle else f"{name} = {value:.6g}"
        )
    return f"{', '.join(parts)} (level {piece.batch.level[cell[0]]})"
