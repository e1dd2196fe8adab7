"""The values of a run's variables on its blocks, as files and snapshots hold them."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.snapshot import Snapshot
from ..kernels import DENS
from ..mesh.field import Field
from ..mesh.geometry.domain import Floats
from ..mesh.geometry.layout import Variables

if TYPE_CHECKING:
    from ..driver.engine import Engine


def sample(
    engine: "Engine", names: Sequence[str], parents: bool = False
) -> Iterator[tuple[str, Floats]]:
    """Each variable on this rank's blocks, shaped (slot, z, y, x), valid until the next comes.

    A parent holds the volume means of its children. All ranks go through this together.
    """
    holder = Field(engine.mesh, Variables())
    values = engine.mesh.frame.bare.interior(holder.now[:, DENS])
    for name in names:
        first = 0
        for cells in engine.simulation.cells(guards=name in engine.physics.derived):
            with np.errstate(all="ignore"):
                values[first : first + cells.count] = cells[name]
            first += cells.count
        if parents:
            engine.restriction.run(holder, 1)
        yield name, values if parents else values[:first]


def take_snapshot(engine: "Engine") -> Snapshot:
    """A copy of the whole mesh's state, on every rank."""
    values = {
        name: np.concatenate(engine.ranks.gather(own))
        for name, own in sample(engine, engine.physics.names)
    }
    setup = engine.configuration.setup.address
    made = Snapshot(engine.mesh.tree, values, engine.time, engine.clock.steps, engine.values, setup)
    made._lead = engine.motion.lead
    return made
