"""Geometry as data: the tables of areas, volumes, levers and weights that kernels read.

In orthogonal coordinates the momentum ρ v_j h_j has a flux h_j Π_aj and the single source
Σ_k Π_kk ∂_j ln h_k. Areas and levers are exact integrals, so that those of fine faces add up to
the coarse face's, and the source balances a uniform pressure to rounding.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...kernels import _indices as row
from ...kernels._scratch import aligned
from .domain import Domain, Floats, Ints
from .layout import TableLayout
from .measures import AxisCells, along

_CHUNK = 256  # entries computed at once


def _edge_weights(cells: AxisCells) -> list[Floats]:
    """a, b and c in q(lower face of i) = q[i−1] + a (q[i] − q[i−1]) + b δ[i−1] − c δ[i].

    With δ the centred slopes, this is the cubic through four volume means (Mignone 2014), in a
    form whose slopes can be limited. On a uniform Cartesian axis they are 1/2, 1/6 and 1/6.
    """
    if not cells.power:
        return [np.full_like(cells.middle, value) for value in (1 / 2, 1 / 6, 1 / 6)]
    system = np.empty((*cells.middle.shape, 4, 4))
    for column, shift in enumerate(range(-2, 2)):
        other = cells.shifted(shift)
        distance = (other.middle - cells.lower) / cells.width
        central = [other.moment(k) / cells.width**k for k in range(4)]
        for n in range(4):
            terms = (math.comb(n, k) * central[k] * distance ** (n - k) for k in range(n + 1))
            system[..., n, column] = sum(terms)
    weights = np.linalg.inv(system)[..., 0]
    return [weights[..., 2] + weights[..., 0], -2 * weights[..., 0], -2 * weights[..., 3]]


def _gap(cells: AxisCells) -> Floats:
    below = cells.shifted(-1)
    return 0.5 * (cells.width + below.width) + (cells.lean - below.lean)


def _axis_rows(cells: AxisCells) -> Iterator[tuple[int, Floats]]:
    """The rows that depend on one axis alone."""
    a, span = cells.axis, _gap(cells) + _gap(cells.shifted(1))
    low, high = cells.half(0), cells.half(1)
    yield row.SKEW + a, cells.lean / cells.width
    yield row.LOW_SHARE + a, low.volume / (low.volume + high.volume)
    yield row.LOW_OFFSET + a, (low.lean - cells.lean - 0.5 * high.width) / span
    yield row.HIGH_OFFSET + a, (high.lean - cells.lean + 0.5 * low.width) / span
    for n, weight in enumerate(_edge_weights(cells)):
        yield row.EDGE_WEIGHT + 3 * a + n, weight


def _rows(axes: list[AxisCells]) -> Iterator[tuple[int, Floats]]:
    """Each row's number, and its values shaped to broadcast over (entry, 1, y, x)."""

    def product(factors: list[Floats]) -> Floats:
        return along(0, factors[0]) * along(1, factors[1]) * along(2, factors[2])

    def on_face(c: AxisCells, a: int, extra: int, edge: Floats) -> Floats:
        """An axis's factor of ∫ h dA over a face across `a`, where h has the exponent `extra`."""
        power = c.power - c.exponents[a] + extra
        return np.abs(c.base(edge)) ** power if c.axis == a else c.integral(power)

    def face_lever(c: AxisCells, a: int, j: int) -> Floats:
        if c.axis == a:
            return np.abs(c.base(c.lower)) ** c.exponents[j]
        return on_face(c, a, c.exponents[j], c.lower) / on_face(c, a, 0, c.lower)

    def growth(a: int, j: int) -> Floats:
        """The increase of ∫ h_j dA from the lower face to the upper."""
        upper, lower = (
            product([on_face(c, a, c.exponents[j], getattr(c, side)) for c in axes])
            for side in ("upper", "lower")
        )
        return upper - lower

    volume = product([c.volume for c in axes])
    yield row.VOLUME, volume
    yield row.INV_VOLUME, 1 / volume
    for a, cells in enumerate(axes):
        mean_scale = product([c.integral(c.power + c.exponents[a]) / c.volume for c in axes])
        sign = product([np.copysign(1.0, c.base(c.middle)) ** c.exponents[a] for c in axes])
        stretch = product([c.volume / c.integral(c.power - c.exponents[a]) for c in axes])
        lever = product([c.lever(a) for c in axes])
        yield row.AREA + a, product([on_face(c, a, 0, c.lower) for c in axes])
        yield row.FLARE + a, growth(a, 0) / volume
        yield row.INV_WIDTH + a, 1 / (stretch * along(a, cells.width))
        yield row.INV_GAP + a, 1 / (mean_scale * along(a, _gap(cells)))
        yield row.INV_SPAN + a, 1 / (mean_scale * along(a, _gap(cells) + _gap(cells.shifted(1))))
        yield row.LEVER + a, lever
        yield row.INV_LEVER + a, 1 / lever
        yield row.SCALE + a, sign * mean_scale
        yield row.INV_SCALE + a, sign / mean_scale
        for j in range(3):
            yield row.FACE_LEVER + 3 * a + j, product([face_lever(c, a, j) for c in axes])
            carried = [
                np.ones_like(c.middle) if c.axis == a else c.lever(j) / face_lever(c, a, j)
                for c in axes
            ]
            yield row.CARRY + 3 * a + j, product(carried)
            if j > a:
                share = cells.exponents[j] / max(cells.power, 1)
                yield row.CURVATURE + a + j - 1, share * growth(a, a) / (volume * lever)
        for number, values in _axis_rows(cells):
            yield number, along(a, values)


class GeometryTables:
    """One table for each distinct geometry of a block, computed when first asked for."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.layout = TableLayout(domain)
        self._depends = np.array([domain.curved, self.layout.is_plane, False])
        self.clear()

    def clear(self) -> None:
        """Forget every table. Entries given out earlier become invalid."""
        self._entries: dict[tuple[int, ...], int] = {}
        self.data = aligned(0, row.TABLE_ROWS, self.layout.length)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def keys(self) -> Ints:
        """For each entry, the level and the index of a block that has this geometry."""
        return np.array(list(self._entries), np.int64).reshape(-1, 4)

    def entries(self, level: Ints, index: Ints) -> Ints:
        """The blocks' entries in `data`, which moves when it grows."""
        keys = np.column_stack([level, index * self._depends])
        order = np.lexsort(keys.T)
        is_first = np.ones(len(keys), bool)
        is_first[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
        known = len(self._entries)
        distinct = map(tuple, keys[order[is_first]].tolist())
        numbers = [self._entries.setdefault(key, len(self._entries)) for key in distinct]
        if len(self._entries) > known:
            self._compute(known)
        found = np.empty(len(keys), np.int64)
        found[order] = np.array(numbers, np.int64)[np.cumsum(is_first) - 1]
        return found

    def _compute(self, first: int) -> None:
        keys = self.keys
        if len(keys) > len(self.data):
            grown = aligned(len(keys) + first // 2, *self.data.shape[1:])
            grown[:first] = self.data[:first]
            self.data = grown
        offsets = (self.layout.x, self.layout.y, np.zeros(1, np.int64))
        for start in range(first, len(keys), _CHUNK):
            chunk = keys[start : start + _CHUNK]
            level, index = chunk[:, 0], chunk[:, 1:]
            axes = [AxisCells.of_blocks(self.domain, a, level, index, offsets[a]) for a in range(3)]
            grid = self.layout.grid(self.data[start : start + len(chunk)])
            grid[:, row.COLUMN] = self.layout.x
            for number, values in _rows(axes):
                grid[:, number] = values
