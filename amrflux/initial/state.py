"""Turns a setup's pointwise state into conserved cell means."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..api.arrays import ArrayState
from ..api.gas import Physics, State
from ..api.points import Points
from ..api.unit import Setup
from ..errors import InputError
from ..kernels import DENS, EINT, ENER, MOM
from ..mesh.geometry.averaging import Quadrature
from ..mesh.geometry.domain import Domain, Floats
from ..mesh.geometry.layout import VELOCITIES
from ..mesh.geometry.measures import cell_levers
from ..mesh.mesh import Batch
from ..mesh.tree import Tree
from . import from_means as remapped

if TYPE_CHECKING:
    from ..driver.engine import Engine

_POINTS_AT_ONCE = 1 << 18


def _probe(setup: Setup, domain: Domain) -> State:
    """The initial state in the first block."""
    corner = Quadrature(domain, np.ones(1, np.int64), np.zeros((1, 3), np.int64), 1)
    with np.errstate(all="ignore"):
        return setup.initial_state(Points.at(domain, corner.coordinates))


def components_needed(setup: Setup, domain: Domain) -> int:
    """One for each dimension, and any further ones that the initial state gives."""
    state = _probe(setup, domain)
    given = state if isinstance(state, Mapping) else {}
    moves = [name in given and (np.ndim(given[name]) or given[name] != 0) for name in VELOCITIES]
    return max([domain.ndim, *(j + 1 for j in range(3) if moves[j])])


def _refuse_unphysical(points: Points, values: dict[str, Floats], setup: Setup) -> None:
    for name, value in values.items():
        bad = ~np.isfinite(value) | ((value <= 0) & (name in ("dens", "eint")))
        if bad.any():
            cell = tuple(np.argwhere(np.broadcast_to(bad, points.shape))[0])
            at = [np.broadcast_to(x, points.shape)[cell] for x in (points.x1, points.x2, points.x3)]
            place = ", ".join(f"{x:.6g}" for x in at[: points.ndim])
            what = "internal energy (from pres, eint or temp)" if name == "eint" else name
            found = np.broadcast_to(value, points.shape)[cell]
            raise InputError(
                f"the initial state of {setup.name} has {what} = {found:g} at ({place})"
            )


def _conserved(
    physics: Physics, setup: Setup, batch: Batch, samples: int, time: float, out: Floats
) -> None:
    """Velocities are averaged by volume: weighting by a steep density would push a disc off its
    orbits. Total energy is that of the means, so unresolved motion does not become heat."""
    domain, variables = physics.domain, physics.variables
    rule = Quadrature(domain, batch.level, batch.index, samples)
    points = Points.at(domain, rule.coordinates)
    values = physics.independent(points, time, setup.initial_state(points), "the initial state")
    _refuse_unphysical(points, values, setup)
    dens = out[:, DENS] = rule.mean(values["dens"])
    kinetic = np.zeros(())
    for name, row in variables.primitive_rows.items():
        if MOM <= row < EINT:
            speed = rule.mean(values[name], row - MOM)
            out[:, row] = dens * speed * cell_levers(domain, row - MOM, batch.level, batch.index)
            kinetic = kinetic + 0.5 * dens * speed**2
        elif row != DENS:
            out[:, row] = rule.mean(values[name] * (values["dens"] if row < variables.nvar else 1))
    if variables.has_energy:
        out[:, ENER] = out[:, EINT] + kinetic


def _rows_of_means(engine: "Engine", tree: Tree, state: State, source: str) -> remapped.Rows:
    points = remapped.centroids(tree)
    values = engine.physics.independent(points, engine.time, state, source)
    _refuse_unphysical(points, values, engine.setup)
    return remapped.conserved_rows(engine.physics, tree, values)


def _from_another_mesh(engine: "Engine") -> tuple[Tree, remapped.Rows] | None:
    """The state, if it comes from a file or from arrays. Every rank has all of it."""
    if engine.physics_parameters.initial_file:
        file = remapped.open_initial_file(engine)
        rows = remapped.checkpoint_rows(engine, file) or _rows_of_means(
            engine, file.tree, remapped.file_state(engine.physics, file), "initial_file"
        )
        return file.tree, rows
    if isinstance(state := _probe(engine.setup, engine.domain), ArrayState):
        remapped.check_covers(state.arrays.domain, engine.domain, "the grid of the arrays")
        tree = Tree(state.arrays.domain)
        return tree, _rows_of_means(engine, tree, state.arrays.values, "the initial state")
    return None


def fill_initial_state(engine: "Engine") -> None:
    """Set every own leaf. An error on one rank is raised on all."""
    if given := _from_another_mesh(engine):
        remapped.fill_from_rows(engine, *given)
        return
    mesh, pool, samples = engine.mesh, engine.field.now, engine.physics_parameters.init_samples
    count = max(_POINTS_AT_ONCE // (mesh.domain.cells_per_block * samples**mesh.domain.ndim), 1)
    fault = ""
    try:
        for first in range(0, len(mesh.leaves), count):
            batch = mesh.batch(mesh.leaves[first : first + count])
            out = mesh.frame.bare.interior(pool[first : first + batch.count])
            _conserved(engine.physics, engine.setup, batch, samples, engine.time, out)
    except InputError as error:
        fault = str(error)
    if fault := engine.ranks.first_fault(fault):
        raise InputError(fault)
