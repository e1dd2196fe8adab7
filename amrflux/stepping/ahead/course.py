"""How what a source or a boundary gives runs over a step, in each block."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from ...api.traced import is_nothing, is_same, put_integrals
from ...mesh.geometry.domain import Floats
from ..clock import Clock

_NEGLIGIBLE = 1e-6  # of a variable
# Integrals over a block. The last three are of the departure from a straight line in time: with
# its sign, without, and the least that would count.
_SIZE, _JUMP, _OFF, _STRAY, _LEAST = range(5)


class Probe(Protocol):
    volume: Floats

    def values(self, time: float) -> Floats:
        """Shaped (row, block, z, y, x)."""

    def scales(self, like: Floats, dt: float) -> Floats: ...


class Course:
    """Its integrals may be taken in a chain, so they are read only by `changes`."""

    def __init__(self, clock: Clock, times: list[float], dt: float, blocks: int) -> None:
        self._clock, self._times, self._dt = clock, times, dt
        # By the number of the time, and the row.
        self._sums: dict[tuple[int, int], Floats] = defaultdict(partial(np.zeros, (5, blocks)))
        self.is_timed = False  # whether a hook has asked for the time

    def follow(self, probe: Probe, part: slice, look: Callable[[int, Floats], None]) -> None:
        """Take in some of the blocks. `look` is shown the values at each time that has new ones."""

        def put(what: int, n: int, row: int, values: Any) -> None:
            put_integrals(values * probe.volume, self._sums[n, row][what, part])

        def read(n: int, first: Any = None) -> tuple[Any, set[int]]:
            with self._clock.showing(self._times[n]):
                values = probe.values(self._times[n])
            if first and is_same(values, first[0]):
                for row in first[1]:
                    self._sums[n, row][_SIZE, part] = self._sums[0, row][_SIZE, part]
                return first
            rows = {row for row, value in enumerate(values) if not is_nothing(value)}
            for row in sorted(rows):
                put(_SIZE, n, row, np.abs(values[row]))
            look(n, values)
            return values, rows

        earlier = first = read(0)
        if not self._clock.was_read:
            return
        self.is_timed, end = True, len(self._times) - 1
        last, scales = read(end, first) if end else first, None
        for n in range(1, end + 1):
            now = last if n == end else read(n, first)
            for row in sorted(now[1] | earlier[1]) if now is not earlier else ():
                put(_JUMP, n, row, np.abs(now[0][row] - earlier[0][row]))
            if not (n == end or now is first is last):
                scales = probe.scales(first[0], self._dt) if scales is None else scales
                for row in sorted(now[1] | first[1] | last[1]):
                    start = first[0][row]
                    off = now[0][row] - (start + n / end * (last[0][row] - start))
                    for what, value in ((_OFF, off), (_STRAY, np.abs(off)), (_LEAST, scales[row])):
                        put(what, n, row, value)
            earlier = now

    def changes(self, found: Floats) -> None:
        """Raise the size, the bend and the jump, each shaped (time, row), to any block's."""
        end = len(self._times) - 1
        for (n, row), sums in list(self._sums.items()):
            own = np.fmax.reduce(sums[[_SIZE, _STRAY, _JUMP]], axis=1, initial=0.0)
            if own[1]:
                first, last = self._sums[0, row][_SIZE], self._sums[end, row][_SIZE]
                # A source that only moves changes in each cell, but not in strength.
                strength = np.abs(sums[_SIZE] - first - n / end * (last - first))
                bend = np.minimum(sums[_STRAY], np.maximum(strength, np.abs(sums[_OFF])))
                own[1] = np.where(bend > _NEGLIGIBLE * sums[_LEAST], bend, 0).max()
            found[:, n, row] = np.fmax(found[:, n, row], own)
