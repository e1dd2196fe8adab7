"""Says where a cell is, and what it holds, for messages."""

import numpy as np

from ..mesh.geometry.domain import Floats
from .views import BatchView


def describe_cell(view: BatchView, flags: Floats) -> str:
    sample = view.sample
    cell = tuple(np.argwhere(sample.layout.interior(flags))[0])
    cells, rows = sample.cells(0), sample.physics.variables.primitive_rows
    state = ", ".join(f"{name} = {cells[name][cell]:.6g}" for name in rows)
    return f"{state} at {describe_place(view, cell)}"


def describe_place(view: BatchView, cell: tuple[int, ...]) -> str:
    """The position and level of the cell (block, z, y, x) of a batch."""
    cells = view.sample.cells(0)
    chosen = np.zeros(cells.shape, bool)
    chosen[cell] = True
    return f"{cells.place(chosen)} (level {view.batch.level[cell[0]]})"
