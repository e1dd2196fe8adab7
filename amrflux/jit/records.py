"""Read-only records: settings that a kernel reads by name, and that can be compiled into it."""

from typing import Any, NoReturn

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..errors import InputError

# Fields of the record of a batch that differ from call to call. They are read with `live`.
LIVE = frozenset({"_skipped", "_cuts", "_held", "_data", "_tables", "_facts"})


# Stands for `dt` in calls that are noted down for many steps. Nothing else will equal it.
ANY_STEP = 1.2345678912345e-271


class _AnyStep(float):
    """ANY_STEP as a hook is given it. What was computed from it would not follow the real step."""

    def _refuse(self, *others: Any, **options: Any) -> NoReturn:
        raise InputError(
            "a steady unit must hand dt straight to a kernel; compute with it there, "
            "or take away `steady = True`"
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __array_ufunc__ = _refuse


def step_for_hook(dt: float) -> float:
    return _AnyStep(dt) if dt == ANY_STEP else dt


def frozen(records: Any) -> Any:
    """Make an array of records read-only, and return it."""
    records.flags.writeable = False
    return records


def settings(**values: Any) -> Any:
    """A read-only record of flags, integers, floats and arrays of them, for a threaded kernel."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    fields = [(name, array.dtype, array.shape) for name, array in arrays.items()]
    record = np.zeros(1, np.dtype([*fields, ("_word", "i8")], align=True))  # so whole words
    for name, array in arrays.items():
        if (array == ANY_STEP).any():
            raise InputError(f"a steady unit must hand dt straight to a kernel, not in {name}")
        record[name] = array
    return frozen(record)[0]


class _VolatileLoad(ir.LoadInstr):
    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("load", "load volatile", 1)


@intrinsic(prefer_literal=True)
def live(typing: Any, record: Any, name: Any) -> Any:
    """One of a record's LIVE fields. The load is volatile, so it is never taken for a constant."""
    if not isinstance(name, types.StringLiteral):
        return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        word = ir.IntType(64)
        words = builder.bitcast(args[0], word.as_pointer())
        field = builder.gep(words, [word(record.offset(name.literal_value) // 8)])
        load = _VolatileLoad(builder.block, field)
        builder._insert(load)
        return load

    return types.int64(record, name), lower
