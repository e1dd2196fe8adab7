"""Arrays that have no values yet, and note down what is done with them.

Whatever they cannot follow is refused, unless it depends on position alone: numpy then does it.
"""

import dis
import math
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import formulas
from .formulas import Formula, Memory, apply, as_flag, as_number
from .refusal import active, refuse
from .tape import Tape
from .ufuncs import DTYPES, KINDS, converted, follow, rule_for

# A stand-in's *form*: None for one shaped (block, z, y, x); the formula of a mask, for the cells
# that it picks; or one of these, for a number for each block.
SCALAR, BY_BLOCK = "an extreme", "block_integrals"
FUNCTIONS: dict[Any, Callable[..., Any]] = {}  # numpy's, as `functions.py` follows them
_SHORTCUTS = {0.5: np.sqrt, -1: np.reciprocal, 1: np.positive}  # as numpy's ** takes them
_WHOLE = slice(None)
_BAD_INDEX = "only masks, and slices of z, y and x, are compiled as an index"


def tape() -> Tape:
    if active.tape is None or active.hidden:
        refuse("what is kept, as by `memo`, cannot depend on the gas")
    found: Tape = active.tape
    return found


class Lazy(NDArrayOperatorsMixin):
    """What stand-ins, and stacks of them, have in common. They pass for numpy's arrays."""

    __slots__ = ()
    shape: Any

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray

    def evaluated(self, reason: str) -> Any:
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.evaluated("this needs a real array"), dtype, copy=copy or None)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        rule = FUNCTIONS.get(function)
        if rule and (found := rule(*given, **options)) is not NotImplemented:
            return found
        return by_numpy(function, given, options, f"np.{function.__name__} is not compiled so")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        if name != "clip" and getattr(np, name, None) in FUNCTIONS:
            return lambda *given, **options: getattr(np, name)(self, *given, **options)
        return getattr(self.evaluated(f".{name} is not compiled"), name)

    def clip(self, min: Any = None, max: Any = None, **options: Any) -> Any:
        return np.clip(self, min, max, **options)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, int | float) and power in _SHORTCUTS and self.dtype == float:
            return _SHORTCUTS[power](self)
        return np.power(self, power)

    def __ipow__(self, power: Any) -> Any:
        self[...] = self**power
        return self

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.evaluated("a loop over an array"))

    def __bool__(self) -> bool:
        return bool(self.evaluated("a Python branch on the gas; np.where is compiled"))

    def __float__(self) -> float:
        return float(self.evaluated("a Python number is made from the gas"))

    def __int__(self) -> int:
        return int(self.evaluated("a Python number is made from the gas"))

    def __repr__(self) -> str:
        return repr(self.evaluated("an array is printed"))

    def __str__(self) -> str:
        return str(self.evaluated("an array is printed"))

    def __format__(self, style: str) -> str:
        return format(self.evaluated("an array is printed"), style)

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        refuse("an array is copied by Python's own means")


def is_lazy(value: Any) -> bool:
    return issubclass(type(value), Lazy)


def by_numpy(function: Any, given: Any, options: Any, reason: str) -> Any:
    def real(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(real, value))
        return value.evaluated(reason) if is_lazy(value) else value

    return function(*real(given), **{name: real(value) for name, value in options.items()})


