"""The work of the units' accelerations, and the history's budget of potential energy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ...accounting.budget import Budget
from ...api.gas import Physics
from ...execution.views import BatchView
from ...execution.workspace import NOTHING
from ...kernels import DENS, SCALARS, settings
from ...kernels._scratch import aligned
from ...loading.registry import UnitRegistry
from ...mesh.amr.registers import Registers
from ...mesh.field import Field
from ...mesh.geometry.domain import Floats, Ints
from ...mesh.mesh import Batch, Mesh
from ...mesh.parameters import SIDES
from .free_fall import falling_work, record_speeding
from .potentials import Potentials, PotentialTables
from .regrid_work import add_regrid_work
from .work_kernels import (
    FIRST_SIDE,
    FLOORS,
    FORCE_WORK,
    SHIFTS,
    SOURCES,
    early_work,
    fixed_work,
    late_work,
    record_sides,
    weigh,
    weigh_change,
    weigh_sources,
)

_CAUSES = {"source": SOURCES, "floor": FLOORS, "shift": SHIFTS}


class Work:
    """Gives the total energy the work that accelerations do on the mass that the fluxes move.

    The work of a potential that is fixed on the mesh keeps E + ρΦ. All other work is summed in
    `force_work`, and all other changes of ρΦ by their cause. With no energy equation, it only
    tells level jumps how the gas speeds up within a subcycled step.
    """

    def __init__(
        self,
        physics: Physics,
        registry: UnitRegistry,
        budget: Budget,
        open_sides: Sequence[int],
        used: int,
        turns: bool,
    ) -> None:
        """`used` has a bit for each of the units' terms. The faces across φ move if it `turns`."""
        domain = physics.domain
        pullers = registry.having("add_acceleration") if physics.variables.has_energy else []
        self._physics, self._budget = physics, budget
        self._potentials = potentials = Potentials(pullers, physics)
        self.active = bool(pullers)
        self._fixed = bool(potentials.fixed)
        torque = turns and potentials.varies_along[domain.azimuth]
        # Whether some work is not that of the fixed potential.
        self.has_other = self.active and (torque or not (potentials.complete and registry.solver))
        self._subcycles = bool(registry.solver and registry.solver.parameters["subcycle"])
        self._is_strict = bool(pullers) and not pullers[0].parameters["eintSwitch"]
        self._diffuses, self._adds_mass = used >> DENS & 1, used >> SCALARS + DENS & 1
        self._sloping = sum(flag << axis for axis, flag in enumerate(potentials.varies_along))
        potential, pull = potentials.stored_rows
        faces = domain.ndim if registry.solver else 0  # the axes along which gas can move
        self.has_stored_potential = potential >= 0
        self.options = settings(potential=potential, pull=pull, faces=faces)
        self._columns = {FORCE_WORK: "force_work"} if self.active else {}
        if self._fixed:
            causes = _CAUSES | {SIDES[side]: FIRST_SIDE + side for side in open_sides}
            self._columns |= {row: f"{name}_potential_energy" for name, row in causes.items()}
        budget.extend(self._columns)

    @property
    def columns(self) -> list[str]:
        """Those that it gives the history."""
        return [*self._columns.values(), *["potential_energy"] * self._fixed]

    def adopt(self, mesh: Mesh, registers: Registers) -> None:
        count, self._mesh, self._registers = len(mesh.leaves), mesh, registers
        self._leaves = mesh.batch(mesh.leaves)
        self._tables = PotentialTables(self._potentials, self._physics, mesh)
        self._sums = self._budget.running_sums(FIRST_SIDE + len(SIDES), count)
        self._mean_fluxes = NOTHING
        if self.has_other:
            self._mean_fluxes = aligned(count, mesh.domain.ndim, mesh.context.bare.length)
        if self.active:
            registers.work = self._sums[FORCE_WORK]

    def table(self, name: str, wanted: bool = True) -> Floats:
        """One of the `PotentialTables`; an empty array if there is no fixed potential."""
        return getattr(self._tables, name) if self._fixed and wanted else NOTHING

    def start(
        self,
        view: BatchView,
        solver: Floats,
        units: Floats,
        pull: Floats,
        later: Floats,
        dt: float,
    ) -> None:
        """After a batch's transport, add the work that is known at the start of the step."""
        if self._subcycles and len(solver) and len(pull) and self._registers.own_count:
            batch, sides = view.batch, (self._registers.entries, self._registers.data)
            record_speeding(batch.count, view.sample.record, batch.slots, pull, *sides, dt)
        if not self.active:
            return
        batch, sums, registers = view.batch, self._sums, self._registers
        blocks = (batch.count, view.sample.record, view.bare_record, batch.slots)
        fluxes = (solver, units if self._diffuses else NOTHING)
        pulled = len(pull) > 0
        if pulled and len(solver):
            falls = (self.options, solver, pull, self.table("field", self._is_strict))
            falling_work(*blocks, *falls, later, sums, dt)
        pull = pull if self.has_other else NOTHING
        moves = any(map(len, fluxes))
        if self._fixed and moves:
            fixed_work(*blocks, self._sloping, *fluxes, self._tables.rises, later, dt)
        if self._fixed and self._adds_mass and len(units):
            weigh_sources(*blocks, self._tables.levels, units, sums[SOURCES], dt)
        field = self.table("field", self.has_other)
        if self.has_other and (moves or len(pull)):
            forces = (self.options, fluxes, pull, field)
            early_work(*blocks, *forces, later, self._mean_fluxes, sums, dt)
        if moves and registers.own_count:
            tables = (self.table("levels"), self.table("rises"), field)
            sides = (registers.entries, registers.data)
            record_sides(*blocks, self.options, fluxes, pull, tables, *sides, sums, dt)

    def finish(self, view: BatchView, pull: Floats, pool: Floats, dt: float) -> None:
        """Add the work that needs `pull`, the acceleration at the end of the step."""
        if self.has_other and dt:
            blocks = (view.batch.count, view.sample.record, view.batch.slots)
            forces = (pull, self.table("field"), self._mean_fluxes)
            late_work(*blocks, self.options, *forces, pool, self._sums, dt)

    def note_change(self, cause: str, view: BatchView, pool: Floats) -> None:
        """Book the potential energy of the mass that a hook has added, before that is stored."""
        if self._fixed:
            batch, sums = view.batch, self._sums[_CAUSES[cause]]
            weigh_change(
                batch.count, view.sample.record, batch.slots, self._tables.levels, pool, sums
            )

    def _weigh(self, batch: Batch, pool: Floats, factor: float, sums: Floats) -> None:
        if batch.count:
            record = batch.record(batch.context.bare, self._physics.variables)
            weigh(batch.count, record, batch.slots, self._tables.levels, pool, factor, sums)

    @contextmanager
    def noting_floors(self, view: BatchView, pool: Floats) -> Iterator[None]:
        """Book the potential energy that floors add to a batch, in the pool itself."""
        if self._fixed:
            self._weigh(view.batch, pool, -1.0, self._sums[FLOORS])
        yield
        if self._fixed:
            self._weigh(view.batch, pool, 1.0, self._sums[FLOORS])

    def note_shift(self, field: Field, sign: float) -> None:
        """Call with −1 before an orbital shift and +1 after, to book what it does to ρΦ."""
        if self._fixed and self._potentials.varies_along[self._physics.domain.azimuth]:
            self._weigh(self._leaves, field.now, sign, self._sums[SHIFTS])

    def before_regrid(self, field: Field, origin: Ints) -> None:
        """Keep E + ρΦ in the leaves that will merge. `origin` has the old nodes that go on."""
        if self._fixed or self.has_stored_potential:
            self._regrid(np.setdiff1d(self._mesh.leaves, origin), field, 1.0)

    def after_regrid(self, field: Field, origin: Ints) -> None:
        """The same in the new leaves, once their mesh has been adopted."""
        if self._fixed or self.has_stored_potential:
            self._regrid(self._mesh.leaves[origin[self._mesh.leaves] < 0], field, -1.0)

    def _regrid(self, nodes: Ints, field: Field, sign: float) -> None:
        others = add_regrid_work(self._potentials, self._mesh, nodes, field.edit(), sign)
        if self.has_stored_potential:
            self._budget.open()
            self._sums[FORCE_WORK, self._mesh.slot[nodes]] = others
            self._budget.close(self._mesh.ranks)

    def history(self, field: Field) -> dict[str, float]:
        """∫ ρ Φ dV in the fixed potential, if there is one."""
        if not self._fixed:
            return {}
        sums = np.zeros(self._leaves.count)
        self._weigh(self._leaves, field.now, 1.0, sums)
        return {"potential_energy": self._mesh.ranks.total(sums[None])[0]}
