"""Prolongation: limited linear interpolation from a parent's cells to its child's.

A density is interpolated by volume and what it carries by mass, so the children keep their
parent's totals. No child lies outside the range of its parent cell and that cell's face
neighbours. On a curved mesh a carried v_φ is the exception: the children keep the mean of R v_φ by
volume, so that orbiting matter stays on its orbit however steep its density is.
"""

from ...jit.rows import NEXT_CELL, in_quads, local_rows
from ...jit.vectors import interleave
from ...kernels import (
    INV_SCALE,
    SCALE,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    axes,
    geometry,
    group_end,
    inline,
    primitives,
    rows,
    splat,
    threaded,
    where,
)
from ...kernels._blocks import component, has_trait
from ...kernels._indices import CARRIES, HIGH_OFFSET, LOW_OFFSET, LOW_SHARE, PER_MASS
from ..geometry.domain import Floats, Ints
from ..tree import MISSING
from .boxes import COARSE, FINE, NEXT_WAY, WAY
from .conversion import EMPTY, is_primitive

# Rows of the scratch area, each one vector long: a variable's departures from its parent in the
# lower and upper half along each axis, the same for density, the children's values, and their
# sums over a group of species.
_HALVES, _DENS_HALVES, _CHILDREN, _SUMS, _SCRATCH_ROWS = 0, 6, 12, 20, 28
_ROUNDING = 2e-16

Pair = tuple[int, int]  # the positions of two tiles of 2 × 2 coarse cells, which fill a vector


@inline
def _read(quads: Rows, row: int, at: Pair, step: int) -> Lanes:
    """Two tiles side by side, each moved by `step`."""
    alternating = interleave(splat(0.0), splat(1.0))[0]
    is_second = interleave(alternating, alternating)[0] > 0
    return where(is_second, quads[row, at[1] + step - 2 * NEXT_CELL], quads[row, at[0] + step])


@inline
def _halves(blocks: Blocks, geo: Rows, a: int, at: Pair) -> tuple[Lanes, Lanes, Lanes]:
    """LOW_OFFSET, HIGH_OFFSET and LOW_SHARE along an axis."""
    if not blocks.curved:
        return splat(-0.125), splat(0.125), splat(0.5)
    low, high = _read(geo, LOW_OFFSET + a, at, 0), _read(geo, HIGH_OFFSET + a, at, 0)
    return low, high, _read(geo, LOW_SHARE + a, at, 0)


@inline
def _limited_change(below: Lanes, here: Lanes, above: Lanes) -> Lanes:
    """The change over two cells, by the monotonised central limiter (van Leer 1977)."""
    lower, upper, central = here - below, above - here, above - below
    least, most = min(4 * min(lower, upper), central), max(4 * max(lower, upper), central)
    return max(least, min(most, 0.0))


@inline
def _lever_bias(blocks: Blocks, geo: Rows, at: Pair, v: Lanes, fit: Lanes, work: Rows) -> Lanes:
    """What to take off the children's v_φ, so that their mean of R v_φ by volume is the parent's.

    It is cov(R, v_φ − Ω R) / R over the children, which is zero for solid rotation.
    """
    radius, bias = SCALE + blocks.azimuth, splat(0.0)
    for a in axes(min(blocks.flared, blocks.ndim)):
        to_low, to_high, share = _halves(blocks, geo, a, at)
        growth = _read(geo, radius, at, blocks.step[a]) - _read(geo, radius, at, -blocks.step[a])
        growth *= _read(geo, INV_SCALE + blocks.azimuth, at, 0)
        low, high = growth * to_low, growth * to_high
        low *= fit * work[_HALVES + 2 * a, 0] - v * low
        high *= fit * work[_HALVES + 2 * a + 1, 0] - v * high
        bias += share * low + (1 - share) * high
    return bias


@inline
def _interpolate(blocks: Blocks, q: Rows, geo: Rows, row: int, at: Pair, work: Rows) -> None:
    here = _read(q, row, at, 0)
    least = most = here
    lowest = highest = bias = splat(0.0)
    carried = has_trait(blocks, row, PER_MASS)
    orbits = blocks.curved and carried and component(blocks, row) == blocks.azimuth
    by_mass = carried and not orbits
    for a in axes(blocks.ndim):
        below, above = _read(q, row, at, -blocks.step[a]), _read(q, row, at, blocks.step[a])
        least, most = min(least, min(below, above)), max(most, max(below, above))
        change = _limited_change(below, here, above)
        to_low, to_high, share = _halves(blocks, geo, a, at)
        low, high = change * to_low, change * to_high
        work[_HALVES + 2 * a, 0], work[_HALVES + 2 * a + 1, 0] = low, high
        lowest, highest = lowest + min(low, high), highest + max(low, high)
        if by_mass:
            low *= share * work[_DENS_HALVES + 2 * a, 0]
            bias += low + high * ((1 - share) * work[_DENS_HALVES + 2 * a + 1, 0])
    # Scale the slopes to fit between the neighbours (Barth & Jespersen 1989).
    over, under, fit = highest - bias, bias - lowest, splat(1.0)
    if any_lane((over > most - here) | (under > here - least)):
        fit = where(over > most - here, (most - here) / over, 1.0)
        fit = min(fit, where(under > here - least, (here - least) / under, 1.0))
    for child in range(1 << blocks.ndim):
        departure = splat(0.0)
        for a in axes(blocks.ndim):
            departure += work[_HALVES + 2 * a + (child >> a & 1), 0]
        work[_CHILDREN + child, 0] = min(max(here + fit * (departure - bias), least), most)
    if orbits:
        bias = _lever_bias(blocks, geo, at, here, fit, work)
        for child in range(1 << blocks.ndim):
            work[_CHILDREN + child, 0] -= bias
    if has_trait(blocks, row, CARRIES):
        fit = where(here > EMPTY, fit / here, 0.0)
        for half in range(2 * blocks.ndim):
            work[_DENS_HALVES + half, 0] = fit * work[_HALVES + half, 0]


