"""Small meshes of every geometry and dimension, and ways to read a run, for the physics tests."""

import itertools
import math

import numpy as np

from amrflux.mesh.geometry.domain import COORDINATES

SHAPES = list(itertools.product(COORDINATES, (1, 2, 3)))
CURVED = [shape for shape in SHAPES if shape[0] != "cartesian"]


def sides(kind, ndim=3):
    return {f"{c}{end}_boundary_type": kind for c in "xyz"[:ndim] for end in "lr"}


def mesh(geometry, ndim, *, walls="reflecting", axis=False, block=8, roots=2, turn=360, level=1):
    """Parameters for a box about 1 wide. With `axis`, it reaches r = 0 or the poles.

    With `level`, the corner that has the lowest coordinates is refined to that level.
    """
    radius = (0, 1) if axis and (ndim == 1 or geometry != "spherical") else (0.5, 1.5)
    spans = {"r": radius, "phi": (0, turn), "theta": (0, 180) if axis else (50, 110)}
    found, corner = {"geometry": geometry, "ndim": ndim}, f"{level}"
    for c, name in zip("xyz"[:ndim], COORDINATES[geometry].axes, strict=False):
        lower, upper = spans.get(name, (0, 1))
        found |= {f"{c}min": lower, f"{c}max": upper, f"n{c}b": block, f"nblock{c}": roots}
        for end, place in zip("lr", (lower, upper), strict=True):
            on_axis = name in ("r", "theta") and place in (0, 180)
            kind = "periodic" if upper == 360 else "reflecting" if on_axis else walls
            found[f"{c}{end}_boundary_type"] = kind
        corner += f" {lower} {(lower + upper) / 2}"
    return found | ({"lrefine_max": level, "refine_region_1": corner} if level > 1 else {})


def column(run, quantity):
    """A variable, by name or as a function of cells, in every cell; sorted by z, y and then x."""
    read = quantity if callable(quantity) else lambda cells: cells[quantity]
    parts = [
        [np.broadcast_to(v, c.shape).flatten() for v in (read(c), c.x1, c.x2, c.x3)]
        for c in run.cells(guards=True)
    ]
    values, *places = np.hstack(parts)
    return values[np.lexsort(places)]


def leaves(run):
    """The level and the first cell's position of each leaf."""
    found = set()
    for cells in run.cells():
        parts = (cells.level, cells.x1, cells.x2, cells.x3)
        corners = [np.broadcast_to(part, cells.shape)[:, 0, 0, 0] for part in parts]
        found |= set(zip(*corners, strict=True))
    return found


def evolved(run, until=None):
    run.evolve(until)
    return run


def orders(coarse, fine):
    """Each variable's order in L1, between the errors of a run and of one twice as fine."""
    return {name: math.log2(coarse[name]["L1"] / fine[name]["L1"]) for name in coarse}


def drift(before, after, name):
    return abs(after[name] / before[name] - 1)
