"""The first part of a step: fluxes and sources on each batch, and their transport."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.roles import SolverArrays
from ..api.unit import Unit
from ..execution.blocks import BlockSet, Job, WorkBatch
from ..execution.workspace import NOTHING
from ..kernels import DENS, EINT, GUARD, VEL
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats
from ..update.divergence import tendency
from ..update.response import predict_response
from ..update.shear import Shear
from ..update.transport import advance, copy_stored

if TYPE_CHECKING:
    from ..driver.engine import Engine


class Sweep:
    """Reads `now` and writes `next`, leaving the fluxes at block sides in the registers."""

    def __init__(self, engine: "Engine") -> None:
        self._engine, self._registry, self._lap = engine, engine.registry, engine.stopwatch
        self._terms, self._shear = engine.contributions, Shear()
        self.explicit = [unit for unit in self._terms.units if unit not in engine.supersteps.units]
        registry, solver = engine.registry, engine.registry.solver
        involved = [*self.explicit, *registry.having("add_acceleration"), *filter(None, [solver])]
        self._compiled = solver is not None and registry.compiled(involved)
        self._steady = registry.steady(involved)
        limited = registry.having("max_timestep")
        may_be_weak = solver and all(unit.diffusive and unit in limited for unit in self.explicit)
        self._weak = [n for n, unit in enumerate(limited) if unit in self.explicit and may_be_weak]
        self._once = False
        self._responds = registry.eos.has_energy and not registry.eos.adiabatic_index

    def plan(self, dt: float, limits: list[float]) -> None:
        """Choose how to take the units' terms in a step of the whole mesh.

        If the user allows it, weak diffusion is split off ahead of the flow. That needs one
        evaluation instead of two, and makes its effects half a step early.
        """
        most = self._engine.time_parameters.diff_onePassBelow
        self._once = bool(self._weak) and dt * sum(1 / limits[n] for n in self._weak) < most

    def run(
        self, stage: BlockSet, time: float, dt: float, fallback: Field | None, waits: bool = False
    ) -> None:
        """A second-order step of the solver and of the units.

        If it `waits`, a chain is held back and runs with that of the finish, which must come next.
        """
        engine = self._engine
        if fallback:
            stage.plan.prepare(fallback)

        def work(piece: WorkBatch, dt: float) -> None:
            solver, _ = self._step(stage, self.explicit, dt, fallback, piece, self._once)
            engine.bounds.watch(piece, solver, bool(self.explicit), engine.field, dt)

        job = Job(
            work,
            dt,
            self._compiled,
            ("step", self._once) if self._steady and not fallback else None,
            waits=waits,
        )
        stage.work_with_guards(engine.field, engine.boundaries, time, job)

    def probe(self, dt: float, read: Callable[[WorkBatch, Floats, Floats], None]) -> None:
        """Show `read` the solver's and the units' terms in a step that is then thrown away."""
        engine, stage = self._engine, self._engine.stage(None)
        engine.restriction.run(engine.field, engine.mesh.coarsest)
        try:
            for piece in stage.with_guards(engine.field, engine.boundaries, engine.time):
                read(piece, *self._step(stage, self._terms.units, dt, None, piece))
        finally:
            engine.registers.data[:] = 0
            engine.budget.open()

    def _step(
        self,
        stage: BlockSet,
        units: Sequence[Unit],
        dt: float,
        fallback: Field | None,
        piece: WorkBatch,
        once: bool = False,
    ) -> Any:
        """Returns the terms of the solver and of the units."""
        space, marks = piece.arrays, NOTHING
        if fallback:
            marks = space.fallback
            record = piece.batch.record(piece.sample.layout, fallback.variables, marks)
            stage.plan.load(fallback, piece.part, piece.batch, record)
            stage.plan.fill(fallback, piece.part, piece.batch, record, marks)
        self._lap("guards")
        acceleration = self._terms.accelerate(piece, 0.5 * dt)
        arrays = SolverArrays(NOTHING, acceleration, marks, NOTHING, NOTHING)
        terms = NOTHING
        if units:
            terms = self._terms.add_terms(units, piece.predictor, dt if once else 0.0)
            # The solver takes half a step of the rates; twice the rates give it the whole.
            count, record = piece.batch.count, piece.sample.record
            tendency(count, record, self._terms.used, terms, 1 + once, space.rate)
            arrays.rate = space.rate
            if not once or self._responds:
                arrays.half = space.half
            self._lap("transport")
        self._solve(piece, dt, arrays, space.solver)
        if units and not once:
            piece.corrector.sample.renew(piece.sample.time + 0.5 * dt)
            engine = self._engine
            engine.boundaries.renew_walls(piece.corrector.sample, engine.field.rotation_slope)
            terms = self._terms.add_terms(units, piece.corrector, dt)
        given = (NOTHING, arrays.rate) if once else (arrays.half, NOTHING)
        self._transport(piece, arrays.terms, terms, *given, acceleration, dt)
        return arrays.terms, terms

    def run_units(self, stage: BlockSet, units: Sequence[Unit], time: float, dt: float) -> None:
        """A forward Euler step of some units alone."""

        def work(piece: WorkBatch, dt: float) -> None:
            self._lap("guards")
            terms = self._terms.add_terms(units, piece.direct, dt)
            self._transport(piece, NOTHING, terms, piece.sample.work, NOTHING, NOTHING, dt)

        engine, registry = self._engine, self._registry
        job = Job(
            work, dt, registry.compiled(units), tuple(units) if registry.steady(units) else None
        )
        stage.work_with_guards(engine.field, engine.boundaries, time, job)

    def _solve(self, piece: WorkBatch, dt: float, arrays: SolverArrays, terms: Floats) -> None:
        sample, solver = piece.sample, self._registry.solver
        variables = sample.physics.variables
        if solver:
            sample.ready(pressure=True)
            if len(arrays.rate) and self._responds:
                predict_response(piece, dt, arrays)
            self._lap(self._registry.eos.name)
            arrays.terms = terms
            solver.solve(sample.cells(GUARD), dt, arrays)
            self._shear.add(self._engine.mesh, self._engine.field, piece, arrays)
            self._lap(solver.name)
        elif len(arrays.half):
            _predict_at_rest(piece, dt, arrays)
        if variables.stored and len(arrays.half):
            copy_stored(piece.batch.count, sample.record, arrays.half)

    def _transport(
        self,
        piece: WorkBatch,
        solver: Floats,
        units: Floats,
        midway: Floats,
        rate: Floats,
        pull: Floats,
        dt: float,
    ) -> None:
        batch, blocks, field = piece.batch, piece.sample.record, self._engine.field
        inputs = (batch.slots, solver, units, self._terms.used, midway, rate, pull)
        advance(batch.count, blocks, piece.bare_record, *inputs, field.now, field.next, dt)
        self._engine.work.start(piece, solver, units, pull, field.next, dt)
        self._lap("transport")
        self._engine.registers.record(batch, blocks, solver, units, dt)
        self._lap("flux correction")


def _predict_at_rest(piece: WorkBatch, dt: float, arrays: SolverArrays) -> None:
    """The half-step state of a run with no flow solver."""
    variables, count = piece.sample.physics.variables, piece.batch.count
    start, rate, half = (
        piece.predictor.cells.view(array[:count])[:, : variables.nvar]
        for array in (piece.sample.work, arrays.rate, arrays.half)
    )
    np.add(start, 0.5 * dt * rate, out=half)
    half[:, EINT] = (start[:, DENS] * start[:, EINT] + 0.5 * dt * rate[:, EINT]) / half[:, DENS]
    if len(arrays.acceleration):
        pull = piece.predictor.cells.view(arrays.acceleration)[:, : variables.nvel]
        half[:, VEL : VEL + variables.nvel] += 0.5 * dt * pull
