"""Tries to chain a job that has numpy hooks, and remembers what stood in the way.

A hook is traced at every call, so nothing of an earlier step can linger. Its kernels give numpy's
bits, so it does not matter to the results when, or on which ranks, a job falls back to batches.
"""

import gc
import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..errors import InputError
from ..jit.threads import pool
from .assembly import Program
from .compiler import complete
from .lazy import tape
from .refusal import Untraceable, active, explain, refuse
from .snapshots import Snapshot
from .tape import Rooms, Tape

T = TypeVar("T")
Hook = tuple[str, str]  # the name of a unit or a side, and of its function
SWITCH = "AMRFLUX_HOOKS"
Counts = Counter[str]  # of a job's traces: "arrays", those "picked" by masks, kernels' "steps"
LEAST_CELLS = 10_000  # of a job; numpy is through with fewer before any trace would be
_FREE_CHANGES, _TRIES_PER_CHANGE = 6, 50  # how often a job may need new kernels


class Attempt:
    """One try at a job, whose work arrays have `entries`."""

    def __init__(self, tracer: "Tracer", entries: int) -> None:
        self.tracer, self.entries = tracer, entries
        self.hooks: list[Hook] = []
        self.snapshots: dict[int, Snapshot] = {}
        self.programs: set[Program] = set()
        self.counts = Counts()
        self.obstacle = ""  # what keeps the job in batches
        self.is_heard = True  # in the verdicts on its hooks


@dataclass
class _Job:
    """What the attempts at one kind of job have shown."""

    hooks: dict[Hook, None] = field(default_factory=dict)
    obstacle: str = ""
    least_cells: float = LEAST_CELLS  # on which tracing pays
    programs: set[Program] = field(default_factory=set)
    tries: int = 0
    changes: int = 0  # the tries that have needed new programs


class Tracer:
    def __init__(self) -> None:
        chosen = os.environ.get(SWITCH) or "auto"
        if chosen not in ("auto", "compiled", "numpy"):
            raise InputError(f"{SWITCH} must be auto, compiled or numpy, not {chosen!r}")
        self.is_on = chosen != "numpy"
        self.is_thrifty = chosen == "auto"  # it traces only where that pays
        self.rooms = Rooms()
        self.faults: dict[Hook, str] = {}  # why a hook cannot be traced
        self._jobs: dict[Hashable, _Job] = defaultdict(_Job)

    def is_worth_trying(self, kind: Hashable, cells: float) -> bool:
        job = self._jobs[kind]
        return self.is_on and not job.obstacle and (cells >= job.least_cells or not self.is_thrifty)

    def attempt(
        self,
        kind: Hashable,
        entries: int,
        record: Callable[[], T],
        cells: float = math.inf,
        break_even: Callable[[Counts, T], float] = lambda counts, found: 0,
    ) -> T | None:
        """`record()`, with its hooks traced; or None if that cannot be done, or would not pay."""
        job, attempt, found = self._jobs[kind], Attempt(self, entries), None
        active.attempt = attempt
        try:
            made = record()
            job.least_cells = max(break_even(attempt.counts, made), LEAST_CELLS)
            if not attempt.obstacle and self.is_worth_trying(kind, cells):
                self._compile(job, attempt.programs)
                found = made
        except (Exception, Untraceable) as error:  # a true error will come again in the batches
            attempt.obstacle = attempt.obstacle or explain(error)
        finally:
            active.attempt = None
        job.hooks = job.hooks | dict.fromkeys(attempt.hooks) if attempt.is_heard else {}
        job.obstacle = attempt.obstacle
        if found is None:
            for snapshot in reversed(attempt.snapshots.values()):
                snapshot.restore()
        return found

    def _compile(self, job: _Job, programs: set[Program]) -> None:
        job.tries += 1
        if new := programs - job.programs:
            job.changes += 1
            if self.is_thrifty and job.changes > _FREE_CHANGES + job.tries / _TRIES_PER_CHANGE:
                refuse("a formula that keeps changing, and must be compiled anew each time")
            for program in new:
                complete(program)
            job.programs |= new

    def verdicts(self) -> dict[Hook, str]:
        """For each hook that has been tried, why it cannot be compiled; or "" if it can."""
        found: dict[Hook, str] = {}
        for job in self._jobs.values():
            shared = f"it shares a pass over the mesh with {job.obstacle}" * bool(job.obstacle)
            for hook in job.hooks:
                found[hook] = self.faults.get(hook) or found.get(hook) or shared
        return found

    def least_cells(self, hook: Hook) -> float:
        """On fewer, a hook that can be compiled is quicker in numpy."""
        return min(job.least_cells for job in self._jobs.values() if hook in job.hooks)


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
    tracer, chain = attempt.tracer, pool.chain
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
        attempt.programs.update(own.programs)
        steps = sum(len(program.steps) for program in own.programs)
        attempt.counts.update(arrays=len(own.made), picked=own.picked, steps=steps)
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
