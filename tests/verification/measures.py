"""Measurements that both the tests and the verification page make."""

import math

import numpy as np

from amrflux import Faces, Simulation
from amrflux.mesh.averaging import Quadrature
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


def shock_radius_errors(run):
    """Relative errors of a Sedov shock's radius.

    A captured shock is spread over about two cells, with the density's `peak` behind the true
    front and its `half`-height ahead. `middle` is their mean.
    """
    r, dens = radial_profile(run)
    top, height = dens.argmax(), 0.5 * (1 + dens.max())
    bend, slope, _ = np.polyfit(r[top - 2 : top + 3], dens[top - 2 : top + 3], 2)
    last = np.flatnonzero(dens > height)[-1]
    peak, half = -0.5 * slope / bend, np.interp(height, dens[[last + 1, last]], r[[last + 1, last]])
    radius = float(run.unit("sedov").solution.shock_radius(run.time))
    found = {"peak": peak, "half": half, "middle": 0.5 * (peak + half)}
    return {name: value / radius - 1 for name, value in found.items()}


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


def total_order(coarse, fine):
    """The order of the sum of all the variables' L1 errors."""
    return math.log2(sum(e["L1"] for e in coarse.values()) / sum(e["L1"] for e in fine.values()))
