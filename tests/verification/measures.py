"""Measurements that both the tests and the verification page make."""

import numpy as np

from amrflux import Faces, Simulation
from amrflux.mesh.geometry.averaging import Quadrature
from tests.verification.meshes import column, drift, evolved, leaves

TUBES = ("toro1", "toro2", "toro3", "toro4", "toro5", "leblanc")
RING_TAUS = (0.032, 0.064, 0.128)


def doubled(setup, par=None, factor=2, **parameters):
    """A finished run, and one with `factor` times the root blocks along each axis."""
    coarse = evolved(Simulation(setup, par, **parameters))
    finer = {f"nblock{c}": factor * coarse.parameters[f"nblock{c}"] for c in "xyz"}
    return coarse, evolved(Simulation(setup, par, **parameters | finer))


def radial_profile(run):
    """The mean density of a Sedov blast in shells half a finest cell thick."""
    distance, dens, volume = (
        column(run, what) for what in (run.unit("sedov").distance, "dens", lambda c: c.volume)
    )
    shell = (2 * distance / column(run, lambda cells: cells.width(0)).min()).astype(int)
    total, r, mass = (np.bincount(shell, volume * value) for value in (1, distance, dens))
    return r[total > 0] / total[total > 0], mass[total > 0] / total[total > 0]


def shock_radius_error(run):
    """The relative error of a Sedov shock's radius.

    A captured shock is spread over two cells, with the density's peak behind the true front and
    its half-height ahead. So the radius is that of the exact profile which fits the density best,
    in the mean of |Δρ| over the shells.
    """
    (r, dens), solution = radial_profile(run), run.unit("sedov").solution
    fine = np.linspace(0, r[-1], 20 * len(r))
    times = run.time * np.linspace(0.85, 1.15, 601)
    found = np.interp(fine, r, dens)
    best = min(times, key=lambda time: np.abs(solution.sample(fine, time)[0] - found).mean())
    return float(solution.shock_radius(best) / solution.shock_radius(run.time) - 1)


def asymmetry(run, name, mirrored):
    """The largest change of a variable under a reflection, over its largest value."""
    values = run.snapshot().uniform(name)
    return np.abs(values - mirrored(values)).max() / np.abs(values).max()


def uniform_sedov(levels):
    """Parameters for the uniform mesh that is as fine as the default one with so many levels."""
    roots = 2 ** (levels - 2)
    return {"lrefine_max": 1, "nxb": 32, "nyb": 32, "nblockx": roots, "nblocky": roots}


def ring_error(ring, snapshot):
    """∫|Σ − formula| r dr / ∫ formula r dr over r > 0.7, with the formula as cell means."""
    rule = Quadrature(snapshot.domain, snapshot.level, snapshot.index, 4)
    formula = rule.mean(ring.surface_density(rule.coordinates[0], snapshot.time))
    counts = ring.error_region(snapshot)
    miss = snapshot.integrate(counts * abs(snapshot["dens"] - formula))
    return miss / snapshot.integrate(counts * formula)


def follow_ring(run, taus=RING_TAUS):
    """Errors at these τ, the largest drifts on the way, and how many blocks came and went."""
    ring, start, blocks = run.unit("spreading_ring"), run.history(), leaves(run)
    found = {"errors": [], "mass": 0.0, "angular_momentum": 0.0, "refined": 0, "coarsened": 0}
    for tau in taus:
        end = (tau - ring.sim_tauStart) / (12 * ring.nu)
        for time in np.linspace(run.time, end, 17)[1:]:
            now = evolved(run, time).history()
            for name in ("mass", "angular_momentum"):
                found[name] = max(found[name], drift(start, now, name))
            before, blocks = blocks, leaves(run)
            for level, r, *_ in blocks - before:
                nearest = min(before - blocks, key=lambda gone, r=r: abs(gone[1] - r))
                found["refined" if level > nearest[0] else "coarsened"] += 1
        found["errors"].append(ring_error(ring, run.snapshot()))
    return found


def face_errors(run):
    """For each term of stress_field: its largest error on its faces, over its largest value."""
    setup, found = run.unit("stress_field"), {}
    for cells in run.cells(guards=True):
        for name in setup.derived_fields():
            exact = setup.exact_state(Faces(cells, int(name[2] == "p")), 0)[name]
            worst = np.abs(setup.on_faces(name, cells) - exact).max(), np.abs(exact).max()
            found[name] = np.maximum(found.get(name, 0), worst)
    return {name: error / size for name, (error, size) in found.items()}
