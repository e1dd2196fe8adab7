"""A numba type for addressing a block: rows of cells.

A block is one flat row for each variable, so a direction is only a stride. A *position* is one
integer with two halves: the low 32 bits are a cell's offset in such a row, the high 32 its offset
in the block's geometry table, which repeats along the directions that it does not depend on.
Adding a step to a position moves both. Bounds are checked only on request; see `checks.py`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from .checks import ROW_BOUNDS, bound_rows, check_cells, copy_bounds, join_rows
from .vectors import DOUBLES, LANES, vector

TABLE_SHIFT = 32
CELL_OFFSET = (1 << TABLE_SHIFT) - 1  # keeps the low half of a position
NEXT_CELL = 1 + (1 << TABLE_SHIFT)
NEXT_LANES = LANES * NEXT_CELL
_INT, _QUAD = ir.IntType(64), ir.VectorType(ir.DoubleType(), 4)


class RowsType(types.Type):
    """Equally spaced rows in memory. `rows[variable, position]` is eight cells, or one."""

    def __init__(self, shift: int | None, element: Any) -> None:
        """`shift` selects the half of a position; None leaves that to the rows' length."""
        self.shift, self.element = shift, element
        super().__init__(f"Rows({shift}, {element})")


@register_model(RowsType)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("data", types.CPointer(types.float64)), ("length", types.int64)]
        super().__init__(manager, kind, members + ROW_BOUNDS)


def _make(context: Any, builder: Any, kind: Any, data: Any, length: Any, count: Any = None) -> Any:
    made = context.make_helper(builder, kind)
    made.data, made.length = data, length
    if count is not None:
        bound_rows(builder, made, count, _INT(0))
    return made._getvalue()


def _from_array(kind: RowsType, array: Any) -> Any:
    if not (array.ndim == 3 and array.layout == "C" and array.dtype == types.float64):
        return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        held, count, length = cgutils.unpack_tuple(builder, source.shape)
        has_any = builder.icmp_signed(">", held, _INT(0))
        held, known = (
            builder.select(has_any, held, _INT(1)),
            builder.select(has_any, count, _INT(0)),
        )
        first = builder.mul(builder.urem(args[1], held), builder.mul(count, length))
        return _make(context, builder, kind, builder.gep(source.data, [first]), length, known)

    return kind(array, types.int64), lower


@intrinsic
def rows(typing: Any, array: Any, block: Any) -> Any:
    """The rows of `array[block % len(array)]`, for C-ordered float64 shaped (block, row, cell)."""
    return _from_array(RowsType(0, vector), array)


@intrinsic
def pattern(typing: Any, array: Any, block: Any) -> Any:
    """As `rows`, for what `Cells.pattern` gives."""
    return _from_array(RowsType(None, vector), array)


def _from_address(kind: RowsType) -> Any:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        data = builder.inttoptr(args[0], ir.DoubleType().as_pointer())
        return _make(context, builder, kind, data, args[1])

    return kind(types.int64, types.int64), lower


@intrinsic
def rows_at(typing: Any, address: Any, length: Any) -> Any:
    return _from_address(RowsType(0, vector))


@intrinsic
def table_at(typing: Any, address: Any, length: Any) -> Any:
    return _from_address(RowsType(TABLE_SHIFT, vector))


@intrinsic
def bounded(typing: Any, source: Any, count: Any, skipped: Any) -> Any:
    """Tell the checks that there are `count` rows, and that `source` is `skipped` cells in."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        given = context.make_helper(builder, source, args[0])
        bound_rows(builder, given, args[1], args[2])
        return given._getvalue()

    return source(source, types.int64, types.int64), lower


@intrinsic
def flat(typing: Any, source: Any) -> Any:
    """The same rows, end to end as row 0. Only the checks of indices tell the difference."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        given = context.make_helper(builder, source, args[0])
        join_rows(builder, given)
        return given._getvalue()

    return source(source), lower


