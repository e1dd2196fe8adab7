"""The Green's function of the 7-point Laplacian on an infinite mesh, as a sum of products.

A steady source is a train of pulses that have diffused for every time t, so

    G(x, y, z) = −∫ g(x, t) g(y, t) g(z, t) dt,

where g is the solution of the heat equation on a row of cells of width h, from a unit of heat in
one of them: g(n h, t) = exp(−s) I_n(s) / h, with s = 2 t / h² and I_n a modified Bessel function.
Far from the source, g is a Gaussian of variance 2 t, and G is −1 / (4π r).
"""

import math

import numpy as np
from scipy import fft

from ..kernels import inline
from ..mesh.geometry.domain import Floats

_LOG_STEP = 0.6  # in ln t; the relative error of the trapezoid rule is 3 exp(−π² / step)
_TAIL = 80  # steps, in which what is left of the integral falls below 1e-10
_TAIL_TERMS = 3
_SIGMAS = 5.5  # g is taken as 0 beyond this many standard deviations
_STENCIL = 8  # cells from which g is interpolated
_SMOOTH = 36.0  # above this s, Edgeworth's series gives g to 1e-7 of its peak
_TABLE_LENGTH = 64


def _gauss_rule(places: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A few places and weights that give the same sum as these many, for any smooth function."""
    powers = np.vander(places / places.max(), _TAIL_TERMS, increasing=True)
    basis, _ = np.linalg.qr(np.sqrt(weights)[:, None] * powers)
    nodes, vectors = np.linalg.eigh(basis.T @ (places[:, None] * basis))
    return nodes, weights.sum() * vectors[0] ** 2


def quadrature(width: Floats, distance: float) -> tuple[Floats, Floats]:
    """Times and weights for the integral, for cells of a width and points up to a distance apart.

    This is the trapezoid rule in ln t, with each of its two tails merged into a few terms. The
    integrand is a smooth function of t in the first, and t^(−3/2) times one of 1/t in the last.
    """
    shortest, longest = 0.5 / np.sum(width**-2.0), distance**2 / 8
    count = math.ceil(math.log(longest / shortest) / _LOG_STEP)
    times = shortest * np.exp(_LOG_STEP * np.arange(-_TAIL, count + _TAIL))
    first, middle, last = np.split(times, [_TAIL, _TAIL + count])
    early, early_weights = _gauss_rule(first, first)
    rates, late_weights = _gauss_rule(1 / last, last**-0.5)
    weights = np.concatenate([early_weights, middle, late_weights * rates**-1.5])
    return np.concatenate([early, middle, 1 / rates]), _LOG_STEP * weights


def reach(variance: Floats) -> Floats:
    """The distance in cells beyond which g is negligible, for each s."""
    return _SIGMAS * np.sqrt(variance) + _STENCIL / 2


def tabulate(variance: Floats) -> Floats:
    """exp(−s) I_n(s) for each s, shaped (s, n), from its Fourier transform."""
    angles = np.linspace(0, np.pi, _TABLE_LENGTH + 1)
    return np.asarray(fft.irfft(np.exp(variance[:, None] * (np.cos(angles) - 1))))


@inline
def heat(distance: float, variance: float, table: Floats) -> float:
    """h g at a distance in cells, which need not be whole. `table` is the row for this s."""
    if variance > _SMOOTH:
        u = distance * distance / variance
        fourth = (u - 6) * u + 3  # Hermite's polynomials
        sixth = ((u - 15) * u + 45) * u - 15
        eighth = (((u - 28) * u + 210) * u - 420) * u + 105
        series = 1 + (fourth / 24 + (sixth / 720 + eighth / 1152) / variance) / variance
        return series * math.exp(-0.5 * u) / math.sqrt(2 * math.pi * variance)
    distance = abs(distance)
    if distance >= _TABLE_LENGTH - _STENCIL:
        return 0.0
    cell = int(distance)
    if cell == distance:
        return float(table[cell])
    total = 0.0
    for j in range(1 - _STENCIL // 2, 1 + _STENCIL // 2):  # Lagrange's interpolation
        above = below = 1.0
        for k in range(1 - _STENCIL // 2, 1 + _STENCIL // 2):
            if k != j:
                above, below = above * (distance - cell - k), below * (j - k)
        total += table[abs(cell + j)] * above / below
    return total
