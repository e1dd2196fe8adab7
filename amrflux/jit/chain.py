"""Runs several threaded kernels on one block before going on to the next.

Called one after another on a batch, kernels pass their work arrays through main memory. Chained,
they reuse one block's worth on each thread, which stays in that core's cache, and Python runs once
for the whole mesh. Work arrays then have an entry or two for each thread, and block b uses entry
b mod their number, which `rows` and `primitives` see to.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .queues import Queues, next_block, queue_count
from .records import ANY_STEP
from .threads import HEAD_WORDS, LINK_WORDS, pool, spread_over_threads
from .tuning import Call, tuner
from .workers import call_task, words_at


@intrinsic
def _cycles(typing: Any) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        counter = cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter")
        return builder.call(counter, [])

    return types.int64(), lower


@spread_over_threads
def _run_links(own: int, thread: int, queues: Any, count: int, parts: Any) -> None:
    """Each part is the address and the number of some links.

    A link is the address of a task's slot, the cycles that thread 0 has spent on it, the address of
    any `places` that `Chain.only` was given, and its arguments.
    """
    before = _cycles()
    queue, block = next_block(queues, own, count)
    while block < count:
        for address, links in parts:
            for link in range(address, address + 8 * LINK_WORDS * links, 8 * LINK_WORDS):
                words = words_at(link)
                if words[2] and words_at(words[2])[block] < 0:
                    continue
                call_task(words[0], link + 8 * HEAD_WORDS, block, block + 1, own)
                if own == 0:
                    now = _cycles()
                    words[1], before = words[1] + now - before, now
        queue, block = next_block(queues, queue, count)


class Chain:
    """While `record` calls its function, threaded kernels are noted down instead of being run."""

    MOST_LINKS = 1024

    def __init__(self) -> None:
        self._links = np.zeros((self.MOST_LINKS, LINK_WORDS), np.int64)
        self._address = self._links.ctypes.data
        self.calls: list[Call] = []  # these keep the arrays alive
        self._kept: list[Any] = []
        self.count = 0

    def __len__(self) -> int:
        return len(self.calls)

    def reserve(self, count: int) -> int:
        """The address of the next link."""
        if count != self.count or len(self) == self.MOST_LINKS:
            raise ValueError("a compiled unit must call its kernels with cells.count items")
        return int(self._address + 8 * LINK_WORDS * len(self))

    def add(self, slot: int, word: int, kept: Any) -> None:
        """Link a task that is no threaded kernel, and whose only argument is a word."""
        self.reserve(self.count)
        self._links[len(self), 0], self._links[len(self), HEAD_WORDS] = slot, word
        self.calls.append(Call(None, slot, (kept,)))

    def keep(self, needed: Any) -> None:
        """Keep something alive, whose address a link has."""
        self._kept.append(needed)

    @contextmanager
    def only(self, places: Any) -> Iterator[None]:
        """The links that are added meanwhile skip the blocks whose place is negative."""
        first = len(self)
        yield
        gates = self._links[first : len(self), 2]
        gates[gates == 0] = places.ctypes.data
        self.keep(places)

    def record(self, count: int, calls: Callable[[], Any]) -> "Recording":
        """The kernels that `calls()` calls on `count` blocks."""
        self.calls, self.count, pool.chain = [], count, self
        try:
            calls()
            return Recording(self._links[: len(self)].copy(), count, self.calls, self._kept)
        finally:
            self._links[: len(self), 2] = 0
            pool.chain, self.calls, self._kept = None, [], []


class Recording:
    """Kernel calls that can be run again and again, with any `dt` where ANY_STEP was passed."""

    def __init__(self, links: Any, count: int, calls: list[Call], kept: list[Any]) -> None:
        self._count, self._calls, self._kept = count, calls, kept
        self._threads = pool.threads
        self._queues = Queues(queue_count(count, pool.threads), pool.threads)
        self.cycles = links[:, 1]  # that each call has taken
        self.owners: list[Any] = []  # whose time each call is
        numbers = links.view(np.float64).ravel()
        self._numbers, self._steps = numbers.data, np.flatnonzero(numbers == ANY_STEP).tolist()
        self._part = (links.__array_interface__["data"][0], len(links))

    def set_step(self, dt: float) -> None:
        for place in self._steps:
            self._numbers[place] = dt

    def run(self, earlier: "Recording | None" = None) -> float:
        """Run the calls, on each block after those of an `earlier` one. Returns the seconds."""
        start, parts = perf_counter(), (earlier._part if earlier else (0, 0), self._part)
        _run_links(self._threads, self._queues.refilled(), self._count, parts)
        seconds = perf_counter() - start
        if tuner.is_due(seconds):
            both = [earlier, self] if earlier else [self]
            calls = [call for one in both for call in one._calls]
            tuner.sample(calls, [cycles for one in both for cycles in one.cycles.tolist()])
        return seconds
