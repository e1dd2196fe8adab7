"""The gravity of a thin disc on a uniform polar mesh, by convolution."""

import numpy as np
from scipy import fft

from ..jit.threads import thread_count
from ..kernels import DENS
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.geometry.measures import AxisCells
from ..mesh.mesh import Mesh
from .uniform import Mosaic


def _mean_inverse_distance(x: Floats, y: Floats, dx: Floats, dy: float, height: float) -> Floats:
    """The mean of 1 / sqrt(x² + y² + height²) over a rectangle, which is finite at any height."""

    def integral(x: Floats, y: Floats) -> Floats:
        sides = x * np.arcsinh(y / np.hypot(x, height)) + y * np.arcsinh(x / np.hypot(y, height))
        return sides - height * np.arctan2(x * y, height * np.sqrt(x * x + y * y + height**2))

    corners = (i * j * integral(x + i * dx / 2, y + j * dy / 2) for i in (-1, 1) for j in (-1, 1))
    return np.asarray(sum(corners) / (dx * dy))


class ThinDisc:
    """φ = −G Σ m / sqrt(d² + softening² r r').

    That depends only on differences of azimuth and, once sqrt(r r') is taken out, of ln r. So it
    is a convolution in φ, and in r too if the spacing is logarithmic.
    """

    def __init__(self, mesh: Mesh, softening: float) -> None:
        self._mesh, self._mosaic, domain = mesh, Mosaic(mesh, mesh.leaves), mesh.domain
        rings, sectors = (int(domain.cell_count(a, np.array(mesh.coarsest))) for a in (0, 1))
        cells = AxisCells(domain, 0, np.arange(rings), np.array(rings))
        self._radius = r = cells.centroid
        self._angle = 2 * np.pi / sectors
        self._area = cells.volume * self._angle
        chords = 2 * np.sin(np.pi * np.arange(sectors) / sectors)[:, None]

        def spectrum(ring: int) -> Floats:
            """The azimuthal modes of one ring's pull on each ring. It is even, so they are real."""
            mean = np.sqrt(r * r[ring])
            gaps, widths = (r - r[ring]) / mean, np.sqrt(cells.width * cells.width[ring]) / mean
            kernel = _mean_inverse_distance(gaps, chords, widths, self._angle, softening)
            return np.asarray(fft.rfft(kernel, axis=0).real)

        if domain.logarithmic:  # twice the rings, so that the two edges do not meet
            outward = spectrum(0)
            both_ways = np.hstack([outward, 0 * outward[:, :1], outward[:, :0:-1]])
            self._kernel = np.ascontiguousarray(fft.fft(both_ways, axis=1).real)
        else:
            self._kernel = np.empty((sectors // 2 + 1, rings, rings))
            for ring in range(rings):
                self._kernel[:, ring] = spectrum(ring)

    def _convolve(self, values: Floats) -> Floats:
        rings = len(self._radius)
        with fft.set_workers(thread_count()):
            modes = fft.rfft(values, axis=0)
            if self._mesh.domain.logarithmic:
                modes = fft.ifft(self._kernel * fft.fft(modes, 2 * rings))[:, :rings]
            else:
                parts = (np.ascontiguousarray(part) for part in (modes.real, modes.imag))
                real, imaginary = (np.einsum("mij,mj->mi", self._kernel, part) for part in parts)
                modes = real + 1j * imaginary
            return np.asarray(fft.irfft(modes, len(values), axis=0))

    def solve(self, pool: Floats, rows: Ints, constant: float) -> list[float]:
        mesh, r = self._mesh, self._radius
        state = mesh.context.bare.interior(pool[: len(mesh.leaves)])
        mass = self._mosaic.join(state[:, DENS])[0] * self._area
        if not np.isfinite(mass).all():
            return []
        potential = -constant / np.sqrt(r) * self._convolve(mass / np.sqrt(r))
        radial = -np.gradient(potential, r, axis=1, edge_order=2)
        around = (np.roll(potential, 1, 0) - np.roll(potential, -1, 0)) / (2 * self._angle * r)
        for row, values in zip(rows, (potential, radial, around), strict=True):
            state[:, row] = self._mosaic.cut(values[None])
        return []
