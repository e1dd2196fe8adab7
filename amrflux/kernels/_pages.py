"""Memory on huge pages, for arrays that are too small to be given them by numpy.

A block's work arrays nearly fill a core's second-level cache. On a page of 2 MiB they are
contiguous in physical memory, so they spread evenly over that cache, and need one entry in the TLB.
"""

import threading

import numpy as np
from numpy.typing import NDArray

_PAGE = 2**21 // 8  # in numbers
_NUMPY_LEAST = 2 * _PAGE  # for an array of this length, numpy asks Linux for huge pages


def _whole_pages(count: int) -> NDArray[np.float64]:
    memory = np.zeros((count + 1) * _PAGE)
    return memory[-(memory.ctypes.data // 8) % _PAGE :][: count * _PAGE]


class _Pages(threading.local):
    """Small arrays share a page, which is freed with the last of them."""

    def __init__(self) -> None:
        self._left: NDArray[np.float64] = np.zeros(0)

    def zeros(self, length: int) -> NDArray[np.float64]:
        if length >= _NUMPY_LEAST:
            return np.zeros(length)
        if length > _PAGE // 2:
            return _whole_pages(-(-length // _PAGE))[:length]
        if length > len(self._left):
            self._left = _whole_pages(1)
        taken, self._left = self._left[:length], self._left[length:]
        return taken


pages = _Pages()
