"""A conservative shift of the gas, and of the units' densities, along the azimuth.

Whole cells are copied. The fraction that is left is one step of fifth-order upwind advection,
held within the monotonicity-preserving bounds of Suresh & Huynh (1997) in the one-step form of
Daru & Tenaud (2004). What is bounded is each quantity per mass, so gas keeps its orbit and its
temperature however steep the density is.
"""

import math
from typing import Any

import numpy as np

from ...jit.rows import CELL_OFFSET, NEXT_CELL, NEXT_LANES, shifted
from ...jit.vectors import LANES
from ...kernels import (
    DENS,
    EINT,
    ENER,
    INV_LEVER,
    MOM,
    SCALARS,
    Blocks,
    Lanes,
    Rows,
    fma,
    geometry,
    group_end,
    in_use,
    inline,
    lanes,
    pattern,
    routine,
    rows,
    singly,
    splat,
    threaded,
    where,
)
from ...kernels._blocks import traits
from ...kernels._indices import CARRIES, PER_MASS, POSITIVE
from ...mesh.amr.conversion import EMPTY, is_transported
from ...mesh.amr.gather import block_rows
from ...mesh.geometry.domain import Floats, Ints
from ...mesh.geometry.layout import Layout

# A column is eight lines along the azimuth: a block's cells, with these before and after them.
BEFORE, AFTER = 3, 2
_MOST = 1 - 1e-10  # of a positive quantity, that may leave a cell or stay behind
# Scratch rows. A column of each variable follows, and then what leaves each cell of those.
_WHOLE, _FRACTION, _SPECIFIC, _SINGLE = range(4)


def scratch_shape(nrows: int, size: int) -> tuple[int, int]:
    return _SINGLE + 2 * nrows, LANES * (BEFORE + size + AFTER)


