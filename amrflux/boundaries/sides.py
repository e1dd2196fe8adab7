"""Gives each side of the domain its boundary type, and runs those that are written in Python."""

import copy
import difflib
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from ..api.boundary import BoundaryType, Guards
from ..api.cells import Sample
from ..api.gas import Physics, State
from ..api.unit import Setup, Unit, defines
from ..errors import InputError
from ..jit.threads import pool
from ..kernels import GUARD
from ..kernels._indices import DIODE, NO_SLIP, OPEN, OUTFLOW, WALL
from ..kernels._scratch import aligned
from ..loading.assembly import rotation_slope
from ..loading.registry import UnitRegistry
from ..mesh.amr.plans import SideFill
from ..mesh.geometry.domain import Floats
from ..mesh.mesh import Batch
from ..mesh.parameters import SIDES, MeshParameters
from ..mesh.tree import Flags
from ..tracing.standins import operand
from ..tracing.tape import Tape
from ..tracing.tracer import Hook, is_attempting, trace
from .discs import DISC_TYPES, disc_sides
from .walls import fill_boundaries, mirror_walls

BASES = {
    "periodic": OPEN,
    "outflow": OUTFLOW,
    "diode": DIODE,
    "reflecting": WALL,
    "noslip": NO_SLIP,
}


def _known_types(setup: Setup, units: Sequence[Unit]) -> dict[str, BoundaryType]:
    def slide(guards: Guards) -> State:
        return {name: guards[name] + 2 * v for name, v in setup.wall_velocity(guards).items()}

    types = {name: BoundaryType(name) for name in BASES}
    types |= {name: BoundaryType(base) for name, base in DISC_TYPES.items()}
    types["inflow"] = BoundaryType("outflow", setup.initial_state)
    types["user"] = BoundaryType("outflow", setup.boundary_state)
    if defines(setup, "wall_velocity"):
        types["noslip"] = BoundaryType("noslip", slide)
    for unit in units:
        for name, kind in unit.boundary_types().items():
            if name.lower() in types or kind.base not in BASES.keys() - {"periodic"}:
                raise InputError(
                    f"{unit.name}: boundary type {name} needs a new name and a valid base"
                )
            types[name.lower()] = kind
    return types


def plain_sides(batch: Batch, record: np.void, work: Floats) -> None:
    """A `SideFill` that only mirrors and repeats, for values that are not the gas."""
    fill_boundaries(batch.count, record, 1.0)


class _ChainedSide(Sample):
    """Those blocks of a chain that touch a side, in the chain's own work array."""

    def __init__(self, physics: Physics, batch: Batch, work: Floats, touches: Flags) -> None:
        layout = batch.context.guarded
        super().__init__(physics, batch.part(touches), layout, work, GUARD)
        self._all = Sample(physics, batch, layout, work, GUARD)
        self.work, self.chained, self._all.chained = work, True, True
        self.places = np.where(touches, np.cumsum(touches) - 1, -1)
        self.guards = cache(lambda side: Guards(self, *divmod(side, 2)))

    def fill_pressure(self) -> None:
        self._all.renew(self.time)
        self._all.ready(pressure=True)


