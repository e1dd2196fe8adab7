"""The six benchmark problems, and the error of each."""

import functools
import itertools

import numpy as np

import amrflux
from setups.spreading_ring.problem import WALL_ZONE, ring_density

PROBLEMS = {
    "blast2d": ["blast"],
    "blast_amr": ["blast", "--par", "amr"],
    "blast3d": ["blast", "--par", "3d"],
    "ring": ["spreading_ring"],
    "ring_fast": ["spreading_ring", "--par", "fast"],
    "planet": ["planet_disc"],
}


def ladder(axes: str, roots: tuple[int, ...]) -> dict[int, list[str]]:
    """Parameters by the cells along a side. All have blocks of 32, and so share their kernels."""
    return {32 * count: [f"nblock{axis}={count}" for axis in axes] for count in roots}


# The first mesh of each is the problem's own.
LADDERS = {"blast2d": ladder("xy", (16, 13, 10, 8, 6, 4)), "blast3d": ladder("xyz", (3, 2, 1))}


@functools.cache
def converged_blast(ndim):
    """Radius and density of the blast in 1-D, on 16 times the finest benchmark's resolution."""
    simulation = amrflux.Simulation(
        "blast",
        threads=1,
        ndim=1,
        geometry="polar" if ndim == 2 else "spherical",
        xmin=0,
        xmax=0.5,
        nxb=256,
        nblockx=32,
        xl_boundary_type="reflecting",
        xr_boundary_type="outflow",
        init_samples=2,
    )
    simulation.evolve()
    state = simulation.snapshot()
    return state.r.ravel(), state["dens"].ravel()


def blast_error(density):
    """Mean |ρ − ρ_converged| of a uniform array over the box, with 4 samples a cell each way."""
    radius, profile = converged_blast(density.ndim)
    cells, mean = np.indices(density.shape, sparse=True), 0
    for offsets in itertools.product((np.arange(4) + 0.5) / 4, repeat=density.ndim):
        places = [(i + f) / len(density) - 0.5 for i, f in zip(cells, offsets, strict=True)]
        mean += np.interp(np.sqrt(sum(x**2 for x in places)), radius, profile) / 4**density.ndim
    return float(np.abs(density - mean).mean())


def error(problem, directory):
    """The L1 error of amrflux's run, or None where there is no reference."""
    if problem == "planet":
        return None
    state = amrflux.load(directory)
    if problem.startswith("blast"):
        return blast_error(state.uniform("dens"))
    exact = ring_density(state.r, state.parameters["sim_tauEnd"]) * (state.r > WALL_ZONE)
    miss = np.abs(state["dens"] - exact) * (state.r > WALL_ZONE)
    return state.integrate(miss) / state.integrate(exact)


def ring_error(density):
    """As `error`, for a uniform array (φ, r) over the ring's domain, at τ = 0.128."""
    radius = 0.5 + 1.5 * (np.arange(density.shape[1]) + 0.5) / density.shape[1]
    exact, weight = ring_density(radius, 0.128), radius * (radius > WALL_ZONE)
    return float(np.abs(density - exact).mean(axis=0) @ weight / (exact @ weight))


def peer_error(problem, found, directory):
    """A peer reports its error, or leaves its last density as a uniform array in density.npy."""
    file = directory / "density.npy"
    if problem == "planet" or not file.exists():
        return found.get("error")
    return (blast_error if problem.startswith("blast") else ring_error)(np.load(file))