class StandIn(Lazy):
    """Holds a formula, or is a view of memory. A slice of a formula first puts it in memory."""

    __slots__ = ("__weakref__", "_formula", "form", "is_fixed", "is_viewed", "kind", "memory")

    def __init__(self, value: Formula | Memory, kind: str = "f", form: Any = None) -> None:
        self._formula: Any = value
        self.memory = value if type(value) is Memory else None
        self.kind, self.form = kind, form
        self.is_fixed = self.is_viewed = False  # it cannot be changed; it has been sliced
        if active.tape is not None:
            active.tape.made.append(weakref.ref(self))

    @property
    def formula(self) -> Formula:
        """Its values at this moment."""
        if self.memory is None:
            found: Formula = self._formula
            return found
        found = tape().read(self.memory)
        return as_flag(found) if self.kind == "b" else found

    def detach(self) -> None:
        """Keep the present values, whatever becomes of the memory."""
        if self.is_viewed:
            refuse("a variable is assigned after it was sliced")
        self._formula, self.memory, self.is_fixed = self.formula, None, True

    @property
    def dtype(self) -> Any:
        return DTYPES[self.kind]

    @property
    def shape(self) -> tuple[int, ...]:
        whole: tuple[int, ...] = self._formula.shape
        if type(self.form) is Formula:
            refuse("the number of cells that a mask picks is not known")
        return {None: whole, SCALAR: (), BY_BLOCK: whole[:1]}[self.form]

    def evaluated(self, reason: str) -> Any:
        """It is read-only, since the stand-in would not see a change."""
        if self.memory is not None or self.form is not None or not self._formula.is_known:
            refuse(reason)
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

    def astype(self, dtype: Any, **options: Any) -> Any:
        if (kind := KINDS.get(np.dtype(dtype))) is None or options:
            return self.evaluated(f"numbers of type {np.dtype(dtype)}").astype(dtype, **options)
        return StandIn(converted(self.formula, self.kind, kind), kind, self.form)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        if any(
            is_lazy(one) and type(one) is not StandIn for one in (*given, *options.get("out", ()))
        ):
            return NotImplemented
        if method == "__call__" and not options:
            if (found := combine(ufunc, given)) is not None:
                return found
        elif method == "__call__" and options.keys() == {"out"}:
            references = sys.getrefcount(options["out"][0])
            return _into(options["out"][0], references, ufunc, given)
        what = f"np.{ufunc.__name__}" + f".{method}" * (method != "__call__")
        return by_numpy(getattr(ufunc, method), given, options, f"{what} is not compiled so")

    def assign(self, value: Any, mask: Formula | None = None) -> None:
        if self.is_fixed:
            refuse("this array cannot be changed")
        new, _, form = operand(value)
        is_number = form is SCALAR or (form is None and not np.ndim(value))
        if not (is_number or _same_form(form, mask or self.form)):
            refuse("the values are not for the same cells")
        source = value.kind if type(value) is StandIn else np.asarray(value).dtype.kind
        new = converted(new, source, self.kind)
        if mask is not None:
            new = choose(mask, new, self.formula)
        if self.memory is not None:
            tape().write(self.memory, new)
        elif np.broadcast_shapes(new.shape, self._formula.shape) != self._formula.shape:
            refuse("the shapes do not fit")
        else:
            self._formula = formulas.widened(new, self._formula.shape)

    def _mask(self, key: Any) -> Formula | None:
        if not (isinstance(key, np.ndarray) and key.dtype == bool and self.form is None):
            return None
        return as_flag(operand(key)[0]) if key.shape == self.shape else None

    def __getitem__(self, key: Any) -> Any:
        cuts = _cuts(key) if self.form is None else None
        if cuts == (_WHOLE,) * 3:
            return self
        if (mask := self._mask(key)) is not None:
            return StandIn(self.formula, self.kind, mask)
        if cuts is None or (self.memory is None and len(self) < tape().count):
            return by_numpy(lambda array, at: array[at], (self, key), {}, _BAD_INDEX)
        if self.memory is None:
            self._formula = self.memory = tape().spill(self._formula)
        view = StandIn(self.memory.part(cuts), self.kind)
        view.is_fixed, self.is_viewed = self.is_fixed, True
        if 0 in view.shape:
            refuse("an empty slice")
        return view

    def __setitem__(self, key: Any, value: Any) -> None:
        if (mask := self._mask(key)) is not None:
            self.assign(value, mask)
        elif _cuts(key) is None or self.is_fixed:
            refuse(_BAD_INDEX)
        else:
            self[key].assign(value)


def _cuts(key: Any) -> tuple[slice, ...] | None:
    """An index as slices along z, y and x, if it is no more than that."""
    parts = list(key) if type(key) is tuple else [key]
    gaps = [n for n, part in enumerate(parts) if part is ...]
    place = gaps[0] if gaps else len(parts)
    parts[place : place + 1] = [_WHOLE] * (4 + bool(gaps) - len(parts))
    if len(parts) != 4 or any(type(part) is not slice for part in parts) or parts[0] != _WHOLE:
        return None
    return tuple(parts[1:])


