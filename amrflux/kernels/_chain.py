"""Runs several threaded kernels on one block before going on to the next.

Called one after another on a batch, kernels pass their work arrays through main memory. Chained,
they reuse one block's worth on each thread, which stays in that core's cache, and Python runs once
for the whole mesh. Work arrays then have one entry for each thread, and block b uses entry
b mod threads, which `rows` and `primitives` see to.
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ._threads import LINK_WORDS, pool, call_task, threaded


@intrinsic
def _cycles(typing: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        counter = cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter")
        return builder.call(counter, [])

    return types.int64(), lower


@threaded
def _run_links(first: int, thread: int, links: Any, address: int, count: int, cycles: Any) -> None:
    """Each link is a task's address followed by its arguments."""
    before = _cycles()
    for block in range(first, count, len(cycles)):
        for link in range(len(links)):
            call_task(
                links[link, 0], address + 8 * (link * LINK_WORDS + 2), block, block + 1, first
            )
            now = _cycles()
            cycles[first, link] += now - before
            before = now


class Chain:
    """While `run` calls its function, threaded kernels are noted down instead of being run."""

    MOST_LINKS = 256

    def __init__(self) -> None:
        self._links = np.zeros((self.MOST_LINKS, LINK_WORDS), np.int64)
        self._address = self._links.ctypes.data
        self._arguments: list[Any] = []  # keeps the arrays alive
        self._count = 0

    def __len__(self) -> int:
        return len(self._arguments)

    def reserve(self, count: int, arguments: Any) -> int:
        """The address of the next link."""
        if count != self._count or len(self._arguments) == self.MOST_LINKS:
            raise ValueError("a compiled unit must call its kernels with cells.count items")
        self._arguments.append(arguments)
        return int(self._address + 8 * LINK_WORDS * (len(self._arguments) - 1))

    def run(self, count: int, calls: Callable[[], Any]) -> list[float]:
        """Run the kernels that `calls()` calls on `count` blocks. Returns the seconds of each."""
        self._arguments, self._count, pool.chain = [], count, self
        try:
            calls()
        finally:
            pool.chain = None
        links, start = self._links[: len(self)], perf_counter()
        cycles = np.zeros((pool.threads, len(links) + 8), np.int64)  # padded to a cache line
        _run_links(pool.threads, links, self._address, count, cycles)
        spent, self._arguments = cycles[0].tolist(), []
        scale = (perf_counter() - start) / max(sum(spent), 1)
        return [scale * part for part in spent]
