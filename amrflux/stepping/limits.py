"""How limits on the step combine, and how a step is refused as too long."""

import inspect
import math
from typing import Any

from ..api.unit import Unit, defines

# Hooks that can change the gas; and those that cannot be tried out ahead of a step.
ACTING = ("add_sources", "add_acceleration", "add_fluxes", "add_terms", "after_step")
_UNTRIED = ("add_fluxes", "add_terms", "after_step", "begin_step", "end_step")


class TooLong(Exception):
    """The step must be taken again, `factor` times as long."""

    def __init__(self, factor: float) -> None:
        self.factor = factor


def combined(limits: list[float]) -> float:
    """The units' limits together. Their rates add in quadrature.

    The least limit alone is not safe where advection and diffusion are both near theirs.
    """
    if 0 in limits:
        return 0.0
    rate = math.hypot(*(1 / limit for limit in limits))
    return 1 / rate if rate else math.inf


def acts_unannounced(unit: Unit) -> bool:
    """Whether a plain unit may change the gas at a time that only taking a step would show."""
    if unit.compiled or not any(defines(unit, hook) for hook in (*ACTING, "boundary_state")):
        return False
    hooks = [getattr(unit, hook) for hook in _UNTRIED if defines(unit, hook)]
    return any(_names_time(hook, unit, set()) for hook in hooks)


def _names_time(function: Any, unit: Unit, seen: set[Any]) -> bool:
    """Whether a function has `.time` in it, or calls a method or a neighbour that has."""
    function = function.fget if isinstance(function, property) else function
    code = getattr(function, "__code__", None)
    if not inspect.iscode(code) or code in seen:
        return False
    seen.add(code)
    names = {n for c in (code, *filter(inspect.iscode, code.co_consts)) for n in c.co_names}
    near = getattr(function, "__globals__", {})
    called = [getattr(type(unit), name, near.get(name)) for name in names]
    return "time" in names or any(_names_time(other, unit, seen) for other in called)
