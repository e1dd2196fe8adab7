"""Coordinates for a hook that is being traced.

They are real arrays, so anything can be done with them. But arithmetic that would fill the whole
mesh is left to the kernel.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .formulas import number, widened
from .functions import lifted
from .lazy import is_lazy
from .refusal import active
from .stacks import Stack
from .standins import StandIn, combine

LEAST_CELLS = 10_000  # numpy computes fewer sooner than they could be noted down


def is_tracing() -> bool:
    return active.tape is not None and not active.hidden


@contextmanager
def untraced() -> Iterator[None]:
    """For a value that is to be kept, and so must be real."""
    outer, active.hidden = active.hidden, True
    try:
        yield
    finally:
        active.hidden = outer


def _fills_mesh(given: tuple[Any, ...]) -> bool:
    shapes = [one.shape for one in given if isinstance(one, np.ndarray)]
    shape = shapes[0] if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    is_cells = len(shape) == 4 and shape[0] == active.tape.count and shape[1:].count(1) < 2
    return is_cells and math.prod(shape) >= LEAST_CELLS


class Position(np.ndarray):  # type: ignore[type-arg,unused-ignore]
    """A coordinate, or a function of coordinates. Outside a trace it is a plain array."""

    is_lasting = False  # nothing will change it

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        outputs = options.get("out", ())
        if any(map(is_lazy, (*given, *outputs, options.get("where")))):
            return NotImplemented
        is_large = method == "__call__" and not options and is_tracing() and _fills_mesh(given)
        if is_large and (lazy := combine(ufunc, given)) is not None:
            return lazy
        options = {
            name: tuple(map(_plain, value)) if name == "out" else _plain(value)
            for name, value in options.items()
        }
        found = getattr(ufunc, method)(*map(_plain, given), **options)
        if outputs:
            return outputs[0] if len(outputs) == 1 else found
        is_cells = type(found) is np.ndarray and found.ndim == 4
        # With memory of its own, it can be the target of += for a stand-in.
        return found.view(Position).copy() if is_cells and is_tracing() else found

    def __getitem__(self, key: Any) -> Any:
        return lifted(self)[key] if is_lazy(key) else super().__getitem__(key)


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if type(value) is Position else value


def position(values: NDArray[Any]) -> NDArray[Any]:
    """A coordinate that will never change, as a hook is to be given it."""
    if not is_tracing() or values.ndim != 4:
        return values
    found = values.view(Position)
    found.is_lasting = values.dtype == float
    return found


def as_array(value: Any, dtype: Any = None) -> NDArray[Any]:
    """np.asarray, which lets stand-ins through."""
    if not is_lazy(value):
        return np.asarray(value, dtype)
    found: NDArray[Any] = value if dtype is None or value.dtype == dtype else value.astype(dtype)
    return found


def zeros(shape: tuple[int, ...]) -> NDArray[Any]:
    """np.zeros for some cells. In a trace it is a stand-in, so that others can be put in it."""
    found: Any
    if not is_tracing():
        found = np.zeros(shape)
    elif len(shape) > 4:
        found = Stack([zeros(shape[1:]) for _ in range(shape[0])])
    else:
        found = StandIn(widened(number(0.0), shape))
    return found


def fixed(view: Any) -> NDArray[Any]:
    """Make an array, or a stand-in, read-only."""
    if is_lazy(view):
        view.is_fixed = True
    else:
        view.flags.writeable = False
    found: NDArray[Any] = view
    return found
