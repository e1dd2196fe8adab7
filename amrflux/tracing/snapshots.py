"""Takes back what a hook did to its own variables, when its trace is thrown away.

The hook is then called again, in numpy. It must not find stand-ins, or a count of that trace.
"""

from collections import deque
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_MOST_HOLDERS = 300
_LONGEST = 1000  # of a longer list, only the length is noted
_PLAIN = frozenset({int, float, bool, str, type(None)})
_PACKAGE = __name__.partition(".")[0] + "."


def _names(code: CodeType) -> set[str]:
    inner = (_names(one) for one in code.co_consts if type(one) is CodeType)
    return set(code.co_names).union(*inner)


def _is_library(module: str | None) -> bool:
    module = module or ""
    return module.startswith((_PACKAGE, "numpy", "numba", "scipy", "pathlib", "builtins"))


class Snapshot:
    """The lists, dicts, attributes and outer variables that some objects lead to."""

    def __init__(self, *roots: Any) -> None:
        self._undoings: list[Any] = []
        self._waiting, seen = deque(roots), set[int]()
        while self._waiting and len(seen) < _MOST_HOLDERS:
            one = self._waiting.popleft()
            if type(one) not in _PLAIN and id(one) not in seen:
                seen.add(id(one))
                self._note(one)

    def _note(self, one: Any) -> None:
        kind, follow = type(one), self._waiting.extend
        if kind is MethodType:
            follow((one.__func__, one.__self__))
            if not _is_library(one.__func__.__module__):  # its helpers, and the class's own lists
                owner = type(one.__self__)
                follow(getattr(owner, name, None) for name in _names_of(one.__func__))
        elif kind is partial:
            follow((one.func, *one.args))
        elif kind is FunctionType:
            follow(one.__closure__ or ())
            if not _is_library(one.__module__):
                outer = {n: one.__globals__[n] for n in _names_of(one) if n in one.__globals__}
                self._undoings.append(partial(one.__globals__.update, outer))
                follow((*outer.values(), *(one.__defaults__ or ())))
        elif kind is CellType:
            with suppress(ValueError):  # it is empty
                self._undoings.append(partial(setattr, one, "cell_contents", one.cell_contents))
                follow((one.cell_contents,))
        elif kind is list and len(one) > _LONGEST:
            self._undoings.append(partial(one.__delitem__, slice(len(one), None)))
        elif kind is list:
            self._undoings.append(partial(one.__setitem__, slice(None), one.copy()))
            follow(one[:8])
        elif issubclass(kind, dict | set):
            self._undoings.append(partial(_refill, one, one.copy()))
            follow(one.values() if issubclass(kind, dict) and len(one) < _LONGEST else ())
        elif not (issubclass(kind, type | ModuleType) or _is_library(kind.__module__)):
            follow((getattr(one, "__dict__", None),))

    def restore(self) -> None:
        for undo in self._undoings:
            undo()


_known_names: dict[CodeType, set[str]] = {}


def _names_of(function: Any) -> set[str]:
    if (code := getattr(function, "__code__", None)) is None:
        return set()
    if code not in _known_names:
        _known_names[code] = _names(code)
    return _known_names[code]


def _refill(holder: Any, contents: Any) -> None:
    holder.clear()
    holder.update(contents)
