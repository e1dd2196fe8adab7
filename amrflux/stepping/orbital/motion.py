"""The rotating frame and orbital advection, which are both a motion of the faces across φ.

The state is always inertial. In a rotating frame the mesh turns rigidly and stays where it gets
to. With orbital advection (Masset 2000) the solver also sees each ring *drift* with the orbits,
and the gas is shifted by that drift: half before the step and half after it (Strang 1968).

A planet's envelope is a few cells wide. Shifting it by parts of a cell smears it, and its torque
depends on where in a cell it stands. So the gas gets a *lead* of up to half a cell on the frame,
which keeps the planet on a face. Its envelope then moves by whole cells, and every frame solves
the same problem. A step that lands on a given time, such as an output's, takes the lead back.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from ...api.gas import Physics
from ...api.points import Points
from ...api.unit import defines
from ...errors import InputError
from ...kernels import INV_WIDTH, MESH_SPEED
from ...kernels._scratch import aligned
from ...loading.parameters import MotionParameters
from ...loading.registry import UnitRegistry
from ...mesh.field import Field
from ...mesh.geometry.domain import Domain, Floats, Ints
from ...mesh.geometry.layout import TableLayout
from ...mesh.geometry.measures import AxisCells, along
from ...mesh.mesh import Mesh
from ...mesh.rings import Rings
from ...mesh.variables import Variables
from ..clock import Clock
from .shift import Shift

_RISE = 3.0  # beside a patch, the drift grows by this times Ω / r: twice the Keplerian shear
_EPICYCLE = 0.8  # the largest Ω dt, whatever the units allow
_KEPT_RADII = 32  # a planet starts a step at the radius at which it ended the last


class MeshMotion:
    def __init__(
        self, values: MotionParameters, domain: Domain, registry: UnitRegistry, clock: Clock
    ) -> None:
        self._values, self._domain, self._clock = values, domain, clock
        self._error, self._has_solver = values.parameters.error, registry.solver is not None
        self.omega = values.frame_omega
        self._span = domain.upper[domain.azimuth] - domain.lower[domain.azimuth]
        # With no axis along φ, there is nothing to advect.
        self.advects = values.orbital_advection and domain.azimuth < domain.ndim
        self.moves = bool(self.omega) or self.advects  # the faces across φ do
        self._orbits = registry.having("orbital_frequency")
        self._trackers = registry.having("tracked_azimuth") if self.advects else []
        self._patches = np.zeros((0, 2))
        self._midplane = Points.at(domain, [np.zeros(())])
        self._drift_at = lru_cache(_KEPT_RADII)(self._drift_in_midplane)
        self._spacing = 0.0  # of the coarsest faces in φ; 0 while the lead cannot change
        self._leads = (0.0, 0.0)  # before and after the last step that was attempted
        self._attempted = -1  # the count of steps before that one
        self.limit = math.inf  # on a step of the whole mesh
        self.middle = None
        if self.omega:
            self._check("frame_omega")
        if self.advects:
            self._check("orbital_advection")
            for unit in registry.having("after_transport"):
                if values.parameters["subcycle"] or not defines(unit, "after_shift"):
                    raise self._error(
                        "orbital_advection",
                        f"{unit.name} solves for a field, which can follow the shifted gas only "
                        "if the unit defines after_shift and subcycle is off",
                    )

    def _check(self, name: str) -> None:
        domain = self._domain
        if not domain.curved:
            raise self._error(name, "needs polar, cylindrical or spherical geometry")
        if not domain.periodic[domain.azimuth]:
            side = "xyz"[domain.azimuth]
            raise self._error(name, f"needs periodic boundaries in phi ({side}l_boundary_type)")
        if not self._has_solver:
            raise self._error(name, "needs a flow solver, and this run has none switched on")

    @property
    def middle(self) -> float | None:
        """The time in the middle of the step that is being taken. Set it for each attempt."""
        return self._middle

    @middle.setter
    def middle(self, time: float | None) -> None:
        self._middle = time
        self._midway: float | None = None  # the lead since this attempt's last shift

    @property
    def lead(self) -> float:
        """How far the gas on the mesh is turned ahead of its place in the frame."""
        if self._midway is not None:
            return self._midway
        return self._leads[self._clock.steps > self._attempted]

    @property
    def turns(self) -> bool:
        """Whether the mesh's φ may differ from the inertial azimuth."""
        return bool(self.omega or self._trackers or self.lead)

    def save(self) -> dict[str, float]:
        return {"lead": self.lead} if self.lead else {}

    def load(self, state: Mapping[str, Any]) -> None:
        self._leads, self._attempted = (0.0, float(state.get("lead", 0.0))), -1

    def steady_angle(self, time: float) -> float:
        return self.omega * (time - self._clock.start)

    def frame_angle(self, time: float) -> float:
        return self.steady_angle(time) - self.lead

    def angle(self, time: float, radius: float) -> float:
        """How far the cells at a radius in the midplane have turned from the inertial frame."""
        if not self.advects or self.middle is None:
            return self.frame_angle(time)
        return self.frame_angle(time) + self._drift_at(float(radius)) * (time - self.middle)

    def _drift_in_midplane(self, radius: float) -> float:
        place = (np.array(radius), self._midplane.x2, self._midplane.x3)
        return float(self._drift(Points(self._domain, place.__getitem__))[0])

    def _frequency(self, points: Points) -> Floats:
        for unit in reversed(self._orbits):
            with np.errstate(all="ignore"):
                given = unit.orbital_frequency(points)
            if isinstance(given, float) and math.isfinite(given):
                return np.asarray(given)
            if given is not None:
                found = Physics.real_array(points, "Ω", given, unit.name)
                if not np.isfinite(found).all():
                    raise InputError(f"orbital_frequency of {unit.name} is not finite everywhere")
                return found
        raise self._error(
            "orbital_advection",
            "needs orbits to follow: set ptmass at the origin, or define orbital_frequency",
        )

    def _drift(self, points: Points) -> tuple[Floats, Floats]:
        """The rings' angular velocity in the frame, and that of the orbits.

        Radii with a patch stand still in the frame, and the drift rises from zero beside them.
        """
        frequency = self._frequency(points)
        drift = frequency - self.omega
        if len(self._patches):
            r, (inner, outer) = points.x1, self._patches.T
            gap = np.maximum(inner - r[..., None], r[..., None] - outer).min(axis=-1).clip(min=0)
            most = _RISE * np.maximum(np.abs(frequency), abs(self.omega)) * gap / r
            drift = np.clip(drift, -most, most)
        return drift, frequency

    def _table_points(self, layout: TableLayout, level: Ints, index: Ints) -> Points:
        """The centroids in the geometry tables. Guards across an axis are what they repeat."""
        domain = self._domain
        offsets = [layout.x, layout.y][: 1 + layout.is_plane]
        cells = [AxisCells.of_blocks(domain, a, level, index, o) for a, o in enumerate(offsets)]
        r, *theta = (np.abs(along(c.axis, c.centroid)) for c in cells)
        return Points.at(domain, [r, *(np.minimum(t, 2 * np.pi - t) for t in theta)])

    def adopt(self, mesh: Mesh, variables: Variables) -> None:
        """Set the faces' speeds in a new mesh's tables, and plan its shifts."""
        domain, tables = mesh.domain, mesh.context.tables
        if not self.moves or domain.azimuth >= domain.ndim:
            return
        keys = tables.keys
        level, grid = keys[:, 0], tables.layout.grid(mesh.tables[: len(keys)])
        span = self._span
        per_angle = (domain.cell_count(domain.azimuth, level) / span).reshape(-1, 1, 1, 1)
        speeds = np.zeros_like(grid[:, MESH_SPEED])
        if self.advects:
            rings = Rings(mesh)
            self._patches = rings.broken
            self._drift_at.cache_clear()
            tracks = bool(self._trackers) and not len(self._patches)
            self._spacing = (
                tracks * span / int(domain.cell_count(domain.azimuth, np.array(mesh.coarsest)))
            )
            drift, frequency = self._drift(self._table_points(tables.layout, level, keys[:, 1:]))
            speeds += drift * per_angle
            self._plan(mesh, variables, rings, speeds, np.broadcast_to(frequency, speeds.shape))
        grid[:, MESH_SPEED] = (speeds + self.omega * per_angle) / grid[
            :, INV_WIDTH + domain.azimuth
        ]

    def _plan(
        self, mesh: Mesh, variables: Variables, rings: Rings, speeds: Floats, frequency: Floats
    ) -> None:
        layout, ranges = mesh.context.tables.layout, mesh.context.bare.ranges()
        entries = mesh.batch(mesh.leaves).facts[:, 0].astype(np.int64)
        own, inside = np.unique(entries), (slice(None), *layout.region(ranges))
        packed = aligned(len(speeds), 1, layout.length + 1)
        lines, last = layout.grid(packed[:, 0, :-1]), inside[-1].stop
        lines[inside] = speeds[inside]
        lines[..., last:] = lines[..., last - 1 : last]  # idle lanes must not reach further
        self._shift = Shift(mesh, variables, rings, packed, entries)
        rates = [np.abs(frequency[inside][own]).max(initial=0) / _EPICYCLE]
        for axis in range(1 + layout.is_plane):
            moved = [
                range(r.start + (a == axis), r.stop + (a == axis)) for a, r in enumerate(ranges)
            ]
            sliding = speeds[(slice(None), *layout.region(moved))] - speeds[inside]
            rates.append(np.abs(sliding[own]).max(initial=0) / self._values.orbital_shear)
        self.limit = mesh.ranks.minimum([float(1 / max(rates)) if max(rates) else math.inf])[0]

    def _lead_at(self, time: float) -> float:
        """The lead that puts the tracked body on the nearest face."""
        domain = self._domain
        for unit in reversed(self._trackers):
            if (azimuth := unit.tracked_azimuth(time)) is None:
                continue
            if not (isinstance(azimuth, Real) and math.isfinite(azimuth)):
                raise InputError(f"tracked_azimuth of {unit.name} must be a finite number or None")
            face = domain.lower[domain.azimuth] + self.steady_angle(time)
            return math.remainder(face - float(azimuth), self._spacing) + 0.0  # never −0
        return 0.0

    def _renew_lead(self, half: float) -> float:
        """Choose the lead after one of a step's two shifts, and return its change."""
        clock, before = self._clock, self.lead
        if self.middle is None or not self._spacing:
            return 0.0
        if self._midway is None:
            lead = self._lead_at(self.middle)
            self._leads, self._attempted = (before, before), clock.steps
        else:
            lands = 2 * half == clock.until - clock.time
            lead = 0.0 if lands else self._lead_at(clock.time + 2 * half)
            self._leads = (self._leads[0], lead)
        self._midway = lead
        return lead - before

    def shift(self, field: Field, dt: float) -> None:
        """Turn the gas for half a step, `dt`."""
        self._shift.run(field, dt, self._renew_lead(dt) / self._span)
