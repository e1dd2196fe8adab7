"""Hydrodynamics by the unsplit piecewise parabolic method."""

import difflib
import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from amrflux import Cells, Floats, FlowSolver, InputError, Parameter, SolverArrays
from amrflux.kernels import Scratch, settings

from .own.edges import reconstruction_parts
from .own.flux import riemann_parts
from .own.plugging import own_function, with_parts
from .scheme import courant_limit, unsplit_fluxes
from .scratch_layout import HLL, HLLC, OWN, PLANES, TWO_SHOCK, scratch_rows

_SOLVERS = {"HLLC": HLLC, "HLL": HLL, "two-shock": TWO_SHOCK}
# What a subclass may bring, and the defaults that change if it does.
_OWN_DEFAULTS: dict[str, dict[str, Any]] = {
    "riemann_flux": {"RiemannSolver": "own", "hybrid_riemann": False, "use_steepening": False},
    "edge_values": {"use_steepening": False},
}


class HydroPPM(FlowSolver):
    """Unsplit PPM with characteristic tracing and corner transport."""

    title = "Hydro-PPM"
    requires = ("eos",)
    compiled = steady = True

    useHydro = Parameter(True, "Solve the Euler equations")
    cfl = Parameter(0.8, "Courant number", above=0, maximum=1)
    order = Parameter(
        3, "Profiles in a cell: 1 constant, 2 linear, 3 parabolic", minimum=1, maximum=3
    )
    RiemannSolver = Parameter(
        "HLLC", "Riemann solver", choices=tuple(_SOLVERS), aliases={"HLLE": "HLL"}
    )
    hybrid_riemann = Parameter(True, "Use HLL along shocks, against odd-even decoupling")
    use_flattening = Parameter(True, "Flatten the profiles in slow shocks")
    use_steepening = Parameter(True, "Steepen density and scalars in contact discontinuities")
    well_balanced = Parameter(False, "Reconstruct the departure from hydrostatic pressure")
    nriem = Parameter(10, "Most iterations of the two-shock solver", minimum=1, maximum=1000)
    rieman_tol = Parameter(1e-5, "Its relative tolerance in pressure", above=0, maximum=1)

    # A subclass's own static methods; see docs/own-solver.md.
    riemann_flux: ClassVar[Callable[..., Any] | None] = None
    edge_values: ClassVar[Callable[..., Any] | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        usual = HydroPPM.declared()
        for function, defaults in _OWN_DEFAULTS.items():
            for name, default in defaults.items() if getattr(cls, function) else ():
                if getattr(cls, name) is usual[name]:
                    choices = (default, *_SOLVERS) if name == "RiemannSolver" else None
                    setattr(cls, name, Parameter(default, usual[name].help, choices=choices))

    @property
    def enabled(self) -> bool:
        return self.useHydro

    def prepare(self) -> None:
        if self.simulation.unit("eos").pressureless and self.RiemannSolver == "two-shock":
            raise self.parameters.error("RiemannSolver", "needs a gas with pressure; use HLLC")
        self._scratch = Scratch()
        self._chosen: Any = None  # the options, once the run's forces are known
        self._refuse_what_would_be_ignored()
        parts: dict[Any, Any] = {}
        if flux := own_function(self, "riemann_flux", ("left", "right")):
            parts |= riemann_parts(flux, self.simulation.unit("eos"))
        if edges := own_function(self, "edge_values", ("a", "b", "c", "d", "e")):
            parts |= reconstruction_parts(edges)
        self._unsplit_fluxes = with_parts(unsplit_fluxes, frozenset(parts.items()))

    def _refuse_what_would_be_ignored(self) -> None:
        error, own = self.parameters.error, type(self)
        for name in sorted(set(dir(own)) - set(dir(HydroPPM))):
            guess = difflib.get_close_matches(name, _OWN_DEFAULTS, 1, 0.85)
            is_function = name[0] != "_" and callable(getattr(own, name))
            if guess and is_function and not getattr(own, guess[0]):
                raise InputError(
                    f"{self.name} defines {name}; did you mean {guess[0]}? "
                    "If it is a helper, start its name with an underscore."
                )
            method = getattr(self, name) if is_function else None
            is_plain = inspect.isfunction(method) or inspect.ismethod(method)
            arguments = len(inspect.signature(getattr(self, name)).parameters) if is_plain else 0
            meant = {2: "riemann_flux", 5: "edge_values"}.get(arguments)
            if meant and not (own.riemann_flux or own.edge_values):
                self.parameters.note(
                    f"the solver never calls {name} of {self.name}; to plug it in, name it "
                    f"{meant}. If it is a helper, start its name with an underscore."
                )
        if given := sorted(vars(self).keys() & _OWN_DEFAULTS):
            raise InputError(f"{given[0]} must be defined in a subclass of {self.name}, not set")
        if own.riemann_flux and self.RiemannSolver != "own":
            why = f'{self.name} has its own riemann_flux; set it to "own", or leave that unit out'
            raise error("RiemannSolver", why)
        if not own.riemann_flux and self.RiemannSolver not in _SOLVERS:
            raise error("RiemannSolver", f"{self.name} has no riemann_flux")
        if own.edge_values and self.order != 3:
            raise error("order", f"the edge_values of {self.name} set the order; leave it at 3")
        if own.edge_values and self.use_steepening:
            raise error("use_steepening", f"cannot be used with the edge_values of {self.name}")

    def _options(self, pulled: bool) -> Any:
        eos = self.simulation.unit("eos")
        return settings(
            order=self.order,
            solver=OWN if type(self).riemann_flux else _SOLVERS[self.RiemannSolver],
            iterations=self.nriem,
            tolerance=self.rieman_tol,
            gamma=float(eos.adiabatic_index or 0),  # 0 if it varies
            general=eos.has_energy and not eos.adiabatic_index,  # ρe / p varies, and is traced
            pressureless=eos.pressureless,
            flatten=self.use_flattening,
            steepen=self.use_steepening,
            hybrid=self.hybrid_riemann,
            balanced=self.well_balanced and pulled and not eos.pressureless,
            moving=self.simulation.domain.curved,  # the faces across the azimuth may move
        )

    def solve(self, cells: Cells, dt: float, arrays: SolverArrays) -> None:
        blocks = cells.blocks(pressure=True)
        if self._chosen is None:
            self._refuse_what_would_be_ignored()  # another unit's `prepare` may have come later
            self._chosen = self._options(pulled=len(arrays.acceleration) > 0)

        scratch = self._scratch.rolling(blocks, scratch_rows(cells.ndim, blocks["nvar"]), PLANES)
        given = (arrays.rate, arrays.acceleration, arrays.fallback, arrays.terms, arrays.half)
        self._unsplit_fluxes(cells.count, blocks, self._chosen, scratch, *given, dt)

    def max_timestep(self, cells: Cells) -> Floats:
        limits = np.empty(cells.count)
        courant_limit(cells.count, cells.blocks(pressure=True), self.cfl, limits)
        return limits
