"""Cuts a rank's leaves into batches, and gives each batch its views of the work arrays."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

from ..api.cells import Faces, Sample
from ..api.terms import Acceleration, Terms
from ..boundaries.sides import Boundaries
from ..jit.chain import Recording
from ..jit.queues import queue_count
from ..jit.records import ANY_STEP
from ..kernels import GUARD
from ..mesh.amr.plans import BoundaryFill, GuardPlan
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.geometry.layout import Layout
from ..mesh.mesh import Batch, Mesh
from ..update.settle import load
from .workspace import Workspace


class Targets:
    """What the units' hooks add to, for one sample of a batch."""

    def __init__(self, sample: Sample, margin: int, terms: Floats) -> None:
        self.sample, self.cells = sample, sample.cells(margin)
        self.terms = terms[: sample.batch.count]

    def _terms(self, rows: Floats, part: int) -> Terms:
        variables = self.sample.physics.variables
        return Terms(rows[:, part * variables.nvar :], variables)

    @cached_property
    def fluxes(self) -> list[tuple[Faces, Terms]]:
        faces = [Faces(self.cells, axis) for axis in range(self.cells.ndim)]
        return [(f, self._terms(f.above.view(self.terms), f.axis)) for f in faces]

    @cached_property
    def source(self) -> Terms:
        return self._terms(self.cells.view(self.terms), self.cells.ndim)


class WorkBatch:
    """A batch with its primitives at the start of a step, with guards or without."""

    def __init__(
        self, stage: "BlockSet", part: slice, guarded: bool, chained: bool = False
    ) -> None:
        self.part, self.batch = part, stage.mesh.batch(stage.nodes[part])
        self._space, self._chained, frame = stage.space, chained, stage.mesh.frame
        entries = queue_count(self.batch.count, stage.space.threads)
        self.arrays = arrays = stage.space.chained[entries] if chained else stage.space.batched
        if guarded:
            self.sample = self._sample(frame.guarded, arrays.start, GUARD)
        else:
            self.sample = self._sample(frame.bare, arrays.bare, 0)
        pull = arrays.acceleration if guarded else arrays.bare_acceleration
        cells, nvel = self.sample.cells(self.sample.reach), stage.space.physics.variables.nvel
        self.acceleration = Acceleration(cells.view, nvel, pull[: self.batch.count])

    def _sample(self, layout: Layout, work: Floats, reach: int) -> Sample:
        sample = Sample(self._space.physics, self.batch, layout, work, reach)
        sample.tally, sample.chained = self._space.budget.add, self._chained
        return sample

    def offer(self, pool: Floats, time: float) -> "WorkBatch":
        """Point a batch without guards at a pool. It is loaded if something reads it."""
        batch, sample = self.batch, self.sample
        sample.renew(time, load=partial(load, batch.count, sample.record, batch.slots, pool))
        return self

    @cached_property
    def bare_record(self) -> object:
        return self.batch.record(self.batch.frame.bare, self._space.physics.variables)

    @cached_property
    def predictor(self) -> Targets:
        """For the units' terms at the start of a step, one cell into the guards."""
        return Targets(self.sample, 1, self.arrays.units)

    @cached_property
    def corrector(self) -> Targets:
        """For the units' terms at the half step."""
        half = self._sample(self.batch.frame.guarded, self.arrays.half, 1)
        return Targets(half, 0, self.arrays.units)

    @cached_property
    def direct(self) -> Targets:
        """For the units' terms on the state as it is."""
        return Targets(self.sample, 0, self.arrays.units)


class Job(NamedTuple):
    """Work for each batch of a stage."""

    work: Callable[[WorkBatch, float], Any]  # given the batch, and `dt`
    dt: float = 0.0
    compiled: bool = False  # it only calls threaded kernels
    steady: Hashable = None  # a name for those calls, if only `dt` in them ever changes
    results: Any = None  # what the work fills in; a steady job's first are filled again
    velocities: bool = True  # whether it reads them; if not, a chain's guards go without
    waits: bool = False  # as a chain, it runs with the stage's next job if that is replayed
    account: str = "transport"  # of the time that it takes to load the blocks' own cells


