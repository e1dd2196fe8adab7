"""Work arrays for kernels."""

import math

import numpy as np
from numpy.typing import NDArray

from ..jit.checks import CHECKING
from ..jit.threads import thread_count
from ..jit.vectors import LANES
from ._blocks import Blocks
from ._pages import pages


def aligned(*shape: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line, with room for a vector to be read past the end."""
    memory = pages.zeros(math.prod(shape) + 2 * LANES)
    start = -(memory.ctypes.data // 8) % LANES
    return memory[start : start + math.prod(shape)].reshape(shape)


class Scratch:
    """Rows for each thread, kept from call to call. A kernel takes `rows(array, thread)`."""

    def __init__(self) -> None:
        self._array = aligned(0, 0, 0)
        self._by_length: dict[tuple[int, int], NDArray[np.float64]] = {}

    def per_block(self, blocks: Blocks, rows: int) -> NDArray[np.float64]:
        """Rows that one kernel can leave for the next. They take `rows(array, block)`."""
        held, shape = int(blocks["_held"]), (rows, int(blocks["length"]))
        if len(self._by_length.get(shape, ())) < held:
            self._by_length[shape] = aligned(held, *shape)
        return self._by_length[shape][:held]

    def __call__(self, blocks: Blocks, rows: int) -> NDArray[np.float64]:
        return self._for_each_thread(rows, int(blocks["length"]))

    def rolling(self, blocks: Blocks, rows: int, planes: int) -> NDArray[np.float64]:
        """Rows for a kernel that goes up a 3-D block, and needs only a few `planes` at a time.

        Positions are as usual, but the rows overlap in memory: the plane z + `planes` of one
        takes the place of the plane z of the next. So they stay in cache, and nothing is copied.
        While indices are being checked, they are whole rows.
        """
        whole, length = int(blocks["length"]), planes * int(blocks["step"][2])
        if blocks["ndim"] < 3 or length >= whole or CHECKING:
            return self(blocks, rows)
        length |= LANES  # an odd number of cache lines, so that rows fall in different sets
        return self._for_each_thread(rows + whole // length, length)

    def _for_each_thread(self, rows: int, length: int) -> NDArray[np.float64]:
        shape = (thread_count(), rows, length)
        if self._array.shape != shape:
            self._array = aligned(*shape)
        return self._array
