"""Notes down the kernel calls of a job as a chain, and runs chains."""

from collections.abc import Callable
from typing import Any

from ..accounting.stopwatch import Account, Stopwatch
from ..jit.chain import Chain, Recording


class ChainRunner:
    def __init__(self, stopwatch: Stopwatch) -> None:
        self._stopwatch, self._chain = stopwatch, Chain()

    def record(self, count: int, calls: Callable[[], object], places: Any = None) -> Recording:
        """The kernels of `calls()`. Each is owned by the name that the stopwatch hears next.

        They pass over the blocks that have negative `places`.
        """

        def gated() -> None:
            with self._chain.only(places):
                calls()

        owners: list[Account] = []
        self._stopwatch.listener = lambda name: owners.extend(
            [name] * (len(self._chain) - len(owners))
        )
        try:
            recording = self._chain.record(count, calls if places is None else gated)
        finally:
            self._stopwatch.listener = None
        recording.owners = owners
        return recording

    def run(self, recording: Recording, earlier: Recording | None = None) -> None:
        """Take each block through an `earlier` recording, if there is one, and then this one."""
        self._stopwatch("transport")
        seconds = recording.run(earlier)
        self._stopwatch.share(seconds, [(r.cycles, r.owners) for r in (recording, earlier) if r])
