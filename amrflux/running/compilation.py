"""Notices when numba compiles kernels or loads them, and times it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event

from ..jit.cache import cache_directory

_LOCK, _COMPILE = "numba:compiler_lock", "numba:compile"


def _announcement() -> str:
    cache = cache_directory().absolute()
    nearest = next(path for path in (cache, *cache.parents) if os.path.exists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return "Compiling kernels; they are kept for later runs..."
    return f"Compiling kernels, which cannot be kept in {cache}; set AMRFLUX_CACHE_DIR..."


class Compilation(event.Listener):
    """`announce` is called before the first kernel is compiled, and `spent` with each delay."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self.spent: Callable[[float], None] = lambda seconds: None
        self.seconds, self.functions = 0.0, 0
        self._depth, self._since = 0, 0.0

    def on_start(self, happening: Any) -> None:
        if happening.kind == _COMPILE:
            if not self.functions:
                self._announce(_announcement())
            self.functions += 1
        else:
            if not self._depth:
                self._since = perf_counter()
            self._depth += 1

    def on_end(self, happening: Any) -> None:
        if happening.kind == _LOCK and self._depth:
            self._depth -= 1
            if not self._depth:
                self.seconds += (delay := perf_counter() - self._since)
                self.spent(delay)

    @contextmanager
    def watching(self) -> Iterator[None]:
        with event.install_listener(_LOCK, self), event.install_listener(_COMPILE, self):
            yield
