"""The largest or least value over all the cells, as a `max_timestep` takes it.

Kernels find each block's. What the hook does with the number is done again after the chain.
"""

import operator
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NoReturn

import numpy as np

from .formulas import Formula
from .lazy import Lazy, is_lazy, strict, tape
from .refusal import refuse
from .standins import is_operand

Source = tuple[str, Any]  # "max" or "min", and the array in which each block's will be
Compute = Callable[[Mapping[int, Any]], Any]  # from the value of each source, by its key
_POINTWISE = (np.where, np.clip, np.nan_to_num)
_BY_BATCH = (
    "this use of np.max or np.min depends on which blocks share a batch; "
    "return a limit for each cell"
)


class Extreme(Lazy):
    """A number that is computed from some extremes."""

    __slots__ = ("__weakref__", "compute", "sources")
    shape, dtype = (), np.dtype(float)

    def __init__(self, compute: Compute, sources: dict[int, Source]) -> None:
        self.compute, self.sources = compute, sources
        tape().made.append(weakref.ref(self))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.float64

    @classmethod
    def of(cls, how: str, formula: Formula) -> "Extreme":
        blocks = tape().extreme(how, formula).array
        return cls(operator.itemgetter(id(blocks)), {id(blocks): (how, blocks)})

    def evaluated(self, reason: str) -> NoReturn:
        refuse(reason)

    def __bool__(self) -> NoReturn:
        refuse("Python's if, min or max is used on the gas; np.where and np.minimum are compiled")

    @strict
    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        is_rebound = options.keys() == {"out"} and options["out"][0] is self  # as by *=
        if method != "__call__" or (options and not is_rebound) or ufunc.nout > 1:
            refuse(f"np.{ufunc.__name__} of an extreme is not compiled with these options")
        if ufunc is np.power and is_lazy(given[1]):  # numpy's ** and np.power round differently
            refuse("an extreme as a power")
        return _derived(ufunc, given)

    @strict
    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if function in _POINTWISE and not options:
            return _derived(function, given)
        if function in (np.min, np.max, np.amin, np.amax) and len(given) == 1 and not options:
            return self
        if function in (np.ndim, np.shape):
            return function(0.0)
        refuse(f"np.{function.__name__} of an extreme is not compiled")

    @strict
    def __pow__(self, power: Any) -> Any:
        return _derived(operator.pow, (self, power))

    __ipow__ = __pow__


def _constant(value: Any) -> Compute:
    if is_lazy(value) or not is_operand(value):
        refuse(_BY_BATCH)
    if not np.isscalar(value):  # such as the widths of a uniform mesh
        array = np.asarray(value)
        if array.min() != array.max():
            refuse(_BY_BATCH)
        value = array.flat[:1] if array.ndim else array.copy()
    return lambda values: value


def _derived(function: Callable[..., Any], given: Sequence[Any]) -> Extreme:
    sources: dict[int, Source] = {}
    parts = []
    for one in given:
        if type(one) is Extreme:
            sources |= one.sources
            parts.append(one.compute)
        else:
            parts.append((lambda values: None) if one is None else _constant(one))
    return Extreme(lambda values: function(*[part(values) for part in parts]), sources)


@cache
def _trial(number: int, how: str) -> Any:
    """A source's values in two batches, and in both together, at many magnitudes."""
    pair = np.logspace(-40, 40, 41) * 10 ** np.random.default_rng(number).uniform(-1, 1, (2, 41))
    return np.array([*pair, getattr(pair, how)(axis=0)])


class Limit:
    """A time step that can be read as an array, once the chain has run.

    numpy takes the least over its batches. So the limit of two batches together must be the lesser
    of their own, as that of `dx / np.max(speed)` is.
    """

    def __init__(self, extreme: Extreme) -> None:
        self._compute, self._sources = extreme.compute, extreme.sources
        trials = {key: _trial(n, how) for n, (key, (how, _)) in enumerate(self._sources.items())}
        with np.errstate(all="ignore"):
            first, second, both = self._compute(trials)
        lesser = np.minimum(first, second)
        if not ((lesser == both) | (lesser != lesser)).all():
            refuse(_BY_BATCH)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        values = {key: getattr(blocks, how)() for key, (how, blocks) in self._sources.items()}
        with np.errstate(all="ignore"):
            return np.asarray(self._compute(values), float)
