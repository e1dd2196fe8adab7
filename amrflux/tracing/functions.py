"""The functions of numpy, other than ufuncs, that stand-ins follow.

A rule that returns NotImplemented leaves the call to numpy, which then needs real arrays.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from . import formulas
from .formulas import ONE, Formula, as_number
from .loops import Interpolation
from .refusal import active
from .stacks import Stack, by_component, has_components
from .standins import FUNCTIONS, SCALAR, StandIn, choose, is_lazy, joint_form, operand, tape
from .ufuncs import KINDS, converted


def _follows(*functions: Any) -> Callable[[Any], Any]:
    """Make a function the rule for some of numpy's, when they get no option that it lacks."""

    def register(rule: Any) -> Any:
        names = inspect.signature(rule).parameters.keys()

        def checked(*given: Any, **options: Any) -> Any:
            fits = len(given) <= len(names) and options.keys() <= names
            return rule(*given, **options) if fits else NotImplemented

        FUNCTIONS.update(dict.fromkeys(functions, checked))
        return rule

    return register


def lifted(value: Any) -> Any:
    """A real array, or a number, as a stand-in of the same kind."""
    if is_lazy(value):
        return value
    if has_components([value]):
        return Stack([lifted(item) for item in value])
    kind = {"u": "i"}.get(own := np.asarray(value).dtype.kind, own)
    return StandIn(converted(operand(value)[0], kind, kind), kind)


def _is_plain(*values: Any) -> bool:
    return all(type(value) is StandIn and value.form is None for value in values)


_follows(np.shape)(lambda a: a.shape)
_follows(np.size)(lambda a: a.size)
_follows(np.ndim)(lambda a: 1 if type(getattr(a, "form", None)) is Formula else a.ndim)
_follows(np.copy)(lambda a: a.copy())
_follows(np.iscomplexobj)(lambda x: False)


@_follows(np.where)
def _where(condition: Any, x: Any = None, y: Any = None) -> Any:
    if x is None or y is None:
        return NotImplemented
    if has_components(given := (condition, x, y)):
        return by_component(_where, given)
    values, dtypes, forms = zip(*map(operand, given), strict=True)
    examples = (dtype() if type(dtype) is type else dtype for dtype in dtypes[1:])
    kind = KINDS.get(np.result_type(*examples))
    if kind is None:
        return NotImplemented
    found = converted(choose(*values), kind, kind)
    return StandIn(found, kind, joint_form(given, forms) if any(forms) else None)


