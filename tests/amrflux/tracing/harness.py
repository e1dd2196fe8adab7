"""Runs the same code compiled and in numpy: a few lines on bare arrays, or a whole simulation."""

import os
import textwrap
from unittest import mock

import numpy as np

from amrflux import Setup, Simulation
from amrflux.jit.chain import Chain
from amrflux.jit.queues import queue_count
from amrflux.jit.threads import pool
from amrflux.tracing.formulas import Memory
from amrflux.tracing.positions import position
from amrflux.tracing.standins import StandIn
from amrflux.tracing.tracer import SWITCH, Tracer, trace

SPECIAL = (0.0, -0.0, 1.0, -1.0, 2.0, 0.5, np.inf, -np.inf, np.nan, 1e-310, 1e300)
_CHAIN = Chain()


def function_of(lines, arguments, **names):
    text = lines if isinstance(lines, str) else "\n".join(lines)
    body = textwrap.indent(textwrap.dedent(text), "    ")
    exec(f"def function({arguments}):\n{body}", space := {"np": np, **names})
    return space["function"]


def bits(values):
    """All NaNs count as one."""
    return np.where(np.isnan(values), np.nan, values).tobytes()


def on_tape(lines, seed=0, shape=(3, 2, 3, 7), **names):
    """Why some lines were refused; or "", if they were compiled and gave numpy's bits.

    They can read `a`, `b` and `c`, change `p` and `q`, and use the coordinates `x` and `y`, a real
    array `real`, the number `k` and `shape`.
    """
    function = function_of(lines, "a, b, c, p, q, x, y, real, k, shape", **names)
    random = np.random.default_rng(seed)
    rows = random.uniform(-2, 3, (shape[0], 5, *shape[1:]))
    rows = np.where(random.random(rows.shape) < 0.25, random.choice(SPECIAL, rows.shape), rows)
    x, y = random.random((shape[0], 1, 1, shape[3])), random.random((shape[0], 1, shape[2], 1))
    x.flags.writeable = y.flags.writeable = False
    real, k, wanted = random.normal(size=shape), random.random(), rows.copy()

    def call(tape):
        arrays = [StandIn(Memory(rows[:, n])) for n in range(5)]
        for array in arrays[:3]:
            array.is_fixed = True
        function(*arrays, position(x), position(y), real.copy(), k, shape)

    def record():
        return _CHAIN.record(shape[0], lambda: trace(("test", ""), (function,), shape[0], call))

    tracer = Tracer()
    with np.errstate(all="ignore"):
        recording = tracer.attempt("test", queue_count(shape[0], pool.threads), record)
        if recording is None:
            return tracer.verdicts()["test", ""]
        recording.run()
        function(*wanted.swapaxes(0, 1), x, y, real, k, shape)
    assert bits(rows) == bits(wanted), lines if isinstance(lines, str) else "\n".join(lines)
    return ""


class Ripples(Setup):
    """Smooth, and with no symmetry."""

    def initial_state(self, points):
        phase = 5 * points.x + 3 * points.y + 2 * points.z
        return {
            "dens": 1 + 0.4 * np.sin(phase),
            "pres": 1 + 0.3 * np.cos(2 * phase),
            "velx": 0.3 * np.cos(phase + 1),
        } | ({"vely": 0.2 * np.sin(phase + 2)} if points.ndim > 1 else {})


SMALL = {"nxb": 8, "nyb": 8, "nblockx": 2, "nblocky": 2}


def started(mode, units, setup=Ripples, **parameters):
    with mock.patch.dict(os.environ, {SWITCH: mode}):
        return Simulation(setup, units=units, **({"threads": 1} | SMALL | parameters))


def outcome(simulation):
    snapshot = simulation.snapshot()
    names = simulation._engine.executor.space.physics.variables.primitive_rows
    state = {name: bits(snapshot[name]) for name in names}
    return state | {"time": simulation.time, "history": repr(simulation.history())}


def verdicts(simulation):
    """By the name of the hook."""
    found = simulation._engine.executor.space.tracer.verdicts()
    return {hook: verdict for (owner, hook), verdict in found.items() if owner}


def compare(units, steps=3, **parameters):
    """Both runs, the compiled one first, once they are known to agree."""
    runs = []
    with np.errstate(all="ignore"):
        for mode in ("compiled", "numpy"):
            runs.append(started(mode, units, **parameters))
            runs[-1].step(steps)
    found, wanted = map(outcome, runs)
    assert [name for name in wanted if found[name] != wanted[name]] == []
    return runs
