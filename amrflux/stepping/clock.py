"""The time of a run."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar


class Resumable:
    """A part with a few numbers that a checkpoint keeps: some always, and some if they are set."""

    saved: ClassVar[tuple[str, ...]] = ()
    saved_if_set: ClassVar[tuple[str, ...]] = ()

    def save(self) -> dict[str, Any]:
        names = [*self.saved, *(name for name in self.saved_if_set if getattr(self, name))]
        return {name: getattr(self, name) for name in names}

    def load(self, values: Mapping[str, Any]) -> None:
        for name in [*self.saved, *(name for name in self.saved_if_set if name in values)]:
            setattr(self, name, type(getattr(self, name))(values[name]))


class Clock(Resumable):
    saved = ("time", "steps", "dt", "cell_updates")

    def __init__(self, start: float, end: float) -> None:
        self.start = self.time = start
        self.steps, self.dt, self.cell_updates = 0, 0.0, 0
        self.goal = end  # where the run is going
        self.until = math.inf  # the nearer time, such as an output's, that a step must not pass
        self.was_read = False  # a hook has asked for the time that the clock is `showing`

    @property
    def span(self) -> float:
        """The length of the run; infinite if it has no end."""
        return self.goal - self.start if self.goal > self.time else math.inf

    def after(self, dt: float) -> float:
        """The time at the end of a step. One that lands on `until` does so exactly."""
        return self.until if dt == self.until - self.time else self.time + dt

    @contextmanager
    def showing(self, time: float) -> Iterator[None]:
        """Let hooks see another time for a while."""
        true, self.time, self.was_read = self.time, time, False
        try:
            yield
        finally:
            self.time = true

    def tick(self, dt: float, cell_updates: int) -> None:
        self.time, self.steps, self.dt = self.after(dt), self.steps + 1, dt
        self.cell_updates += cell_updates
