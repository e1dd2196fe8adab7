"""Units with a random hook of every kind. As a script, it compares some runs on any ranks."""

import sys

import numpy as np

from amrflux import BoundaryType, EquationOfState, Unit
from amrflux.tracing import positions
from tests.amrflux.tracing.harness import compare, function_of, verdicts
from tests.amrflux.tracing.programs import Writer

_OPEN = {"xl_boundary_type": "random", "xr_boundary_type": "outflow"}
_SHELL = _OPEN | {"xmin": 0.5, "xmax": 1.5}
_WALLS = {"yl_boundary_type": "reflecting", "yr_boundary_type": "random"}
_REFINED = _OPEN | {"nblockx": 4, "lrefine_max": 2, "refine_region_1": "2 0.0 0.2 0.1 0.4"}
MESHES = {
    "line": _OPEN | {"ndim": 1, "nxb": 10, "nblockx": 3},
    "plane": _OPEN | _WALLS | {"nxb": 6, "nyb": 10},
    "refined": _REFINED,
    "subcycled": _REFINED | {"subcycle": True},
    "polar": _SHELL | {"geometry": "polar", "ymax": 360},
    "spherical": _SHELL | _WALLS | {"geometry": "spherical", "ymin": 40, "ymax": 100},
    "cylindrical": _SHELL | {"geometry": "cylindrical", "nxb": 6},
    "box": _OPEN | {"ndim": 3, "nxb": 6, "nyb": 4, "nzb": 4, "nblockz": 2},
}
HOOKS = {"add_sources", "add_fluxes", "add_acceleration", "max_timestep", "after_step"}
HOOKS |= {"advance_split_source", "random"}

_GAS = [f'cells["{name}"]' for name in ("dens", "velx", "eint", "pres", "temp", "ener", "dye")]
_SLOPES = ['cells.gradient("dens", 0)', 'cells.gradient("pres", cells.ndim - 1)']
_SLOPES += ["cells.divergence()", "(cells.curl()[2] + cells['dens'])"]
_SLOPES += ["(cells.strain() ** 2).sum(axis=(0, 1))"]
_AT_FACES = ['cells.mean("dens")', 'cells.normal_gradient("temp")', 'cells.below["velx"]']
_AT_FACES += ['cells.gradient("dye", 0)', "cells.strain()[0, 0]", 'cells.above["pres"]']
_GUARDS = ['cells["dens"]', 'cells.mirror("velx")', 'cells.mirror("pres")']
_GUARDS += ['(cells.inside(1)["eint"] + cells["dye"])']
_PLACES = ("cells.x", "cells.y", "cells.r", "cells.x1", "(cells.x1 * cells.x2)", "self.array")
_SIZES = (*_PLACES, "cells.volume", "cells.width(0)", "(cells.level * 0.5)")
_NUMBERS = ("self.number", "cells.time")
_BODIES = {
    "add_sources(self, cells, source)": (
        _GAS + _SLOPES,
        """source.energy += 0.3 * u
        source.momentum[0][w > 0] -= 0.1
        source["dye"] += w * w
        cells.tally("gain", energy=cells.weight * cells.block_integrals(0.3 * u))""",
    ),
    "add_fluxes(self, cells, flux)": (
        _AT_FACES,
        "flux.energy -= 0.01 * u; flux.momentum[cells.axis] += 0.01 * w",
    ),
    "add_acceleration(self, cells, pull)": (_GAS, "pull[0] += u; pull[cells.ndim - 1] -= w"),
    "max_timestep(self, cells)": (
        _GAS + _SLOPES,
        "return 0.01 / np.max(2 + u) ** 1.5 if self.number > 0.5 else 0.01 / (2 + u * w)",
    ),
    "after_step(self, cells, dt)": (
        _GAS + _SLOPES,
        """old = cells["dens"]
        cells["dens"] = old * (1 + dt * u)
        cells["velx"] *= old / cells["dens"]
        cells["pres"] *= 1 + dt * w
        cells["note"] = u
        cells["dye"][w > 0] *= 0.99""",
    ),
    "advance_split_source(self, cells, dt)": (
        _GAS,
        """cells["temp"] = cells["temp"] * np.exp(dt * u); cells["velx"] += dt * w""",
    ),
    "_fill(self, cells)": (
        _GUARDS,
        """return {"dens": 1 + 0.1 * u, "pres": 1 + 0.1 * w, "velx": -cells.mirror("velx")}""",
    ),
}


def _hook(seed, signature, gas, ending):
    others = _PLACES if "flux" in signature else _SIZES
    writer = Writer(f"{seed} {signature}", gas, others, _NUMBERS, slices=False)
    lines = ["shape = cells.shape", *writer.statements(3, 1)]
    for name, value in (("u", writer.variables[-1]), ("w", writer.floats(1))):
        lines.append(f"{name} = np.tanh(np.nan_to_num({value}))")
    lines += map(str.strip, ending.splitlines())
    return function_of(lines, signature.partition("(")[2][:-1])


class Changing(Unit):
    """Its number and its array are others at each step."""

    scalars, fields, accounts = ("dye",), ("note",), ("gain",)

    def prepare(self):
        self.array = np.zeros((1, 1, 1, 1))

    def begin_step(self, dt):
        self.number = (0.2, 0.9, 2.0, 0.5)[self.simulation.steps % 4]
        self.array[...] = np.cos(self.simulation.steps)

    number = 0.7

    def save_state(self):
        return {"number": self.number, "array": self.array}

    def load_state(self, state):
        self.number, self.array = float(state["number"]), np.array(state["array"])

    def boundary_types(self):
        return {"random": BoundaryType("outflow", self._fill)}


class Stiffened(EquationOfState):
    def pressure(self, gas):
        return 0.4 * gas["dens"] * gas["eint"] + 0.05 * gas["dens"] ** 1.5

    def sound_speed(self, gas):
        return np.sqrt(1.5 * self.pressure(gas) / gas["dens"])

    def internal_energy(self, gas):
        return (gas["pres"] - 0.05 * gas["dens"] ** 1.5) / (0.4 * gas["dens"])

    def energy_at_temperature(self, gas):
        return gas["temp"] / 0.4

    def derived_fields(self):
        return {"temp": lambda gas: 0.4 * gas["eint"]}


def random_unit(seed):
    hooks = {key.partition("(")[0]: _hook(seed, key, *body) for key, body in _BODIES.items()}
    return type("Random", (Changing,), hooks | {"__module__": __name__})


def check(seed, mesh, own_gas=False, **parameters):
    """The verdicts on a run that gives numpy's bits."""
    units = [random_unit(seed), *[Stiffened] * own_gas]
    return verdicts(compare(units, **(MESHES[mesh] | parameters))[0])


if __name__ == "__main__":
    positions.LEAST_CELLS = 0
    for seed, mesh in enumerate(sys.argv[1:]):
        found = check(seed, mesh)
        assert not any(found.values()), found