def column_starts(layout: Layout, azimuth: int) -> Ints:
    """The position of the first cells of each column of a block."""
    other = 3 - azimuth
    lines = layout.origin + layout.steps[other] * np.arange(layout.size[other])
    return np.ravel(lines[:, None] + NEXT_LANES * np.arange(layout.widths[0] // LANES))


@inline
def _bend(q: Rows, i: int) -> Lanes:
    """The second difference in a cell, with its sign reversed."""
    return (q[0, i] - q[0, i - LANES]) + (q[0, i] - q[0, i + LANES])


@inline
def _face_bend(here: Lanes, there: Lanes) -> Lanes:
    """The second difference at a face, from those of its cells: zero unless they are alike.

    For those a and b, it is minmod(4a − b, 4b − a, a, b).
    """
    low, high = min(here, there), max(here, there)
    return max(min(fma(4.0, low, -high), low), min(max(fma(4.0, high, -low), high), 0.0))


@inline
def _weights(fraction: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """What the cells at −2, −1, 1 and 2 add to the part of a cell's quartic that leaves it."""
    a = 0.5 * fraction * (1 - fraction)
    b = a * (1 + fraction) * (-1 / 3)
    c = b * (2 - fraction) * (1 / 4)
    d = c * (2 + fraction) * (-1 / 5)
    return d, b - c - 4 * d, a + b - 3 * c - 4 * d, c + d


@routine
def _leaving(
    q: Rows,
    dens: Rows,
    moved: Rows,
    fraction: Lanes,
    kind: int,
    may_be_empty: bool,
    size: int,
    out: Rows,
) -> None:
    """What leaves each cell through its upper face.

    `q` has the traits `kind`. It is a density itself, or a quantity per mass; then `moved` is the
    mass that leaves.
    """
    is_narrow = kind & (PER_MASS | POSITIVE | 3) == PER_MASS or may_be_empty
    w, s = _weights(fraction), LANES
    upper = _face_bend(_bend(q, s * (BEFORE - 2)), _bend(q, s * (BEFORE - 1)))
    for i in range(s * (BEFORE - 1), s * (BEFORE + size), s):
        here = q[0, i]  # the four below are how far the neighbours fall short of it
        far_below, below = here - q[0, i - 2 * s], here - q[0, i - s]
        above, far_above = here - q[0, i + s], here - q[0, i + 2 * s]
        goes, stays, falls = fraction, 1 - fraction, (far_below, below, above, far_above)
        if kind & PER_MASS:
            goes, stays = moved[0, i], dens[0, i] - moved[0, i]
            falls = (
                far_below * dens[0, i - 2 * s],
                below * dens[0, i - s],
                above * dens[0, i + s],
                far_above * dens[0, i + 2 * s],
            )
        # What leaves is this much less than it would be from a uniform cell.
        lack = fma(w[0], falls[0], fma(w[1], falls[1], fma(w[2], falls[2], w[3] * falls[3])))
        if may_be_empty:  # an empty cell has no value to bound this one's
            below = where(dens[0, i - s] > EMPTY, below, 0.0)
            above = where(dens[0, i + s] > EMPTY, above, 0.0)
        ahead, behind = goes * above, -stays * below
        least, most = max(ahead, behind), min(ahead, behind)
        if not is_narrow:  # these leave room for smooth extrema, but would let a scalar pass 1
            lower, upper = upper, _face_bend(below + above, _bend(q, i + s))
            over, under = 0.5 * goes * (above - upper), 0.5 * stays * (lower - below)
            least = max(min(ahead, over), min(behind, under))
            most = min(max(ahead, over), max(behind, under))
        lack = min(max(lack, min(least, 0.0)), max(most, 0.0))
        if kind & POSITIVE:
            lack = min(max(lack, -_MOST * stays * here), _MOST * goes * here)
        out[0, i] = goes * here - lack


@routine
def _keep_sum(column: Rows, first: int, end: int, size: int, out: Rows) -> None:
    """Hold what leaves of a group of species to the bounds that their sum would have alone.

    Those that err on the side of the sum's error are scaled back (Plewa & Müller 1999).
    """
    for i in range(LANES * (BEFORE - 1), LANES * (BEFORE + size), LANES):
        goes, dens = out[DENS, i], column[DENS, i]
        gains = losses = below = above = splat(0.0)
        for row in range(first, end):
            here = column[row, i] / dens
            excess = out[row, i] - goes * here
            gains, losses = gains + max(excess, 0.0), losses - min(excess, 0.0)
            below += column[row, i - LANES] / column[DENS, i - LANES] - here
            above += column[row, i + LANES] / column[DENS, i + LANES] - here
        ahead, behind = goes * above, (goes - dens) * below
        least, most = min(max(ahead, behind), 0.0), max(min(ahead, behind), 0.0)
        varies = max(abs(below), abs(above)) > 1e-10  # or rounding would be steepened
        least, most = where(varies, least, 0.0), where(varies, most, 0.0)
        of_gains = where(gains > losses + most, (losses + most) / gains, 1.0)
        of_losses = where(losses > gains - least, (gains - least) / losses, 1.0)
        for row in range(first, end):
            plain = goes * (column[row, i] / dens)
            excess = out[row, i] - plain
            out[row, i] = plain + excess * where(excess > 0, of_gains, of_losses)


@inline
def _energy_leaving(blocks: Blocks, geo: Rows, at: int, size: int, out: Rows) -> None:
    """Total energy is the heat and the motion that leave, so that no error in it becomes heat."""
    for i in range(LANES * (BEFORE - 1), LANES * (BEFORE + size), LANES):
        square = splat(0.0)
        for j in range(blocks.nvel):
            momentum = out[MOM + j, i] * geo[INV_LEVER + j, at]
            square += momentum * momentum
        out[ENER, i] = out[EINT, i] + where(out[DENS, i] > 0, 0.5 * square / out[DENS, i], 0.0)


@routine
def _fetch(blocks: Blocks, ring: Any, pools: Any, at: int, work: Rows, column: Rows) -> None:
    """Fill a column, each of its lines from its own number of whole cells upstream."""
    (slots, first, count, place), (own, remote) = ring, pools
    size, step = blocks.size[blocks.azimuth], blocks.step[blocks.azimuth] & CELL_OFFSET
    for lane in range(LANES):
        whole = singly(work)[_WHOLE, lane]
        if lane and whole == singly(work)[_WHOLE, lane - 1]:
            continue
        takes = work[_WHOLE, 0] == whole
        start = (place * size - BEFORE - int(whole)) % (count * size)
        block, cell, done = start // size, start % size, 0
        while done < BEFORE + size + AFTER:
            run = min(size - cell, BEFORE + size + AFTER - done)
            source = block_rows(slots[first + block], own, remote)
            for n in range(run):
                old = shifted(source, (at & CELL_OFFSET) + (cell + n) * step)
                new = shifted(column, LANES * (done + n))
                for row in range(blocks.sound):
                    if is_transported(blocks, row):
                        new[row, 0] = (
                            where(takes, old[row, 0], new[row, 0]) if lane else old[row, 0]
                        )
            block, cell, done = block + 1 if block + 1 < count else 0, 0, done + run


@inline
def _per_mass(amount: Rows, dens: Rows, may_be_empty: bool, size: int, out: Rows) -> None:
    for i in range(0, LANES * (BEFORE + size + AFTER), LANES):
        value = amount[0, i] / dens[0, i]
        out[0, i] = where(dens[0, i] > EMPTY, value, 0.0) if may_be_empty else value


@inline
def _store(blocks: Blocks, column: Rows, out: Rows, at: int, block: Rows) -> None:
    """Write a column's own cells to a block, with what enters them and without what leaves."""
    size, step = blocks.size[blocks.azimuth], blocks.step[blocks.azimuth] & CELL_OFFSET
    for n in range(size):
        new = shifted(block, (at & CELL_OFFSET) + n * step)
        old, moved = shifted(column, LANES * (BEFORE + n)), shifted(out, LANES * (BEFORE + n - 1))
        for row in range(blocks.sound):
            if is_transported(blocks, row):
                new[row, 0] = old[row, 0] + (moved[row, 0] - moved[row, LANES])


@threaded
def shift_blocks(
    b: int,
    thread: int,
    blocks: Blocks,
    columns: Ints,
    rings: Ints,
    slots: Ints,
    speeds: Floats,
    dt: float,
    extra: float,
    own: Floats,
    remote: Floats,
    scratch: Floats,
    later: Floats,
) -> None:
    """Write slot b of `later` as the gas stands after turning for `dt` at `speeds`, in cells.

    Every ring turns further by `extra` of its length. `columns` is from `column_starts`.
    `rings[b]` is the block's entry in `speeds`, where its ring starts in `slots`, the ring's
    length, and the block's place in it. A ring of length 0 stands still.
    """
    old, new, work = rows(own, b), rows(later, b), rows(scratch, thread)
    for row in range(blocks.sound):
        if in_use(blocks, row) and not (rings[b, 2] and is_transported(blocks, row)):
            for i in lanes(blocks, 0):
                new[row, i] = old[row, i]
    if not rings[b, 2]:
        return
    geo, speed = geometry(blocks, b), singly(pattern(speeds, rings[b, 0]))
    size = blocks.size[blocks.azimuth]
    column, out = work + _SINGLE, work + (_SINGLE + blocks.sound)
    ring = (slots, rings[b, 1], rings[b, 2], rings[b, 3])
    for at in columns:
        for lane in range(LANES):
            shift = dt * speed[0, at + lane * NEXT_CELL] + extra * (rings[b, 2] * size)
            singly(work)[_WHOLE, lane] = whole = math.floor(shift)
            singly(work)[_FRACTION, lane] = shift - whole
        _fetch(blocks, ring, (own, remote), at, work, column)
        fraction = work[_FRACTION, 0]
        carrier = DENS
        for row in range(blocks.sound):
            if row == ENER or not is_transported(blocks, row):
                continue
            kind, q = traits(blocks, row), column + row
            mass, may_be_empty = column + carrier, carrier != DENS and kind & PER_MASS != 0
            if kind & PER_MASS:
                q = work + _SPECIFIC
                _per_mass(column + row, mass, may_be_empty, size, q)
            _leaving(q, mass, out + carrier, fraction, kind, may_be_empty, size, out + row)
            carrier = row if kind & CARRIES else carrier
        for row in range(SCALARS, blocks.nvar):
            end = group_end(blocks, row)
            if end > row + 1:
                _keep_sum(column, row, end, size, out)
        if blocks.has_energy:
            _energy_leaving(blocks, geo, at, size, out)
        _store(blocks, column, out, at, new)
