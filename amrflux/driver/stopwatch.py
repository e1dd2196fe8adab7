"""Shares the time of a step among the units and the parts of the framework."""

from collections import defaultdict
from collections.abc import Callable
from time import perf_counter

from ..kernels._chain import Chain


class Stopwatch:
    """Calling it charges the time since the last call to a name."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._chain = Chain()
        self._owners: list[str] | None = None  # of the links of the chain that is being made
        self.reset()

    def reset(self) -> None:
        self._last = perf_counter()

    def skip(self, seconds: float) -> None:
        """Charge some of the time since the last call to nobody."""
        self._last += seconds

    def __call__(self, name: str) -> None:
        now = perf_counter()
        self.seconds[name] += now - self._last
        self._last = now
        if self._owners is not None:
            self._owners += [name] * (len(self._chain) - len(self._owners))

    def record(self, count: int, calls: Callable[[], object]) -> Callable[[float], None]:
        """A function of `dt` that runs the kernels of `calls()` block by block.

        Each kernel is charged to the name that followed its call.
        """
        owners: list[str] = []
        self._owners = owners
        try:
            recording = self._chain.record(count, calls)
        finally:
            self._owners = None

        def run(dt: float) -> None:
            self("transport")
            for name, seconds in zip(owners, recording.run(dt), strict=False):
                self.seconds[name] += seconds
            self.reset()

        return run
