"""A numba type that holds eight float64 lanes, with elementwise arithmetic.

Kernels written on it compile to vector instructions whatever their branches and however many
arrays they touch. Every lane does the same IEEE operations, with no scalar remainder loop and no
fast-math, so a cell's result does not depend on its place in a block.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, Registry, signature
from numba.core.typing.templates import builtin_registry as _typing
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

LANES = 8
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_REAL = (types.Float, types.Integer)


class VectorType(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        """Let a variable start as a number and go on as a vector."""
        return self if isinstance(other, _REAL) else None


class MaskType(types.Type):
    pass


vector, mask = VectorType("Lanes"), MaskType("LaneMask")


@register_model(VectorType)
@register_model(MaskType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, DOUBLES if kind == vector else _FLAGS)


def align_spills(function: Any) -> None:
    """Let a function keep vectors on its stack within one cache line each.

    Unasked, LLVM aligns them to only 16 bytes, and many stores and loads are then split in two.
    """
    function.attributes.alignstack = 8 * LANES
    function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another


def _splat(builder: Any, value: Any) -> Any:
    kind, index = ir.VectorType(value.type, LANES), ir.IntType(32)
    first = builder.insert_element(kind(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


@lower_cast(types.Float, VectorType)
@lower_cast(types.Integer, VectorType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _splat(builder, context.cast(builder, value, source, types.float64))


@lower_cast(types.Boolean, MaskType)
def _broadcast_flag(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _splat(builder, context.cast(builder, value, source, types.boolean))


def cast_all(context: Any, builder: Any, values: Any, kinds: Any, target: Any) -> list[Any]:
    return [context.cast(builder, v, k, target) for v, k in zip(values, kinds, strict=True)]


def _define(
    functions: list[Any], arity: int, operand: Any, result: Any, emit: Callable[..., Any]
) -> None:
    """Give `functions` a meaning on lanes; plain numbers or flags among the operands broadcast."""
    plain = _REAL if operand == vector else (types.Boolean,)

    def generic(self: Any, args: Any, keywords: Any) -> Any:
        fits = all(a == operand or isinstance(a, plain) for a in args)
        if len(args) == arity and operand in args and fits:
            return signature(result, *(types.unliteral(a) for a in args))
        return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return emit(builder, *cast_all(context, builder, args, sig.args, operand))

    registry: Registry = _typing
    own = type(operand)
    mixed = [pair for p in plain for pair in ((own, p), (p, own))] if arity == 2 else []
    for function in functions:
        template = type("LaneOperation", (AbstractTemplate,), {"key": function, "generic": generic})
        registry.register_global(function, types.Function(template))
        for kinds in [(own,) * arity, *mixed]:
            lower_builtin(function, *kinds)(lower)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


def _comparison(symbol: str) -> Callable[..., Any]:
    if symbol == "!=":
        return lambda b, x, y: b.fcmp_unordered(symbol, x, y)
    return lambda b, x, y: b.fcmp_ordered(symbol, x, y)


def _extreme(symbol: str) -> Callable[..., Any]:
    """The first value if it compares so with the second, and else the second."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        # LLVM gives max(x, 0) two instructions on x86 if it sees the zero, and one if it does not.
        if isinstance(y, ir.ShuffleVector) and builder.module.triple.startswith("x86"):
            y = _llvm(builder, "arithmetic.fence", y)
        return builder.select(builder.fcmp_ordered(symbol, x, y), x, y)

    return emit


_define([operator.add, operator.iadd], 2, vector, vector, ir.IRBuilder.fadd)
_define([operator.sub, operator.isub], 2, vector, vector, ir.IRBuilder.fsub)
_define([operator.mul, operator.imul], 2, vector, vector, ir.IRBuilder.fmul)
_define([operator.truediv, operator.itruediv], 2, vector, vector, ir.IRBuilder.fdiv)
_define([operator.neg], 1, vector, vector, ir.IRBuilder.fneg)
_define([abs], 1, vector, vector, lambda b, x: _llvm(b, "fabs", x))
_define([min], 2, vector, vector, _extreme("<"))
_define([max], 2, vector, vector, _extreme(">"))
_define([operator.and_, operator.iand], 2, mask, mask, ir.IRBuilder.and_)
_define([operator.or_, operator.ior], 2, mask, mask, ir.IRBuilder.or_)
_define([operator.invert], 1, mask, mask, ir.IRBuilder.not_)
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define([getattr(operator, _name)], 2, vector, mask, _comparison(_symbol))


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where the condition holds, `no` in the others."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        chosen = context.cast(builder, args[0], condition, mask)
        return builder.select(chosen, *cast_all(context, builder, args[1:], (yes, no), vector))

    return vector(condition, yes, no), lower


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """The square root of each lane."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _llvm(builder, "sqrt", context.cast(builder, args[0], value, vector))

    return vector(value), lower


@intrinsic
def copysign(typing: Any, size: Any, sign: Any) -> Any:
    """The size of the first with the sign of the second."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _llvm(builder, "copysign", *cast_all(context, builder, args, sig.args, vector))

    return vector(size, sign), lower


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once on a processor that has the instruction. Nothing else is ever fused."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        x, y, z = cast_all(context, builder, args, sig.args, vector)
        triple, _, features = context.codegen().magic_tuple()
        if triple.startswith("x86") and "+fma" not in features.split(","):
            return builder.fadd(builder.fmul(x, y), z)
        return _llvm(builder, "fma", x, y, z)

    return vector(a, b, c), lower


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return context.cast(builder, args[0], value, vector)

    return vector(value), lower


@intrinsic
def any_lane(typing: Any, condition: Any) -> Any:
    """Whether the condition holds in some lane."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def lane(typing: Any, value: Any, number: Any) -> Any:
    """The number in one lane."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(vector, types.int64), lower


def _shuffle(builder: Any, args: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(*args, ir.VectorType(ir.IntType(32), LANES)(picks))


@intrinsic
def unzip(typing: Any, first: Any, second: Any) -> Any:
    """The even and the odd cells of two vectors that lie end to end."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        parts = [_shuffle(builder, args, list(range(odd, 2 * LANES, 2))) for odd in (0, 1)]
        return context.make_tuple(builder, sig.return_type, parts)

    return types.UniTuple(vector, 2)(vector, vector), lower


@intrinsic
def interleave(typing: Any, even: Any, odd: Any) -> Any:
    """The reverse of `unzip`."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        picks = [n // 2 + n % 2 * LANES for n in range(2 * LANES)]
        parts = [_shuffle(builder, args, half) for half in (picks[:LANES], picks[LANES:])]
        return context.make_tuple(builder, sig.return_type, parts)

    return types.UniTuple(vector, 2)(vector, vector), lower
