"""Arrays that have no values yet, and note down what is done with them.

Whatever they cannot follow is refused, unless it depends on position alone: numpy then does it.
"""

import dis
import sys
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import formulas
from .formulas import Formula, Memory, apply, as_flag, as_number
from .lazy import FUNCTIONS, Lazy, by_numpy, is_lazy, strict, tape
from .loops import NumpyLoop
from .refusal import active, refuse
from .ufuncs import DTYPES, KINDS, WHOLE_LIMIT, converted, follow, rule_for

# A stand-in's *form*: None for one shaped (block, z, y, x); the formula of a mask, for the cells
# that it picks; or a tuple of the axes that it lacks, along which its formula has one cell.
BY_BLOCK = (1, 2, 3)
_WHOLE = slice(None)
_MOST_EVALUATED = 2**22  # cells
_BAD_INDEX = "only a mask, or slices and numbers along z, y and x, are compiled as an index"
_OTHER_CELLS = "the arrays are not for the same cells"


class StandIn(Lazy):
    """Holds a formula, or is a view of memory. A slice of a formula first puts it in memory."""

    __slots__ = (
        "__weakref__",
        "_base",
        "_formula",
        "_views",
        "form",
        "is_fixed",
        "is_unread",
        "kind",
        "memory",
    )

    def __init__(self, value: Formula | Memory, kind: str = "f", form: Any = None) -> None:
        self._formula: Any = value
        self.memory = value if type(value) is Memory else None
        self.kind, self.form = kind, form
        self.is_fixed = False  # it cannot be changed
        self.is_unread: bool | None = None  # its last use was a write; None if nobody will ask
        self._base: StandIn | None = None  # as in numpy, a view keeps its array alive
        self._views = 0
        if active.tape is not None:
            active.tape.made.append(weakref.ref(self))

    @property
    def formula(self) -> Formula:
        """Its values at this moment."""
        if self.is_unread:
            self.is_unread = False
        if self.memory is None:
            found: Formula = self._formula
            return found
        found = tape().read(self.memory)
        return as_flag(found) if self.kind == "b" else found

    def detach(self) -> None:
        """Keep the present values, whatever becomes of the memory."""
        if self._views:
            refuse("a variable is assigned while a slice of it may be in use")
        self._formula, self.memory, self.is_fixed = self.formula, None, True

    def view_of(self, memory: Memory, form: Any = None) -> "StandIn":
        """Some of its own memory, so that each shows what is written to the other."""
        view = StandIn(memory, self.kind, form)
        view.is_fixed, view._base = self.is_fixed or self.is_unread is not None, self
        self._views += 1
        return view

    @property
    def dtype(self) -> Any:
        return DTYPES[self.kind]

    @property
    def shape(self) -> tuple[int, ...]:
        whole: tuple[int, ...] = self._formula.shape
        if self.form is None:
            return whole
        if type(self.form) is Formula:
            refuse("the number of cells that a mask picks is not known")
        return tuple(n for axis, n in enumerate(whole) if axis not in self.form)

    def evaluated(self, reason: str) -> Any:
        """It is read-only, since the stand-in would not see a change."""
        if self.memory is not None or self.form is not None or not self._formula.is_known:
            refuse(reason)
        if self.size > _MOST_EVALUATED:
            refuse(f"{reason}, and one for this whole mesh would take too much memory")
        values = np.empty(self.shape)
        values[...] = formulas.evaluate(self._formula)
        self._formula, self.is_fixed = formulas.known(values), True
        if self.kind == "b":
            self._formula = as_flag(self._formula)
        found = values.astype(self.dtype, copy=False)
        found.flags.writeable = False
        return found

    def copy(self, order: str = "C") -> "StandIn":
        return StandIn(self.formula, self.kind, self.form)

    __copy__ = copy

    @strict
    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if (kind := KINDS.get(np.dtype(dtype))) is None:
            return self.evaluated(f"numbers of type {np.dtype(dtype)}").astype(dtype)
        if kind == self.kind and not copy:
            return self
        return StandIn(converted(self.formula, self.kind, kind), kind, self.form)

    @strict
    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        for one in (*given, *options.get("out", ())) if options else given:
            if type(one) is not StandIn and is_lazy(one):
                return NotImplemented
        del one
        if method == "__call__" and not options:
            if (found := combine(ufunc, given)) is not None:
                return found
            if (found := FUNCTIONS[np.ufunc](ufunc, given)) is not NotImplemented:
                return found
        elif method == "__call__" and options.keys() - {"where"} == {"out"} and ufunc.nout == 1:
            references = sys.getrefcount(options["out"][0])
            return _into(options["out"][0], references, ufunc, given, options.get("where", True))
        return by_numpy(getattr(ufunc, method), given, options, _unknown(ufunc, method))

    def assign(self, value: Any, mask: Formula | None = None) -> None:
        if self.is_fixed:
            refuse("this array cannot be changed")
        new, dtype = operand(value, mask or self.form)
        new = converted(new, np.dtype(dtype).kind, self.kind)
        if mask is not None:
            new = choose(mask, new, self.formula)
        if self.memory is not None:
            tape().write(self.memory, new)
        elif formulas.joint_shape(new.shape, self._formula.shape) != self._formula.shape:
            refuse("the shapes do not fit")
        else:
            self._formula = formulas.widened(new, self._formula.shape)
        if self.is_unread is not None:
            self.is_unread = True

    def _mask(self, key: Any) -> Formula | None:
        if not (isinstance(key, np.ndarray) and key.dtype == bool and self.form is None):
            return None
        return as_flag(operand(key)[0]) if key.shape == self.shape else None

    @strict
    def __getitem__(self, key: Any) -> Any:
        if self._is_all(key):
            return self
        if (mask := self._mask(key)) is not None:
            return StandIn(self.formula, self.kind, mask)
        parts = _parts(key) if self.form is None else None
        if parts is None or (self.memory is None and len(self) < tape().count):
            return by_numpy(lambda array, at: array[at], (self, key), {}, _BAD_INDEX)
        if self.memory is None:
            self._formula = self.memory = tape().spill(self._formula)
        lost = tuple(axis for axis, part in enumerate(parts, 1) if type(part) is not slice)
        cuts = tuple(p if type(p) is slice else slice(p, p + 1 or None) for p in parts)
        if 0 in (memory := self.memory.part(cuts)).shape:
            refuse("an empty slice, or an index that is out of range")
        return self.view_of(memory, lost or None)

    def _is_all(self, key: Any) -> bool:
        if key is ... or (type(key) is slice and key == _WHOLE):
            return True
        parts = _parts(key) if self.form is None else None
        return parts is not None and all(type(p) is slice and p == _WHOLE for p in parts)

    @strict
    def __setitem__(self, key: Any, value: Any) -> None:
        if (mask := self._mask(key)) is not None:
            self.assign(value, mask)
        elif self._is_all(key):
            self.assign(value)
        elif type(view := self[key]) is StandIn:
            view.assign(value)
        else:
            refuse(_BAD_INDEX)


