"""Keeps a true vacuum from underflowing. Gas that drains for ever thins by a factor each step."""

import numpy as np

from ..accounting.budget import Budget
from ..kernels import DENS
from ..mesh.field import Field
from ..mesh.mesh import Mesh

EVERY = 16  # steps
_THINNEST = 1e-50  # over the greatest density; the mass that this adds is far below rounding


def refill_vacuum(mesh: Mesh, field: Field, budget: Budget) -> None:
    """Scale up the thinnest cells, keeping all that is per mass."""
    state = mesh.context.bare.interior(field.now[: len(mesh.leaves)])
    dens = state[:, DENS]
    least, most = mesh.ranks.minimum([dens.min(initial=np.inf), -dens.max(initial=0)])
    if least >= (floor := -_THINNEST * most):
        return
    budget.open()
    budget.count("floored_cells", (dens < floor).sum(axis=(1, 2, 3)))
    budget.close(mesh.ranks)
    state = mesh.context.bare.interior(field.edit()[: len(mesh.leaves)])
    state[:, : field.variables.nvar] *= np.where(dens < floor, 10 * floor / dens, 1.0)[:, None]
