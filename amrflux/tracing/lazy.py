"""What all arrays without values have in common: they pass for numpy's, or refuse."""

import math
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .refusal import active, refuse
from .tape import Tape

FUNCTIONS: dict[Any, Callable[..., Any]] = {}  # numpy's, as `functions.py` follows them
_SHORTCUTS = {0.5: np.sqrt, -1: np.reciprocal, 1: np.positive}  # as numpy's ** takes them
_NEEDS_VALUES = (
    "this makes a real array from the gas, or puts the gas in one. "
    "For np.array([a, b]) use np.stack, and for np.zeros use np.zeros_like"
)
_REDUCTIONS = (np.any, np.all, np.sum, np.mean, np.max, np.min, np.amax, np.amin)


def strict(method: Callable[..., Any]) -> Any:
    """Make any error a refusal. numpy might not raise it, so the hook must not handle it."""

    @wraps(method)
    def call(*given: Any, **options: Any) -> Any:
        try:
            return method(*given, **options)
        except Exception as error:
            refuse(f"this is not compiled ({type(error).__name__}: {error})")

    return call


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
        return np.array(self.evaluated(_NEEDS_VALUES), dtype, copy=copy or None)

    @strict
    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        rule = FUNCTIONS.get(function)
        if rule and (found := rule(*given, **options)) is not NotImplemented:
            return found
        reason = f"np.{function.__name__} is not compiled" + " with these arguments" * bool(rule)
        if function in _REDUCTIONS:
            reason = (
                f"np.{function.__name__} over cells needs their values. For a test use np.where, "
            )
            reason += "for a tally cells.block_integrals, and for a limit return an array"
        return by_numpy(function, given, options, reason)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        if getattr(np, name, None) in FUNCTIONS:
            return lambda *given, **options: getattr(np, name)(self, *given, **options)
        return getattr(self.evaluated(f".{name} is not compiled"), name)

    def clip(self, min: Any = None, max: Any = None, **options: Any) -> Any:
        return np.clip(self, min, max, **options)

    def fill(self, value: Any) -> None:
        self[...] = value

    def _power(self, power: Any, **options: Any) -> Any:
        if isinstance(power, int | float) and power in _SHORTCUTS and self.dtype == float:
            return _SHORTCUTS[power](self, **options)
        return np.power(self, power, **options)

    def __pow__(self, power: Any) -> Any:
        return self._power(power)

    def __ipow__(self, power: Any) -> Any:
        return self._power(power, out=self)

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

    def __round__(self, digits: Any = None) -> NoReturn:
        refuse("a Python number is made from the gas")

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
