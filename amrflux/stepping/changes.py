"""Lets hooks and floors set the primitive variables, and stores what they have changed."""

from functools import partial

from ..api.traced import GuardsWanted, run_hook
from ..api.unit import Unit
from ..errors import InputError
from ..execution.blocks import BlockSet, Job
from ..execution.executor import Executor
from ..execution.views import BatchView
from ..jit.records import step_for_hook
from ..loading.registry import call_in_place
from ..mesh.geometry.domain import Floats
from ..tracing.tracer import obstruct
from ..update.densities.update import DensityUpdate
from ..update.floors import Floors
from ..update.forces.work import Work
from ..update.settle import store_changes
from .findings import Findings, Reports, has_bad_cells, while_sound


class Changes:
    def __init__(
        self,
        executor: Executor,
        reports: Reports,
        floors: Floors,
        work: Work,
        densities: DensityUpdate | None,
    ) -> None:
        self._registry, self._lap = executor.registry, executor.stopwatch
        self._reports, self._floors, self._work, self._densities = reports, floors, work, densities

    def by_hook(
        self, unit: Unit, hook: str, view: BatchView, pool: Floats, dt: float, report: Floats
    ) -> None:
        """Call a hook that sets `cells[name]`, on a batch that has been loaded."""
        sample, call = view.sample, partial(call_in_place, unit, getattr(unit, hook))
        sample.writable, sample.weight = True, dt
        if sample.chained and unit.compiled:
            call(sample.cells(0), step_for_hook(dt))
        else:
            run_hook(unit, hook, view.batch.count, partial(sample.edit, lambda c: call(c, dt)))
        if self._densities:
            self._densities.store(view, pool, None if unit.accounts else unit.name)
        self._store("source", view, pool, report)
        self._lap(unit.name)

    def note_floors(self, view: BatchView) -> None:
        """A job that may apply floors cannot be chained."""
        if view.sample.chained and self._floors.are_set:
            obstruct("the floors")

    def by_floors(self, view: BatchView, pool: Floats) -> None:
        self.note_floors(view)
        if not view.sample.chained:
            self._floors.apply(view, partial(self._store, "floor", view, pool))

    def by_split_sources(
        self, units: list[Unit], blocks: BlockSet, pool: Floats, time: float, dt: float
    ) -> Findings:
        """Let each unit's `advance_split_source` act for `dt`, of which `time` is the middle."""
        compiled = self._registry.compiled(units) and not self._floors.are_set
        reports, hook = self._reports.blank(units, blocks, pool), "advance_split_source"

        def work(view: BatchView, dt: float) -> None:
            report = reports[:, view.part]
            view.sample.ready()  # all of it is stored, even if no hook reads it
            for turn, unit in enumerate(units, 1):
                with while_sound(view, reports, turn, compiled) as is_sound:
                    try:
                        if is_sound:
                            self.by_hook(unit, hook, view, pool, dt, report[turn])
                    except GuardsWanted:
                        raise InputError(f"{hook} of {unit.name} can take no derivatives") from None
            if not (compiled or has_bad_cells(report)):
                self.by_floors(view, pool)

        steady = self._registry.steady(units) and not self._densities
        name = ("split", id(self._reports.flags), *units) if steady else None
        job = Job(work, dt, compiled, name, reports, kind=("split", *units))
        reports = blocks.run_without_guards(job, pool, time)
        findings = Findings([])
        self._reports.read(reports, units, blocks, pool, time, findings, hook)
        findings.bad = [(slots, 0 * flags) for slots, flags in findings.bad]  # fluxes cannot help
        return findings

    def _store(self, cause: str, view: BatchView, pool: Floats, report: Floats) -> None:
        batch, sample = view.batch, view.sample
        self._work.note_change(cause, view, pool)
        store_changes(batch.count, sample.record, batch.slots, pool, report, self._reports.flags)
        sample.renew(sample.time)
