"""The first part of a step: fluxes and sources on each batch, and their transport."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..api.roles import SolverArrays
from ..api.unit import Unit
from ..boundaries.sides import plain_sides
from ..execution.blocks import BlockSet, Job
from ..execution.executor import Executor
from ..execution.views import BatchView
from ..execution.workspace import NOTHING
from ..jit.records import step_for_hook
from ..kernels import DENS, EINT, GUARD, VEL
from ..loading.assembly import super_stepped
from ..loading.parameters import TimeParameters
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats
from ..update.bounds import ScalarBounds
from ..update.cold_gas import ColdGas
from ..update.contributions import Contributions
from ..update.densities.update import DensityUpdate
from ..update.divergence import tendency
from ..update.forces.work import Work
from ..update.response import predict_response
from ..update.shear import Shear
from ..update.transport import advance, copy_stored


class FluxUpdate:
    """Reads `now` and writes `next`, leaving the fluxes at block sides in the registers."""

    def __init__(
        self,
        values: TimeParameters,
        executor: Executor,
        contributions: Contributions,
        work: Work,
        cold: ColdGas,
        bounds: ScalarBounds,
        densities: DensityUpdate | None,
    ) -> None:
        self._densities = densities
        self._executor, self._state, self._lap = executor, executor.state, executor.stopwatch
        self._terms, self._work, self._cold, self._bounds = contributions, work, cold, bounds
        self._shear = Shear(executor.state, executor.boundaries.rotation_slope)
        self._one_pass_below = values.diff_onePassBelow
        self._registry = registry = executor.registry
        apart, solver = super_stepped(values, registry), registry.solver
        self.explicit = [unit for unit in contributions.units if unit not in apart]
        involved = [*self.explicit, *registry.having("add_acceleration"), *filter(None, [solver])]
        self._compiled = solver is not None and registry.compiled(involved)
        self._steady = registry.steady(involved) and not densities
        limited = registry.having("max_timestep")
        may_be_weak = (
            solver
            and not densities
            and all(unit.diffusive and unit in limited for unit in self.explicit)
        )
        self._weak = [n for n, unit in enumerate(limited) if unit in self.explicit and may_be_weak]
        self._once = False
        self._responds = registry.eos.has_energy and not registry.eos.adiabatic_index

    def plan(self, dt: float, limits: list[float]) -> None:
        """Choose how to take the units' terms in a step of the whole mesh.

        If the user allows it, weak diffusion is split off ahead of the flow. That needs one
        evaluation instead of two, and makes its effects half a step early.
        """
        most = self._one_pass_below
        self._once = bool(self._weak) and dt * sum(1 / limits[n] for n in self._weak) < most

    def run(
        self, blocks: BlockSet, time: float, dt: float, fallback: Field | None, waits: bool = False
    ) -> None:
        """A second-order step of the solver and of the units.

        If it `waits`, a chain is held back and runs with that of `StepEnd`, which must come next.
        """
        if fallback:
            blocks.plan.prepare(fallback, plain_sides)

        def work(view: BatchView, dt: float) -> None:
            solver, _ = self._step(blocks, self.explicit, dt, fallback, view, self._once)
            self._bounds.watch(view, solver, bool(self.explicit), self._state.field, dt)

        job = Job(
            work,
            dt,
            self._compiled,
            ("step", self._once) if self._steady and not fallback else None,
            waits=waits,
            kind="step" if self._registry.solver and self._registry.solver.compiled else None,
        )
        blocks.run_with_guards(job, time)

    def correct(self, level: int | None) -> None:
        """In `next`, make coarse leaves, of one level or of all, take the finer ones' fluxes."""
        registers, field = self._state.registers, self._state.field
        if not (self._densities and registers.any_jump):
            registers.correct(field, level)
            return
        with self._densities.around_correction(registers.corrected(level), field.next):
            registers.correct(field, level)

    def probe(
        self, time: float, dt: float, read: Callable[[BatchView, Floats, Floats], None]
    ) -> None:
        """Show `read` the solver's and the units' terms in a step that is then thrown away."""
        blocks = self._executor.leaves()
        self._state.restrict()
        try:
            for view in blocks.with_guards(time):
                read(view, *self._step(blocks, self._terms.units, dt, None, view))
        finally:
            self._state.registers.data[:] = 0
            self._executor.space.budget.open()

    def _step(
        self,
        blocks: BlockSet,
        units: Sequence[Unit],
        dt: float,
        fallback: Field | None,
        view: BatchView,
        once: bool = False,
    ) -> Any:
        """Returns the terms of the solver and of the units."""
        space, marks = view.arrays, NOTHING
        if fallback:
            marks = space.fallback
            record = view.batch.record(view.sample.layout, fallback.variables, marks)
            blocks.plan.load(fallback, view.part, view.batch, record)
            blocks.plan.fill(fallback, view.part, view.batch, record, marks, plain_sides)
        self._lap("guards")
        acceleration = self._terms.accelerate(view, 0.5 * dt)
        arrays = SolverArrays(NOTHING, acceleration, marks, NOTHING, NOTHING)
        terms = NOTHING
        if units:
            terms = self._terms.add_terms(units, view.predictor, dt if once else 0.0)
            # The solver takes half a step of the rates; twice the rates give it the whole.
            count, record = view.batch.count, view.sample.record
            tendency(count, record, self._terms.used, terms, 1 + once, space.rate)
            arrays.rate = space.rate
            if not once or self._responds:
                arrays.half = space.half
            self._terms.charge(units)
        self._solve(view, dt, arrays, space.solver)
        if self._densities:
            self._densities.predict(view, terms, acceleration, dt)
        if units and not once:
            view.corrector.sample.renew(view.sample.time + 0.5 * dt)
            self._executor.boundaries.renew_walls(view.corrector.sample)
            terms = self._terms.add_terms(units, view.corrector, dt)
        given = (NOTHING, arrays.rate) if once else (arrays.half, NOTHING)
        self._transport(view, arrays.terms, terms, *given, acceleration, dt, predicted=True)
        return arrays.terms, terms

    def run_units(self, blocks: BlockSet, units: Sequence[Unit], time: float, dt: float) -> None:
        """A forward Euler step of some units alone."""

        def work(view: BatchView, dt: float) -> None:
            self._lap("guards")
            terms = self._terms.add_terms(units, view.direct, dt)
            self._transport(view, NOTHING, terms, view.sample.work, NOTHING, NOTHING, dt)

        registry = self._registry
        steady = registry.steady(units) and not self._densities
        names = tuple(units)
        job = Job(work, dt, registry.compiled(units), names if steady else None, kind=names)
        blocks.run_with_guards(job, time)

    def _solve(self, view: BatchView, dt: float, arrays: SolverArrays, terms: Floats) -> None:
        sample, solver = view.sample, self._registry.solver
        variables = sample.physics.variables
        if solver:
            sample.ready(pressure=True)
            if len(arrays.rate) and self._responds:
                predict_response(view, dt, arrays)
            self._lap(self._registry.eos.name)
            arrays.terms = terms
            solver.solve(sample.cells(GUARD), step_for_hook(dt), arrays)
            self._shear.add(view, arrays)
            self._lap(solver.name)
        elif len(arrays.half):
            _predict_at_rest(view, dt, arrays)
        if variables.stored and len(arrays.half):
            copy_stored(view.batch.count, sample.record, arrays.half)

    def _transport(
        self,
        view: BatchView,
        solver: Floats,
        units: Floats,
        midway: Floats,
        rate: Floats,
        pull: Floats,
        dt: float,
        predicted: bool = False,
    ) -> None:
        batch, record, field = view.batch, view.sample.record, self._state.field
        inputs = (batch.slots, solver, units, self._terms.used, midway, rate, pull)
        advance(batch.count, record, view.bare_record, *inputs, field.now, field.next, dt)
        if self._densities:
            self._densities.advance(view, units, pull, field.next, dt, predicted)
        self._work.start(view, solver, units, pull, field.next, dt)
        if len(solver) or len(pull):
            self._cold.find(view, pull)
        self._lap("transport")
        self._state.registers.record(batch, record, solver, units, dt)
        self._lap("flux correction")


def _predict_at_rest(view: BatchView, dt: float, arrays: SolverArrays) -> None:
    """The half-step state of a run with no flow solver."""
    variables, count = view.sample.physics.variables, view.batch.count
    start, rate, half = (
        view.predictor.cells.view(array[:count])[:, : variables.nvar]
        for array in (view.sample.work, arrays.rate, arrays.half)
    )
    np.add(start, 0.5 * dt * rate, out=half)
    half[:, EINT] = (start[:, DENS] * start[:, EINT] + 0.5 * dt * rate[:, EINT]) / half[:, DENS]
    if len(arrays.acceleration):
        pull = view.predictor.cells.view(arrays.acceleration)[:, : variables.nvel]
        half[:, VEL : VEL + variables.nvel] += 0.5 * dt * pull
