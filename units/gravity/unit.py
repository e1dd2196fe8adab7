"""Gravity: a uniform field, point masses, given potentials and the gas's own."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from amrflux import (
    Acceleration,
    BoundaryType,
    Cells,
    Floats,
    InputError,
    Parameter,
    Points,
    Potential,
    Unit,
)
from amrflux.kernels import Blocks, lanes, pattern, rows, threaded

from .external import PointMass, potential_field, potential_values, read_point_masses
from .hydrostatic import hydrostatic_types
from .self_gravity import SelfGravity

_HUGE = 1e300
_CGS_MASS = 1e20  # one above this is surely in grams or kilograms
_OF_SELF_GRAVITY = ("grav_boundary_type", "grav_discSoftening")
_CLOSED = ("reflecting", "noslip", "disc_wall", "nvrefl")  # endings of the names of walls
_JEANS_MARGIN = 1.25  # a block merges only if it would still have this many times the cells needed


@threaded
def _add_field(
    b: int, thread: int, blocks: Blocks, margin: int, field: Floats, total: Floats
) -> None:
    """Add a pattern of accelerations, one row for each axis."""
    source, target = pattern(field, b), rows(total, b)
    for axis in range(blocks.ndim):
        for i in lanes(blocks, margin):
            target[axis, i] += source[axis, i]


def _total(fields: list[list[Floats]]) -> list[Floats]:
    return [reduce(np.add, parts) for parts in zip(*fields, strict=True)]


def _fall_time(cells: Cells, field: list[Floats]) -> float:
    rate = max(np.max(np.abs(field[a]) / cells.width(a)) for a in range(cells.ndim))
    return 1 / math.sqrt(rate) if rate else math.inf


def _number(default: float, text: str) -> Parameter[float]:
    return Parameter(default, text, minimum=-_HUGE, maximum=_HUGE)


class Gravity(Unit):
    """The sum of a uniform field, point masses, a setup's potentials and self-gravity."""

    title = "Gravity"
    provides = ("gravity",)
    compiled = kernels_can_wait = True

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
    grav_pointMasses = Parameter("", 'More point masses: "mass x y z softening; ..."')

    useSelfGravity = Parameter(False, "Let the gas attract itself", fixed=True)
    grav_boundary_type = Parameter(
        "auto",
        "Boundary of the gas's potential; auto is periodic if the mesh is, or else isolated",
        choices=("auto", "periodic", "isolated", "dirichlet"),
        fixed=True,
    )
    grav_mirrorWalls = Parameter(
        True, "The gas has a mirror image beyond a reflecting Cartesian side", fixed=True
    )
    grav_discSoftening = Parameter(
        0.0, "Softening of a thin disc's own gravity, over the radius", minimum=0, maximum=10
    )
    grav_dtFactor = Parameter(0.1, "Longest step, times sqrt(4πGρ)", above=0, maximum=1)
    mg_maxResidualNorm = Parameter(
        1e-6, "Multigrid's largest residual, over the source (L2 norms)", minimum=0, maximum=0.1
    )
    mg_maxCorrections = Parameter(50, "Most V-cycles in a solve", minimum=1)
    mpole_lmax = Parameter(8, "Has no effect: no series is cut short", minimum=0, maximum=32)
    refine_jeans = Parameter(
        0.0, "Refine until the Jeans length spans this many cells; 0 for never", minimum=0
    )

    @property
    def enabled(self) -> bool:
        return self.useGravity

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return not self.useSelfGravity

    def prepare(self) -> None:
        domain = self.simulation.domain
        main = PointMass(self.ptmass, self.ptxpos, self.ptypos, self.ptzpos, self.gravsoft)
        if self.ptmass and main.centred and domain.curved:
            self.rotation_slope = -0.5
        if self.gconst and "xyz".index(self.gdirec) >= domain.ndim:
            raise self.parameters.error("gdirec", f"this run has only {domain.ndim} dimensions")
        self._main = [main] if self.ptmass else []
        try:
            self._others = read_point_masses(self.grav_pointMasses)
        except ValueError:
            wanted = "needs a positive mass, then up to x, y, z and softening, before each ';'"
            raise self.parameters.error("grav_pointMasses", wanted) from None
        for key, masses in (("ptmass", self._main), ("grav_pointMasses", self._others)):
            if any(mass.breaks_symmetry(domain) for mass in masses):
                raise self.parameters.error(key, "its position breaks the symmetry of this mesh")
        self._note_doubts()
        self._steady: list[Callable[[Points], Any]] = []
        self._changing: list[Callable[[Points, float], Any]] = []
        self._is_declared = False  # whether the framework has been told of the potentials
        self._own = SelfGravity(self) if self.useSelfGravity else None
        if self._own:  # other runs must not pay for these hooks
            self.fields, self.solver = self._own.fields, self._own.solver
            self.after_transport_optional = True  # a subcycled step solves in `end_step`
            for hook in self._own.HOOKS:
                setattr(self, hook, getattr(self._own, hook))
        if self.refine_jeans and self.simulation.unit("eos").pressureless:
            raise self.parameters.error(
                "refine_jeans", "a gas with no pressure has no Jeans length"
            )
        if self.refine_jeans:
            self.mark_refinement = self._jeans_levels  # type: ignore[method-assign]

    def _note_doubts(self) -> None:
        """A file from FLASH sets neither G nor `useSelfGravity`: its build fixes both."""
        values = self.parameters
        notes = [
            f"{name} has no effect unless useSelfGravity is on"
            for name in _OF_SELF_GRAVITY
            if not self.useSelfGravity and values[name] != self.declared()[name].default
        ]
        is_disc = self.simulation.domain.geometry == "polar"
        if self.useSelfGravity and self.grav_discSoftening and not is_disc:
            notes.append("grav_discSoftening has no effect unless the geometry is polar")
        domain, inner = self.simulation.domain, values["xl_boundary_type"]
        has_hole = domain.curved and domain.lower[0] > 0 and not inner.endswith(_CLOSED)
        if self.useSelfGravity and has_hole:
            notes.append(
                f"gas that leaves through the inner side (xl_boundary_type = {inner}) stops "
                "pulling on the rest. If that mass matters, which the history's xl_mass will show, "
                "close the side (reflecting), or let a force of your own make up for it"
            )
        if self.mpole_lmax != self.declared()["mpole_lmax"].default:
            notes.append("mpole_lmax has no effect; an isolated potential is summed in full")
        heaviest = max((one.mass for one in self._main + self._others), default=0)
        if heaviest > _CGS_MASS and self.grav_G == 1:
            notes.append(f"grav_G is 1, beside a mass of {heaviest:g}; in cgs it is 6.6743e-8")
        for note in notes:
            values.note(note)

    def add_potential(self, potential: Callable[..., Any], steady: bool = True) -> None:
        """From a setup's `prepare`: add `potential(points)`, or `potential(points, time)`."""
        if self.enabled:
            if self._is_declared:
                raise InputError("add_potential must be called from a setup's or a unit's prepare")
            (self._steady if steady else self._changing).append(potential)
            self.compiled = not self._changing

    def set_boundary_potential(self, potential: Callable[[Points], Any]) -> None:
        """From a setup's `prepare`: the gas's potential on a dirichlet boundary, if not 0."""
        if self.enabled and self._own:
            if self.solver.boundary != "dirichlet":
                message = "the setup's boundary potential needs dirichlet"
                raise self.parameters.error("grav_boundary_type", message)
            self.solver.boundary_potential = potential

    def central_gm(self) -> float:
        """G M of a point mass at the origin, which a disc orbits."""
        if not self.ptmass or self.ptxpos or self.ptypos or self.ptzpos:
            raise InputError("a disc needs a point mass at the origin: set ptmass")
        return self.grav_G * self.ptmass

    def _of_masses(self, masses: list[PointMass], points: Points) -> list[list[Floats]]:
        return [mass.field(points, self.simulation.domain.axes, self.grav_G) for mass in masses]

    def steady_field(self, points: Points) -> list[Floats]:
        """The acceleration that does not change with time, along the mesh's three axes."""
        return self._field_with(self.gconst, points)

    def _field_with(self, gconst: float, points: Points) -> list[Floats]:
        uniform = [np.array(gconst * (letter == self.gdirec)) for letter in "xyz"]
        given = [potential_field(self.simulation, one, points) for one in self._steady]
        return _total([uniform, *self._of_masses(self._main + self._others, points), *given])

    def _potential_with(self, gconst: float, points: Points) -> Floats:
        axes, masses = self.simulation.domain.axes, self._main + self._others
        parts = [mass.potential(points, axes, self.grav_G) for mass in masses]
        parts += [potential_values(one, points) for one in self._steady]
        if gconst:
            parts.append(-gconst * (points.x1, points.x2, points.x3)["xyz".index(self.gdirec)])
        return np.asarray(reduce(np.add, parts))

    def acceleration_potential(self) -> Potential:
        """A uniform field has no potential along an angle, nor along a periodic axis."""
        self._is_declared = True
        domain, axis = self.simulation.domain, "xyz".index(self.gdirec)
        gconst = 0.0 if domain.periodic[axis] or domain.is_angle(axis) else self.gconst
        is_own = getattr(self.add_acceleration, "__func__", None) is Gravity.add_acceleration
        complete = is_own and gconst == self.gconst and not self._changing
        stored = ("gpot", *self._own.pulls) if self._own else ()
        if not (gconst or self._main or self._others or self._steady):
            return Potential(stored=stored, complete=complete)
        fixed, field = partial(self._potential_with, gconst), partial(self._field_with, gconst)
        return Potential(fixed, field, stored, complete)

    def _changing_field(self, cells: Cells) -> list[Floats]:
        def potential(points: Points) -> Any:
            return sum(np.asarray(one(points, cells.time)) for one in self._changing)

        return potential_field(self.simulation, potential, cells)

    def orbital_frequency(self, points: Points) -> Floats | None:
        """That of circular orbits about a central point mass."""
        if not (self._main and self._main[0].centred):
            return None
        square = points.r**2 + self.gravsoft**2
        return np.sqrt(self.central_gm() / (square * np.sqrt(square)))

    def add_acceleration(self, cells: Cells, acceleration: Acceleration) -> None:
        if self.gconst or self._main or self._others or self._steady:
            field = cells.pattern("gravity", lambda: self.steady_field(cells)[: cells.ndim])
            blocks = cells.blocks(loaded=False)
            _add_field(cells.count, blocks, cells.margin, field, acceleration.array)
        if self._changing:
            for axis, pull in enumerate(self._changing_field(cells)[: cells.ndim]):
                acceleration[axis] += pull
        if self._own:
            self._own.add_acceleration(cells, acceleration)

    def boundary_types(self) -> dict[str, BoundaryType]:
        return hydrostatic_types(self.simulation, self._along)

    def _along(self, cells: Cells, axis: int) -> Floats:
        pull = cells.memo("steady field", lambda: self.steady_field(cells))[axis]
        if self._changing:
            pull = pull + self._changing_field(cells)[axis]
        return pull + self._own.along(cells, axis) if self._own else pull

    def max_timestep(self, cells: Cells) -> Floats | float:
        limit = cells.memo("gravity limit", lambda: self._steady_limit(cells))
        if self._changing:
            limit = min(limit, _fall_time(cells, self._changing_field(cells)))
        return self._own.max_timestep(cells, limit) if self._own else limit

    def _steady_limit(self, cells: Cells) -> float:
        """A fraction of an orbit in a disc; elsewhere, the time to fall half a cell from rest."""
        with np.errstate(divide="ignore", invalid="ignore"):
            field = self.steady_field(cells)
        if (singular := ~np.isfinite(reduce(np.add, field))).any():
            raise InputError(
                f"a point mass lies at a cell's centre, {cells.place(singular)}; "
                "move it, or soften it (gravsoft)"
            )
        if self.rotation_slope is None or self.gconst:
            return _fall_time(cells, field)
        rate = np.max(
            np.sqrt(sum(g**2 for g in field)) / np.hypot(cells.cylindrical_radius, cells.z)
        )
        falls = [_fall_time(cells, other) for other in self._of_masses(self._others, cells)]
        return min([1 / math.sqrt(rate / self.grav_orbitStep**2), *falls])

    def _jeans_levels(self, cells: Cells) -> Any:
        """Truelove et al. (1997). A polar disc's Jeans length is c² / GΣ."""
        if cells.geometry == "polar" and cells.ndim == 2:
            length = cells["sound"] ** 2 / (self.grav_G * cells["dens"])
        else:
            length = cells["sound"] * np.sqrt(np.pi / (self.grav_G * cells["dens"]))
        width = reduce(np.maximum, map(cells.width, range(cells.ndim)))
        lacking = np.log2(self.refine_jeans * width / length)
        kept = np.minimum(np.ceil(lacking + math.log2(_JEANS_MARGIN)), 0)
        return cells.level + np.clip(np.maximum(np.ceil(lacking), kept), -1, 64).astype(int)
