"""Hydrodynamics by the unsplit piecewise parabolic method."""

from typing import Any

import numpy as np

from amrflux import Cells, Floats, FlowSolver, Parameter, SolverArrays
from amrflux.kernels import Scratch, settings, slabs

from .scheme import courant_limit, unsplit_fluxes
from .scratch_layout import HLL, HLLC, TWO_SHOCK, scratch_rows

_SOLVERS = {"HLLC": HLLC, "HLL": HLL, "two-shock": TWO_SHOCK}
_PLANES = 4  # of a 3-D block that are solved at once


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

    @property
    def enabled(self) -> bool:
        return self.useHydro

    def prepare(self) -> None:
        if self.simulation.unit("eos").pressureless and self.RiemannSolver == "two-shock":
            raise self.parameters.error("RiemannSolver", "needs a gas with pressure; use HLLC")
        self._scratch = Scratch()
        self._chosen: Any = None  # the options, once the run's forces are known

    def _options(self, pulled: bool) -> Any:
        eos = self.simulation.unit("eos")
        return settings(
            order=self.order,
            solver=_SOLVERS[self.RiemannSolver],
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
            self._chosen = self._options(pulled=len(arrays.acceleration) > 0)

        scratch = self._scratch(blocks, scratch_rows(cells.ndim, blocks["nvar"]))
        inputs = (arrays.rate, arrays.acceleration, arrays.fallback)
        # A general gas's response to heating comes in `half`, which slabs would overwrite.
        whole = self._chosen["general"] and len(arrays.rate)
        parts = cells.memo("slabs", lambda: slabs(blocks, blocks["size"][2] if whole else _PLANES))
        for part in parts:
            unsplit_fluxes(
                cells.count,
                part,
                self._chosen,
                scratch,
                *inputs,
                arrays.terms,
                arrays.half,
                dt,
            )

    def max_timestep(self, cells: Cells) -> Floats:
        limits = np.empty(cells.count)
        courant_limit(cells.count, cells.blocks(pressure=True), self.cfl, limits)
        return limits
