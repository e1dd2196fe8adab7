"""A user's reconstruction: its checks, and the parabola that is drawn through its edges."""

import functools
import itertools
from typing import Any

import numpy as np

from amrflux import Floats, InputError
from amrflux.kernels import (
    DENS,
    EINT,
    PRES,
    SKEW,
    Blocks,
    Lanes,
    Rows,
    inline,
    rows,
    splat,
    threaded,
    where,
)

from ..profiles import parabola
from ..reconstruction import limit_slopes
from ..scratch_layout import FLATTENING, WEIGHT, cell_row
from .plugging import TRIAL_LANES, OwnFunction

_RETURNS = "a tuple of the values on the middle cell's lower and upper faces"
_TOLERANCE = 1e-10  # of values near 1


@inline
def _no_slopes(
    blocks: Blocks, z: int, axis: int, q: Rows, weight: Rows, balanced: bool, slope: Rows
) -> None:
    """Takes the place of `limit_slopes`, which the user's edges have no use for."""


@functools.cache
def _compiled(own: OwnFunction) -> tuple[Any, Any]:
    """What takes the place of `parabola`, and a kernel that tries the user's function."""
    edge_values = inline(own.source)

    @inline
    def own_parabola(
        blocks: Blocks, options: Any, cell: Any, row: int, flatten: bool, steepen: bool
    ) -> tuple[Lanes, Lanes]:
        q, geo, work, axis, i = cell
        means, s = cell_row(q, work, row), blocks.step[axis]
        a, b, c = means[0, i - 2 * s], means[0, i - s], means[0, i]
        d, e = means[0, i + s], means[0, i + 2 * s]
        if options.balanced and row == PRES:  # less the hydrostatic rise from the middle cell
            w = work + (WEIGHT + axis)
            below, above = w[0, i] + w[0, i - s], w[0, i] + w[0, i + s]
            a, b = a + (below + (w[0, i - s] + w[0, i - 2 * s])), b + below
            d, e = d - above, e - (above + (w[0, i + s] + w[0, i + 2 * s]))
        lower, upper = edge_values(a, b, c, d, e)
        kept = 1 - work[FLATTENING, i] if flatten else splat(1.0)
        if (row == DENS) | (row == EINT) | (row == PRES):
            kept = where(min(lower, upper) <= 0, 0.0, kept)
        low, high = kept * (lower - c), kept * (upper - c)
        if axis >= blocks.flared:
            return low, high
        lean = geo[SKEW + axis, i] * (high - low)
        return low + lean, high + lean

    @threaded
    def try_edge_values(b: int, thread: int, cases: Floats, results: Floats) -> None:
        q, out = rows(cases, b), rows(results, b)
        for i in range(0, cases.shape[2], TRIAL_LANES):
            out[0, i], out[1, i] = edge_values(q[0, i], q[1, i], q[2, i], q[3, i], q[4, i])

    return own_parabola, try_edge_values


@np.errstate(invalid="ignore")
def _check(own: OwnFunction, kernel: Any) -> None:
    """Refuse edges that are not finite, consistent, mirror-symmetric and in their order."""
    means = np.array([*itertools.product((1.1, 0.0, -0.7), repeat=5), (1, 2, 3, 4, 5)]).T
    edges = own.tried(kernel, means, 2, _RETURNS)
    mirrored = own.tried(kernel, means[::-1], 2, _RETURNS)[::-1]
    is_level, rises = np.ptp(means, axis=0) == 0, (np.diff(means, axis=0) > 0).all(axis=0)
    faults = {
        "is not finite": ~np.isfinite(edges).all(axis=0),
        "changes a uniform state": is_level & (abs(edges - means[2]) > _TOLERANCE).any(axis=0),
        "is not mirror-symmetric": (abs(edges - mirrored) > _TOLERANCE).any(axis=0),
        "must return the lower face first": rises & (edges[0] > edges[1] + _TOLERANCE),
    }
    for fault, is_bad in faults.items():
        for k in np.flatnonzero(is_bad)[:1]:
            given, found, image = (
                ", ".join(f"{value:.8g}" for value in array[:, k])
                for array in (means, edges, mirrored)
            )
            raise InputError(
                f"{own.title} {fault}: for the means ({given}) it gives ({found})"
                + (f", but the mirror gives ({image})" if "mirror" in fault else "")
            )


def reconstruction_parts(own: OwnFunction) -> dict[Any, Any]:
    """The parts of the solver that a user's `edge_values` replace, once they have been checked."""
    own_parabola, trial = _compiled(own)
    _check(own, trial)
    return {parabola: own_parabola, limit_slopes: _no_slopes}
