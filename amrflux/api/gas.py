"""The variables of a run by name, and the translation of users' states into them."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from ..kernels import Scratch
from ..mesh.geometry.domain import Domain, Floats
from ..mesh.variables import VELOCITIES, Density, Variables
from ..tracing.positions import as_array
from .points import Points

State = Mapping[str, Any]  # variable names to numbers or arrays
THERMAL = ("eint", "pres", "temp")
_SLACK = 1e-9  # by which the given fractions of species may stray outside 0..1


_USUAL_NAMES = {"rho": "dens", "p": "pres", "T": "temp", "vx": "velx", "vy": "vely", "vz": "velz"}


def no_such_variable(name: object, known: Iterable[str], where: str = "") -> InputError:
    names = sorted(known)
    guess = difflib.get_close_matches(_USUAL_NAMES.get(str(name), str(name)), names, 1)
    hint = f"; did you mean {guess[0]!r}?" if guess else "."
    return InputError(f"{where}no variable {name!r}{hint} There are: {', '.join(names)}")


class Gas(Points):
    """Points with variables: `gas["dens"]`."""

    def __getitem__(self, name: str) -> Floats:
        raise NotImplementedError

    def vector(self, name: str = "vel") -> list[Floats]:
        """A vector's three components along the mesh's axes."""
        return [self[name + letter] for letter in "xyz"]


class GasLaw(Protocol):
    """The part of an `EquationOfState` that relates the variables of a gas."""

    def pressure(self, gas: Gas) -> Any: ...
    def sound_speed(self, gas: Gas) -> Any: ...
    def internal_energy(self, gas: Gas) -> Any: ...
    def energy_at_temperature(self, gas: Gas) -> Any: ...
    def check_state(self, gas: Gas) -> None: ...
    def fill(self, cells: Any) -> None: ...


class GivenGas(Gas):
    """Gas whose variables are given as arrays. Its `time` is that of the state."""

    def __init__(self, physics: "Physics", points: Points, values: State, time: float) -> None:
        super().__init__(physics.domain, lambda axis: getattr(points, f"x{axis + 1}"))
        self._physics, self._values, self.time = physics, values, time

    def __getitem__(self, name: str) -> Floats:
        if name in self._values:
            return as_array(self._values[name], float)
        return self._physics.dependent(name, self)


class _InitialGas(GivenGas):
    """Takes each of the `missing` densities from its `initial`, when it is first read."""

    def __init__(
        self, physics: "Physics", points: Points, values: State, time: float, missing: set[str]
    ) -> None:
        super().__init__(physics, points, dict(values), time)
        self._missing, self._waiting = missing, list[str]()
        self._owners = {row.name: row.owner for row in physics.variables.densities}

    def __getitem__(self, name: str) -> Floats:
        if (owner := self._owners.get(name, "")) in self._missing:
            if owner in self._waiting:
                raise InputError(
                    f"the initial values of {' and '.join(self._waiting)} need each other"
                )
            self._waiting.append(owner)
            initial = self._physics.densities[owner].initial
            state = {owner: initial(self) if callable(initial) else initial}
            self._values = {
                **self._values,
                **self._physics.given(self, state, f"initial of {owner}"),
            }
            self._missing.remove(self._waiting.pop())
        return super().__getitem__(name)


class Physics:
    """The variables, the equation of state and the derived fields of a run."""

    def __init__(
        self,
        domain: Domain,
        variables: Variables,
        eos: GasLaw,
        derived: Mapping[str, Callable[[Any], Any]],
        densities: Mapping[str, Density] | None = None,
    ) -> None:
        self.densities = dict(densities or {})  # the units' own, as they were declared
        self.domain, self.variables, self.eos = domain, variables, eos
        self.derived = dict(derived)
        self.edge_rooms = [Scratch() for _ in range(domain.ndim)]  # for `Faces.sides`
        self.timeless = False  # hooks are being called once for many steps
        if variables.has_energy:
            self.derived["ener"] = lambda gas: (
                gas["eint"] + 0.5 * sum(gas[name] ** 2 for name in VELOCITIES[: variables.nvel])
            )

    @property
    def names(self) -> list[str]:
        """Everything that can be read from cells."""
        return [
            *{**self.variables.primitive_rows, **self.variables.components},
            "pres",
            "sound",
            *self.derived,
        ]

    def stored_row(self, name: str) -> int:
        """The row of one of the units' `fields`."""
        if name not in self.variables.stored:
            raise no_such_variable(name, self.variables.stored, "among the units' fields, ")
        return self.variables.primitive_rows[name]

    def dependent(self, name: str, gas: Gas) -> Floats:
        """As `derive`, for gas that is in no work array and so has no pressure or sound speed."""
        if name == "pres":
            return as_array(self.eos.pressure(gas))
        if name == "sound":
            return as_array(self.eos.sound_speed(gas))
        return self.derive(name, gas)

    def derive(self, name: str, gas: Gas) -> Floats:
        if name in self.variables.components:
            return np.broadcast_to(0.0, gas.shape)
        if name in self.variables.vectors and name not in self.derived:
            raise InputError(f"{name} is a vector: read {name}x, ..., or all with vector({name!r})")
        if name not in self.derived:
            raise no_such_variable(name, self.names)
        return as_array(self.derived[name](gas), float)

    def independent(
        self, points: Points, time: float, state: State, source: str, rest: State | None = None
    ) -> dict[str, Floats]:
        """Turn a user's state into primitive variables. What it leaves out is `rest`, or zero."""
        if not isinstance(state, Mapping):
            raise InputError(f'{source} must return a dict such as {{"dens": ..., "pres": ...}}')
        rows = self.variables.primitive_rows
        given = self.given(points, state, source)
        values = {name: as_array(rest[name] if rest else 0.0) for name in rows} | given
        thermal = [name for name in THERMAL if name in given]
        if rest is None and "dens" not in given:
            raise InputError(f"{source} gives no dens")
        if self.variables.has_energy:
            if len(thermal) > 1 or (rest is None and not thermal):
                raise InputError(f"{source} must give exactly one of pres, eint and temp")
            if thermal and thermal != ["eint"]:
                known = {name: value for name, value in values.items() if name != "eint"}
                values["eint"] = self._energy(GivenGas(self, points, known, time), thermal[0])
        found = {name: values[name] for name in rows}
        if rest is None and all((found[n] > 0).all() for n in ("dens", "eint") if n in found):
            gas = GivenGas(self, points, found, time)
            for group in self.variables.species_groups:
                _check_species(gas, group)
            self.eos.check_state(gas)
            stated = {row.owner for row in self.variables.densities if row.name in given}
            start = _InitialGas(self, points, found, time, self.densities.keys() - stated)
            found = {name: start[name] for name in rows}
        for row in self.variables.densities:
            if rest is None or row.name in given:
                _check_bounds(points, row.name, found[row.name], self.densities[row.owner], source)
        return found

    def given(self, points: Points, state: State, source: str) -> dict[str, Floats]:
        """What a state gives, by component, once its names and shapes are checked."""
        items = self.by_component(state, source).items()
        return {name: self._checked(points, name, value, source) for name, value in items}

    def by_component(self, state: State, source: str) -> dict[str, Any]:
        """The same, with each of the units' vectors that is given whole taken apart."""
        found = {}
        for name, value in state.items():
            if name not in self.variables.vectors[1:]:
                found[name] = value
            elif isinstance(value, list | tuple) and 0 < len(value) <= 3:
                found |= {name + letter: part for letter, part in zip("xyz", value, strict=False)}
            elif not (np.isscalar(value) and value == 0):
                raise InputError(f"{source}: {name} is a vector, and needs a list of components")
        return found

    def _energy(self, gas: GivenGas, given: str) -> Floats:
        with np.errstate(all="ignore"):  # a bad state is reported, with its place, by the caller
            convert = (
                self.eos.internal_energy if given == "pres" else self.eos.energy_at_temperature
            )
            return as_array(convert(gas), float)

    @staticmethod
    def real_array(points: Points, name: str, value: Any, source: str) -> Floats:
        """A user's value of a variable, as an array that broadcasts over the points."""
        try:
            if np.iscomplexobj(value) or value is None:
                raise TypeError
            array = as_array(value, float)
            if array.ndim and np.broadcast_shapes(array.shape, points.shape) != points.shape:
                raise ValueError
        except (TypeError, ValueError):
            shape = points.shape
            raise InputError(
                f"{source}: {name} must be real numbers that fit shape {shape}"
            ) from None
        return array

    def _checked(self, points: Points, name: str, value: Any, source: str) -> Floats:
        allowed = {*self.variables.primitive_rows, *self.variables.components, *THERMAL}
        if name not in allowed:
            raise no_such_variable(name, allowed, f"{source}: ")
        array = self.real_array(points, name, value, source)
        if (j := self.variables.components.get(name, -1)) >= self.variables.nvel and array.any():
            raise missing_component(j, source, name[:-1])
        return array


def _check_species(gas: Gas, group: tuple[str, ...]) -> None:
    shares = {name: gas[name] for name in group}
    shares[f"what is left after {', '.join(group)}"] = 1 - np.asarray(sum(shares.values()))
    for name, share in shares.items():
        if (bad := share < -_SLACK).any():
            raise InputError(
                f"the mass fraction of {name} is {share[bad][0]:.6g} at {gas.place(bad)}"
            )


def _check_bounds(points: Points, name: str, values: Floats, of: Density, source: str) -> None:
    if (bad := (values < of.least) | (values > of.most)).any():
        value = np.broadcast_to(values, points.shape)[np.broadcast_to(bad, points.shape)][0]
        raise InputError(
            f"{source} has {name} = {value:.6g} at {points.place(bad)}, outside its bounds, "
            f"{of.least:g} to {of.most:g}"
        )


def missing_component(component: int, source: str, vector: str = "vel") -> InputError:
    return InputError(
        f"{source} needs {vector}{'xyz'[component]}, which this run does not carry; "
        f"set nvel = {component + 1}"
    )