def _unknown(ufunc: Any, method: str = "__call__") -> str:
    name = ufunc.__name__ + f".{method}" * (method != "__call__")
    if getattr(np, ufunc.__name__, None) is not ufunc:
        return f"{name} is not compiled, since it is not numpy's own"
    return f"np.{name} is not compiled with these types or options"


def _parts(key: Any) -> list[Any] | None:
    """An index as a slice or a number along each of z, y and x, if it is no more than that."""
    parts = list(key) if type(key) is tuple else [key]
    gaps = [n for n, part in enumerate(parts) if part is ...]
    place = gaps[0] if gaps else len(parts)
    parts[place : place + 1] = [_WHOLE] * (4 + bool(gaps) - len(parts))
    if len(parts) != 4 or type(parts[0]) is not slice or parts[0] != _WHOLE:
        return None
    return parts[1:] if all(type(part) in (slice, int, np.int64) for part in parts) else None


def _same_form(a: Any, b: Any) -> bool:
    if type(a) is Formula and type(b) is Formula:
        return formulas.are_same(a, b)
    return bool(a == b)


def is_operand(value: Any) -> bool:
    """Whether it is plain numbers. An array that has units or a mask has rules of its own."""
    kind = type(value)
    if kind is StandIn or kind is float:
        return True
    if kind is int:
        return abs(value) < 10**300
    if not (kind in (np.ndarray, np.memmap, list, tuple) or hasattr(kind, "is_lasting")):
        return issubclass(kind, np.generic | int | float) and _are_plain(np.asarray(value))
    return _are_plain(np.asarray(value))


def _are_plain(array: Any) -> bool:
    if array.dtype.kind not in "fiub" or array.dtype.itemsize > 8:
        return False
    if array.ndim > 4 or not array.size:
        return False
    return array.dtype.kind in "fb" or -WHOLE_LIMIT < array.min() <= array.max() < WHOLE_LIMIT


