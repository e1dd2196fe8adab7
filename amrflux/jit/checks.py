"""With AMRFLUX_CHECK_INDICES=1, kernels check every index before they use it.

Threads cannot raise errors. So the first bad index is written to one *report* for the whole
process, its kernel returns at once, and no other starts. Python then reads the report, and raises.
Without the switch, nothing here emits any code.
"""

import ctypes
import functools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler, lowering
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from ..errors import InputError, RunError

_SWITCH = os.environ.get("AMRFLUX_CHECK_INDICES") or "0"
if _SWITCH not in ("0", "1"):
    raise InputError(f"AMRFLUX_CHECK_INDICES must be 0 or 1, not {_SWITCH!r}")
CHECKING = _SWITCH == "1"

_INT = ir.IntType(64)
_SYMBOL = "amrflux_index_report"
_TEXT, _INDEX, _SIZE, _KERNEL, _ITEM = range(5)  # the text and the kernel's name are C strings
_report = (ctypes.c_int64 * 5)()


class BadIndex(RunError):
    """An index out of range in a kernel. Made with no message, it takes that of the report."""

    _latest = ""  # numba makes an error twice when it raises one

    def __init__(self, message: str = "") -> None:
        if not message and any(_report):
            BadIndex._latest = _take_report()
        super().__init__(message or self._latest)


def _take_report() -> str:
    text, index, size, kernel, item = _report
    _report[:] = [0] * len(_report)
    where = f"kernel {ctypes.string_at(kernel).decode()}, item {item}: " if kernel else ""
    if not text:
        return f"{where}it raised an error, as for a tuple's index that is out of range"
    place, _, fault = ctypes.string_at(text).decode().rpartition("\n")
    return f"{where}{fault.format(index=index, size=size)}\n{place}"


def reporting(run: Callable[..., None]) -> Callable[..., None]:
    """Make a function that runs threaded kernels raise what they report."""

    @functools.wraps(run)
    def run_and_look(*arguments: Any) -> None:
        run(*arguments)
        if _report[_KERNEL]:
            raise BadIndex

    return run_and_look if CHECKING else run


def _word(builder: Any, number: int) -> Any:
    """A pointer to one word of the report."""
    report = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(
        builder.module, ir.ArrayType(_INT, len(_report)), _SYMBOL
    )
    return cgutils.gep(builder, report, 0, number)


def _claim(context: Any, builder: Any, number: int, text: str) -> Any:
    """Put some text in a word of the report, and give whether this thread was the first to."""
    string = context.insert_const_bytes(builder.module, text.encode() + b"\0")
    swap = builder.cmpxchg(
        _word(builder, number), _INT(0), builder.ptrtoint(string, _INT), "seq_cst"
    )
    return builder.extract_value(swap, 1)


def _place(builder: Any) -> str:
    """The line that is being compiled, as a traceback shows it."""
    if not (line := getattr(builder, "source_line", None)):
        return "  In a function that is compiled by numba itself"
    source = "".join(line.get_lines()[line.line - 1 : line.line]).strip()
    name = builder.source_function
    return f'  File "{line.filename}", line {line.line}, in {name}\n    {source}'.rstrip()


def _require(context: Any, builder: Any, holds: Any, fault: str, index: Any, size: Any) -> None:
    """Unless a condition holds, report a fault, which names its `{index}` and `{size}`."""
    with builder.if_then(builder.not_(holds), likely=False):
        with builder.if_then(_claim(context, builder, _TEXT, f"{_place(builder)}\n{fault}")):
            builder.store(index, _word(builder, _INDEX))
            builder.store(size, _word(builder, _SIZE))
            context.call_conv.return_user_exc(builder, BadIndex, ())
        context.call_conv.return_exc(builder)  # another status, so that only the first is named


@contextmanager
def unless_stopped(builder: Any) -> Iterator[None]:
    """The code that is emitted meanwhile is skipped once a kernel has failed."""
    if not CHECKING:
        yield
        return
    kernel = builder.load_atomic(_word(builder, _KERNEL), "seq_cst", 8)
    with builder.if_then(builder.icmp_signed("==", kernel, _INT(0))):
        yield