class Boundaries:
    def __init__(
        self, mesh: MeshParameters, physics: Physics, setup: Setup, registry: UnitRegistry
    ) -> None:
        known, self._physics = _known_types(setup, registry.units), physics
        self._names = mesh.boundary_names()
        for side, name in zip(SIDES, self._names, strict=True):
            key = f"{side}_boundary_type"
            if name not in known:
                guess = difflib.get_close_matches(name, known, 1, 0.7)
                hint = f"did you mean {guess[0]}?" if guess else f"this run has {', '.join(known)}"
                raise mesh.parameters.error(key, f"no such boundary type; {hint}")
            if name == "user" and not defines(setup, "boundary_state"):
                raise mesh.parameters.error(key, f"{setup.name} does not define boundary_state")
        self.sides = tuple(BASES[known[name].base] for name in self._names)
        self.rotation_slope = rotation_slope(registry)
        self._discs = disc_sides(self._names, physics, setup, self.rotation_slope)  # or None
        fills = (known[name].fill for name in self._names)
        self._copy = aligned(0, 0, 0)  # of the blocks on one side
        self._fills = {side: fill for side, fill in enumerate(fills) if fill}

    @property
    def in_python(self) -> bool:
        return bool(self._fills)

    @property
    def python_sides(self) -> list[int]:
        return list(self._fills)

    def hooks(self) -> dict[int, Hook]:
        """The names of the sides' functions."""
        return {side: (SIDES[side], self._names[side]) for side in self._fills}

    def bases(self) -> "Boundaries":
        """These boundaries without their Python functions."""
        bare = copy.copy(self)
        bare._fills = {}
        return bare

    def state(self, side: int, guards: Guards, time: float) -> dict[str, Floats] | None:
        """The primitive variables that a side's function gives its guards, if it gives any."""
        if (state := self._fills[side](guards)) is None:
            return None
        rest = {name: guards[name] for name in self._physics.variables.primitive_rows}
        source = f"the {self._names[side]} boundary"
        return self._physics.independent(guards, time, state, source, rest)

    def renew_walls(self, half: Sample) -> None:
        """Apply the walls' conditions to a half-step state, whose guards evolved as if free.

        Otherwise the stress and the heat that a wall passes would be only first order in time.
        """
        if half.batch.at_boundary and max(self.sides) >= WALL:
            if self._discs:
                self._discs.fill(half.batch, half.record, self.rotation_slope, walls_only=True)
            else:
                mirror_walls(half.batch.count, half.record, self.rotation_slope)
            if dragging := [side for side in self._fills if self.sides[side] == NO_SLIP]:
                with np.errstate(all="ignore"):  # only the first layer of guards has a meaning
                    self._fill_sides(dragging, half.batch, half.work, half.time)

    def at(self, time: float) -> SideFill:
        """What fills the guards beyond the domain: kernels first, then any Python functions."""

        def fill(batch: Batch, record: np.void, work: Floats) -> None:
            if self._discs:
                self._discs.fill(batch, record, self.rotation_slope)
            else:
                fill_boundaries(batch.count, record, self.rotation_slope)
            self._fill_sides(self._fills, batch, work, time)

        return fill

    def _fill_sides(self, sides: Iterable[int], batch: Batch, work: Floats, time: float) -> None:
        for side in sides:
            if is_attempting():
                self._link_side(side, batch, work, time)
                continue
            if ("side", side) not in batch.memo:
                batch.memo["side", side] = self._on_side(batch, work, side)
            if batch.memo["side", side] is None:
                continue
            which, sample, guards = batch.memo["side", side]
            np.take(work, which, axis=0, out=sample.work, mode="clip")
            sample.renew(time)
            if (values := self.state(side, guards, time)) is None:
                continue
            target = sample.layout.grid(work)[(..., *sample.layout.region(guards._ranges))]
            for name, row in self._physics.variables.primitive_rows.items():
                target[which, row] = values[name]

    def _link_side(self, side: int, batch: Batch, work: Floats, time: float) -> None:
        """Trace a side's function, for the blocks of a chain that touch it."""
        if (key := ("side", side, id(work))) not in batch.memo:
            touches = batch.facts[:, 1 + side] != 0
            batch.memo[key] = touches.any() and _ChainedSide(self._physics, batch, work, touches)
        if not (sample := batch.memo[key]):
            return
        guards = sample.guards(side)

        def fill(tape: Tape) -> None:
            if (values := self.state(side, guards, time)) is not None:
                rows = self._physics.variables.primitive_rows
                found = {row: operand(values[name])[0] for name, row in rows.items()}
                for row, formula in found.items():
                    tape.write(guards._writable.memory(row), formula)

        sample.renew(time)
        with pool.chain.only(sample.places):
            trace(self.hooks()[side], (self._fills[side],), guards.count, fill, sample.places)

    def _on_side(self, batch: Batch, work: Floats, side: int) -> object:
        which = np.flatnonzero(batch.facts[:, 1 + side])
        if not len(which):
            return None
        if len(self._copy) < len(which):
            self._copy = aligned(2 * len(which), *work.shape[1:])
        sample = Sample(self._physics, batch.part(which), batch.context.guarded, self._copy, GUARD)
        return which, sample, Guards(sample, *divmod(side, 2))