def operand(value: Any, form: Any = None) -> tuple[Formula, Any]:
    """A value's formula, and its dtype as `rule_for` takes it. It must suit an array's `form`."""
    kind = type(value)
    if kind is StandIn:
        if value.form is not form and not _same_form(value.form, form):
            refuse(_OTHER_CELLS)
        return value.formula, DTYPES[value.kind]
    if kind is not float and not is_operand(value):
        refuse(f"an operand of type {kind.__name__}, or of this dtype or shape, is not compiled")
    if kind is float or kind is int:
        return formulas.number(float(value)), kind
    array = np.asarray(value)
    if not array.ndim:
        return formulas.number(float(array)), array.dtype
    if type(form) is Formula or array.ndim + len(form or ()) > 4:
        refuse(_OTHER_CELLS)
    array = array[(None,) * (4 - len(form or ()) - array.ndim)]
    array = np.expand_dims(array, form) if form else array
    shape, dtype = array.shape, array.dtype
    if shape[0] not in (1, tape().count):
        refuse("the shapes do not fit")
    if not getattr(value, "is_lasting", False):  # the hook may change it before the chain runs
        if dtype == DTYPES["f"] and not array.flat[0] and not array.view(np.int64).any():
            return formulas.widened(formulas.number(0.0), shape), dtype
        array = np.array(array[tuple(_WHOLE if s else slice(1) for s in array.strides)], float)
    return formulas.widened(formulas.known(array), shape), dtype


def operands(given: Sequence[Any]) -> tuple[tuple[Formula, ...], tuple[Any, ...], Any]:
    """The formulas and the dtypes of some values, and the form that they share."""
    form = None
    for one in given:
        if type(one) is StandIn:
            form = one.form
    values, dtypes = zip(*[operand(one, form) for one in given], strict=True)
    return values, dtypes, form


def combine(ufunc: Any, given: Sequence[Any]) -> StandIn | None:
    """A ufunc's result, if it has a rule."""
    if not all(map(is_operand, given)):
        return None
    values, dtypes, form = operands(given)
    if (found := rule_for(ufunc, dtypes)) is None:
        return None
    return StandIn(where_picked(follow(*found, values), form), found[2], form)


def where_picked(formula: Formula, form: Any) -> Formula:
    """Spare a costly function the cells that a mask leaves out."""
    if type(form) is not Formula:
        return formula
    tape().picked += 1
    if formula.name == "call" and type(formula.value) is NumpyLoop and not formula.is_known:
        return Formula("call", (*formula.arguments, form), formula.shape, formula.value.masked)
    return formula


def choose(flag: Formula, first: Formula, second: Formula) -> Formula:
    found = apply("where", as_flag(flag), as_number(first), as_number(second))
    return as_flag(found) if first.is_flag and second.is_flag else found


def _into(out: Any, references: int, ufunc: Any, given: Any, where: Any) -> Any:
    if type(out) is not StandIn:
        # `total += x` may rebind the name in place of changing the array, if no other has it.
        frame = sys._getframe(3)
        is_operator = dis.opname[frame.f_code.co_code[frame.f_lasti]] == "BINARY_OP"
        is_own = out.base is None and out.flags.writeable and out.ndim == 4
        if not (is_operator and is_own and references == _SOLE and out.dtype in KINDS):
            reason = "the gas is written into a real array; make that with np.zeros_like"
            return by_numpy(ufunc, given, {"out": (out,), "where": where}, reason)
        out = StandIn(formulas.widened(formulas.number(0.0), out.shape), KINDS[out.dtype])
    if (found := combine(ufunc, given)) is None:
        refuse(_unknown(ufunc))
    if "bif".index(found.kind) > "bif".index(out.kind):
        refuse("the types do not fit")
    if where is not True:
        (flag, new, old), dtypes, form = operands((where, found.astype(out.dtype), out))
        if np.dtype(dtypes[0]) != bool:
            refuse("`where` must be true or false")
        found = StandIn(choose(flag, new, old), out.kind, form)
    out.assign(found)
    return out


def _references_to_a_local() -> int:
    """Those that `StandIn.__array_ufunc__` counts to an array that has one name."""

    class Counter:
        @strict
        def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
            return sys.getrefcount(options["out"][0])

    total: Any = np.zeros(1)
    total += Counter()
    return int(total)


_SOLE = _references_to_a_local()