def note_failure(context: Any, builder: Any, status: Any, kernel: str, item: Any) -> None:
    """Name a kernel in the report, if the status of its call says that it has failed."""
    if CHECKING:
        with builder.if_then(status.is_user_exc, likely=False):  # noqa: SIM117
            with builder.if_then(_claim(context, builder, _KERNEL, kernel)):
                builder.store(item, _word(builder, _ITEM))


# What rows have beside their address and length: where the first starts, and how many there are.
# Those are 0 if they are not known.
ROW_BOUNDS = [("start", types.int64), ("count", types.int64)] * CHECKING


def bound_rows(builder: Any, rows: Any, count: Any, skipped: Any) -> None:
    """Note that there are `count` rows, which start `skipped` cells before `rows.data`."""
    if CHECKING:
        rows.start = builder.ptrtoint(builder.gep(rows.data, [builder.neg(skipped)]), _INT)
        rows.count = count


def copy_bounds(source: Any, rows: Any) -> None:
    for name, _ in ROW_BOUNDS:
        setattr(rows, name, getattr(source, name))


def join_rows(builder: Any, rows: Any) -> None:
    if CHECKING:
        length = builder.mul(rows.count, rows.length)
        rows.length, rows.count = length, _INT(1)


def check_cells(context: Any, builder: Any, rows: Any, row: Any, offset: Any, width: int) -> None:
    """Check `width` cells from an offset in a row. Both count from `rows.data`."""
    if not CHECKING:
        return
    with builder.if_then(builder.icmp_signed("!=", rows.start, _INT(0))):
        count, length = rows.count, rows.length
        passed = builder.ashr(builder.sub(builder.ptrtoint(rows.data, _INT), rows.start), _INT(3))
        divisor = builder.select(builder.icmp_signed(">", length, _INT(0)), length, _INT(1))
        row, shift = builder.add(row, builder.sdiv(passed, divisor)), builder.srem(passed, divisor)
        fault = "row {index} is out of range for {size} rows"
        _require(context, builder, builder.icmp_unsigned("<", row, count), fault, row, count)
        # An offset has 32 bits and no sign, so one before the row's start lies far beyond its end.
        last = builder.add(builder.add(offset, shift), _INT(width - 1))
        first = builder.add(builder.sext(builder.trunc(offset, ir.IntType(32)), _INT), shift)
        cells = "cell {index} is" if width == 1 else f"the {width} cells from {{index}} are"
        fault = f"{cells} out of range for a row of {{size}}"
        fits = builder.and_(
            builder.icmp_signed(">=", first, _INT(0)), builder.icmp_signed("<", last, length)
        )
        _require(context, builder, fits, fault, first, length)


class _LowerWithLines(lowering.Lower):
    def lower_inst(self, instruction: Any) -> None:
        self.builder.source_line = instruction.loc
        self.builder.source_function = self.func_ir.func_id.code.co_name
        super().lower_inst(instruction)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringWithLines(NativeLowering):
    _name = "amrflux_lowering_with_lines"
    lowering_class = _LowerWithLines


class CheckingCompiler(compiler.Compiler):
    """numba's `pipeline_class` for kernels. It differs from the usual one only with the switch."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        if CHECKING:
            self.state.targetctx.enable_boundscheck = True
            swapped = {NativeLowering: _LoweringWithLines}
            pipeline.passes = [(swapped.get(one, one), name) for one, name in pipeline.passes]
            pipeline.finalize()
        return [pipeline]


def _check_array_index(context: Any, builder: Any, index: Any, size: Any, axis: Any = None) -> None:
    """Takes the place of numba's check, which says neither where nor what."""
    if not hasattr(builder, "source_line"):
        _numbas_check(context, builder, index, size, axis)
        return
    holds = builder.icmp_unsigned("<", index, size)
    # numba has added the size to a negative index.
    given = builder.select(
        builder.icmp_signed("<", index, _INT(0)), builder.sub(index, size), index
    )
    along = f"axis {axis}" if isinstance(axis, int) else "an axis"
    fault = f"index {{index}} is out of range for {along} of size {{size}}"
    _require(context, builder, holds, fault, given, size)


_numbas_check = cgutils.do_boundscheck
if CHECKING:
    cgutils.do_boundscheck = _check_array_index
    binding.add_symbol(_SYMBOL, ctypes.addressof(_report))
