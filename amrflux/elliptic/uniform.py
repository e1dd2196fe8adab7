"""Blocks of one level as a single array, and the direct solution on it by Fourier transforms."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..mesh.geometry.domain import Floats, Ints
from ..mesh.mesh import Mesh
from .stencils import FIXED, MIRROR, SAME

# By an axis's two ends: the transform, its inverse, and mode k's half waves as a k + b.
_TRANSFORMS = {
    (SAME, SAME): (fft.fft, fft.ifft, 2, 0.0),
    (FIXED, FIXED): (fft.dst, fft.idst, 1, 1.0),
    (MIRROR, MIRROR): (fft.dct, fft.idct, 1, 0.0),
    (MIRROR, FIXED): (partial(fft.dct, type=4), partial(fft.idct, type=4), 1, 0.5),
    (FIXED, MIRROR): (partial(fft.dst, type=4), partial(fft.idst, type=4), 1, 0.5),
}


class Mosaic:
    """Joins the blocks that cover the domain at one level. `nodes` are this rank's."""

    def __init__(self, mesh: Mesh, nodes: Ints) -> None:
        self._ranks, self._own = mesh.ranks, mesh.tree.index[nodes].T[::-1]
        self._all = np.hstack(mesh.ranks.gather(self._own))
        self._counts = self._all.max(axis=1) + 1

    def join(self, blocks: Floats) -> Floats:
        """The whole domain as (z, y, x), on every rank, from each rank's (block, z, y, x)."""
        tiles = np.empty((*self._counts, *blocks.shape[1:]))
        tiles[tuple(self._all)] = np.concatenate(self._ranks.gather(blocks))
        return tiles.transpose(0, 3, 1, 4, 2, 5).reshape(self._counts * blocks.shape[1:])

    def cut(self, whole: Floats) -> Floats:
        """This rank's blocks of such an array."""
        tiles = whole.reshape(np.column_stack([self._counts, whole.shape // self._counts]).ravel())
        return tiles.transpose(0, 2, 4, 1, 3, 5)[tuple(self._own)]


def solve_directly(source: Floats, weights: Sequence[float], walls: Sequence[int]) -> Floats:
    """Invert the multigrid's Laplacian, with φ = 0 on the fixed sides or else a mean of 0."""
    kinds = [_TRANSFORMS[ends] for ends in zip(walls[::2], walls[1::2], strict=True)]
    eigenvalues = np.zeros(source.shape)
    for axis, (forward, _, slope, offset) in enumerate(kinds):
        count = source.shape[2 - axis]
        angles = np.pi * (slope * np.arange(count) + offset) / (2 * count)
        eigenvalues -= (4 * weights[axis] * np.sin(angles) ** 2).reshape(-1, *[1] * axis)
        source = forward(source, axis=2 - axis)
    modes = source / np.where(eigenvalues, eigenvalues, np.inf)
    for axis, (_, backward, _, _) in enumerate(kinds):
        modes = backward(modes, axis=2 - axis)
    return np.asarray(modes.real)
