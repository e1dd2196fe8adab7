"""Face values of the scalars that keep them bounded, and keep the sum of a group of species.

The cell is cut into the pieces of `corners`, weighed by mass. A piece has the fraction X + Σ α_a,
where α_a is the excess of the leaving strip along axis a, or of the staying one. What crosses a
face is a mean of pieces of its upwind cell and of that cell's upwind neighbours.
"""

from typing import Any

from amrflux.kernels import (
    DENS,
    SCALARS,
    Blocks,
    Lanes,
    Rows,
    axes,
    geometry,
    group_end,
    in_plane,
    inline,
    lanes_along,
    primitives,
    routine,
    splat,
    where,
)

from .corners import MOST_LEAVING, add_downwind, courant, downwind, neighbours_range
from .scratch_layout import KICK, LEAVING, face_state, final_change, row_set, scalar_excess, traced

_ROUNDING, _LEAST_VARIATION = 1e-15, 1e-10  # of a species, and of their sum


@inline
def _base(q: Rows, kick: Rows, kicked: bool, row: int, i: int) -> Lanes:
    return q[row, i] + kick[row, i] if kicked else q[row, i]


@routine
def _keep_sum(
    blocks: Blocks, z: int, q: Rows, work: Rows, kicked: bool, group: Any, axis: int
) -> None:
    """Hold the sum of a group's face values to a monotone profile of that sum.

    Only the species that err on the side of the sum's error are scaled back towards their cell
    means, so none leaves its own bounds (Plewa & Müller 1999).
    """
    (first, end), kick, s = group, row_set(blocks, work, KICK), blocks.step[axis]
    for i in traced(blocks, z):
        below = above = splat(0.0)
        for row in range(first, end):
            below, above = below + (q[row, i - s] - q[row, i]), above + (q[row, i + s] - q[row, i])
        # The sum's own rise towards the upper face; none at an extremum, or if it is rounding.
        rise = max(min(above, max(-below, 0.0)), min(-below, 0.0))
        rise = where(abs(rise) > _LEAST_VARIATION, rise, 0.0)
        for upper in range(2):
            room = rise if upper else -rise
            least, most = min(room, 0.0), max(room, 0.0)
            face = face_state(blocks, work, axis, upper)
            gains = losses = splat(0.0)
            for row in range(first, end):
                excess = face[row, i] - _base(q, kick, kicked, row, i)
                gains, losses = gains + max(excess, 0.0), losses - min(excess, 0.0)
            of_gains = where(gains > losses + most, (losses + most) / gains, 1.0)
            of_losses = where(losses > gains - least, (gains - least) / losses, 1.0)
            for row in range(first, end):
                base = _base(q, kick, kicked, row, i)
                excess = face[row, i] - base
                face[row, i] = base + excess * where(excess > 0, of_gains, of_losses)


@inline
def _fit(blocks: Blocks, work: Rows, cells: Rows, excesses: Rows, i: int, slack: float) -> Lanes:
    """The greatest scale of some excesses that keeps every piece in the neighbours' range."""
    over = under = splat(0.0)
    for axis in axes(blocks.ndim):
        excess, goes = excesses[axis, i], abs(work[LEAVING + axis, i])
        staying = excess * goes / (goes - 1)
        over, under = over + max(excess, staying), under - min(excess, staying)
    least, most = neighbours_range(blocks, cells, i)
    above, below = (most - cells[0, i]) + slack, (cells[0, i] - least) + slack
    return min(where(over > above, above / over, 1.0), where(under > below, below / under, 1.0))


@routine
def _fit_pieces(blocks: Blocks, b: int, z: int, work: Rows, kicked: bool, group: Any) -> None:
    """Scale a group's excesses, all alike, until every piece is within its neighbours' range."""
    (first, end), q, kick = group, primitives(blocks, b), row_set(blocks, work, KICK)
    slack = _ROUNDING * (end - first > 1)  # a species that is only rounding must not flatten all
    for i in traced(blocks, z):
        fit = splat(1.0)
        for row in range(first, end):
            base, excesses = _base(q, kick, kicked, row, i), scalar_excess(blocks, work, row)
            for axis in axes(blocks.ndim):
                goes = work[LEAVING + axis, i]
                excess = where(goes != 0, downwind(blocks, work, axis, row, i, goes) - base, 0.0)
                excesses[axis, i] = excess
            fit = min(fit, _fit(blocks, work, q + row, excesses, i, slack))
        for row in range(first, end):
            excesses = scalar_excess(blocks, work, row)
            for axis in axes(blocks.ndim):
                excess, goes = excesses[axis, i], work[LEAVING + axis, i]
                add_downwind(blocks, work, axis, row, i, goes, (fit - 1) * excess)
                excesses[axis, i] = fit * excess


