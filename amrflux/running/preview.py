"""What `amrflux check` says about a run before it is made."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.extents import ANGLES, extent
from ..diagnostics.sampling import sample
from ..driver.resources import memory_needed
from ..machine import available_memory
from .hook_report import describe_hooks
from .summary import counted, describe_mesh

if TYPE_CHECKING:
    from ..driver.engine import Engine


def _size(size: float) -> str:
    return f"{size / 2**20:,.1f} MiB" if size < 2**30 else f"{size / 2**30:,.1f} GiB"


def _extent(engine: "Engine") -> str:
    domain = engine.domain
    axes = enumerate(domain.axes[: domain.ndim])
    return ", ".join(f"{name} {extent(domain, a)}" + " deg" * (name in ANGLES) for a, name in axes)


def preview(engine: "Engine") -> str:
    """Make the first mesh and take one step, so that every hook has been called."""
    tracer = engine.executor.space.tracer
    is_thrifty, tracer.is_thrifty = tracer.is_thrifty, False  # so that every hook is tried
    engine.start()
    tree, domain, times = engine.state.mesh.tree, engine.domain, engine.time_parameters
    lines = [
        ("Setup", f"{engine.setup.name} in {engine.setup.directory}"),
        (
            "Units",
            ", ".join(unit.name for unit in engine.registry.units if unit in engine.units[:-1]),
        ),
        ("Variables", ", ".join(engine.physics.names)),
        ("Domain", _extent(engine)),
        ("Mesh", describe_mesh(engine)),
    ]
    for level, count in zip(*np.unique(tree.level[tree.leaves], return_counts=True), strict=True):
        shape = " x ".join(str(domain.cell_count(a, level)) for a in range(domain.ndim))
        lines.append(("", f"level {level}: {counted(int(count), 'block')}, as fine as {shape}"))
    needed = memory_needed(
        engine.state.context, engine.physics.variables, len(tree.leaves), len(tree)
    )
    here = f"there is {_size(available_memory())}"
    lines.append(("Memory", f"about {_size(needed)} a rank for this mesh, besides Python; {here}"))
    engine.clock.until = times.tmax if times.tmax > engine.clock.time else math.inf
    dt, _ = engine.control.next_step(engine.motion.limit)
    limits = zip(engine.limits.units, engine.limits.present(), strict=True)
    limiters = ", ".join(f"{unit.name} {limit:.4g}" for unit, limit in limits)
    engine.history()
    list(sample(engine.executor, engine.clock.time, engine.physics.names))
    start, planned = engine.clock.time, dt
    engine.step(start + dt)
    dt = engine.clock.dt
    lines.append(("First dt", f"{dt:.6g}" + f" (limits: {limiters})" * bool(limiters)))
    if dt < planned * (1 - 1e-6):
        lines.append(("", f"shortened from {planned:.6g} for what happens in the step"))
    if len(engine.limits.units) > 1:
        lines.append(("", "the limits combine as 1/dt^2 = sum of 1/limit^2"))
    steps = (times.tmax - start) / dt
    lines.append(("End", f"tmax = {times.tmax:.6g}: {steps:,.0f} steps of that length"))
    if times.nend >= 0:
        lines.append(("", f"or after step nend = {times.nend}, if that is sooner"))
    cells = len(engine.state.mesh.leaves) * math.prod(domain.block) if is_thrifty else math.inf
    hooks = describe_hooks(engine.executor, cells)
    lines += [("" if n else "Hooks", line) for n, line in enumerate(hooks)]
    return "\n".join([*(f"{title:10} {text}" for title, text in lines), "The first step works."])
