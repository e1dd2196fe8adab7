"""What a hook has computed, as a graph of operations on places in memory."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .refusal import refuse

Shape = tuple[int, ...]  # (block, z, y, x)
ONE: Shape = (1, 1, 1, 1)
joint_shape = lru_cache(1024)(np.broadcast_shapes)


class Memory:
    """Doubles that a kernel reads or writes, seen as an array shaped (block, z, y, x).

    A work array stands for `count` blocks, of which block b uses entry b mod the array's length.
    Any other array has an entry for each block, or one for all.
    """

    __slots__ = ("array", "end", "key", "shape", "start", "words")

    def __init__(self, array: Any, count: int = 0) -> None:
        self.array, own = array, array.shape
        self.shape: Shape = (count, *own[1:]) if count else own
        strides = [stride * (n > 1) for stride, n in zip(array.strides, own, strict=True)]
        self.start = self.end = array.ctypes.data
        self.words = (self.start, own[0] if count else 0, *strides)  # as a kernel is given them
        self.key = (self.words, self.shape)
        for stride, n in zip(strides[1:], own[1:], strict=True):
            if stride < 0:
                self.start += stride * (n - 1)
            else:
                self.end += stride * (n - 1)

    @property
    def is_work(self) -> bool:
        return bool(self.words[1])

    def may_overlap(self, other: "Memory") -> bool:
        return bool(self.start <= other.end and other.start <= self.end)

    def part(self, cuts: tuple[slice, ...]) -> "Memory":
        """Slices along z, y and x."""
        return Memory(self.array[(slice(None), *cuts)], self.shape[0] * self.is_work)

    def broadcast(self, shape: Shape) -> "Memory":
        """The same cells, repeated along z, y and x."""
        array = np.broadcast_to(self.array, (len(self.array), *shape[1:]))
        return Memory(array, self.shape[0] * self.is_work)


class Operation(NamedTuple):
    """One that IEEE 754 rounds exactly, so that a kernel gives numpy's bits."""

    function: Callable[..., Any]
    code: str  # LLVM's; {F} and {B} are the types of doubles and flags, {0}, ... the arguments
    gives_flag: bool = False


def _comparison(function: Callable[..., Any], condition: str) -> Operation:
    return Operation(function, f"fcmp {condition} {{F}} {{0}}, {{1}}", True)


def _intrinsic(function: Callable[..., Any], name: str) -> Operation:
    return Operation(function, f"call {{F}} @llvm.{name}.{{S}}({{F}} {{0}})")


INTRINSICS = {"sqrt": np.sqrt, "fabs": np.fabs, "floor": np.floor, "ceil": np.ceil}
INTRINSICS |= {"trunc": np.trunc, "rint": np.rint}
OPERATIONS = {
    "add": Operation(np.add, "fadd {F} {0}, {1}"),
    "subtract": Operation(np.subtract, "fsub {F} {0}, {1}"),
    "multiply": Operation(np.multiply, "fmul {F} {0}, {1}"),
    "divide": Operation(np.divide, "fdiv {F} {0}, {1}"),
    "negative": Operation(np.negative, "fneg {F} {0}"),
    "where": Operation(np.where, "select {B} {0}, {F} {1}, {F} {2}"),
    "as_number": Operation(lambda flag: flag * 1.0, "uitofp {B} {0} to {F}"),
    "less": _comparison(np.less, "olt"),
    "less_equal": _comparison(np.less_equal, "ole"),
    "greater": _comparison(np.greater, "ogt"),
    "greater_equal": _comparison(np.greater_equal, "oge"),
    "equal": _comparison(np.equal, "oeq"),
    "not_equal": _comparison(np.not_equal, "une"),
    "and": Operation(np.logical_and, "and {B} {0}, {1}", True),
    "or": Operation(np.logical_or, "or {B} {0}, {1}", True),
    "xor": Operation(np.logical_xor, "xor {B} {0}, {1}", True),
    **{name: _intrinsic(function, name) for name, function in INTRINSICS.items()},
}


class Formula:
    """Doubles, or flags. Whole numbers are held as doubles.

    `name` is one of OPERATIONS, or says what `value` is: a "number", the Memory of a "load", or a
    function of whole arrays to "call". "widen" only broadcasts its argument.
    """

    __slots__ = (
        "__weakref__",
        "arguments",
        "effort",
        "is_flag",
        "is_known",
        "name",
        "shape",
        "value",
    )
    is_known: bool
    shape: Shape

    def __init__(
        self, name: str, arguments: tuple["Formula", ...], shape: Shape = ONE, value: Any = None
    ) -> None:
        known = name != "load"
        for argument in arguments:
            known &= argument.is_known
            if argument.shape != shape:
                shape = joint_shape(shape, argument.shape)
        self.name, self.arguments, self.shape, self.value = name, arguments, shape, value
        self.is_known = known  # it does not depend on the gas, so numpy can compute it at once
        self.effort = 0  # the steps that it has taken in a kernel
        operation = OPERATIONS.get(name)
        self.is_flag: bool = (
            operation.gives_flag if operation else (name == "widen" and arguments[0].is_flag)
        )

    def move_to(self, memory: Memory) -> None:
        """Note that its doubles are now to be found there."""
        self.name, self.arguments, self.value, self.is_known = "load", (), memory, False


def number(value: float) -> Formula:
    return Formula("number", (), ONE, value)


def load(memory: Memory) -> Formula:
    return Formula("load", (), memory.shape, memory)


def known(array: Any) -> Formula:
    """An array of doubles with four axes, which must stay as it is until the chain has run."""
    formula = load(Memory(array))
    formula.is_known = True
    return formula


def apply(name: str, *arguments: Formula) -> Formula:
    return Formula(name, arguments)


def widened(formula: Formula, shape: Shape) -> Formula:
    return formula if formula.shape == shape else Formula("widen", (formula,), shape)


def as_number(formula: Formula) -> Formula:
    return apply("as_number", formula) if formula.is_flag else formula


def as_flag(formula: Formula) -> Formula:
    return formula if formula.is_flag else apply("not_equal", formula, number(0.0))


def are_same(a: Formula, b: Formula, seen: set[tuple[int, int]] | None = None) -> bool:
    """Whether two formulas are sure to have the same values, as two copies of `x > 0` are."""
    seen = set() if seen is None else seen
    if a is b or (id(a), id(b)) in seen:
        return True
    if a.name != b.name or a.shape != b.shape:
        return False
    seen.add((id(a), id(b)))
    if a.name == "number":
        return repr(a.value) == repr(b.value)
    if a.name == "load":
        if a.value.key == b.value.key or not (a.is_known and b.is_known):
            return bool(a.value.key == b.value.key)
        return bool(a.value.array.tobytes() == b.value.array.tobytes())
    pairs = zip(a.arguments, b.arguments, strict=True)
    return a.value is b.value and all(are_same(x, y, seen) for x, y in pairs)


def evaluate(formula: Formula, done: dict[int, Any] | None = None) -> Any:
    """A known formula's values, by numpy. They may have yet to be broadcast to its shape."""
    done = {} if done is None else done
    if id(formula) not in done:
        name, given = formula.name, [evaluate(one, done) for one in formula.arguments]
        if name in OPERATIONS:
            found = OPERATIONS[name].function(*given)
        elif name == "call":
            found = formula.value.function(*given)
        elif name == "widen":
            (found,) = given
        elif name == "number":
            found = np.float64(formula.value)
        elif formula.is_known:
            found = formula.value.array
        else:
            refuse("this needs a real array")
        done[id(formula)] = found
    return done[id(formula)]
