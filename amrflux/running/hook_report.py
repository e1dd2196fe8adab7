"""Says of each hook whether it is compiled and, if not, why."""

from collections.abc import Iterator

from ..api.traced import TRIAL
from ..api.unit import Unit, defines
from ..execution.executor import Executor
from ..mesh.parameters import SIDES
from ..tracing.tracer import SWITCH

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


def describe_hooks(executor: Executor) -> Iterator[str]:
    """Lines for the hooks that are written in numpy. They must all have been tried."""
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
    for owner, name in dict.fromkeys([*hooks, *verdicts]):
        if (owner, name) != TRIAL:
            reason, _, line = verdicts.get((owner, name), untried).partition("\n")
            label = f"the {name} boundary at {owner}" if owner in SIDES else f"{name} of {owner}"
            yield f"{label}: " + (f"numpy ({reason})" if reason else "compiled")
            yield from [f"    {line}"] * bool(line)
