"""Calls a hook so that, in a chain, its numpy becomes kernels."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..mesh.geometry.domain import Floats
from ..tracing.extremes import Extreme, Limit
from ..tracing.formulas import Formula
from ..tracing.lazy import is_lazy, tape
from ..tracing.positions import fixed, is_tracing
from ..tracing.refusal import refuse
from ..tracing.stacks import Stack, WorkRows
from ..tracing.standins import StandIn
from ..tracing.tape import Tape
from ..tracing.tracer import Hook, is_attempting, postpone, trace

T = TypeVar("T")
TRIAL = ("", "trial")  # as the name of a hook


class GuardsWanted(InputError):
    """Cells without guards were asked for their neighbours. Whoever can, tries again with some."""


def run_hook(unit: Any, hook: str, count: int, call: Callable[[], T]) -> T | None:
    """`call()`, which calls one of a unit's hooks on `count` blocks and takes in its result.

    If the job is being tried as a chain, that is traced, and gives None if it cannot be.
    """
    if not is_attempting() or (unit.compiled and hook != "mark_refinement"):
        return call()

    def on_tape(tape: Tape) -> T | None:
        permit(unit)
        tape.allows_extremes = hook == "max_timestep"
        return _unless_guards_lack(call)

    return trace((unit.name, hook), (getattr(unit, hook),), count, on_tape)


def run_functions(
    hook: Hook, functions: tuple[Any, ...], count: int, call: Callable[[], None]
) -> None:
    """The same for any functions under one name. To call kernels, a unit's needs a `permit`."""
    if not is_attempting():
        return call()
    return trace(hook, functions, count, lambda tape: _unless_guards_lack(call))


def permit(unit: Any) -> None:
    """Let a unit call kernels in a trace, if it has promised that they can wait."""
    if is_tracing():  # a subclass may read what they write, so the promise is not inherited
        tape().allows_kernels = bool(vars(type(unit)).get("kernels_can_wait"))


def _unless_guards_lack(call: Callable[[], T]) -> T | None:
    try:
        return call()
    except GuardsWanted:  # the batches will learn that, and a job with guards be tried
        postpone()
        return None


def block_extremes(how: str, values: Any) -> Floats:
    """Each block's "max" or "min" of a stand-in. The chain has yet to write them."""
    if type(values) is Stack:
        values = getattr(np, how)(values, axis=tuple(range(values.ndim - 4)))
    if type(values.form) is Formula:
        refuse("the number of cells that a mask picks is not known")
    found: Floats = tape().extreme(how, values.formula).array.reshape(-1)
    return found


def put_extremes(how: str, values: Any, out: Floats) -> None:
    """Each block's "max" or "min" of an array. That of a stand-in is written by the chain."""
    if is_lazy(values):
        tape().extreme(how, values.formula, out)
    else:
        out[:] = getattr(values, how)(axis=(1, 2, 3))


def put_integrals(amounts: Any, out: Floats) -> None:
    """The same for each block's sum."""
    if is_lazy(amounts):
        tape().extreme("max", tape().total(amounts.formula), out)
    else:
        out[:] = amounts.reshape(len(amounts), -1).sum(axis=1)


def is_nothing(values: Any) -> bool:
    """Whether an array is surely all zeros."""
    if not is_lazy(values):
        return not values.any()
    formula = values.formula
    while formula.name == "widen":
        (formula,) = formula.arguments
    return bool(formula.name == "number" and formula.value == 0)


def is_same(first: Any, second: Any) -> bool:
    """Whether two arrays are surely equal."""
    return not is_lazy(first) and np.array_equal(first, second)


def least_of(values: Any, chained: bool) -> Any:
    if type(values) is Extreme:
        return Limit(values)
    if is_lazy(values):
        return block_extremes("min", values)
    return values if may_wait(chained) else float(np.min(values))


def may_wait(chained: bool) -> bool:
    """Whether a chained kernel of a hook's own may have yet to write the arrays that it gives."""
    return chained and (not is_tracing() or tape().allows_kernels)


class TracedEdits:
    """What `Edits` does for real arrays, for stand-ins. Whatever that would refuse is refused."""

    is_shown = False

    def __init__(self, work: WorkRows, rows: Mapping[str, int]) -> None:
        self._work, self._rows = work, rows
        self._lent: dict[str, weakref.ref[StandIn]] = {}
        self._derived: list[StandIn] = []
        self._writes = tape().writes

    def _held(self, name: str) -> StandIn | None:
        return self._lent[name]() if name in self._lent else None

    def may_have_changed(self) -> bool:
        before, self._writes = self._writes, tape().writes
        return before != self._writes

    def read(self, name: str) -> Any:
        if (array := self._held(name)) is None:
            array = StandIn(self._work.memory(self._rows[name]))
            self._lent[name] = weakref.ref(array)
        return array

    def assign(self, name: str, values: Any) -> None:
        if (held := self._held(name)) is not values:
            if held is not None:
                held.detach()
                del self._lent[name]
            self.read(name).assign(values)

    def watched(self, name: str, values: Any) -> Any:
        if type(values) is StandIn and values.memory is not None:  # perhaps a variable's own
            values = values.view_of(values.memory, values.form)
            values.is_fixed = True
        elif type(values) is StandIn:
            values.is_unread = False
            self._derived.append(values)
        elif type(values) is Stack:
            values = values.each(lambda item: self.watched(name, item))
        else:
            values = fixed(values.view())
        return values

    @contextmanager
    def shown(self) -> Iterator[None]:
        yield

    def apply(self) -> None:
        """A kernel's link comes after all the writes so far."""

    def close(self) -> None:
        derived, self._derived = self._derived, []
        if any(values.is_unread for values in derived):
            refuse("it writes into a variable that is only derived")
