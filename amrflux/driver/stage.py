"""Cuts a rank's leaves into batches, and gives each batch its views of the work arrays."""

from collections.abc import Iterator
from functools import cached_property, partial

from ..hooks.cells import Faces, Sample
from ..hooks.gas import Physics
from ..hooks.terms import Terms, Vector
from ..kernels import GUARD
from ..kernels._scratch import aligned
from ..kernels._threads import thread_count
from ..mesh.domain import Floats
from ..mesh.field import Field, GuardPlan
from ..mesh.layout import Layout
from ..mesh.mesh import Frame, Mesh
from .boundaries import Boundaries
from .ledger import Ledger
from .settle import load

NOTHING = aligned(0, 0, 0)
# Cells for each thread in a batch: enough to hide Python's share, few enough to stay in cache.
GUARDED_CELLS, BARE_CELLS = 14_000, 34_000


class Workspace:
    """Work arrays for one batch. Pages that a run never uses cost no memory."""

    def __init__(self, frame: Frame, physics: Physics, ledger: Ledger) -> None:
        self.physics, self.ledger = physics, ledger
        variables, threads = physics.variables, thread_count()
        rows, terms = variables.nrows + 1, (frame.domain.ndim + 1) * variables.nvar
        self.guarded_count = threads * max(GUARDED_CELLS // frame.guarded.length, 1)
        self.bare_count = threads * max(BARE_CELLS // frame.bare.length, 1)

        def guarded(count: int) -> Floats:
            return aligned(self.guarded_count, count, frame.guarded.length)

        self.start, self.half, self.fallback = guarded(rows), guarded(rows), guarded(7)
        self.solver, self.units = guarded(terms), guarded(terms)
        self.rate, self.acceleration = guarded(variables.nvar), guarded(3)
        self.bare = aligned(self.bare_count, rows, frame.bare.length)
        self.bare_acceleration = aligned(self.bare_count, 3, frame.bare.length)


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


class Piece:
    """A batch with its primitives at the start of a step, with guards or without."""

    def __init__(self, stage: "Stage", part: slice, guarded: bool) -> None:
        self.part, self.batch = part, stage.mesh.batch(stage.nodes[part])
        self._space, frame = stage.space, stage.mesh.frame
        if guarded:
            self.sample = self._sample(frame.guarded, stage.space.start, GUARD)
            self.acceleration = stage.space.acceleration[: self.batch.count]
        else:
            self.sample = self._sample(frame.bare, stage.space.bare, 0)
            self.acceleration = stage.space.bare_acceleration[: self.batch.count]

    def _sample(self, layout: Layout, work: Floats, reach: int) -> Sample:
        sample = Sample(self._space.physics, self.batch, layout, work, reach)
        sample.tally = self._space.ledger.add
        return sample

    def offer(self, pool: Floats, time: float) -> "Piece":
        """Point a batch without guards at a pool. It is loaded if something reads it."""
        batch, sample = self.batch, self.sample
        sample.renew(time, load=partial(load, batch.count, sample.record, batch.slots, pool))
        return self

    @cached_property
    def bare_record(self) -> object:
        return self.batch.record(self.batch.frame.bare, self._space.physics.variables)

    @cached_property
    def acceleration_vector(self) -> Vector:
        rows = self.sample.cells(self.sample.reach).view(self.acceleration)
        return Vector(rows, 0, self._space.physics.variables.nvel)

    @cached_property
    def predictor(self) -> Targets:
        """For the units' terms at the start of a step, one cell into the guards."""
        return Targets(self.sample, 1, self._space.units)

    @cached_property
    def corrector(self) -> Targets:
        """For the units' terms at the half step."""
        half = self._sample(self.batch.frame.guarded, self._space.half, 1)
        return Targets(half, 0, self._space.units)

    @cached_property
    def direct(self) -> Targets:
        """For the units' terms on the state as it is."""
        return Targets(self.sample, 0, self._space.units)


class Stage:
    """The leaves that step together: those of one level, or all of them."""

    def __init__(self, mesh: Mesh, level: int | None, space: Workspace) -> None:
        self.mesh, self.level, self.space = mesh, level, space
        self.nodes = mesh.leaves_at(level)
        self.slots = mesh.slot[self.nodes]

    @cached_property
    def plan(self) -> GuardPlan:
        return GuardPlan(self.mesh, self.nodes)

    def _pieces(self, most: int, guarded: bool) -> list[Piece]:
        count, threads = len(self.nodes), thread_count()
        batches = max(-(-count // most), 1)
        size = max(-(-count // (batches * threads)), 1) * threads
        return [Piece(self, slice(n, n + size), guarded) for n in range(0, count, size)]

    @cached_property
    def guarded(self) -> list[Piece]:
        return self._pieces(self.space.guarded_count, guarded=True)

    @cached_property
    def bare(self) -> list[Piece]:
        return self._pieces(self.space.bare_count, guarded=False)

    def with_guards(self, field: Field, boundaries: Boundaries, time: float) -> Iterator[Piece]:
        """Load each batch of `now` with its guards. Parents must be up to date."""
        fill = partial(boundaries.fill, time=time)
        self.plan.prepare(field, fill)
        for piece in self.guarded:
            sample = piece.sample
            self.plan.fill(field, piece.part, piece.batch, sample.record, sample.work, fill)
            sample.renew(time)
            yield piece

    def without_guards(self, pool: Floats, time: float) -> Iterator[Piece]:
        """Offer each batch of a pool."""
        return (piece.offer(pool, time) for piece in self.bare)
