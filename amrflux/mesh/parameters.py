"""The parameters that shape the mesh, and the checks between them."""

import math

from ..parameters import HUGE, Configurable, Parameter
from .geometry.domain import COORDINATES, UNUSED_SPAN, Domain

SIDES = ("xl", "xr", "yl", "yr", "zl", "zr")
BOUNDARY_SPELLINGS = {
    "reflect": "reflecting",
    "axisymmetric": "reflecting",
    "axisymmetry": "reflecting",
    "eqtsymmetric": "reflecting",
    "eqtsymmetry": "reflecting",
    "neumann": "outflow",
    "zero-gradient": "outflow",
    "user-defined": "user",
    "no-slip": "noslip",
}
_MOST_CELLS_PER_BLOCK = 1 << 24
_MOST_ROOTS = 1 << 31  # along an axis; cells are then counted well within 64 bits


def _end(default: float, text: str) -> Parameter[float]:
    return Parameter(default, f"{text}; angles in degrees", minimum=-HUGE, maximum=HUGE, fixed=True)


def _boundary(text: str) -> Parameter[str]:
    kinds = (
        "periodic, reflecting, noslip, outflow, diode, inflow, user, "
        "disc_outflow, disc_diode, disc_wall, or a unit's own"
    )
    return Parameter("periodic", f"Boundary at {text}: {kinds}")


def _cells(axis: str) -> Parameter[int]:
    return Parameter(16, f"Cells in a block along {axis}; even, 4 or more", minimum=1, fixed=True)


class MeshParameters(Configurable):
    title = "Mesh"

    ndim = Parameter(2, "Dimensions", minimum=1, maximum=3, fixed=True)
    geometry = Parameter(
        "cartesian",
        "Axes: cartesian (x, y, z), polar (r, φ, z), cylindrical (r, z, φ), spherical (r, θ, φ)",
        choices=tuple(COORDINATES),
        fixed=True,
    )
    radial_spacing = Parameter(
        "uniform", "Even steps in r, or in ln r", choices=("uniform", "log"), fixed=True
    )
    xmin = _end(0.0, "Lower end of the first axis")
    xmax = _end(1.0, "Upper end of the first axis")
    ymin = _end(0.0, "Lower end of the second axis")
    ymax = _end(1.0, "Upper end of the second axis")
    zmin = _end(0.0, "Lower end of the third axis")
    zmax = _end(1.0, "Upper end of the third axis")
    xl_boundary_type = _boundary("xmin")
    xr_boundary_type = _boundary("xmax")
    yl_boundary_type = _boundary("ymin")
    yr_boundary_type = _boundary("ymax")
    zl_boundary_type = _boundary("zmin")
    zr_boundary_type = _boundary("zmax")
    nxb = _cells("x")
    nyb = _cells("y")
    nzb = _cells("z")
    nblockx = Parameter(1, "Root blocks along x", minimum=1, fixed=True)
    nblocky = Parameter(1, "Root blocks along y", minimum=1, fixed=True)
    nblockz = Parameter(1, "Root blocks along z", minimum=1, fixed=True)
    flux_correct = Parameter(True, "Make coarse cells take the fine fluxes at level jumps")

    def boundary_names(self) -> list[str]:
        """The boundary type of each of the six sides; unused axes count as periodic."""
        names = [str(self.parameters[f"{side}_boundary_type"]).lower() for side in SIDES]
        names = [BOUNDARY_SPELLINGS.get(name, name) for name in names]
        return [name if n < 2 * self.ndim else "periodic" for n, name in enumerate(names)]

    def domain(self) -> Domain:
        """The domain, or an InputError that says what is wrong with it."""
        active = "xyz"[: self.ndim]
        values, names = self.parameters, self.boundary_names()
        for letter in active:
            if values[f"n{letter}b"] % 2 or values[f"n{letter}b"] < 4:
                raise values.error(f"n{letter}b", "a block needs an even size of 4 cells or more")
            if values[f"nblock{letter}"] > _MOST_ROOTS:
                raise values.error(f"nblock{letter}", f"must be at most {_MOST_ROOTS:,}")
        block = tuple(values[f"n{c}b"] if c in active else 1 for c in "xyz")
        if math.prod(block) > _MOST_CELLS_PER_BLOCK:
            raise values.error("nxb", f"a block can hold at most {_MOST_CELLS_PER_BLOCK:,} cells")
        lower, upper = zip(*map(self._span, range(3)), strict=True)
        domain = Domain(
            geometry=self.geometry,
            ndim=self.ndim,
            lower=lower,
            upper=upper,
            block=block,
            roots=tuple(values[f"nblock{c}"] if c in active else 1 for c in "xyz"),
            periodic=tuple(name == "periodic" for name in names[::2]),
            logarithmic=self.radial_spacing == "log",
        )
        if domain.logarithmic and not (domain.curved and self.xmin > 0):
            raise values.error("radial_spacing", "needs a geometry with a radius, and xmin > 0")
        for side in range(2 * self.ndim):
            self._check_side(domain, side, names)
        return domain

    def _span(self, axis: int) -> tuple[float, float]:
        name, letter = COORDINATES[self.geometry].axes[axis], "xyz"[axis]
        if axis >= self.ndim:
            return 0.0, UNUSED_SPAN.get(name, 1.0)
        values = self.parameters
        lower, upper = values[f"{letter}min"], values[f"{letter}max"]
        if upper <= lower:
            raise values.error(f"{letter}max", f"must be above {letter}min = {lower:g}")
        if name in ("r", "theta") and lower < 0:
            raise values.error(f"{letter}min", f"{name} cannot be negative")
        if name not in UNUSED_SPAN:
            return lower, upper
        if name == "theta" and upper > 180:
            raise values.error(f"{letter}max", "theta cannot exceed 180 degrees")
        if upper - lower > 360:
            raise values.error(f"{letter}max", "phi cannot span more than 360 degrees")
        if max(abs(lower), abs(upper)) < 6.3:
            values.note(
                f"{name} runs from {lower:g} to {upper:g} degrees ({letter}min, {letter}max). "
                "If those are radians, give degrees instead."
            )

        return math.pi * (lower / 180), math.pi * (upper / 180)

    def _check_side(self, domain: Domain, side: int, names: list[str]) -> None:
        axis, upper = divmod(side, 2)
        key, coordinate = f"{SIDES[side]}_boundary_type", domain.axes[axis]
        if domain.on_axis(axis, upper) and names[side] != "reflecting":
            raise self.parameters.error(key, "r = 0 and the poles need a reflecting boundary")
        if names[side] == "periodic" and coordinate in ("r", "theta"):
            raise self.parameters.error(key, f"{coordinate} cannot be periodic")
        if names[side] == "periodic" and names[side ^ 1] != "periodic":
            raise self.parameters.error(
                key, f"the opposite side is {names[side ^ 1]}, not periodic"
            )
        spelling = str(self.parameters[key]).lower()
        if spelling.startswith("axisym") and not domain.on_axis(axis, upper):
            raise self.parameters.error(key, "this side is not on an axis; use reflecting")
