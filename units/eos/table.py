"""An equation of state in an HDF5 file: `pres` and perhaps `temp`, on axes `dens` and `eint`."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from amrflux import Cells, Floats, Gas, InputError, RunError

from .laws import Law
from .surface import Surface

AXES, QUANTITIES = ("dens", "eint"), ("pres", "temp")
Function = Callable[[Floats, Floats], Any]


def _sound_squared(dens: Floats, eint: Floats, pressure: Floats) -> Floats:
    """(∂p/∂ρ)_e + (p / ρ²)(∂p/∂e)_ρ."""
    pres, by_dens, by_eint = pressure
    return np.asarray(pres / dens * (by_dens + by_eint * pres / (dens * eint)))


def _surfaces(arrays: Mapping[str, Floats]) -> dict[str, Surface]:
    """The interpolants, or an InputError if the arrays are not those of a stable gas."""
    for name in (*AXES, "pres"):
        if name not in arrays:
            raise InputError(f"it has no dataset {name}")
    dens, eint = (arrays[name] for name in AXES)

    def require(good: Any, complaint: str, x: Floats = dens, y: Floats = eint) -> None:
        if not good.all():
            m, n = np.argwhere(~good)[0]
            raise InputError(f"{complaint} near dens = {x[m]:.6g}, eint = {y[n]:.6g}")

    for name, axis in zip(AXES, (dens, eint), strict=True):
        is_usable = axis.ndim == 1 and len(axis) > 1 and (np.isfinite(axis) & (axis > 0)).all()
        if not (is_usable and (np.diff(np.log(axis)) > 0).all()):
            raise InputError(f"{name} must be a rising list of two or more positive numbers")
    found = {}
    for name in (name for name in QUANTITIES if name in arrays):
        values, shape = arrays[name], (len(dens), len(eint))
        if values.shape != shape:
            raise InputError(f"{name} has shape {values.shape}, not (dens, eint) = {shape}")
        require(np.isfinite(values) & (values > 0), f"{name} is not a positive number")
        require(np.diff(values, axis=1) > 0, f"{name} does not rise with eint")
        found[name] = Surface(dens, eint, values)
    x, y = (np.sort([*axis, *np.sqrt(axis[1:]) * np.sqrt(axis[:-1])]) for axis in (dens, eint))
    squared = _sound_squared(x[:, None], y, found["pres"](x[:, None], y))
    require(squared > 0, "the sound speed is not real", x, y)
    return found


def write_table(
    path: str | Path,
    pressure: Function,
    *,
    dens: tuple[float, float],
    eint: tuple[float, float],
    temperature: Function | None = None,
    points: int | tuple[int, int] = 200,
    overwrite: bool = False,
) -> None:
    """Tabulate `pressure(dens, eint)`, and `temperature(dens, eint)` if it is given.

    `dens` and `eint` are the ends of the axes, which have `points` nodes at equal ratios. A
    function may take arrays, or only numbers.
    """
    arrays = {}
    for name, ends, count in zip(AXES, (dens, eint), np.broadcast_to(points, 2), strict=True):
        if np.shape(ends) != (2,) or not 0 < ends[0] < ends[1] < np.inf or count < 2:
            raise InputError(f"{name} needs (lowest, highest) above 0, and two points or more")
        arrays[name] = np.geomspace(ends[0], ends[1], count)
    grid = np.meshgrid(*arrays.values(), indexing="ij")
    for name, function in zip(QUANTITIES, (pressure, temperature), strict=True):
        if function:
            try:
                arrays[name] = np.asarray(function(*grid), float)
            except Exception:  # if arrays were not the cause, it is raised again
                arrays[name] = np.vectorize(function, [float])(*grid)
    try:
        _surfaces(arrays)
        if Path(path).exists() and not overwrite:
            raise InputError("it exists; give overwrite=True to replace it")
        with h5py.File(path, "w") as file:
            file.update(arrays)
    except (InputError, OSError) as fault:
        raise InputError(f"cannot write the table {path}: {fault}") from None


class Table(Law):
    """`started` says whether the run has taken a step; before that, a bad state is bad input."""

    def __init__(self, path: Path, started: Callable[[], bool]) -> None:
        try:
            with h5py.File(path, "r") as file:
                arrays = {n: np.asarray(file[n], float) for n in (*AXES, *QUANTITIES) if n in file}
            self._surfaces = _surfaces(arrays)
        except (OSError, TypeError, ValueError) as fault:
            raise InputError(f"cannot use {path} as a table: {fault}") from None
        self._path, self._started, self.has_temperature = path, started, "temp" in arrays
        self._extent = " and ".join(f"{n} {arrays[n][0]:.6g} to {arrays[n][-1]:.6g}" for n in AXES)
        self.digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, arrays.values()))).digest()

    def _surface(self, name: str) -> Surface:
        if name not in self._surfaces:
            raise InputError(f"this run needs {name}, which the table {self._path} does not have")
        return self._surfaces[name]

    def _require_inside(self, gas: Gas, given: str, result: Floats) -> None:
        if (outside := np.broadcast_to(np.isnan(result), gas.shape)).any():
            dens, value = (np.broadcast_to(gas[n], gas.shape)[outside][0] for n in ("dens", given))
            raise (RunError if isinstance(gas, Cells) or self._started() else InputError)(
                f"the state dens = {dens:.6g}, {given} = {value:.6g} at {gas.place(outside)} is "
                f"outside the table {self._path}, which covers {self._extent}"
            )

    def _at(self, name: str, gas: Gas) -> Floats:
        found = self._surface(name)(gas["dens"], gas["eint"])
        self._require_inside(gas, "eint", found[0])
        return found

    def _energy(self, name: str, gas: Gas) -> Floats:
        found = self._surface(name).solve(gas["dens"], gas[name])
        self._require_inside(gas, name, found)
        return found

    def check_state(self, gas: Gas) -> None:
        self._at("pres", gas)

    def pressure(self, gas: Gas) -> Any:
        return self._at("pres", gas)[0]

    def sound_speed(self, gas: Gas) -> Any:
        return np.sqrt(_sound_squared(gas["dens"], gas["eint"], self._at("pres", gas)))

    def temperature(self, gas: Gas) -> Any:
        return self._at("temp", gas)[0]

    def heat_capacity(self, gas: Gas) -> Any:
        temp, _, by_eint = self._at("temp", gas)
        return gas["eint"] / (temp * by_eint)

    def internal_energy(self, gas: Gas) -> Floats:
        return self._energy("pres", gas)

    def energy_at_temperature(self, gas: Gas) -> Floats:
        return self._energy("temp", gas)

    def fill(self, cells: Cells) -> None:
        found = self._at("pres", cells)
        cells.eos_output("pres")[...] = found[0]
        cells.eos_output("sound")[...] = np.sqrt(
            _sound_squared(cells["dens"], cells["eint"], found)
        )