@_follows(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = list(zip(condlist, choicelist, strict=True))
    return reduce(lambda rest, pair: _where(*pair, rest), pairs[::-1], default)


@_follows(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None) -> Any:
    found = a if a_min is None else np.maximum(a, a_min)
    found = np.positive(found) if a_max is None else np.minimum(found, a_max)
    if out is None:
        return found
    out[...] = found
    return out


@_follows(np.copyto)
def _copy_to(dst: Any, src: Any, where: Any = True) -> Any:
    if not is_lazy(dst) or dst.dtype != float:
        return NotImplemented
    return dst.assign(src if where is True else _where(where, src, dst))


@_follows(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if type(x) is not StandIn:
        return NotImplemented
    table = Interpolation(xp, fp, left, right)
    return StandIn(Formula("call", (as_number(x.formula),), ONE, table), "f", x.form)


@_follows(np.polyval)
def _polynomial(p: Any, x: Any) -> Any:
    if type(x) is not StandIn or is_lazy(p):
        return NotImplemented
    return reduce(lambda value, factor: value * x + factor, np.asarray(p), np.zeros_like(x))


@_follows(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    if type(a) is Stack:
        return a.each(lambda item: np.full_like(item, fill_value, dtype))
    if (kind := KINDS.get(np.dtype(dtype or a.dtype))) is None:
        return NotImplemented
    zero = converted(formulas.number(0.0), kind, kind)
    found = StandIn(formulas.widened(zero, a.formula.shape), kind, a.form)
    found.assign(fill_value)
    return found


_follows(np.zeros_like)(lambda a, dtype=None: _full_like(a, 0, dtype))
_follows(np.ones_like)(lambda a, dtype=None: _full_like(a, 1, dtype))
_follows(np.empty_like)(lambda prototype, dtype=None: _full_like(prototype, 0, dtype))


@_follows(np.broadcast_to)
def _broadcast_to(array: Any, shape: Any) -> Any:
    if not _is_plain(array) or np.shape(shape) != (4,):
        return NotImplemented
    if np.broadcast_shapes(array.shape, shape) != tuple(shape):
        return NotImplemented
    found = StandIn(formulas.widened(array.formula, tuple(shape)), array.kind)
    found.is_fixed = True
    array.is_fixed |= array.memory is None  # in numpy, the result would show a later change
    return found


def _along(axis: int, cut: slice) -> tuple[slice, ...]:
    return (slice(None),) * (axis % 4) + (cut,)


@_follows(np.flip)
def _flip(m: Any, axis: Any = None) -> Any:
    if not (_is_plain(m) and isinstance(axis, int)):
        return NotImplemented
    return m[_along(axis, slice(None, None, -1))]


@_follows(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    if not _is_plain(a) or a.kind == "b":
        return NotImplemented
    for _ in range(n):
        a = a[_along(axis, slice(1, None))] - a[_along(axis, slice(-1))]
    return a


def _alike(arrays: Sequence[Any]) -> list[Any] | None:
    """Copies as stand-ins, if all are of one type."""
    if len({np.asarray(a).dtype if not is_lazy(a) else a.dtype for a in arrays}) > 1:
        return None
    if any(np.ndim(a) < 4 for a in arrays):
        return None
    return [lifted(a).copy() for a in arrays]


@_follows(np.stack)
def _stack(arrays: Any, axis: int = 0) -> Any:
    items = _alike(list(arrays))
    if axis or not items or len({item.shape for item in items}) > 1:
        return NotImplemented
    return Stack(items)


@_follows(np.concatenate)
def _concatenate(arrays: Any, axis: int = 0) -> Any:
    items = _alike(list(arrays))
    if not (items and _is_plain(*items) and axis in (1, 2, 3, -1, -2, -3)):
        return NotImplemented
    others = {tuple(np.delete(item.shape, axis)) for item in items}
    if len(others) > 1 or len(items[0]) != tape().count:
        return NotImplemented
    shape, first = list(items[0].shape), 0
    shape[axis] = sum(item.shape[axis] for item in items)
    found = StandIn(tape().room(tuple(shape)), items[0].kind)
    for item in items:
        found[_along(axis, slice(first, first + item.shape[axis]))] = item
        first += item.shape[axis]
    return found


def _components(a: Any, axis: Any) -> int:
    """How many of a stack's first axes these are, or 0 if they are any others."""
    axes = sorted(np.atleast_1d(axis).tolist()) if axis is not None else []
    return len(axes) * (type(a) is Stack and axes == list(range(min(len(axes), a.ndim - 4))))


@_follows(np.sum)
def _sum(a: Any, axis: Any = None) -> Any:
    if not (axes := _components(a, axis)) or a.dtype == bool:
        return NotImplemented
    return a.fold(np.add, axes) + 0  # numpy starts from 0, so it gives no −0


@_follows(np.mean)
def _mean(a: Any, axis: Any = None) -> Any:
    total = _sum(a, axis)
    return total if total is NotImplemented else total / math.prod(a.shape[: _components(a, axis)])


@_follows(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    if ord is not None or not 0 < _components(x, axis) < 3 or x.dtype != float:
        return NotImplemented
    return np.sqrt(_sum(x * x, axis))


@_follows(np.trace)
def _trace(a: Any) -> Any:
    if type(a) is not Stack or a.ndim < 6:
        return NotImplemented
    return _sum(Stack([a[n, n] for n in range(min(a.shape[:2]))]), 0)


def _extreme(how: str, a: Any, axis: Any = None) -> Any:
    """Over all the cells, it is each block's own: a hook must suit batches of any size."""
    ufunc = np.maximum if how == "max" else np.minimum
    if axes := _components(a, axis):
        return a.fold(ufunc, axes)
    if axis is not None or not active.tape.allows_extremes:
        return NotImplemented
    a = a.fold(ufunc, a.ndim - 4) if type(a) is Stack else a
    if a.form is SCALAR:
        return a
    if a.form is not None or a.formula.is_known:
        return NotImplemented
    found = StandIn(tape().extreme(how, a.formula), a.kind, SCALAR)
    found.is_fixed = True
    return found


_follows(np.max, np.amax)(partial(_extreme, "max"))
_follows(np.min, np.amin)(partial(_extreme, "min"))
