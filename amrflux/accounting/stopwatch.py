"""Shares the time of a step among the units and the parts of the framework."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from time import perf_counter

from ..mesh.geometry.domain import Ints

Account = str | tuple[str, ...]  # a name, or several that share the time evenly
_MOST_UNREAD = 8  # chains


class Stopwatch:
    """Calling it charges the time since the last call to a name."""

    def __init__(self) -> None:
        self._seconds: dict[Account, float] = defaultdict(float)
        self._unread: dict[int, tuple[Ints, list[Account]]] = {}  # kernels' cycles and owners
        self._unread_seconds = 0.0
        self.listener: Callable[[Account], None] | None = None  # is told each name that is charged
        self.reset()

    @property
    def seconds(self) -> dict[str, float]:
        """The time of each name so far."""
        self._read_cycles()
        found: dict[str, float] = defaultdict(float)
        for account, seconds in self._seconds.items():
            names = (account,) if isinstance(account, str) else account
            for name in names:
                found[name] += seconds / len(names)
        return found

    def clear(self) -> None:
        self._read_cycles()
        self._seconds.clear()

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

    def __call__(self, name: Account) -> None:
        now = perf_counter()
        self._seconds[name] += now - self._last
        self._last = now
        if self.listener:
            self.listener(name)

    def share(self, seconds: float, counters: Iterable[tuple[Ints, list[Account]]]) -> None:
        """Charge the time since the last call to some kernels' owners, by the cycles of each."""
        self._unread_seconds += seconds
        for cycles, owners in counters:
            self._unread[id(cycles)] = cycles, owners
        if len(self._unread) > _MOST_UNREAD:
            self._read_cycles()
        self.reset()
