"""Viscosity as a flux of momentum through the cell faces (Edgar 2006)."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from amrflux import Cells, Faces, Floats, Parameter, Unit
from amrflux.kernels import MOM, Scratch, settings

from .laws import fill_viscosity, viscous_limit
from .stress import SCRATCH_ROWS, add_stress

_HUGE = 1e300
_CONSTANT = np.zeros((0, 0, 0))


class ViscosityFlux(Unit):
    """The Navier-Stokes stress, with shear and bulk viscosity.

    For a law of your own, set `law` to a function from cells to ν in the setup's `prepare`.
    It may take derivatives, such as `cells.strain()`.
    """

    title = "Viscosity"
    provides = ("viscosity",)
    diffusive = steady = kernels_can_wait = True
    adds_only = ("momentum_flux", "energy_flux", "momentum_source")

    useViscosity = Parameter(True, "Apply viscosity")
    visc_whichCoefficientIsConst = Parameter(
        2, "1 for diff_visc_mu, 2 for diff_visc_nu", choices=(1, 2)
    )
    diff_visc_nu = Parameter(0.0, "Kinematic shear viscosity ν", minimum=0, maximum=_HUGE)
    diff_visc_mu = Parameter(0.0, "Dynamic shear viscosity ρν", minimum=0, maximum=_HUGE)
    diff_visc_alpha = Parameter(
        0.0, "Adds ν = α (p/ρ) / Ω, with the Keplerian Ω", minimum=0, maximum=_HUGE
    )
    diff_visc_zeta = Parameter(0.0, "Kinematic bulk viscosity", minimum=0, maximum=_HUGE)
    visc_components = Parameter(
        "all", 'Components of the stress to keep, such as "r-phi" or "x-x x-y"'
    )
    dt_diff_factor = Parameter(0.8, "Safety factor on the viscous step", above=0, maximum=1)

    law: Callable[[Cells], Floats] | None = None

    @property
    def enabled(self) -> bool:
        return self.useViscosity

    @property
    def compiled(self) -> bool:  # type: ignore[override]
        return not self.law

    @property
    def _dynamic(self) -> bool:
        return self.visc_whichCoefficientIsConst == 1

    def prepare(self) -> None:
        unused = "diff_visc_nu" if self._dynamic else "diff_visc_mu"
        self._constant = self.constant
        if self.parameters[unused]:
            reason = "visc_whichCoefficientIsConst chooses the other one"
            if not self._constant:
                raise self.parameters.error(unused, reason)
            self.parameters.note(f"{unused} has no effect: {reason}")
        if self.diff_visc_alpha and self.simulation.unit("eos").pressureless:
            reason = "ν = α (p/ρ) / Ω is zero in a gas with no pressure; give diff_visc_nu"
            raise self.parameters.error("diff_visc_alpha", reason)
        self._options = {
            dynamic: self._settings(self._constant, self.diff_visc_zeta, dynamic)
            for dynamic in (False, True)
        }
        self._scratch, self._face_scratch = Scratch(), Scratch()

    def _settings(self, nu: float, zeta: float, dynamic: bool) -> Any:
        """`nu` is ρν if `dynamic`. `weight[3 j + k]` is 1 for the components that are on."""
        weight = self._components().ravel()
        return settings(nu=float(nu), zeta=float(zeta), dynamic=dynamic, weight=weight)

    def _components(self) -> Floats:
        if self.visc_components.lower() == "all":
            return np.ones((3, 3))
        axes, weight = self.simulation.domain.axes, np.zeros((3, 3))
        for word in self.visc_components.lower().replace(",", " ").split() or [""]:
            names = word.split("-")
            if len(names) != 2 or not set(names) <= set(axes):
                message = f"give all, or pairs of {', '.join(axes)} such as {axes[0]}-{axes[1]}"
                raise self.parameters.error("visc_components", message)
            j, k = map(axes.index, names)
            weight[j, k] = weight[k, j] = 1
        return weight

    def _alpha_time(self, cells: Cells) -> Floats:
        gm = self.simulation.unit("gravity").central_gm()
        return self.diff_visc_alpha * np.sqrt(cells.cylindrical_radius**3 / gm)

    def _fill(self, cells: Cells) -> Floats:
        """ν in a work array: the constant part and the α part, added up."""
        blocks, times = cells.blocks(pressure=self.diff_visc_alpha > 0), _CONSTANT
        values = self._scratch.per_block(blocks, 1)
        if self.diff_visc_alpha:
            times = cells.pattern("alpha time", lambda: [self._alpha_time(cells)])
        constants = (0.0, self._constant) if self._dynamic else (self._constant, 0.0)
        fill_viscosity(cells.count, blocks, cells.margin, *constants, times, values)
        return values

    def _law(self, cells: Cells) -> Floats:
        if not callable(self.law):
            raise self.parameters.error("useViscosity", "law must be a function from cells to ν")
        if (nu := self.law(cells)) is None or np.ndim(nu) > len(cells.shape):
            raise self.parameters.error(
                "useViscosity", "the setup's law must return ν for each cell"
            )
        return nu

    @staticmethod
    def _faces(cells: Cells) -> list[Faces]:
        return cells.memo("faces", lambda: [Faces(cells, axis) for axis in range(cells.ndim)])

    def _add_law(self, cells: Cells, values: Floats) -> Floats:
        """Add the law to ν in the cells. If it takes derivatives, return the faces' own ν.

        At the half step there is one layer of guards, in which no centred derivative can be
        taken. One at a face needs no more, and is the same in the two blocks that share it.
        """
        wider = cells.widened()
        if (nu := wider.pointwise(self._law)) is not None:
            wider.view(values)[:, 0] += nu
            return _CONSTANT
        on_faces = self._face_scratch.per_block(cells.blocks(), cells.ndim)
        for faces in self._faces(cells):
            nu = faces.mean(lambda side: side.view(values)[:, 0] + self._law(side))
            faces.above.view(on_faces)[:, faces.axis] = nu
        if cells.geometry != "cartesian":  # for the hoop stress
            cells.view(values)[:, 0] += self._law(cells)
        return on_faces

    def _stiffest_law(self, cells: Cells) -> Floats:
        """The ν that limits the step.

        With derivatives, that is twice the largest around a cell: if ν grows as the strain, a
        change of strain changes the stress by twice ν times as much.
        """
        if (nu := cells.pointwise(self._law)) is not None:
            return nu
        found = [np.broadcast_to(self._law(cells), cells.shape)]
        for faces in self._faces(cells):
            nu = np.broadcast_to(faces.mean(self._law), faces.shape)
            outer = [slice(None)] * (3 - faces.axis)
            found += [nu[(*outer, cut)] for cut in (slice(1, None), slice(-1))]
        least = reduce(np.minimum, found)
        return np.where(least < 0, least, 2 * reduce(np.maximum, found))

    def add_terms(self, cells: Cells, terms: Floats) -> None:
        varies = self.diff_visc_alpha or self.law
        blocks, values = cells.blocks(), self._fill(cells.widened()) if varies else _CONSTANT
        on_faces = self._add_law(cells, values) if self.law else _CONSTANT
        options = self._options[self._dynamic and values is _CONSTANT]
        scratch = self._scratch(blocks, SCRATCH_ROWS)
        add_stress(cells.count, blocks, options, cells.margin, values, on_faces, scratch, terms)

    def face_stress(self, cells: Cells, axis: int, nu: float, zeta: float) -> list[Floats]:
        """The components of T on the faces across an axis, as the kernel finds them for any
        constant ν and ζ. The cells must have guards."""
        wider = cells.widened()
        blocks, faces, options = wider.blocks(), Faces(cells, axis), self._settings(nu, zeta, False)
        terms = np.zeros((cells.count + 1, (cells.ndim + 1) * blocks["nvar"], blocks["length"]))
        scratch = Scratch()(blocks, SCRATCH_ROWS)
        add_stress(cells.count, blocks, options, cells.margin, _CONSTANT, _CONSTANT, scratch, terms)
        crop = [slice(1, None if a == axis else -1) for a in reversed(range(cells.ndim))]
        flux = wider.view(terms)[(..., *crop)][:, axis * blocks["nvar"] + MOM :]
        return [-flux[:, j] / faces.mean("dens") for j in range(blocks["nvel"])]

    @property
    def constant(self) -> float:
        """The constant part of ν, or of ρν if that is the one held; 0 if viscosity is off."""
        return self.enabled * (self.diff_visc_mu if self._dynamic else self.diff_visc_nu)

    def _rates(self, cells: Cells) -> Floats:
        """One over the longest step, for a diffusivity of 1. Hoop stresses count beside an axis."""
        stiffness = 2 * sum(cells.width(axis) ** -2 for axis in range(cells.ndim))
        if cells.geometry != "cartesian":
            hoop = cells.cylindrical_radius**-2 + 3 * (cells.geometry == "spherical") * cells.r**-2
            stiffness = stiffness + hoop
        return np.asarray(stiffness / self.dt_diff_factor)

    def _steady_limit(self, cells: Cells) -> float:
        rate = (4 / 3 * self._constant + self.diff_visc_zeta) * float(np.max(self._rates(cells)))
        return 1 / rate if rate else np.inf

    def max_timestep(self, cells: Cells) -> Floats | float:
        if not (self._dynamic or self.diff_visc_alpha or self.law):
            return cells.memo("viscous limit", lambda: self._steady_limit(cells))
        values, limits = self._fill(cells), np.ones(cells.count)
        if self.law:
            nu = cells.view(values)[:, 0] + self._stiffest_law(cells)
            cells.view(values)[:, 0] = np.where(nu >= 0, nu, np.inf)  # so that the limit is 0
        rates = cells.pattern("viscous rates", lambda: [self._rates(cells)])
        viscous_limit(cells.count, cells.blocks(), values, self.diff_visc_zeta, rates, limits)
        # A chained kernel has yet to write them. Its limit of 0 brings a second call, in numpy.
        if self.law and not limits.all():
            raise self.parameters.error(
                "useViscosity", "the setup's law gives a negative ν, or NaN, or an infinite one"
            )
        return limits
