"""The part of a steady unit's hook that is called again whenever its kernels are replayed."""

from collections.abc import Callable
from typing import Any, NoReturn

from ..errors import InputError
from ..jit.records import ANY_STEP
from ..jit.threads import pool


class _NoKernels:
    """Stands in for a chain. A kernel would find no gas in the work arrays."""

    def reserve(self, count: int) -> NoReturn:
        raise InputError("a function given to each_time cannot call kernels; the hook must")


class TimedCall:
    """A function that was given to `Cells.each_time`."""

    def __init__(self, function: Callable[[Any], object], cells: Any) -> None:
        self._function, self._cells, sample = function, cells, cells._sample
        self._delay = 0.5 if sample.start else 0.0  # both in steps
        self._weight = sample.weight / ANY_STEP if sample.physics.timeless else 0.0

    def now(self) -> None:
        chain, pool.chain = pool.chain, _NoKernels()
        try:
            self._function(self._cells)
        finally:
            pool.chain = chain

    def at(self, time: float, dt: float) -> None:
        """Call it for a job that runs at `time` with the step `dt`."""
        sample = self._cells._sample
        sample.time, sample.weight = time + self._delay * dt, self._weight * dt
        self.now()
