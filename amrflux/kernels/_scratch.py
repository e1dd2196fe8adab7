"""Work arrays for kernels."""

import math

import numpy as np
from numpy.typing import NDArray

from ._blocks import Blocks
from ._threads import thread_count
from ._vectors import LANES


def aligned(*shape: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line, with room for a vector to be read past the end."""
    memory = np.zeros(math.prod(shape) + 2 * LANES)
    start = -(memory.ctypes.data // 8) % LANES
    return memory[start : start + math.prod(shape)].reshape(shape)


class Scratch:
    """Rows for each thread, kept from call to call. A kernel takes `rows(array, thread)`."""

    def __init__(self) -> None:
        self._array = aligned(0, 0, 0)

    def __call__(self, blocks: Blocks, rows: int) -> NDArray[np.float64]:
        shape = (thread_count(), rows, blocks["length"])
        if self._array.shape != shape:
            self._array = aligned(*shape)
        return self._array
