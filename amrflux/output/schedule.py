"""When files are due. This follows from the time and the step alone, so restarts keep to it."""

import math
from fractions import Fraction

_SLACK = Fraction(1, 10**9)  # of an interval: times nearer than this count as one


class Schedule:
    """Multiples of `interval` after `start`, and steps that are multiples of `steps`."""

    def __init__(self, start: float, interval: float, steps: int, now: float) -> None:
        # In decimal, as the user wrote them, three times 0.1 is 0.3.
        self._start, self._interval = Fraction(repr(start)), Fraction(repr(interval))
        self._steps = steps
        self.next_time = self._near = math.inf
        self._pass(now)

    def _pass(self, time: float) -> None:
        if self._interval:
            count = math.floor((Fraction(time) - self._start) / self._interval + _SLACK) + 1
            due = self._start + count * self._interval
            self.next_time = max(float(due), math.nextafter(time, math.inf))
            self._near = float(due - _SLACK * self._interval)

    def landing(self, until: float) -> float:
        """Where a step that must not pass `until` has to end at the latest."""
        slack = self.next_time - self._near
        return self.next_time if self.next_time + slack < until else until

    def is_due(self, time: float, step: int) -> bool:
        """Ask once after each step."""
        if time >= self._near:
            self._pass(time)
            return True
        return self._steps > 0 and step % self._steps == 0