class BlockSet:
    """Blocks that are worked on together, such as the leaves of one level."""

    def __init__(self, mesh: Mesh, nodes: Ints, space: Workspace) -> None:
        self.mesh, self.nodes, self.space = mesh, nodes, space
        self.slots = mesh.slot[self.nodes]
        self._recorded: dict[Hashable, tuple[Recording, Any, Any]] = {}
        self._waiting: Recording | None = None
        self._pieces: dict[tuple[bool, bool], list[WorkBatch]] = {}

    @cached_property
    def plan(self) -> GuardPlan:
        return GuardPlan(self.mesh, self.nodes)

    @cached_property
    def batch(self) -> Batch:
        """All the blocks at once, for kernels that need no work arrays."""
        return self.mesh.batch(self.nodes)

    def abandon(self) -> None:
        """Drop a job that waits, when the one that was to follow it has failed."""
        self._waiting = None

    def _cut(self, guarded: bool, chained: bool) -> list[WorkBatch]:
        """Equal batches that fill the threads; or, to be chained, all the blocks as one."""
        if (guarded, chained) not in self._pieces:
            count, threads, arrays = len(self.nodes), self.space.threads, self.space.batched
            batches = 1 if chained else -(-count // len(arrays.start if guarded else arrays.bare))
            size = max(-(-count // (max(batches, 1) * threads)), 1) * threads
            parts = (slice(n, n + size) for n in range(0, count, size))
            self._pieces[guarded, chained] = [WorkBatch(self, p, guarded, chained) for p in parts]
        return self._pieces[guarded, chained]

    def _load(
        self,
        piece: WorkBatch,
        field: Field,
        fill: BoundaryFill | None,
        time: float,
        job: Job | None,
    ) -> WorkBatch:
        sample, batch = piece.sample, piece.batch
        record = sample.record
        if job and not (job.velocities or fill):
            record = batch.record(sample.layout, self.space.at_rest, piece.arrays.start)
        self.plan.load(field, piece.part, batch, record)
        if job:
            self.space.stopwatch(job.account)
        self.plan.fill(field, piece.part, batch, record, sample.work, fill)
        sample.renew(time)
        return piece

    def with_guards(
        self, field: Field, boundaries: Boundaries, time: float, job: Job | None = None
    ) -> Iterator[WorkBatch]:
        """Load each batch of `now` with its guards. Parents must be up to date."""
        self.space.claim()
        fill = partial(boundaries.fill, time=time)
        self.plan.prepare(field, fill)
        if job:
            self.space.stopwatch("guards")
        return (self._load(piece, field, fill, time, job) for piece in self._cut(True, False))

    def without_guards(self, pool: Floats, time: float) -> Iterator[WorkBatch]:
        """Offer each batch of a pool."""
        self.space.claim()
        return (piece.offer(pool, time) for piece in self._cut(False, False))

    def work_with_guards(self, field: Field, boundaries: Boundaries, time: float, job: Job) -> Any:
        """Do a job on each batch of `with_guards`; as one chain if it only calls kernels."""
        if boundaries.in_python or not job.compiled:
            return self._batches(job, self.with_guards(field, boundaries, time, job))
        with self.space:
            self.plan.prepare(field, None, None if job.velocities else self.space.at_rest)
            self.space.stopwatch("guards")
            return self._chain(
                job, True, lambda p: self._load(p, field, None, time, job), field.arrays()
            )

    def work_without_guards(self, pool: Floats, time: float, job: Job) -> Any:
        """The same for `without_guards`."""
        if not job.compiled:
            return self._batches(job, self.without_guards(pool, time))
        with self.space:
            return self._chain(job, False, lambda piece: piece.offer(pool, time), [pool])

    def _batches(self, job: Job, pieces: Iterator[WorkBatch]) -> Any:
        with self.space:
            for piece in pieces:
                job.work(piece, job.dt)
        return job.results

    def _chain(
        self, job: Job, guarded: bool, load: Callable[[WorkBatch], WorkBatch], pools: list[Floats]
    ) -> Any:
        """A steady job's calls are kept, with the arrays that they use, and only run again."""
        if not len(self.nodes):
            return job.results
        earlier, self._waiting = self._waiting, None
        key = (job.steady, *map(id, pools))
        if (kept := self._recorded.get(key)) is None:
            if earlier:  # the hooks that come next may change what its kernels read
                self.space.stopwatch.run(earlier, None)
                earlier = None
            kept = self._record(job, lambda: load(self._cut(guarded, True)[0])), job.results, pools
            if job.steady:
                self._recorded[key] = kept
        recording, results, _ = kept
        recording.set_step(job.dt)
        if job.waits:
            self._waiting = recording
        else:
            self.space.stopwatch.run(recording, earlier)
        return results

    def _record(self, job: Job, load: Callable[[], WorkBatch]) -> Recording:
        dt = ANY_STEP if job.steady and job.dt else job.dt
        self.space.physics.timeless = bool(job.steady)
        try:
            return self.space.stopwatch.record(len(self.nodes), lambda: job.work(load(), dt))
        finally:
            self.space.physics.timeless = False
