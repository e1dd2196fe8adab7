"""Calls the units for their fluxes, sources and accelerations, and sums those."""

from collections.abc import Sequence
from functools import partial

from ..accounting.stopwatch import Stopwatch
from ..api.cells import Cells
from ..api.terms import Acceleration
from ..api.traced import run_hook
from ..api.unit import Unit, defines
from ..errors import InputError
from ..execution.views import BatchView, Targets
from ..execution.workspace import NOTHING, Workspace
from ..kernels import DENS, ENER, MOM, SCALARS
from ..loading.registry import TERM_HOOKS, UnitRegistry, call_in_place
from ..mesh.geometry.domain import Floats
from ..mesh.variables import Variables
from ..tracing.tracer import require_kernels
from .divergence import clear_terms
from .transport import clear_vector

_ROWS = {"mass": [DENS], "momentum": [MOM, MOM + 1, MOM + 2], "energy": [ENER]}
_BITS = {  # as the kernels of `divergence` read them
    f"{name}_{kind}": sum(1 << row + SCALARS * (kind == "source") for row in rows)
    for kind in ("flux", "source")
    for name, rows in _ROWS.items()
}


def _terms_of(unit: Unit) -> list[str]:
    """The terms that a unit may add to."""
    names = [name for name in _BITS if defines(unit, TERM_HOOKS[name.endswith("source")])]
    if not defines(unit, "add_terms"):
        return names
    # A subclass may add more, so the promise is not inherited.
    promised = unit.adds_only if "adds_only" in vars(type(unit)) else None
    if unknown := [name for name in promised or () if name not in _BITS]:
        raise InputError(
            f"adds_only of {unit.name} has {unknown[0]!r}; choose from {', '.join(_BITS)}"
        )
    return [*names, *(_BITS if promised is None else promised)]


def _add_fluxes(unit: Unit, targets: Targets) -> None:
    for faces, flux in targets.fluxes:
        call_in_place(unit, unit.add_fluxes, faces, flux)


def _add_sources(unit: Unit, targets: Targets) -> None:
    call_in_place(unit, unit.add_sources, targets.cells, targets.source)


def _add_terms(unit: Unit, targets: Targets) -> None:
    require_kernels()
    call_in_place(unit, unit.add_terms, targets.cells, targets.terms)


def _add_acceleration(unit: Unit, cells: Cells, acceleration: Acceleration) -> None:
    call = partial(call_in_place, unit, unit.add_acceleration, cells, acceleration)
    run_hook(unit, "add_acceleration", cells.count, call)


class Contributions:
    """Rows of terms that no unit adds to are neither cleared nor read: they stay zero."""

    def __init__(self, registry: UnitRegistry, stopwatch: Stopwatch) -> None:
        self._pullers, self._lap = registry.having("add_acceleration"), stopwatch
        self.units = registry.having(*TERM_HOOKS)
        self._hooks = {unit: [defines(unit, hook) for hook in TERM_HOOKS] for unit in self.units}
        self._names = {name for unit in self.units for name in _terms_of(unit)}
        self.used = sum(_BITS[name] for name in self._names)

    def accelerate(self, view: BatchView, weight: float) -> Floats:
        """The summed acceleration on a batch, or an empty array."""
        if not self._pullers:
            return NOTHING
        sample = view.sample
        sample.weight = weight
        clear_vector(view.batch.count, sample.record, view.acceleration.array)
        for unit in self._pullers:
            cells = sample.cells(sample.reach)
            _add_acceleration(unit, cells, view.acceleration)
            self._lap(unit.name)
        return view.acceleration.array

    def add_terms(self, units: Sequence[Unit], targets: Targets, weight: float) -> Floats:
        """The summed fluxes and sources of some units."""
        cells = targets.cells
        targets.sample.weight = weight
        clear_terms(cells.count, targets.sample.record, cells.margin, self.used, targets.terms)
        self.charge(units)
        for unit in units:
            has_fluxes, has_sources, has_terms = self._hooks[unit]
            if has_fluxes:
                run_hook(unit, "add_fluxes", cells.count, partial(_add_fluxes, unit, targets))
            if has_sources:
                run_hook(unit, "add_sources", cells.count, partial(_add_sources, unit, targets))
            if has_terms:
                run_hook(unit, "add_terms", cells.count, partial(_add_terms, unit, targets))
            self._lap(unit.name)
        return targets.terms

    def charge(self, units: Sequence[Unit]) -> None:
        """Share out the time of work that is done only because these units add terms."""
        self._lap(tuple(unit.name for unit in units))

    def check_promises(self, space: Workspace) -> None:
        """Nothing clears the unused rows, so whatever was ever added to one is still there."""
        if any(defines(unit, "add_terms") for unit in self.units):
            for arrays in (*space.chained.values(), space.batched):
                self._check(arrays.units, space.physics.variables)

    def _check(self, terms: Floats, variables: Variables) -> None:
        count = terms.shape[1] // (variables.nvar + len(variables.densities))
        parts = terms[:, : count * variables.nvar].reshape(len(terms), count, variables.nvar, -1)
        for name in sorted(_BITS.keys() - self._names):
            quantity, kind = name.split("_")
            rows = _ROWS[quantity] + [*range(SCALARS, variables.nvar)] * (quantity == "mass")
            if (parts[:, -1:] if kind == "source" else parts[:, :-1])[:, :, rows].any():
                units = " or ".join(u.name for u in self.units if defines(u, "add_terms"))
                raise InputError(f"{units} has added to {name}, which is not in its adds_only")
