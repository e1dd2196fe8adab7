"""From conserved variables to primitive ones, in kernels."""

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
    axes,
    in_use,
    inline,
)


@inline
def is_primitive(blocks: Blocks, row: int) -> bool:
    """Whether a row holds an independent primitive variable; total energy is not one."""
    return row != ENER and in_use(blocks, row)


@inline
def per_mass(blocks: Blocks, geo: Rows, row: int, i: int, value: Lanes, inverse: Lanes) -> Lanes:
    """The primitive variable of a conserved one, given the inverse of the density."""
    if blocks.curved and row <= blocks.nvel:
        return value * inverse * geo[INV_LEVER + row - MOM, i]
    return value * inverse


@inline
def to_primitive(blocks: Blocks, geo: Rows, state: Rows, q: Rows, i: int) -> None:
    dens = state[DENS, i]
    inverse = 1 / dens
    q[DENS, i] = dens
    for j in axes(blocks.nvel):
        q[MOM + j, i] = per_mass(blocks, geo, MOM + j, i, state[MOM + j, i], inverse)
    if blocks.has_energy:
        q[EINT, i] = state[EINT, i] * inverse
    for row in range(SCALARS, blocks.nvar):
        q[row, i] = state[row, i] * inverse


@inline
def copy_stored_rows(blocks: Blocks, source: Rows, target: Rows, i: int) -> None:
    for row in range(blocks.nvar, blocks.sound):
        target[row, i] = source[row, i]
