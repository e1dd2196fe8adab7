"""Takes a set of blocks through a job: in batches or, if it only calls kernels, as one chain."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

from ..accounting.stopwatch import Account
from ..api.replays import TimedCall
from ..boundaries.sides import Boundaries
from ..jit.chain import Recording
from ..jit.records import ANY_STEP
from ..mesh.amr.plans import GuardPlan, SideFill
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.mesh import Batch
from ..mesh.state import MeshState
from ..mesh.tree import Flags
from ..mesh.variables import Variables
from ..tracing.tracer import Counts
from .break_even import break_even
from .views import BatchView
from .workspace import Workspace


class Job(NamedTuple):
    """Work for each batch of a block set."""

    work: Callable[[BatchView, float], Any]  # given the batch, and `dt`
    dt: float = 0.0
    compiled: bool = False  # it only calls threaded kernels
    steady: Hashable = None  # a name for those calls, if only `dt` in them ever changes
    results: Any = None  # what the work fills in; a steady job's first are filled again
    velocities: bool = True  # whether it reads them; if not, a chain's guards go without
    waits: bool = False  # as a chain, it runs with the set's next job if that is replayed
    account: Account = "transport"  # of the time that it takes to load the blocks' own cells
    kind: Hashable = None  # if it is given, the job is tried as a chain with its hooks traced
    only: Flags | None = None  # the blocks that need such a job; others may be passed over


class BlockSet:
    """Blocks of the present mesh that are worked on together, such as the leaves of one level."""

    def __init__(
        self,
        state: MeshState,
        boundaries: Boundaries,
        space: Workspace,
        nodes: Ints,
        level: int | None = None,
    ) -> None:
        """`level` is given if they are the leaves of a level that steps apart from the others."""
        self.level = level
        self._mesh, self._field = state.mesh, state.field
        self._boundaries, self._space = boundaries, space
        self.nodes, self.slots = nodes, state.mesh.slot[nodes]
        self._recorded: dict[Hashable, tuple[Recording, list[TimedCall], Any, Any]] = {}
        self._waiting: Recording | None = None
        self._views: dict[tuple[bool, bool], list[BatchView]] = {}

    @cached_property
    def plan(self) -> GuardPlan:
        return GuardPlan(self._mesh, self.nodes)

    @cached_property
    def batch(self) -> Batch:
        """All the blocks at once, for kernels that need no work arrays."""
        return self._mesh.batch(self.nodes)

    def one_block(self, number: int, pool: Floats, time: float) -> BatchView:
        return self._view(slice(number, number + 1), False, False).offer(pool, time)

    def with_guards(self, time: float, boundaries: Boundaries | None = None) -> Iterator[BatchView]:
        """Load each batch of `now` with its guards. Parents must be up to date."""
        self._space.claim()
        sides = (boundaries or self._boundaries).at(time)
        self.plan.prepare(self._field, sides)
        return (self._load(view, sides, time) for view in self._cut(True, False))

    def without_guards(self, pool: Floats, time: float) -> Iterator[BatchView]:
        """Offer each batch of a pool."""
        self._space.claim()
        return (view.offer(pool, time) for view in self._cut(False, False))

    def run_with_guards(self, job: Job, time: float) -> Any:
        """Do a job on `now`, with guards. Returns its results."""
        space, sides = self._space, self._boundaries.at(time)
        chained = job.compiled and not self._boundaries.in_python
        wanted = space.at_rest if chained and not job.velocities else None

        def load(view: BatchView) -> BatchView:
            return self._load(view, sides, time, job.account, wanted)

        with space:
            self.plan.prepare(self._field, sides, wanted)
            space.stopwatch("guards")
            if chained:
                return self._as_chain(job, True, load, self._field.arrays(), time)
            return self._traced_or_in_batches(job, True, load)

    def run_without_guards(self, job: Job, pool: Floats, time: float) -> Any:
        """The same on a pool, without guards."""

        def offer(view: BatchView) -> BatchView:
            return view.offer(pool, time)

        with self._space:
            if job.compiled:
                return self._as_chain(job, False, offer, [pool], time)
            return self._traced_or_in_batches(job, False, offer)

    def abandon(self) -> None:
        """Drop a job that waits, when the one that was to follow it has failed."""
        self._waiting = None

    def _view(self, part: slice, guarded: bool, chained: bool) -> BatchView:
        return BatchView(self._space, self._mesh.batch(self.nodes[part]), part, guarded, chained)

    def _cut(self, guarded: bool, chained: bool) -> list[BatchView]:
        """Equal batches that fill the threads; or, to be chained, all the blocks as one."""
        if (guarded, chained) not in self._views:
            count, threads, arrays = len(self.nodes), self._space.threads, self._space.batched
            batches = 1 if chained else -(-count // len(arrays.start if guarded else arrays.bare))
            size = max(-(-count // (max(batches, 1) * threads)), 1) * threads
            parts = (slice(n, n + size) for n in range(0, count, size))
            self._views[guarded, chained] = [self._view(p, guarded, chained) for p in parts]
        return self._views[guarded, chained]

    def _load(
        self,
        view: BatchView,
        sides: SideFill,
        time: float,
        account: Account = "",
        wanted: Variables | None = None,
    ) -> BatchView:
        sample, batch = view.sample, view.batch
        record = batch.record(sample.layout, wanted, view.arrays.start) if wanted else sample.record
        self.plan.load(self._field, view.part, batch, record)
        if account:
            self._space.stopwatch(account)
        self.plan.fill(self._field, view.part, batch, record, sample.work, sides)
        sample.renew(time)
        return view

    def _traced_or_in_batches(
        self, job: Job, guarded: bool, load: Callable[[BatchView], BatchView]
    ) -> Any:
        """The choice is this rank's own, so it must change no call that the ranks make together."""
        if (recording := self._traced(job, guarded, load)) is None:
            for view in self._cut(guarded, False):
                if job.only is None or job.only[view.part].any():
                    job.work(load(view), job.dt)
        elif job.waits:
            self._waiting = recording
        else:
            self._space.chains.run(recording)
        return job.results

    def _traced(
        self, job: Job, guarded: bool, load: Callable[[BatchView], BatchView]
    ) -> Recording | None:
        space, cells = self._space, len(self.nodes) * math.prod(self._mesh.domain.block)
        if not (job.kind and cells and space.tracer.is_worth_trying(job.kind, cells)):
            return None
        (view,), undo = self._cut(guarded, True), space.budget.undoing()
        record = partial(self._record, job._replace(steady=None), partial(load, view))

        def least_cells(counts: Counts, recording: Recording) -> float:
            return break_even(counts, len(recording.cycles), guarded)

        entries = len(view.arrays.start)
        if not (recording := space.tracer.attempt(job.kind, entries, record, cells, least_cells)):
            undo()
        return recording

    def _as_chain(
        self,
        job: Job,
        guarded: bool,
        load: Callable[[BatchView], BatchView],
        pools: list[Floats],
        time: float,
    ) -> Any:
        """A steady job's calls are kept, with the arrays that they use, and only run again."""
        if not len(self.nodes):
            return job.results
        earlier, self._waiting, chains = self._waiting, None, self._space.chains
        key = (job.steady, *map(id, pools))
        if (kept := self._recorded.get(key)) is None:
            if earlier:  # the hooks that come next may change what its kernels read
                chains.run(earlier)
                earlier = None
            timed_calls: list[TimedCall] = []
            self._space.physics.timed_calls = timed_calls
            recording = self._record(job, lambda: load(self._cut(guarded, True)[0]))
            kept = recording, timed_calls, job.results, pools
            if job.steady:
                self._recorded[key] = kept
        recording, timed_calls, results, _ = kept
        for call in timed_calls:
            call.at(time, job.dt)
        recording.set_step(job.dt)
        if job.waits:
            self._waiting = recording
        else:
            chains.run(recording, earlier)
        return results

    def _record(self, job: Job, load: Callable[[], BatchView]) -> Recording:
        dt = ANY_STEP if job.steady and job.dt else job.dt
        self._space.physics.timeless = bool(job.steady)
        try:
            places = None if job.only is None else job.only - 1
            return self._space.chains.record(len(self.nodes), lambda: job.work(load(), dt), places)
        finally:
            self._space.physics.timeless = False