@routine
def bound_scalars(blocks: Blocks, b: int, z: int, work: Rows, kicked: bool, dt: float) -> None:
    """Limit the scalars' face values, a group of species at a time.

    LEAVING is set to the share of a cell's mass that leaves along each axis, with its sign.
    """
    q, geo = primitives(blocks, b), geometry(blocks, b)
    for i in traced(blocks, z):
        for axis in axes(blocks.ndim):
            flow = courant(blocks, q, geo, axis, i, dt)
            goes = flow * (downwind(blocks, work, axis, DENS, i, flow) / q[DENS, i])
            work[LEAVING + axis, i] = min(max(goes, -MOST_LEAVING), MOST_LEAVING)
    first = SCALARS
    while first < blocks.nvar:
        end = group_end(blocks, first)
        for axis in range(blocks.ndim if end - first > 1 else 0):
            _keep_sum(blocks, z, q, work, kicked, (first, end), axis)
        _fit_pieces(blocks, b, z, work, kicked, (first, end))
        first = end


@inline
def _upwind(cells: Rows, i: int, s: int, flow: Lanes) -> Lanes:
    return where(flow > 0, cells[0, i - s], cells[0, i + s])


@inline
def _donor(cells: Rows, i: int, which: int, way: Any) -> Lanes:
    """A value in the cell itself, or upwind along the first transverse axis, the second or both."""
    s, t, first, second = way
    if which == 3:
        below, above = _upwind(cells, i - s, t, second), _upwind(cells, i + s, t, second)
        return where(first > 0, below, above)
    if which == 2:
        return _upwind(cells, i, t, second)
    return _upwind(cells, i, s, first) if which else cells[0, i]


@routine
def carry_scalars(blocks: Blocks, b: int, z: int, work: Rows, axis: int) -> None:
    """Set the transverse change of the scalars on the faces across one axis.

    Of the strip that crosses the face, let the shares m and n leave along the other axes. Half of
    each is passed on before it crosses; of the share m n that leaves along both, a third is.
    """
    q, change, solid = primitives(blocks, b), final_change(blocks, work, axis), blocks.ndim == 3
    one, two = (axis + 1) % blocks.ndim, (axis + 2) % blocks.ndim
    for i in in_plane(blocks, z, lanes_along(blocks, 0, axis, 1, 1)):
        first, second = work[LEAVING + one, i], work[LEAVING + two, i]
        way, total = (blocks.step[one], blocks.step[two], first, second), splat(0.0)
        lower, upper = face_state(blocks, work, axis, 0), face_state(blocks, work, axis, 1)
        for row in range(SCALARS, blocks.nvar):
            change[row, i] = 0.0
        for which in range(4 if solid else 2):
            m = _towards(_donor(work + (LEAVING + one), i, which, way), first)
            n = _towards(_donor(work + (LEAVING + two), i, which, way), second) if solid else m * 0
            strip = where(
                work[LEAVING + axis, i] > 0,
                _donor(upper + DENS, i, which, way),
                _donor(lower + DENS, i, which, way),
            )
            strip = where(work[LEAVING + axis, i] == 0, _donor(q + DENS, i, which, way), strip)
            mass, with_first, with_second = _shares(which, m, n)
            total += strip * mass
            for row in range(SCALARS, blocks.nvar):
                excess = scalar_excess(blocks, work, row)
                gap = _donor(q + row, i, which, way) - q[row, i]
                gap += _donor(excess + axis, i, which, way) - excess[axis, i]
                gain = mass * gap + with_first * _donor(excess + one, i, which, way)
                if solid:
                    gain += with_second * _donor(excess + two, i, which, way)
                change[row, i] += strip * gain
        scale = 2 / total  # the faces take half of a change
        for row in range(SCALARS, blocks.nvar):
            change[row, i] *= scale


@inline
def _towards(share: Lanes, own: Lanes) -> Lanes:
    """The size of a share that leaves in the same direction as a cell's own."""
    return where(share * own > 0, abs(share), 0.0)


@inline
def _shares(which: int, m: Lanes, n: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The part of a donor's strip that crosses the face, and the weights of its excesses along
    the two transverse axes."""
    both = m * n * (1 / 3)
    only_first, only_second = 0.5 * m - both, 0.5 * n - both
    if which == 0:
        return 1 - (only_first + only_second) - both, -only_first, -only_second
    if which == 1:
        return only_first, only_first, -both
    if which == 2:
        return only_second, -both, only_second
    return both, both, both
