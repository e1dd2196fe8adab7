"""Shares the time of a step among the units and the parts of the framework."""

from collections import defaultdict
from collections.abc import Callable
from time import perf_counter

from ..jit.chain import Chain, Recording
from ..mesh.geometry.domain import Ints

_MOST_UNREAD = 8  # recordings


class Stopwatch:
    """Calling it charges the time since the last call to a name."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._chain = Chain()
        self._owners: list[str] | None = None  # of the links of the chain that is being made
        self._unread: dict[int, tuple[Ints, list[str]]] = {}  # links' cycles, and their owners
        self._unread_seconds = 0.0
        self.reset()

    @property
    def seconds(self) -> dict[str, float]:
        """The time of each name so far."""
        self._read_cycles()
        return self._seconds

    def _read_cycles(self) -> None:
        counted = [(cycles.tolist(), owners) for cycles, owners in self._unread.values()]
        scale = self._unread_seconds / (sum(sum(cycles) for cycles, _ in counted) or 1)
        for cycles, owners in counted:
            for count, name in zip(cycles, owners, strict=False):
                self._seconds[name] += scale * count
        for counters, _ in self._unread.values():
            counters[:] = 0
        self._unread, self._unread_seconds = {}, 0.0

    def reset(self) -> None:
        self._last = perf_counter()

    def skip(self, seconds: float) -> None:
        """Charge some of the time since the last call to nobody."""
        self._last += seconds

    def __call__(self, name: str) -> None:
        now = perf_counter()
        self._seconds[name] += now - self._last
        self._last = now
        if self._owners is not None:
            self._owners += [name] * (len(self._chain) - len(self._owners))

    def record(self, count: int, calls: Callable[[], object]) -> Recording:
        """The kernels of `calls()`. Each is owned by the name that followed its call."""
        owners: list[str] = []
        self._owners = owners
        try:
            recording = self._chain.record(count, calls)
        finally:
            self._owners = None
        recording.owners = owners
        return recording

    def run(self, recording: Recording, earlier: Recording | None) -> None:
        """Run recordings, and charge their time to the owners of their kernels."""
        self("transport")
        self._unread_seconds += recording.run(earlier)
        self._unread[id(recording.cycles)] = recording.cycles, recording.owners
        if earlier:
            self._unread[id(earlier.cycles)] = earlier.cycles, earlier.owners
        if len(self._unread) > _MOST_UNREAD:
            self._read_cycles()
        self._last = perf_counter()
