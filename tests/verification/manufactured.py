"""A manufactured solution of the Navier-Stokes equations, for every geometry and dimension.

The flow is written in Cartesian coordinates, with the symmetry that the mesh assumes, and is
regular on the axis. The sources that make it a solution come from finite differences in those
coordinates, so that they share no formula with the solver.
"""

import itertools

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from amrflux import Points, Setup, Simulation
from tests.verification.meshes import evolved, mesh

GAMMA, DURATION, DELTA = 1.4, 0.2, 1e-4
TIMES = 0.5 * DURATION * (1 + np.cos(np.pi * (np.arange(5) + 0.5) / 5))
WEIGHTS = BarycentricInterpolator(TIMES, np.eye(5))


def derivative(function, event, axis):
    """Along x, y, z or t, of a function of an event (x, y, z, t)."""
    above, below = ([c + s * DELTA * (a == axis) for a, c in enumerate(event)] for s in (1, -1))
    return (function(above) - function(below)) / (2 * DELTA)


class Manufactured(Setup):
    units = ("hydro_ppm", "eos", "viscosity_flux")
    scalars = ("dye",)

    def flow(self, event):
        """Density, the Cartesian velocity, pressure and dye."""
        (x, y, z, t), domain = event, self.simulation.domain
        radial, zero = (x, y, 0 * z), 0 * x
        if not domain.curved or domain.azimuth < domain.ndim:
            first, basis = 1.3 * x + 0.9 * y * (domain.ndim > 1), np.eye(3)
            second = z * (domain.ndim > 2)
        elif domain.flared > domain.ndim:
            first, second, basis = x * x + y * y + z * z, zero, [(x, y, z)]
        else:
            first, second = x * x + y * y, z * (domain.ndim > 1)
            basis = [radial, (-y, x, zero), (0, 0, 1)]

        def wave(n):
            return np.sin(first + (0.6 * n - 1.1) * second + 1.7 * n + (2 - 0.7 * n) * t)

        speeds = [0.2 * wave(n + 1) for n in range(len(basis))]
        velocity = [sum(s * e[j] for s, e in zip(speeds, basis, strict=True)) for j in range(3)]
        return np.array([1 + 0.2 * wave(0), *velocity, 1 + 0.2 * wave(4), 0.5 + 0.2 * wave(5)])

    def conserved(self, event):
        dens, *v, pres, dye = self.flow(event)
        energy = pres / (GAMMA - 1) + 0.5 * dens * sum(c * c for c in v)
        return np.array([dens, *(dens * c for c in v), energy, dens * dye])

    def flux(self, event, axis):
        state = self.flow(event)
        nu, zeta = self.parameters["diff_visc_nu"], self.parameters["diff_visc_zeta"]
        dens, v, pres = state[0], state[1:4], state[4]
        slopes = np.array([derivative(self.flow, event, a)[1:4] for a in range(3)])
        traction = dens * nu * (slopes[axis] + slopes[:, axis])
        traction[axis] += dens * (zeta - 2 * nu / 3) * np.trace(slopes) - pres
        flux = self.conserved(event) * v[axis]
        flux[1:4] -= traction
        flux[4] -= (traction * v).sum(axis=0)
        return flux

    def residual(self, points, time):
        event = [*np.broadcast_arrays(points.x, points.y, points.z), time]
        total = derivative(self.conserved, event, 3)
        for axis in range(3):
            total += derivative(lambda e, axis=axis: self.flux(e, axis), event, axis)
        total[1:4] = points.components(*total[1:4])
        return total

    def add_sources(self, cells, source):
        table = cells.memo("sources", lambda: np.array([self.residual(cells, t) for t in TIMES]))
        mass, *force, power, dye = np.tensordot(WEIGHTS(cells.time), table, 1)
        source.mass += mass
        source.energy += power
        source["dye"] += dye
        for j in range(len(source.momentum)):
            source.momentum[j] += force[j]

    def exact_state(self, points, time):
        dens, *v, pres, dye = self.flow([*np.broadcast_arrays(points.x, points.y, points.z), time])
        count = 1 if self.simulation.domain.flared > points.ndim else 3
        velocity = zip(("velx", "vely", "velz")[:count], points.components(*v), strict=False)
        return {"dens": dens, **dict(velocity), "pres": pres, "dye": dye}

    def boundary_state(self, guards):
        """Guard cells hold means, as all cells do. Two Gauss points give them to fourth order."""
        domain, centre = self.simulation.domain, [guards.x1, guards.x2, guards.x3][: guards.ndim]
        arms = {"theta": guards.r, "phi": guards.cylindrical_radius}
        gaps = [guards.width(a) / arms.get(domain.axes[a], 1) / 12**0.5 for a in range(guards.ndim)]
        ends = [(x - gap, x + gap) for x, gap in zip(centre, gaps, strict=True)]
        places = (Points.at(domain, list(place)) for place in itertools.product(*ends))
        states = [self.exact_state(points, guards.time) for points in places]
        dens, pres = (sum(s[name] for s in states) / len(states) for name in ("dens", "pres"))
        by_mass = states[0].keys() - {"dens", "pres"}
        means = {n: sum(s[n] * s["dens"] for s in states) / (len(states) * dens) for n in by_mass}
        return means | {"dens": dens, "pres": pres}


# For each kind of mesh, its options in a geometry and dimension; None if there is no such mesh.
MESHES = {
    "uniform": lambda geometry, ndim: {},
    "level jumps": lambda geometry, ndim: {"level": 2},
    "subcycled": lambda geometry, ndim: {"level": 2, "subcycle": True},
    "logarithmic": lambda geometry, ndim: (
        {"radial_spacing": "log"} if geometry != "cartesian" else None
    ),
    "axis or poles": lambda geometry, ndim: (
        {"axis": True, "level": 2, "subcycle": True}
        if ndim <= {"polar": 1, "cylindrical": 2, "spherical": 2}.get(geometry, 0)
        else None
    ),
}
CELLS = {1: (64, 128), 2: (16, 32), 3: (8, 16)}  # along each axis of the root level


def error_pair(geometry, ndim, kind):
    """The errors at two resolutions, with steps in proportion to the cells.

    Errors in time and in space partly cancel, so an order means little unless both shrink alike.
    The finer run goes first, since viscosity may shorten its steps.
    """
    options = MESHES[kind](geometry, ndim)
    shape = {key: options.pop(key) for key in ("axis", "level") if key in options}
    options |= {"gamma": GAMMA, "diff_visc_nu": 2e-3, "diff_visc_zeta": 1e-3, "tmax": DURATION}

    def run(cells, step):
        box = mesh(geometry, ndim, walls="user", block=cells // 2, turn=60, **shape)
        return evolved(Simulation(Manufactured, dtmax=step, **box, **options))

    fine = run(CELLS[ndim][1], DURATION / CELLS[ndim][1])
    coarse = run(CELLS[ndim][0], 2 * DURATION / fine.steps)
    return coarse.errors(samples=2), fine.errors(samples=2)
