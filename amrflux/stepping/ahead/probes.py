"""Asks a boundary what it would do at any time, with the gas as it is now.

A probe covers one batch of blocks. It works in scratch arrays, so it changes nothing.
"""

import math

import numpy as np

from ...api.boundary import Guards
from ...api.cells import Cells, Sample
from ...execution.executor import Executor
from ...execution.neighbours import REACH
from ...execution.views import BatchView
from ...kernels import DENS, EINT, ENER, GUARD, MOM
from ...mesh.geometry.domain import Floats
from ...mesh.mesh import Batch
from ...mesh.variables import Variables
from ..clock import Clock
from ..limits import StepLimits

TRACE = 1e-6  # a mass fraction, or a Mach number, that counts as small


class Trial(Sample):
    """Notes whether a hook asks for the time, and drops what it tallies."""

    def __init__(self, like: Sample, clock: Clock, batch: Batch, work: Floats, reach: int) -> None:
        self._clock = clock
        super().__init__(like.physics, batch, like.layout, work, reach)
        self.chained = like.chained
        self.tally = lambda account, quantity, amounts: None

    @property
    def time(self) -> float:
        self._clock.was_read = True
        return self._time

    @time.setter
    def time(self, time: float) -> None:
        self._time = time


def scales_of(cells: Cells, like: Floats, variables: Variables) -> Floats:
    """A typical size of each primitive variable, shaped `like` the values of a probe."""
    scales = np.full_like(like, TRACE)
    scales[DENS], scales[ENER] = cells["dens"], cells["sound"] ** 2
    scales[MOM:ENER] = cells["sound"] + sum(abs(cells[f"vel{c}"]) for c in "xyz"[: variables.nvel])
    scales[EINT] = scales[ENER]
    for number, row in variables.own_rows.items():
        scales[number] = abs(cells[row.name])
    return scales


class SideProbe:
    """The first layer of guard cells on one side, for the blocks of a batch that touch it."""

    def __init__(
        self,
        view: BatchView,
        clock: Clock,
        side: int,
        steps: int,
        executor: Executor,
        limits: StepLimits,
    ) -> None:
        self._side, self._steps = side, steps
        self._boundaries, self._limits = executor.boundaries, limits
        self._which, self._loaded = np.flatnonzero(view.batch.facts[:, 1 + side]), view.sample
        work = executor.state.field.room("side probe", view.batch.count)
        self._sample = Trial(view.sample, clock, view.batch.part(self._which), work, GUARD)
        self._work = work  # a record holds only its address
        self._bare = Trial(view.sample, clock, self._sample.batch, work, 0)
        self._field = executor.state.field
        self._guarded: Sample | None = None
        self._guards = guards = Guards(self._sample, *divmod(side, 2))
        self._edge = _face_layer(self._sample, guards.axis, guards.outward)
        layer = list(guards.interior)  # without the corners
        layer[3 - guards.axis] = slice(0, 1) if guards.outward > 0 else slice(-1, None)
        self._layer = tuple(layer)
        self.volume, self.count = self._edge.volume, len(self._which)

    def values(self, time: float) -> Floats:
        """The guards' primitive variables, as (row, block, z, y, x)."""
        sample, guards, variables = self._sample, self._guards, self._sample.physics.variables
        np.take(self._loaded.work, self._which, axis=0, out=sample.work, mode="clip")
        sample.renew(time)
        given = self._boundaries.state(self._side, guards, time)
        found = np.zeros((variables.changing, *self._edge.shape))
        for name, row in variables.primitive_rows.items():
            if row < variables.changing:
                value = guards[name] if given is None else given[name]
                whole = np.ndim(value) == 0
                found[row] = value if whole else np.broadcast_to(value, guards.shape)[self._layer]
        return found

    def scales(self, like: Floats, dt: float) -> Floats:
        return scales_of(self._edge, like, self._sample.physics.variables)

    def limits(self, values: Floats, time: float) -> list[float]:
        """Each unit's limit on a step of the mesh, if the guards' gas were in the last cells."""
        sample = self._sample
        edge = self._edge.view(sample.work)[:, : len(values)].swapaxes(0, 1)
        physical = np.isfinite(values).all(axis=0) & (values[DENS] > 0)
        if sample.physics.variables.has_energy:
            physical &= values[EINT] > 0
        np.copyto(edge, values, where=physical)
        sample.renew(time)
        self._bare.renew(time)
        found = self._limits.on_trial(self._bare, lambda: self._as_it_is(time))
        return self._limits.stretched([x if x > 0 else math.inf for x in found], self._steps)

    def _as_it_is(self, time: float) -> Sample:
        """The same blocks with their own gas and true guards, for a limit's derivatives."""
        if self._guarded is None:
            batch, layout = self._sample.batch, self._sample.layout
            work = self._field.room("side probe's guards", batch.count)
            self._guarded = Sample(self._sample.physics, batch, layout, work, REACH)
        sample = self._guarded
        np.take(self._loaded.work, self._which, axis=0, out=sample.work, mode="clip")
        self._boundaries.at(time)(sample.batch, sample.record, sample.work)
        sample.renew(time)
        return sample


def _face_layer(sample: Sample, axis: int, outward: int) -> Cells:
    """The cells of some blocks that touch one of their sides."""
    ranges = sample.layout.ranges()
    ranges[axis] = ranges[axis][-1:] if outward > 0 else ranges[axis][:1]
    return Cells(sample, ranges)
