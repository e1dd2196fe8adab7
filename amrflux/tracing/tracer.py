"""Tries to chain a job that has numpy hooks, and remembers what stood in the way.

A hook is traced at every call, so nothing of an earlier step can linger. Its kernels give numpy's
bits, so it does not matter to the results when, or on which ranks, a job falls back to batches.
"""

import gc
import os
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from ..errors import InputError
from ..jit.threads import pool
from .compiler import compiled_so_far
from .lazy import tape
from .refusal import Untraceable, active, explain, refuse
from .snapshots import Snapshot
from .tape import Rooms, Tape

T = TypeVar("T")
Hook = tuple[str, str]  # the name of a unit or a side, and of its function
SWITCH = "AMRFLUX_HOOKS"
LEAST_CELLS = 10_000  # of a job; numpy is through with fewer before a trace would be
_MOST_KERNELS = 300  # for one hook


class Attempt:
    """One try at a job, whose work arrays have `entries`."""

    def __init__(self, tracer: "Tracer", entries: int) -> None:
        self.tracer, self.entries = tracer, entries
        self.hooks: list[Hook] = []
        self.snapshots: dict[int, Snapshot] = {}
        self.obstacle = ""  # what keeps the job in batches
        self.is_heard = True  # in the verdicts on its hooks


class Tracer:
    def __init__(self) -> None:
        chosen = os.environ.get(SWITCH) or "auto"
        if chosen not in ("auto", "compiled", "numpy"):
            raise InputError(f"{SWITCH} must be auto, compiled or numpy, not {chosen!r}")
        self.is_on = chosen != "numpy"
        self.least_cells = LEAST_CELLS if chosen == "auto" else 0
        self.rooms = Rooms()
        self.kernels = Counter[Hook]()  # that have been compiled for each
        self.faults: dict[Hook, str] = {}  # why a hook cannot be traced
        self._jobs: dict[Hashable, tuple[list[Hook], str]] = {}  # their hooks, and any obstacle

    def is_worth_trying(self, job: Hashable, cells: int) -> bool:
        has_failed = job in self._jobs and self._jobs[job][1]
        return self.is_on and cells >= self.least_cells and not has_failed

    def attempt(self, job: Hashable, entries: int, record: Callable[[], T]) -> T | None:
        """`record()`, with its hooks traced; or None if that cannot be done."""
        attempt = active.attempt = Attempt(self, entries)
        found = None
        try:
            found = record()
        except (Exception, Untraceable) as error:  # a true error will come again in the batches
            attempt.obstacle = attempt.obstacle or explain(error)
        finally:
            active.attempt = None
        hooks = [*self._jobs.get(job, ([], ""))[0], *attempt.hooks] * attempt.is_heard
        self._jobs[job] = list(dict.fromkeys(hooks)), attempt.obstacle
        if not attempt.obstacle:
            return found
        for snapshot in reversed(attempt.snapshots.values()):
            snapshot.restore()
        return None

    def verdicts(self) -> dict[Hook, str]:
        """For each hook that has been tried, why it runs in numpy; or "" if it is compiled."""
        found: dict[Hook, str] = {}
        for hooks, obstacle in self._jobs.values():
            for hook in hooks:
                shared = f"it shares a pass over the mesh with {obstacle}" * bool(obstacle)
                found[hook] = self.faults.get(hook) or found.get(hook) or shared
        return found


def obstruct(obstacle: str) -> None:
    """Keep the job that is being tried in batches. Its other hooks are still heard."""
    active.attempt.obstacle = active.attempt.obstacle or obstacle


def postpone() -> None:
    """Keep the job in batches, for a reason that says nothing about its hooks."""
    obstruct("a hook that needs guard cells")
    active.attempt.is_heard = False


def is_attempting() -> bool:
    return active.attempt is not None


def trace(
    hook: Hook,
    functions: tuple[Any, ...],
    count: int,
    call: Callable[[Tape], T],
    places: Any = None,
) -> T | None:
    """Link what `call` does, which calls a user's `functions` on `count` blocks.

    It gives None if that fails, and the attempt is then lost. See `Tape` for `places`.
    """
    attempt: Attempt = active.attempt
    tracer, chain, before = attempt.tracer, pool.chain, compiled_so_far()
    attempt.hooks.append(hook)
    if hook in tracer.faults:
        obstruct(f"{hook[1]} of {hook[0]}")
        return None
    if (key := hash(functions)) not in attempt.snapshots:
        attempt.snapshots[key] = Snapshot(*functions, *map(_owner, functions))
    taken, own = tracer.rooms.taken, Tape(chain, tracer.rooms, attempt.entries, count, places)
    pool.chain = active.tape = own
    try:
        found = call(own)
        own.flush()
        _check(own)
        if attempt.snapshots[key].has_drawn():
            refuse("it draws random numbers, whose order depends on the batches")
        tracer.kernels[hook] += compiled_so_far() - before
        if tracer.kernels[hook] > _MOST_KERNELS:
            refuse("its formula keeps changing, and each new one must be compiled")
    except (Exception, Untraceable) as error:
        tracer.faults[hook] = explain(own.refusal or error)
        obstruct(f"{hook[1]} of {hook[0]}")
        return None
    finally:
        pool.chain, active.tape, tracer.rooms.taken = chain, None, taken
    return found


def _owner(function: Any) -> Any:
    """The attributes of a method's unit, even if that is one of the framework's."""
    return getattr(getattr(function, "__self__", None), "__dict__", None)


def _check(tape: Tape) -> None:
    if tape.refusal:
        raise tape.refusal
    for generation in range(4):
        if not any(ref() is not None for ref in tape.made):
            return
        gc.collect(min(generation, 2))
    refuse("it keeps an array for later")


def require_kernels() -> None:
    """A hook that is being traced has asked for what only kernels can use."""
    if active.tape is not None:
        active.tape.require_kernels()


def with_kernels(writes: Any = None) -> AbstractContextManager[None]:
    """Let the framework call kernels, which may write to some Memory, in the middle of a trace."""
    return nullcontext() if active.tape is None else tape().set_aside(writes)
