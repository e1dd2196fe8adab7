"""Holds the parts of a run together: its units, mesh, state and clock."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..accounting.budget import ENERGY
from ..accounting.stopwatch import Stopwatch
from ..api.unit import Setup, Unit
from ..boundaries.sides import Boundaries
from ..diagnostics.totals import conserved_totals
from ..errors import InputError, RegridError, RunError, StepError
from ..execution.blocks import BlockSet
from ..execution.workspace import Workspace
from ..initial.barotropic import note_ignored_heat
from ..initial.state import fill_initial_state
from ..jit.threads import set_threads
from ..loading.assembly import assemble_budget, assemble_physics, rotation_slope
from ..loading.configuration import Configuration
from ..loading.loader import Found
from ..loading.parameters import PhysicsParameters, TimeParameters
from ..loading.registry import UnitRegistry
from ..mesh.amr.plans import Restriction
from ..mesh.amr.registers import Registers, open_sides
from ..mesh.amr.regrid import carry_over
from ..mesh.field import Field
from ..mesh.geometry.domain import Ints
from ..mesh.mesh import Frame, Mesh
from ..mesh.parallel.ranks import Ranks
from ..mesh.parameters import MeshParameters
from ..mesh.tree import Tree
from ..stepping.clock import Clock
from ..stepping.flux_update import Sweep
from ..stepping.orbital.motion import MeshMotion
from ..stepping.step_end import Finish
from ..stepping.stepper import Stepper
from ..stepping.supersteps import SuperSteps
from ..update import vacuum
from ..update.bounds import ScalarBounds
from ..update.contributions import Contributions
from ..update.forces.work import Work
from ..update.heat import keep_heat
from .refinement import Refinement
from .resources import memory_shortfall
from .simulation import Simulation


class Engine:
    """Making one checks everything that can be checked without a mesh; `start` or `resume` it."""

    def __init__(self, configuration: Configuration, ranks: Ranks, threads: int) -> None:
        self.configuration, self.ranks, self.threads = configuration, ranks, threads
        self.values = configuration.values
        self.time_parameters = TimeParameters(self.values)
        self.physics_parameters = PhysicsParameters(self.values)
        self._mesh_parameters = MeshParameters(self.values)
        self.domain = self._mesh_parameters.domain()
        self.clock, self.stopwatch = Clock(self), Stopwatch()
        self.simulation = Simulation._around(self)
        self.setup: Setup = self._instance(configuration.setup)
        self.units: list[Unit] = [*map(self._instance, configuration.units), self.setup]
        self.registry = UnitRegistry(self.units)
        for unit in self.registry.units:
            unit.prepare()
        self.motion = MeshMotion(self)
        self.physics = assemble_physics(
            self.domain, self.registry, self.setup, self.physics_parameters
        )
        note_ignored_heat(self.physics, self.setup)
        self.boundaries = Boundaries(
            self._mesh_parameters, self.physics, self.setup, self.registry.units
        )
        self.frame = Frame(self.domain, self.boundaries.sides, ranks, self.time_parameters.subcycle)
        self.open_sides = open_sides(self.frame)
        self.budget = assemble_budget(self.physics, self.registry, self.open_sides)
        self.refinement = Refinement(self)
        self._check_size()
        set_threads(threads)
        self.space = Workspace(self.frame, self.physics, self.budget, self.stopwatch)
        self.contributions = Contributions(self.registry, self.stopwatch)
        sides, variables = self.boundaries.python_sides, self.physics.variables
        self.bounds = ScalarBounds(variables, self.frame, self.budget, self.registry, sides)
        turns, used = bool(self.motion.omega) or self.motion.advects, self.contributions.used
        self.work = Work(self.physics, self.registry, self.budget, self.open_sides, used, turns)
        self.supersteps = SuperSteps(self)
        self.sweep, self.finish = Sweep(self), Finish(self)
        self.stepper = Stepper(self)
        self._parent_stage: dict[bytes, tuple[Restriction, BlockSet]] = {}
        self.limits: list[float] | None = None  # the units', on the next step, if they are known

    def _instance(self, found: Found[Any]) -> Any:
        unit = found.kind(self.values)
        unit.name, unit.directory, unit.simulation = found.name, found.directory, self.simulation
        return unit

    def _check_size(self) -> None:
        family, levels = 2**self.domain.ndim, self.refinement.coarsest
        roots = math.prod(self.domain.roots)
        leaves, nodes = roots * family ** (levels - 1), roots * (family**levels - 1) // (family - 1)
        if reason := memory_shortfall(self.frame, self.physics.variables, leaves, nodes):
            raise InputError(reason)

    @property
    def time(self) -> float:
        return self.clock.time

    @property
    def subcycling(self) -> bool:
        return self.time_parameters.subcycle and self.mesh.tree.depth > self.mesh.coarsest

    @property
    def steps_in_place(self) -> bool:
        """Whether a step writes to `now` before it is known to have succeeded."""
        return self.subcycling or self.motion.advects or bool(self.supersteps.units)

    def stage(self, level: int | None) -> BlockSet:
        if level not in self._stages:
            self._stages[level] = BlockSet(self.mesh, self.mesh.leaves_at(level), self.space)
        return self._stages[level]

    def parent_stage(self, parents: Ints, own: Ints) -> BlockSet:
        """A stage for this rank's share of some parents, which it brings up to date."""
        if (key := parents.tobytes()) not in self._parent_stage:
            restriction = Restriction(self.mesh, self.mesh.tree.seen_from(parents))
            self._parent_stage = {key: (restriction, BlockSet(self.mesh, own, self.space))}
        restriction, stage = self._parent_stage[key]
        restriction.run(self.field, int(self.mesh.tree.level[parents].min()))
        return stage

    def _adopt(self, mesh: Mesh, empty: bool = False) -> None:
        """Move to a mesh, with a new field if `empty`."""
        self.mesh, self.limits, self._mesh_is_final = mesh, None, False
        if empty:
            self.field = Field(mesh, self.physics.variables, rotation_slope(self.registry))
            self.field.disc_sides = self.boundaries.disc_sides
        self.motion.adopt(mesh)
        self.all_leaves = mesh.batch(mesh.leaves)
        self.restriction = self.for_guards = Restriction(mesh)
        if not self.boundaries.in_python:  # those are shown the whole of a parent
            self.for_guards = Restriction(mesh, mesh.tree.seen_from_leaves())
        self.registers = Registers(mesh, self.physics.variables, self._mesh_parameters.flux_correct)
        self.work.adopt(mesh, self.registers)
        self._stages: dict[int | None, BlockSet] = {}
        self._parent_stage = {}

    def start(self) -> None:
        """Set the initial state, refining until the mesh suits it."""
        set_threads(self.threads)
        tree = Tree(self.domain)
        for _ in range(1, self.refinement.coarsest):
            tree, _ = tree.regridded(np.ones(len(tree), bool))
        while True:
            self._adopt(Mesh(self.frame, tree), empty=True)
            fill_initial_state(self)
            self.restriction.run(self.field, self.mesh.coarsest)
            split = self.refinement.splits() | ~tree.is_leaf
            if not (split & tree.is_leaf).any():
                break
            tree, _ = tree.regridded(tree.balanced(split))
            self._require_room(tree, InputError)
        self._mend()
        self.stopwatch.seconds.clear()

    def resume(
        self, tree: Tree, state: Mapping[str, Any], read: Callable[[Mesh, Field], None]
    ) -> None:
        """Go on from what `state` gave. `read` sets the own leaves of the field's `now`."""
        set_threads(self.threads)
        self._require_room(tree, InputError)
        self._adopt(Mesh(self.frame, tree), empty=True)
        read(self.mesh, self.field)
        self.clock.load(_section(state, "clock"))
        self.motion.load(_section(state, "motion"))
        books = _section(state, "ledger")
        self.budget.totals = [float(books.get(name, 0)) for name in self.budget.columns]
        last = _section(state, "last_step")
        self.budget.last_step = {name: float(last.get(name, 0)) for name in self.budget.columns}
        for unit in self.registry.having("load_state"):
            if saved := _section(state, f"units/{unit.name}"):
                unit.load_state(saved)
            elif unit.save_state():  # it was not in the run before
                unit.mesh_changed()

    def state(self) -> dict[str, Any]:
        """All that a restart needs besides the parameters, the tree and the field."""
        self.contributions.check_promises(self.space)
        sections = {"clock": self.clock.save(), "ledger": self.budget.report()}
        sections["last_step"] = self.budget.last_step
        sections["motion"] = self.motion.save()
        for unit in self.registry.having("save_state"):
            sections[f"units/{unit.name}"] = dict(unit.save_state())
        return {f"{name}/{key}": v for name, items in sections.items() for key, v in items.items()}

    def _require_room(self, tree: Tree, error: type[Exception]) -> None:
        variables = self.physics.variables
        if reason := memory_shortfall(self.frame, variables, len(tree.leaves), len(tree)):
            raise error(f"{reason}; lower lrefine_max, or use more machines")

    def step(self, until: float = math.inf) -> None:
        """Take one step, which ends exactly at `until` if it would pass it."""
        set_threads(self.threads)
        self.stopwatch.reset()
        clock, self.motion.until = self.clock, until
        try:
            planned, wanted = clock.next_step(until)
            taken = self.stepper.advance(wanted)
        except RunError as error:
            if not self._is_shared(error):
                raise
            raise StepError(f"step {clock.steps + 1} at time {clock.time:.9g}: {error}") from None
        clock.tick(planned, wanted, taken, until)
        if clock.steps.bit_count() == 1 or clock.time == until:
            self.contributions.check_promises(self.space)
        if clock.steps % vacuum.EVERY == 0 and vacuum.refill_vacuum(
            self.mesh, self.field, self.budget
        ):
            self.limits = None
        for unit in self.registry.having("end_step"):
            unit.end_step(taken)
            self.limits = self.limits if clock.limits_outlast(unit) else None
            self.stopwatch(unit.name)
        interval = self.refinement.interval
        if interval and clock.steps % interval == 0 and not self._mesh_is_final:
            try:
                self.regrid()
            except RunError as error:
                if not self._is_shared(error):
                    raise
                raise RegridError(f"regridding after step {clock.steps}: {error}") from None

    def _is_shared(self, error: RunError) -> bool:
        """Whether every rank has this error, so that they can write a dump together."""
        return self.ranks.size == 1 or isinstance(error, StepError | RegridError)

    def regrid(self) -> None:
        """Bring the mesh a level nearer to what the criteria ask; when subcycling, all the way."""
        for attempt in range(self.refinement.finest if self.time_parameters.subcycle else 1):
            tree = self.mesh.tree
            self.for_guards.run(self.field, self.mesh.coarsest)
            split = self.refinement.splits()
            if attempt:
                split = tree.balanced(split | ~tree.is_leaf)
            grows = (split & tree.is_leaf).any()
            if (split == tree.is_leaf).any():
                self.change_tree(*tree.regridded(split))
            else:
                self._mesh_is_final = not self.refinement.adapts
                # Hooks can write stored fields between steps, but not the gas.
                changes = self.steps_in_place or self.physics.variables.stored
                self.for_guards.is_current = not changes
            self.stopwatch("regridding")
            if not grows:
                break

    def change_tree(self, tree: Tree, origin: np.ndarray) -> None:
        """Carry the state to a tree that `Tree.regridded` made from the present one."""
        self._require_room(tree, RegridError)
        old, new = self.mesh, Mesh(self.frame, tree)
        self.work.before_regrid(self.field, origin)
        self.restriction.run(self.field, min(old.coarsest, new.coarsest))
        switch = self.physics_parameters.eintSwitch
        boundary = partial(self.boundaries.fill, time=self.time)
        carry_over(self.field, old, new, origin, boundary, switch / (1 + switch))
        self._adopt(new)
        self.work.after_regrid(self.field, origin)
        if has_doubts := self.work.has_stored_potential:
            self.restriction.run(self.field, new.coarsest)
            self.work.renew_doubts(
                self.stage(None).with_guards(self.field, self.boundaries, self.time)
            )
        self.stopwatch("regridding")
        self._mend(has_doubts)

    def _mend(self, has_doubts: bool = False) -> None:
        """Reconcile the energies of a state that did not come from a step.

        Beside an axis, keeping angular momentum can cost a new cell more than all its heat.
        """
        self.budget.open()
        orbits = self.field.rotation_slope != 1 and self.physics.variables.has_energy
        if orbits and self.physics_parameters.eintSwitch:
            self.budget.add("dual_energy", ENERGY, keep_heat(self.field, self.all_leaves))
        findings = self.finish.run(
            self.stage(None),
            self.field.now,
            self.time,
            0.0,
            last_resort=True,
            has_doubts=has_doubts,
        )
        if fault := self.ranks.first_fault(findings.first_bad):
            raise RegridError(f"making a new mesh at time {self.time:.9g}: {fault}")
        self.budget.close(self.ranks)
        self.limits = None if self.steps_in_place else self.ranks.minimum(findings.limits)
        for unit in self.registry.having("mesh_changed"):
            unit.mesh_changed()
            self.limits = None
            self.stopwatch(unit.name)

    def history(self) -> dict[str, float]:
        """The present row of history.csv."""
        set_threads(self.threads)
        row = {"step": self.clock.steps, "time": self.time, "dt": self.clock.dt}
        row |= conserved_totals(self) | self.work.history(self.field)
        row |= {"blocks": len(self.mesh.tree.leaves)} | self.budget.report()
        if self.domain.curved and "xl_mass" in row:
            row["accretion_rate"] = 0.0 - self.simulation.rate("xl_mass")
        if self.motion.turns:
            row["frame_angle"] = self.motion.frame_angle(self.time)
        taken = row.keys() - self.work.columns  # a unit's own potential energy takes their place
        for unit in self.registry.having("history"):
            for name, value in unit.history().items():
                if name in taken:
                    raise InputError(f"{unit.name} gives the history column {name}, which is taken")
                row[name] = float(value)
                taken.add(name)
        return row


def _section(state: Mapping[str, Any], name: str) -> dict[str, Any]:
    prefix = f"{name}/"
    return {key.removeprefix(prefix): v for key, v in state.items() if key.startswith(prefix)}
