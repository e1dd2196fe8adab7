"""The arrays to which units add their fluxes, sources and accelerations."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, NoSuchAttribute
from ..kernels import DENS, ENER, MOM, SCALARS
from ..mesh.geometry.domain import Floats
from ..mesh.variables import Variables
from ..tracing.tracer import require_kernels
from .gas import missing_component, no_such_variable
from .points import Points

_PARTS = ("mass", "momentum", "energy")
_BY_COMPONENT = "change a vector one component at a time, as in momentum[0] += ..."


def _require_same(view: Floats, value: Any) -> None:
    if value is not view:
        raise InputError(
            "use += or -= on fluxes, sources and accelerations: other units share them"
        )


class Vector:
    """Physical components along the mesh's axes: `vector[0] += ...`."""

    def __init__(self, view: Callable[[], Floats], count: int, name: str = "vel") -> None:
        self._view, self._count, self._name = view, count, name

    @cached_property
    def _components(self) -> list[Floats]:
        return list(self._view().swapaxes(0, 1)[: self._count])

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Any:
        return iter(self._components)

    def __getitem__(self, component: int) -> Floats:
        if len(self) <= component < 3:
            raise missing_component(component, "a unit", self._name)
        return self._components[component]

    def __setitem__(self, component: int, value: Any) -> None:
        _require_same(self[component], value)

    def __iadd__(self, value: Any) -> NoReturn:
        """Left to numpy, this would make a new array and change nothing."""
        raise InputError(_BY_COMPONENT)

    __isub__ = __imul__ = __itruediv__ = __iadd__


class Acceleration(Vector):
    """A vector that kernels can add to as well: row j of `array` is component j."""

    def __init__(self, view: Callable[[Floats], Floats], count: int, array: Floats) -> None:
        super().__init__(lambda: view(array), count)
        self._array = array

    @property
    def array(self) -> Floats:
        require_kernels()
        return self._array


@dataclass(frozen=True)
class Potential:
    """The parts of a unit's acceleration that are −∇Φ. Their work then keeps E + ρΦ."""

    fixed: Callable[[Points], Any] | None = None  # Φ that never changes on the mesh
    field: Callable[[Points], Sequence[Any]] | None = None  # its −∇Φ, just as the unit adds it
    stored: tuple[str, ...] = ()  # `fields` with another Φ, then with each component of its −∇Φ
    complete: bool = False  # the unit adds nothing else


class Terms:
    """Fluxes per area, or sources per volume: `mass`, `momentum[j]`, `energy` and `terms["name"]`.

    `energy` is total energy, so momentum that is added without its work is paid for with heat.
    A scalar's term is that of its partial density, ρ X. That of a unit's own density is per
    volume too, and a vector's has components: `terms["name"][j]`.
    """

    __slots__ = ("_momentum", "_views")

    def __init__(self, rows: Floats, variables: Variables, own: Any = None) -> None:
        """`rows` are the gas's, and `own` those of the units' densities."""
        self._momentum = Vector(lambda: rows[:, MOM:], variables.nvel)
        self._views: dict[str, Any] = {
            name: rows[:, SCALARS + n] for n, name in enumerate(variables.scalars)
        }
        self._views["mass"] = rows[:, DENS]
        if variables.has_energy:
            self._views["energy"] = rows[:, ENER]
        for n, row in enumerate(variables.densities):
            self._views[row.name] = own[:, n]
            if row.component == 0:
                self._views[row.owner] = Vector(
                    partial(own.__getitem__, np.s_[:, n:]), variables.nvel, row.owner
                )

    def __getitem__(self, name: str) -> Any:
        if name in self._views:
            return self._views[name]
        if name == "energy":
            raise InputError("a unit adds to the energy, but this equation of state has none")
        raise no_such_variable(name, self._views)

    def __setitem__(self, name: str, value: Any) -> None:
        _require_same(self[name], value)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        guess = difflib.get_close_matches(name, _PARTS, 1, 0.5)
        hint = f"; did you mean .{guess[0]}?" if guess else "."
        if name in self._views:
            hint = f"; write [{name!r}]."
        raise NoSuchAttribute(
            f"no term .{name}{hint} There are .{', .'.join(_PARTS)} and ['scalar']"
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in _PARTS or name.startswith("_")):
            self.__getattr__(name)
        super().__setattr__(name, value)

    @property
    def momentum(self) -> Vector:
        return self._momentum

    @momentum.setter
    def momentum(self, value: Any) -> None:
        raise InputError(_BY_COMPONENT)

    @property
    def mass(self) -> Floats:
        return self["mass"]

    @mass.setter
    def mass(self, value: Any) -> None:
        self["mass"] = value

    @property
    def energy(self) -> Floats:
        return self["energy"]

    @energy.setter
    def energy(self, value: Any) -> None:
        self["energy"] = value
