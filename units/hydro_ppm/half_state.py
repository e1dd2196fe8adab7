"""The cells' own state at the half step, on which the units' terms are taken."""

from typing import Any

from amrflux.kernels import (
    DENS,
    EINT,
    PRES,
    Blocks,
    Rows,
    routine,
    splat,
)

from .scratch_layout import (
    HEAT_RATIO,
    KICK,
    row_set,
    traced,
)
from .tracing import LEAST_SHARE


@routine
def begin_half_state(
    blocks: Blocks, z: int, q: Rows, general: bool, work: Rows, half: Rows
) -> None:
    kick = row_set(blocks, work, KICK)
    for row in range(blocks.nvar):
        if row <= blocks.nvel or row >= PRES:
            for i in traced(blocks, z):
                half[row, i] = q[row, i] + kick[row, i]
    if general:
        for i in traced(blocks, z):
            half[EINT, i] = work[HEAT_RATIO, i] + kick[EINT, i]


@routine
def end_half_state(blocks: Blocks, z: int, q: Rows, options: Any, half: Rows) -> None:
    """Keep the prediction positive, and turn its pressure into internal energy."""
    for i in traced(blocks, z):
        dens = half[DENS, i] = max(half[DENS, i], LEAST_SHARE * q[DENS, i])
        if blocks.has_energy:
            ratio = half[EINT, i] if options.general else splat(1 / (options.gamma - 1))
            half[EINT, i] = max(ratio * half[PRES, i] / dens, LEAST_SHARE * q[EINT, i])
