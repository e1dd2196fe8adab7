"""A loop over axes or components that the compiler can unroll.

`range(n)` leaves it ignorant of how small n is, and the set-up of such a loop then costs more than
its body.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

_INT = ir.IntType(64)


class _FewType(types.SimpleIteratorType):
    pass


_few = _FewType("AtMostThree", types.int64)


@register_model(_FewType)
class _FewModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("count", types.int64), ("next", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, members)


@intrinsic
def axes(typing: Any, count: Any) -> Any:
    """`range(count)` for a count of at most three, to be used directly in a `for`."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        made = context.make_helper(builder, _few)
        made.count, made.next = args[0], cgutils.alloca_once_value(builder, _INT(0))
        return made._getvalue()

    return _few(types.int64), lower


@lower_builtin("iternext", _FewType)
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Any, sig: Any, args: Any, result: Any) -> None:
    few = context.make_helper(builder, _few, args[0])
    number = builder.load(few.next)
    result.set_valid(False)
    result.yield_(number)
    builder.store(builder.add(number, _INT(1)), few.next)
    with builder.if_then(builder.icmp_signed("<", number, _INT(3))):
        # Hidden from the optimiser, which would otherwise merge the two tests into one bound.
        opaque = ir.FunctionType(_INT, [_INT])
        count = builder.asm(opaque, "", "=r,0", [builder.sub(few.count, number)], side_effect=False)
        count.attributes.add("readnone")
        count.attributes.add("nounwind")
        result.set_valid(builder.icmp_signed(">", count, _INT(0)))
