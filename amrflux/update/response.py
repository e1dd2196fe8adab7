"""How a general equation of state answers the units' terms.

Pressure and sound speed do not tell the solver what heat, or a change of composition, does to the
pressure. Without that the step would be first order.
"""

from ..api.roles import SolverArrays
from ..execution.views import BatchView
from ..kernels import DENS, EINT, SCALARS, Blocks, lanes, primitives, rows, threaded
from ..mesh.geometry.domain import Floats
from .transport import copy_stored

_LEAST_SHARE = 0.1  # of a positive value, that the prediction may leave of it


@threaded
def _drift(b: int, thread: int, blocks: Blocks, rates: Floats, out: Floats, dt: float) -> None:
    q, rate, new = primitives(blocks, b), rows(rates, b), rows(out, b)
    for i in lanes(blocks, 1):
        dens = new[DENS, i] = max(q[DENS, i] + dt * rate[DENS, i], _LEAST_SHARE * q[DENS, i])
        heat = dt * (rate[EINT, i] - q[EINT, i] * rate[DENS, i]) / dens
        new[EINT, i] = max(q[EINT, i] + heat, _LEAST_SHARE * q[EINT, i])
        for row in range(SCALARS, blocks.nvar):
            new[row, i] = q[row, i] + dt * rate[row, i]


def predict_response(view: BatchView, dt: float, arrays: SolverArrays) -> None:
    """Put in `arrays.half` the gas after half a step of `arrays.rate` alone, with its pressure."""
    sample, later = view.sample, view.corrector.sample
    _drift(view.batch.count, sample.record, arrays.rate, arrays.half, 0.5 * dt)
    if sample.physics.variables.stored:
        copy_stored(view.batch.count, sample.record, arrays.half)
    later.renew(sample.time + 0.5 * dt)
    later.ready(pressure=True)
