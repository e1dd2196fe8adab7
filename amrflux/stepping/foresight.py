"""Looks at the sources, forces and boundaries over a step, and shortens it before it is taken.

This covers the hooks that are not compiled, since those may do anything at any time. A run with
none pays nothing. docs/time-step.md has the rules.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..api.unit import defines
from ..execution.blocks import BlockSet, WorkBatch
from ..kernels import MOM
from ..mesh.geometry.domain import Floats
from ..mesh.mesh import Mesh
from .limits import combined
from .probes import SideProbe, SourceProbe

if TYPE_CHECKING:
    from ..driver.engine import Engine

_SAMPLES = 256  # in a run, at the least
_BEND = 0.05  # how far a source may stray from a straight line in a step, over its size
_NEGLIGIBLE = 1e-6  # of a variable
_BISECTIONS = 16  # to find the time of a jump
_SLIVER = 1e-4  # of a step
_SLACK = 1.05  # by which a step may pass the limits at its start
_LATER_SLACK = 2.0  # and those later in it
_EVERY = 16  # steps between looks at sides that have no say
_SOURCES = 6  # their number among the sides


Probe = SourceProbe | SideProbe


class _Reading(NamedTuple):
    """What a probe gives at one time."""

    values: Floats  # (row, block, z, y, x)
    sizes: Floats  # (row, block): ∫ |value| dV
    peaks: Floats  # (row, block): the largest |value| of a source
    is_timed: bool  # whether a hook asked for the time


def _integrals(values: Floats, probe: Probe) -> Floats:
    amounts = values * probe.volume
    return np.asarray(amounts.reshape(*values.shape[:2], math.prod(values.shape[2:])).sum(axis=2))


class _Scan(NamedTuple):
    """What the hooks do at some times. A channel is one variable of one side, or of the sources."""

    size: Floats  # of each channel, at its largest
    bend: Floats  # (time, channel): the departure from a straight line between the first and last
    jump: Floats  # (time, channel): the change since the time before
    limit: list[float]  # on the step, at each time
    error: float  # of the midpoint rule for the sources, over the variables' sizes


class Foresight:
    def __init__(self, engine: "Engine") -> None:
        self._engine, self._tolerance = engine, engine.time_parameters.dt_source_tolerance
        acting = engine.registry.having("add_sources", "add_acceleration")
        self._units = [u for u in acting if not (u.compiled or u in engine.supersteps.units)]
        self._units *= self._tolerance > 0
        sources = [unit for unit in self._units if defines(unit, "add_sources")]
        self._unlimited = not all(defines(unit, "max_timestep") for unit in sources)
        self._sides = engine.boundaries.python_sides
        self._kinds: list[int] = []  # the sides and the sources that are being looked at
        self._mesh: Mesh | None = None
        self._side_stages: list[tuple[BlockSet, int]] = []

    def shorten(self, dt: float, is_repeat: bool) -> tuple[float, bool]:
        """The step to take in place of `dt`, and whether it is shorter only to meet a jump."""
        engine, now, lands = self._engine, self._engine.time, False
        if not (self._sides or self._units):
            return dt, False
        self._choose(dt, is_repeat)
        while self._kinds and now + dt > now:
            times, scan = self._sample(now, dt)
            allowed, least = scan.limit[0], min(scan.limit)
            if scan.error:
                allowed = min(allowed, dt * math.sqrt(self._tolerance / scan.error))
            bent = (scan.bend > _BEND * scan.size).any(axis=0)
            if dt <= _LATER_SLACK * least:  # such a boundary is at most a cell or two late
                bent &= np.repeat(self._kinds, engine.physics.variables.nvar) == _SOURCES
            if dt > _SLACK * allowed:
                is_close, dt, lands = dt < 2.5 * allowed, allowed, False
                if is_close and dt <= _LATER_SLACK * least and not bent.any():
                    break
            elif change := self._find_change(times, scan, bent):
                before, after = change
                lands = before < after
                # A step stops short of a jump, and one that is too short to matter crosses it.
                if lands and after - now <= max(
                    2 * (after - before), _SLIVER * engine.clock.planned
                ):
                    dt = dt if after == times[-1] else after - now
                    break
                dt = before - now
            elif dt > _LATER_SLACK * least:
                dt, lands = max(0.5 * dt, least), False
            else:
                break
        engine.stopwatch("looking ahead")
        return dt, lands

    def _choose(self, dt: float, is_repeat: bool) -> None:
        """Leave out the sides from most short steps, if they have had no say in the step.

        Should one speed up unseen, the step's result shows it. But a side that reads the time is
        still asked about the step's end, or it would switch on late.
        """
        engine, clock = self._engine, self._engine.clock
        is_due = is_repeat or clock.steps % _EVERY == 0 or _SAMPLES * dt > clock.span
        sides = self._sides if is_due or clock.sides_bind or clock.sides_are_timed else []
        if (sides or self._units) and not engine.for_guards.is_current:
            engine.for_guards.run(engine.field, engine.mesh.coarsest)
        if sides and not (is_due or clock.sides_bind):
            self._kinds = sides
            self._scan([clock.time + dt], dt)
            sides = sides if clock.sides_bind else []
        self._kinds = [*sides, *[_SOURCES] * bool(self._units)]

    def _sample(self, now: float, dt: float) -> tuple[list[float], _Scan]:
        """Scan a step. If it is short, and alike at its two ends, those are enough."""
        count = min(math.ceil(_SAMPLES * dt / self._engine.clock.span), _SAMPLES)
        if count < 2:
            scan = self._scan(ends := [now, now + dt], dt, self._unlimited)
            if (scan.jump <= 2 * _BEND * scan.size).all():
                return ends, scan
        times = np.linspace(now, now + dt, max(count + count % 2, 2) + 1).tolist()
        return times, self._scan(times, dt, self._unlimited)

    def _find_change(
        self, times: list[float], scan: _Scan, bent: Any
    ) -> tuple[float, float] | None:
        """The times on either side of a jump; or, for a smooth change, the middle of the step
        twice. Noise, which no step could follow, gives nothing."""
        for channel in np.flatnonzero(bent):
            last = int(np.argmax(scan.jump[:, channel]))
            before, after, whole = times[last - 1], times[last], scan.jump[last, channel]
            rough = 0
            for depth in range(_BISECTIONS):
                between = 0.5 * (before + after)
                first, second = self._scan([before, between, after], 1.0).jump[1:, channel]
                if max(first, second) <= 0.25 * whole:
                    return (0.5 * (times[0] + times[-1]),) * 2
                rough += 2 * depth >= _BISECTIONS and min(first, second) > 0.05 * whole
                before, after = (before, between) if first >= second else (between, after)
            if rough < 2:
                return before, after
        return None

    def _scan(self, times: list[float], dt: float, feedback: bool = False) -> _Scan:
        engine, nvar = self._engine, self._engine.physics.variables.nvar
        changes = np.zeros((3, len(times), len(self._kinds), nvar))
        limits = np.full((len(times), 1 + len(engine.finish.limiters)), math.inf)
        errors, timed = np.zeros((2, nvar)), np.zeros(2)  # of the sides, and of the sources
        with np.errstate(all="ignore"):
            for kind, probe in self._probes():
                if isinstance(probe, SourceProbe):
                    probe.load()
                first = self._read(probe, times[0], dt, limits[0])
                timed[int(kind == _SOURCES)] += first.is_timed
                own = changes[:, :, self._kinds.index(kind)]
                own[0] = np.fmax(own[0], np.fmax.reduce(first.sizes, 1))
                if first.is_timed and len(times) > 1:
                    self._follow(probe, first, times, dt, own, limits)
                if feedback and isinstance(probe, SourceProbe):
                    found = probe.feedback(first.values, first.peaks, times[0], dt)
                    errors = np.fmax(errors, found)
        if engine.ranks.size > 1:
            for array, sign in ((changes, -1), (limits, 1), (errors, -1), (timed, -1)):
                least = engine.ranks.minimum((sign * array).ravel().tolist())
                array[:] = sign * np.reshape(least, array.shape)
        changes[0, :, :, MOM : MOM + 3] = changes[0, :, :, MOM : MOM + 3].max(-1, keepdims=True)
        size, bend, jump = changes.reshape(3, len(times), -1)
        clock, inside = engine.clock, engine.clock.limits()
        by_sides = [combined(list(map(min, x[1:], inside))) for x in limits.tolist()]
        if self._kinds[0] != _SOURCES:
            clock.sides_are_timed |= bool(timed[0])
            clock.sides_bind = int(_SLACK * min(by_sides) < combined(inside))
        if self._kinds[-1] == _SOURCES:
            clock.sources_are_timed |= bool(timed[1])
            clock.sources_acted |= bool(changes[0, :, -1].any())
        limit = list(map(min, limits[:, 0].tolist(), by_sides))
        error = max((a / b for a, b in errors.T.tolist() if b and math.isfinite(a)), default=0.0)
        return _Scan(size.max(axis=0), bend, jump, limit, error)

    def _read(
        self, probe: Probe, time: float, dt: float, limits: Floats, first: _Reading | None = None
    ) -> _Reading:
        """What a probe gives at one time. The `limits` are lowered to suit it."""
        clock = self._engine.clock
        with clock.showing(time):
            values, is_timed = probe.values(time), clock.was_read
        if first and np.array_equal(values, first.values):
            return first
        sizes, peaks = np.zeros((2, *values.shape[:2]))
        rows = np.flatnonzero(values.reshape(len(values), -1).any(axis=1))
        size = np.abs(values[rows])
        sizes[rows] = _integrals(size, probe)
        if isinstance(probe, SideProbe):
            np.minimum(limits[1:], probe.limits(values, clock.time), out=limits[1:])
        else:
            peaks[rows] = size.max(axis=(2, 3, 4))
            limits[0] = min(limits[0], probe.limit(values, peaks, dt))
        return _Reading(values, sizes, peaks, is_timed)

    def _follow(
        self,
        probe: Probe,
        first: _Reading,
        times: list[float],
        dt: float,
        changes: Floats,
        limits: Floats,
    ) -> None:
        """Take what a probe does at the later times into the sizes, bends and jumps."""
        earlier, last, least = first, self._read(probe, times[-1], dt, limits[-1], first), None
        for n, time in enumerate(times[1:], 1):
            is_last, part = n == len(times) - 1, n / (len(times) - 1)
            now = last if is_last else self._read(probe, time, dt, limits[n], first)
            found = np.zeros((3, *now.sizes.shape))
            found[0] = now.sizes
            if now is not earlier:
                rows = np.flatnonzero((now.sizes + earlier.sizes).any(axis=1))
                found[2, rows] = _integrals(np.abs(now.values[rows] - earlier.values[rows]), probe)
            if not (is_last or now is first is last):
                if least is None:
                    least = _NEGLIGIBLE * _integrals(probe.scales(first.values, dt), probe)
                off = now.values - (first.values + part * (last.values - first.values))
                # A source that only moves changes in each cell, but not in strength.
                strength = np.abs(now.sizes - first.sizes - part * (last.sizes - first.sizes))
                strength = np.maximum(strength, np.abs(_integrals(off, probe)))
                bend = np.minimum(_integrals(np.abs(off), probe), strength)
                found[1] = np.where(bend > least, bend, 0)
            changes[:, n], earlier = np.fmax(changes[:, n], np.fmax.reduce(found, 2)), now

    def _probes(self) -> Iterator[tuple[int, Probe]]:
        """Each batch's probes, while the batch is in the work array."""
        engine, mesh = self._engine, self._engine.mesh
        if self._sides and mesh is not self._mesh:
            self._mesh, self._side_stages = mesh, []
            for level, steps in engine.clock.levels():
                nodes = mesh.leaves_at(level)
                touching = mesh.batch(nodes).facts[:, [1 + side for side in self._sides]].any(1)
                self._side_stages.append((BlockSet(mesh, nodes[touching], engine.space), steps))
        for stage, steps in self._side_stages if self._kinds[0] != _SOURCES else ():
            for piece in self._loaded(stage, base_only=True):
                for side in self._sides:
                    if piece.batch.facts[:, 1 + side].any():
                        yield side, self._probe(piece, side, steps)
        for level, steps in engine.clock.levels() if _SOURCES in self._kinds else ():
            for piece in self._loaded(engine.stage(level), base_only=False):
                yield _SOURCES, self._probe(piece, _SOURCES, steps)

    def _loaded(self, stage: BlockSet, base_only: bool) -> Iterator[WorkBatch]:
        engine = self._engine
        boundaries = engine.boundaries.bases() if base_only else engine.boundaries
        pieces = stage.with_guards(engine.field, boundaries, engine.time)
        with engine.space:
            yield from pieces

    def _probe(self, piece: WorkBatch, kind: int, steps: int) -> Probe:
        memo, engine = piece.batch.memo, self._engine
        if ("probe", kind) not in memo:
            memo["probe", kind] = (
                SourceProbe(engine, piece, self._units, steps)
                if kind == _SOURCES
                else SideProbe(engine, piece, kind, steps)
            )
        return memo["probe", kind]
