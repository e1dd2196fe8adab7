"""Chooses the method that suits a run's mesh, and applies it to the present density."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..api.gas import Physics
from ..api.points import Points
from ..errors import InputError
from ..mesh.geometry.domain import Domain, Floats
from ..mesh.mesh import Mesh
from ..mesh.parameters import SIDES, MeshParameters
from ..mesh.state import MeshState
from ..parameters import Values
from .disc import ThinDisc
from .grids import Grid
from .isolated import IsolatedSides
from .multigrid import Multigrid
from .shells import Shells
from .stencils import FIXED, MIRROR, SAME

_BOUNDARIES = ("auto", "periodic", "isolated", "dirichlet")
_LONGEST_CELL = 8  # over its shortest side
_LARGEST_KERNEL = 2 << 30  # bytes


class PoissonSolver:
    """Solves ∇²φ = 4πGρ for φ and −∇φ, which it keeps in some of a unit's `fields`.

    docs/gravity.md describes the options, and the meshes that are supported.
    `multipole_order` has no effect, since an isolated potential is not expanded in multipoles.
    """

    def __init__(
        self,
        domain: Domain,
        values: Values,
        present: Callable[[], tuple[MeshState, Physics]],
        fields: Sequence[str],
        *,
        boundary: str = "auto",
        mirrors: bool = True,
        tolerance: float = 1e-6,
        most_cycles: int = 50,
        multipole_order: int = 8,
        softening: float = 0.0,
    ) -> None:
        """It is made before the mesh is, so it asks for the `present` state at each solve."""
        self._domain, self._values, self._present = domain, values, present
        self._fields = tuple(fields)
        self.boundary_potential: Callable[[Points], Any] | None = None  # where it is "dirichlet"
        self.residuals: list[float] = []  # of the last solve, before each V-cycle and at the end
        self._mesh: Mesh | None = None
        self._method: Any = None
        if len(fields) != 1 + domain.ndim:
            raise InputError("a Poisson solver needs a field for φ, then one for each dimension")
        if boundary not in _BOUNDARIES:
            raise InputError(f"a potential's boundary is one of {', '.join(_BOUNDARIES)}")
        self.boundary = boundary
        self._make: Callable[[Mesh], Any]
        if not domain.curved:
            walls = self._walls(mirrors)

            def multigrid(mesh: Mesh) -> Multigrid:
                isolated = self.boundary == "isolated"
                values = IsolatedSides(mesh, walls) if isolated else self._set_given_values
                return Multigrid(mesh, walls, values, tolerance, most_cycles)

            self._make = multigrid
            return
        if (domain.geometry, domain.ndim) == ("spherical", 1):
            self._make = Shells
        elif (domain.geometry, domain.ndim) == ("polar", 2):
            self._check_disc()
            self._make = partial(ThinDisc, softening=softening)
        else:
            raise InputError(
                f"self-gravity is not supported in {domain.ndim}-D {domain.geometry} geometry; "
                "it is on Cartesian, 1-D spherical and 2-D polar meshes"
            )
        if boundary not in ("auto", "isolated"):
            raise InputError(f"self-gravity in {domain.geometry} geometry is always isolated")
        self.boundary = "isolated"

    def _walls(self, mirrors: bool) -> list[int]:
        """What each side of a Cartesian mesh is to the potential. Settles an "auto" boundary."""
        domain = self._domain
        names = MeshParameters(self._values).boundary_names()[: 2 * domain.ndim]
        kinds = {"periodic": SAME, "reflecting": MIRROR if mirrors else FIXED}
        walls = [kinds.get(name, FIXED) for name in names]
        if self.boundary == "auto":
            self.boundary = "periodic" if set(walls) == {SAME} else "isolated"
        if self.boundary == "periodic" and FIXED in walls:
            side = walls.index(FIXED)
            raise InputError(
                "a periodic potential needs sides that are periodic or mirrors, "
                f"but {SIDES[side]}_boundary_type is {names[side]}"
            )
        if self.boundary == "dirichlet" and FIXED not in walls:
            raise InputError("a dirichlet potential needs a side that is not periodic or a mirror")
        if self.boundary == "isolated":
            if domain.ndim < 3 or SAME in walls:
                raise InputError(
                    "an isolated potential needs a 3-D mesh with no periodic side; "
                    "choose a dirichlet or a periodic boundary for it"
                )
            if (MIRROR, MIRROR) in zip(walls[::2], walls[1::2], strict=True):
                raise InputError("an isolated potential cannot have mirrors on opposite sides")
        spans = np.subtract(domain.upper, domain.lower)
        widths = (spans / np.multiply(domain.roots, domain.block))[: domain.ndim]
        if (ratio := widths.max() / widths.min()) > _LONGEST_CELL * (1 + 1e-9):
            raise InputError(
                f"self-gravity needs cells at most {_LONGEST_CELL} times as long as they are wide, "
                f"not {ratio:.3g} times"
            )
        return walls

    def _check_disc(self) -> None:
        domain, values = self._domain, self._values
        turn = domain.upper[1] - domain.lower[1]
        if not (domain.periodic[1] and math.isclose(turn, 2 * math.pi)):
            raise values.error("ymax", "a disc's self-gravity needs 360 periodic degrees")
        if values["lrefine_max"] != values["lrefine_min"]:
            raise values.error("lrefine_max", "a disc's self-gravity needs a mesh of one level")
        rings, sectors = (int(domain.cell_count(a, values["lrefine_min"])) for a in (0, 1))
        if not domain.logarithmic and (size := 4 * sectors * rings**2) > _LARGEST_KERNEL:
            raise values.error(
                "radial_spacing",
                f"this disc's self-gravity would need {size / 1e9:.1f} GB; use log",
            )

    def _set_given_values(self, grids: Sequence[Grid]) -> None:
        if self.boundary_potential is None:
            return
        fault = ""
        try:
            for grid in grids:
                places, centres = grid.fixed_faces
                if len(places):
                    grid.boundary.reshape(-1)[places] = self._given_at(centres)
        except InputError as error:
            fault = str(error)
        if fault := self._present()[0].ranks.first_fault(fault):
            raise InputError(fault)

    def _given_at(self, centres: Floats) -> Floats:
        assert self.boundary_potential
        domain, source = self._domain, "the potential on the boundary"
        points = Points.at(domain, list(centres.T[: domain.ndim]))
        values = Physics.real_array(points, "φ", self.boundary_potential(points), source)
        if not np.isfinite(values).all():
            raise InputError(f"{source} is not finite")
        return values

    def solve(self, constant: float) -> None:
        """Update the fields, for G = `constant`, starting from the potential that they hold.

        Every rank must call it. A density that is not finite is left for the step to find.
        """
        state, physics = self._present()
        if state.mesh is not self._mesh:
            self._method = None  # frees its memory first
            self._method, self._mesh = self._make(state.mesh), state.mesh
        rows = np.array([physics.stored_row(name) for name in self._fields])
        with np.errstate(all="ignore"):
            self.residuals = self._method.solve(state.field.edit(), rows, float(constant))

    @property
    def cell_visits(self) -> int:
        """How often the multigrid's kernels have been over a cell of this rank's present mesh."""
        return sum(grid.visits for grid in getattr(self._method, "grids", ()))
