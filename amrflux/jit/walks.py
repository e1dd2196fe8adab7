"""A numba type that walks over the positions of a box of cells."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from .vectors import align_spills

_INT = ir.IntType(64)

# A walk is (first position, three counts, three steps), x fastest.
_WALK = types.UniTuple(types.int64, 7)
_walker = type("WalkerType", (types.SimpleIteratorType,), {})("BoxWalker", types.int64)


class WalkType(types.SimpleIterableType):
    def __init__(self) -> None:
        super().__init__("BoxWalk", _walker)


@register_model(WalkType)
class _WalkModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("box", _WALK)])


@register_model(type(_walker))
class _WalkerModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        state = types.EphemeralPointer(types.int64)
        names = ("position", "line_end", "left_y", "left_z")
        super().__init__(manager, kind, [("box", _WALK), *((name, state) for name in names)])


@intrinsic
def walk(typing: Any, box: Any) -> Any:
    """Iterate over the positions of (first, count x, y, z, step x, y, z).

    Counts are positive, and so is the step along x; but (0, 1, 1) makes an empty walk.
    """

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        made = context.make_helper(builder, sig.return_type)
        made.box = args[0]
        return made._getvalue()

    return WalkType()(_WALK), lower


@intrinsic
def box_of(typing: Any, positions: Any) -> Any:
    """What a walk was made from."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return context.make_helper(builder, positions, args[0]).box

    return _WALK(positions), lower


@lower_builtin("getiter", WalkType)
def _start(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    align_spills(builder.function)
    box = context.make_helper(builder, sig.args[0], args[0]).box
    walker = context.make_helper(builder, _walker)
    walker.box = box
    first, nx, ny, nz, step_x, _, _ = cgutils.unpack_tuple(builder, box)
    walker.position = cgutils.alloca_once_value(builder, builder.sub(first, step_x))
    walker.line_end = cgutils.alloca_once_value(
        builder, builder.add(first, builder.mul(nx, step_x))
    )
    walker.left_y, walker.left_z = (cgutils.alloca_once_value(builder, n) for n in (ny, nz))
    return walker._getvalue()


@lower_builtin("iternext", type(_walker))
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Any, sig: Any, args: Any, result: Any) -> None:
    walker = context.make_helper(builder, _walker, args[0])
    _, nx, ny, _, step_x, step_y, step_z = cgutils.unpack_tuple(builder, walker.box)

    def add(slot: Any, amount: Any) -> Any:
        builder.store(total := builder.add(builder.load(slot), amount), slot)
        return total

    def runs_out(counter: Any) -> Any:
        return builder.icmp_signed("==", add(counter, _INT(-1)), _INT(0))

    result.set_valid(True)
    moved = add(walker.position, step_x)
    with builder.if_then(builder.icmp_signed("==", moved, builder.load(walker.line_end))):
        add(walker.line_end, step_y)
        with builder.if_then(runs_out(walker.left_y), likely=False):
            builder.store(ny, walker.left_y)
            add(walker.line_end, builder.sub(step_z, builder.mul(ny, step_y)))
            result.set_valid(builder.not_(runs_out(walker.left_z)))
        start = builder.sub(builder.load(walker.line_end), builder.mul(nx, step_x))
        builder.store(start, walker.position)
    result.yield_(builder.load(walker.position))
