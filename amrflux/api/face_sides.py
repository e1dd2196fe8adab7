"""The gas on the two sides of some faces, from limited linear profiles in the cells."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ..errors import InputError
from ..kernels import (
    INV_SPAN,
    INV_WIDTH,
    SKEW,
    Blocks,
    Lanes,
    Rows,
    geometry,
    inline,
    lanes_along,
    primitives,
    rows,
    threaded,
)
from ..kernels._blocks import has_trait
from ..kernels._indices import POSITIVE
from ..kernels._limiters import minmod
from ..mesh.amr.conversion import EMPTY
from ..mesh.geometry.domain import Floats, Ints
from ..tracing.tracer import with_kernels
from .gas import Gas, Physics
from .points import Points


class FaceSide(Gas):
    """The gas just below some faces, or just above them."""

    def __init__(
        self,
        physics: Physics,
        faces: Points,
        time: Callable[[], float],
        read: Callable[[str], Floats],
    ) -> None:
        super().__init__(physics.domain, lambda axis: getattr(faces, f"x{axis + 1}"))
        self._physics, self._time, self._read, self.shape = physics, time, read, faces.shape

    @property
    def time(self) -> float:
        return self._time()

    def _refuse(self, *arguments: object) -> NoReturn:
        raise InputError(
            "the gas on a face's side, such as physical_flux is given, has no derivatives; "
            "a flux that needs one belongs in add_fluxes"
        )

    gradient = normal_gradient = strain = divergence = curl = _refuse

    def __getitem__(self, name: str) -> Floats:
        if name in self._physics.variables.primitive_rows:
            return self._read(name)
        return self._physics.dependent(name, self)


@inline
def _bend(q: Rows, cell: int, s: int) -> Lanes:
    return (q[0, cell - s] + q[0, cell + s]) - 2 * q[0, cell]


@inline
def _offset(
    q: Rows, geo: Rows, axis: int, cell: int, towards: int, most: Lanes, is_strict: bool
) -> Lanes:
    """From a cell's mean to its face `towards` a neighbour.

    It is the monotonised central difference (van Leer 1977), and no further than `most`. Unless it
    `is_strict`, it may be half the second difference, where three cells agree on the sign of that.
    This spares smooth extrema.
    """
    ahead, behind = q[0, cell + towards] - q[0, cell], q[0, cell] - q[0, cell - towards]
    skew = geo[SKEW + axis, cell] if towards > 0 else -geo[SKEW + axis, cell]
    central = (
        (ahead + behind) * (0.5 - skew) * geo[INV_SPAN + axis, cell] / geo[INV_WIDTH + axis, cell]
    )
    monotone = minmod(minmod(central, most), minmod(ahead, behind))
    if is_strict:
        return monotone
    bends = minmod(_bend(q, cell - towards, towards), _bend(q, cell + towards, towards))
    room = max(abs(monotone), 0.5 * abs(minmod(bends, ahead - behind)))
    return min(max(central, -room), room)


@inline
def _kept(dens: Rows, cell: int, s: int) -> Lanes:
    """The part of its slope that a quantity per mass keeps. Beside far thinner matter a cell may be
    all but emptied, and the rest would get the recoil of the slope in all that left."""
    return min(2 * min(dens[0, cell - s], dens[0, cell + s]), dens[0, cell]) / max(
        dens[0, cell], EMPTY
    )


@inline
def _spare(offset: Lanes, here: Lanes, there: Lanes) -> Lanes:
    """A positive variable's face is at most twice its mean, and at least half the lesser cell's."""
    return min(max(offset, 0.5 * min(here, there) - here), here)


@threaded
def find_edges(
    b: int,
    thread: int,
    blocks: Blocks,
    start: Floats,
    margin: int,
    axis: int,
    chosen: Ints,
    edges: Floats,
) -> None:
    """Set rows 2 n and 2 n + 1 of `edges` to variable n below and above each face.

    `chosen` is that variable's row, its carrier's or −1, and whether it has bounds other than 0.
    The slopes are those at the `start` of the step, and are added to the present means, as in the
    MUSCL-Hancock scheme.
    """
    geo, s, (row, carrier) = geometry(blocks, b), blocks.step[axis], (chosen[0], chosen[1])
    is_strict, is_positive = chosen[2] > 0, has_trait(blocks, row, POSITIVE)
    q, first, out = primitives(blocks, b) + row, rows(start, b), rows(edges, b) + 2 * row
    for i in lanes_along(blocks, margin, axis, 0, 1):
        below, above = q[0, i - s], q[0, i]
        rise = _offset(first + row, geo, axis, i - s, s, above - below, is_strict)
        fall = _offset(first + row, geo, axis, i, -s, below - above, is_strict)
        if carrier >= 0:
            rise *= _kept(first + carrier, i - s, s)
            fall *= _kept(first + carrier, i, s)
        if is_positive:
            rise, fall = _spare(rise, below, above), _spare(fall, above, below)
        out[0, i], out[1, i] = below + rise, above + fall


class Edges:
    """The variables on both sides of the faces across one axis, found when they are first read."""

    def __init__(
        self, physics: Physics, count: int, record: Blocks, start: Floats, margin: int, axis: int
    ) -> None:
        """`start` is the work array at the start of the step."""
        self._variables, self._found = physics.variables, set[str]()
        ends = {name: {d.least, d.most} for name, d in physics.densities.items()}
        self._bounded = {name for name in ends if ends[name] - {-np.inf, 0, np.inf}}
        self._arguments = (count, record, start, margin, axis)
        self.array = physics.edge_rooms[axis].per_block(record, 2 * self._variables.nrows)

    def row(self, name: str) -> int:
        """The row of `array` with a variable below the faces. The next has it above them."""
        variables = self._variables
        row = variables.primitive_rows[name]
        if name not in self._found:
            carrier = variables.primitive_rows.get(variables.rows[row].per, -1)
            is_strict = name in self._bounded or name in variables.scalars
            with with_kernels(writes=()):  # of the rows that have been read
                find_edges(*self._arguments, np.array([row, carrier, is_strict]), self.array)
            self._found.add(name)
        return 2 * row
