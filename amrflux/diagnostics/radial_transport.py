"""What flows outward through each radius of a disc, from the fluxes of the scheme itself."""

from typing import TYPE_CHECKING

import numpy as np

from ..api.cells import Faces
from ..errors import InputError
from ..kernels import AREA, DENS, FACE_LEVER, MOM
from ..mesh.geometry.domain import Floats
from ..mesh.geometry.layout import VELOCITIES

if TYPE_CHECKING:
    from ..driver.engine import Engine
    from ..execution.blocks import WorkBatch


def require_rotation(engine: "Engine") -> None:
    if not 0 <= engine.domain.azimuth < engine.physics.variables.nvel:
        raise InputError(
            "radial transport (plot_transport) needs a curved geometry with a velocity along phi"
        )


def radial_transport(engine: "Engine") -> dict[str, Floats]:
    """See `Simulation.radial_transport`. The fluxes are those of a step that is thrown away."""
    domain, mesh = engine.domain, engine.mesh
    require_rotation(engine)
    count = int(domain.cell_count(0, np.array(mesh.coarsest)))
    found: list[tuple[Floats, Floats]] = []

    def read(piece: "WorkBatch", solver: Floats, units: Floats) -> None:
        across = Faces(piece.sample.cells(0), 0)
        faces, spin = across.above, MOM + domain.azimuth
        area, lever = faces._table(AREA), faces._table(FACE_LEVER + domain.azimuth)
        advective, viscous = (
            faces.view(terms[: faces.count]) if len(terms) else np.zeros((1, spin + 1, 1, 1, 1))
            for terms in (solver, units)
        )
        mass = advective[:, DENS] + viscous[:, DENS]
        dens, speed = across.mean("dens"), across.mean(VELOCITIES[domain.azimuth])
        torques = (lever * advective[:, spin], lever * viscous[:, spin])
        fluxes = (mass, *torques, dens * lever * speed, dens)
        sums = [np.broadcast_to(area * f, faces.shape).sum(axis=(1, 2)) for f in fluxes]
        # Each block answers for its lower faces, and the last for the domain's end as well.
        size, per_bin = domain.block[0], 1 << (piece.batch.level[:, None] - mesh.coarsest)
        number = piece.batch.index[:, :1] * size + np.arange(size + 1)
        counts = (number % per_bin == 0) & (
            (np.arange(size + 1) < size) | (number == count * per_bin)
        )
        found.append(((number // per_bin)[counts], np.stack(sums, axis=-1)[counts]))

    engine.sweep.probe(engine.clock.plain_step(), read)
    totals = np.zeros((count + 1, 5))
    for parts in engine.ranks.gather(found):
        for bins, sums in parts:
            np.add.at(totals, bins, sums)
    mass, advective, viscous, carried, weight = totals.T
    specific = np.divide(carried, weight, out=np.zeros_like(weight), where=weight > 0)
    return {
        "r": domain.position(0, np.arange(count + 1), np.array(count)),
        "mass": mass,
        "advective": advective,
        "waves": advective - specific * mass,
        "viscous": viscous,
    }