@inline
def _spoils_sum(
    blocks: Blocks, q: Rows, geo: Rows, first: int, end: int, at: Pair, work: Rows
) -> Lanes:
    """Where limiting each species of a group alone would take their sum beyond its neighbours'."""
    for child in range(1 << blocks.ndim):
        work[_SUMS + child, 0] = 0.0
    for row in range(first, end):
        _interpolate(blocks, q, geo, row, at, work)
        for child in range(1 << blocks.ndim):
            work[_SUMS + child, 0] += work[_CHILDREN + child, 0] - _read(q, row, at, 0)
    least = most = splat(0.0)
    for side in range(2 * blocks.ndim):
        step, rise = (2 * (side % 2) - 1) * blocks.step[side // 2], splat(0.0)
        for row in range(first, end):
            rise += _read(q, row, at, step) - _read(q, row, at, 0)
        least, most = min(least, rise), max(most, rise)
    worst = splat(0.0)
    for child in range(1 << blocks.ndim):
        worst = max(worst, max(work[_SUMS + child, 0] - most, least - work[_SUMS + child, 0]))
    return worst > _ROUNDING * (end - first)


@inline
def child_step(blocks: Blocks, child: int) -> int:
    """From the first fine cell in a coarse one to another."""
    step = blocks.step
    return (child & 1) * step[0] + (child >> 1 & 1) * step[1] + (child >> 2) * step[2]


@inline
def child_corner(blocks: Blocks, child: int) -> int:
    """From a parent's first cell to the first that one of its children covers."""
    corner = 0
    for a in axes(blocks.ndim):
        corner += (child >> a & 1) * (blocks.size[a] // 2) * blocks.step[a]
    return corner


@inline
def _prolong_pair(blocks: Blocks, coarse: Rows, geo: Rows, at: Pair, fine: Rows, to: Pair) -> None:
    work, line = local_rows(_SCRATCH_ROWS), blocks.step[1] * (blocks.ndim > 1)
    q, table, target = in_quads(coarse, line), in_quads(geo, line), in_quads(fine, to[1] - to[0])
    flat, flat_until = splat(0.0) > 0, 0
    for row in range(blocks.sound):
        if not is_primitive(blocks, row):
            continue
        end = group_end(blocks, row)
        if end > row + 1:
            flat, flat_until = _spoils_sum(blocks, q, table, row, end, at, work), end
        _interpolate(blocks, q, table, row, at, work)
        if blocks.groups and row < flat_until:
            for part in range(_CHILDREN, _CHILDREN + (1 << blocks.ndim)):
                work[part, 0] = where(flat, _read(q, row, at, 0), work[part, 0])
        for part in range(0, 1 << blocks.ndim, 2):
            i = to[0] + child_step(blocks, part)
            lines = interleave(work[_CHILDREN + part, 0], work[_CHILDREN + part + 1, 0])
            target[row, i], target[row, i + 2 * line] = lines


@inline
def _next_tile(sources: Ints, b: int, tiles: Ints, tile: int) -> int:
    """The first from `tile` on whose source is MISSING; if there is none, one beyond the last."""
    while tile < len(tiles) and sources[b, tiles[tile, WAY]] != MISSING:
        tile = tiles[tile, NEXT_WAY]
    return tile


@threaded
def prolong(
    b: int,
    thread: int,
    blocks: Blocks,
    sources: Ints,
    tiles: Ints,
    kin: Ints,
    own: Blocks,
    shared: Floats,
) -> None:
    """Fill the parts of a guarded block whose source is MISSING.

    `kin` says which child the block is, and gives its patch among the `shared` ones. If that is
    negative, it has its `own`. That record has the parent's geometry in any case.
    """
    first = _next_tile(sources, b, tiles, 0)
    if first == len(tiles):
        return
    corner, patch = child_corner(blocks, kin[b, 0]), kin[b, 1]
    coarse = primitives(own, b) if patch < 0 else rows(shared, patch)
    geo, fine = geometry(own, b), primitives(blocks, b)
    while first < len(tiles):
        following = _next_tile(sources, b, tiles, first + 1)
        second = following if following < len(tiles) else first
        at = (corner + tiles[first, COARSE], corner + tiles[second, COARSE])
        _prolong_pair(blocks, coarse, geo, at, fine, (tiles[first, FINE], tiles[second, FINE]))
        first = _next_tile(sources, b, tiles, following + 1)