def _same_form(a: Any, b: Any) -> bool:
    """Masks that numpy holds are read anew at each use, so they are compared."""
    if a is b or type(a) is not Formula or type(b) is not Formula:
        return a is b
    if a.name == b.name == "not_equal" and a.arguments[0] is b.arguments[0]:
        return all(x.arguments[1].name == "number" and not x.arguments[1].value for x in (a, b))
    return a.is_known and b.is_known and np.array_equal(*map(formulas.evaluate, (a, b)))


def operand(value: Any) -> tuple[Formula, Any, Any]:
    """A value's formula, its dtype as `rule_for` takes it, and its form."""
    kind = type(value)
    if kind is StandIn:
        return value.formula, DTYPES[value.kind], value.form
    if kind is float or (kind is int and abs(value) <= 2**53):
        return formulas.number(float(value)), kind, None
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.ndim > 4 or isinstance(value, np.ma.MaskedArray):
        refuse(f"an operand of type {kind.__name__}")
    if not array.size or array.dtype.itemsize > 8:
        refuse("an empty array, or one of long doubles")
    if not array.ndim:
        return formulas.number(float(array)), array.dtype, None
    shape = (1,) * (4 - array.ndim) + array.shape
    if shape[0] not in (1, tape().count):
        refuse("the shapes do not fit")
    if not getattr(value, "is_lasting", False):  # the hook may change it before the chain runs
        single = tuple(slice(None) if stride else slice(1) for stride in array.strides)
        array, dtype = np.array(array[single], float), array.dtype
    else:
        dtype = array.dtype
    found = formulas.known(array.reshape((1,) * (4 - array.ndim) + array.shape))
    return formulas.widened(found, shape), dtype, None


def joint_form(given: Any, forms: Any) -> Any:
    """That of a result. An extreme, like any number, goes with all forms."""
    pairs = zip(given, forms, strict=True)
    arrays = [f for value, f in pairs if f is not SCALAR and (f is not None or np.ndim(value))]
    if not all(_same_form(form, arrays[0]) for form in arrays):
        refuse("the arrays are not for the same cells")
    return arrays[0] if arrays else SCALAR


def combine(ufunc: Any, given: Any) -> StandIn | None:
    """A ufunc's result, if it has a rule."""
    values, dtypes, forms = zip(*map(operand, given), strict=True)
    if (found := rule_for(ufunc, dtypes)) is None:
        return None
    rule, takes_flags, kind = found
    form = joint_form(given, forms) if any(forms) else None
    return StandIn(follow(rule, takes_flags, values), kind, form)


def choose(flag: Formula, first: Formula, second: Formula) -> Formula:
    found = apply("where", as_flag(flag), as_number(first), as_number(second))
    return as_flag(found) if first.is_flag and second.is_flag else found


def _into(out: Any, references: int, ufunc: Any, given: Any) -> Any:
    if type(out) is not StandIn:
        # `total += x` may rebind the name in place of changing the array, if no other has it.
        frame = sys._getframe(2)
        is_operator = dis.opname[frame.f_code.co_code[frame.f_lasti]] == "BINARY_OP"
        is_own = out.base is None and out.flags.writeable and out.ndim == 4
        if not (is_operator and is_own and references == _SOLE and out.dtype in KINDS):
            reason = "the gas is written into a real array; make that with np.zeros_like"
            return by_numpy(ufunc, given, {"out": (out,)}, reason)
        out = StandIn(operand(out)[0], KINDS[out.dtype])
    if (found := combine(ufunc, given)) is None:
        refuse(f"np.{ufunc.__name__} is not compiled so")
    if "bif".index(found.kind) > "bif".index(out.kind):
        refuse("the types do not fit")
    out.assign(found)
    return out


def _references_to_a_local() -> int:
    """Those that `StandIn.__array_ufunc__` counts to an array that has one name."""

    class Counter:
        def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
            return sys.getrefcount(options["out"][0])

    total: Any = np.zeros(1)
    total += Counter()
    return int(total)


_SOLE = _references_to_a_local()
