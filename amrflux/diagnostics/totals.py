"""The conserved totals of the whole mesh."""

import numpy as np

from ..kernels import DENS, ENER, MOM, SCALARS
from ..mesh.state import MeshState
from ..update.settle import block_totals


def conserved_totals(state: MeshState) -> dict[str, float]:
    """Mass, momenta along the mesh's axes, angular momentum about z, energy and scalar masses.

    Without an energy equation, `energy` is the kinetic energy.
    """
    variables, domain, batch = state.variables, state.domain, state.leaves
    sums = np.zeros((batch.count, variables.nvar + 2))
    record = batch.record(batch.context.bare, variables)
    block_totals(batch.count, record, batch.slots, state.field.now, sums)
    spin = sums[:, -2]
    if not domain.curved:
        counts = [domain.cell_count(a, batch.level) for a in (0, 1)]
        dx, dy = ((domain.upper[a] - domain.lower[a]) / counts[a] for a in (0, 1))
        x, y = (
            domain.position(a, batch.index[:, a] * domain.block[a] + 0.5, counts[a]) for a in (0, 1)
        )
        spin = x * sums[:, MOM + 1] + dx * spin
        spin -= (y * sums[:, MOM] + dy * sums[:, -1]) * (domain.ndim > 1)
    columns = {"mass": sums[:, DENS]}
    columns |= {f"momentum_{axis}": sums[:, MOM + j] for j, axis in enumerate("xyz")}
    columns |= {"angular_momentum": spin, "energy": sums[:, ENER]}
    columns |= {f"{name}_mass": sums[:, SCALARS + n] for n, name in enumerate(variables.scalars)}
    return dict(zip(columns, state.ranks.total(np.array([*columns.values()])), strict=True))
