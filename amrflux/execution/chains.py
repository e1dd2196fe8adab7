"""Notes down the kernel calls of a job as a chain, and runs chains."""

from collections.abc import Callable

from ..accounting.stopwatch import Stopwatch
from ..jit.chain import Chain, Recording


class ChainRunner:
    def __init__(self, stopwatch: Stopwatch) -> None:
        self._stopwatch, self._chain = stopwatch, Chain()

    def record(self, count: int, calls: Callable[[], object]) -> Recording:
        """The kernels of `calls()`. Each is owned by the name that the stopwatch hears next."""
        owners: list[str] = []
        self._stopwatch.listener = lambda name: owners.extend(
            [name] * (len(self._chain) - len(owners))
        )
        try:
            recording = self._chain.record(count, calls)
        finally:
            self._stopwatch.listener = None
        recording.owners = owners
        return recording

    def run(self, recording: Recording, earlier: Recording | None = None) -> None:
        """Take each block through an `earlier` recording, if there is one, and then this one."""
        self._stopwatch("transport")
        seconds = recording.run(earlier)
        self._stopwatch.share(seconds, [(r.cycles, r.owners) for r in (recording, earlier) if r])
