"""Takes back what a hook did to its own variables, when its trace is thrown away.

The hook is then called again, in numpy. It must not find stand-ins, or a count of that trace.
"""

import random
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_HOLDERS = 300
_LONGEST = 1000  # of a longer list, only the length is noted; of a longer array, nothing
_PLAIN = frozenset({int, float, bool, str, type(None), np.float64, np.ufunc})
_LIBRARIES = {__name__.partition(".")[0], "numpy", "numba", "scipy", "pathlib", "builtins", "abc"}
_ABSENT = object()


@cache
def _names(code: CodeType) -> frozenset[str]:
    inner = (_names(one) for one in code.co_consts if type(one) is CodeType)
    return frozenset(code.co_names).union(*inner)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


class Snapshot:
    """The containers, attributes, outer variables and random generators that objects lead to."""

    def __init__(self, *roots: Any) -> None:
        self._undoings: list[Callable[[], Any]] = []
        self._generators: list[tuple[Callable[[], Any], Any]] = []  # each gives its state
        self._classes: set[type] = set()  # the user's, which the objects are or belong to
        self._names: set[str] = set()  # that the user's functions mention
        self._waiting, seen, noted = deque(roots), dict[int, Any](), set[tuple[type, str]]()
        while self._waiting and len(seen) < _MOST_HOLDERS:
            one = self._waiting.popleft()
            if type(one) not in _PLAIN and id(one) not in seen:
                seen[id(one)] = one
                self._note(one)
            if not self._waiting:
                self._note_classes(noted)

    def _note(self, one: Any) -> None:
        kind, follow, undo = type(one), self._waiting.extend, self._undoings.append
        if kind is MethodType:
            follow((one.__func__, one.__self__))
        elif kind is partial:
            follow((one.func, *one.args, *one.keywords.values()))
        elif kind is FunctionType:
            self._note_function(one)
        elif kind is staticmethod or kind is classmethod:
            follow((one.__func__,))
        elif kind is property:
            follow((one.fget,))
        elif kind is CellType:
            with suppress(ValueError):  # it is empty
                undo(partial(setattr, one, "cell_contents", one.cell_contents))
                follow((one.cell_contents,))
        elif kind is list and len(one) > _LONGEST:
            undo(partial(one.__delitem__, slice(len(one), None)))
        elif kind is list or kind is deque:
            undo(partial(_refill, one, contents := list(one)))
            follow(contents[:8])
        elif issubclass(kind, tuple):
            follow(one[:8])
        elif issubclass(kind, dict | set):
            undo(partial(_refill, one, one.copy()))
            follow(one.values() if issubclass(kind, dict) and len(one) < _LONGEST else ())
        elif kind is np.ndarray:
            if one.size <= _LONGEST and one.flags.writeable:
                undo(partial(np.copyto, one, one.copy()))
        elif kind is np.random.Generator:
            bits = one.bit_generator
            self._note_generator(lambda: bits.state, partial(setattr, bits, "state"))
        elif kind is np.random.RandomState:
            self._note_generator(one.get_state, one.set_state)
        elif kind is random.Random:
            self._note_generator(one.getstate, one.setstate)
        elif issubclass(kind, type):
            self._classes.update(_own_classes(one))
        elif not (issubclass(kind, ModuleType) or _is_library(kind.__module__)):
            self._classes.update(_own_classes(kind))
            follow((getattr(one, "__dict__", None),))
            for name in _slots(kind):
                undo(partial(_reset, one, name, value := getattr(one, name, _ABSENT)))
                follow((value,))

    def _note_function(self, function: Any) -> None:
        self._waiting.extend(function.__closure__ or ())
        if _is_library(function.__module__):
            return
        names, everything = _names(function.__code__), function.__globals__
        self._names |= names
        outer = {name: everything[name] for name in names if name in everything}
        self._undoings.append(partial(everything.update, outer))
        self._waiting.extend((*outer.values(), *(function.__defaults__ or ())))
        self._waiting.append(function.__dict__ or None)
        if "random" in names:
            self._note_generator(np.random.get_state, np.random.set_state)
            self._note_generator(random.getstate, random.setstate)

    def _note_classes(self, noted: set[tuple[type, str]]) -> None:
        """Their helpers and their variables, as far as any function mentions them."""
        for owner in self._classes:
            for name in self._names.intersection(vars(owner)):
                if (owner, name) not in noted and not name.startswith("__"):
                    noted.add((owner, name))
                    self._undoings.append(partial(_rebind, owner, name, vars(owner)[name]))
                    self._waiting.append(vars(owner)[name])

    def _note_generator(self, state: Callable[[], Any], put: Callable[[Any], Any]) -> None:
        self._generators.append((state, now := state()))
        self._undoings.append(partial(put, now))

    def has_drawn(self) -> bool:
        """Whether random numbers have been taken since. Their order would depend on the batches."""
        return not all(_are_equal(state(), before) for state, before in self._generators)

    def restore(self) -> None:
        for undo in self._undoings:
            undo()


def _own_classes(kind: type) -> list[type]:
    return [one for one in kind.__mro__ if not _is_library(one.__module__)]


def _slots(kind: type) -> list[str]:
    if not hasattr(kind, "__slots__"):
        return []
    members = (item for one in _own_classes(kind) for item in vars(one).items())
    return [name for name, member in members if type(member) is MemberDescriptorType]


def _are_equal(a: Any, b: Any) -> bool:
    if type(a) is dict:
        return all(_are_equal(a[name], b[name]) for name in a)
    if type(a) is tuple and len(a) < 8:
        return all(map(_are_equal, a, b))
    return bool(np.array_equal(a, b) if type(a) is np.ndarray else a == b)


def _rebind(owner: type, name: str, value: Any) -> None:
    if vars(owner).get(name, _ABSENT) is not value:
        setattr(owner, name, value)


def _reset(holder: Any, name: str, value: Any) -> None:
    if value is not _ABSENT:
        object.__setattr__(holder, name, value)
    elif hasattr(holder, name):
        object.__delattr__(holder, name)


def _refill(holder: Any, contents: Any) -> None:
    holder.clear()
    (holder.extend if type(contents) is list else holder.update)(contents)
