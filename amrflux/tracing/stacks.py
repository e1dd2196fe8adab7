"""Stand-ins with more axes than (block, z, y, x): vectors, tensors, and the rows of work arrays."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .formulas import Memory
from .lazy import Lazy, by_numpy, strict
from .refusal import active, refuse
from .standins import StandIn

_WHOLE = slice(None)


def is_plain(value: Any) -> bool:
    """Whether it is a stand-in that is shaped (block, z, y, x)."""
    return type(value) is StandIn and value.form is None


class Stack(Lazy):
    """A list of stand-ins, or of stacks, as an array with a further first axis."""

    __slots__ = ("items",)

    def __init__(self, items: Sequence[Any]) -> None:
        if not items:
            refuse("an empty array")
        self.items = list(items)
        if not all(type(one) is Stack or is_plain(one) for one in items):
            refuse("this is not compiled for the components of a vector or a tensor")

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.items), *self.items[0].shape)

    @property
    def dtype(self) -> Any:
        return self.items[0].dtype

    def evaluated(self, reason: str) -> Any:
        found = np.array([item.evaluated(reason) for item in self.items])
        found.flags.writeable = False
        return found

    def each(self, function: Callable[[Any], Any]) -> "Stack":
        return Stack([function(item) for item in self.items])

    def copy(self, order: str = "C") -> "Stack":
        return self.each(lambda item: item.copy())

    def astype(self, dtype: Any, copy: bool = True) -> "Stack":
        return self.each(lambda item: item.astype(dtype, copy=copy))

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)

    @strict
    def __getitem__(self, key: Any) -> Any:
        first, *rest = (key or (...,)) if type(key) is tuple else (key,)
        if first is ... and len(rest) < self.ndim:
            first, rest = _WHOLE, [..., *rest]
        elif first is ...:
            first, *rest = rest
        if type(first) is slice:
            return Stack([item[tuple(rest)] for item in self.items[first]])
        if type(first) is bool or not isinstance(first, int | np.integer):
            refuse("only numbers and slices are compiled as the index of a component")
        return self.items[first][tuple(rest)]

    @strict
    def __setitem__(self, key: Any, value: Any) -> None:
        self[key].assign(value)

    def assign(self, value: Any) -> None:
        """All the values are read before any is written."""
        if type(value) in (Stack, StandIn):
            value = value.copy()
        for item, part in zip(self.items, _parts(value, self.ndim, len(self)), strict=True):
            item.assign(part)

    @strict
    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        if method != "__call__" or options.keys() - {"out"}:
            reason = f"np.{ufunc.__name__} is not compiled with this method or these options"
            return by_numpy(getattr(ufunc, method), given, options, reason)
        found = by_component(ufunc, given)
        if not options:
            return found
        if type(out := options["out"][0]) is not Stack or out.dtype != found.dtype:
            refuse("the gas is written into a real array; make that with np.zeros_like")
        out.assign(found)
        return out

    def swapaxes(self, first: int, second: int) -> Any:
        if {first, second} != {0, 1} or self.ndim != 5:
            refuse("axes are swapped")
        return _Swapped(self.items)

    def fold(self, ufunc: Any, axes: int) -> Any:
        """Reduce over the first few axes, in numpy's order."""
        items = self.items
        for _ in range(axes - 1):
            items = [inner for item in items for inner in item.items]
        return reduce(ufunc, items[1:], items[0].copy())


class _Swapped:
    """A vector's components along its second axis, as `Terms` takes them."""

    def __init__(self, items: list[Any]) -> None:
        self._items = items

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not tuple or len(key) != 2 or key[0] != _WHOLE:
            refuse("axes are swapped")
        found = self._items[key[1]]
        return _Swapped(found) if type(key[1]) is slice else found

    def swapaxes(self, first: int, second: int) -> Stack:
        if {first, second} != {0, 1}:
            refuse("axes are swapped")
        return Stack(self._items)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        refuse("axes are swapped")


def _ndim(value: Any) -> int:
    return 4 if type(value) is StandIn else np.ndim(value)


def _parts(value: Any, ndim: int, count: int) -> list[Any]:
    if _ndim(value) < ndim:
        return [value] * count
    if _ndim(value) > ndim or len(value) not in (1, count):
        refuse("the shapes do not fit")
    return list(value) * (count // len(value))


def has_components(given: Sequence[Any]) -> bool:
    return any(_ndim(value) > 4 for value in given)


def by_component(function: Callable[..., Any], given: Sequence[Any]) -> Any:
    """Apply a function of arrays along the first axis of those that have the most."""
    ndim = max(map(_ndim, given))
    count = max(len(value) for value in given if _ndim(value) == ndim)
    rows = zip(*(_parts(value, ndim, count) for value in given), strict=True)
    return Stack([function(*row) for row in rows])


class WorkRows:
    """Some cells of a chain's work array, shaped (block, row, z, y, x), for `count` blocks."""

    def __init__(self, view: Any, count: int) -> None:
        self._view, self._count = view, count
        self._memories: dict[int, Memory] = {}

    def memory(self, row: int) -> Memory:
        if row not in self._memories:
            self._memories[row] = Memory(self._view[:, row], self._count)
        return self._memories[row]

    def _row(self, row: int) -> StandIn:
        """The framework keeps these from call to call, so the tape is not told of them."""
        outer, active.tape = active.tape, None
        try:
            return StandIn(self.memory(row))
        finally:
            active.tape = outer

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not tuple or len(key) != 2 or key[0] != _WHOLE:
            refuse("a view is compiled only if a row is taken from it, as in view[:, 0]")
        if type(key[1]) is slice:
            return WorkRows(self._view[key], self._count)
        return self._row(operator.index(key[1]))

    def __setitem__(self, key: Any, value: Any) -> None:
        self[key].assign(value)

    def swapaxes(self, first: int, second: int) -> Stack:
        if {first, second} != {0, 1}:
            refuse("a view's axes are swapped")
        return Stack([self._row(row) for row in range(self._view.shape[1])])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        refuse("a view is compiled only if a row is taken from it, as in view[:, 0]")
