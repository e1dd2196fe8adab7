"""Says of each hook whether it is compiled and, if not, why."""

import math
from collections.abc import Iterator

from ..api.traced import TRIAL
from ..api.unit import Unit, defines
from ..execution.executor import Executor
from ..mesh.parameters import SIDES
from ..tracing.tracer import SWITCH, Hook
from ..update.densities.waves import SIGNALS

_ON_CELLS = (
    "add_fluxes",
    "add_sources",
    "add_terms",
    "add_acceleration",
    "max_timestep",
    "after_step",
    "advance_split_source",
)


def _hooks(unit: Unit) -> list[str]:
    if unit.compiled:
        return []
    return [hook for hook in _ON_CELLS if defines(unit, hook)] + ["fill"] * ("eos" in unit.provides)


def describe_hooks(executor: Executor, cells: float) -> Iterator[str]:
    """Lines for the hooks that are written in numpy, on so many cells. All must have been tried."""
    tracer, registry = executor.space.tracer, executor.registry
    verdicts = tracer.verdicts()
    hooks = [(unit.name, hook) for unit in registry.units for hook in _hooks(unit)]
    hooks += executor.boundaries.hooks().values()
    if not tracer.is_on:
        untried = f"{SWITCH} says so"
    elif not (registry.solver and registry.solver.compiled):
        untried = "the run has no compiled flow solver"
    else:
        untried = "the first step has not called it in a chain"
    for hook in dict.fromkeys([*hooks, *verdicts]):
        if hook != TRIAL:
            reason, _, line = verdicts.get(hook, untried).partition("\n")
            if not reason and cells < (least := tracer.least_cells(hook)):
                reason = "it can be compiled, but would be slower"
                if least < math.inf:
                    reason += f" below about {float(f'{least:.2g}'):,.0f} cells"
            yield f"{_label(hook)}: " + (f"numpy ({reason})" if reason else "compiled")
            yield from [f"    {line}"] * bool(line)


def uncompiled_hooks(executor: Executor) -> dict[str, str]:
    """Those that have been tried on this rank and cannot be compiled, with the reasons."""
    verdicts = executor.space.tracer.verdicts().items()
    return {_label(hook): why.partition("\n")[0] for hook, why in verdicts if why and hook != TRIAL}


def _label(hook: Hook) -> str:
    owner, name = hook
    if owner.endswith(SIGNALS):
        name = "physical_flux" if name == "add_terms" else "signal_speeds"
        return f"{name} of {owner.removesuffix(SIGNALS)}"
    return f"the {name} boundary at {owner}" if owner in SIDES else f"{name} of {owner}"