@intrinsic(prefer_literal=True)
def local_rows(typing: Any, count: Any) -> Any:
    """A constant number of rows, one vector long, on the stack; so they can become registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(DOUBLES, count.literal_value))
        data = builder.bitcast(room, ir.DoubleType().as_pointer())
        return _make(context, builder, sig.return_type, data, _INT(LANES), args[0])

    return RowsType(0, vector)(count), lower


@intrinsic
def singly(typing: Any, source: Any) -> Any:
    """The same rows, read and written one cell at a time."""
    return RowsType(source.shift, types.float64)(source), lambda c, b, s, args: args[0]


@intrinsic
def shifted(typing: Any, source: Any, cells: Any) -> Any:
    """The same rows, with every position `cells` further on."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        given = context.make_helper(builder, source, args[0])
        given.data = builder.gep(given.data, [args[1]])
        return given._getvalue()

    return source(source, types.int64), lower


class QuadsType(RowsType):
    """Rows whose eight lanes are four cells at a position, and four more at a fixed distance."""

    def __init__(self, shift: int | None) -> None:
        super().__init__(shift, vector)
        self.name = f"Quads({shift})"


@register_model(QuadsType)
class _QuadsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        data = ("data", types.CPointer(types.float64))
        members = [data, ("length", types.int64), ("apart", types.int64)]
        super().__init__(manager, kind, members + ROW_BOUNDS)


@intrinsic
def in_quads(typing: Any, source: Any, apart: Any) -> Any:
    """The same rows, as four cells of two lines. That suits guards, which are four wide."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        given = context.make_helper(builder, source, args[0])
        made = context.make_helper(builder, sig.return_type)
        made.data, made.length, made.apart = given.data, given.length, args[1]
        copy_bounds(given, made)
        return made._getvalue()

    return QuadsType(source.shift)(source, types.int64), lower


def _is_subscript(args: Any) -> bool:
    return isinstance(args[0], RowsType) and isinstance(args[1], types.BaseTuple)


@infer_global(operator.getitem)
class _Load(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(args[0].element, *args) if _is_subscript(args) else None


@infer_global(operator.setitem)
class _Store(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(types.none, *args) if _is_subscript(args) else None


@infer_global(operator.add)
class _Skip(AbstractTemplate):
    """`rows + n` is the rows from the n-th on."""

    def generic(self, args: Any, keywords: Any) -> Any:
        if isinstance(args[0], RowsType) and isinstance(args[1], types.Integer):
            return signature(args[0], args[0], types.int64)
        return None


def _pointers(context: Any, builder: Any, sig: Any, args: Any) -> list[Any]:
    """Where an element lies: in one place, or for quads in two."""
    kind = sig.args[0]
    source = context.make_helper(builder, kind, args[0])
    row, position = (
        context.cast(builder, value, integer, types.int64)
        for value, integer in zip(cgutils.unpack_tuple(builder, args[1]), sig.args[1], strict=True)
    )
    if kind.shift is None:  # a pattern that is laid out like a table has an odd length
        shift = builder.mul(builder.and_(source.length, _INT(1)), _INT(TABLE_SHIFT))
    else:
        shift = _INT(kind.shift)
    first = builder.gep(source.data, [builder.mul(row, source.length)])

    def cell(at: Any, element: Any) -> Any:
        offset = builder.and_(builder.lshr(at, shift), _INT(CELL_OFFSET))
        check_cells(context, builder, source, row, offset, getattr(element, "count", 1))
        return builder.bitcast(builder.gep(first, [offset]), element.as_pointer())

    if isinstance(kind, QuadsType):
        return [cell(at, _QUAD) for at in (position, builder.add(position, source.apart))]
    return [cell(position, context.get_value_type(kind.element))]


def _pick(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(
        first, second, ir.VectorType(ir.IntType(32), len(lanes))([*lanes])
    )


@lower_builtin(operator.getitem, RowsType, types.BaseTuple)
def _load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    parts = [builder.load(place, align=8) for place in _pointers(context, builder, sig, args)]
    return parts[0] if len(parts) == 1 else _pick(builder, parts[0], parts[1], range(LANES))


@lower_builtin(operator.setitem, RowsType, types.BaseTuple, types.Any)
def _store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], sig.args[2], sig.args[0].element)
    places, parts = _pointers(context, builder, sig, args), [value]
    if len(places) == 2:
        parts = [_pick(builder, value, value, range(n, n + 4)) for n in (0, 4)]
    for part, place in zip(parts, places, strict=True):
        builder.store(part, place, align=8)
    return context.get_dummy_value()


@lower_builtin(operator.add, RowsType, types.Integer)
def _skip(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    source = context.make_helper(builder, sig.args[0], args[0])
    source.data = builder.gep(source.data, [builder.mul(args[1], source.length)])
    return source._getvalue()
