"""Gravity: a uniform field and a point mass."""

import math

import numpy as np

from amrflux import Acceleration, BoundaryType, Cells, Floats, InputError, Parameter, Points, Unit
from amrflux.kernels import Blocks, lanes, pattern, rows, threaded

from .hydrostatic import hydrostatic_types

_HUGE = 1e300


@threaded
def _add_field(
    b: int, thread: int, blocks: Blocks, margin: int, field: Floats, total: Floats
) -> None:
    source, target = pattern(field, b), rows(total, b)
    for axis in range(blocks.ndim):
        for i in lanes(blocks, margin):
            target[axis, i] += source[axis, i]


def _number(default: float, text: str) -> Parameter[float]:
    return Parameter(default, text, minimum=-_HUGE, maximum=_HUGE)


class Gravity(Unit):
    """The sum of a uniform field and a point mass."""

    title = "Gravity"
    provides = ("gravity",)
    compiled = True

    useGravity = Parameter(True, "Apply gravity")
    grav_G = Parameter(1.0, "Newton's constant, in the run's units", above=0, maximum=_HUGE)
    gconst = _number(0.0, "Uniform acceleration")
    gdirec = Parameter("x", "The mesh axis along which it acts", choices=("x", "y", "z"))
    ptmass = Parameter(0.0, "A point mass", minimum=0, maximum=_HUGE)
    ptxpos = _number(0.0, "Its Cartesian x")
    ptypos = _number(0.0, "Its Cartesian y")
    ptzpos = _number(0.0, "Its Cartesian z")
    gravsoft = Parameter(0.0, "Its Plummer softening length", minimum=0, maximum=_HUGE)
    grav_orbitStep = Parameter(0.3, "The largest Ω dt in a disc about it", above=0, maximum=0.8)

    @property
    def enabled(self) -> bool:
        return self.useGravity

    def prepare(self) -> None:
        domain = self.simulation.domain
        self._centred = not (self.ptxpos or self.ptypos or self.ptzpos)
        if self.ptmass and self._centred and domain.curved:
            self.rotation_slope = -0.5
        if self.gconst and "xyz".index(self.gdirec) >= domain.ndim:
            raise self.parameters.error("gdirec", f"this run has only {domain.ndim} dimensions")
        off_axis = domain.curved and domain.azimuth >= domain.ndim and (self.ptxpos or self.ptypos)
        if self.ptmass and (off_axis or (domain.flared > domain.ndim and self.ptzpos)):
            raise self.parameters.error("ptmass", "its position breaks the symmetry of this mesh")

    def central_gm(self) -> float:
        """G M of a point mass at the origin, which a disc orbits."""
        if not self.ptmass or self.ptxpos or self.ptypos or self.ptzpos:
            raise InputError("a disc needs a point mass at the origin: set ptmass")
        return self.grav_G * self.ptmass

    def _point_mass(self, points: Points) -> list[Floats]:
        """The acceleration along the mesh's axes; exactly axisymmetric for a central mass."""
        zero = np.zeros(())
        if self._centred and points.geometry != "cartesian":
            axes = self.simulation.domain.axes
            offset = [{"r": points.r, "z": points.z}.get(name, zero) for name in axes]
        else:
            x, y, z = points.x - self.ptxpos, points.y - self.ptypos, points.z - self.ptzpos
            offset = points.components(x, y, z)
        square = sum(part**2 for part in offset) + self.gravsoft**2
        return [-self.grav_G * self.ptmass / (square * np.sqrt(square)) * part for part in offset]

    def steady_field(self, points: Points) -> list[Floats]:
        """The acceleration that does not change with time, along the mesh's three axes."""
        field = self._point_mass(points) if self.ptmass else [np.zeros(())] * 3
        axis = "xyz".index(self.gdirec)
        field[axis] = field[axis] + self.gconst
        return field

    def orbital_frequency(self, points: Points) -> Floats | None:
        """That of circular orbits about a central point mass."""
        if not (self.ptmass and self._centred):
            return None
        square = points.r**2 + self.gravsoft**2
        return np.sqrt(self.central_gm() / (square * np.sqrt(square)))

    def add_acceleration(self, cells: Cells, acceleration: Acceleration) -> None:
        field = cells.pattern("gravity", lambda: self.steady_field(cells)[: cells.ndim])
        _add_field(cells.count, cells.blocks(loaded=False), cells.margin, field, acceleration.array)

    def boundary_types(self) -> dict[str, BoundaryType]:
        return hydrostatic_types(self.simulation, self._along)

    def _along(self, cells: Cells, axis: int) -> Floats:
        return cells.memo("steady field", lambda: self.steady_field(cells))[axis]

    def max_timestep(self, cells: Cells) -> float:
        return cells.memo("gravity limit", lambda: self._limit(cells))

    def _limit(self, cells: Cells) -> float:
        """A fraction of an orbit in a disc; elsewhere, the time to fall half a cell from rest."""
        field = self.steady_field(cells)
        if self.rotation_slope is not None and not self.gconst:
            rate = (
                np.max(
                    np.sqrt(sum(g**2 for g in field)) / np.hypot(cells.cylindrical_radius, cells.z)
                )
                / self.grav_orbitStep**2
            )
        else:
            rate = max(np.max(np.abs(field[a]) / cells.width(a)) for a in range(cells.ndim))
        return 1 / math.sqrt(rate) if rate else math.inf
